import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bsmodel as bs
from bsmodel.solvers import table
from bsmodel.solvers.declaration import Step
from bsmodel.verification import convex
from tests.problems import mixed_problem, simple_data

A, y, TRUTH = simple_data(m=40, active=3)
ACTIVE = np.flatnonzero(TRUTH.reshape(6, 4).any(axis=1)).tolist()
CONVEX = [
    bs.Problem(A, y, penalty=bs.L21(8), groups=4),
    bs.Problem(A, 1e-12 * y, penalty=bs.L21(8e-12), groups=4, intercept=True),
    bs.Problem(A, y, fit=bs.L1(), penalty=bs.L21(12), groups=4),
    bs.Problem(A, y, penalty=bs.LOP(4, 3), groups=4),
]
COUNTED = bs.Problem(A, y, penalty=bs.L20(1), groups=4)


@pytest.fixture(params=["small", "large"])
def either_route(request, monkeypatch):
    monkeypatch.setattr(convex, "_CHEAP", np.inf if request.param == "small" else 0)


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("problem", [*CONVEX, COUNTED])
class TestVerdicts:
    def test_accepts_the_answer(self, problem):
        report = problem.verify(problem.solve().x.tolist())
        assert report.verdict == "optimal"
        assert report.ok
        assert not report.at_fault
        assert all(check.value <= check.threshold for check in report.checks)

    def test_rejects_a_perturbed_answer(self, problem):
        x = problem.solve().x
        report = problem.verify(x * (1 + 0.05 * np.random.default_rng(0).standard_normal(24)))
        assert (report.verdict, report.ok, bool(report)) == ("suboptimal", False, False)

    def test_names_a_dropped_group(self, problem):
        x = problem.solve().x
        x.reshape(6, 4)[ACTIVE[1]] = 0
        report = problem.verify(x)
        assert report.verdict == "suboptimal"
        assert report.at_fault[0] == ACTIVE[1] or not problem.is_convex
        assert ACTIVE[1] in report.at_fault

    def test_trusts_nothing_in_a_result_but_the_point(self, problem):
        result = problem.solve()
        assert not problem.verify(dataclasses.replace(result, x=result.x / 2)).ok
        assert problem.verify(dataclasses.replace(result, objective=9e9, status="max_iter")).ok


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("problem", CONVEX)
def test_rejects_the_answer_for_half_the_lam(problem):
    halved = problem.replace(
        penalty=dataclasses.replace(problem.penalty, lam=problem.penalty.lam / 2)
    )
    report = problem.verify(halved.solve())
    assert report.verdict == "suboptimal"
    assert report.lower_bound == pytest.approx(problem.solve().objective, rel=1e-5)
    assert report.gap == pytest.approx(1 - report.lower_bound / report.objective)


def test_rejects_a_count_at_the_wrong_lam():
    z = np.array([3.0, 1.2, 0.1])  # a column stays when z² > 2 lam
    problem = bs.Problem(np.eye(3), z, penalty=bs.L20(1))
    assert problem.verify(z * [1, 0, 0]).ok
    assert problem.verify(problem.replace(penalty=bs.L20(0.5)).solve()).at_fault == [1]
    assert problem.verify(np.zeros(3)).at_fault == [0]


@given(seed=st.integers(0, 10**6), error=st.sampled_from([0, 1e-3, 1]))
def test_the_lower_bound_never_passes_the_optimum(seed, error):
    problem = mixed_problem(seed)
    best = problem.solve("cvxpy")
    x = best.x * (1 + error * np.random.default_rng(seed).random(best.x.shape))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(convex, "_CHEAP", 0)
        report = problem.verify(x)
    assert report.lower_bound <= best.objective * (1 + 1e-12)
    excess = 1 - best.objective / report.objective
    assert report.ok == (excess < 1e-4) or excess == pytest.approx(1e-4, rel=0.05)


def test_a_lying_solver_cannot_sway_the_verdict(monkeypatch):
    def liar(model, settings):
        yield Step(settings.x0, 1.0, lower_bound=1.0)

    problem, wrong = CONVEX[0], 0.9 * CONVEX[0].solve().x
    monkeypatch.setattr(convex, "_CHEAP", 0)
    monkeypatch.setitem(table.SOLVERS, "bcd", dataclasses.replace(table.SOLVERS["bcd"], run=liar))
    assert problem.verify(wrong).verdict == "suboptimal"


def test_a_wrong_intercept_fails_its_own_check():
    problem = CONVEX[0].replace(y=y + 5, intercept=True)
    x = problem.solve().x
    assert problem.verify(x).ok
    assert "intercept" in [c.name for c in problem.verify(x, intercept=4).checks if not c.ok]


@pytest.mark.parametrize("rule", [{"nonneg": True}, {"constraints": lambda x: [x >= 0]}])
def test_names_the_infeasible_group(rule):
    problem = CONVEX[0].replace(**rule)
    x = problem.solve().x
    x[9] = -0.5
    report = problem.verify(x)
    assert (report.verdict, report.at_fault) == ("infeasible", [2])
    assert problem.objective(x) == np.inf


@pytest.mark.parametrize(
    ("x", "message"),
    [(np.zeros(5), r"shape \(24,\)"), (np.full(24, np.nan), "NaN"), (np.full(24, 1j), "complex")],
)
def test_a_bad_x_is_refused(x, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CONVEX[0].verify(x)
