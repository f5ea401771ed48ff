"""Cancel a tangent's slope along the unpenalised unknowns, by adding a little of other tangents."""

from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array

# Beyond this condition number, what cancellation leaves would be more than rounding.
_WORST = 1e4


class Ballast(NamedTuple):
    """Tangents of a convex function, a row for each. The unpenalised unknowns come first."""

    slopes: Array
    at_zero: Array  # their values there
    inverse: Array  # from a slope along those unknowns to weights that give it
    level: Array  # positive weights that give none

    @staticmethod
    def of(slopes: Array, at_zero: Array, rank: int) -> "Ballast | None":
        """None unless they slope every way along the first ``rank`` unknowns."""
        if not (np.isfinite(slopes).all() and np.isfinite(at_zero).all()):
            return None
        left, singular, right = np.linalg.svd(slopes[:, :rank], full_matrices=False)
        level = 1 - left @ left.sum(axis=0)
        if not (singular[0] < _WORST * singular[-1] and level.min() > 0.1):
            return None
        return Ballast(slopes, at_zero, (right.T / singular) @ left.T, level)

    def added_to(self, slopes: Array, at_zero: Array) -> tuple[Array, Array, Array]:
        """For each tangent, the slope and value at zero of the sum, and the total weight in it."""
        weights = -slopes[:, : len(self.inverse)] @ self.inverse
        weights -= (weights / self.level).min(axis=1, keepdims=True) * self.level
        sums = slopes + weights @ self.slopes, at_zero + weights @ self.at_zero
        return *sums, 1 + weights.sum(axis=1)
