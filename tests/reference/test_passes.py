"""The reference's later passes prove what its first cannot, and prove nothing that is false."""

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.reference import solve as reference
from bsmodel.reference.parabola import Parabola
from bsmodel.reference.passes import Passes, Reference
from bsmodel.reference.program import Centre
from tests.campaign.saved import saved_case
from tests.campaign.trial import Trial


@pytest.mark.parametrize(
    "name",
    [
        "poisson_optimum_far_below_the_counts",
        "poisson_huge_counts_under_a_tiny_ridge",
        "poisson_with_lop_in_extreme_units",
        "multinomial_nearly_separated_under_a_ridge",
        "quantile_optimum_far_below_y",
        "lp_optimum_far_below_y",
        "ball_beside_free_columns_of_another_scale",
        "poisson_down_an_exponential_tail",
        "clarabel_stalling_on_exponential_cones",
    ],
)
def test_cvxpy_proves_an_optimum_that_its_first_pass_misses(name):
    trial = Trial(saved_case(name), ["cvxpy"]).run()
    assert (trial.faults, trial.results["cvxpy"].status) == ([], "optimal")


def test_a_tiny_ridge_on_free_columns_of_every_scale():
    problem = saved_case("tiny_ridge_on_free_columns_of_every_scale").problem()
    result = problem.solve("cvxpy")
    least_squares = 3.46531e-5  # by an SVD, and evaluated in extended precision
    assert (result.status, result.objective) == ("optimal", pytest.approx(least_squares, rel=1e-5))


def test_no_proof_where_the_optimum_lies_beyond_the_conic_solvers_sight():
    problem = saved_case("nonneg_free_columns_with_an_optimum_far_off").problem()
    with pytest.warns(bs.ConvergenceWarning):
        result = problem.solve("cvxpy")
    far_off = 0.065  # at an x of size 9e11, where the conic solver sees nothing below 0.1876
    assert result.gap is None or result.objective * (1 - result.gap) <= far_off
    assert result.objective < far_off or problem.verify(result).verdict != "optimal"


@pytest.mark.parametrize("fit", [bs.Poisson(), bs.Logistic(), bs.Multinomial()], ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_of_a_parabola_holds_away_from_the_answer(fit, seed):
    rng = np.random.default_rng(seed)
    A, y = rng.standard_normal((30, 4)), np.arange(30) % (2 if isinstance(fit, bs.Logistic) else 3)
    rules = {"intercept": True, "constraints": lambda x: [x <= 0.1]}
    problem = bs.Problem(A, y, fit=fit, penalty=bs.L21(0.5), groups=2, **rules)
    model, best = problem._model, problem.solve("cvxpy")
    x = best.x.reshape(4, -1) - 0.05 * rng.random((4, 1))
    passes = Passes(model, 200, np.inf)
    parabola = Parabola(model, x, model.value(x) / 5)
    passes.solve(x, Centre(x, model.residual(x), parabola))
    assert 0.999 * best.objective < passes.found[0].lower_bound <= best.objective


@pytest.mark.parametrize("excess", [1.0, 1.5], ids=["level with x", "above x"])
def test_verify_does_not_take_a_false_bound_from_cvxpy(monkeypatch, excess):
    problem = bs.Problem(np.eye(4), [3, 4, 1, 2], penalty=bs.L21(1), groups=2)
    x = 0.5 * problem.solve().x
    value = problem.objective(x)
    found = Reference(x[:, None], value, excess * value, 1)
    monkeypatch.setattr(reference, "solve_reference", lambda model: found)
    report = problem.verify(x)
    assert report.verdict == "suboptimal"
    assert report.lower_bound <= problem.solve().objective * (1 + 1e-9)


def test_constraints_set_the_units_where_y_is_zero_and_a_cancels_a_constant():
    problem = bs.Problem(
        [[1.0, -1, 0]], [0.0], penalty=bs.L21(1e9), constraints=lambda x: [x[0] + x[2] == 4e9]
    )
    assert problem.solve("cvxpy").objective == pytest.approx(4e18, rel=1e-5)


def twins_with_a_far_optimum():
    """Two free columns differ by 1e-9 times a vector that explains most of y."""
    rng = np.random.default_rng(1)
    A, hidden = rng.standard_normal((14, 4)), rng.standard_normal(14)
    A[:, 1] = A[:, 0] + 1e-9 * hidden
    y = hidden + A[:, 2] + 0.1 * rng.standard_normal(14)
    A[12:, 1] = rng.standard_normal(2)  # they differ plainly on the last two rows
    return A, y, np.linalg.lstsq(A[:12], y[:12], rcond=1e-14)[0]


@pytest.mark.filterwarnings("ignore::bsmodel.ConvergenceWarning")
@pytest.mark.parametrize(
    ("last_weights", "constraints"), [(0, None), (1e-11, None), (0, lambda x: [x[3] <= 5])]
)
def test_neither_light_rows_nor_idle_constraints_hide_a_far_optimum(last_weights, constraints):
    A, y, known = twins_with_a_far_optimum()
    fit, penalty = bs.L1(weights=[1] * 12 + [last_weights] * 2), bs.L21(0.1, weights=[0, 0, 1, 1])
    problem = bs.Problem(A, y, fit=fit, penalty=penalty, constraints=constraints)
    result, ceiling = problem.solve("cvxpy"), problem.objective(known)
    assert ceiling < 1
    assert result.gap is None or result.objective * (1 - result.gap) <= ceiling
    assert problem.verify(result).lower_bound <= ceiling


def test_constraints_that_keep_twin_columns_small_leave_the_proof():
    A, y, _ = twins_with_a_far_optimum()
    simplex = bs.Problem(
        A[:12], y[:12], fit=bs.L1(), penalty=bs.L21(0), constraints=lambda x: [x >= 0, sum(x) == 1]
    )
    assert simplex.solve("cvxpy").status == "optimal"


@pytest.mark.filterwarnings("ignore::bsmodel.ConvergenceWarning")
def test_rows_censored_before_any_event_do_not_hide_a_far_optimum():
    A, _, _ = twins_with_a_far_optimum()
    hidden = (A[:12, 1] - A[:12, 0]) / 1e-9
    times = np.append(np.exp(-2 * hidden + np.cos(np.arange(12))), [1e-9, 1e-9])
    fit, penalty = bs.Cox([1] * 12 + [0, 0]), bs.L21(0.1, weights=[0, 0, 1, 1])
    problem = bs.Problem(A, times, fit=fit, penalty=penalty)
    result, ceiling = problem.solve("cvxpy"), problem.objective([-2e9, 2e9, 0, 0])
    assert result.gap is None or result.objective * (1 - result.gap) <= ceiling


@pytest.mark.filterwarnings("ignore::bsmodel.ConvergenceWarning")
def test_scip_proves_nothing_beside_unlimited_twin_columns():
    pytest.importorskip("pyscipopt")
    A, y, _ = twins_with_a_far_optimum()
    A, y, limits = A[:12], y[:12], np.array([np.inf, np.inf, 5, 5])
    A[:, 1] = A[:, 0] + (A[:, 1] - A[:, 0]) / 100
    penalty = bs.MaxGroups(1, weights=[0, 0, 1, 1])
    problem = bs.Problem(A, y, penalty=penalty, bounds=(-limits, limits))
    result, ceiling = problem.solve("cvxpy", max_iter=20), problem.objective([-1e11, 1e11, 1, 0])
    assert ceiling < 1
    assert result.gap is None or result.objective * (1 - result.gap) <= ceiling


@pytest.mark.filterwarnings("ignore::bsmodel.ConvergenceWarning")
def test_scip_prints_nothing_beside_unlimited_twin_columns(capfd):
    pytest.importorskip("pyscipopt")
    A, y, _ = twins_with_a_far_optimum()
    A, y, limits = A[:12], y[:12], np.array([np.inf, np.inf, 5, 5])
    A[:, 1] = A[:, 0] + (A[:, 1] - A[:, 0]) * 10
    penalty = bs.MaxGroups(1, weights=[0, 0, 1, 1])
    bs.Problem(A, y, penalty=penalty, bounds=(-limits, limits)).solve("cvxpy", max_iter=40)
    assert capfd.readouterr() == ("", "")


def test_scips_lp_solver_does_not_complain_on_the_console(capfd):
    pytest.importorskip("pyscipopt")
    trial = Trial(saved_case("scip_asking_for_tolerances_that_need_gmp"), ["cvxpy"]).run()
    assert "cvxpy" in trial.results
    assert capfd.readouterr() == ("", "")
