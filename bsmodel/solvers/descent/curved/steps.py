"""Proximal Newton steps on a working set, for any fit with a second derivative.

The intercept and the absorbed columns act through the orthonormal basis of their span. Each step
projects that span out, and then gives it what the other columns leave.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bsmodel.fits import ConjugateFit, PredictionFit
from bsmodel.model.derived.recession import require_a_minimum
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, dot
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.common.reuse import reused
from bsmodel.solvers.declaration import Settings
from bsmodel.solvers.descent.inner import Subproblem
from bsmodel.solvers.descent.outer import Outer
from bsmodel.solvers.descent.scores import Scores, Visit
from bsmodel.solvers.descent.working_set import WorkingSet
from bsmodel.terms import has, viewed_as

from .balance import balanced
from .lines import ROUNDING, Point
from .metric import Metric
from .points import Points

_STEPS_PER_ROUND = 40
_MOST_FAILURES = 6  # steps in a row that lower neither the objective nor the gap
_MOST_UNFINISHED = 2  # least squares that use up their sweeps, before the round must report
# What the absorbed span could gain counts this much in the gap: it is the square of an error.
_LOOSE = 1e4
_FAR_APART = 40  # predictions, of which the lower one's exponential is lost beside the other's


class Curved(Outer):
    def __init__(self, model: Model, design: Design, working: WorkingSet, scores: Scores) -> None:
        super().__init__(model, design, working, scores)
        self.basis = np.zeros((len(model.y), 0)) if design.span is None else design.span.basis
        self.metric = reused(model, "metric", lambda: Metric(model, design))

    def start(self, local: Array) -> Visit:
        points = Points(self.model, self.working, self.basis)
        point = points.at(local, np.zeros((self.basis.shape[1], local.shape[1]), local.dtype))
        return self._visit(points.settled(self.metric, point) if point.fixed.size else point)

    def fit_value(self, visit: Visit) -> float:
        with np.errstate(all="ignore"):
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
        points = Points(model, working, self.basis, boost)
        point = earlier = points.priced(
            visit.x[working.indices], visit.fixed, visit.argument, visit.fit
        )
        least_gap, length, failures, is_solved = math.inf, 0.0, 0, False
        unfinished = 0
        for count in range(_STEPS_PER_ROUND):
            gradient = model.fit.gradient(point.argument)
            design, residual, loose = metric.parabola(point.argument, gradient)
            if not count and model.memory is None and loose <= 0.01 * target:
                pull = visit.correlation[working.indices]
            else:
                pull = working.held.correlate(design.weighted(residual))
            gap = _LOOSE * loose + points.gap_estimate(point, pull)
            is_solved = gap <= target or failures >= _MOST_FAILURES
            if (is_solved and (length == 1 or failures)) or settings.out_of_time():
                break

            local, aim = point.local, metric.worthwhile_gain(gap / (point.value or 1.0)) * gap
            if working.wanted.size:
                if length < 1 and count and not model.is_convex:
                    design.model = points.tangent(point)  # the parabola misjudged a jump
                working.reweigh(design)
                subproblem = Subproblem(working, local, pull)
                subproblem.strengths *= boost
                goal = metric.strictness * max(0.5 * target, aim)
                local, is_finished = subproblem.solve(point.value, goal, settings)
                unfinished += not is_finished
            found, length = points.step(metric, point, local, gradient, gap > 0.25 * least_gap)
            is_stuck = found.value >= point.value * (1 - ROUNDING) and gap >= 0.9 * least_gap
            failures, least_gap = (failures + 1) * is_stuck, min(gap, least_gap)
            if count and metric.is_rough and gap > 3 * target:
                found = points.carried_on(earlier, found)
            earlier, point = point, found
            may_be_done = (0.5 * gap if metric.is_rough else aim) <= target < gap
            if unfinished >= _MOST_UNFINISHED or (
                length == 1 and may_be_done and self._pass_can_tell()
            ):
                break
        visit = self._visit(point)
        if boost == 1 and not model.is_convex and working.wanted.size and self._may_diverge(point):
            # The groups on which the penalty has gone flat may separate the data by themselves.
            require_a_minimum(replace(points.tangent(point), memory=None), visit.x, point.fit)
        return visit, is_solved

    def _may_diverge(self, point: Point) -> bool:
        if not has(fit := self.model.fit, PredictionFit):
            return False
        if fit.tests_free_columns and self.model.memory is not None:
            return False  # a refusal would cost a path all its other values
        return bool(point.fit < fit.separated_below or np.ptp(point.argument) > _FAR_APART)

    def _pass_can_tell(self) -> bool:
        """Whether a pass gives a gap, and cheaply: a step reads its columns a dozen times."""
        is_cheap = 12 * len(self.working.indices) >= self.model.operator.shape[1]
        return is_cheap and self.model.is_convex

    def _visit(self, point: Point) -> Visit:
        fit, (local, fixed, argument, value, _) = self.model.fit, point
        x, intercept = self.design.expanded(self.working.indices, local, fixed)
        residual = -fit.gradient(argument)
        if fixed.size:
            residual = balanced(fit, argument, residual, self.basis)
        return Visit(x, intercept, residual, self.correlate(residual), value, fixed, argument)
