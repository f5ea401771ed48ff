"""Penalties: functions of the unknown x, an (n, L) array."""

import math
from typing import Any, ClassVar

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.numerics.arrays import Array
from bsmodel.terms.term import Conic, Term


class Penalty(Term):
    """A non-negative function of x that is zero at zero, and grows with each |xᵢ|."""

    lam: float
    has_lam: ClassVar[bool] = True  # a constraint has none, and keeps lam at 1
    zeroes_entries: ClassVar[bool] = False  # whether zeros also fall inside active groups
    takes_overlap: ClassVar[bool] = False

    @property
    def has_prox(self) -> bool:
        return type(self).prox is not Penalty.prox

    def bound_to(self, groups: Grouping, shape: tuple[int, ...]) -> "Penalty":
        """The penalty that solvers see: checked against x, and in its simplest form."""
        return self

    def unbound(self) -> "Penalty":
        """A bound penalty as a user would write it."""
        return self

    def near_zero(self) -> "Penalty":
        """The norm that a convex penalty equals, to first order, near zero."""
        return self

    def strengths(self, groups: Grouping) -> Array:
        """lam times each group's weight."""
        return np.full(len(groups), self.lam)

    def column_strengths(self, groups: Grouping) -> Array:
        """For each row of x, what an entry of size one costs alone."""
        return groups.spread(self.strengths(groups))

    def active(self, x: Array, groups: Grouping) -> Array:
        """A mask of the groups in the support."""
        return groups.nonzero(x)

    def reach(self, objective: float, groups: Grouping) -> Array:
        """For each row of x, about the largest entry that this objective allows."""
        with np.errstate(divide="ignore"):
            return objective / self.column_strengths(groups)

    def value(self, x: Array, groups: Grouping) -> float:
        raise NotImplementedError

    def check(self, model: Any) -> None:
        """Raise an error if the rest of the problem does not suit this penalty."""

    def joint_objective(self, model: Any, x: Array, residual: Array) -> float | None:
        """The whole objective, for a penalty that does not separate from the data."""
        return None

    def tangent_strengths(self, model: Any, x: Array, residual: Array) -> Array | None:
        """For such a penalty, the group lasso that touches it from above at x."""
        return None

    def extras(self, model: Any, x: Array) -> dict[str, Any]:
        """The latent variables behind ``value``. Solvers may only bound a value that has some."""
        return {}

    def prox(self, x: Array, step: Array | float, groups: Grouping) -> Array:
        """The u that minimises ``step * value(u) + ‖u - x‖² / 2``. Groups may differ in step."""
        raise NotImplementedError

    def excess(self, x: Array, groups: Grouping) -> float | None:
        """For a penalty that is a constraint, how far x is outside it, relative to its size."""
        return None

    def norm_with(self, lam: float, weights: Array) -> "Penalty":
        """The convex penalty on the group norms that this one measures."""
        from .l21 import L21

        return L21(lam, weights=weights)

    def dual_norms(self, correlation: Array, groups: Grouping) -> Array:
        """For each group, the least strength at which zero resists this pull on x."""
        raise NotImplementedError

    def dual_scale(self, correlation: Array, groups: Grouping) -> float:
        """The largest multiple of ``correlation`` at which the conjugate is finite."""
        norms, strengths = self.dual_norms(correlation, groups), self.strengths(groups)
        binding = (strengths > 0) & (norms > 0)
        return float((strengths[binding] / norms[binding]).min(initial=math.inf))

    def conjugate(self, correlation: Array, groups: Grouping) -> float:
        """The convex conjugate, inside its domain. Zero for a norm."""
        return 0.0

    def relaxed(self, groups: Grouping, curvature: float, pull: Array) -> "Penalty":
        """The convex counterpart, beside a fit of this curvature and this pull on x at zero."""
        return self

    def to_cvxpy(self, x: Conic, groups: Grouping) -> Any:
        raise NotImplementedError
