"""Solving, checking and choosing on sums and boxes, against closed forms and CVXPY by hand."""

import cvxpy as cp
import numpy as np
import pytest

import bsmodel as bs
from tests.penalties.test_sums import Squares

RNG = np.random.default_rng(0)
A = RNG.standard_normal((30, 12))
TRUTH = np.repeat([0.0, 2, 1], 4)
Y = A @ TRUTH + 0.1 * RNG.standard_normal(30)
STEP = np.array([1.0, 1.2, 0.8, 5, 5.1, 4.9])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_reference_agrees_with_cvxpy_by_hand(unit):
    x = cp.Variable(12)
    total = cp.sum_squares(A @ x - Y) / 2 + cp.norm1(x) + 3 * cp.norm1(cp.diff(x, 2))
    optimum = cp.Problem(cp.Minimize(total), [x >= -0.1, x <= 1.5]).solve(cp.CLARABEL)
    penalty = unit * (bs.L21(1) + bs.L21(3, on=bs.differences(12, order=2)))
    problem = bs.Problem(A, unit * Y, penalty=penalty, bounds=(-0.1 * unit, 1.5 * unit))
    result = problem.solve("cvxpy")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(unit**2 * optimum, rel=1e-6)
    assert result.extras["supports"][1] == list(np.flatnonzero(np.abs(np.diff(x.value, 2)) > 1e-4))
    report = problem.verify(0.9 * result.x)
    assert report.verdict == "suboptimal"
    assert problem.objective(report.better) < report.objective


def test_pieces_are_exactly_level_and_bounds_exactly_met():
    result = bs.Problem(np.eye(6), STEP, penalty=bs.TotalVariation(0.9), bounds=(0, 4)).solve(
        "cvxpy"
    )
    assert len(set(result.x[:3])) == 1
    assert set(result.x[3:]) == {4}
    assert result.extras["supports"] == [[2]]


def test_lam_max_has_its_closed_forms():
    def top(penalty, y=STEP, **options):
        return bs.Problem(np.eye(6), y, penalty=penalty, **options).lam_max

    assert top(bs.TotalVariation(1)) == pytest.approx(6, rel=1e-6)  # the largest partial sum
    assert top(bs.TotalVariation(1), bounds=(4, 9)) == pytest.approx(3, rel=1e-5)
    assert top(bs.L21(1, groups=3) + bs.L21(4.95)) == pytest.approx(np.hypot(0.05, 0.15), rel=1e-6)
    assert top(bs.L21(1) + bs.TotalVariation(0.9)) == pytest.approx(4.7, rel=1e-6)
    assert top(bs.L21(1) + bs.L21(6)) == 0
    assert top(bs.L21(1), STEP - 4, bounds=(0, 1)) == pytest.approx(1.1)
    assert top(bs.TotalVariation(1) + Squares(1)) == pytest.approx(6, rel=1e-3)
    with pytest.raises(ValueError, match="bounds keep L21 from zero"):
        top(bs.L21(1), bounds=(1, 2))


def test_the_folds_scale_every_term():
    train, test = np.arange(20), np.arange(20, 30)
    penalty = 2 * Squares(1) + bs.TotalVariation(1)
    chosen = bs.Problem(A, Y, penalty=penalty).cross_validate([3], [(train, test)], vary=1)
    part = bs.Problem(A[train], Y[train], penalty=bs.TotalVariation(2), ridge=4 * 2 / 3).solve()
    assert chosen.scores[0] == pytest.approx(np.mean((A[test] @ part.x - Y[test]) ** 2), rel=1e-2)


def test_bic_counts_a_level_piece_as_one_unknown():
    path = bs.Problem(A, Y, penalty=bs.TotalVariation(1)).path([1e3, 8, 1e-3], solver="cvxpy")
    pieces = A.reshape(30, 3, 4).sum(axis=2)
    assert path[1].extras["supports"] == [[3, 7]]
    squares = np.linalg.lstsq(pieces, Y)[1][0]
    flat = np.linalg.lstsq(A.sum(axis=1, keepdims=True), Y)[1][0]
    scores = path.by_bic().scores
    assert scores[1] - scores[0] == pytest.approx(30 * np.log(squares / flat) + 2 * np.log(30))


def test_a_constant_that_separates_the_classes_leaves_no_minimum():
    labels = A.sum(axis=1) > 0
    problem = bs.Problem(A, labels, fit=bs.Logistic(), penalty=bs.TotalVariation(1))
    for unbounded in (problem, problem.replace(bounds=(-1, None))):
        with pytest.raises(ValueError, match="no minimum"):
            unbounded.solve("cvxpy")
    assert problem.replace(bounds=(None, 1)).solve("cvxpy").status == "optimal"


@pytest.mark.parametrize("intercept", [False, True])
def test_lam_max_sees_the_kinks_of_complex_residuals_under_a_real_x(intercept):
    rng = np.random.default_rng(0)
    A, y = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in [(9, 3), (9,)])
    y[:6] = 0
    y[6:] = 0.01 * y[6:] + A[6:, 0]
    A[6:] *= 8

    def problem(lam):
        return bs.Problem(A, y, fit=bs.L1(), penalty=bs.L21(lam), real=True, intercept=intercept)

    top = problem(1).lam_max
    assert [bool(problem(f * top).solve("cvxpy").support) for f in (0.99, 1.01)] == [True, False]
