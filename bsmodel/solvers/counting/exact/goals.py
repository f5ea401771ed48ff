"""The best supports known, and the values of lam or k for which one search must prove them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .fitting import Fitting


class Goal(NamedTuple):
    """Minimise fit + price * weight, with a weight of at most ``budget``."""

    price: float
    budget: float


class Known(NamedTuple):
    fit: float
    weight: float
    support: tuple[int, ...]


class Goals:
    """With ``is_range``, every price above the least of the goals' is a goal too."""

    def __init__(
        self, fitting: Fitting, goals: Sequence[Goal], slack: float, is_range: bool = False
    ) -> None:
        self.fitting, self._goals = fitting, list(goals)
        self._slack, self._is_range = slack, is_range
        self.known = [Known(fitting.empty_fit, 0.0, ())]  # each lighter or better than all others
        self._lines: list[tuple[Goal, float]] | None = None

    def covers(self, goal: Goal) -> bool:
        return goal in self._goals or (self._is_range and goal.price >= min(self._goals).price)

    def all(self) -> list[Goal]:
        """A range needs only the prices at which the best known support changes."""
        goals, here = list(self._goals), self.known[0]
        while self._is_range and (heavier := [k for k in self.known if k.weight > here.weight]):
            price, here = max(((here.fit - k.fit) / (k.weight - here.weight), k) for k in heavier)
            if price > min(self._goals).price:
                goals.append(Goal(price, math.inf))
        return goals

    def best(self, goal: Goal) -> Known:
        allowed = (known for known in self.known if known.weight <= goal.budget)
        return min(allowed, key=lambda known: known.fit + goal.price * known.weight)

    def objective(self, goal: Goal) -> float:
        best = self.best(goal)
        return best.fit + goal.price * best.weight

    def cutoff(self, goal: Goal) -> float:
        """Only a support below this is worth finding."""
        objective, model = self.objective(goal), self.fitting.model
        is_exact = objective <= model.exact_fit and not (goal.price or model.ridge)
        return 0.0 if is_exact else objective * (1 - self._slack)

    def consider(self, support: Iterable[int], bound: float = 0.0) -> bool:
        """Fit a support unless ``bound`` on its fit rules it out, and say if any goal gained."""
        members = tuple(sorted(group for group in support if self.fitting.weights[group]))
        weight = math.fsum(self.fitting.weights[list(members)])
        self._lines = self._lines or [(goal, self.cutoff(goal)) for goal in self.all()]
        rooms = (top - g.price * weight for g, top in self._lines if weight <= g.budget)
        if bound >= (to_beat := max(rooms, default=0.0)):
            return False
        new = Known(self.fitting.fit(members), weight, members)
        self.add(new)
        return new.fit < to_beat

    def add(self, new: Known) -> None:
        if not any(k.fit <= new.fit and k.weight <= new.weight for k in self.known):
            kept = [k for k in self.known if k.fit < new.fit or k.weight < new.weight]
            self.known, self._lines = sorted([*kept, new], key=lambda k: k.weight), None

    def learn_from(self, other: "Goals") -> None:
        for known in sorted(set(other.known) - set(self.known)):
            self.add(known)

    def start_greedily(self) -> Iterator[None]:
        """Add the most correlated group while that helps. Yields after each."""
        weights, support = self.fitting.weights, list[int]()
        budget = max(goal.budget for goal in self._goals)
        while True:
            is_allowed = (weights > 0) & (weights + weights[support].sum() <= budget)
            is_allowed[support] = False
            if not is_allowed.any():
                return
            allowed = np.flatnonzero(is_allowed)
            worth = self.fitting.pulls(support)[allowed] / weights[allowed]
            support.append(int(allowed[worth.argmax()]))
            if not self.consider(support):
                return
            yield
