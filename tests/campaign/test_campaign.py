"""A slice of the campaign, proof that its checks can fail, and the faults that it has found."""

import time
import warnings
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.runtime import uncompiled
from bsmodel.solvers.declaration import Step
from bsmodel.solvers.table import SOLVERS

from . import guard, relations
from .__main__ import main
from .case import Plan, Summand
from .cases import OPTIONS, hard_case
from .plain import FITS, HARDSHIPS, PENALTIES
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


def contents(value):
    if is_dataclass(value):
        return [type(value), *(contents(getattr(value, each.name)) for each in fields(value))]
    return list(map(contents, value)) if isinstance(value, list | tuple) else value


def test_a_saved_case_reads_back_exactly(tmp_path):
    for case in map(hard_case, range(100)):
        save(case, tmp_path / "case.json")
        read = load(tmp_path / "case.json")
        np.testing.assert_equal(contents(read), contents(case))


def test_the_cases_have_every_term_and_hardship():
    cases = [hard_case(seed) for seed in range(400)]
    names = {type(term.penalty).__name__ for case in cases for term in case.terms}
    assert names == {*PENALTIES, "TotalVariation"}
    assert frozenset().union(*(case.options for case in cases)) >= set(OPTIONS)
    assert 0.4 < np.mean([not case.options for case in cases]) < 0.6
    assert {type(case.fit).__name__ for case in cases} == set(FITS) - {"concave Lp"}
    assert frozenset().union(*(case.hardships for case in cases)) == {
        *HARDSHIPS,
        "near twins",
        "combinations",
    }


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


def _is_another_matrix(model, first):
    return (model.operator.matrix != first.operator.matrix).any()


# Each is true only of the second way in which its relation writes the problem.
FLAWS = {
    "rescaled y": lambda model, first: np.abs(model.y).max() != np.abs(first.y).max(),
    "rescaled A": lambda model, first: model.operator.matrix[0, 0] != first.operator.matrix[0, 0],
    "rescaled columns": lambda model, first: _is_another_matrix(model.source, first.source),
    "recoded groups": lambda model, first: _is_another_matrix(model.source, first.source),
    "permuted rows": lambda model, first: (model.y != first.y).any(),
    "permuted groups": _is_another_matrix,
    "shifted y": lambda model, first: (model.y != first.y).all(),
    "repeated row": lambda model, first: len(model.y) > len(first.y),
    "other form": lambda model, first: model.operator.kind != first.operator.kind,
    "path": lambda model, first: model.memory is not None,
    "solve_each": lambda model, first: model.y is not first.y,
    "pickle": lambda model, first: model.operator is not first.operator,
}


@pytest.mark.parametrize("relation", relations.RELATIONS)
def test_a_solver_that_disagrees_with_itself_is_caught(relation):
    """It claims no gap and reports its objective truly, so no other check can object."""
    sound, models = SOLVERS["fista"], []

    def flawed(model, settings):
        models.append(model)
        if FLAWS[relation](model, models[0]):
            yield Step(model.zeros(), model.objective(model.zeros()), converged=True)
        yield from sound.run(model, settings)

    case = replace(
        saved_case(GROUP_LASSO), intercept=True, plan=Plan({"fista": {}}, None, relation)
    )
    if relation in ("rescaled columns", "recoded groups"):
        case = replace(case, standardize="groups", hardships=frozenset())
    assert_no_fault(case)
    SOLVERS["fista"] = replace(sound, run=flawed)
    assert ("relation", relation) in [(f.kind, f.source) for f in Trial(case).run().faults]


def test_a_fault_of_the_uncompiled_kernels_alone_is_caught(monkeypatch):
    case = replace(saved_case(GROUP_LASSO), plan=Plan({"bcd": {}}))
    monkeypatch.setattr(uncompiled, "run", lambda *_: 1 / 0)
    assert_no_fault(case)
    faults = Trial(replace(case, plan=Plan({"bcd": {}}, is_uncompiled=True))).run().faults
    assert ("crash", "bcd") in [(fault.kind, fault.source) for fault in faults]


def test_refusing_a_sum_that_must_be_solved_is_caught():
    case = saved_case(GROUP_LASSO)
    del SOLVERS["irm-bp"]
    done = Trial(replace(case, terms=[Summand(bs.L2q(1, 0.5)), Summand(bs.TotalVariation(1))]))
    assert [fault.kind for fault in done.run().faults] == ["false refusal"]


def test_a_hang_is_caught(monkeypatch):
    def spins(model, settings):
        while True:
            time.process_time()

    SOLVERS["bcd"] = replace(SOLVERS["bcd"], run=spins)
    monkeypatch.setattr(guard, "HANG_SECONDS", 0.2)
    faults = Trial(saved_case(GROUP_LASSO), ["bcd"]).run().faults
    assert ("hang", "bcd") in [(fault.kind, fault.source) for fault in faults]


def test_a_false_refusal_is_caught():
    done = Trial(saved_case(GROUP_LASSO), ["bcd"])
    done.refusals["bcd"] = "the problem is infeasible"
    assert [fault.kind for fault in done.run().faults] == ["false refusal"]
