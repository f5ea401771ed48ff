"""Choose which search works next. Without a time limit, only the work done so far decides."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Protocol

import numpy as np

from bsmodel.model.model import Model
from bsmodel.penalties import CountingPenalty, Penalty
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.solvers.common.reuse import reused
from bsmodel.solvers.counting.swap import SWAP
from bsmodel.solvers.declaration import PathValues, Settings
from bsmodel.solvers.drive import drive
from bsmodel.terms.term import viewed_as

from .fitting import Fitting
from .goals import Goal, Goals
from .listing import Listing
from .relaxed import Relaxed
from .tree import Reduced, TreeSearch, bytes_needed, table_of

# With more columns, the table costs more than a local search. A greedy start has so many steps.
_FEW_COLUMNS, _GREEDY_STEPS = 1000, 30
# A path's values are searched alone for this much work: in all or, under a time limit, each.
_WORK_ALONE = 2e7
# With a ridge, enumeration gets a small share while it looks this many times from its end.
_FAR, _SMALL_SHARE = 100, 1 / 16


class Search(Protocol):
    n_nodes: int
    work: float  # about the multiply-adds so far

    @property
    def is_done(self) -> bool: ...

    def advance(self, most_nodes: int) -> None:
        """Work for a fraction of a second."""

    def progress(self, goal: Goal) -> tuple[float, float]:
        """A bound on the objectives not yet ruled out, and the share of supports that has been."""


class _Shared:
    """What the values of a path have in common."""

    def __init__(self, model: Model, slack: float) -> None:
        self.fitting = Fitting(model)
        (m, n), parts = model.operator.shape, 1 + model.operator.is_complex
        n_signals = model.y.shape[1] * (1 + model.is_complex)
        rows = parts * (min(m, n + n_signals) + n * (model.ridge > 0))
        widest = min(parts * int(model.groups.sizes.max()), rows)
        room = bytes_needed(rows, parts * n, min(n_signals, rows), widest)
        self.has_room = fits_in_memory(max(room, 48.0 * parts * m * (n + n_signals)))
        self.table_work = float(n) * n * (m + 10 * rows)
        self.enumerated = 0.0  # the work, for all values
        self.goals: Goals | None = None
        self.search: Search | None = None
        if (path := PathValues.of(model)) is not None:
            name, values = model.penalty.parameter, path.values.tolist()
            penalties = (model.penalty.with_values(**{name: value}) for value in values)
            goals = [_goal_of(penalty) for penalty in penalties]
            # At lam = 0 no group is counted, which makes another table.
            if model.strengths.any() and (goals := [g for g in goals if g != (0, math.inf)]):
                self.goals = Goals(self.fitting, goals, slack, path.is_range)

    @cached_property
    def reduced(self) -> Reduced:
        self.fitting.hold()
        return interruptibly(lambda: table_of(self.fitting), self.table_work)


class Proof:
    def __init__(self, model: Model, settings: Settings, max_queue: int | None) -> None:
        self._model, self._settings, self._max_queue = model, settings, max_queue
        self._slack = max(settings.tol / 10, 1e-12)
        # In a list, because a copy is what comes back.
        [self._shared] = reused(model, "exact search", lambda: [_Shared(model, self._slack)])
        self.fitting, self._goal = self._shared.fitting, _goal_of(model.penalty)
        self._goals = Goals(self.fitting, [self._goal], self._slack)
        path = self._shared.goals
        self._path = path if path is not None and path.covers(self._goal) else None
        self._own: Search | None = None
        self._relaxed: Search | None = None
        self.n_nodes, self.work, self._enumerated = 0, 0.0, 0.0
        self._progress, self._share_enumerated = (0.0, 0.0), 0.0
        weights = self.fitting.weights
        if not (weights[weights > 0] <= self._goal.budget).any():
            self._progress = math.inf, 1.0
        self._is_searched = False
        self._half_time = (time.perf_counter() + settings.deadline) / 2
        if self._path is not None:
            self._goals.learn_from(self._path)
            if self._shared.search is not None:
                self._note(self._shared.search)

    @property
    def support(self) -> tuple[int, ...]:
        return self._goals.best(self._goal).support

    @property
    def is_done(self) -> bool:
        return self._is_searched or self._progress[0] >= self._goals.cutoff(self._goal)

    def progress(self) -> tuple[float, float]:
        """A lower bound on the optimum, and the share of the supports that is ruled out."""
        bound, share = self._progress
        return min(bound, self._goals.cutoff(self._goal)), 1.0 if self.is_done else share

    def consider(self, support: Iterable[int]) -> None:
        self._goals.consider(support)

    def start_greedily(self) -> bool:
        """Whether that was cheap enough to do, so that the search can do without another start."""
        if self.is_done or self._model.operator.shape[1] > _FEW_COLUMNS:
            return False
        return self._shared.has_room and self._greedy(self._goals)

    def advance(self) -> None:
        search = self._next()
        n_nodes, work = search.n_nodes, search.work
        if not search.is_done:
            search.advance(max(self._settings.max_iter - self.n_nodes, 1))
        self.n_nodes += search.n_nodes - n_nodes
        self.work += search.work - work
        if search is not self._relaxed:
            self._enumerated += search.work - work
            self._shared.enumerated += search.work - work
        if self._path is not None:
            self._path.learn_from(self._goals)
            self._goals.learn_from(self._path)
        self._note(search)

    def _note(self, search: Search) -> None:
        bound, share = search.progress(self._goal)
        self._is_searched |= search.is_done
        self._progress = max(self._progress[0], bound), max(self._progress[1], share)
        if search is not self._relaxed:
            self._share_enumerated = share

    def _next(self) -> Search:
        shared = self._shared
        if self._model.ridge and self._is_turn_of_relaxation():
            self._relaxed = self._relaxed or Relaxed(
                self._model, self._goals, self._goal, self._slack, self._max_queue
            )
            return self._relaxed
        # The search for the whole path may never end, so it leaves half of each limit unused.
        is_late = (
            2 * self.n_nodes >= self._settings.max_iter or time.perf_counter() >= self._half_time
        )
        alone = self._enumerated if self._settings.deadline < math.inf else shared.enumerated
        if self._path is not None and alone >= _WORK_ALONE and not is_late:
            if shared.search is None and self._wants_table():
                self._start_path(self._path)
                shared.search = TreeSearch(shared.reduced, self._path, self._max_queue)
            if shared.search is not None:
                return shared.search
        if self._own is None and self._wants_table():
            self._own = TreeSearch(shared.reduced, self._goals, self._max_queue)
        self._own = self._own or Listing(self._goals, self._goal)
        return self._own

    def _is_turn_of_relaxation(self) -> bool:
        relaxed = self.work - self._enumerated
        if relaxed < self._shared.table_work or not self._wants_table():
            return True
        is_far = self._enumerated > _WORK_ALONE and self._share_enumerated * _FAR < 1
        return relaxed * (_SMALL_SHARE if is_far else 1) < self._enumerated

    def _wants_table(self) -> bool:
        """With many columns, the Gram matrix is wasted on single groups and on endless searches."""
        (m, n), weights = self._model.operator.shape, self.fitting.weights
        if n <= 3 * _FEW_COLUMNS or not self._shared.has_room:
            return self._shared.has_room
        price, budget = self._goal
        most = self._goals.cutoff(self._goal) / price if price else budget
        picks = most // weights[weights > 0].min()
        return picks > 1 and (m > n or picks * math.log10(len(weights)) < 16)

    def _start_path(self, goals: Goals) -> None:
        """Greedy supports, then that of `swap` at the least sparse value, and parts of it."""
        self._greedy(goals)
        price, budget = max(goals.all(), key=lambda goal: (-goal.price, goal.budget))
        changed = {"lam": price} if price else {"k": int(budget)}
        model = replace(
            self._model, penalty=self._model.penalty.with_values(**changed), memory=None
        )
        settings = Settings(SWAP.max_iter, deadline=self._half_time, seed=self._settings.seed)
        x = drive(SWAP, model, settings, restarts=0).best.x
        support = set(np.flatnonzero(model.groups.nonzero(x) & (self.fitting.weights > 0)).tolist())
        goals.consider(support)
        while 1 < len(support) <= _GREEDY_STEPS and not settings.out_of_time():
            support = min((support - {group} for group in sorted(support)), key=self.fitting.fit)
            goals.consider(support)

    def _greedy(self, goals: Goals) -> bool:
        """Whether the greedy start came to its end."""
        self.fitting.hold()
        for count, _ in enumerate(islice(goals.start_greedily(), _GREEDY_STEPS), 1):
            if count == _GREEDY_STEPS or self._settings.out_of_time():
                return False
        return True


def _goal_of(penalty: Penalty) -> Goal:
    counting = viewed_as(penalty, CountingPenalty)
    return Goal(counting.price, counting.budget)
