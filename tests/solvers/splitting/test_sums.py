"""`adm` on sums, boxes and affine constraints, against programs written by hand."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import bsmodel as bs
from bsmodel.model.derived.duality import DualBound
from bsmodel.solvers.splitting.sums import alternation, fused, solve

N = 12
SHARED = [list(range(start, start + 6)) for start in (0, 3, 6)]
SECOND = np.diff(np.eye(N), 2, axis=0)


def data(m=8, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, N))
    return A, A @ np.repeat([0, 1, 1, -0.5], 3) + 0.1 * rng.standard_normal(m)


def norms(x, groups=None):
    groups = np.arange(N).reshape(-1, 3).tolist() if groups is None else groups
    return sum(cp.norm(cp.vec(x[group], order="C")) for group in groups)


def isotropic(x):
    image = cp.reshape(x, (3, 4), order="C")
    down = cp.vstack([cp.diff(image, axis=0), np.zeros((1, 4))])
    across = cp.hstack([cp.diff(image, axis=1), np.zeros((3, 1))])
    return cp.sum(cp.norm(cp.vstack([cp.vec(d, order="C") for d in (down, across)]), axis=0))


def optimum(objective, constraints=()):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve("CLARABEL")


def assert_proved(problem, expected, **options):
    result = problem.solve("adm", **options)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, rel=2e-6)
    assert result.objective * (1 - result.gap) <= expected * (1 + 1e-7)
    assert problem.objective(result.x) == pytest.approx(result.objective, rel=1e-9)
    return result


def affine(x):
    return [cp.sum(x) == 1, x[0] - x[4] <= -2]


# The arguments, and the same penalty and constraints by hand.
CASES = {
    "fused": (
        {"penalty": bs.L21(1) + bs.TotalVariation(0.5)},
        lambda x: (norms(x) + 0.5 * cp.tv(x), []),
    ),
    "second": ({"penalty": bs.L21(2, on=SECOND)}, lambda x: (2 * cp.norm1(SECOND @ x), [])),
    "image": ({"penalty": bs.TotalVariation(1, (3, 4))}, lambda x: (isotropic(x), [])),
    "overlap": ({"penalty": bs.L21(2, groups=SHARED)}, lambda x: (2 * norms(x, SHARED), [])),
    "box alone": ({"penalty": bs.L21(0), "bounds": (None, 0.1)}, lambda x: (0, [x <= 0.1])),
    "affine": ({"penalty": bs.L21(1), "constraints": affine}, lambda x: (norms(x), affine(x))),
    "cumulative": (
        {"penalty": bs.L21(1), "constraints": lambda x: [cp.cumsum(x) <= 1]},
        lambda x: (norms(x), [np.tri(N) @ x <= 1]),
    ),
    "ridge and nonneg": (
        {"penalty": bs.SparseGroup(1, 0.5) + bs.TotalVariation(1), "ridge": 2, "nonneg": True},
        lambda x: ((norms(x) + cp.norm1(x)) / 2 + cp.tv(x) + cp.sum_squares(x), [x >= 0]),
    ),
    "ball": (
        {"penalty": bs.L21Ball(2) + bs.TotalVariation(1)},
        lambda x: (cp.tv(x), [norms(x) <= 2]),
    ),
}


@pytest.mark.parametrize("options", [{}, {"factorise": False}], ids=["factorised", "products"])
@pytest.mark.parametrize("case", CASES)
def test_it_proves_the_optimum(case, options):
    (A, y), x, (arguments, by_hand) = data(), cp.Variable(N), CASES[case]
    penalty, constraints = by_hand(x)
    expected = optimum(cp.sum_squares(A @ x - y) / 2 + penalty, constraints)
    assert_proved(bs.Problem(A, y, groups=3, **arguments), expected, **options)


FITS = {
    "L1": (bs.L1(), lambda r: (cp.norm1(r), [])),
    "Huber": (bs.Huber(0.1), lambda r: (cp.sum(cp.huber(r, 0.1)) / 2, [])),
    "Quantile": (bs.Quantile(0.3), lambda r: (cp.sum(cp.maximum(-0.3 * r, 0.7 * r)), [])),
    "noise": (bs.NoiseBound(0.5), lambda r: (0, [cp.norm(r) <= 0.5])),
    "exact": (bs.NoiseBound(), lambda r: (0, [r == 0])),
    "weights": (bs.L2([0, 4] * 4), lambda r: (2 * cp.sum_squares(r[1::2]), [])),
}


@pytest.mark.parametrize("name", FITS)
def test_every_fit_with_an_intercept(name):
    (A, y), x, (fit, by_hand) = data(), cp.Variable(N), FITS[name]
    cost, constraints = by_hand(A @ x + cp.Variable() - y - 5)
    problem = bs.Problem(A, y + 5, fit=fit, penalty=bs.TotalVariation(0.3), intercept=True)
    assert_proved(problem, optimum(cost + 0.3 * cp.tv(x), constraints))


def test_a_fit_without_a_prox():
    A, y = data(30)
    labels, x = np.digitize(y, [-1, 1]), cp.Variable((N, 3))
    z = A @ x + np.ones((30, 1)) @ cp.Variable((1, 3))
    cost = cp.sum(cp.log_sum_exp(z, axis=1)) - cp.sum(cp.multiply(np.eye(3)[labels], z))
    expected = optimum(cost + 2 * cp.sum(cp.norm(cp.diff(x), axis=1)))
    arguments = {"fit": bs.Multinomial(), "penalty": bs.TotalVariation(2), "intercept": True}
    assert_proved(bs.Problem(A, labels, **arguments), expected)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_several_complex_signals(form):
    (A, y), (B, z), x = data(), data(seed=1), cp.Variable((N, 2), complex=True)
    A, Y = A + 1j * B, np.column_stack([y + 1j * z, z])
    cost = cp.sum_squares(A @ x - Y) / 2 + cp.sum(cp.norm(cp.diff(x), axis=1))
    problem = bs.Problem(
        form(A), Y, penalty=bs.TotalVariation(1), constraints=lambda x: [x[0, 1] == 1j]
    )
    assert_proved(problem, optimum(cost, [x[0, 1] == 1j]))


def test_a_wide_problem_has_exact_zeros_and_bounds():
    rng, x = np.random.default_rng(0), cp.Variable(240)
    A = rng.standard_normal((30, 240))
    y = A @ np.repeat([0, 1, 0, 0, -1, 0], 40)
    penalty = bs.L21(15) + bs.TotalVariation(8)
    problem = bs.Problem(A, y, groups=8, penalty=penalty, bounds=(-0.5, 0.5))
    cost = 15 * cp.sum(cp.norm(cp.reshape(x, (30, 8), order="C"), axis=1)) + 8 * cp.tv(x)
    result = assert_proved(
        problem, optimum(cp.sum_squares(A @ x - y) / 2 + cost, [cp.abs(x) <= 0.5])
    )
    groups, jumps = result.extras["supports"]
    assert np.abs(result.x).max() == 0.5
    assert groups == result.support == np.flatnonzero(result.x.reshape(30, 8).any(axis=1)).tolist()
    assert len(groups) < 30
    assert jumps == np.flatnonzero(np.abs(np.diff(result.x)) > 1e-12).tolist()


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([None, (-1, None), (-1, 1)]), st.booleans())
def test_no_dual_point_gives_a_false_bound(seed, bounds, is_stacked):
    """A and D have low rank, so that x is free along many directions."""
    rng, x = np.random.default_rng(seed), cp.Variable(N)
    A, y = data(seed=seed)
    A = A[:, :5] @ rng.standard_normal((5, N)) * 10 ** rng.uniform(-1, 1, N)
    D = rng.standard_normal((10, 9)) @ rng.standard_normal((9, N))
    low, high = bounds or (None, None)
    limits = [x >= low] * bool(low) if bounds else []
    limits += [x <= high] if high else []
    expected = optimum(cp.sum_squares(A @ x - y) / 2 + cp.norm1(D @ x), limits)
    problem = bs.Problem(A, y, penalty=bs.L21(1, on=D), bounds=bounds)
    theta = (y - A @ x.value)[:, None]
    others = rng.standard_normal((is_stacked * (10 + N * bool(bounds)), 1))
    for spread in (0, 1e-3, 1):
        dual = np.vstack([theta + spread * rng.standard_normal(theta.shape), others])
        assert DualBound(problem._model)(dual, x.value[:, None]) <= expected * (1 + 1e-7)


def test_theta_alone_is_made_orthogonal_to_the_null_space():
    # The optimum is 6, at (2, 2, 4, 4). Taken as it is, the shifted θ would claim 8.8.
    y, x = np.array([1.0, 1, 5, 5]), np.array([[2.0], [2], [4], [4]])
    bound = DualBound(bs.Problem(np.eye(4), y, penalty=bs.TotalVariation(2))._model)
    assert bound(y[:, None] - x, x) == pytest.approx(6, rel=1e-6)
    assert 5 < bound(y[:, None] - x + 0.25, x) <= 6


def test_huge_multipliers_that_cancel_hide_nothing():
    # The optimum is 0. θ = y would claim 1 if its imbalance were taken for rounding.
    problem = bs.Problem(
        np.eye(2), [1, 1], penalty=bs.L21(0), constraints=lambda x: [x[0] == x[1], x[1] == x[0]]
    )
    assert DualBound(problem._model)(np.array([[1], [1], [1e20], [1e20]]), np.zeros((2, 1))) == 0


def test_rows_of_a_pair_share_a_step_where_one_is_empty():
    A, y = np.array([[1, 2], [1j, 1], [2, 1j]]), np.array([1, 1j, 3])
    x, problem = cp.Variable(2), bs.Problem(A, y, fit=bs.L1(), penalty=bs.L21(0.5), real=True)
    assert_proved(problem, optimum(cp.sum(cp.abs(A @ x - y)) + cp.norm1(x) / 2))


@pytest.mark.parametrize("solver", ["auto", "adm"])
@pytest.mark.parametrize("options", [{"bounds": (0, 1)}, {"nonneg": True}])
def test_infeasible_constraints_are_an_error(solver, options):
    problem = bs.Problem(
        *data(), penalty=bs.L21(1), constraints=lambda x: [cp.sum(x) == -1], **options
    )
    with pytest.raises(ValueError, match="infeasible"):
        problem.solve(solver)


def test_a_parameter_is_read_at_each_solve():
    total = cp.Parameter(value=1.0)
    problem = bs.Problem(*data(), penalty=bs.L21(1), constraints=lambda x: [cp.sum(x) == total])
    for total.value in (1.0, -3.0):
        assert problem.solve("adm").x.sum() == pytest.approx(total.value)


def test_a_path_agrees_with_separate_solves():
    def problem(lam):
        return bs.Problem(*data(), groups=3, penalty=bs.L21(lam) + bs.TotalVariation(0.5))

    lams = [4, 2, 1]
    for lam, result in zip(lams, problem(1).path(lams, solver="adm"), strict=True):
        assert result.status == "optimal"
        assert result.objective == pytest.approx(problem(lam).solve("cvxpy").objective, rel=2e-6)


def test_other_constraints_are_refused():
    problem = bs.Problem(*data(), penalty=bs.L21(1), constraints=lambda x: [cp.norm(x) <= 1])
    with pytest.raises(ValueError, match="affine"):
        problem.solve("adm")


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(
    ("shape", "axes"), [((3, 4), None), ((6, 2), None), ((3, 4), (1, 0)), ((2, 3, 2), None)]
)
def test_the_kernels_take_the_same_steps(monkeypatch, shape, axes, intercept):
    penalty = bs.TotalVariation(1, shape, axes=axes)
    problem = bs.Problem(*data(), penalty=penalty, intercept=intercept, bounds=(-0.1, 0.5))
    advance, points = alternation.Alternation.advance, []

    def watched(self, count):
        advance(self, count)
        points.append(np.concatenate([self.point.v, *self.point.multipliers]))

    monkeypatch.setattr(alternation.Alternation, "advance", watched)
    for large in np.inf, 0:
        monkeypatch.setattr(fused, "_LARGE", large)
        problem.solve("adm", polish=False, max_iter=8, warn=False)
    plain, by_kernels = points
    assert by_kernels == pytest.approx(plain, abs=1e-11)


def test_an_image_stays_matrix_free():
    rng, side = np.random.default_rng(0), 48
    A = aslinearoperator(sparse.eye_array(side**2, format="csr")[rng.random(side**2) < 0.5])
    y = A @ np.kron(rng.random((4, 4)), np.ones((12, 12))).ravel()
    problem = bs.Problem(A, y, shape=(side, side), penalty=bs.TotalVariation(0.05), bounds=(0, 1))
    problem.solve(tol=0.5)  # imports what it needs
    tracemalloc.start()
    result = problem.solve(tol=1e-2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.solver, result.status) == ("adm", "optimal")
    assert peak < 150 * 8 * side**2


def test_an_early_end_still_gets_its_proof(monkeypatch):
    monkeypatch.setattr(solve, "_COSTLY", 0)
    n = 12_000
    D = LinearOperator(
        (n, n),
        lambda x: fft.dct(x, axis=0, norm="ortho"),
        lambda x: fft.idct(x, axis=0, norm="ortho"),
    )
    y = np.random.default_rng(0).standard_normal(n)
    result = bs.Problem(sparse.eye_array(n), y, penalty=bs.L21(1, on=D)).solve("adm")
    c = abs(D @ y)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.where(c > 1, c - 0.5, c**2 / 2).sum(), rel=1e-6)


def test_an_ill_conditioned_operator_is_balanced_by_the_fit():
    n = 12_000
    A, D, y = sparse.eye_array(n), bs.differences(n), np.random.default_rng(0).standard_normal(n)
    result = bs.Problem(A, y, penalty=bs.L21(0.3, on=aslinearoperator(D))).solve("adm")
    best = bs.Problem(A, y, penalty=bs.L21(0.3, on=D)).solve("bcd", tol=1e-10)
    assert result.status == "optimal"
    assert result.objective * (1 - result.gap) <= best.objective * (1 + 1e-12)
