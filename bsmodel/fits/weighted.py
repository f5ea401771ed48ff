"""Row weights for fits that take none of their own. The estimators' sample weights need them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bsmodel.numerics.arrays import Array

from .base import Fit
from .l2 import L2
from .logistic import Logistic
from .lp import Lp
from .noise_bound import NoiseBound


def is_least_squares(fit: Any) -> bool:
    return isinstance(fit, L2) or (isinstance(fit, Lp) and fit.p == 2)


def weighted(fit: Any, weights: Array) -> Any:
    if getattr(fit, "weights", None) is not None:
        raise ValueError("give row weights as sample_weight, not in the loss")
    if np.allclose(weights, 1, rtol=1e-14, atol=0):
        return fit
    if is_least_squares(fit):
        return L2(weights)
    if not isinstance(fit, Fit) or isinstance(fit, NoiseBound):
        raise ValueError(f"{fit!r} cannot weight its rows, as sample_weight, MCP and SCAD require")
    return (WeightedLogistic if isinstance(fit, Logistic) else Weighted)(fit, weights)


@dataclass(frozen=True, eq=False, repr=False)
class Weighted(Fit):
    """Σ wᵢ times the cost of row i."""

    base: Any
    weights: Array
    formula = "sum_i w_i loss(r_i)"
    has_conjugate = False
    compiles = False

    @property
    def is_convex(self) -> bool:
        return self.base.is_convex

    @property
    def is_smooth(self) -> bool:
        return self.base.is_smooth

    def bound_to(self, y: Array, labels: Any) -> Fit:
        return self._with(base=self.base.bound_to(y, labels))

    def profile(self, magnitudes: Array) -> Array:
        return self.weights[:, None] * self.base.profile(magnitudes)

    def slope(self, magnitudes: Array) -> Array:
        weights = self.weights[:, None]
        return weights * np.where(weights > 0, self.base.slope(magnitudes), 0)

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return self.base.shrink(magnitudes, step * self.weights[:, None])


@dataclass(frozen=True, eq=False, repr=False)
class WeightedLogistic(Weighted):
    is_radial = False
    unit = 1.0

    def value(self, residual: Array) -> float:
        return float((self.weights @ np.logaddexp(0, self.base._errors(residual))).sum())

    def gradient(self, residual: Array) -> Array:
        return self.weights[:, None] * self.base.gradient(residual)

    def curvature(self, residual: Array) -> Array:
        return self.weights[:, None] * self.base.curvature(residual)

    def prox(self, residual: Array, step: Array | float) -> Array:
        return self.base.prox(residual, np.maximum(step * self.weights[:, None], 1e-300))

    def location(self, values: Array) -> Array:
        """The weighted gradient rises with the constant, so bisect."""
        high = np.abs(values).max(axis=0) + 50
        low = -high
        for _ in range(64):
            middle = (low + high) / 2
            is_past = self.gradient(middle - values).sum(axis=0) > 0
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        return middle
