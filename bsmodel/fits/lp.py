"""A power of the residuals' sizes."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from bsmodel.data.labels import Labels
from bsmodel.data.scalars import number
from bsmodel.numerics.arrays import Array
from bsmodel.numerics.shrinkage import shrink_powers
from bsmodel.terms import Conic, Term
from bsmodel.terms.atoms import exact_power

from .base import ConicFit, ConjugateFit, Fit, Likelihood, RadialFit, power_deviance
from .l1 import L1
from .l2 import L2

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True, eq=False, repr=False)
class Lp(RadialFit, ConjugateFit, ConicFit, Likelihood):
    """(1/p) Σ |rᵢ|ᵖ for 0 < p ≤ 2, and the number of non-zero residuals for p = 0.

    Convex for p ≥ 1. The smaller p, the less an outlier counts.

    Examples
    --------
    >>> import bsmodel as bs
    >>> bs.Problem([[1], [1]], [1, 9], fit=bs.Lp(0.5), penalty=bs.L21(1)).objective([0])
    8.0
    """

    p: float
    formula = "(1/p) sum_i |r_i|^p"

    def __post_init__(self) -> None:
        self._store(p=number("p", self.p, high=2))

    @property
    def is_convex(self) -> bool:
        return self.p >= 1

    @property
    def other_cone(self) -> str | None:
        if float(Fraction(self.p).limit_denominator(20)) == self.p:
            return None
        return "power cone, which Lp needs unless p is a fraction with a denominator up to 20"

    def follows(self, protocol: type[Term]) -> bool:
        return super().follows(protocol) and (protocol is not Likelihood or self.p > 0)

    def bound_to(self, y: Array, labels: Labels) -> Fit:
        return L2() if self.p == 2 else L1() if self.p == 1 else self

    def profile(self, magnitudes: Array) -> Array:
        return magnitudes**self.p / self.p if self.p else (magnitudes > 0).astype(float)

    def slope(self, magnitudes: Array) -> Array:
        if not self.p:
            return np.where(magnitudes > 0, 0.0, math.inf)
        with np.errstate(divide="ignore"):
            return magnitudes ** (self.p - 1)

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return shrink_powers(magnitudes, step / (self.p or 1), self.p)

    def conjugate(self, dual: Array) -> float:
        power = self.p / (self.p - 1)
        with np.errstate(over="ignore"):
            return float((np.abs(dual) ** power).sum() / power)

    def deviance(self, value: float, count: int) -> float:
        return power_deviance(value, count, self.p)

    def to_cvxpy(self, residual: Conic) -> "Expression | float":
        import cvxpy as cp

        # Second-order cones solve more reliably than power cones, but only a ratio has them.
        if self.other_cone is None:
            powers = cp.power(residual.magnitudes(), self.p)
        else:
            powers, cones = exact_power(residual.magnitudes(), self.p)
            residual.constrain(*cones)
        return residual.unit**self.p / self.p * cp.sum(powers)
