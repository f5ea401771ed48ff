"""Proximal Newton steps on a working set, for any fit with a second derivative.

The intercept and the absorbed columns act through the orthonormal basis of their span. Each step
projects that span out, and then gives it what the other columns leave.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bsmodel.fits import ConjugateFit
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, dot
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.common.reuse import reused
from bsmodel.solvers.declaration import Settings
from bsmodel.terms import viewed_as

from .balance import balanced
from .inner import Subproblem
from .metric import Metric
from .outer import Outer, regularisation
from .scores import Scores, Visit, gap_estimate
from .working_set import WorkingSet

_STEPS_PER_ROUND = 40
_STEPS_TO_SETTLE = 12
_LENGTHS = (1.0, 0.5, 0.2, 0.05, 0.01, 1e-3)
# The objective cannot show a smaller relative change.
_ROUNDING = 1e-14


class Point(NamedTuple):
    local: Array
    fixed: Array  # the coordinates in the absorbed span
    argument: Array  # of the fit

    def towards(self, other: "Point", length: float) -> "Point":
        if length == 1:
            return other
        return Point(*(a + length * (b - a) for a, b in zip(self, other, strict=True)))


class Curved(Outer):
    def __init__(self, model: Model, design: Design, working: WorkingSet, scores: Scores) -> None:
        super().__init__(model, design, working, scores)
        self.basis = np.zeros((len(model.y), 0)) if design.span is None else design.span.basis
        self.metric = reused(model, "metric", lambda: Metric(model, design))

    def start(self, local: Array) -> Visit:
        fixed = np.zeros((self.basis.shape[1], local.shape[1]), local.dtype)
        point = self._point(local, fixed)
        if fixed.size:
            point = self._settled(point)
        return self._visit(point)

    def fit_value(self, visit: Visit) -> float:
        return self.model.fit.value(visit.argument)

    def fit_part(self, visit: Visit) -> Callable[[float], float]:
        model, dual = self.model, visit.residual
        fit, target = viewed_as(model.fit, ConjugateFit), self.design.centred(model.target)
        pull = self.basis.conj().T @ dual
        if not dot(pull, pull) <= 1e-26 * dot(dual, dual):  # it could not be balanced
            return lambda scale: 0.0
        linear = dot(dual, target) - 8e-16 * dot(np.abs(dual), np.abs(target))
        limit = fit.dual_scale(-dual)
        return lambda scale: (least := min(scale, limit)) * linear - fit.conjugate(-least * dual)

    def improve(
        self, visit: Visit, objective: float, target: float, boost: float, settings: Settings
    ) -> tuple[Visit, bool]:
        model, working, metric = self.model, self.working, self.metric
        point = earlier = Point(visit.x[working.indices], visit.fixed, visit.argument)
        penalty = working.penalty().scaled(boost) if working.members.size else None

        def cost(point: Point) -> float:
            return 0.0 if penalty is None else regularisation(penalty, model.ridge, point.local)

        def value(point: Point) -> float:
            with np.errstate(all="ignore"):
                return model.fit.value(point.argument) + cost(point)

        objective = objective if boost == 1 else value(point)
        last_gap, length, failures, is_solved = math.inf, 0.0, 0, False
        for count in range(_STEPS_PER_ROUND):
            gradient = model.fit.gradient(point.argument)
            design, residual, loose = metric.parabola(point.argument, gradient)
            pull = working.held.correlate(design.weighted(residual))
            gap = 1e4 * loose
            if penalty is not None:
                gap += gap_estimate(penalty, model, point.local, pull, objective)
            is_solved = gap <= target or failures >= 3
            if (is_solved and (length == 1 or failures)) or settings.out_of_time():
                break

            local = point.local
            if working.wanted.size:
                working.reweigh(design)
                subproblem = Subproblem(working, local, pull)
                subproblem.strengths *= boost
                share = metric.worthwhile_gain(gap / (objective or 1.0))
                local, _ = subproblem.solve(objective, max(0.5 * target, share * gap), settings)
            full = self._completed(point, local, gradient)
            predicted = metric.change(gradient, full.argument - point.argument)
            predicted += cost(full) - cost(point)
            found, lower, length = _search(value, point, full, objective, predicted)
            metric.learn(length, lower - objective, predicted, objective, gap > 0.25 * last_gap)
            is_stuck = lower >= objective * (1 - _ROUNDING) and gap >= 0.7 * last_gap
            failures = (failures + 1) * is_stuck
            if count and metric.is_rough and gap > 3 * target:
                found, lower = self._carried_on(value, earlier, found, lower)
            earlier, point, objective, last_gap = point, found, lower, min(gap, last_gap)
        return self._visit(point), is_solved

    def _point(self, local: Array, fixed: Array) -> Point:
        argument = self.working.held.apply(local) - self.model.target
        return Point(local, fixed, argument + self.basis @ fixed if fixed.size else argument)

    def _completed(self, point: Point, local: Array, gradient: Array) -> Point:
        """With the absorbed part that is best under the parabola at ``point``."""
        moved = self._point(local, point.fixed)
        if not point.fixed.size:
            return moved
        step = self.metric.absorbed_step(gradient, moved.argument - point.argument)
        return Point(local, point.fixed + step, moved.argument + self.basis @ step)

    def _settled(self, point: Point) -> Point:
        """With about the best absorbed part, and the same x."""
        fit, metric = self.model.fit, self.metric
        shift = self.basis.conj().T @ -point.argument
        if fit.flat_axis == 1:  # no step changes the sum over the signals, which is to be zero
            shift -= shift.mean(axis=1, keepdims=True)
        point = Point(point.local, shift, point.argument + self.basis @ shift)

        def value(point: Point) -> float:
            with np.errstate(all="ignore"):
                return fit.value(point.argument)

        lowest = value(point)
        for _ in range(_STEPS_TO_SETTLE):
            gradient = fit.gradient(point.argument)
            if metric.parabola(point.argument, gradient)[2] <= 1e-5 * lowest:
                break
            step = metric.absorbed_step(gradient, 0.0)
            full = Point(point.local, point.fixed + step, point.argument + self.basis @ step)
            predicted = metric.change(gradient, full.argument - point.argument)
            point, lower, length = _search(value, point, full, lowest, predicted)
            metric.learn(length, lower - lowest, predicted, lowest, False)
            lowest = lower
        return point

    def _carried_on(
        self, value: Callable[[Point], float], earlier: Point, found: Point, lower: float
    ) -> tuple[Point, float]:
        """Search on along the line from the point before last: conjugate gradients on a parabola."""
        kept = found.local != 0
        if earlier.local[~kept].any():
            earlier = self._point(earlier.local * kept, earlier.fixed)
        behind, ahead = value(earlier), value(earlier.towards(found, 2.0))
        if not (bend := behind - 2 * lower + ahead) > 10 * _ROUNDING * lower:
            return found, lower
        trial = earlier.towards(found, 1 + (behind - ahead) / (2 * bend))
        if self.model.nonneg and trial.local.min(initial=0) < 0:
            trial = self._point(np.maximum(trial.local, 0), trial.fixed)
        return (trial, lowest) if (lowest := value(trial)) < lower else (found, lower)

    def _visit(self, point: Point) -> Visit:
        model, design = self.model, self.design
        x, intercept = design.expanded(self.working.indices, point.local, point.fixed)
        residual = -model.fit.gradient(point.argument)
        if point.fixed.size:
            residual = balanced(model.fit, point.argument, residual, self.basis)
        return Visit(x, intercept, residual, self.correlate(residual), point.fixed, point.argument)


def _search(
    value: Callable[[Point], float], point: Point, full: Point, objective: float, predicted: float
) -> tuple[Point, float, float]:
    """The first point on the way to ``full`` that is lower, its value, and how far along it is."""
    for length in _LENGTHS:
        lower = value(trial := point.towards(full, length))
        if lower <= objective * (1 + _ROUNDING) + 0.01 * length * min(predicted, 0.0):
            return trial, lower, length
    return point, objective, 0.0
