"""The checked problem that solvers, the reference and verification receive."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsmodel.data.grids import Shape
from bsmodel.data.grouping import Grouping
from bsmodel.data.operators import Operator
from bsmodel.data.operators.restricted import on_columns
from bsmodel.fits import ConicFit, ConstraintFit, Fit, PairedFit, PredictionFit, RadialFit
from bsmodel.model.limits.box import Box
from bsmodel.model.limits.restrictions import Restrictions
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import (
    L21,
    Composite,
    ConicPenalty,
    ConstraintPenalty,
    JointPenalty,
    LatentPenalty,
    Penalty,
    TangentPenalty,
)
from bsmodel.penalties.joined import nonconvex_part, relaxed_penalty
from bsmodel.penalties.l21 import OverlappingL21
from bsmodel.runtime.memory import require_memory
from bsmodel.terms import has

from .frame import Frame
from .statement import arguments_of, formula_of

FEASIBILITY_TOL = 1e-6


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise fit(A x + intercept, y) + penalty(x) + ridge/2 ‖x‖².

    Inside the package y is always (m, L), x is (n, L) and the intercept is (L,), all of y's dtype.
    """

    operator: Operator
    y: Array
    fit: Fit
    penalty: Penalty
    groups: Grouping
    ridge: float = 0.0
    nonneg: bool = False
    intercept: bool = False
    constraints: Restrictions | None = None
    is_vector: bool = False  # whether the user's y, and so their x, is 1-D
    memory: dict[str, tuple["Model", object]] | None = None  # what solvers keep along a path
    shape: Shape | None = None  # of one signal of x, if that is an image
    named_groups: Grouping | None = None  # the problem's, where its one penalty has its own
    frame: Frame | None = None

    @property
    def source(self) -> "Model":
        """The problem in the user's own rows and columns."""
        return self if self.frame is None else self.frame.source

    @property
    def box(self) -> Box | None:
        return None if self.constraints is None else self.constraints.box

    @property
    def users_rules(self) -> Restrictions | None:
        """``constraints``, unless that is only a box."""
        rules = self.constraints
        return None if rules is None or rules.function is None else rules

    @property
    def is_convex(self) -> bool:
        return self.fit.is_convex and self.penalty.is_convex

    @property
    def is_compound(self) -> bool:
        """Whether it has more than one term on x: a sum, overlapping norms, or constraints."""
        is_sum = isinstance(self.penalty, Composite | OverlappingL21)
        return is_sum or self.constraints is not None

    @property
    def has_users_term(self) -> bool:
        return self.fit.is_users or self.penalty.is_users

    @property
    def compiles(self) -> bool:
        """Whether each convex term has a CVXPY form."""
        is_fit_ready = has(self.fit, ConicFit) or not self.fit.is_convex
        return is_fit_ready and (has(self.penalty, ConicPenalty) or not self.penalty.is_convex)

    @property
    def bounds_residual(self) -> bool:
        """Whether the fit is a constraint."""
        return has(self.fit, ConstraintFit)

    @property
    def is_complex(self) -> bool:
        return self.y.dtype.kind == "c"

    @property
    def coarseness(self) -> float:
        """The relative error allowed in a product with A, or 0 if that is in double precision."""
        precision = self.operator.precision
        return 4 * precision if precision > 1e-12 else 0.0

    @property
    def hides_cancellation(self) -> bool:
        """Whether huge terms may cancel in the user's A x, though none do in this one."""
        return self.frame is not None and self.frame.changes[0].hides_cancellation

    @property
    def x_shape(self) -> tuple[int, ...]:
        """The shape of x for CVXPY and the constraints."""
        n = self.operator.shape[1]
        return (n,) if self.is_vector else (n, self.y.shape[1])

    @property
    def users_shape(self) -> Shape:
        n, *signals = (source := self.source).x_shape
        return (*(source.shape or (n,)), *signals)

    def users_x(self, x: Array) -> Array:
        return (x if self.frame is None else self.frame.outer_x(x)).reshape(self.users_shape)

    def users_intercept(self, x: Array, intercept: Array) -> Array | float:
        if self.frame is not None:
            intercept = self.frame.outer_intercept(x, intercept)
            if self.fit.flat_axis == 1:  # the columns' means have moved their sum from zero
                intercept = intercept - intercept.mean()
        return intercept.item() if self.is_vector else intercept

    @property
    def users_groups(self) -> Grouping:
        return (source := self.source).named_groups or source.groups

    def support(self, x: Array) -> list[Hashable]:
        """The labels of the problem's non-zero groups."""
        stated = x if self.frame is None else self.frame.outer_x(x)
        if self.named_groups is not None:
            return self.named_groups.named(self.named_groups.nonzero(stated))
        if stated is x:
            return self.groups.named(self.penalty.active(x))
        is_used = self.groups.nonzero(stated)
        if has(self.penalty, LatentPenalty):
            is_used &= self.penalty.active(x)
        return self.groups.named(is_used)

    @property
    def users_y(self) -> Array:
        source = self.source
        return source.y[:, 0] if source.is_vector else source.fit.decoded(source.y)

    @cached_property
    def strengths(self) -> Array:
        return self.penalty.strengths

    @cached_property
    def free_columns(self) -> Array:
        """The columns of the unpenalised groups."""
        if self.groups.overlap or isinstance(self.penalty, Composite):
            return (self.penalty.column_strengths == 0).nonzero()[0]
        free = (self.strengths == 0).nonzero()[0]
        return self.groups.columns(free) if free.size else free

    @cached_property
    def target(self) -> Array:
        """The residual is A x + intercept - target: that is y, or zero under a `PredictionFit`."""
        return self.fit.target(self.y)

    @cached_property
    def centred_y(self) -> Array:
        """What is left for x to explain: minus the residual at x = 0."""
        return self.target - self.fit.location(self.target) if self.intercept else self.target

    @property
    def formula(self) -> str:
        return formula_of(self)

    @property
    def arguments(self) -> dict[str, object]:
        return arguments_of(self)

    def with_penalty(self, penalty: Penalty) -> "Model":
        """Keeps what has been worked out from the fit and y alone, for the next value of a path."""
        changed = replace(self, penalty=penalty)
        vars(changed).update(target=self.target, centred_y=self.centred_y, exact_fit=self.exact_fit)
        return changed

    def unframed(self) -> "Model":
        """The model as a problem of its own, from which to make one with other columns."""
        return replace(self, shape=None, named_groups=None, frame=None)

    def zeros(self) -> Array:
        n, n_signals = shape = self.operator.shape[1], self.y.shape[1]
        require_memory(n * n_signals * self.y.itemsize, f"an x of {n} x {n_signals} entries")
        return np.zeros(shape, self.y.dtype)

    def best_intercept(self, x: Array) -> Array:
        if not self.intercept:
            return np.zeros(self.y.shape[1], self.y.dtype)
        return self.fit.location(self.target - self.operator.apply(x))

    def residual(self, x: Array, intercept: Array | None = None) -> Array:
        """The fit's argument, with the best intercept when none is given."""
        residual = self.operator.apply(x) - self.target
        if intercept is not None:
            return residual + intercept
        return residual + self.fit.location(-residual) if self.intercept else residual

    def regularisation(self, x: Array) -> float:
        ridge = 0.5 * self.ridge * float(np.vdot(x, x).real) if self.ridge else 0.0
        return self.penalty.value(x) + ridge

    def value(self, x: Array, intercept: Array | None = None) -> float:
        """The objective, feasible or not."""
        residual = self.snapped(self.residual(x, intercept))
        if has(self.penalty, JointPenalty):
            return self.penalty.joint_objective(self, x, residual)
        return self.fit.value(residual) + self.regularisation(x)

    def snapped(self, residual: Array) -> Array:
        """A fit that is infinitely steep at zero would otherwise charge for rounding."""
        if self.fit.is_convex or self.fit.is_users:
            return residual
        rounding = 1e-10 * self.typical_residual + (1e-14 + self.coarseness) * np.abs(self.y)
        return np.where(np.abs(residual) <= rounding, 0, residual)

    def fit_excess(self, residual: Array) -> float:
        return self.fit.excess(residual) if has(self.fit, ConstraintFit) else 0.0

    def penalty_excess(self, x: Array) -> float:
        return max(self.penalty.excesses(x).values(), default=0.0)

    def violations(self, x: Array, intercept: Array | None = None) -> dict[str, float]:
        """How far x is outside each constraint, relative to the sizes involved."""
        found = {}
        if self.bounds_residual:
            size = float(np.linalg.norm(self.centred_y) + 1e-8 * np.linalg.norm(self.y)) or 1.0
            excess = self.fit_excess(self.residual(x, intercept))
            rounding = 2 * self.coarseness * float(np.linalg.norm(self.y))
            found["noise bound"] = max(excess - rounding, 0.0) / size
        found |= self.penalty.excesses(x)
        if self.nonneg:
            found["nonneg"] = float(-x.min() / np.abs(x).max()) if x.min() < 0 else 0.0
        if self.constraints is not None:
            found |= self.constraints.violations(x.reshape(self.x_shape))
        return found

    def unseen_violations(self, stated_x: Array) -> dict[str, Array]:
        """Entry by entry, for what the frame hides of the user's x, such as a group left out."""
        return {} if self.frame is None else self.frame.changes[0].unseen_violations(stated_x)

    def objective(self, x: Array, intercept: Array | None = None) -> float:
        """The objective, or infinity outside the constraints."""
        if any(size > FEASIBILITY_TOL for size in self.violations(x, intercept).values()):
            return math.inf
        return self.value(x, intercept)

    def relative_gap(self, x: Array, objective: float, lower_bound: float) -> float:
        """(objective - lower_bound) / objective, with an exact, unpenalised fit counted as 0."""
        if not math.isfinite(objective):
            return math.inf
        if objective <= lower_bound or self._is_zero(x, objective):
            return 0.0
        return (objective - max(lower_bound, 0.0)) / objective

    def _is_zero(self, x: Array, objective: float) -> bool:
        if has(self.penalty, JointPenalty):  # it charges for every x but zero
            return objective <= self.exact_fit and not x.any()
        if objective <= self.exact_fit and self.regularisation(x) == 0:
            return True
        if self.ridge or not isinstance(self.penalty, Composite) or objective > self._negligible:
            return False
        is_rounding = all(part.is_only_rounding(x) for part in self.penalty.pairs)
        return is_rounding and objective - self.penalty.value(x) <= self.exact_fit

    @cached_property
    def _negligible(self) -> float:
        """The most that rounding in D x may cost, if it is to count as nothing."""
        if self.has_users_term or not self.is_convex:
            return 0.0
        return math.inf if self.bounds_residual else 1e-9 * self.fit.value(-self.centred_y)

    @cached_property
    def exact_fit(self) -> float:
        """An optimum of zero is only ever reached to rounding, and has no relative scale."""
        if has(self.fit, PredictionFit):
            return self.fit.exact_below
        if not self.fit.is_convex or self.fit.unit:
            return 0.0
        return self.fit.value(
            1e-9 * np.abs(self.centred_y) + (1e-14 + self.coarseness) * np.abs(self.y)
        )

    def pulled_inside(self, x: Array) -> Array:
        """x moved within its limits, and into the set of a penalty that is a convex constraint."""
        x = np.maximum(x, 0) if self.nonneg else x
        x = x if self.box is None else self.box.clipped(x)
        if has(self.penalty, ConstraintPenalty) and self.penalty.is_convex:
            return self.penalty.prox(x, 1.0) if self.penalty.excess(x) else x
        return x

    def on_groups(self, chosen: Array, strengths: Array) -> tuple["Model", Array]:
        """The problem with a convex penalty of these strengths on some groups, and zero elsewhere.

        Also the rows of x that it keeps.
        """
        rows = self.groups.columns(chosen)
        groups = Grouping(np.arange(len(rows)), self.groups.sizes[chosen])
        norm = L21(1.0, weights=strengths)
        penalty = (
            self.penalty.norm_with(1.0, strengths) if has(self.penalty, TangentPenalty) else norm
        )
        rules = self.constraints and self.constraints.on_rows(rows, self.operator.shape[1])
        operator = on_columns(self.operator, rows)
        model = replace(self.unframed(), operator=operator, groups=groups, constraints=rules)
        return replace(model, penalty=penalty.bound_to(groups, ())), rows

    def relaxed(self) -> "Model":
        """A convex model that acts alike on a typical residual and a typical column."""
        model = self.with_relaxed_penalty()
        if self.fit.is_convex:
            return model
        fit = self.fit.relaxed()
        slope = self.typical_residual * self.typical_curvature
        slope /= float(fit.weight_column(len(self.y)).mean())
        penalty = model.penalty.scaled(1 / slope)
        return replace(model, fit=fit, penalty=penalty, ridge=self.ridge / slope)

    def with_relaxed_penalty(self) -> "Model":
        if self.penalty.is_convex:
            return self
        curvature = self.typical_curvature * self.operator.typical_column_norm**2 + self.ridge
        pull = self.operator.adjoint(-self.fit.gradient(-self.centred_y))
        return replace(self, penalty=relaxed_penalty(self.penalty, curvature, pull))

    @cached_property
    def typical_residual(self) -> float:
        """The size of an entry of y, ignoring outliers."""
        if self.fit.unit:
            return self.fit.unit
        magnitudes = np.abs(self.centred_y) * (self.fit.weight_column(len(self.y)) > 0)
        return float(np.median(magnitudes[magnitudes > 0])) if magnitudes.any() else 1.0

    @property
    def typical_entry(self) -> float:
        """The size of an entry of x that could explain an entry of y."""
        return self.typical_residual / self.operator.typical_column_norm

    @cached_property
    def typical_curvature(self) -> float:
        """That of the parabola with the fit's slope at the typical residual."""
        if has(self.fit, PredictionFit):
            return self.fit.typical_curvature(-self.centred_y) or 1.0
        typical = np.full(self.y.shape, self.typical_residual)
        if has(self.fit, RadialFit):
            slope = float(self.fit.slope(typical).mean())
        else:
            # With an intercept, a paired fit would see a constant residual as zero.
            fit = self.fit.with_values(shares=None) if isinstance(self.fit, PairedFit) else self.fit
            slope = float((fit.gradient(typical) - fit.gradient(-typical)).mean().real) / 2
        return (slope or self._typical_cost() / self.typical_residual) / self.typical_residual

    def _typical_cost(self) -> float:
        """Of a group under a nonconvex term. It sets the objective's unit where the fit cannot."""
        part = nonconvex_part(self.penalty)
        if part.term.is_convex or part.term.is_users:
            return 1.0
        x = self.typical_entry * np.random.default_rng(0).standard_normal(self.zeros().shape)
        return part.term.value(part.apply(x)) / len(part.term.grouping) or 1.0
