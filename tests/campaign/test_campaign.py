"""A slice of the campaign, proof that its checks can fail, and the faults that it has found."""

import time
import warnings
from dataclasses import replace

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.solvers.common import reweighting
from bsmodel.solvers.declaration import Step
from bsmodel.solvers.table import SOLVERS

from . import trial
from .__main__ import main
from .cases import FITS, HARDSHIPS, PENALTIES, hard_case
from .saved import FOLDER, load, save, saved_case
from .trial import Trial

# Each file is named for the fault that it once showed, and holds the input and what to run on it.
FOUND = sorted(path.stem for path in FOLDER.glob("*.json") if load(path).plan)
GROUP_LASSO, COUNTING = "mild_group_lasso", "mild_counting"  # for solvers that are made to fail


def assert_no_fault(case):
    done = Trial(case).run()
    assert done.faults == []
    assert done.results or done.refusals


@pytest.mark.parametrize("seed", range(20))
def test_no_fault_in_a_slice_of_the_campaign(seed):
    assert_no_fault(hard_case(seed))


@pytest.mark.parametrize("fault", FOUND)
def test_a_fault_does_not_return(fault):
    assert_no_fault(saved_case(fault))


def contents(case):
    return vars(case) | {"fit": case.fit._arguments(), "penalty": case.penalty._arguments()}


def test_a_saved_case_reads_back_exactly(tmp_path):
    for case in map(hard_case, range(100)):
        save(case, tmp_path / "case.json")
        read = load(tmp_path / "case.json")
        assert (repr(read.fit), repr(read.penalty)) == (repr(case.fit), repr(case.penalty))
        np.testing.assert_equal(contents(read), contents(case))


def test_the_cases_have_every_term_and_hardship():
    cases = [hard_case(seed) for seed in range(300)]
    assert {type(case.penalty).__name__ for case in cases} == set(PENALTIES)
    assert {type(case.fit).__name__ for case in cases} == set(FITS) - {"concave Lp"}
    assert frozenset().union(*(case.hardships for case in cases)) == set(HARDSHIPS)


def claims_zero_is_optimal(model, settings):
    value = model.value(model.zeros())
    yield Step(model.zeros(), value, value)


def understates_its_gap(model, settings):
    value = model.value(model.zeros())
    yield Step(model.zeros(), value, 0.999 * value, converged=True)


def misreports_its_objective(model, settings):
    yield Step(model.zeros(), 0.99999 * model.value(model.zeros()), converged=True)


def returns_nan(model, settings):
    yield Step(model.zeros() + np.nan, 1.0, converged=True)


def ignores_the_limit(model, settings):
    yield Step(model.zeros() + 1, model.value(model.zeros() + 1), converged=True)


def warns(model, settings):
    warnings.warn("overflow", RuntimeWarning, stacklevel=1)
    yield Step(model.zeros(), model.value(model.zeros()), converged=True)


def overwrites_y(model, settings):
    model.y.base[...] = 0
    yield Step(model.zeros(), 0.0, converged=True)


def crashes(model, settings):
    yield np.linalg.inv(np.zeros((2, 2)))


@pytest.mark.parametrize(
    ("case", "name", "run", "kind"),
    [
        (GROUP_LASSO, "bcd", claims_zero_is_optimal, "false claim"),
        (GROUP_LASSO, "bcd", understates_its_gap, "false claim"),
        (COUNTING, "bnb", claims_zero_is_optimal, "false claim"),
        (GROUP_LASSO, "bcd", misreports_its_objective, "objective"),
        (GROUP_LASSO, "bcd", returns_nan, "not finite"),
        (COUNTING, "bnb", ignores_the_limit, "infeasible"),
        (GROUP_LASSO, "bcd", warns, "warning"),
        (GROUP_LASSO, "bcd", overwrites_y, "input modified"),
        (GROUP_LASSO, "bcd", crashes, "crash"),
    ],
)
def test_a_faulty_solver_is_caught(case, name, run, kind, capsys, tmp_path):
    arguments = ["--cases", f"{FOLDER / case}.json", "--solvers", name, "--save", str(tmp_path)]
    assert main(arguments) == 0
    SOLVERS[name] = replace(SOLVERS[name], run=run)
    assert main(arguments) == 1
    assert f": {kind}, " in capsys.readouterr().out
    assert [name in load(path).plan.solves for path in tmp_path.iterdir()] == [True]


def test_a_hang_is_caught(monkeypatch):
    def spins(model, settings):
        while True:
            time.process_time()

    SOLVERS["bcd"] = replace(SOLVERS["bcd"], run=spins)
    monkeypatch.setattr(trial, "HANG_SECONDS", 0.2)
    faults = Trial(saved_case(GROUP_LASSO), ["bcd"]).run().faults
    assert ("hang", "bcd") in [(fault.kind, fault.source) for fault in faults]


def test_a_false_refusal_is_caught():
    done = Trial(saved_case(GROUP_LASSO), ["bcd"])
    done.refusals["bcd"] = "the problem is infeasible"
    assert [fault.kind for fault in done.run().faults] == ["false refusal"]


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
