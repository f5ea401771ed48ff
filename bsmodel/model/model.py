"""The checked problem that solvers, the reference and verification receive."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.arrays import finite_array
from bsmodel.data.grouping import Grouping
from bsmodel.data.groups import as_groups
from bsmodel.data.labels import are_positions, entry_labels, require_same_labels
from bsmodel.data.operators import Operator, read_operator
from bsmodel.fits import L1, ConicFit, ConstraintFit, Fit, PredictionFit, RadialFit
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import (
    L21,
    ConicPenalty,
    ConstraintPenalty,
    JointPenalty,
    Penalty,
    TangentPenalty,
)
from bsmodel.terms import has, viewed_as

from .constraints import Constraints, constraint_violation, on_rows
from .recession import NoMinimumError, falls_for_ever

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
    constraints: Constraints | None = None
    is_vector: bool = False  # whether the user's y, and so their x, is 1-D
    memory: dict[str, tuple["Model", object]] | None = None  # what solvers keep along a path

    @property
    def is_convex(self) -> bool:
        return self.fit.is_convex and self.penalty.is_convex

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
    def x_shape(self) -> tuple[int, ...]:
        """The shape of x for the user."""
        n = self.operator.shape[1]
        return (n,) if self.is_vector else (n, self.y.shape[1])

    @property
    def users_y(self) -> Array:
        return self.y[:, 0] if self.is_vector else self.fit.decoded(self.y)

    @cached_property
    def strengths(self) -> Array:
        return self.penalty.strengths

    @cached_property
    def free_columns(self) -> Array:
        """The columns of the unpenalised groups."""
        if self.groups.overlap:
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
        terms = [self.fit.shown_formula, self.penalty.shown_formula]
        terms += ["ridge/2 ||x||^2"] * (self.ridge > 0)
        conditions = ["x >= 0"] * self.nonneg + ["constraints(x)"] * (self.constraints is not None)
        subject = f" subject to {', '.join(conditions)}" if conditions else ""
        argument = "Ax" + " + intercept" * self.intercept + " - y" * (self.fit.argument == "r")
        return f"minimise {' + '.join(terms)}{subject}, where {self.fit.argument} = {argument}"

    @property
    def arguments(self) -> dict[str, object]:
        """What a user would pass to declare it."""
        return {
            "A": self.operator.matrix, "y": self.users_y,
            "penalty": self.penalty.declared(), "fit": self.fit.declared(),
            "groups": as_groups(self.groups), "ridge": self.ridge, "nonneg": self.nonneg,
            "intercept": self.intercept, "constraints": self.constraints,
        }  # fmt: skip

    def with_penalty(self, penalty: Penalty) -> "Model":
        """Keeps what has been worked out from the fit and y alone, for the next value of a path."""
        changed = replace(self, penalty=penalty)
        vars(changed).update(target=self.target, centred_y=self.centred_y, exact_fit=self.exact_fit)
        return changed

    def zeros(self) -> Array:
        return np.zeros((self.operator.shape[1], self.y.shape[1]), self.y.dtype)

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
        rounding = 1e-10 * self.typical_residual + 1e-14 * np.abs(self.y)
        return np.where(np.abs(residual) <= rounding, 0, residual)

    def fit_excess(self, residual: Array) -> float:
        return self.fit.excess(residual) if has(self.fit, ConstraintFit) else 0.0

    def penalty_excess(self, x: Array) -> float:
        return self.penalty.excess(x) if has(self.penalty, ConstraintPenalty) else 0.0

    def violations(self, x: Array, intercept: Array | None = None) -> dict[str, float]:
        """How far x is outside each constraint, relative to the sizes involved."""
        found = {}
        if self.bounds_residual:
            size = float(np.linalg.norm(self.centred_y) + 1e-8 * np.linalg.norm(self.y)) or 1.0
            found["noise bound"] = self.fit_excess(self.residual(x, intercept)) / size
        if has(self.penalty, ConstraintPenalty):
            found[self.penalty.name] = self.penalty.excess(x)
        if self.nonneg:
            found["nonneg"] = float(-x.min() / np.abs(x).max()) if x.min() < 0 else 0.0
        if self.constraints is not None:
            found["constraints"] = constraint_violation(self.constraints, x.reshape(self.x_shape))
        return found

    def objective(self, x: Array, intercept: Array | None = None) -> float:
        """The objective, or infinity outside the constraints."""
        if any(size > FEASIBILITY_TOL for size in self.violations(x, intercept).values()):
            return math.inf
        return self.value(x, intercept)

    def relative_gap(self, x: Array, objective: float, lower_bound: float) -> float:
        """(objective - lower_bound) / objective, with an exact, unpenalised fit counted as 0."""
        if not math.isfinite(objective):
            return math.inf
        if objective <= lower_bound or (
            objective <= self.exact_fit and self.regularisation(x) == 0
        ):
            return 0.0
        return (objective - max(lower_bound, 0.0)) / objective

    @cached_property
    def exact_fit(self) -> float:
        """An optimum of zero is only ever reached to rounding, and has no relative scale."""
        if has(self.fit, PredictionFit):
            return self.fit.exact_below
        if not self.fit.is_convex or self.fit.unit:
            return 0.0
        return self.fit.value(1e-9 * np.abs(self.centred_y) + 1e-14 * np.abs(self.y))

    def pulled_inside(self, x: Array) -> Array:
        """The nearest point that a penalty which is a convex constraint allows."""
        if has(self.penalty, ConstraintPenalty) and self.penalty.is_convex:
            return self.penalty.prox(x, 1.0) if self.penalty.excess(x) else x
        return x

    def require_a_minimum(self, x: Array, objective: float) -> None:
        """Refuse a problem that has none, as x or the unpenalised columns show."""
        if not has(fit := self.fit, PredictionFit) or self.ridge or self.constraints:
            return
        is_separated = False
        if objective < fit.separated_below:
            free = self.zeros()
            free[self.free_columns] = x[self.free_columns]
            is_separated = self.value(free) < fit.separated_below
        if is_separated or self._falls_for_ever:
            raise NoMinimumError(
                f"{fit.name} has no minimum on these groups: they cost nothing to enlarge and "
                f"they {fit.separation}, so the fit falls for ever as x grows. Add a ridge, or "
                "use a penalty that keeps rising on every group"
            )

    @cached_property
    def _falls_for_ever(self) -> bool:
        """Found once along a path."""
        free, memory = self.free_columns, {} if self.memory is None else self.memory
        known, falls = memory.get("recession", (self, None))
        is_alike = known.fit is self.fit and known.operator is self.operator
        if falls is None or not (is_alike and np.array_equal(known.free_columns, free)):
            fit = viewed_as(self.fit, PredictionFit)
            falls = free.size and falls_for_ever(
                fit, self.operator, free, self.intercept, self.nonneg
            )
            memory["recession"] = self, falls
        return bool(falls)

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
        rules = self.constraints and on_rows(self.constraints, rows, self.operator.shape[1])
        operator = read_operator(self.operator.columns(rows))
        model = replace(self, operator=operator, groups=groups, constraints=rules)
        return replace(model, penalty=penalty.bound_to(groups, ())), rows

    def relaxed(self) -> "Model":
        """A convex model that acts alike on a typical residual and a typical column."""
        model = self.with_relaxed_penalty()
        if self.fit.is_convex:
            return model
        fit = L1(weights=self.fit.row_weights)
        slope = self.typical_residual * self.typical_curvature
        slope /= float(fit.weight_column(len(self.y)).mean())
        penalty = model.penalty
        if penalty.has_lam:
            penalty = penalty.with_values(lam=penalty.lam / slope)
        return replace(model, fit=fit, penalty=penalty, ridge=self.ridge / slope)

    def with_relaxed_penalty(self) -> "Model":
        if self.penalty.is_convex:
            return self
        curvature = self.typical_curvature * self.operator.typical_column_norm**2 + self.ridge
        pull = self.operator.adjoint(-self.fit.gradient(-self.centred_y))
        penalty = viewed_as(self.penalty, TangentPenalty).relaxed(curvature, pull)
        return replace(self, penalty=penalty.bound_to(self.groups, self.x_shape))

    @cached_property
    def typical_residual(self) -> float:
        """The size of an entry of y, ignoring outliers."""
        if self.fit.unit:
            return self.fit.unit
        magnitudes = np.abs(self.centred_y) * (self.fit.weight_column(len(self.y)) > 0)
        return float(np.median(magnitudes[magnitudes > 0])) if magnitudes.any() else 1.0

    @cached_property
    def typical_curvature(self) -> float:
        """That of the parabola with the fit's slope at the typical residual."""
        if has(self.fit, PredictionFit):
            return self.fit.typical_curvature(-self.centred_y) or 1.0
        typical = np.full(self.y.shape, self.typical_residual)
        if has(self.fit, RadialFit):
            slope = float(self.fit.slope(typical).mean())
        else:
            slope = (
                float((self.fit.gradient(typical) - self.fit.gradient(-typical)).mean().real) / 2
            )
        return (slope or 1 / self.typical_residual) / self.typical_residual

    def read_x(self, name: str, value: ArrayLike) -> Array:
        """Check an x from the user, and give it the inner shape."""
        x = finite_array(name, value)
        n, n_signals = self.operator.shape[1], self.y.shape[1]
        allowed = [(n, n_signals), *([(n,), (1, n)] if n_signals == 1 else [])]
        if x.shape not in allowed and x.shape != getattr(self.penalty, "shape", None):
            raise ValueError(f"{name} must have shape {self.x_shape}, got {x.shape}")
        labels = entry_labels(value)
        if labels is not None and len(labels) == n and not are_positions(labels):
            require_same_labels(name, labels, "the columns of A", self.operator.column_labels)
        return self._in_field(name, x).reshape(n, n_signals)

    def read_intercept(self, value: ArrayLike) -> Array:
        intercept = self._in_field("intercept", finite_array("intercept", value)).ravel()
        if intercept.size not in (1, self.y.shape[1]):
            raise ValueError(
                f"intercept must have one value per signal ({self.y.shape[1]}), got "
                f"{intercept.size}"
            )
        if intercept.any() and not self.intercept:
            raise ValueError(
                "an intercept was given, but the problem has none. Declare it with "
                "intercept=True, or pass x alone"
            )
        return np.broadcast_to(intercept, self.y.shape[1])

    def _in_field(self, name: str, values: Array) -> Array:
        if self.is_complex:
            return values.astype(complex, copy=False)
        if values.imag.any():
            raise TypeError(f"{name} is complex, but A and y are real. Pass its real part")
        return np.ascontiguousarray(values.real)
