"""Single moves on a wide support: a few members at a time, with all the others held fixed.

Splicing cannot tell a group from a nearly parallel one. Exact scores can, and a window is small
enough for them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.data.operators import read_operator
from bsmodel.fits import L2
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, as_dense
from bsmodel.penalties import CountingPenalty, MaxGroups
from bsmodel.solvers.counting.ghta import Thresholding
from bsmodel.solvers.declaration import Step
from bsmodel.terms import viewed_as

from .moves import Moves

_MEMBERS, _OUTSIDERS = 60, 150  # columns: in a window, and in each of its two lists of candidates
_LEAST_FALL = 1e-10  # as a share of the window's objective at zero


class Windows:
    """One pass from a fitted point. ``x`` is where it has got to."""

    def __init__(self, point: Thresholding, start: Step) -> None:
        self.point, self.model = point, point.model
        self.penalty = viewed_as(self.model.penalty, CountingPenalty)
        self.x, self.counted = start.x.copy(), self.model.strengths > 0
        self.residual = -point.design.weighted(self.model.residual(start.x, start.intercept))

    def searched(self, rng: np.random.Generator) -> Iterator[None]:
        """Pause after each window. Its members are consecutive, as similar groups often are."""
        groups = self.model.groups
        members = np.flatnonzero(groups.nonzero(self.x) & self.counted)
        members = np.roll(members, rng.integers(_MEMBERS))
        count = min(-(-groups.sizes[members].sum() // _MEMBERS), len(members))
        for window in np.array_split(members, max(count, 1)):
            self._search(window)
            yield

    def _search(self, window: Array) -> None:
        model, in_use = self.model, self.model.groups.nonzero(self.x)
        chosen = np.concatenate([window, self._candidates(window, in_use)])
        indices = model.groups.columns(chosen)
        matrix = self.point.design.weighted(model.operator.columns(indices))
        rows = np.flatnonzero(abs(matrix).sum(axis=1))
        if not rows.size:
            return
        matrix = as_dense(matrix[rows])
        target = self.residual[rows] + matrix @ self.x[indices]
        in_use[window] = False
        point = Thresholding(self._restricted(chosen, in_use, matrix, target), None)
        moves = Moves(point)
        start = support = moves.support(set(range(len(window))))
        while True:
            ceiling = support.objective - _LEAST_FALL * moves.cost_at_zero
            neighbours = map(moves.support, moves.promising(support))
            if (lower := next((s for s in neighbours if s.objective < ceiling), None)) is None:
                break
            support = lower
        if support is start:
            return
        point.refit(np.isin(np.arange(len(chosen)), support.members))
        self.x[indices] = point.step().x
        self.residual[rows] = target - matrix @ self.x[indices]

    def _candidates(self, window: Array, in_use: Array) -> Array:
        """The outsiders most like the window's members, and those most like the residual."""
        groups, design = self.model.groups, self.point.design
        norms, indices = self.point.bases.norms[:, None], groups.columns(window)
        signs = np.zeros_like(self.x)
        signs[indices] = np.sign(self.x[indices]) / norms[indices]
        outside, lists = np.flatnonzero(self.counted & ~in_use), []
        for probe in (design.apply(signs), self.residual):
            appeal = groups.norms(design.correlate(probe) / norms)[outside] ** 2
            order = outside[np.argsort(-appeal / self.penalty.group_weights[outside])[:_OUTSIDERS]]
            lists.append(order[: groups.sizes[order].cumsum().searchsorted(_OUTSIDERS) + 1])
        return np.union1d(*lists)

    def _restricted(self, chosen: Array, held: Array, matrix: Array, target: Array) -> Model:
        groups = Grouping(np.arange(matrix.shape[1]), self.model.groups.sizes[chosen])
        weights = self.penalty.group_weights
        penalty = self.penalty.with_values(grouping=groups, group_weights=weights[chosen])
        if isinstance(penalty, MaxGroups):
            penalty = penalty.with_values(k=max(penalty.k - weights[held].sum(), 0))
        return replace(
            self.model, operator=read_operator(matrix), y=target, fit=L2(), penalty=penalty,
            groups=groups, intercept=False, memory=None,
        )  # fmt: skip
