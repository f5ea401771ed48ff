"""Best-first branch and bound over supports.

The perspective bound follows Hazimeh, Mazumder and Radchenko, Grouped Variable Selection with
Discrete Optimization. No bound on x is assumed.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from bsmodel.data.scalars import integer
from bsmodel.fits import L2
from bsmodel.model.model import Model
from bsmodel.penalties import L20, MaxGroups
from bsmodel.solvers.counting.swap import Search, can_form_columns
from bsmodel.solvers.declaration import Settings, Solver, Step

from .bounds import IN, OUT, UNDECIDED, Bounds, Node

_QUEUE_BYTES = 2**28
_NODES_PER_CHECK = 100


def bnb(model: Model, settings: Settings, *, max_queue: int | None = None) -> Iterator[Step]:
    """``max_queue`` limits the nodes that wait. By default they may take about 256 MB."""
    node_bytes = 600 + len(model.groups) + 8 * model.zeros().size * (model.ridge > 0)
    limit = _QUEUE_BYTES // node_bytes if max_queue is None else integer("max_queue", max_queue, 1)
    search = Search(model, settings)
    yield replace(search.first_step(), lower_bound=0.0)
    for start in search.starts(restarts=0):
        for support in search.improve(start):
            yield replace(search.step_at(support), iterations=0)
    best = search.last_step()
    bounds = Bounds(search.point, best.objective, slack=max(settings.tol / 10, 1e-12))
    queue, n_nodes, reported = _Queue(limit), 0, 0
    queue.push(Node(0.0, np.where(model.strengths > 0, UNDECIDED, IN).astype(np.int8)))

    while queue:
        for child in _branch(bounds, queue.pop()):
            queue.push(child)
        n_nodes += 1
        if bounds.better_support is not None:
            search.point.refit(bounds.better_support)
            best, bounds.better_support = search.point.step(), None
        is_due = n_nodes % _NODES_PER_CHECK == 0 or n_nodes >= settings.max_iter
        if is_due or not queue or settings.out_of_time():
            lower = min(queue.lowest_bound(), bounds.cutoff)
            yield replace(
                best, lower_bound=lower, converged=not queue, iterations=n_nodes - reported
            )
            reported = n_nodes


def _branch(bounds: Bounds, node: Node) -> Iterator[Node]:
    """The two children, or none if no support below this node can beat the best one."""
    if node.bound < bounds.cutoff and (found := bounds.examine(node)) is not None:
        node, group = found
        for decision in (OUT, IN):
            decisions = node.decisions.copy()
            decisions[group] = decision
            yield replace(node, decisions=decisions)


class _Queue:
    """Lowest bound first. When full it goes depth first, which needs no more room."""

    def __init__(self, limit: int) -> None:
        self._limit, self._order = limit, count()
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []

    def __bool__(self) -> bool:
        return bool(self._heap or self._stack)

    def push(self, node: Node) -> None:
        if self._stack or len(self._heap) >= self._limit:
            self._stack.append(node)
        else:  # among equal bounds, the newest goes first
            heapq.heappush(self._heap, (node.bound, -next(self._order), node))

    def pop(self) -> Node:
        return self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]

    def lowest_bound(self) -> float:
        waiting = self._stack + [entry[2] for entry in self._heap[:1]]
        return min((node.bound for node in waiting), default=math.inf)


BNB = Solver(
    "bnb",
    "branch and bound, with proof",
    bnb,
    max_iter=10**6,
    fits=(L2,),
    penalties=(L20, MaxGroups),
    suits=can_form_columns,
)
