"""Penalties that are a sum over groups of a function of each group's norm."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.data.scalars import number
from bsmodel.numerics.arrays import Array

from .base import Penalty
from .weights import read_weights, weights_in_order


@dataclass(frozen=True, eq=False, repr=False)
class GroupPenalty(Penalty):
    """A sum over groups of a function of each group's norm.

    Once bound, ``weights`` is an array in group order, and the methods below apply.
    """

    lam: float
    weights: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._store(lam=number("lam", self.lam), weights=read_weights(self.weights))

    def bound_to(self, groups: Grouping, shape: tuple[int, ...]) -> Penalty:
        return self._with(weights=weights_in_order(self.weights, groups))

    def unbound(self) -> Penalty:
        return self._with(weights=None) if (self.weights == 1).all() else self

    def strengths(self, groups: Grouping) -> Array:
        return self.lam * self.weights

    def profile(self, norms: Array) -> Array:
        """The cost of each group."""
        raise NotImplementedError

    def slope(self, norms: Array) -> Array:
        """The derivative of ``profile``, from the right."""
        return self.lam * self.weights

    def threshold(self, curvature: Array | float) -> Array:
        """The pull on each group that just lifts it off zero, against this curvature.

        That is the least of ``curvature * t / 2 + profile(t) / t`` over t > 0.
        """
        return self.lam * self.weights

    def shrink(self, norms: Array, step: Array | float) -> Array:
        """The t ≥ 0 that minimises ``step * profile(t) + (t - norms)**2 / 2``."""
        raise NotImplementedError

    def norms(self, x: Array, groups: Grouping) -> Array:
        return groups.norms(x)

    def value(self, x: Array, groups: Grouping) -> float:
        return float(self.profile(self.norms(x, groups)).sum())

    def prox(self, x: Array, step: Array | float, groups: Grouping) -> Array:
        norms = groups.norms(x)
        factors = self.shrink(norms, step) / np.where(norms > 0, norms, 1)
        return groups.spread(factors)[:, None] * x

    def dual_norms(self, correlation: Array, groups: Grouping) -> Array:
        return groups.norms(correlation)

    def relaxed(self, groups: Grouping, curvature: float, pull: Array) -> Penalty:
        lam = float(self._with(weights=np.ones(1)).threshold(curvature)[0])
        return self.norm_with(lam, self.threshold(curvature) / lam if lam else self.weights)
