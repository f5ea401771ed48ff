"""The protocols of nonconvex penalties: a convex counterpart, and a tangent at each point."""

from abc import abstractmethod

import numpy as np

from bsmodel.numerics.arrays import Array

from .base import Penalty, Setting
from .group import RadialPenalty
from .l21 import L21


class TangentPenalty(Penalty):
    """At any x, a weighted sum of the groups' norms touches it from above, less a constant."""

    description = "a penalty with a tangent"

    @property
    def is_convex(self) -> bool:
        return False

    def norm_with(self, lam: float, weights: Array) -> Penalty:
        """That sum, not yet bound."""
        return L21(lam, weights=weights)

    @abstractmethod
    def tangent_slopes(self, model: Setting, x: Array, residual: Array, smoothing: float) -> Array:
        """Its weights, with ``smoothing`` added to each norm. Infinity holds a group at zero."""

    @abstractmethod
    def relaxed(self, curvature: float, correlation: Array) -> Penalty:
        """The convex counterpart, beside a fit of this curvature and this correlation at zero."""


class ConcavePenalty(TangentPenalty):
    """It is continuous, so that solving its tangents again and again descends it."""

    description = "a concave penalty"


class NonconvexRadial(RadialPenalty, TangentPenalty):
    """Both come from the cost of one group."""

    def tangent_slopes(self, model: Setting, x: Array, residual: Array, smoothing: float) -> Array:
        return self.slope(self.norms(x) + smoothing)

    def relaxed(self, curvature: float, correlation: Array) -> Penalty:
        lam = float(self.with_values(group_weights=np.ones(1)).threshold(curvature)[0])
        return self.norm_with(lam, self.threshold(curvature) / lam if lam else self.group_weights)


class FoldedConcave(NonconvexRadial, ConcavePenalty):
    """Concave in each group's norm, with a finite slope at zero."""

    def _best_of(self, candidates: list[Array], norms: Array, step: Array | float) -> Array:
        """The proximal map, given every point at which its minimum could lie."""
        points = np.array([0 * norms, *candidates])
        points = np.where(np.isfinite(points), np.maximum(points, 0), 0)
        costs = step * self.profile(points) + points * (points / 2 - norms)
        return np.take_along_axis(points, costs.argmin(axis=0)[None], axis=0)[0]
