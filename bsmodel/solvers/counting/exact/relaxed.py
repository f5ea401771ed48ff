"""The search with the perspective relaxation, sharing its best supports with the others."""

import numpy as np

from bsmodel.model.model import Model
from bsmodel.solvers.counting.ghta import Thresholding

from .goals import Goal, Goals
from .perspective import RelaxedSearch

_FIRST_TURN, _LONGEST_TURN = 2e7, 2e8
_LEAST_NODE_WORK = 1e3


class Relaxed:
    def __init__(
        self, model: Model, goals: Goals, goal: Goal, slack: float, max_queue: int | None
    ) -> None:
        self._goals, self._goal = goals, goal
        point = Thresholding(model, None)
        self._search = RelaxedSearch(point, goals.objective(goal), slack, max_queue)
        self.n_nodes, self.work = 0, 0.0

    @property
    def is_done(self) -> bool:
        return self._search.is_done

    def advance(self, most_nodes: int) -> None:
        search, objective = self._search, self._goals.objective(self._goal)
        work = min(max(self.work / 2, _FIRST_TURN), _LONGEST_TURN, most_nodes * _LEAST_NODE_WORK)
        search.offer(objective)
        search.advance(work)
        self.n_nodes, self.work = search.n_nodes, self.work + work
        if search.support is not None and search.objective < objective:
            self._goals.consider(np.flatnonzero(search.support).tolist())

    def progress(self, goal: Goal) -> tuple[float, float]:
        return self._search.lower_bound, self._search.share_ruled_out
