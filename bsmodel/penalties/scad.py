"""The smoothly clipped absolute deviation."""

from dataclasses import dataclass

import numpy as np

from bsmodel.data.scalars import number
from bsmodel.numerics.arrays import Array

from .nonconvex import FoldedConcave
from .swept import SweptPenalty, Taper


@dataclass(frozen=True, eq=False, repr=False)
class SCAD(FoldedConcave, SweptPenalty):
    """The smoothly clipped absolute deviation of each group's norm t, with s = lam w_g.

    Its slope is s up to t = s, then falls linearly to zero at t = gamma s. ``gamma`` exceeds 1.

    Examples
    --------
    >>> import bsmodel as bs
    >>> bs.Problem([[1]], [9], penalty=bs.SCAD(2, gamma=3)).objective([9])
    8.0
    """

    gamma: float
    formula = "sum_g scad_gamma(||x_g||_2; lam w_g)"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(gamma=number("gamma", self.gamma, 1, above=True))

    @property
    def taper(self) -> Taper:
        return Taper(knee=1.0, bend=1 / (self.gamma - 1))

    def profile(self, norms: Array) -> Array:
        strengths = self.lam * self.group_weights
        capped = np.minimum(norms, self.gamma * strengths)
        return strengths * capped - np.maximum(capped - strengths, 0) ** 2 / (2 * self.gamma - 2)

    def slope(self, norms: Array) -> Array:
        strengths = self.lam * self.group_weights
        return np.clip((self.gamma * strengths - norms) / (self.gamma - 1), 0, strengths)

    def shrink(self, norms: Array, step: Array | float) -> Array:
        pull, span = step * self.lam * self.group_weights, self.gamma - 1
        with np.errstate(all="ignore"):
            bent = (span * norms - self.gamma * pull) / (span - step)
        return self._best_of([norms - pull, bent, norms], norms, step)

    def threshold(self, curvature: Array | float) -> Array:
        return self.lam * self.group_weights * np.minimum(1, np.sqrt((self.gamma + 1) * curvature))
