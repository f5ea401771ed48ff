"""The tangent of a concave fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.numerics.location import radial_location
from bsmodel.terms import Conic

from .base import ConicFit, ConjugateFit, RadialFit

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True, eq=False, repr=False)
class TangentFit(RadialFit, ConjugateFit, ConicFit):
    """Σ slopeᵢ |rᵢ|, with a slope for each entry: what stands in for a concave fit."""

    slopes: Array
    formula = "sum_i s_i |r_i|"

    def profile(self, magnitudes: Array) -> Array:
        return self.slopes * magnitudes

    def slope(self, magnitudes: Array) -> Array:
        return self.slopes

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return np.maximum(magnitudes - step * self.slopes, 0)

    def location(self, values: Array) -> Array:
        fits = (TangentFit(slopes[:, None]) for slopes in self.slopes.T)
        return np.array(
            [radial_location(f.value, f.slope, v) for f, v in zip(fits, values.T, strict=True)]
        )

    @property
    def dual_weights(self) -> Array:
        return self.slopes

    def dual_scale(self, dual: Array) -> float:
        pulled = dual != 0
        return float((self.slopes[pulled] / np.abs(dual[pulled])).min(initial=np.inf))

    def conjugate(self, dual: Array) -> float:
        return 0.0

    def to_cvxpy(self, residual: Conic) -> "Expression | float":
        return residual.unit * self.slopes.ravel() @ residual.magnitudes()
