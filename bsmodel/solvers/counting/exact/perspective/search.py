"""Share the waiting nodes among compiled dives, and keep the best support that they propose."""

import math

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.numerics.subspace import Subspace, nonneg_fit
from bsmodel.runtime.memory import memory_limit
from bsmodel.runtime.threads import on_threads
from bsmodel.solvers.counting.ghta import Thresholding

from .dive import dive
from .layout import IDLE, IN, N_NODES, N_PROPOSALS, WORK, empty_nodes, relaxation_of, workspace_for

_QUEUE_BYTES = 2**28
# A round has this many dives however many cores there are, so the answer does not depend on them.
_DIVES = 8
# What a dive may have: nodes to start from, free slots, and multiply-adds.
_STARTS, _HEADROOM, _DIVE_WORK = 64, 32, 2.5e7
# The multiply-adds that would fit in the time that Python spends on a round, or on a support.
_OVERHEAD = 5e5


class RelaxedSearch:
    """A node is closed once its bound reaches ``incumbent * (1 - slack)``.

    Each round dives below the nodes of lowest bound. Once ``max_queue`` nodes wait it takes the
    deepest, which needs little more room. ``support`` is a mask of the groups in the best answer
    found here, if any beat the incumbent, and ``objective`` is that answer's.
    """

    def __init__(
        self, point: Thresholding, incumbent: float, slack: float, max_queue: int | None
    ) -> None:
        self._model, self._target = point.model, point.design.target
        self._columns = point.design.columns(point.model.groups.indices)
        self._rows, self._problem = relaxation_of(point.design, self._columns)
        self._incumbent, self._slack = incumbent, slack
        self.objective, self.n_nodes = math.inf, 0
        self.support: Array | None = None
        self._fitted = set[bytes]()
        self._spaces = [workspace_for(self._problem) for _ in range(_DIVES)]

        self._nodes = root = empty_nodes(self._problem, 1)
        is_counted = self._model.strengths > 0
        root.decisions[0] = np.where(is_counted, IDLE, IN)
        root.prices[0], root.rooms[0] = self._problem.price, self._problem.budget
        root.n_undecided[0] = is_counted.sum()
        self._is_waiting = np.ones(1, bool)
        # The slots are copied as they grow, so twice their size must fit.
        n_slots = int(min(_QUEUE_BYTES, memory_limit() / 4)) // sum(part.nbytes for part in root)
        self._max_queue = max(n_slots, 1) if max_queue is None else max_queue
        self._headroom = min(max(n_slots // (4 * _DIVES), 1), _HEADROOM)
        self._mean_weight = self._problem.weights[is_counted].mean() if is_counted.any() else 1.0
        self._log_supports, self._share = self._log_supports_waiting(), 0.0

    @property
    def is_done(self) -> bool:
        return not self._is_waiting.any()

    @property
    def lower_bound(self) -> float:
        return float(self._nodes.bounds[self._is_waiting].min(initial=self._cutoff))

    @property
    def share_ruled_out(self) -> float:
        """Under a budget, supports are counted as if every group had the mean weight."""
        share = -math.expm1(min(self._log_supports_waiting() - self._log_supports, 0.0))
        self._share = max(self._share, share)
        return self._share

    def offer(self, objective: float) -> None:
        """Take note of an answer found elsewhere."""
        self._incumbent = min(self._incumbent, objective)
        self._is_waiting &= self._nodes.bounds < self._cutoff

    def advance(self, work: float) -> None:
        """Search for about this many multiply-adds."""
        each = min(work / _DIVES, _DIVE_WORK)
        while work > 0 and not self.is_done:
            # Early rounds are short, so that the first dives soon have nodes to share.
            work -= self._round(each * min(self._is_waiting.sum() / (4 * _DIVES), 1.0))

    @property
    def _cutoff(self) -> float:
        return float(self._incumbent * (1 - self._slack))

    def _round(self, work: float) -> float:
        """Give each dive this much work, and return what they did in all."""
        taken = self._next_nodes()
        n_dives = min(_DIVES, len(taken))
        free = self._free_slots(n_dives * self._headroom).reshape(n_dives, -1)
        starts = [taken[index::n_dives][::-1] for index in range(n_dives)]
        stacks = [np.concatenate(pair) for pair in zip(starts, free, strict=True)]

        def run(index: int) -> int:
            return dive(
                self._rows, self._problem, self._nodes, self._spaces[index], stacks[index],
                len(starts[index]), self._cutoff, float(work),
            )  # fmt: skip

        counts = on_threads(run, range(n_dives))
        self._is_waiting[taken] = False
        done = _OVERHEAD + 20 * len(self._is_waiting)
        for stack, count, space in zip(stacks, counts, self._spaces, strict=False):
            self._is_waiting[stack[:count]] = True
            self.n_nodes += int(space.tally[N_NODES])
            done += space.tally[WORK]
            done += sum(map(self._fit, space.proposals[: int(space.tally[N_PROPOSALS])]))
        self.offer(self.objective)
        return done

    def _next_nodes(self) -> Array:
        waiting = np.flatnonzero(self._is_waiting)
        is_full = len(waiting) >= self._max_queue
        keys = -self._nodes.depths[waiting] if is_full else self._nodes.bounds[waiting]
        count = min(_DIVES * _STARTS, len(waiting), self._max_queue)
        # A partition would order ties differently on different processors.
        first = np.flatnonzero(keys <= np.partition(keys, count - 1)[count - 1])
        return waiting[first[np.argsort(keys[first], kind="stable")[:count]]]

    def _free_slots(self, count: int) -> Array:
        n_slots = len(self._is_waiting)
        if (missing := count - n_slots + int(self._is_waiting.sum())) > 0:
            extra = max(missing, min(n_slots, self._max_queue + count - n_slots), n_slots // 8)
            old, self._nodes = self._nodes, empty_nodes(self._problem, n_slots + extra)
            for part, old_part in zip(self._nodes, old, strict=True):
                part[:n_slots] = old_part
            self._is_waiting = np.pad(self._is_waiting, (0, extra))
        return np.flatnonzero(~self._is_waiting)[:count]

    def _fit(self, support: Array) -> float:
        """Try a support by least squares, and return the work that took."""
        if (key := np.packbits(support).tobytes()) in self._fitted:
            return 0.0
        if len(self._fitted) * (len(key) + 100) > _QUEUE_BYTES / 16:
            self._fitted.clear()
        self._fitted.add(key)
        model = self._model
        positions = np.flatnonzero(support.repeat(model.groups.sizes))
        ridge_rows = math.sqrt(model.ridge) * np.eye(len(positions))
        matrix = np.vstack([self._columns.take(positions).dense(), ridge_rows])
        residual = np.vstack([self._target, np.zeros((len(positions), model.y.shape[1]))])
        if positions.size and model.nonneg:
            residual = residual - matrix @ nonneg_fit(matrix, residual)
        elif positions.size:
            residual = Subspace(matrix).remove_from(residual)
        cost = self._problem.price * (self._problem.weights @ support)
        objective = float(np.vdot(residual, residual).real / 2 + cost)
        if objective < min(self._incumbent, self.objective):
            self.objective, self.support = objective, support.copy()
        return _OVERHEAD + 10.0 * matrix.size * len(positions)

    def _log_supports_waiting(self) -> float:
        sizes = self._nodes.n_undecided[self._is_waiting]
        picks = np.floor(self._nodes.rooms[self._is_waiting] / self._mean_weight)
        picks = np.clip(picks, 0, sizes).astype(np.intp)
        base = len(self._problem.weights) + 1
        kinds, counts = np.unique(sizes * base + picks, return_counts=True)
        logs = [_log_subsets(*divmod(int(kind), base)) for kind in kinds]
        return float(np.logaddexp.reduce(logs + np.log(counts), initial=-math.inf))


def _log_subsets(size: int, most: int) -> float:
    """The logarithm of the number of subsets with at most so many members."""
    if most == size:
        return size * math.log(2)
    members = np.arange(1, most + 1)
    return float(np.logaddexp.reduce(np.log((size + 1 - members) / members).cumsum(), initial=0.0))
