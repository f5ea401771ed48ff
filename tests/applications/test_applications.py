"""Each application against brute force, CVXPY, a closed form or a known truth."""

from functools import partial
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import wavfile
from scipy.special import expit

import bsmodel as bs
from bsmodel import applications as apps
from bsmodel.applications import audio
from bsmodel.applications.stft import TightSTFT
from tests.benchmarks import applications as cases
from tests.benchmarks.applications import nmse


def needs(name):
    reason = f"BSMODEL_DATA names no folder with {name}"
    return pytest.mark.skipif(not cases.recording(name), reason=reason)


def test_sensors_match_brute_force():
    angles = np.linspace(-45, 45, 15)
    D = np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles)), range(10)))

    def cost(others):
        chosen = D[:, [1, *others]]
        return np.trace(np.linalg.inv(chosen @ chosen.conj().T / 15 + np.eye(15))).real / 2

    array = apps.select_sensors(10, 4, forced=[1], angles=angles)
    best = min(map(cost, combinations([0, *range(2, 10)], 3)))
    assert cost(np.setdiff1d(array.sensors, 1)) == pytest.approx(best)
    beam = array.result.x[array.sensors, 3]
    assert np.allclose(array.weights(angles[3]), beam / (D[3, array.sensors] @ beam))


@given(st.integers(1, 8), st.data(), st.sampled_from([[0], [-30, 5, 40]]), st.booleans())
def test_exactly_k_sensors(n, data, angles, greedy):
    k = data.draw(st.integers(1, n))
    forced = data.draw(st.sets(st.integers(0, n - 1), max_size=k))
    solver = "gomp" if greedy else "auto"
    array = apps.select_sensors(n, k, forced=forced, angles=angles, solver=solver)
    assert len(set(array.sensors)) == k
    assert forced <= set(array.sensors)
    assert "beamwidth" in repr(array)


@pytest.mark.parametrize("direction", [0, 30])
def test_a_uniform_beam_has_its_textbook_figures(direction):
    array = apps.select_sensors(32, 32, forced=range(32), ridge=1e9)
    width = np.degrees(0.886 / 16) / np.cos(np.radians(direction))
    assert array.beamwidth(direction) == pytest.approx(width, rel=3e-3)
    assert array.sidelobe_level(direction) == pytest.approx(-13.23, abs=0.03)
    assert array.noise_gain(direction) == pytest.approx(-10 * np.log10(32))
    assert array.pattern(direction, direction) == pytest.approx([0], abs=1e-9)


def test_a_grating_lobe_counts_inside_the_sector():
    array = apps.select_sensors(16, 8, forced=range(0, 16, 2), ridge=1e9)
    assert array.sidelobe_level() < -12
    assert array.sidelobe_level(sector=[-90, 90]) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_directions_closer_than_a_beamwidth(scale):
    Y = scale * cases.plane_waves([-40, 10, 17], 500, 0.05, np.random.default_rng(0))
    found = apps.estimate_directions(Y, 3)
    assert found.angles.tolist() == [-40, 10, 17]
    assert found.powers / scale**2 == pytest.approx([1, 1, 1], rel=0.15)
    residual = (
        Y
        - np.exp(1j * np.pi * np.outer(range(8), np.sin(np.radians(found.angles)))) @ found.signals
    )
    assert found.result.objective / np.linalg.norm(residual) ** 2 == pytest.approx(0.5)


def test_directions_from_one_snapshot_of_an_uneven_array():
    positions = np.array([0, 0.4, 1.1, 1.5, 2.7])
    wave = 2j * np.exp(2j * np.pi * positions * np.sin(np.radians(25)))
    found = apps.estimate_directions(wave, 1, positions=positions)
    assert found.angles.tolist() == [25]
    assert np.allclose(found.signals, 2j)
    assert not apps.estimate_directions(0 * wave, 1).angles.size


@pytest.mark.parametrize(("noise", "imaginary"), [(0, 0), (0.1, 0), (0, 1j)])
def test_robust_pca_matches_cvxpy(noise, imaginary):
    M, _ = cases.with_outliers(np.random.default_rng(0), 4, 9, 1, 2, noise=0.05)
    M = M + imaginary * M[::-1] ** 2
    found = apps.robust_pca(M, 0.6, noise=noise)
    L, S = (cp.Variable(M.shape, complex=bool(imaginary)) for _ in range(2))
    low_rank = L if noise else M - S
    cost = cp.normNuc(low_rank) + 0.6 * sum(cp.norm(S[:, j]) for j in range(9))
    if noise:
        cost += cp.sum_squares(M - L - S) / (2 * noise * (2 + 3))
    optimum = cp.Problem(cp.Minimize(cost)).solve("CLARABEL")
    assert found.status == "optimal"
    assert found.objective == pytest.approx(optimum, rel=2e-6)
    L.value, S.value = found.low_rank, found.sparse
    assert cost.value == pytest.approx(found.objective)


@settings(max_examples=6)
@given(st.integers(0, 999), st.sampled_from([1e-12, 1, 1e12]), st.sampled_from(["l21", "l20"]))
def test_robust_pca_finds_the_outliers_and_the_subspace(seed, scale, penalty):
    M, basis = cases.with_outliers(np.random.default_rng(seed), count=5)
    if penalty == "l20":  # a count favours dropping long columns, inliers too
        M /= np.linalg.norm(M, axis=0)
    found = apps.robust_pca(scale * M, penalty=penalty)
    assert found.outliers.tolist() == list(range(5))
    assert np.allclose((found.low_rank + found.sparse) / scale, M)
    assert np.allclose(found.components @ found.components.T, basis @ basis.T, atol=1e-4)


def test_counting_outliers_matches_brute_force():
    M, _ = cases.with_outliers(np.random.default_rng(0), 8, 10, 1, 2)
    masks = np.arange(2**10)[:, None] >> np.arange(10) & 1
    best = min(np.linalg.norm(M * (1 - mask), "nuc") + 1.5 * mask.sum() for mask in masks)
    assert apps.robust_pca(M, 1.5, penalty="l20").objective == pytest.approx(best)


def test_limits_warn():
    M, _ = cases.with_outliers(np.random.default_rng(0))
    for call in partial(apps.robust_pca, M), partial(apps.factorise_binary, M > 0, 2):
        with pytest.warns(bs.ConvergenceWarning):
            assert call(max_iter=1).status == "max_iter"


@given(st.integers(1, 200), st.integers(1, 40))
def test_the_stft_is_a_tight_frame(length, hop):
    A, rng = TightSTFT(length, hop).operator(), np.random.default_rng(0)
    y, x = (rng.standard_normal(2 * size).view(complex) for size in A.shape)
    assert np.allclose(A @ (A.H @ y), y)
    assert np.vdot(y, A @ x) == pytest.approx(np.vdot(A.H @ y, x))


@given(st.integers(1, 200_000), st.sampled_from([4, 512, 6000]))
def test_segments_tile_the_recording(length, frame):
    def copy(segment):
        assert len(segment) <= max(2**15, 8 * frame) + 2 * frame
        return segment

    starts, pieces = zip(*audio._in_segments(np.arange(length), frame, copy), strict=True)
    assert np.array_equal(np.concatenate(pieces), np.arange(length))
    assert list(starts) == [piece[0] for piece in pieces]


def chirp(length):
    return np.sin(np.cumsum(np.linspace(0.3, 0.4, length)))


@pytest.mark.parametrize(("length", "rate"), [(100, 44100), (1501, 8000), (900, 11025.5)])
def test_audio_is_denoised_at_any_length_and_scale(length, rate, monkeypatch):
    monkeypatch.setattr(audio, "_SEGMENT_SAMPLES", 1)
    noisy, _ = cases.with_noise(chirp(length), 0)
    found = apps.denoise_audio(noisy, rate, frame=0.016).samples
    assert nmse(found, chirp(length)) < -12
    assert nmse(apps.denoise_audio(1e-12 * noisy, rate, frame=0.016).samples * 1e12, found) < -60


@pytest.mark.parametrize(("dtype", "rest"), [(np.int16, 0), (np.uint8, 128), (np.float32, 0)])
def test_audio_keeps_its_type_and_channels(dtype, rest):
    noisy, noise = cases.with_noise(50 * chirp(800), 0)
    stereo = (np.column_stack([noisy, 0 * noisy]).round() + rest).astype(dtype)
    stereo.flags.writeable = False
    found = apps.denoise_audio(stereo, 4000)
    assert found.samples.dtype == dtype
    assert found.noise == pytest.approx([noise, 0], rel=0.2)
    assert nmse(found.samples[:, 0] - float(rest), 50 * chirp(800)) < -14
    assert (found.samples[:, 1] == rest).all()


@pytest.mark.parametrize("dtype", [np.int16, np.int64, np.uint64])
def test_overshoot_is_clipped(dtype):
    limits = np.iinfo(dtype)
    clipped = audio._as_type(np.array([-1e30, 1e30]), np.dtype(dtype))
    assert clipped == pytest.approx([limits.min, limits.max], rel=1e-12)


@pytest.mark.parametrize("length", [1, 2, 5])
def test_a_few_samples(length):
    y = np.arange(1.0, length + 1)
    assert np.array_equal(apps.denoise_audio(y, 16000).samples, y)
    assert nmse(apps.denoise_audio(y, 16000, noise=0.01).samples, y) < -30


@needs("speech.wav")
def test_lop_beats_l1_and_fixed_blocks_on_speech():
    """One second, with LOP untuned and its rivals tuned. The benchmark tunes all on the whole."""
    rate, clean = wavfile.read(cases.recording("speech.wav"))
    clean = clean[:rate].astype(float)
    y, noise = cases.with_noise(clean, 0)

    def by_blocks(i, *powers):
        block = [2 ** max(power, 0) for power in powers] or (1, 1)
        return nmse(cases.denoise_by_blocks(y, noise, 0.5 * 1.1**i, block), clean)

    rivals = [by_blocks(*cases.descend(by_blocks, start)) for start in ([2], [-2, 2, 1])]
    assert nmse(apps.denoise_audio(y, rate, noise=noise).samples, clean) < min(rivals)


@needs("foetal_ecg.dat")
def test_a_robust_fit_recovers_the_foetal_ecg():
    errors = cases.ecg_errors(segments=1)
    assert errors["L1"].mean() < 0.6 * errors["L2"].mean()


def test_radar_matches_cvxpy_on_the_printed_model():
    scene = apps.simulate_weather(8, 4, 8)
    found = apps.beamform_radar(scene.manifold, scene.echoes, scene.noise, tol=1e-8)
    F = np.fft.fftshift(np.fft.fft(np.eye(8), norm="ortho"), axes=1)
    X, sigma = cp.Variable((4, 8), complex=True), cp.Variable((4, 8))
    ratios = sum(cp.quad_over_lin(cp.abs(X[i] @ F[:, j]), sigma[i, j]) for i, j in np.ndindex(4, 8))
    cost = cp.sum_squares(scene.manifold @ X - scene.echoes) + found.lam * (ratios + cp.sum(sigma))
    budget = cp.sum(cp.abs(cp.diff(sigma, axis=1))) <= found.alpha
    cp.Problem(cp.Minimize(cost), [budget]).solve("CLARABEL", use_quad_obj=False)
    assert nmse(found.signals, X.value) < -60
    assert "Simulated" in repr(scene)


def test_radar_beats_the_best_linear_beamformer():
    scene = apps.simulate_weather(32, 28, 32)
    A, Y = scene.manifold, scene.echoes
    linear = min(
        nmse(np.linalg.solve(A.conj().T @ A + ridge * np.eye(28), A.conj().T @ Y), scene.signals)
        for ridge in np.geomspace(1e-3, 1e2, 20)
    )
    assert nmse(apps.beamform_radar(A, Y, scene.noise).signals, scene.signals) < linear - 3


def test_binomial_factors_match_the_convex_optimum():
    """With rank to spare, the ridge on the factors is a nuclear norm on their product."""
    B = np.random.default_rng(0).random((7, 5)) < 0.4
    found = apps.factorise_binary(sparse.csr_array(B), 5, ridge=0.5, tol=1e-12)
    scores = cp.Variable(B.shape)
    cost = cp.sum(cp.logistic(scores) - cp.multiply(B, scores)) + 0.5 * cp.normNuc(scores)
    assert found.objective == pytest.approx(cp.Problem(cp.Minimize(cost)).solve("CLARABEL"))
    assert np.allclose(found.probabilities, expit(scores.value), atol=1e-3)


@pytest.mark.parametrize("B", [np.zeros((4, 3)), np.ones((4, 3)), np.eye(4)])
def test_separable_matrices_do_not_diverge(B):
    assert np.allclose(
        apps.factorise_binary(B, min(B.shape), ridge=1e-3).probabilities, B, atol=0.01
    )


def test_precision_sees_structure_and_does_not_leak():
    rng = np.random.default_rng(0)
    tastes = rng.standard_normal((150, 4)) @ rng.standard_normal((4, 100))
    bought = rng.random((150, 100)) < expit(tastes - 3 + rng.standard_normal(100))
    found = apps.holdout_precision(bought, 5, tol=1e-4)
    assert min(found["binomial"], found["svd"]) > found["popularity"]
    chance = apps.holdout_precision(rng.random((150, 100)) < 0.2, 5, tol=1e-4)
    assert list(chance.values()) == pytest.approx([5 / 85] * 3, abs=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: apps.select_sensors(4, 5), "Lower k"),
        (lambda: apps.select_sensors(4, 1, forced=[0, 1]), "Raise k"),
        (lambda: apps.select_sensors(4, 2, forced=[4]), "from 0 to 3"),
        (lambda: apps.select_sensors(2, 2, forced=[True, False]), "mask"),
        (lambda: apps.select_sensors(4, 2, ridge=0), "ridge"),
        (lambda: apps.select_sensors(4, 2, angles=[120]), "degrees"),
        (lambda: apps.estimate_directions(np.eye(3), 3), "n_sources"),
        (lambda: apps.estimate_directions(np.eye(3), 1, positions=[0, 1]), "positions"),
        (lambda: apps.robust_pca([1, 2]), "matrix"),
        (lambda: apps.robust_pca([[1, np.nan]]), "NaN"),
        (lambda: apps.robust_pca(np.eye(2), penalty="l1"), "penalty"),
        (lambda: apps.denoise_audio([], 8000), "non-empty"),
        (lambda: apps.denoise_audio([1, np.nan], 8000), "NaN"),
        (lambda: apps.denoise_audio([1j], 8000), "real"),
        (lambda: apps.denoise_audio(np.ones((2, 999)), 8000), "transpose"),
        (lambda: apps.denoise_audio([1], 0), "rate"),
        (lambda: apps.denoise_audio([1], 8000, noise=[1, 2]), "noise"),
        (lambda: apps.beamform_radar(np.eye(2), np.eye(3), 1), "per element"),
        (lambda: apps.factorise_binary([[0, 5]], 1), "zeros and ones"),
        (lambda: apps.factorise_binary(np.eye(2), 3), "rank"),
        (lambda: apps.holdout_precision(np.eye(9), 1), "Lower at"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
