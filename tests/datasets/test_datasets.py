import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gamma

from bsmodel import L21, datasets, metrics

N = 200_000


@pytest.mark.parametrize(
    ("make", "shape", "active", "snr_db"),
    [
        (datasets.block_sparse, (100, 300), 4, 20),
        (datasets.isometric_blocks, (400, 180), 6, 40),
        (datasets.jointly_sparse, (64, 128), 10, 10),
        (datasets.noiseless_blocks, (40, 200), 3, np.inf),
        (datasets.unknown_blocks, (140, 250), 4, 40),
        (datasets.impulsive, (100, 256), 10, None),
    ],
)
def test_each_papers_setting(make, shape, active, snr_db):
    data = make(seed=3)
    assert (data.A.shape, len(data.support)) == (shape, active)
    np.testing.assert_array_equal(data.y, data.A @ data.x + data.noise)
    np.testing.assert_array_equal(data.y, make(seed=3).y)
    assert not np.array_equal(data.y, make(seed=4).y)
    assert data.problem(L21(1)).groups == data.groups
    if snr_db is None:
        assert (abs(data.noise) > 99).sum() == 25
    else:
        assert metrics.snr(data.y, data.A @ data.x) == pytest.approx(snr_db)


def test_correlated_complex_columns():
    A = datasets.block_sparse(4000, 10, active=1, rho=0.8, is_complex=True).A
    np.testing.assert_allclose((A.conj().T @ A)[0, :3], [1, 0.8, 0.64], atol=0.03)


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(5, 16))
def test_unknown_blocks_are_separate(seed, n_blocks, n_nonzero):
    x = datasets.unknown_blocks(3, 20, n_blocks, n_nonzero, seed=seed).x
    assert np.count_nonzero(x) == n_nonzero
    assert (np.diff(np.r_[0, x != 0]) == 1).sum() == n_blocks


@pytest.mark.parametrize("alpha", [0.5, 1, 1.5, 2])
def test_alpha_stable_characteristic_function(alpha):
    noise = datasets.alpha_stable_noise(N, alpha, scale=2)
    assert np.exp(0.3j * noise).mean() == pytest.approx(np.exp(-(0.6**alpha)), abs=0.01)


def test_moments_of_the_other_laws():
    assert datasets.gaussian_noise(N, 3).std() == pytest.approx(3, rel=0.01)
    noise = datasets.generalised_gaussian_noise(N, 0.5, 2)
    assert abs(noise).mean() == pytest.approx(2 * gamma(4) / gamma(2), rel=0.02)
    noise = datasets.mixture_noise(N, 0.1, 100, 2)
    assert abs(noise).mean() == pytest.approx(2 * (0.9 + 0.1 * 10) * np.sqrt(2 / np.pi), rel=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: datasets.block_sparse(block=7), "must divide"),
        (lambda: datasets.block_sparse(active=61), "exceeds the 60 blocks"),
        (lambda: datasets.isometric_blocks(10), "m >= n"),
        (lambda: datasets.unknown_blocks(n_nonzero=249), "n_nonzero from 4 to 247"),
        (lambda: datasets.impulsive(noise=[1]), "noise must have shape"),
        (lambda: datasets.alpha_stable_noise(3, 2.5), "alpha"),
        (lambda: metrics.nmse([1, 2], [1, 2, 3]), "shape"),
        (lambda: metrics.nmse([1], [0]), "all zero"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_metrics():
    assert metrics.nmse([[3e-200], [0]], [3e-200, 4e-200j]) == pytest.approx(16 / 25)
    assert metrics.f_measure([0, 0], [0, 0]) == 1
    assert metrics.f_measure([[1, 1], [0.001, 0]], [[1, 0], [0, 0]]) == pytest.approx(2 / 3)
    assert metrics.f_measure([[1, 1], [0.001, 0]], [[1, 0], [0, 0]], threshold=0.01) == 1


@pytest.mark.parametrize("draw", [datasets.block_sparse, datasets.mixture_noise])
@pytest.mark.parametrize(("seed", "error"), [(-1, ValueError), (0.5, TypeError)])
def test_a_bad_seed_is_named(draw, seed, error):
    with pytest.raises(error, match="seed must be a non-negative int"):
        draw(10, seed=seed)


def test_metrics_at_the_ends_of_the_range_and_on_overlapping_groups():
    assert metrics.nmse([1e308], [-1e308]) == 4
    assert metrics.snr([1e200], [1]) == pytest.approx(-4000)
    assert metrics.snr([1, 1e-200], [1, 0]) == pytest.approx(4000)
    assert metrics.f_measure([1e-200, 0, 0, 0], [1e200, 0, 0, 0], groups=2) == 1
    assert metrics.f_measure([1, 0, 1], [1, 0, 0], [[0, 1], [1, 2]]) == pytest.approx(2 / 3)
    with pytest.raises(ValueError, match="at least one entry"):
        metrics.f_measure([], [])
