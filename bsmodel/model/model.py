"""The checked problem that solvers, the reference and verification receive."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bsmodel.data.arrays import finite_array
from bsmodel.data.grouping import Grouping
from bsmodel.data.labels import are_positions, entry_labels, require_same_labels
from bsmodel.data.operators import Operator, read_operator
from bsmodel.fits import L1, Fit, Logistic
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import Penalty

from .constraints import constraint_violation, on_rows

FEASIBILITY_TOL = 1e-6


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise fit(A x + intercept - y) + penalty(x) + ridge/2 ‖x‖².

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
    constraints: Callable[[Any], Any] | None = None
    is_vector: bool = False  # whether the user's y, and so their x, is 1-D
    memory: dict[str, Any] | None = None  # what solvers keep along a path

    @property
    def is_convex(self) -> bool:
        return self.fit.is_convex and self.penalty.is_convex

    @property
    def has_users_term(self) -> bool:
        return self.fit.is_users or self.penalty.is_users

    @property
    def is_complex(self) -> bool:
        return self.y.dtype.kind == "c"

    @property
    def x_shape(self) -> tuple[int, ...]:
        """The shape of x for the user."""
        n = self.operator.shape[1]
        return (n,) if self.is_vector else (n, self.y.shape[1])

    @cached_property
    def strengths(self) -> Array:
        return self.penalty.strengths(self.groups)

    @cached_property
    def free_columns(self) -> Array:
        """The columns of the unpenalised groups."""
        if self.groups.overlap:
            return (self.penalty.column_strengths(self.groups) == 0).nonzero()[0]
        free = (self.strengths == 0).nonzero()[0]
        return self.groups.columns(free) if free.size else free

    @cached_property
    def centred_y(self) -> Array:
        """What is left for x to explain: minus the residual at x = 0."""
        return self.y - self.fit.location(self.y) if self.intercept else self.y

    @property
    def formula(self) -> str:
        terms = [self.fit.shown_formula, self.penalty.shown_formula]
        terms += ["ridge/2 ||x||^2"] * (self.ridge > 0)
        conditions = ["x >= 0"] * self.nonneg + ["constraints(x)"] * (self.constraints is not None)
        subject = f" subject to {', '.join(conditions)}" if conditions else ""
        shift = " + intercept" if self.intercept else ""
        return f"minimise {' + '.join(terms)}{subject}, where r = Ax{shift} - y"

    def zeros(self) -> Array:
        return np.zeros((self.operator.shape[1], self.y.shape[1]), self.y.dtype)

    def best_intercept(self, x: Array) -> Array:
        if not self.intercept:
            return np.zeros(self.y.shape[1], self.y.dtype)
        return self.fit.location(self.y - self.operator.apply(x))

    def residual(self, x: Array, intercept: Array | None = None) -> Array:
        """A x + intercept - y, with the best intercept when none is given."""
        residual = self.operator.apply(x) - self.y
        if intercept is not None:
            return residual + intercept
        return residual + self.fit.location(-residual) if self.intercept else residual

    def regularisation(self, x: Array) -> float:
        ridge = 0.5 * self.ridge * float(np.vdot(x, x).real) if self.ridge else 0.0
        return self.penalty.value(x, self.groups) + ridge

    def value(self, x: Array, intercept: Array | None = None) -> float:
        """The objective, feasible or not."""
        residual = self.snapped(self.residual(x, intercept))
        if (joint := self.penalty.joint_objective(self, x, residual)) is not None:
            return joint
        return self.fit.value(residual) + self.regularisation(x)

    def snapped(self, residual: Array) -> Array:
        """A fit that is infinitely steep at zero would otherwise charge for rounding."""
        if self.fit.is_convex or self.fit.is_users:
            return residual
        rounding = 1e-10 * self.typical_residual + 1e-14 * np.abs(self.y)
        return np.where(np.abs(residual) <= rounding, 0, residual)

    def violations(self, x: Array, intercept: Array | None = None) -> dict[str, float]:
        """How far x is outside each constraint, relative to the sizes involved."""
        found = {}
        if self.fit.excess(self.y) is not None:
            size = float(np.linalg.norm(self.centred_y) + 1e-8 * np.linalg.norm(self.y)) or 1.0
            found["noise bound"] = (self.fit.excess(self.residual(x, intercept)) or 0.0) / size
        if (excess := self.penalty.excess(x, self.groups)) is not None:
            found[type(self.penalty).__name__] = excess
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
        if not self.fit.is_convex or self.fit.unit:
            return 0.0
        return self.fit.value(1e-9 * np.abs(self.centred_y) + 1e-14 * np.abs(self.y))

    def pulled_inside(self, x: Array) -> Array:
        """The nearest point that a penalty which is a convex constraint allows."""
        is_outside = self.penalty.is_convex and self.penalty.excess(x, self.groups)
        return self.penalty.prox(x, 1.0, self.groups) if is_outside else x

    def require_a_minimum(self, x: Array, objective: float) -> None:
        """Refuse a problem that x shows to have none."""
        # Below log 2 every label is on its own side, so a multiple of x fits better still.
        if not isinstance(self.fit, Logistic) or objective >= math.log(2):
            return
        free = self.zeros()
        free[self.free_columns] = x[self.free_columns]
        if not (self.ridge or self.constraints) and self.value(free) < math.log(2):
            raise ValueError(
                "Logistic has no minimum on these groups: they cost nothing to enlarge and they "
                "separate the classes in y, so the fit falls for ever as x grows. Add a ridge, or "
                "use a penalty that keeps rising on every group"
            )

    def on_groups(self, chosen: Array, strengths: Array) -> tuple["Model", Array]:
        """The problem with a convex penalty of these strengths on some groups, and zero elsewhere.

        Also the rows of x that it keeps.
        """
        rows = self.groups.columns(chosen)
        groups = Grouping(np.arange(len(rows)), self.groups.sizes[chosen])
        penalty = self.penalty.norm_with(1.0, strengths).bound_to(groups, ())
        rules = self.constraints and on_rows(self.constraints, rows, self.operator.shape[1])
        operator = read_operator(self.operator.columns(rows))
        model = replace(self, operator=operator, groups=groups, penalty=penalty, constraints=rules)
        return model, rows

    def relaxed(self) -> "Model":
        """A convex model that acts alike on a typical residual and a typical column."""
        model = self.with_relaxed_penalty()
        if self.fit.is_convex:
            return model
        slope = self.typical_residual * self.typical_curvature
        penalty = model.penalty
        if penalty.has_lam:
            penalty = penalty._with(lam=penalty.lam / slope)
        return replace(model, fit=L1(), penalty=penalty, ridge=self.ridge / slope)

    def with_relaxed_penalty(self) -> "Model":
        if self.penalty.is_convex:
            return self
        curvature = self.typical_curvature * self.operator.typical_column_norm**2 + self.ridge
        pull = self.operator.adjoint(-self.fit.gradient(-self.centred_y))
        penalty = self.penalty.relaxed(self.groups, curvature, pull)
        return replace(self, penalty=penalty.bound_to(self.groups, self.x_shape))

    @cached_property
    def typical_residual(self) -> float:
        """The size of an entry of y, ignoring outliers."""
        if self.fit.unit:
            return self.fit.unit
        magnitudes = np.abs(self.centred_y)
        return float(np.median(magnitudes[magnitudes > 0])) if magnitudes.any() else 1.0

    @cached_property
    def typical_curvature(self) -> float:
        """That of the parabola with the fit's slope at the typical residual."""
        typical = np.full(self.y.shape, self.typical_residual)
        if self.fit.is_radial:
            slope = float(self.fit.slope(typical).mean())
        else:
            slope = (
                float((self.fit.gradient(typical) - self.fit.gradient(-typical)).mean().real) / 2
            )
        return (slope or 1 / self.typical_residual) / self.typical_residual

    def read_x(self, name: str, value: Any) -> Array:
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

    def read_intercept(self, value: Any) -> Array:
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
