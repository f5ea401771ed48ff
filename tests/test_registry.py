"""Solvers that a user registers."""

import pytest

import bsmodel as bs
from bsmodel.solvers import table

DATA = bs.datasets.block_sparse(30, 24, 3, 2)


def test_a_registered_solver_is_judged_not_believed():
    problem = DATA.problem(bs.L21(0.2))
    bs.register_solver("scaled", lambda p, *, factor=1: factor * p.solve("bcd", tol=1e-9).x)
    assert problem.solvers()[0] == "bcd"
    assert problem.solve("scaled").status == "optimal"
    with pytest.warns(bs.ConvergenceWarning, match="gap"):
        wrong = problem.solve("scaled", factor=0.5)
    assert wrong.status == "converged"
    assert wrong.gap >= 1 - problem.solve().objective / wrong.objective


def test_registration_is_checked():
    with pytest.raises(ValueError, match="built-in"):
        bs.register_solver("bcd", print)
    bs.register_solver("short", lambda p: [1], accepts=lambda p: p.is_convex)
    assert "short" in table.SOLVERS
    with pytest.raises(ValueError, match="declines"):
        DATA.problem(bs.L20(1)).solve("short")
    with pytest.raises(ValueError, match=r"solver 'short' must have shape \(24,\)"):
        DATA.problem(bs.L21(1)).solve("short")


def test_options_may_have_the_names_of_our_own_variables_and_the_time_limit_arrives():
    problem, seen = DATA.problem(bs.L21(1e6)), []

    def mine(problem, *, model=None, name=None, settings=None, time_limit="own"):
        seen.append((model, name, settings, time_limit))
        return [0] * 24

    bs.register_solver("mine", mine)
    problem.solve("mine", model=1, name=2, settings=3)
    problem.path([1e6], solver="mine", model=1, time_limit=1000)
    assert seen[0] == (1, 2, 3, "own")
    assert seen[1][0] == 1
    assert 0 < seen[1][3] <= 1000
