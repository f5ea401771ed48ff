"""The objective on a working set under a curved fit, and searches along lines in it."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L21, RadialPenalty, SweptPenalty
from bsmodel.solvers.descent.outer import regularisation
from bsmodel.solvers.descent.scores import pulls_on
from bsmodel.solvers.descent.working_set import WorkingSet
from bsmodel.terms import viewed_as

_LENGTHS = (1.0, 0.5, 0.2, 0.05, 0.01, 1e-3)
# The objective cannot show a smaller relative change.
ROUNDING = 1e-14


class Point(NamedTuple):
    local: Array
    fixed: Array  # the coordinates in the absorbed span
    argument: Array  # of the fit
    fit: float
    cost: float  # the penalty and the ridge

    @property
    def value(self) -> float:
        return self.fit + self.cost


class Points:
    """It serves until the working set moves. lam is multiplied by ``boost``."""

    def __init__(self, model: Model, working: WorkingSet, basis: Array, boost: float = 1.0) -> None:
        self.model, self.working, self.basis, self.boost = model, working, basis, boost

    @cached_property
    def _penalty(self) -> SweptPenalty:
        penalty = self.working.penalty()
        return penalty if self.boost == 1 else penalty.with_values(lam=self.boost * penalty.lam)

    def argument(self, local: Array, fixed: Array) -> Array:
        argument = self.working.held.apply(local) - self.model.target
        return argument + self.basis @ fixed if fixed.size else argument

    def at(self, local: Array, fixed: Array) -> Point:
        return self.priced(local, fixed, self.argument(local, fixed))

    def priced(
        self, local: Array, fixed: Array, argument: Array, fit: float | None = None
    ) -> Point:
        if fit is None:
            with np.errstate(all="ignore"):  # a trial may overflow, and is then turned down
                fit = self.model.fit.value(argument)
        cost = regularisation(self._penalty, self.model.ridge, local) if len(local) else 0.0
        return Point(local, fixed, argument, fit, cost)

    def along(self, start: Point, end: Point, length: float) -> Point:
        if length == 1:
            return end
        local, fixed, argument = (
            a + length * (b - a) for a, b in zip(start[:3], end[:3], strict=True)
        )
        return self.priced(local, fixed, argument)

    def search(self, point: Point, full: Point, promised: float) -> tuple[Point, float]:
        """The first point on the way back from ``full`` that is lower, and how far along it is."""
        for length in _LENGTHS:
            trial = self.along(point, full, length)
            if trial.value <= point.value * (1 + ROUNDING) + 0.01 * length * min(promised, 0.0):
                return trial, length
        return point, 0.0

    def carried_on(self, earlier: Point, found: Point) -> Point:
        """Search the line from the point before last: on a parabola, conjugate gradients."""
        kept = found.local != 0
        if earlier.local[~kept].any():
            earlier = self.at(earlier.local * kept, earlier.fixed)
        ahead = self.along(earlier, found, 2.0).value
        bend = earlier.value - 2 * found.value + ahead
        if not 10 * ROUNDING * found.value < bend < np.inf:
            return found
        trial = self.along(earlier, found, 1 + (earlier.value - ahead) / (2 * bend))
        if trial.value < found.value:  # afresh, as each extrapolation magnifies the rounding
            local = np.maximum(trial.local, 0) if self.model.nonneg else trial.local
            trial = self.at(local, trial.fixed)
        return trial if trial.value < found.value else found

    def tangent(self, point: Point) -> Model:
        """The model under the convex penalty that touches a concave one here, before the boost."""
        model, penalty = self.model, viewed_as(self._penalty, RadialPenalty)
        slopes = np.ones(len(model.groups))
        slopes[self.working.members] = penalty.slope(penalty.norms(point.local)) / self.boost
        return replace(model, penalty=L21(1.0, weights=slopes).bound_to(model.groups, ()))

    def gap_estimate(self, point: Point, pull: Array) -> float:
        """About the duality gap of the wanted groups' tangent problem. It proves nothing."""
        model, working, x = self.model, self.working, point.local
        if not working.wanted.size:
            return 0.0
        penalty, pull = self._penalty, pull - model.ridge * x if model.ridge else pull
        groups, slopes = penalty.grouping, penalty.on_norms
        norms = groups.norms(x)
        if not penalty.is_convex:
            slopes = viewed_as(penalty, RadialPenalty).slope(norms)
        costs = slopes * norms
        if penalty.on_entries:
            costs += penalty.on_entries * groups.sums(np.abs(x).sum(axis=1))
            slopes = slopes + penalty.on_entries
        misfit = float(np.abs(costs - groups.sums(np.vecdot(x, pull).real)).sum())
        pulls, slopes = pulls_on(penalty, pull, model.nonneg)[working.order], slopes[working.order]
        if penalty.is_convex and slopes.all():
            shortfall = 1 - 1 / max(float((pulls / slopes).max()), 1.0)
            return shortfall * (shortfall * point.value + point.cost) + misfit
        # Where a slope is zero, no multiple of the residual is feasible.
        reach = norms.sum() or (point.value / pulls.max() if pulls.any() else 0.0)
        return float(max((pulls - slopes).max(), 0.0) * reach) + misfit
