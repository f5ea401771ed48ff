from functools import partial

import pytest

from bsmodel.testing import check_solver

from .textbook import admm, block_omp, brute_force, htp, iht, ista, local_search


@pytest.mark.parametrize(
    ("solver", "penalty", "require"),
    [
        (iht, "L20", "fixed-point"),
        (htp, "MaxGroups", "fixed-point"),
        (block_omp, "MaxGroups", "local"),
        (ista, "L21", "local"),
        (admm, "L21", "local"),
    ],
)
def test_a_correct_solver_passes_at_its_level(solver, penalty, require):
    assert check_solver(solver, penalty, require=require).diagnosis is None


@pytest.mark.parametrize(
    ("solver", "slip", "penalty", "require", "diagnosis"),
    [
        (iht, "double", "L20", "fixed-point", "lam × 2"),
        (iht, "short step", "L20", "fixed-point", None),
        (htp, "signed", "MaxGroups", "fixed-point", None),
        (htp, "one more", "MaxGroups", "fixed-point", "k + 1"),
        (block_omp, "no refit", "MaxGroups", "local", None),
        (ista, "no step", "L21", "local", None),
        (admm, "entrywise", "L21", "local", None),
    ],
)
@pytest.mark.usefixtures("short_battery")
def test_a_slip_is_caught_and_not_mistaken(solver, slip, penalty, require, diagnosis):
    slipped = partial(solver, slip=slip)
    report = check_solver(slipped, penalty, require=require, raise_on_failure=False)
    assert not report
    named = report.diagnosis and report.diagnosis.removeprefix("this solves ").split(":")[0]
    assert named == diagnosis


@pytest.mark.usefixtures("short_battery")
def test_asking_too_much_of_a_correct_solver_gives_a_hint_and_no_diagnosis():
    report = check_solver(iht, "L20", raise_on_failure=False)
    assert (report.ok, report.diagnosis) == (False, None)
    assert "pass require='fixed-point'" in repr(report)


@pytest.mark.parametrize(
    ("slip", "penalty", "require", "trap"),
    [
        ("no swaps", "L20", "swap", "trap: near twin"),
        (None, "MaxGroups", "global", "trap: cancelling pair"),
    ],
)
@pytest.mark.usefixtures("short_battery")
def test_a_trap_holds_a_weaker_search(slip, penalty, require, trap):
    search = partial(local_search, slip=slip)
    report = check_solver(search, penalty, require=require, raise_on_failure=False)
    assert trap in {case.name for case in report.failures}


@pytest.mark.usefixtures("short_battery")
def test_a_stronger_search_escapes_the_traps():
    assert check_solver(local_search, "L20", require="swap")
    assert check_solver(brute_force, "MaxGroups", require="global")
