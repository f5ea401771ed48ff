"""Local search over choices: thresholding steps, then adds, drops and swaps, each refitted."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bsmodel.model.derived.recession import NoMinimumError
from bsmodel.numerics.arrays import Array
from bsmodel.penalties.joined import shrinkage
from bsmodel.solvers.counting.swap import SWAP, can_form_columns
from bsmodel.solvers.declaration import Step
from bsmodel.solvers.drive import drive

from .choices import Choices, Solved

# The groups that are tried for each vacancy, and the least useful ones that are tried as leaving.
_ENTERING, _LEAVING = 3, 10
# By default, random starts go on while all the solves so far number less than this.
_RESTART_SOLVES, _MOST_RESTARTS = 250, 20
# After this many multiplications, only the thresholding steps go on.
_MOST_WORK = 1e10
_MOST_MOVES = 200  # of `swap` on the count alone


def local_search(choices: Choices, restarts: int | None) -> Iterator[Step]:
    """Yields the best point so far after each move."""
    search = _Search(choices)
    yield choices.best
    for start in search.starts(restarts):
        yield choices.best
        for _ in search.improve(start):
            yield replace(choices.best, iterations=1)


class _Search:
    def __init__(self, choices: Choices) -> None:
        self.choices, self.counted, self.settings = choices, choices.counted, choices.settings
        self.rng = np.random.default_rng(self.settings.seed)
        self._seen: set[bytes] = set()

    @property
    def _is_spent(self) -> bool:
        return self.choices.work > _MOST_WORK

    def starts(self, restarts: int | None) -> Iterator[Solved]:
        """The convex answer or x0, the answer to the count alone, no groups, and kicks."""
        choices, model = self.choices, self.choices.model
        x = self.settings.x0
        if x is None:
            counted = self.counted
            extra = shrinkage(model.relaxed().penalty, counted.groups) - counted.shrinkage
            x = choices.solve(np.ones(len(extra), bool), counted.nearest, extra=extra).x
        yield self._on_support_of(x)
        if restarts == 0 and self.settings.x0 is not None and model.memory is not None:
            return
        if SWAP.objection(alone := self.counted.alone()) is None and can_form_columns(alone):
            limits = replace(self.settings, max_iter=_MOST_MOVES, x0=x)
            yield self._on_support_of(drive(SWAP, alone, limits, restarts=0).best.x)
        if not self._is_spent:
            yield choices.solve(self.counted.is_certain, self.counted.nearest)
        for _ in range(_MOST_RESTARTS if restarts is None else restarts):
            if restarts is None and (choices.n_solves >= _RESTART_SOLVES or self._is_spent):
                return
            if kicked := self._kicked():
                yield kicked

    def improve(self, current: Solved) -> Iterator[None]:
        """Take the first move that helps until none does, or the path joins an earlier one."""
        choices = self.choices
        while (key := choices.support(current.x).tobytes()) not in self._seen:
            self._seen.add(key)
            yield
            ceiling = choices.objective(current) * (1 - self.settings.tol / 3)
            for chosen in self._moves(current):
                if self.settings.out_of_time():
                    yield  # the caller stops here
                trial = self._tried(chosen, current.x, ceiling - self.counted.cost(chosen))
                if trial and choices.objective(trial) < ceiling:
                    current = choices.solve(chosen, trial.x)
                    break

    def _tried(self, chosen: Array, x: Array, cutoff: float = math.inf) -> Solved | None:
        """None for groups that separate the data, but whose price alone loses to the best point."""
        try:
            return self.choices.solve(chosen, x, cutoff)
        except NoMinimumError:
            if self.counted.cost(chosen) < self.choices.best.objective:
                raise
            return None

    def _moves(self, current: Solved) -> Iterator[Array]:
        choices, counted = self.choices, self.counted
        support, worth = choices.support(current.x), choices.worth(current)
        jump = self._best_within_budget(worth - counted.price * counted.weights)
        # Where groups are correlated the whole jump overshoots, so parts of it follow.
        changes = (jump != support).nonzero()[0]
        margins = np.abs(worth - counted.price * counted.weights)
        changes = changes[np.argsort(-margins[changes], kind="stable")]
        while len(changes):
            chosen = support.copy()
            chosen[changes] = jump[changes]
            yield self._best_within_budget(np.where(chosen, np.maximum(worth, 1e-300), 0))
            changes = changes[: len(changes) // 2]
        if self._is_spent:
            return
        yield from self._additions(support, worth, support)
        members = (support & ~counted.is_certain).nonzero()[0]
        rates = worth[members] / counted.weights[members]
        for leaving in members[np.argsort(rates, kind="stable")[:_LEAVING]]:
            kept = support.copy()
            kept[leaving] = False
            yield kept
            yield from self._additions(kept, choices.worth(choices.solve(kept, current.x)), support)

    def _additions(self, kept: Array, worth: Array, barred: Array) -> Iterator[Array]:
        counted = self.counted
        others = (counted.candidates(kept) & ~barred & (worth > 0)).nonzero()[0]
        net = worth[others] - counted.price * counted.weights[others]
        for entering in others[np.argsort(-net, kind="stable")[:_ENTERING]]:
            chosen = kept.copy()
            chosen[entering] = True
            yield chosen

    def _best_within_budget(self, merits: Array) -> Array:
        """The certain groups, and those of positive merit for as long as the budget lasts."""
        counted, chosen = self.counted, self.counted.is_certain.copy()
        wanted = (counted.candidates(chosen) & (merits > 0)).nonzero()[0]
        wanted = wanted[np.argsort(-merits[wanted] / counted.weights[wanted], kind="stable")]
        totals = counted.weights @ chosen + counted.weights[wanted].cumsum()
        chosen[wanted[totals <= counted.budget]] = True
        return chosen

    def _on_support_of(self, x: Array) -> Solved:
        return self.choices.solve(self._best_within_budget(self.choices.sizes(x) ** 2), x)

    def _kicked(self) -> Solved | None:
        """Exchange a random part of the best support for random other groups."""
        x, counted = self.choices.best.x, self.counted
        support = self.choices.support(x)
        inside, outside = (support & ~counted.is_certain).nonzero()[0], (~support).nonzero()[0]
        count = int(self.rng.integers(2, max(len(inside), 2) + 2))
        merits = np.zeros(len(support))
        merits[self.rng.permutation(inside)[count:]] = math.inf
        merits[self.rng.permutation(outside)[:count]] = 1
        return self._tried(self._best_within_budget(merits), x)
