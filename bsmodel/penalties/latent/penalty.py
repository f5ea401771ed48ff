"""The latent group lasso, whose support is a union of overlapping groups."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.data.scalars import number
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties.base import Penalty
from bsmodel.penalties.weights import read_weights, weights_in_order
from bsmodel.terms.term import Conic

from .parts import cheapest_parts


@dataclass(frozen=True, eq=False, repr=False)
class LatentL21(Penalty):
    """The least lam Σ w_g ‖v_g‖₂ over parts v_g, each confined to its group, that sum to x.

    Groups may overlap, and weights are as in `L21`. A result's ``support`` names the groups with
    a non-zero part, and ``extras["latent"]`` holds those parts by label.

    Examples
    --------
    >>> import bsmodel as bs
    >>> groups = {"a": [0, 1], "b": [1, 2]}
    >>> result = bs.Problem(np.eye(3), [6, 8, 0], penalty=bs.LatentL21(5), groups=groups).solve()
    >>> result.support, result.extras["latent"]["a"].round(3)
    (['a'], array([3., 4.]))
    """

    lam: float
    weights: Any = field(default=None, kw_only=True)
    _groups: Grouping = field(init=False)  # these two once bound
    _shape: tuple[int, ...] = field(init=False)
    formula = "lam min_(sum_g v_g = x) sum_g w_g ||v_g||_2"
    takes_overlap = True
    zeroes_entries = True

    def __post_init__(self) -> None:
        self._store(lam=number("lam", self.lam), weights=read_weights(self.weights))

    def bound_to(self, groups: Grouping, shape: tuple[int, ...]) -> Penalty:
        weights = weights_in_order(self.weights, groups)
        return self._with(weights=weights, _groups=groups, _shape=shape)

    def strengths(self, groups: Grouping) -> Array:
        return self.lam * self.weights

    def column_strengths(self, groups: Grouping) -> Array:
        return groups.spread(self.strengths(groups), np.minimum)

    def parts(self, x: Array) -> Array:
        """The rows of every v_g, group after group."""
        return cheapest_parts(x, self._groups, self.weights)

    def value(self, x: Array, groups: Grouping) -> float:
        return float(self.strengths(groups) @ groups.copies().norms(self.parts(x)))

    def active(self, x: Array, groups: Grouping) -> Array:
        return groups.copies().nonzero(self.parts(x))

    def extras(self, model: Model, x: Array) -> dict[str, Any]:
        parts = np.split(self.parts(x).reshape(-1, *self._shape[1:]), self._groups.starts[1:-1])
        labelled = zip(self._groups.labels, parts, strict=True)
        return {"latent": {label: part for label, part in labelled if part.any()}}

    def dual_norms(self, correlation: Array, groups: Grouping) -> Array:
        return groups.norms(correlation)

    def to_cvxpy(self, x: Conic, groups: Grouping) -> Any:
        # A column of a free group needs no parts, and any would be free to run away together.
        is_priced = self.column_strengths(groups) > 0
        sizes, indices = groups.sums(is_priced.astype(np.intp)), groups.indices
        if not sizes.any():
            return 0.0
        priced = Grouping(indices[is_priced[indices]], sizes[sizes > 0])
        return x.parts_in(priced).sum_of_norms(priced.copies(), self.strengths(groups)[sizes > 0])
