import dataclasses

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.testing import check_solver


def solving(factor=lambda m: 1, **changes):
    def solver(problem):
        lam = problem.penalty.lam * factor(len(problem.y))
        return (
            problem.replace(penalty=dataclasses.replace(problem.penalty, lam=lam, **changes))
            .solve()
            .x
        )

    return solver


@pytest.mark.parametrize("penalty", ["L21", bs.L20, "LOP"])
def test_a_right_solver_passes(penalty):
    report = check_solver(solving(), penalty)
    assert (report.ok, report.diagnosis) == (True, None)


@pytest.mark.parametrize(
    ("solver", "penalty", "diagnosis"),
    [
        (solving(lambda m: m), "L21", "this solves lam × m:"),
        (solving(weights="sqrt"), "L21", r"this solves lam with sqrt\(size\) weights"),
        (solving(lambda m: 0.5), "L20", "this solves lam / 2"),
        (solving(lambda m: 0.5), "LOP", "this solves lam / 2"),
    ],
)
def test_slips_in_convention_are_named(solver, penalty, diagnosis):
    with pytest.raises(AssertionError, match=diagnosis):
        check_solver(solver, penalty)


def test_a_fault_is_traced_to_its_kind_of_problem():
    def assumes_consecutive_groups(problem):
        return problem.replace(groups=bs.Groups.from_sizes(problem.groups.sizes)).solve().x

    report = check_solver(assumes_consecutive_groups, raise_on_failure=False)
    assert {case.name for case in report.failures} == {"shuffled groups"}
    assert (report.diagnosis, report.failures[0].problem.A.shape) == (None, (6, 4))


def test_a_crash_is_a_failure():
    with pytest.raises(AssertionError, match="contains NaN") as caught:
        check_solver(lambda problem: np.full(problem.A.shape[1], np.nan))
    assert len(caught.value.report.failures) == 33
