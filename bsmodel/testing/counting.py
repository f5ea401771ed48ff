"""The moves open to an answer under `L20` or `MaxGroups`, from plain least squares."""

import itertools
from functools import cached_property

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import CountingPenalty
from bsmodel.terms import viewed_as

from .moves import Move, exchange


class Supports:
    """Every support that the penalty allows, seen from a feasible vector x."""

    def __init__(self, model: Model, A: Array, x: Array) -> None:
        penalty = viewed_as(model.penalty, CountingPenalty)
        self._A, self._y, self._x, self._groups = A, model.y[:, 0], x, model.groups
        self._residual = self._y - A @ x
        self._active = np.array([x[rows].any() for rows in model.groups])
        masks = np.array(list(itertools.product([False, True], repeat=len(self._active))))
        self._masks = masks[masks @ penalty.group_weights <= penalty.budget]
        changes = self._masks.astype(int) - self._active
        self._costs = penalty.price * (changes @ penalty.group_weights)
        self._entering, self._leaving = (changes > 0).sum(axis=1), (changes < 0).sum(axis=1)
        self._has_price = penalty.price > 0
        self.fit = float(self._residual @ self._residual) / 2

    def thresholding(self, step: float) -> tuple[Move, Move]:
        """What a step gains within the support, and by changing it.

        Gains are those of the quadratic bound that the step minimises, so a tie has no profit.
        """
        pull = self._A.T @ self._residual
        within = step / 2 * self._groups.norms(pull) ** 2 @ self._active
        worth = self._groups.norms(self._x + step * pull) ** 2 / (2 * step)
        gains = self._masks @ worth - self._active @ worth
        # With a price, each group is thresholded alone. Under a budget they compete.
        allowed = (self._entering + self._leaving <= 1) | (not self._has_price)
        how = f"a step of size {step:.3g}"
        stay = Move(exchange(self._active, self._active), float(within), 0.0, how)
        return stay, self._best(gains, allowed, how)

    def single(self) -> Move:
        """The best of refitting x, and of adding or dropping a group while the others are held."""
        allowed, gains = self._entering + self._leaving <= 1, np.zeros(len(self._masks))
        for index in np.flatnonzero(allowed):
            mask = self._masks[index]
            if self._leaving[index]:
                left = self._y - self._A @ (self._x * self._groups.spread(mask))
                gains[index] = self.fit - left @ left / 2
            else:
                fitted = mask & ~self._active if self._entering[index] else mask
                gains[index] = self.fit - self._least_fit(fitted, self._residual)
        return self._best(gains, allowed, "it")

    def swap(self) -> Move:
        allowed = (self._entering <= 1) & (self._leaving <= 1)
        return self._best(self._refitted, allowed, "after refitting it")

    def optimum(self) -> Move:
        return self._best(self._refitted, np.ones(len(self._masks), bool), "the optimum")

    @cached_property
    def _refitted(self) -> Array:
        return self.fit - np.array([self._least_fit(mask, self._y) for mask in self._masks])

    def _least_fit(self, mask: Array, target: Array) -> float:
        columns = self._A[:, self._groups.spread(mask)]
        left = target - columns @ np.linalg.lstsq(columns, target, rcond=1e-12)[0]
        return float(left @ left) / 2

    def _best(self, gains: Array, allowed: Array, how: str) -> Move:
        index = np.where(allowed, gains - self._costs, -np.inf).argmax()
        advice = exchange(self._active, self._masks[index])
        return Move(advice, float(gains[index]), float(self._costs[index]), how)
