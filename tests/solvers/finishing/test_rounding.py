"""No gap is finer than the rounding of the objective at the point returned."""

import warnings

import numpy as np
import pytest

import bsmodel as bs
from tests.campaign.saved import saved_case


def twins():
    """Only coefficients of size 1e12 reach the second row, and they cancel in the first."""
    A = np.array([[1, 1], [0.3, 0.3 + 1e-12], [0.7, 0.7]])
    return A, np.array([1, 2, 0.701])


@pytest.mark.parametrize(
    ("penalty", "solver"), [(bs.MaxGroups(2), "bnb"), (bs.L20(1e-12), "bnb"), (bs.L21(0), "auto")]
)
def test_a_gap_covers_the_error_in_the_objective(penalty, solver):
    A, y = twins()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.ConvergenceWarning)
        result = bs.Problem(A, y, penalty=penalty).solve(solver)
    residual = A.astype(np.longdouble) @ result.x - y
    assert np.abs(result.x).max() > 1e11
    assert result.status != "optimal"
    assert result.gap >= abs(1 - residual @ residual / 2 / result.objective) / 10


@pytest.mark.parametrize("penalty", [bs.MaxGroups(2), bs.L21(0)])
def test_verify_proves_nothing_where_rounding_decides_the_objective(penalty):
    A, y = twins()
    x = np.linalg.lstsq(A, y, rcond=1e-15)[0]
    report = bs.Problem(A, y, penalty=penalty).verify(x)
    assert report.verdict != "optimal"
    assert report.gap > 1e-4


def test_an_ordinary_search_keeps_its_exact_gap():
    result = bs.Problem(np.eye(3), [3, 1, 2], penalty=bs.MaxGroups(2)).solve("bnb")
    assert (result.status, result.gap) == ("optimal", pytest.approx(0, abs=1e-7))


@pytest.mark.parametrize("max_iter", [125, 245, 483, 490])
def test_polishing_stays_within_max_iter(max_iter):
    rng = np.random.default_rng(0)
    A = np.exp(-20 * (np.linspace(0, 1, 30)[:, None] - np.linspace(0, 1, 36)) ** 2)
    problem = bs.Problem(A, rng.standard_normal(30), fit=bs.L1(), penalty=bs.L21(1e-6), groups=3)
    with pytest.warns(bs.ConvergenceWarning):
        assert problem.solve("adm", max_iter=max_iter, tol=1e-14).n_iter <= max_iter


def test_the_objective_is_that_of_x_when_free_columns_lie_only_on_dropped_rows():
    problem = saved_case("free_columns_only_on_rows_of_weight_zero").problem()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.ConvergenceWarning)
        result = problem.solve("bcd")
    assert result.objective == pytest.approx(problem.objective(result))
    assert result.objective * (1 - result.gap) <= 0.8713748  # by CVXPY
