"""A smooth fit and a prox as the first-order methods see them: points, gradients and proofs."""

import copy
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bsmodel.data.operators.restricted import Restricted, stays_implicit
from bsmodel.fits import L2
from bsmodel.model.derived.duality import DualBound
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, dot
from bsmodel.penalties import Composite, GroupPenalty, Penalty, ProxPenalty, RadialPenalty
from bsmodel.penalties.group import only_shrinks
from bsmodel.penalties.joined import nonconvex_part, shrinkage
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.declaration import Settings, Step
from bsmodel.solvers.descent import ExactProx
from bsmodel.terms import has, viewed_as

from .radial import RadialMap, Shrink
from .strips import add_multiple, between, inner_about, squared_length

_PROBES = 4
# Without a bound, an estimate of the gap must fall this far below tol.
_STRICTNESS = 1e-3
_ROUNDING = 1e-14
_IDLE_CHECKS = 5


@dataclass(slots=True)
class Point:
    """``level`` is the intercept of the centred columns, which barely interacts with x."""

    x: Array
    level: Array
    residual: Array

    def towards(self, other: "Point", share: float, spare: "Point | None" = None) -> "Point":
        """The residual is affine in the rest, so this needs no product with A.

        The arrays of ``spare`` are overwritten.
        """
        return Point(
            between(self.x, other.x, share, spare.x if spare else None),
            self.level + share * (other.level - self.level),
            between(self.residual, other.residual, share, spare.residual if spare else None),
        )


class Smooth:
    """The problem in a diagonal metric that gives every group's columns about unit norm."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.tol = model, settings.tol
        weights = model.fit.row_weights if isinstance(model.fit, L2) else None
        self.row_weights = np.ones(len(model.y)) if weights is None else weights
        self.mass = float(self.row_weights.sum())
        self.shares = self.row_weights / self.mass
        self.exact = ExactProx(model) if model.is_compound and model.is_convex else None
        self.term = nonconvex_part(model.penalty).term  # beside it there is only `L21`, or `exact`
        is_uniform = self.exact is not None or not has(self.term, GroupPenalty)
        self.group_metric = _metric(model, is_uniform)
        self.metric = self._per_row(self.group_metric)
        # A bound needs the unpenalised columns, and in a `Restricted` A that is often all of them.
        has_free_part = isinstance(model.operator, Restricted) and model.free_columns.size
        self.can_prove = model.is_convex and not has_free_part
        bound = DualBound(model) if self.can_prove and self.exact is None else None
        self.bound = bound if bound and bound.is_available else None
        self.y_squares = dot(model.centred_y, model.centred_y)
        self.idle = 0
        self.resolution = max(_ROUNDING, model.coarseness)  # of a move, relative to the point
        self.noise = max(0.1 * _ROUNDING, model.coarseness)  # in a residual, relative to y
        is_joined = isinstance(model.penalty, Composite) and self.exact is None
        self.shrinkage = shrinkage(model.penalty, model.groups) if is_joined else None
        self._shrink: Shrink | None = None

    def under(self, term: Penalty, shrink: Shrink | None = None) -> Self:
        """The same steps with another term's prox. ``shrink`` takes the place of its own."""
        other = copy.copy(self)
        other.term, other._shrink = term, shrink
        return other

    def start(self, x: Array) -> Point:
        model = self.model
        x = x if model.box is None else model.box.clipped(x)
        if model.penalty_excess(x):
            x = viewed_as(self.term, ProxPenalty).prox(x, 1.0)
        point = self.point(x, np.zeros(x.shape[1], x.dtype))
        if not model.intercept or not x.any():
            return point
        level = model.fit.location(-point.residual)
        return Point(x, level, point.residual + level)

    def point(self, x: Array, level: Array) -> Point:
        image = self.model.operator.apply(x)
        if self.model.intercept:
            image = image - self.shares @ image + level
        return Point(x, level, image - self.model.centred_y)

    def slope(self, point: Point) -> Array:
        """The fit's gradient. It may be the residual itself, so it must not be changed."""
        fit = self.model.fit
        return fit.slope(point.residual) if isinstance(fit, L2) else fit.gradient(point.residual)

    def gradient(self, slope: Array) -> tuple[Array, Array]:
        """In x and in the level, from the fit's gradient at the residual."""
        if not self.model.intercept:
            return self.model.operator.adjoint(slope), np.zeros(slope.shape[1], slope.dtype)
        total = slope.sum(axis=0)
        return self.model.operator.adjoint(slope - self.shares[:, None] * total), total

    def descend(self, origin: Point, gradient: tuple[Array, Array], step: float) -> Point:
        """One proximal gradient step. The ridge and nonneg fold into the prox."""
        model = self.model
        target = add_multiple(origin.x, -step / self.metric, gradient[0])
        steps = step / self.group_metric
        if model.ridge:
            damping = 1 / (1 + steps * model.ridge)
            target *= self._per_row(damping)
            steps = steps * damping
        if model.nonneg and self.exact is None:
            np.maximum(target, 0, out=target)
        return self.point(self._prox(target, steps), origin.level - step / self.mass * gradient[1])

    def _prox(self, target: Array, steps: Array | float) -> Array:
        """It may overwrite ``target``."""
        if self.exact is not None:
            return self.exact.prox(target, float(steps))
        if not only_shrinks(self.term):
            return viewed_as(self.term, ProxPenalty).prox(target, steps)
        term = viewed_as(self.term, RadialPenalty)
        return RadialMap(term, self.shrinkage, self.model.box, self._shrink)(target, steps)

    def inner(self, origin: Point, a: Point, b: Point) -> float:
        """<a - origin, b - origin> in the metric."""
        of_levels = self.mass * dot(a.level - origin.level, b.level - origin.level)
        return inner_about(origin.x, a.x, b.x, self.metric) + of_levels

    def first_step(self, point: Point) -> float:
        """One over the fit's curvature along its gradient, so that its units do not matter."""
        slope = self.model.fit.gradient(point.residual)
        reach = math.sqrt(dot(point.residual, point.residual) / (dot(slope, slope) or math.inf))
        reach = min(reach, 1e150)  # the slope of a likelihood may all but vanish
        change = -1e-3 * reach * slope
        bend = dot(self.model.fit.gradient(point.residual + change) - slope, change)
        return dot(self.row_weights[:, None] * change, change) / bend if bend > 0 else reach or 1.0

    def bend(self, origin: Point, slope: Array, found: Point) -> float:
        """Twice the fit's rise above its tangent at ``origin``, or 0 if rounding hides it."""
        fit, change = self.model.fit, found.residual - origin.residual
        if dot(change, change) <= self.rounding(found):
            return 0.0
        if not isinstance(fit, L2):
            before = fit.value(origin.residual)
            rise = fit.value(found.residual) - before - dot(slope, change)
            if not abs(rise) <= 1e-10 * abs(before):
                return 2 * rise
        return dot(self.slope(found) - slope, change)  # this form cancels less

    def objective(self, point: Point) -> float:
        return self.model.fit.value(point.residual) + self.model.regularisation(point.x)

    def report(
        self, point: Point, iterations: int, squared_move: float = math.inf, step: float = 1.0
    ) -> Step:
        """``squared_move`` is that of the last proximal gradient step, of length ``step``."""
        model, objective = self.model, self.objective(point)
        size = squared_length(point.x, self.metric) + dot(point.residual, point.residual)
        self.idle = (self.idle + 1) * (squared_move <= self.resolution**2 * size)
        dual = -self.slope(point)
        lower = self.bound(dual, point.x) if self.bound else None
        if self.exact is not None and self.can_prove:
            lower = self.exact.bound(point.x, point.residual)
        # A gap that single precision keeps open is the driver's to judge, so it gets time for that.
        converged = self.idle >= _IDLE_CHECKS * (4 if lower and model.coarseness else 1)
        if lower is None and iterations:
            estimate = math.sqrt(squared_move) * math.sqrt(size) / step
            converged |= estimate <= _STRICTNESS * self.tol * abs(objective)
        intercept = None
        if model.intercept:
            offsets = point.residual + model.target - model.operator.apply(point.x)
            intercept = self.shares @ offsets
        return Step(point.x, objective, lower, converged, intercept, iterations, dual)

    def rounding(self, point: Point) -> float:
        """The squared size of the error in a residual."""
        return self.noise**2 * (self.y_squares + dot(point.residual, point.residual))

    def _per_row(self, values: Array | float) -> Array | float:
        if isinstance(values, np.ndarray):
            return self.model.groups.spread(values)[:, None]
        return values


def _metric(model: Model, is_uniform: bool) -> Array | float:
    """The mean squared norm of each group's weighted, centred columns. One number where it can."""
    groups, design = model.groups, Design(model)
    is_probed = model.operator.kind == "matrix-free"
    if is_probed:
        probes = np.random.default_rng(0).standard_normal((len(model.y), _PROBES))
        centred = probes if design.span is None else design.span.remove_from(probes)
        squares = np.zeros(model.operator.shape[1])
        for probe in centred.T:  # all at once, they would set the peak of memory
            squares += np.abs(design.correlate(probe[:, None])[:, 0]) ** 2
        squares /= _PROBES
        if design.span is not None:  # of a constant column, only rounding is left
            squares *= squares > 1e-24 * np.abs(design.correlate(design.span.basis)[:, 0]) ** 2
    else:
        squares = design.column_norms() ** 2
    if is_uniform or not squares.any():
        return float(squares.mean()) or 1.0
    means = groups.sums(squares) / groups.sizes
    typical = float(np.median(means[means > 0]))
    logs = np.log(np.where(means > 0, means, means.max()) / typical)
    if is_probed:  # believe only what the probes' own scatter cannot explain
        scatter = np.sqrt(2 / (_PROBES * groups.sizes))
        if ((logs < 4 * scatter) & (logs > -6 * scatter - 8 * scatter**2)).all():
            return typical
        if len(squares) <= 2000 and not stays_implicit(model.operator, len(squares)):
            means = groups.sums(design.column_norms() ** 2) / groups.sizes
            return np.where(means > 0, means, means.max())
    return typical if np.ptp(logs) < 0.1 else typical * np.exp(logs)
