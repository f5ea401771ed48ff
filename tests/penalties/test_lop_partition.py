"""The LOP penalty and its conjugate, against CVXPY, enumeration and closed forms."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bsmodel.numerics import min_cut
from bsmodel.penalties.lop import partition
from bsmodel.penalties.lop.partition import best_partition, conjugate_multiplier

LAYOUTS = [
    ((40,), (0,)),
    ((7, 9), (0, 1)),
    ((7, 9), (0,)),
    ((7, 9), (1,)),
    ((1, 12), (0, 1)),
    ((4, 3, 5), (0, 1, 2)),
    ((4, 3, 5), (2, 0)),
    ((4, 3, 5), (1,)),
    ((2, 2, 3, 2, 2), (0, 1, 2, 3, 4)),
]
KINDS = {
    "dense": lambda rng, x: x,
    "sparse": lambda rng, x: x * (rng.random(x.shape) < 0.3),
    "ties": lambda rng, x: np.round(x),
    "noise floor": lambda rng, x: x * np.where(rng.random(x.shape) < 0.2, 1, 1e-9),
    "wide": lambda rng, x: 10 ** rng.uniform(-15, 0, x.shape),
    "underflowing": lambda rng, x: 10 ** rng.uniform(-200, 0, x.shape),
    "nearly flat": lambda rng, x: 1 + 1e-9 * x,
}
quick = settings(max_examples=100, deadline=None, derandomize=True, database=None)


def draw(kind, shape, seed=0):
    rng = np.random.default_rng(seed)
    return KINDS[kind](rng, np.abs(rng.normal(size=shape)))


@st.composite
def cases(draw_from):
    """Two tensors, their axes, and a budget that binds for the first."""
    shape, axes = draw_from(st.sampled_from(LAYOUTS))
    kinds, seeds = st.sampled_from(list(KINDS)), st.integers(0, 10**6)
    x, other = (draw(draw_from(kinds), shape, draw_from(seeds)) for _ in range(2))
    fraction = draw_from(st.floats(0.01, 0.99) | st.integers(-18, -2).map(lambda k: 10.0**k))
    return x, other, axes, fraction * variation(x, axes)


def variation(sigma, axes):
    return sum(np.abs(np.diff(sigma, axis=axis)).sum() for axis in axes)


def differences(shape, axes):
    size = int(np.prod(shape))
    basis = np.eye(size).reshape(*shape, size)
    return np.vstack([np.diff(basis, axis=axis).reshape(-1, size) for axis in axes])


def conic_penalty(x, alpha, axes):
    sigma, ratio = cp.Variable(x.size), cp.Variable(x.size)
    cone = cp.SOC(ratio + sigma, cp.vstack([2 * x.ravel(), ratio - sigma]))
    budget = cp.norm1(differences(x.shape, axes) @ sigma) <= alpha
    problem = cp.Problem(cp.Minimize(cp.sum(ratio + sigma) / 2), [cone, budget])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    return problem.value, float(budget.dual_value)


@pytest.mark.parametrize(("shape", "axes"), LAYOUTS)
@pytest.mark.parametrize("kind", ["dense", "sparse", "ties"])
@pytest.mark.parametrize("fraction", [0.01, 0.2, 0.8])
def test_agrees_with_cvxpy(shape, axes, kind, fraction):
    x = draw(kind, shape)
    alpha = fraction * variation(x, axes)
    found = best_partition(x, alpha, axes)
    value, multiplier = conic_penalty(x, alpha, axes)
    assert found.value == pytest.approx(value, rel=2e-8)
    assert found.multiplier == pytest.approx(multiplier, rel=1e-3)


@pytest.mark.parametrize(("shape", "axes"), LAYOUTS)
def test_limits(shape, axes):
    x = draw("sparse", shape)
    rms = np.broadcast_to(np.sqrt(np.mean(x**2, axis=axes, keepdims=True)), shape)
    rigid = best_partition(x, 0.0, axes)
    assert rigid.value == pytest.approx(rms.sum(), rel=1e-14)
    assert rigid.multiplier == np.inf
    np.testing.assert_allclose(rigid.sigma, rms, rtol=1e-14)
    for alpha in (1.001 * variation(x, axes), 1e308):
        free = best_partition(x, alpha, axes)
        assert (free.value, free.multiplier) == (pytest.approx(x.sum(), rel=1e-14), 0)
        np.testing.assert_array_equal(free.sigma, x)
        assert not np.shares_memory(free.sigma, x)


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_zero_and_edgeless_tensors(alpha):
    zero = best_partition(np.zeros((3, 4)), alpha, (0, 1))
    assert zero.value == 0
    assert not zero.sigma.any()
    assert best_partition(np.array([[1.0, 2.0]]), alpha, (0,)).value == 3
    assert conjugate_multiplier(np.array([[1.0, 0.5]]), (0,)) == 0
    assert conjugate_multiplier(np.array([[1.1, 0.5]]), (0,)) == np.inf


@pytest.mark.parametrize("shape", [(9,), (200_001,), (41, 41)])
@pytest.mark.parametrize("lifted", [True, False])
def test_spike_on_either_side_of_the_jump(shape, lifted):
    x = np.zeros(shape)
    x.flat[x.size // 2] = 1
    # With a step of h at the spike, the zeros sit at max(0, 1/√n − h).
    step = 0.5 / np.sqrt(x.size) if lifted else 0.5
    floor = max(0, 1 / np.sqrt(x.size) - step)
    expected = (1 / (floor + step) + step + x.size * floor) / 2
    found = best_partition(x, 2 * x.ndim * step, tuple(range(x.ndim)))
    assert found.value == pytest.approx(expected, rel=1e-10)


@quick
@given(cases())
def test_sigma_is_feasible_and_attains_the_value(case):
    x, _, axes, alpha = case
    x.flags.writeable = False
    value, sigma, _ = best_partition(x, alpha, axes)
    assert sigma.min() >= 0
    assert variation(sigma, axes) <= alpha * (1 + 1e-14)
    attained = (np.sum(x[x > 0] * (x[x > 0] / sigma[x > 0])) + sigma.sum()) / 2
    assert value == pytest.approx(attained, rel=1e-13, abs=0)


@quick
@given(cases(), st.sampled_from([1e-100, 1e-12, 3.0, 1e12, 1e200]))
def test_scales_with_the_data(case, scale):
    x, _, axes, alpha = case
    scaled = best_partition(scale * x, scale * alpha, axes).value
    assert scaled / scale == pytest.approx(best_partition(x, alpha, axes).value, rel=1e-10, abs=0)


@quick
@given(cases(), st.floats(0, 1))
def test_jointly_convex_and_decreasing_in_alpha(case, share):
    x, other, axes, alpha = case
    here, there = best_partition(x, alpha, axes), best_partition(other, 2 * alpha, axes)
    between = best_partition(share * x + (1 - share) * other, (2 - share) * alpha, axes)
    assert between.value <= (share * here.value + (1 - share) * there.value) * (1 + 2e-10)
    looser = best_partition(x, 2 * alpha, axes).value
    assert here.value - alpha * here.multiplier <= looser * (1 + 2e-10)
    assert looser <= here.value * (1 + 2e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_chains_agree_with_grids(kind):
    x = draw(kind, 300)
    alpha = 0.05 * variation(x, (0,))
    doubled = best_partition(np.stack([x, x]), 2 * alpha, (0, 1))
    assert doubled.value == pytest.approx(2 * best_partition(x, alpha, (0,)).value, rel=1e-10)


def test_chain_kernel_resumes(monkeypatch):
    x = draw("sparse", 100)
    expected = best_partition(x, 2.0, (0,)).value
    monkeypatch.setattr(min_cut, "_NODES_PER_CALL", 10)
    kernel = getattr(min_cut.split_intervals, "py_func", min_cut.split_intervals)
    monkeypatch.setattr(partition, "split_intervals", kernel)
    assert best_partition(x, 2.0, (0,)).value == pytest.approx(expected, rel=1e-10)


def test_an_unproved_value_warns(monkeypatch):
    monkeypatch.setattr(partition, "_MAX_PRICES", 1)
    with pytest.warns(RuntimeWarning, match="upper bound"):
        best_partition(draw("dense", 100), 0.5, (0,))


@pytest.mark.parametrize(
    ("shape", "axes"), [((11,), (0,)), ((3, 4), (0, 1)), ((4, 3), (0,)), ((2, 2, 3), (0, 1, 2))]
)
@pytest.mark.parametrize("kind", ["dense", "sparse", "ties", "wide"])
def test_conjugate_matches_enumeration(shape, axes, kind):
    subsets = np.array(list(itertools.product([0, 1], repeat=int(np.prod(shape)))))
    boundary = np.abs(subsets @ differences(shape, axes).T).sum(axis=1)
    for seed, fill in itertools.product(range(5), (0.7, 0.99, 1.0)):
        u = draw(kind, shape, seed) + 1e-30
        u *= fill / np.sqrt(np.mean(u**2, axis=axes, keepdims=True))
        gains = subsets @ (u.ravel() ** 2 - 1) / 2
        expected = max(0, np.max(gains[boundary > 0] / boundary[boundary > 0]))
        assert conjugate_multiplier(u, axes) == pytest.approx(expected, rel=1e-12, abs=1e-14)


def test_conjugate_outside_its_domain():
    u = np.array([[0.0, 0.0], [0.0, 1.5]])
    assert conjugate_multiplier(u, (0, 1)) == pytest.approx(0.3125)
    assert conjugate_multiplier(u, (1,)) == np.inf
    assert conjugate_multiplier(np.full(5, 1 + 1e-14), (0,)) == np.inf
    assert conjugate_multiplier(np.full(5, 1e200), (0,)) == np.inf
    assert conjugate_multiplier(np.ones(5), (0,)) == 0


def fenchel_bound(x, u, alpha, axes):
    u = u / np.maximum(1, np.sqrt(np.mean(u**2, axis=axes, keepdims=True)))
    return np.sum(u * x) - alpha * conjugate_multiplier(u, axes)


@quick
@given(cases())
def test_fenchel_young(case):
    x, other, axes, alpha = case
    value, sigma, _ = best_partition(x, alpha, axes)
    for u in (other, np.divide(x, sigma, out=np.zeros_like(x), where=x > 0)):
        assert fenchel_bound(x, u, alpha, axes) <= value * (1 + 1e-13)


@pytest.mark.parametrize(("shape", "axes"), [*LAYOUTS, ((60, 50), (0, 1))])
@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_fenchel_young_is_tight_at_the_gradient(shape, axes, kind):
    x = draw(kind, shape)
    alpha = 0.1 * variation(x, axes)
    value, sigma, _ = best_partition(x, alpha, axes)
    gradient = np.divide(x, sigma, out=np.zeros_like(x), where=x > 0)
    # σ has half the digits of the value.
    assert fenchel_bound(x, gradient, alpha, axes) == pytest.approx(value, rel=1e-5)
