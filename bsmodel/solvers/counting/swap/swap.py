"""Local search: hard thresholding, then add, drop and swap moves, from several starts."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from bsmodel.data.scalars import integer
from bsmodel.fits import L2
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L20, MaxGroups
from bsmodel.solvers.common.reweighting import convex_start
from bsmodel.solvers.counting.ghta import EXACT, Thresholding, descend
from bsmodel.solvers.counting.pursuits import gomp
from bsmodel.solvers.declaration import Settings, Solver, Step
from bsmodel.solvers.descent import BCD

from .moves import SHORT_LIST, Moves, Support
from .splicing import Splicing

# Random restarts take about this many multiply-adds in all, and there are at most so many.
_RESTART_WORK, _MOST_RESTARTS = 2e8, 30
# On a large problem, a start is searched from only if it is within this factor of the best one.
_WORTH_A_SEARCH = 1.5
# There GHTA, at a guessed price, is not tried if the greedy start beats the convex one by this.
_FAR_AHEAD = 4
_SWEEPS = 10  # of GHTA, to turn a start into a support
# Scoring every move takes dense arrays of (rows + columns) × the support's columns. They may have
# this many entries, or twice as many as A stores.
_MOST_DENSE = 4e6


def swap(model: Model, settings: Settings, *, restarts: int | None = None) -> Iterator[Step]:
    """``restarts`` is the number of random starts. By default, small problems get more."""
    restarts = None if restarts is None else integer("restarts", restarts)
    search = Search(model, settings)
    yield (first := search.first_step())
    if search.is_too_wide():
        yield from search.spliced()
    else:
        for start in search.starts(restarts):
            for support in search.improve(start):
                yield search.step_at(support)
        search.point.refit(search.mask(search.best))
    yield min(search.settled(), replace(first, converged=True, iterations=0), key=_objective)


def _objective(value: Step | Support) -> float:
    return value.objective


class Search:
    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.rng = np.random.default_rng(settings.seed)
        self.point = Thresholding(model, None)
        self.moves = Moves(self.point)
        self.penalty = self.moves.penalty
        self.best = self.moves.support(set())
        self._is_large, self._is_thorough = is_large(model), True
        dense = max(_MOST_DENSE, 2 * self.point.bases.columns.n_stored)
        self._most_columns = dense / sum(model.operator.shape)
        self._seen: set[tuple[int, ...]] = set()
        self._last: tuple[Support, Step] = self.best, self.point.step()

    def first_step(self) -> Step:
        step, x0 = replace(self._last[1], iterations=0), self.settings.x0
        given = [] if x0 is None else [Step(x0, self.model.objective(x0), iterations=0)]
        return min([step, *given], key=_objective)

    def is_too_wide(self) -> bool:
        """Whether the support is likely to have too many columns for dense factors."""
        point, sizes, weights = self.point, self.model.groups.sizes, self.penalty.group_weights
        if self._most_columns >= min(self.model.operator.shape):
            return False
        if isinstance(self.penalty, L20):
            self._sweep_from(self.model.zeros())
            return bool(sizes[point.support()].sum() > self._most_columns)
        order = np.argsort(-point.gains() / np.maximum(weights, 1e-100))
        fitting = (weights[order].cumsum() <= self.penalty.budget) | (weights[order] == 0)
        return bool(sizes[order[fitting]].sum() > self._most_columns)

    def spliced(self) -> Iterator[Step]:
        """The search of a wide support, from the convex answer or x0, and from zero.

        If the answer is narrow after all, single moves finish it.
        """
        starts = [convex_start(self.model, self.settings, BCD), self.model.zeros()]
        if isinstance(self.penalty, L20):
            starts = [self._sweep_from(x) for x in starts]
        yield from Splicing(self.point).steps(starts, self.rng)
        if self.model.groups.sizes[found := self.point.support()].sum() <= self._most_columns:
            for support in self.improve(self.moves.support(set(found.nonzero()[0].tolist()))):
                yield self.step_at(support)
            self.point.refit(self.mask(self.best))

    def starts(self, restarts: int | None) -> Iterator[Support]:
        """The convex answer or x0, GHTA from there and from zero, the greedy answer, and kicks.

        On a path, asking for no restarts leaves only x0 and, if large, the short list of moves.
        """
        model, x0 = self.model, self.settings.x0
        if restarts == 0 and x0 is not None and model.memory is not None:
            self._is_thorough = not self._is_large
            yield self._thresholded(x0) if isinstance(self.penalty, L20) else self._trimmed(x0)
            return
        convex = convex_start(model, self.settings, BCD)
        greedy, trimmed = self._greedy(), self._trimmed(convex)
        starts, is_far_ahead = [greedy, trimmed], False
        if isinstance(self.penalty, MaxGroups):  # GHTA needs a price: the greedy answer's margin
            weights = self.penalty.group_weights[list(greedy.members)]
            margins = self.moves.losses(greedy)[0][weights > 0] / weights[weights > 0]
            price = max(margins.min(initial=self.moves.cost_at_zero) / 2, self.point.noise)
            self.point.strengths = price * self.penalty.group_weights
            is_far_ahead = self._is_large and _FAR_AHEAD * greedy.objective < trimmed.objective
        if not is_far_ahead:
            starts = [greedy, self._thresholded(convex), trimmed, self._thresholded(model.zeros())]
        starts.sort(key=_objective)
        limit = _WORTH_A_SEARCH * starts[0].objective if self._is_large else np.inf
        yield from (start for start in starts if start.objective <= limit)
        if restarts is None:
            width = self.best.x.size + self.moves.sizes.max()
            work = 10 * (3e5 + self.moves.pull.shape[1] * width * (width + 20))
            restarts = min(int(_RESTART_WORK / work), _MOST_RESTARTS)
        for _ in range(restarts):
            yield self._kicked()

    def improve(self, support: Support) -> Iterator[Support]:
        """Take the best move until none helps, or until the path joins an earlier one."""
        least_fall = 1e-13 * self.moves.cost_at_zero
        while support.members not in self._seen:
            self._seen.add(support.members)
            self.best = min(self.best, support, key=_objective)
            yield support
            # On a large problem, look at every group only when the short list fails the best.
            is_due = self._is_thorough and support is self.best
            looks = [False, True][: 1 + is_due] if self._is_large else [True]
            moves = chain.from_iterable(self.moves.promising(support, look) for look in looks)
            ceiling = support.objective - least_fall
            support = next(
                (s for s in map(self.moves.support, moves) if s.objective < ceiling), support
            )

    def step_at(self, support: Support) -> Step:
        """The best point so far. Its x comes from the search's own factorisation."""
        if self._last[0] is not self.best and support is self.best:
            u = np.zeros_like(self.point.u)
            u[:, self.mask(support).repeat(self.moves.sizes)] = support.x
            self.point.move_to(self.point.view.unpack(u))
            self._last = support, self.point.step()
        return self._last[1]

    def last_step(self) -> Step:
        """The search squares the condition number, so finish by an accurate least squares."""
        self.point.refit(self.mask(self.best))
        return self.settled()

    def settled(self) -> Step:
        """From a least-squares point to one that GHTA leaves in place."""
        step = self.point.step(converged=True)
        # The short list holds every group that a sweep would be first to take, unless x ≥ 0.
        is_due = isinstance(self.penalty, L20) and (self._is_thorough or self.model.nonneg)
        if is_due and self.point.sweep(self.rng, EXACT):
            steps = islice(descend(self.point, self.settings), 1000)
            step = next((s for s in steps if s.converged), step)
        return replace(step, iterations=0)

    def mask(self, support: Support) -> Array:
        mask = np.zeros(len(self.moves.sizes), bool)
        mask[list(support.members)] = True
        return mask

    def _greedy(self) -> Support:
        """GOMP, for as long as each group pays its price."""
        count = self.penalty if isinstance(self.penalty, MaxGroups) else None
        count = count or MaxGroups(2**62).with_values(
            grouping=self.penalty.grouping, group_weights=self.penalty.group_weights
        )
        chosen, lowest = self.model.zeros(), np.inf
        for step in gomp(replace(self.model, penalty=count), self.settings):
            objective = step.objective + self.penalty.value(step.x)
            if objective > lowest or self.settings.out_of_time():
                break
            chosen, lowest = step.x, objective
        return self._trimmed(chosen)

    def _thresholded(self, x: Array) -> Support:
        return self._trimmed(self._sweep_from(x))

    def _sweep_from(self, x: Array) -> Array:
        self.point.start_from(x)
        for _ in range(_SWEEPS):
            if not self.point.sweep(self.rng, EXACT):
                break
        return self.point.step().x

    def _trimmed(self, x: Array) -> Support:
        """The support of x, less the groups that matter least, until it is within the budget."""
        weights, groups = self.penalty.group_weights, self.model.groups
        shares = groups.norms(x * self.point.bases.norms[:, None])
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        # Far more groups than the budget or the rows allow would only slow the first moves down.
        order = order[weights[order].cumsum() <= 2 * self.penalty.budget]
        most = max(min(len(self.model.y), 2 * self._most_columns), 200)
        order = order[groups.sizes[order].cumsum() <= most]
        return self._within_budget(set(order.tolist()))

    def _within_budget(self, chosen: set[int]) -> Support:
        support = self.moves.support(chosen)
        while support.weight > self.penalty.budget:
            weights = self.penalty.group_weights[list(support.members)]
            worth = self.moves.losses(support)[0] / np.where(weights > 0, weights, np.nan)
            order = np.argsort(worth)
            half = weights[order].cumsum().searchsorted((support.weight - self.penalty.budget) / 2)
            support = self.moves.support({support.members[i] for i in order[half + 1 :]})
        return support

    def _kicked(self) -> Support:
        """Exchange a random part of the best support for random other groups."""
        inside = [group for group in self.best.members if group not in self.moves.forced]
        outside = np.flatnonzero(~self.mask(self.best))
        count = int(self.rng.integers(2, max(len(inside), 2) + 2))
        kept = self.rng.permutation(inside)[count:].tolist()
        return self._within_budget({*kept, *self.rng.permutation(outside)[:count].tolist()})


def is_large(model: Model) -> bool:
    """Whether the search economises. A complex column counts as two."""
    return model.operator.shape[1] * (1 + model.operator.is_complex) > 2 * SHORT_LIST


def can_form_columns(model: Model) -> bool:
    """Whether it is reasonable to form every column of A."""
    return model.operator.is_in_memory or model.operator.n_stored <= 5e7


SWAP = Solver(
    "swap",
    "hard thresholding, then add, drop and swap search from several starts",
    swap,
    max_iter=100_000,
    fits=(L2,),
    penalties=(L20, MaxGroups),
    suits=can_form_columns,
)
