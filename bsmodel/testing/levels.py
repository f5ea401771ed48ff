"""Which levels an answer reaches, and why it misses the others. None of our solvers has a say."""

from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np

from bsmodel.model.derived.tangent import tangent_at
from bsmodel.model.result import Point
from bsmodel.model.stated.points import read_x
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import CountingPenalty, Penalty, ProxPenalty, RadialPenalty, Sum, parts_of
from bsmodel.penalties.weights import WeightedPenalty
from bsmodel.problem import Problem, as_problem, model_of
from bsmodel.runtime.quiet import without_warnings
from bsmodel.terms import has, viewed_as
from bsmodel.verification.report import Report

from .counting import Supports
from .moves import Move, named, towards

Level: TypeAlias = Literal["fixed-point", "local", "swap", "global"]
LEVELS: tuple[Level, ...] = get_args(Level)


def levels_of(penalty: Penalty) -> list[Level]:
    """Those that can differ. On a convex problem, "local" is the optimum."""
    if penalty.is_convex:
        return ["local"]
    return [level for level in LEVELS if _objection(penalty, level) is None]


def read_level(require: Level, penalty: Penalty) -> Level:
    if not isinstance(require, str) or require not in LEVELS:
        raise ValueError(f"require must be one of {', '.join(map(repr, LEVELS))}, got {require!r}")
    if objection := _objection(penalty, require):
        usable = " or ".join(map(repr, levels_of(penalty)))
        raise ValueError(
            f"require={require!r} does not apply to {penalty.name}: {objection}. Use {usable}"
        )
    return "local" if penalty.is_convex else require


def _objection(penalty: Penalty, level: Level) -> str | None:
    is_on = isinstance(penalty, WeightedPenalty) and penalty.on is not None
    if (isinstance(penalty, Sum) or is_on) and not penalty.is_convex and level != "local":
        return "the battery takes steps and tries supports only for a lone term on x"
    if has(penalty, CountingPenalty):
        return None
    if level == "swap":
        return "only L20 and MaxGroups count groups, so that a support and its refit settle x"
    if penalty.is_convex:
        return None
    if level == "global":
        return "it is nonconvex and does not count groups, so its optimum cannot be proved"
    # An inner norm of 2 makes a MixedNorm an L2q, which has one.
    has_prox = has(penalty, ProxPenalty) or getattr(penalty, "inner", None) == 2
    if level == "fixed-point" and not has_prox:
        return "it has no proximal map with which to take the step"
    return None


class Answer:
    """An x for a problem of the battery. One that cannot be read raises as `verify` would."""

    def __init__(self, problem: Problem, x: Point, tol: float) -> None:
        self._problem, self._model, self._tol = problem, model_of(problem), tol
        self._x = read_x(self._model, "x", x)
        self._counts = has(self._model.penalty, CountingPenalty)
        self._objective = self._model.value(self._x)

    def reaches(self, level: Level) -> bool:
        if not np.isfinite(self._objective):
            return False
        if level == "local":
            return self._report.ok
        if self._model.penalty_excess(self._x):
            return False
        if level == "fixed-point":
            return self._step is None
        # Tolerances differ a little, and a higher level must not hold where "local" does not.
        move = self._supports.swap() if level == "swap" else self._supports.optimum()
        return self._report.ok and move.profit <= self._tol * self._objective

    def fault(self, level: Level) -> str:
        """Why it misses this level."""
        size = np.abs(self._x).max()
        if not self._objective < 1e6 * self._model.value(0 * self._x):
            return (
                f"x has entries as large as {size:.2g}, and is far worse than zero: did it diverge?"
            )
        if self._model.penalty_excess(self._x) > self._tol:
            return self._excess()
        if level == "fixed-point":
            return str(self._step)
        if self._counts:
            if not self._report.ok:
                return str(self._supports.single())
            return str(self._supports.swap() if level == "swap" else self._supports.optimum())
        failed = "; ".join(f"{c.name} is {c.value:.1e}" for c in self._report.checks if not c.ok)
        better = self._improved()
        if not self._model.value(better) < self._objective:
            return f"{failed}; groups at fault: {self._report.at_fault}"
        return f"{towards(self._model, self._x, better)} ({failed})"

    def _improved(self) -> Array:
        """CVXPY's optimum, with a concave penalty replaced by its tangent at x."""
        model, better = self._model, self._model.zeros()
        if self._report.better is not None:
            return read_x(model, "better", self._report.better)
        if found := tangent_at(model, self._x, model.residual(self._x)):
            tangent, rows = found
            with without_warnings():
                better[rows, 0] = as_problem(tangent).solve("cvxpy").x
        return better

    @cached_property
    def _report(self) -> Report:
        return self._problem.verify(self._x, self._tol, time_limit=0)

    @cached_property
    def _supports(self) -> Supports:
        return Supports(self._model, self._problem.A, self._x[:, 0])

    def _excess(self) -> str:
        part = parts_of(self._model.penalty)[0]
        penalty, groups = part.term, part.term.grouping
        limit = f"{penalty.parameter} = {getattr(penalty, penalty.parameter):.6g}"
        if not self._counts:
            total = penalty.group_weights @ groups.norms(part.apply(self._x))
            return f"the groups' norms total {total:.6g}, which is more than {limit}"
        active = part.active(self._x)
        used, total = named(np.flatnonzero(active).tolist()), penalty.group_weights @ active
        return f"x uses {used}, and a count of {total:.6g} is more than {limit}"

    @cached_property
    def _step(self) -> Move | None:
        """What a proximal gradient step would change, if that is beyond the tolerance."""
        step, allowed = float(np.linalg.norm(self._problem.A, 2)) ** -2, self._tol * self._objective
        if not self._counts:
            move = self._radial_step(step)
            return move if move.profit > allowed else None
        within, across = self._supports.thresholding(step)
        if across.profit > allowed:
            return across
        # As in verify, the price of the groups must not hide a poor fit.
        return within if within.profit > self._tol * max(self._supports.fit, allowed) else None

    def _radial_step(self, step: float) -> Move:
        """The best group's move. A fine grid of norms stands in for the penalty's own prox."""
        model, x = self._model, self._x
        penalty, norms = viewed_as(model.penalty, RadialPenalty), model.groups.norms
        target = x - step * self._problem.A.T @ model.residual(x)
        old, trials = norms(x), np.linspace(0, 1, 4001)[:, None] * norms(target)
        gains = (norms(target - x) ** 2 - (norms(target) - trials) ** 2) / (2 * step)
        costs = penalty.profile(trials) - penalty.profile(old)
        best = np.unravel_index((gains - costs).argmax(), gains.shape)
        group, new = best[1], trials[best]
        verb = "enter" if not old[group] else "move" if new else "leave"
        how = f"a step of size {step:.3g}"
        return Move(f"group {group} should {verb}", float(gains[best]), float(costs[best]), how)
