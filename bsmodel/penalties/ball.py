"""The group lasso as a constraint."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.data.scalars import number
from bsmodel.numerics.arrays import Array
from bsmodel.terms.term import Conic

from .group import GroupPenalty


@dataclass(frozen=True, eq=False, repr=False)
class L21Ball(GroupPenalty):
    """The constraint Σ w_g ‖x_g‖₂ ≤ radius.

    Weights are as in `L21`. A group of weight 0 is not limited.

    Examples
    --------
    >>> import bsmodel as bs
    >>> bs.Problem(np.eye(2), [6, 8], penalty=bs.L21Ball(5), groups=2).solve().x.round(3)
    array([3., 4.])
    """

    lam: float = field(default=1.0, init=False)
    radius: float
    formula = "indicator(sum_g w_g ||x_g||_2 <= radius)"
    has_lam = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(radius=number("radius", self.radius))

    def profile(self, norms: Array) -> Array:
        return np.zeros_like(norms)

    def excess(self, x: Array, groups: Grouping) -> float:
        over = float(self.weights @ groups.norms(x)) - self.radius
        return 0.0 if over <= 0 else over / self.radius if self.radius else math.inf

    def shrink(self, norms: Array, step: Array | float) -> Array:
        """Soft thresholding, at the level that lands on the boundary."""
        counted = self.weights > 0
        if self.weights @ norms <= self.radius:
            return norms
        weights, rates = self.weights[counted], (step * self.weights)[counted]
        exits = norms[counted] / rates  # the level at which each group reaches zero
        order = np.argsort(-exits)
        # Measured from the last exit, a radius far below the norms is not lost to cancellation.
        depths, masses = exits.max() - exits, (weights * rates)[order]
        depth = ((self.radius + (masses * depths[order]).cumsum()) / masses.cumsum()).min()
        kept = rates * np.maximum(depth - depths, 0)
        shrunk = norms.copy()
        shrunk[counted] = kept * (self.radius / (weights @ kept or 1.0))
        return shrunk

    def dual_scale(self, correlation: Array, groups: Grouping) -> float:
        return math.inf

    def conjugate(self, correlation: Array, groups: Grouping) -> float:
        counted = self.weights > 0
        ratios = groups.norms(correlation)[counted] / self.weights[counted]
        return self.radius * float(ratios.max(initial=0.0))

    def reach(self, objective: float, groups: Grouping) -> Array:
        return super().reach(self.radius or math.inf, groups)

    def to_cvxpy(self, x: Conic, groups: Grouping) -> Any:
        if self.weights.any():
            # A huge radius on the right would loosen every tolerance.
            size = max(self.radius, x.unit * self.weights.max())
            x.constrain(x.sum_of_norms(groups, self.weights / size) <= self.radius / size)
        return 0.0
