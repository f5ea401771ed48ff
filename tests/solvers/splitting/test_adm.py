"""adm against CVXPY, closed forms and the verifier."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import bsmodel as bs
from bsmodel.fits.tangent import TangentFit
from bsmodel.reference.solve import solve_reference
from bsmodel.solvers.declaration import Settings
from bsmodel.solvers.drive import drive
from bsmodel.solvers.splitting import split as adm_split
from bsmodel.solvers.splitting.adm import ADM
from bsmodel.solvers.splitting.iteration import Iteration
from bsmodel.solvers.splitting.jacobians import fit_jacobian, penalty_jacobian
from tests.campaign.saved import FOLDER
from tests.problems import gaussian, matrix_free, mixed_arguments, simple_data

CONVEX_FITS = ["L2", "L1", "Lp 1.5", "Lp 1.1", "Huber", "bound", "exact"]


def convex_problem(seed, scale=1.0):
    """The same problem at every scale, but for its units."""
    rng = np.random.default_rng([seed, 1])
    arguments, weights = mixed_arguments(seed)
    kind, y = CONVEX_FITS[seed % len(CONVEX_FITS)], arguments["y"]
    if kind in ("bound", "exact"):  # make it feasible
        x = rng.random((arguments["A"].shape[1], *y.shape[1:]))
        y = arguments["A"] @ (x * (x > 0.7)) + 5 * arguments["intercept"]
    fit, degree = {
        "L2": (arguments["fit"], 2),
        "L1": (bs.L1(), 1),
        "Lp 1.5": (bs.Lp(1.5), 1.5),
        "Lp 1.1": (bs.Lp(1.1), 1.1),
        "Huber": (bs.Huber(0.1 * scale), 2),
        "bound": (bs.NoiseBound(0.3 * scale * np.linalg.norm(y - y.mean(axis=0))), 1),
        "exact": (bs.NoiseBound(), 1),
    }[kind]
    lam = rng.choice([0.03, 0.3, 3]) * scale ** (degree - 1)
    penalty = bs.MixedNorm(lam, rng.choice([2, 2, 2, 1, 1.5, 3, np.inf]), weights=weights)
    arguments.update(y=scale * y, fit=fit, ridge=arguments["ridge"] * scale ** (degree - 2))
    return bs.Problem(penalty=penalty, **arguments)


def optimum(problem):
    return problem.solve("cvxpy").objective


@pytest.mark.parametrize(
    ("name", "lam", "inner", "options"),
    [
        ("ridge", 0.03, 1.5, {"ridge": 500}),
        ("groups", 3, 2, {}),
        ("inner_1", 0.3, 1, {}),
        ("nonneg", 3, 2, {"nonneg": True}),
        ("inner_3", 0.3, 3, {}),
        ("sqrt_weights", 0.03, 2, {}),
        ("inner_inf", 0.3, np.inf, {}),
    ],
)
def test_redundant_equations_do_not_break_the_reference(name, lam, inner, options):
    # On each of these, Clarabel breaks down at its default regularisation.
    with np.load(FOLDER / "redundant_equations.npz") as saved:
        A, y, groups, weights = (saved[f"{name}.{key}"] for key in ("A", "y", "groups", "weights"))
    terms = {"fit": bs.NoiseBound(), "penalty": bs.MixedNorm(lam, inner, weights=weights)}
    problem = bs.Problem(A, y, groups=groups, intercept=True, **terms, **options)
    assert optimum(problem) == pytest.approx(problem.solve("adm").objective, rel=1e-6)


def assert_matches_cvxpy(problem, **options):
    result, reference = problem.solve("adm", **options), optimum(problem)
    assert result.status == "optimal"
    assert problem.objective(result.x) == pytest.approx(reference, rel=1e-5, abs=0)
    assert result.objective * (1 - result.gap) <= reference * (1 + 1e-6)
    return result


@pytest.mark.parametrize("seed", range(56))
def test_agrees_with_cvxpy_at_any_scale(seed):
    assert_matches_cvxpy(convex_problem(seed, [1e-9, 1, 1e9][seed % 3]))


@pytest.mark.parametrize("option", ["accelerate", "polish", "factorise"])
@pytest.mark.parametrize("seed", range(7))
def test_each_improvement_can_be_turned_off(seed, option):
    assert_matches_cvxpy(convex_problem(seed), **{option: False})


@pytest.mark.parametrize("factorise", [True, False])
@pytest.mark.parametrize("seed", range(100, 121))
def test_without_a_dense_copy(seed, factorise, monkeypatch):
    monkeypatch.setattr(adm_split, "_SMALL", 0)
    monkeypatch.setattr(adm_split, "_DENSE", 0)
    assert_matches_cvxpy(convex_problem(seed), factorise=factorise)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 10**6), st.floats(0.1, 0.9), st.integers(-12, 12))
def test_l1_denoising_keeps_all_or_nothing(seed, lam, exponent):
    y = 10.0**exponent * np.random.default_rng(seed).standard_normal(8)
    kept = bs.Problem(np.eye(8), y, fit=bs.L1(), penalty=bs.L21(lam)).solve("adm", tol=1e-10)
    np.testing.assert_allclose(kept.x, y, atol=1e-8 * abs(y).max())
    assert not bs.Problem(np.eye(8), y, fit=bs.L1(), penalty=bs.L21(1 / lam)).solve("adm").x.any()


@pytest.mark.parametrize("seed", range(12))
def test_tangent_fits_with_zero_and_spread_slopes(seed):
    model, rng = convex_problem(seed)._model, np.random.default_rng(seed)
    slopes = 10 ** rng.uniform(-4, 3, model.y.shape) * (rng.random(model.y.shape) < 0.8)
    model = replace(model, fit=TangentFit(slopes))
    outcome, reference = drive(ADM, model, Settings(ADM.max_iter)), solve_reference(model)
    assert outcome.status == "optimal"
    assert outcome.best.objective <= reference.objective * (1 + 1e-5)
    assert outcome.lower_bound <= reference.objective * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(28))
def test_derivatives_match_differences(seed):
    split, rng = adm_split.Split(convex_problem(seed)._model), np.random.default_rng(seed)
    is_complex, signals, step = split.model.is_complex, split.y.shape[1], 0.7

    def reals(values):
        return values.reshape(-1).view(float)[:, None]

    def difference(prox, at, way):
        return reals(prox(at + 1e-6 * way, step) - prox(at - 1e-6 * way, step)) / 2e-6

    z, way = gaussian(rng, (2, split.width, signals), is_complex)
    active, derivative = penalty_jacobian(split, z, split.prox_z(z, step), step)
    found = np.zeros_like(reals(z))
    found[active] = derivative(reals(way)[active])
    np.testing.assert_allclose(found, difference(split.prox_z, z, way), atol=1e-4)
    w, way = gaussian(rng, (2, split.m, signals), is_complex)
    found = fit_jacobian(split, w, step)(reals(way))
    np.testing.assert_allclose(found, difference(split.prox_w, w, way), atol=1e-4)


@pytest.mark.parametrize("fit", [bs.L1(), bs.Huber(0.1), bs.L2(np.arange(30.0))])
@pytest.mark.parametrize("extras", [{}, {"ridge": 0.5, "nonneg": True, "intercept": True}])
def test_the_kernel_is_the_numpy_iteration(fit, extras):
    A, y, _ = simple_data()
    problem = bs.Problem(A, y, fit=fit, penalty=bs.L21(1), groups=np.arange(24) % 5, **extras)
    split = adm_split.Split(problem._model)
    fast, plain = (Iteration(split, split.point(np.zeros((24, 1))), 0.5, True) for _ in range(2))
    assert fast.compiled
    plain.compiled = None
    fast.advance(30), plain.advance(30)
    np.testing.assert_allclose(np.vstack(fast.point), np.vstack(plain.point), atol=1e-9)


def test_a_warm_start_at_the_answer_needs_no_iteration():
    A, y, _ = simple_data()
    model = bs.Problem(A, y, fit=bs.L1(), penalty=bs.L21(2), groups=4, intercept=True)._model
    best = drive(ADM, model, Settings(1000, tol=1e-9)).best
    again = drive(ADM, model, Settings(1000, x0=best.x, dual0=best.dual))
    assert (again.status, again.n_iter) == ("optimal", 0)


@pytest.mark.parametrize("fit", [bs.L1(), bs.Huber(0.1), bs.NoiseBound(0.1)])
def test_badly_scaled_columns(fit):
    A, y, _ = simple_data(m=20, n=40)
    A *= 10 ** np.random.default_rng(0).uniform(-3, 3, 40)
    assert_matches_cvxpy(bs.Problem(A, y, fit=fit, penalty=bs.L21(1), groups=4))


@pytest.mark.parametrize("size", [1e2, 1e6, 1e12])
def test_the_size_of_outliers_does_not_matter(size):
    A, y, x = simple_data(m=60, noise=0)
    y[:5] += size
    result = bs.Problem(A, y, fit=bs.L1(), penalty=bs.L21(3), groups=4).solve("adm")
    np.testing.assert_allclose(result.x, x, atol=1e-3)


@pytest.mark.parametrize("eps", [0, 0.5])
def test_a_noise_bound_holds_to_rounding(eps):
    A, y, x = simple_data(m=30, n=60, noise=0)
    result = bs.Problem(A, y, fit=bs.NoiseBound(eps), penalty=bs.L21(1), groups=4).solve("adm")
    assert np.linalg.norm(A @ result.x - y) <= eps + 1e-11 * np.linalg.norm(y)
    assert eps or np.allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, matrix_free])
@pytest.mark.parametrize("nonneg", [False, True])
@pytest.mark.parametrize("eps", [0, 0.01])
def test_an_infeasible_bound_is_refused(form, nonneg, eps, monkeypatch):
    monkeypatch.setattr(adm_split, "_SMALL", 0)
    monkeypatch.setattr(adm_split, "_DENSE", 0)
    A, y, _ = simple_data()
    problem = bs.Problem(form(A), y, fit=bs.NoiseBound(eps), penalty=bs.L21(1), nonneg=nonneg)
    with pytest.raises(ValueError, match=r"infeasible.*Raise eps"):
        problem.solve("adm")


@pytest.mark.parametrize("fit", [bs.L1(), bs.Lp(0.5), bs.NoiseBound(100)])
def test_degenerate_data(fit):
    A, y, _ = simple_data()
    for matrix, signal in [(0 * A, y), (A, 0 * y)]:
        assert not bs.Problem(matrix, signal, fit=fit, penalty=bs.L21(1)).solve("adm").x.any()


def test_lp_at_one_is_l1():
    A, y, _ = simple_data()
    problem = bs.Problem(A, y, fit=bs.L1(), penalty=bs.L21(2), groups=4)
    np.testing.assert_array_equal(problem.replace(fit=bs.Lp(1)).solve().x, problem.solve().x)


@pytest.mark.parametrize("fit", [bs.L1(), bs.Lp(0.5), bs.Lp(0), bs.NoiseBound(1)], ids=repr)
@pytest.mark.parametrize(
    "penalty",
    [bs.L20(1), bs.L2q(1, 0.5), bs.LogSum(1, 0.3), bs.MCP(1, 3), bs.MixedNorm(1, 1, 0.5)],
    ids=repr,
)
def test_nonconvex_ends_local_and_below_its_start(fit, penalty):
    A, y, _ = simple_data(m=20)
    problem = bs.Problem(A, y, fit=fit, penalty=penalty, groups=4)
    result = problem.solve("adm")
    assert problem.verify(result).ok
    assert result.objective <= result.history["objective"][0]


def impulsive_problem(seed):
    data = bs.datasets.impulsive(seed=seed)
    return bs.Problem(data.A, data.y, fit=bs.Lp(0.5), penalty=bs.L21(2.4), groups=2), data.x


def test_a_concave_fit_sees_through_impulsive_noise():
    pairs = map(impulsive_problem, range(5))
    errors = [np.linalg.norm(p.solve().x - x) / np.linalg.norm(x) for p, x in pairs]
    assert np.median(errors) < 0.02


def test_the_smoothed_variant():
    A, y, x = simple_data(m=60, noise=1e-3)
    y[:10] += 100
    problem = bs.Problem(A, y, fit=bs.Lp(0.5), penalty=bs.L21(2), groups=4)
    raw = problem.solve("adm", smoothing=1e-3, polish=False, x0=np.zeros(24))
    assert raw.x.all()
    np.testing.assert_allclose(raw.x, x, atol=0.01)
    assert problem.verify(problem.solve("adm", smoothing=1e-3)).verdict == "local"
    with pytest.raises(ValueError, match="smoothing"):
        problem.solve("adm", smoothing=0)
    with pytest.raises(ValueError, match="smoothing is for"):
        problem.replace(fit=bs.L1()).solve("adm", smoothing=1e-3)
