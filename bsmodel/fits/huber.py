"""Least squares that grows only linearly on outliers."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bsmodel.data.scalars import number
from bsmodel.numerics.arrays import Array
from bsmodel.terms import Conic

from .base import ConicFit, ConjugateFit, RadialFit, SmoothFit

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True, eq=False, repr=False)
class Huber(RadialFit, SmoothFit, ConjugateFit, ConicFit):
    """The sum of ½|r|² up to ``delta``, and of delta (|r| - delta/2) beyond.

    Examples
    --------
    >>> import bsmodel as bs
    >>> bs.Problem([[1], [1]], [1, 9], fit=bs.Huber(2), penalty=bs.L21(1)).objective([0])
    16.5
    """

    delta: float
    formula = "sum_i huber_delta(r_i)"

    def __post_init__(self) -> None:
        self._store(delta=number("delta", self.delta, above=True))

    def profile(self, magnitudes: Array) -> Array:
        slopes = self.slope(magnitudes)
        return slopes * (magnitudes - slopes / 2)

    def slope(self, magnitudes: Array) -> Array:
        return np.minimum(magnitudes, self.delta)

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return np.maximum(magnitudes / (1 + step), magnitudes - step * self.delta)

    def dual_scale(self, dual: Array) -> float:
        largest = float(np.abs(dual).max())
        return self.delta / largest if largest else math.inf

    def conjugate(self, dual: Array) -> float:
        return 0.5 * float(np.vdot(dual, dual).real)

    def to_cvxpy(self, residual: Conic) -> "Expression | float":
        import cvxpy as cp

        # |r| splits into a squared and a linear part, scaled so that no coefficient exceeds one.
        magnitudes, delta = residual.magnitudes(), self.delta / residual.unit
        knee = min(delta, 1.0)
        squared, linear = cp.Variable(magnitudes.size), cp.Variable(magnitudes.size, nonneg=True)
        residual.constrain(magnitudes <= knee * squared + knee / delta * linear)
        return residual.unit**2 * knee * (knee / 2 * cp.sum_squares(squared) + cp.sum(linear))
