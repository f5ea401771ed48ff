"""Least squares."""

import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.numerics.arrays import Array
from bsmodel.terms import Conic

from .base import ConicFit, ConjugateFit, Likelihood, RadialFit, SmoothFit, power_deviance
from .rows import WeightedFit

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True, eq=False, repr=False)
class L2(WeightedFit, RadialFit, SmoothFit, ConjugateFit, ConicFit, Likelihood):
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

    weights: ArrayLike | None = None
    formula = "1/2 sum_i w_i |r_i|^2"

    def __post_init__(self) -> None:
        if isinstance(self.weights, numbers.Real):
            raise ValueError(
                "L2 is a fit, and its weights must be a vector with one for each row. For a "
                "squared norm of x, use ridge="
            )
        super().__post_init__()

    def profile(self, magnitudes: Array) -> Array:
        return 0.5 * magnitudes * self.slope(magnitudes)

    def slope(self, magnitudes: Array) -> Array:
        return magnitudes if self.row_weights is None else self.row_weights[:, None] * magnitudes

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return magnitudes / (1 + step * self.slope(np.ones((len(magnitudes), 1))))

    def location(self, values: Array) -> Array:
        if self.row_weights is None:
            return values.mean(axis=0)
        return self.row_weights @ values / self.row_weights.sum()

    def conjugate(self, dual: Array) -> float:
        if self.row_weights is not None:
            counted = self.row_weights > 0
            dual = dual[counted] / np.sqrt(self.row_weights[counted, None])
        return 0.5 * float(np.vdot(dual, dual).real)

    def sample_size(self, y: Array) -> float:
        """Its weights are precisions, whose common scale is estimated, so a row counts once."""
        return np.count_nonzero(self.weight_column(len(y))) * y.shape[1] * (1 + np.iscomplexobj(y))

    def deviance(self, value: float, count: float) -> float:
        return power_deviance(value, count, 2)

    def to_cvxpy(self, residual: Conic) -> "Expression | float":
        import cvxpy as cp

        entries, heaviest = residual.entries(), 1.0
        if self.row_weights is not None:
            heaviest = self.row_weights.max()
            roots = np.sqrt(self.row_weights / heaviest).repeat(
                entries.shape[0] // len(self.row_weights)
            )
            entries = cp.multiply(np.broadcast_to(roots[:, None], entries.shape), entries)
        return 0.5 * heaviest * residual.unit**2 * cp.sum_squares(entries)
