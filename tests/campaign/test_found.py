"""The right values for faults that the campaign has found."""

import itertools

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.data.operators import read_operator
from bsmodel.solvers.common import reweighting
from bsmodel.solvers.descent.charges import Charges

from .case import Products
from .saved import saved_case


def test_cvxpy_finds_the_optimum_under_a_ridge_on_columns_of_every_scale():
    problem = saved_case("ridge_on_columns_of_every_scale").problem()
    for result in (problem.solve("cvxpy"), problem.solve("adm")):
        assert (result.status, result.objective) == ("optimal", pytest.approx(1.01492373))


def test_scip_goes_on_below_its_own_tolerance():
    problem = saved_case("scip_bound_below_its_own_tolerance").problem()
    result = problem.solve("cvxpy", tol=1e-3)
    assert result.objective == pytest.approx(2.65735e-32, rel=1e-3, abs=0)


def test_ard_at_zero_with_an_intercept():
    problem = bs.Problem([[1], [2]], [1, 3], penalty=bs.ARD(1), intercept=True)
    assert problem.objective([0]) == pytest.approx(1)


def test_ard_under_a_huge_prior():
    # One τ, and C = I + τ A Aᵀ has the eigenvalues 1 and 1 + 4τ. The best τ is about 1 / noise.
    problem = bs.Problem(np.ones((2, 2)), [2, 2], penalty=bs.ARD(1e-14), groups=2)
    expected = 1e-14 * (1 + np.log(8e14)) / 2
    assert problem.objective([1, 1]) == pytest.approx(expected, rel=1e-9, abs=0)


def test_no_feasible_point_is_not_convergence():
    problem = bs.Problem(np.eye(2), [1, 1], fit=bs.NoiseBound(), penalty=bs.MaxGroups(1), ridge=1)
    with pytest.warns(bs.ConvergenceWarning, match="no feasible point"):
        result = problem.solve("adm")
    assert (result.status, result.objective, result.gap) == ("max_iter", np.inf, None)


def test_an_infeasible_box_is_refused():
    with pytest.raises(ValueError, match="infeasible"):
        saved_case("infeasible_box").problem().solve()


def test_a_bound_that_rounding_puts_out_of_reach_says_so():
    with pytest.raises(ValueError, match=r"too ill-conditioned.*Raise eps"):
        saved_case("ill_conditioned_noise_bound_called_infeasible").problem().solve()


def test_max_iter_bounds_the_solves_inside_each_round(monkeypatch):
    counts, drive = [], reweighting.drive

    def counted(*arguments):
        counts.append((outcome := drive(*arguments)).n_iter)
        return outcome

    monkeypatch.setattr(reweighting, "drive", counted)
    with pytest.warns(bs.ConvergenceWarning):
        saved_case("long_solves_inside_each_round").problem().solve(max_iter=1000)
    assert 0 < sum(counts) <= 2000


def test_a_slack_ball_with_a_ridge_is_proved():
    A, y = np.diag([1.0, 2.0]), np.array([1.0, 1.0])
    result = bs.Problem(A, y, penalty=bs.L21Ball(1e18), ridge=0.3).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.15 / 1.3 + 0.15 / 4.3))


def test_scip_takes_a_price_far_above_the_fit():
    problem = bs.Problem(np.eye(2), [3, 4], penalty=bs.L20(1e30, weights=[1, 0]), ridge=1)
    result = problem.solve("cvxpy")
    assert (result.status, result.objective) == ("optimal", pytest.approx(4.5 + 4))


def test_bcd_gives_up_when_its_rounds_only_creep():
    problem = saved_case("bcd_creeping_under_a_tiny_ridge").problem()
    with pytest.warns(bs.ConvergenceWarning, match="could get no further"):
        assert problem.solve("bcd", x0=problem.solve("adm").x, tol=1e-12).n_iter < 30


def test_an_exact_fit_in_the_null_space_of_an_operator_is_proved():
    A, D = np.array([[1, 2, 0.3], [0.7, -1, 3]]), np.array([[0.1, 0.7, 1 / 3]])
    problem = bs.Problem(A, [1, 2], penalty=bs.L21(5, on=D))
    result = problem.solve()
    assert (result.status, result.gap) == ("optimal", 0)
    assert result.x == pytest.approx(np.linalg.solve(np.vstack([A, D]), [1, 2, 0]))
    # A small D x is no rounding, though it fits as well.
    nearby = np.linalg.solve(np.vstack([A, D]), [1, 2, 1e-13])
    assert problem.verify(nearby).verdict == "suboptimal"


@pytest.mark.parametrize("standardize", [False, True])
def test_a_ball_sets_the_units_of_a_tiny_column(standardize):
    import cvxpy as cp

    A, y = np.array([[1e6, 1e-6], [1e6, -2e-6], [0, 1e-6]]), np.array([2e6, 2e6, 1e6])
    problem = bs.Problem(A, y, penalty=bs.L21(1), constraints=lambda x: [cp.norm(x) <= 1])
    result = problem.replace(standardize=standardize).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.5e12))


def test_a_noise_bound_is_not_proved_where_standardising_hides_its_rounding():
    A = np.array([[1.0, 0], [0, 1], [2, 1], [-1, 3]])
    declared = {"fit": bs.NoiseBound(0.1), "penalty": bs.L21(1), "intercept": True}
    for offset, status in ((1e3, "optimal"), (1e12, "converged")):
        problem = bs.Problem(A + offset, A @ [1, 2], standardize=True, **declared)
        assert problem.solve().status == status


@pytest.mark.parametrize(
    "name", ["ball_of_radius_zero_on_columns_of_every_scale", "strong_term_on_a_unitary_operator"]
)
def test_the_reference_proves_an_answer_of_zero(name):
    result = (case := saved_case(name)).problem().solve("cvxpy")
    assert (result.status, result.support) == ("optimal", [])
    assert result.objective == pytest.approx(np.linalg.norm(case.y) ** 2 / 2)


def test_auto_forms_the_columns_of_a_small_operator_whose_rounding_stalls_it():
    problem = saved_case("single_precision_stalling_fista").problem()
    assert problem.solve("fista").status == "converged"
    result = problem.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.753996))


@pytest.mark.parametrize("size", [1e-60, 1e60])
def test_a_single_precision_operator_takes_signals_beyond_its_range(size):
    operator = read_operator(Products(np.array([[1.0, 2], [3, 4]]), is_single=True))
    signal = np.full((2, 1), size)
    assert operator.apply(signal).ravel() / size == pytest.approx([3, 7])
    assert operator.adjoint(signal).ravel() / size == pytest.approx([4, 6])


def test_an_exact_fit_stands_though_an_iterate_rounded_lower():
    result = saved_case("exact_fit_above_the_solvers_own_rounding").problem().solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-13))


@pytest.mark.parametrize("signs", list(itertools.product([1, -1], repeat=3)))
def test_repeated_columns_do_not_pass_for_single_precision(signs):
    """Whatever signs probe the operator, they cancel for some of these."""
    A = np.outer([0.1, -0.7, 1 / 3], [1, *signs]) * [1, 2, 3, 6]
    operator = read_operator(Products(A))
    assert operator.precision == np.finfo(float).eps
    assert operator.typical_column_norm > 1e-3


def test_a_log_sum_group_can_fall_from_far_above_its_eps():
    charges = Charges(np.array([2.0]), Charges(np.ones(1)).taper._replace(fade=1.0))
    assert charges.rise(np.array([1e20]), np.zeros(1)) == pytest.approx(-2 * np.log(1e20))


def test_reweighting_gives_up_where_it_only_creeps():
    problem = saved_case("reweighting_creeps_along_near_twins").problem()
    with pytest.warns(bs.ConvergenceWarning, match="no further"):
        assert problem.solve("irm-bp", max_iter=300).n_iter < 300
