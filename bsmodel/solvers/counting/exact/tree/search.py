"""Walk the tree in batches, so that neither the answer nor the count of nodes depends on threads.

A fixed number of lanes each do a fixed amount of work in a batch. Only between batches do they
learn of better supports, and do idle ones take over half of another's children.
"""

import math
from queue import Empty, SimpleQueue

import numpy as np

from bsmodel.numerics.arrays import Array, aligned
from bsmodel.numerics.packs import STRIDE
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import memory_limit
from bsmodel.runtime.threads import on_threads, usable_threads
from bsmodel.solvers.counting.exact.goals import Goal, Goals

from .state import WIDEST_RUN, Lane, Scratch, Table, heaviest
from .survey import survey
from .table import Reduced
from .walk import walk

_LANES, _FINDS = 32, 8
# Multiply-adds for a lane in the first batch, in a batch that is worth threads, and at most.
_FIRST_TURN, _THREADED_TURN, _LONGEST_TURN = 2e5, 2e6, 3e7
_RING_BYTES = 2**27


def bytes_needed(n_rows: int, n_columns: int, n_signals: int, widest: int) -> float:
    """For a real table, and one thread's scratch with the shortest ring."""
    width = n_columns + n_signals + STRIDE
    return 8.0 * width * (7 * width + 8 * n_rows + 3 * STRIDE * widest)


class TreeSearch:
    def __init__(self, reduced: Reduced, goals: Goals, max_queue: int | None) -> None:
        self.goals, self._reduced, self._table = goals, reduced, reduced.table
        self.n_nodes, self.work = 0, 0.0
        count, n = len(reduced.groups), int(self._table.starts[-1])
        self._widest = int(np.diff(self._table.starts).max(initial=0))
        self._depth = self._most_groups(self._lines(goals.all()))
        # Where single nodes are long, fewer lanes keep a batch short.
        node_work = n * ((20 + STRIDE * (self._widest - 1)) * n + min(n, self._table.rank) ** 2) + 1
        n_lanes = min(_LANES, max_queue or _LANES, 2 + int(4e9 / node_work))
        shape = (n_lanes, self._depth + 1)
        self._all = Lane(
            np.full((n_lanes, 1), -1), np.zeros((*shape, count), np.int32),
            np.zeros(shape, np.intp), np.zeros((*shape, count)), np.zeros(shape),
            np.zeros(shape, np.intp), np.zeros(shape, np.intp),
            np.zeros(shape, np.intp), np.zeros(shape, np.intp),
            np.zeros(shape, np.uint8), np.zeros(shape, np.uint8),
            np.zeros((n_lanes, _FINDS, self._depth + 1), np.intp), np.zeros((n_lanes, _FINDS)),
        )  # fmt: skip
        self._lanes = [Lane(*arrays) for arrays in zip(*self._all, strict=True)]
        self._levels = self._all.level[:, 0]
        self._all.order[0, 0], self._levels[0] = np.arange(count), 0 if self._depth else -1
        self._turn, self._longest = _FIRST_TURN, max(_LONGEST_TURN, 30.0 * n * n)
        self._node_work = node_work
        self._idle: SimpleQueue[Scratch] = SimpleQueue()
        self._shares: dict[int, Array] = {}

    @property
    def is_done(self) -> bool:
        return bool((self._levels < 0).all())

    def advance(self, most_nodes: int) -> None:
        """One batch."""
        self._share_out()
        busy = np.flatnonzero(self._levels >= 0)[:most_nodes].tolist()
        lines, turn = self._lines(self.goals.all()), self._turn
        table, floor, is_new = self._table, self._reduced.floor, not self.n_nodes

        def run(index: int) -> tuple[float, int, int]:
            try:
                scratch = self._idle.get_nowait()
            except Empty:
                scratch = _scratch(table, self._depth)
            lane, quota = self._lanes[index], most_nodes // len(busy)
            outcome = walk(table, lines, lane, scratch, floor, is_new, turn, quota)
            self._idle.put(scratch)
            return outcome

        def run_all() -> list[tuple[float, int, int]]:
            room = bytes_needed(table.vectors.shape[1], len(table.vectors), 0, self._widest)
            if turn >= _THREADED_TURN and room * usable_threads() <= memory_limit():
                return on_threads(run, busy)
            return [run(index) for index in busy]

        outcomes, finds = interruptibly(run_all, self._node_work), []
        for index, (work, n_nodes, n_finds) in zip(busy, outcomes, strict=True):
            self.work, self.n_nodes = self.work + work, self.n_nodes + n_nodes
            lane = self._lanes[index]
            for members, fit in zip(lane.finds[:n_finds].tolist(), lane.find_fits, strict=False):
                finds.append((fit, self._reduced.groups[members[: members.index(-1)]].tolist()))
        for fit, support in sorted(finds):
            self.goals.consider(support, fit * self._reduced.unit)
        # A lone lane doubles its work. Then a batch does at most about as much as all before it.
        growth = 1 if turn < _THREADED_TURN else 1 / len(self._lanes)
        self._turn = min(max(turn, self.work * growth), 2 * turn, self._longest)

    def progress(self, goal: Goal) -> tuple[float, float]:
        """A bound on the objectives not yet ruled out, and the share of supports that has been."""
        reduced, lanes = self._reduced, self._all
        if self.is_done or not self.n_nodes:
            return (math.inf, 1.0) if self.is_done else (0.0, 0.0)
        most = min(self._most_groups(self._lines([goal]), 0.0), self._depth)
        if most not in self._shares:
            self._shares = {most: _shares(len(reduced.groups), most)}
        lowest, share = survey(
            lanes.level.ravel(), lanes.order, lanes.first, lanes.bounds, lanes.spent,
            self._table.weights, goal.price / reduced.unit, goal.budget, self._shares[most],
        )  # fmt: skip
        return lowest * reduced.unit, max(1 - share, 0.0)

    def _lines(self, goals: list[Goal]) -> Array:
        unit = self._reduced.unit
        return np.array([(self.goals.cutoff(g) / unit, g.price / unit, g.budget) for g in goals])

    def _most_groups(self, lines: Array, floor: float | None = None) -> int:
        weight = heaviest(lines, self._reduced.floor if floor is None else floor)
        return int(self._table.lightest.searchsorted(weight, "right"))

    def _share_out(self) -> None:
        """Give each idle lane every other open child of a node, the nearest to the root first.

        Children that have yet to be tested go in whole packs.
        """
        idle, lanes = np.flatnonzero(self._levels < 0).tolist(), self._all
        path = lanes.order, lanes.first, lanes.spent, lanes.picks, lanes.untested
        if not self.n_nodes or self._turn < _THREADED_TURN:
            return
        for level in range(self._levels.max() + 1):
            if not idle:
                return
            is_open = lanes.bounds[:, level] < math.inf
            is_open &= np.arange(is_open.shape[1]) >= lanes.first[:, level, None]
            is_open[self._levels < level] = False
            runs = np.where(lanes.untested[:, level] < is_open.shape[1], STRIDE, 1)
            counts = -(-is_open.sum(axis=1) // runs) + (self._levels > level)
            while idle and counts[giver := counts.argmax()] > 1:
                taker, is_busy = idle.pop(), self._levels[giver] > level
                places, run = np.flatnonzero(is_open[giver]), runs[giver]
                places = places[np.arange(len(places)) // run % 2 != is_busy]
                for array in (*path, lanes.run_limits, lanes.is_sorted, lanes.is_rebuilt):
                    array[taker, : level + 1] = array[giver, : level + 1]
                lanes.bounds[taker, : level + 1], lanes.run_ends[taker] = math.inf, 0
                lanes.bounds[taker, level, places] = lanes.bounds[giver, level, places]
                lanes.bounds[giver, level, places] = math.inf
                is_open[giver, places], is_open[taker, places] = False, True
                counts[taker], runs[taker] = -(-len(places) // run), run
                counts[giver] -= counts[taker]
                self._levels[taker] = level


def _scratch(table: Table, depth: int) -> Scratch:
    (height, width), length = table.gram.shape, table.vectors.shape[1]
    n, widest = int(table.starts[-1]), int(np.diff(table.starts).max())
    joined = max(widest, min(n, WIDEST_RUN))
    n_signals, count = height - n, len(table.weights)
    ring_bytes = min(_RING_BYTES, memory_limit() / 4 / usable_threads())
    n_slots = max(min(depth + 1, int(ring_bytes / table.gram.nbytes)), 2)
    return Scratch(
        grams=aligned(n_slots, height, width),
        fits=np.zeros(depth + 1),
        offsets=np.zeros((depth + 1, count + 1), np.intp),
        square=aligned(height, width + STRIDE),
        inverse=aligned(n, width + STRIDE),
        block=np.zeros((joined + n_signals, joined)),
        rows=aligned(joined + n_signals, width),
        lines=aligned(5, width + STRIDE),
        places=np.zeros((2, max(height, STRIDE)), np.intp),
        basis=np.zeros((min(n, length), length)),
        remainders=np.zeros((height, length)),
        factors=aligned(height, 3 * widest, STRIDE),
    )


def _shares(count: int, most: int) -> Array:
    """Of all supports with at most ``most`` groups, the share at and below each child."""
    later, picks = np.arange(count, -1, -1), np.arange(1, most + 1)[:, None]
    with np.errstate(divide="ignore"):
        ways = np.log(np.maximum(later - picks + 1, 0) / picks).cumsum(axis=0)
    totals = np.logaddexp.accumulate(np.vstack([np.zeros(count + 1), ways]), axis=0)
    return np.ascontiguousarray(np.exp(totals[:most][::-1, 1:] - totals[most, 0]))
