"""The perspective relaxation of a node, for problems with a ridge.

An undecided group that costs s when chosen pays a reverse Huber function of its norm. Block descent
solves that, and any residual r bounds the node from below. With each group's *worth*
‖B_gᴴ r‖² / (2 ridge), the bound is

    Re<r, y> - ‖r‖²/2 - Σ chosen (worth - s) - Σ undecided max(worth - s, 0).

A budget enters through its Lagrange multiplier, which acts as the price.
"""

import math
from dataclasses import dataclass

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.penalties import CountingPenalty
from bsmodel.runtime.compiled import compiled
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.common.real_form import Blocks, RealView, blocks_of, rows_of
from bsmodel.solvers.common.rows import Rows, correlate, subtract
from bsmodel.terms.term import viewed_as

_ROUNDS, _SWEEPS = 12, 8
# A round that closes less than this share of the distance to the cutoff is the last.
_STALLED = 0.03


@dataclass(frozen=True)
class WarmStart:
    x: Array
    price: float


@dataclass(frozen=True)
class Relaxed:
    bound: float
    if_in: Array  # the bound with each undecided group chosen
    if_out: Array
    urgency: Array
    rounded: Array
    warm: WarmStart


class Perspective:
    def __init__(self, design: Design) -> None:
        self.design, self.model = design, design.model
        model = self.model
        penalty = viewed_as(model.penalty, CountingPenalty)
        self.price, self.weights = penalty.price, penalty.group_weights
        self.columns = design.columns(model.groups.indices)
        self.view = RealView(model.operator.is_complex, model.is_complex)
        self.rows, self.sizes = rows_of(self.columns), model.groups.sizes * self.view.width
        self.blocks = blocks_of(self.rows, self.sizes)
        self.curvatures = np.empty(len(self.sizes))
        _bound_curvatures(self.blocks, self.curvatures)
        self.scratch = np.empty(len(self.view.pack(design.target)) * self.sizes.max())

    def solve(
        self, chosen: Array, undecided: Array, room: float, warm: WarmStart | None, cutoff: float
    ) -> Relaxed:
        ridge, allowed = self.model.ridge, chosen | undecided
        x = (
            self.view.pack(self.model.zeros())
            if warm is None
            else warm.x * allowed.repeat(self.sizes)
        )
        residual = self.design.residual(self.columns, self.view.unpack(x))
        state = self.view.state(self.columns, residual)
        worth, best = self._worth(residual), (-math.inf, np.zeros(len(chosen)))
        price = self._price(worth, undecided, room) if warm is None else warm.price
        stride = 0.5
        for _ in range(_ROUNDS):
            costs = price * self.weights * undecided
            visited = np.flatnonzero(allowed & ((self._squares(x) > 0) | (worth > costs)))
            _sweeps(
                self.rows, self.blocks, self.curvatures, np.sqrt(2 * ridge * costs), ridge,
                self.model.nonneg, visited, x, state, self.scratch,
            )  # fmt: skip
            residual = self._residual(state)
            worth = self._worth(residual)
            before, best = (
                best[0],
                max(
                    best,
                    self._dual(residual, worth, chosen, undecided, room),
                    key=lambda pair: pair[0],
                ),
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                shares = np.nan_to_num(np.sqrt(ridge * self._squares(x) / (2 * costs))) * undecided
            if best[0] >= cutoff or (
                self.price and best[0] - before < _STALLED * (cutoff - best[0])
            ):
                break
            if not self.price:  # search for the multiplier at which the budget is just spent
                is_over = self.weights @ np.minimum(shares, 1) > room
                stride *= 1.3 if is_over == (stride > 0) else -0.5
                price *= math.exp(stride)
        bound, surplus = best
        urgency = np.where(shares < 1, 1 + shares, 1 - 1 / np.maximum(shares, 1)) * (shares > 0)
        if_in, if_out = bound + np.maximum(-surplus, 0), bound + np.maximum(surplus, 0)
        return Relaxed(bound, if_in, if_out, urgency, shares > 0.5, WarmStart(x, price))

    def _dual(
        self, residual: Array, worth: Array, chosen: Array, undecided: Array, room: float
    ) -> tuple[float, Array]:
        """The bound, and each group's worth above its price."""
        price = self._price(worth, undecided, room)
        surplus = worth - price * self.weights
        bound = np.vdot(residual, self.design.target - residual / 2).real
        bound -= surplus[chosen].sum() + np.maximum(surplus[undecided], 0).sum()
        budget = 0.0 if self.price else room + self.weights @ chosen
        return float(bound - price * budget), surplus

    def _price(self, worth: Array, undecided: Array, room: float) -> float:
        """For a budget, the worth per weight of the first group that no longer fits."""
        if self.price:
            return self.price
        weights = self.weights[undecided]
        rates = worth[undecided] / weights
        order = np.argsort(-rates)
        return float(
            rates[order[min(weights[order].cumsum().searchsorted(room, "right"), len(order) - 1)]]
        )

    def _residual(self, state: Array) -> Array:
        residual = self.view.unpack(state)[: len(self.model.y)]
        return residual if self.design.span is None else self.design.span.remove_from(residual)

    def _worth(self, residual: Array) -> Array:
        pull = self.view.pack(self.columns.correlate(residual))
        pull = np.maximum(pull, 0) if self.model.nonneg else pull
        return self._squares(pull) / (2 * self.model.ridge)

    def _squares(self, rows: Array) -> Array:
        return np.add.reduceat((rows * rows).sum(axis=0), self.blocks.starts[:-1])


@compiled
def _sweeps(
    rows: Rows,
    blocks: Blocks,
    curvatures: Array,
    slopes: Array,
    ridge: float,
    nonneg: bool,
    visited: Array,
    x: Array,
    state: Array,
    step: Array,
) -> None:
    """Proximal gradient steps, block by block. ``slopes`` are those of each cost at zero."""
    for _ in range(_SWEEPS):
        for group in visited:
            first, size = blocks.starts[group], blocks.starts[group + 1] - blocks.starts[group]
            curvature, squares = curvatures[group], 0.0
            correlate(rows, state, max(first, 0), size, step)
            for signal in range(len(x)):
                for j in range(size):
                    value = step[j * len(x) + signal] + curvature * x[signal, first + j]
                    step[j * len(x) + signal] = max(value, 0.0) if nonneg else value
                    squares += step[j * len(x) + signal] ** 2
            factor = 0.0
            if squares > slopes[group] ** 2 and curvature > 0:
                linear = (1 - slopes[group] / math.sqrt(squares)) / curvature
                factor = min(linear, 1 / (curvature + ridge))
            for signal in range(len(x)):
                for j in range(size):
                    new = factor * step[j * len(x) + signal]
                    step[j * len(x) + signal], x[signal, first + j] = (
                        new - x[signal, first + j],
                        new,
                    )
            subtract(rows, state, max(first, 0), size, step)


@compiled
def _bound_curvatures(blocks: Blocks, curvatures: Array) -> None:
    """Bound each block's top eigenvalue by its largest row sum, or by its Frobenius norm."""
    for group in range(len(curvatures)):
        size = blocks.starts[group + 1] - blocks.starts[group]
        largest = squares = 0.0
        for j in range(size):
            row_sum = 0.0
            for k in range(size):
                entry = blocks.grams[blocks.gram_starts[group] + j * size + k]
                row_sum += abs(entry)
                squares += entry * entry
            largest = max(largest, row_sum)
        curvatures[group] = min(largest, math.sqrt(squares))
