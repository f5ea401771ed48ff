"""Branch and bound over choices. Every bound is the proved bound of a convex problem.

At a node, an undecided group pays for its norm as a share of the largest that it could have,
instead of being counted. A multiplier does the same for the budget.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bsmodel.model.derived.recession import NoMinimumError
from bsmodel.numerics.arrays import Array
from bsmodel.solvers.counting.exact import BNB
from bsmodel.solvers.declaration import Step

from .choices import Choices
from .search import local_search

_QUEUE_BYTES = 2**28
_MULTIPLIERS = 4  # tried at a node


class _Node(NamedTuple):
    bound: float
    serial: int
    chosen: Array
    undecided: Array
    start: Array


def branch_and_bound(choices: Choices, max_queue: int | None) -> Iterator[Step]:
    """The least bound goes first, until ``max_queue`` nodes wait. It then goes depth first."""
    for step in local_search(choices, restarts=0):
        yield replace(step, lower_bound=0.0, iterations=0)
    yield from _without_the_box(choices)
    counted, serial = choices.counted, itertools.count()
    most = max_queue or max(_QUEUE_BYTES // (counted.nearest.nbytes + 500), 1)
    heap = [_Node(0.0, 0, counted.is_certain, ~counted.is_certain, choices.best.x)]
    stack: list[_Node] = []
    closed = math.inf  # the least bound of the nodes that have no children
    while heap or stack:
        node, group = stack.pop() if stack else heapq.heappop(heap), None
        if node.bound < _cutoff(choices):
            node, group = _bounded(choices, node)
        if group is None:
            closed = min(closed, node.bound)
        else:
            chosen, undecided = node.chosen.copy(), node.undecided.copy()
            chosen[group], undecided[group] = True, False
            for option in (node.chosen, chosen):
                child = _Node(node.bound, -next(serial), option, undecided, node.start)
                stack.append(child) if len(heap) >= most else heapq.heappush(heap, child)
        lowest = min(closed, choices.best.objective, *(each.bound for each in heap[:1] + stack))
        yield replace(choices.best, lower_bound=lowest, converged=not (heap or stack), iterations=1)


def _cutoff(choices: Choices) -> float:
    return choices.best.objective * (1 - choices.settings.tol / 2)


def _bounded(choices: Choices, node: _Node) -> tuple[_Node, int | None]:
    """The node with its own bound, and the group to branch on unless it is closed."""
    counted, chosen = choices.counted, node.chosen
    undecided, cost = node.undecided & counted.candidates(chosen), counted.cost(chosen)
    if not undecided.any():
        leaf = choices.solve(chosen, node.start, _cutoff(choices) - cost)
        return node._replace(bound=max(node.bound, cost + leaf.bound)), None
    slopes = undecided * counted.envelope(choices.best.objective)
    room = min(counted.budget - counted.weights @ chosen, counted.weights @ undecided)
    bound, x, multiplier = node.bound, node.start, 0.0
    for _ in range(_MULTIPLIERS):
        constant, extra = cost - multiplier * room, (counted.price + multiplier) * slopes
        try:
            relaxed = choices.solve(chosen | undecided, x, _cutoff(choices) - constant, extra, True)
        except NoMinimumError:  # so many groups separate the data, which fewer need not
            break
        bound, x = max(bound, constant + relaxed.bound), relaxed.x
        if bound >= _cutoff(choices):
            return node._replace(bound=bound), None
        if (excess := slopes @ counted.groups.norms(x) - room) <= 0.01 * room:
            break
        multiplier += 1.5 * max(_cutoff(choices) - constant - relaxed.bound, 0.0) / excess
    group = int(np.where(undecided, choices.sizes(x), -1).argmax())
    return _Node(bound, 0, chosen, undecided, x), group


def _without_the_box(choices: Choices) -> Iterator[Step]:
    """While the best point touches no bound, the far faster search of the count alone serves."""
    alone, x = choices.counted.alone(), choices.best.x
    if not choices.counted.acts_alone_at(x) or BNB.objection(alone):
        return
    for step in BNB.run(alone, replace(choices.settings, x0=x)):
        choices.offer(choices.model.pulled_inside(step.x))
        yield replace(choices.best, lower_bound=step.lower_bound, iterations=step.iterations)
        if step.converged or step.objective < _cutoff(choices):
            return
