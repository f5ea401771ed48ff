"""Data fits: functions of the residual r = A x + intercept - y, an (m, L) array."""

import math
from typing import Any, ClassVar

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.numerics.location import best_location, radial_location
from bsmodel.terms.term import Conic, Term


class Fit(Term):
    """A sum over entries of a function of r: of |r|, unless it says otherwise."""

    unit: ClassVar[float | None] = None  # the size of a residual, where y does not set it

    @property
    def is_smooth(self) -> bool:
        """Whether ``gradient`` is Lipschitz."""
        return False

    @property
    def is_radial(self) -> bool:
        """Whether it depends on |r| alone, and so has ``profile``, ``slope`` and ``shrink``."""
        return True

    def bound_to(self, y: Array, labels: Any) -> "Fit":
        """The fit that solvers see: checked against y, and in its simplest form."""
        return self

    def profile(self, magnitudes: Array) -> Array:
        """The cost of each entry."""
        raise NotImplementedError

    def slope(self, magnitudes: Array) -> Array:
        """The derivative of ``profile``, from the right."""
        raise NotImplementedError

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        """The t ≥ 0 that minimises ``step * profile(t) + (t - magnitudes)**2 / 2``."""
        raise NotImplementedError

    def prox(self, residual: Array, step: Array | float) -> Array:
        return np.sign(residual) * self.shrink(np.abs(residual), step)

    def excess(self, residual: Array) -> float | None:
        """For a fit that is a constraint, the distance from the residual to its set."""
        return None

    def value(self, residual: Array) -> float:
        return float(self.profile(np.abs(residual)).sum())

    def gradient(self, residual: Array) -> Array:
        """The gradient, with zero where the residual is zero."""
        return np.sign(residual) * np.where(residual == 0, 0, self.slope(np.abs(residual)))

    def curvature(self, residual: Array) -> Array:
        """Each entry's second derivative. Optional, and only for a fit that is not radial."""
        raise NotImplementedError

    @property
    def has_curvature(self) -> bool:
        return type(self).curvature is not Fit.curvature

    def location(self, values: Array) -> Array:
        """For each column, the constant c that minimises ``value(c - values)``."""
        if self.is_convex and self.is_radial:
            return np.array([radial_location(self.value, self.slope, v) for v in values.T])
        return np.array([best_location(self.value, v, self.is_convex) for v in values.T])

    def dual_room(self, dual: Array) -> Array | None:
        """How freely each entry can move inside the conjugate's domain, if that depends on it."""
        return None

    def dual_scale(self, dual: Array) -> float:
        """The largest multiple of ``dual`` at which ``conjugate`` is finite."""
        return math.inf

    def conjugate(self, dual: Array) -> float:
        """The convex conjugate, inside its domain."""
        raise NotImplementedError

    def to_cvxpy(self, residual: Conic) -> Any:
        raise NotImplementedError
