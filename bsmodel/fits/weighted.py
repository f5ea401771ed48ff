"""Row weights for fits that take none of their own. The estimators' sample weights need them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bsmodel.data.labels import Labels
from bsmodel.numerics.arrays import Array
from bsmodel.terms import Term, has

from .base import ConstraintFit, CurvedFit, Fit, PredictionFit, ProxFit, RadialFit, SmoothFit
from .custom import CustomFit
from .l2 import L2
from .logistic import Logistic
from .lp import Lp


def is_least_squares(fit: object) -> bool:
    return isinstance(fit, L2) or (isinstance(fit, Lp) and fit.p == 2)


def weighted(fit: Fit | CustomFit, weights: Array) -> Fit | CustomFit:
    if getattr(fit, "weights", None) is not None:
        raise ValueError("give row weights as sample_weight, not in the loss")
    if np.allclose(weights, 1, rtol=1e-14, atol=0):
        return fit
    if is_least_squares(fit):
        return L2(weights)
    if isinstance(fit, Logistic):
        return WeightedLogistic(fit, weights)
    if not isinstance(fit, RadialFit) or has(fit, ConstraintFit):
        raise ValueError(f"{fit!r} cannot weight its rows, as sample_weight, MCP and SCAD require")
    return Weighted(fit, weights)


class _Weighted(SmoothFit):
    """Σ wᵢ times the cost of row i."""

    base: Fit
    weights: Array

    @property
    def is_convex(self) -> bool:
        return self.base.is_convex

    @property
    def row_weights(self) -> Array:
        return self.weights

    def follows(self, protocol: type[Term]) -> bool:
        return super().follows(protocol) and self.base.follows(protocol)

    def bound_to(self, y: Array, labels: Labels) -> Self:
        return self.with_values(base=self.base.bound_to(y, labels))

    def on_rows(self, rows: Array, y: Array) -> Fit:
        return self.with_values(base=self.base.on_rows(rows, y), weights=self.weights[rows])


@dataclass(frozen=True, eq=False, repr=False)
class Weighted(_Weighted, RadialFit):
    base: RadialFit
    weights: Array
    formula = "sum_i w_i loss(r_i)"

    def profile(self, magnitudes: Array) -> Array:
        return self.weights[:, None] * self.base.profile(magnitudes)

    def slope(self, magnitudes: Array) -> Array:
        weights = self.weights[:, None]
        return weights * np.where(weights > 0, self.base.slope(magnitudes), 0)

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return self.base.shrink(magnitudes, step * self.weights[:, None])


@dataclass(frozen=True, eq=False, repr=False)
class WeightedLogistic(_Weighted, PredictionFit, CurvedFit, ProxFit):
    base: Logistic
    weights: Array
    formula = "sum_i w_i loss(z_i)"

    def value(self, z: Array) -> float:
        return float((self.weights @ self.base.costs(z)).sum())

    def gradient(self, z: Array) -> Array:
        return self.weights[:, None] * self.base.gradient(z)

    def curvature(self, z: Array) -> Array:
        return self.weights[:, None] * self.base.curvature(z)

    def prox(self, z: Array, step: Array | float) -> Array:
        return self.base.prox(z, np.maximum(step * self.weights[:, None], 1e-300))

    def location(self, values: Array) -> Array:
        """The weighted gradient rises with the constant, so bisect."""
        high = np.abs(values).max(axis=0) + 50
        low = -high
        for _ in range(64):
            middle = (low + high) / 2
            is_past = self.gradient(middle - values).sum(axis=0) > 0
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        return middle
