"""Least squares."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsmodel.data.arrays import weight_vector
from bsmodel.data.labels import entry_labels, require_same_labels
from bsmodel.numerics.arrays import Array
from bsmodel.terms.term import Conic

from .base import Fit


@dataclass(frozen=True, eq=False, repr=False)
class L2(Fit):
    """Least squares: ½ Σ wᵢ|rᵢ|².

    Parameters
    ----------
    weights : array of shape (m,), optional
        One non-negative weight per row of A.

    Examples
    --------
    >>> import bsmodel as bs
    >>> bs.Problem([[1], [1]], [1, 3], fit=bs.L2([4, 1]), penalty=bs.L21(1)).objective([0])
    6.5
    """

    weights: Any = None
    formula = "1/2 sum_i w_i |r_i|^2"
    is_smooth = True

    def __post_init__(self) -> None:
        if isinstance(self.weights, numbers.Real):
            raise ValueError(
                "L2 is a fit, and its weights must be a vector with one for each row. For a "
                "squared norm of x, use ridge="
            )
        self._store(_labels=entry_labels(self.weights))
        if self.weights is not None:
            self._store(weights=weight_vector("the weights of L2", self.weights))
            if not self.weights.any():
                raise ValueError("the weights of L2 are all zero. Give some row a positive weight")

    def bound_to(self, y: Array, labels: Any) -> Fit:
        if self.weights is not None and len(self.weights) != len(y):
            raise ValueError(
                f"L2 has {len(self.weights)} weights, but A has {len(y)} rows. Give one per row"
            )
        require_same_labels("weights", self.__dict__["_labels"], "that of the data", labels)
        return self

    def profile(self, magnitudes: Array) -> Array:
        return 0.5 * magnitudes * self.slope(magnitudes)

    def slope(self, magnitudes: Array) -> Array:
        return magnitudes if self.weights is None else self.weights[:, None] * magnitudes

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return magnitudes / (1 + step * self.slope(np.ones((len(magnitudes), 1))))

    def location(self, values: Array) -> Array:
        if self.weights is None:
            return values.mean(axis=0)
        return self.weights @ values / self.weights.sum()

    def dual_scale(self, dual: Array) -> float:
        return 0.0 if self.weights is not None and dual[self.weights == 0].any() else math.inf

    def conjugate(self, dual: Array) -> float:
        if self.weights is not None:
            counted = self.weights > 0
            dual = dual[counted] / np.sqrt(self.weights[counted, None])
        return 0.5 * float(np.vdot(dual, dual).real)

    def to_cvxpy(self, residual: Conic) -> Any:
        import cvxpy as cp

        entries, heaviest = residual.entries(), 1.0
        if self.weights is not None:
            heaviest = self.weights.max()
            roots = np.sqrt(self.weights / heaviest).repeat(entries.shape[0] // len(self.weights))
            entries = cp.multiply(np.broadcast_to(roots[:, None], entries.shape), entries)
        return 0.5 * heaviest * residual.unit**2 * cp.sum_squares(entries)
