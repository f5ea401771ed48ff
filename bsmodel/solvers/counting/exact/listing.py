"""Fit every support in turn, where a Gram matrix would be too large or of no use."""

import math
from itertools import combinations

import numpy as np

from .goals import Goal, Goals

_SUPPORT_WORK, _TURN = 1e6, 2e8


class Listing:
    """The supports with fewest groups come first."""

    def __init__(self, goals: Goals, goal: Goal) -> None:
        weights = goals.fitting.weights
        self._goals, self._goal, self._groups = goals, goal, np.flatnonzero(weights).tolist()
        self._lightest = np.sort(weights[self._groups]).cumsum()
        self._size, self._waiting = 1, combinations(self._groups, 1)
        self.n_nodes, self.work = 0, 0.0

    @property
    def is_done(self) -> bool:
        return self._size > self._most_groups()

    def advance(self, most_nodes: int) -> None:
        model, last = self._goals.fitting.model, self.n_nodes + most_nodes
        width, end = self._size * model.groups.sizes.mean(), self.work + _TURN
        for support in self._waiting:
            self._goals.consider(support)
            self.n_nodes += 1
            self.work += _SUPPORT_WORK + 50 * len(model.y) * width**2
            if self.n_nodes == last or self.work >= end:
                return
        self._size += 1
        self._waiting = combinations(self._groups, self._size)

    def progress(self, goal: Goal) -> tuple[float, float]:
        if self.is_done:
            return math.inf, 1.0
        count, sizes = len(self._groups), np.arange(1, self._most_groups() + 1)
        ways = np.log((count + 1 - sizes) / sizes).cumsum()
        share = (self.n_nodes + 1) * math.exp(-np.logaddexp.reduce(ways, initial=0.0))
        return goal.price * float(self._lightest[self._size - 1]), min(share, 1.0)

    def _most_groups(self) -> int:
        (price, budget), weights = self._goal, self._lightest
        return int(((weights <= budget) & (price * weights < self._goals.cutoff(self._goal))).sum())
