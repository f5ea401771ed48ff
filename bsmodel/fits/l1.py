"""Least absolute deviations."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.terms import Conic

from .base import ConicFit, ConjugateFit, Likelihood, RadialFit, power_deviance

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True, eq=False, repr=False, init=False)
class L1(RadialFit, ConjugateFit, ConicFit, Likelihood):
    """Least absolute deviations: Σ |rᵢ|.

    Examples
    --------
    >>> import bsmodel as bs
    >>> bs.Problem([[1], [1]], [1, -3], fit=bs.L1(), penalty=bs.L21(1)).objective([0])
    4.0
    """

    formula = "sum_i |r_i|"

    def __init__(self, *arguments: object, **named: object) -> None:
        if arguments or named:
            raise TypeError(
                "L1 is a fit, the sum of |residuals|, and takes no lam. The lasso is "
                "penalty=bs.L21(lam) with no groups"
            )

    def profile(self, magnitudes: Array) -> Array:
        return magnitudes

    def slope(self, magnitudes: Array) -> Array:
        return np.ones_like(magnitudes)

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return np.maximum(magnitudes - step, 0)

    def location(self, values: Array) -> Array:
        return super().location(values) if np.iscomplexobj(values) else np.median(values, axis=0)

    def dual_scale(self, dual: Array) -> float:
        largest = float(np.abs(dual).max())
        return 1 / largest if largest else math.inf

    def conjugate(self, dual: Array) -> float:
        return 0.0

    def deviance(self, value: float, count: int) -> float:
        return power_deviance(value, count, 1)

    def to_cvxpy(self, residual: Conic) -> "Expression | float":
        import cvxpy as cp

        return residual.unit * cp.sum(residual.magnitudes())
