"""The mixed norm, with any norm inside each group."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.data.scalars import number
from bsmodel.numerics.arrays import Array
from bsmodel.numerics.shrinkage import shrink_norms
from bsmodel.terms.term import Conic

from .base import Penalty
from .group import GroupPenalty
from .l2q import L2q


@dataclass(frozen=True, eq=False, repr=False)
class MixedNorm(GroupPenalty):
    """lam Σ w_g ‖x_g‖_inner^outer, over all the entries of a group. Convex at ``outer=1``.

    Parameters
    ----------
    lam : float
    inner : float
        From 1 to infinity. With ``outer`` below 1, ``inner=1`` is the group bridge.
    outer : float
        In (0, 1].

    Examples
    --------
    >>> import bsmodel as bs
    >>> bridge = bs.MixedNorm(1, inner=1, outer=0.5)
    >>> bs.Problem(np.eye(2), [4, -5], penalty=bridge, groups=2).objective([4, -5])
    3.0
    """

    inner: float
    outer: float = 1.0
    formula = "lam sum_g w_g ||x_g||_inner^outer"
    zeroes_entries = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(
            inner=math.inf if self.inner == math.inf else number("inner", self.inner, 1),
            outer=number("outer", self.outer, high=1, above=True),
        )

    @property
    def is_convex(self) -> bool:
        return self.outer == 1

    @property
    def has_prox(self) -> bool:
        return self.is_convex

    @property
    def _power(self) -> L2q:
        return L2q(self.lam, self.outer)._with(weights=self.weights)

    def bound_to(self, groups: Grouping, shape: tuple[int, ...]) -> Penalty:
        if self.inner == 2:
            return self._power.bound_to(groups, shape)
        return super().bound_to(groups, shape)

    def norm_with(self, lam: float, weights: Array) -> Penalty:
        return MixedNorm(lam, self.inner, weights=weights)

    def norms(self, x: Array, groups: Grouping) -> Array:
        return _p_norms(x, groups, self.inner)

    def dual_norms(self, correlation: Array, groups: Grouping) -> Array:
        p = self.inner
        return _p_norms(correlation, groups, math.inf if p == 1 else 1 / (1 - 1 / p))

    def profile(self, norms: Array) -> Array:
        return self._power.profile(norms)

    def slope(self, norms: Array) -> Array:
        return self._power.slope(norms)

    def threshold(self, curvature: Array | float) -> Array:
        return self.lam * self.weights if self.is_convex else self._power.threshold(curvature)

    def prox(self, x: Array, step: Array | float, groups: Grouping) -> Array:
        """Only for the convex case."""
        factors, sizes = step * self.lam * self.weights, np.abs(x)
        if self.inner == 1:
            return np.sign(x) * np.maximum(sizes - groups.spread(factors)[:, None], 0)
        ordered, shrunk = sizes[groups.indices].flatten(), np.empty(x.size)
        shrink_norms(ordered, groups.starts * x.shape[1], factors, self.inner, shrunk)
        sizes[groups.indices] = shrunk.reshape(x.shape)
        return np.sign(x) * sizes

    def to_cvxpy(self, x: Conic, groups: Grouping) -> Any:
        return x.sum_of_norms(groups, self.strengths(groups), self.inner)


def _p_norms(x: Array, groups: Grouping, p: float) -> Array:
    sizes = np.abs(x)
    largest = groups.sums(sizes.max(axis=1), np.maximum)
    if p == math.inf:
        return largest
    shares = sizes / groups.spread(np.where(largest > 0, largest, 1))[:, None]  # no overflow
    return largest * groups.sums((shares**p).sum(axis=1)) ** (1 / p)
