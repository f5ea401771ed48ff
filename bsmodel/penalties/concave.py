"""Penalties that are concave in each group's norm, with a finite slope at zero."""

import numpy as np

from bsmodel.numerics.arrays import Array

from .group import GroupPenalty


class ConcavePenalty(GroupPenalty):
    @property
    def is_convex(self) -> bool:
        return False

    def _best_of(self, candidates: list[Array], norms: Array, step: Array | float) -> Array:
        """The proximal map, given every point at which its minimum could lie."""
        points = np.array([0 * norms, *candidates])
        points = np.where(np.isfinite(points), np.maximum(points, 0), 0)
        costs = step * self.profile(points) + points * (points / 2 - norms)
        return np.take_along_axis(points, costs.argmin(axis=0)[None], axis=0)[0]
