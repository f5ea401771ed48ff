"""Checks that need no reference: the package must agree with itself. A trial draws one.

Each takes a generator and a trial, and returns whether it applied.
"""

import os
import pickle
import re
from dataclasses import replace
from functools import partial

import numpy as np

import bsmodel as bs

from . import rivals, standardising, twins
from .likelihoods import LIKELIHOODS
from .parameters import pick
from .record import Record

UNPROVED = 1e-3  # how far above the other answer a solve may stop, if it states no gap
# These change no rounding, so even a local method should take the same steps.
EXACT = ("rescaled y", "rescaled A", "rescaled columns")


def in_random_order(case):
    """Least squares favours `solve_each`, which has solvers of its own for that fit alone."""
    rng = np.random.default_rng([case.seed, 4])
    first = ["solve_each"] * (isinstance(case.fit, bs.L2) and rng.random() < 0.2)
    first += ["recoded groups", "rescaled columns"][rng.integers(4) :] * bool(case.standardize)
    return first + rng.permutation(list(RELATIONS)).tolist()


def check(trial, name):
    rng = np.random.default_rng([trial.case.seed, 3])
    if RELATIONS[name](name, rng, trial):
        trial.counts["relation", name] += 1
        return True
    return False


def _twins(rewrite, name, rng, trial):
    if (found := rewrite(rng, trial.case)) is None:
        return False
    *cases, ratio = found
    sides = [
        (trial, trial.first) if case is trial.case else _solved(trial, name, case) for case in cases
    ]
    (first, _), (second, _) = sides
    _compare(trial, name, *sides, ratio)
    if name == "shifted y":
        for one, (other, source) in zip((first, second), sides[::-1], strict=True):
            one.note(name, [_shifted(other, source, one.case)] if source in other.values else [])
    else:
        first.known[name], second.known[name] = second.least / ratio, first.least * ratio
    trial.others += [record for record, _ in sides if record is not trial]
    return True


def _shifted(record, source, case):
    """An answer as a point of the other case. A shift rounds y, so only there can it be judged."""
    result, shift = record.results[source], np.mean(case.y - record.case.y)
    return result.x.reshape(case.truth.shape), result.intercept + shift, result.extras


def _solved(trial, name, case):
    record = Record(case)
    if record.declare():
        options = trial.options_for(case, record.problem, trial.first)
        record.add(name, record.attempt(name, lambda: record.problem.solve(trial.first, **options)))
    return record, name


def _compare(trial, name, first, second, ratio=1.0):
    """Neither answer may be worse than the other by more than it admits."""
    for (one, source), (other, rival), scale in (
        (first, second, ratio),
        (second, first, 1 / ratio),
    ):
        if source not in one.values or rival not in other.values:
            continue
        result, gap = one.results[source], one.results[source].gap
        if gap is None and result.status == "converged" and _must_agree(one.case, name):
            gap = UNPROVED
        point = other.results[rival]
        x = point.x.reshape(other.case.truth.shape)
        reached = rivals.feasible_value(other.case, x, point.intercept, point.extras) / scale
        if name == "shifted y":
            reached = rivals.feasible_value(one.case, *_shifted(other, rival, one.case))
        if gap is not None and reached < one.floor(one.values[source], gap, result.objective):
            detail = f"{result.solver} is {result.status} at {result.objective:.10g}"
            trial.fault("relation", name, f"{detail}, but reaches {reached:.10g} the other way")


def _must_agree(case, name):
    """Under a fractional power, rescaling rounds lam, and a local method may amplify that."""
    terms = [case.fit, *(term.penalty for term in case.terms)]
    powers = [getattr(term, power, 1) for term in terms for power in ("p", "q", "outer")]
    return case.is_convex or (name in EXACT and not any(power % 1 for power in powers))


def _path(name, rng, trial):
    """The case's own value, between two others."""
    case, problem = trial.case, trial.problem
    vary = int(rng.integers(len(case.terms)))
    term = case.terms[vary]
    value = getattr(term.penalty, term.penalty.parameter)
    if term.factor != 1 or not value or (_is_confined(case) and not term.penalty.has_lam):
        return False
    values = (
        [value + 1, value, value - 1]
        if isinstance(term.penalty, bs.MaxGroups)
        else [4 * value, value, value / 4]
    )
    options = trial.options_for(case, problem, trial.first)
    options.pop("bound", None)  # it holds for one value alone
    path = trial.attempt(
        name, lambda: problem.path(values, vary=vary, solver=trial.first, **options)
    )
    trial.add(name, path and path[1])
    _compare(trial, name, (trial, trial.first), (trial, name))
    return True


def _is_confined(case):
    """Whether a smaller radius or count could leave no feasible point."""
    return bool(case.rule or case.bounds or isinstance(case.fit, bs.NoiseBound))


def _each(name, rng, trial):
    """y among other signals, each of which is judged as a case of its own."""
    case, problem = trial.case, trial.problem
    if case.y.ndim > 1:
        return False
    scales = [1] if isinstance(case.fit, LIKELIHOODS) else [pick(rng, 0, -1, 0.5, 2.0**10)]
    scales += [2.0**-10] * (isinstance(case.fit, bs.L2) and not case.rule)
    others = [Record(replace(case, y=scale * rng.permutation(case.y))) for scale in scales]
    records, solver = [others[0], trial, *others[1:]], pick(rng, *case.plan.solves)
    options = trial.options_for(case, problem, solver)
    options.pop("bound", None)
    Y = np.column_stack([record.case.given_y for record in records])
    results = trial.attempt(name, lambda: list(problem.solve_each(Y, solver, **options)))
    if column := re.match(r"with column (\d) of Y", trial.refusals.get(name, "")):
        records[int(column[1])].refusals[name] = trial.refusals.pop(name)
    for record, result in zip(records, results or (), strict=False):
        if record is trial or record.declare():
            record.add(name, result)
    _compare(trial, name, (trial, trial.first), (trial, name))
    trial.others += others
    return True


def _pickle(name, rng, trial):
    """The same call gives the same answer, bit for bit, and a result reads back as it was."""
    options = trial.options_for(trial.case, trial.problem, trial.first)
    first = trial.results.get(trial.first)
    if first is None or trial.case.plan.solves[trial.first] or "time_limit" in options:
        return False
    is_steady = os.environ.get("BSMODEL_COMPILE") in ("always", "never")  # else kernels may switch

    def solve():
        problem = pickle.loads(pickle.dumps(trial.problem))
        return pickle.loads(pickle.dumps(problem.solve(trial.first, **options)))

    if (again := trial.attempt(name, solve)) is not None and is_steady:
        for field in ("x", "intercept", "objective", "gap", "status", "support"):
            if not np.array_equal(getattr(first, field), getattr(again, field)):
                detail = f"{field} differs, at {first.objective:.17g} and {again.objective:.17g}"
                trial.fault("relation", name, detail)
                break
    return True


RELATIONS = {
    "rescaled y": partial(_twins, twins.rescaled_y),
    "rescaled A": partial(_twins, twins.rescaled_matrix),
    "rescaled columns": partial(_twins, standardising.rescaled_columns),
    "recoded groups": partial(_twins, standardising.recoded_groups),
    "permuted rows": partial(_twins, twins.permuted_rows),
    "permuted groups": partial(_twins, twins.permuted_groups),
    "shifted y": partial(_twins, twins.shifted_y),
    "repeated row": partial(_twins, twins.repeated_row),
    "other form": partial(_twins, twins.other_form),
    "path": _path,
    "solve_each": _each,
    "pickle": _pickle,
}
