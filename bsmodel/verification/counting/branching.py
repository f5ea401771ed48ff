"""Branch and bound for a problem with a ridge, on bounds from weak duality.

Take any r, and let g gain ‖A_gᵀr‖² / (2 ridge). On a support S the objective is at least
⟨r, y⟩ - ‖r‖²/2 + Σ_S (price · weight - gain). A node's bound is the least of that.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.numerics.arrays import Array
from bsmodel.runtime.memory import require_memory
from bsmodel.runtime.threads import on_threads

from .limits import Clock, Proof
from .nodes import Node, without
from .relaxation import Data, descend, pulls
from .supports import Supports, real_form

# Multiply-adds in one thread's part of a pass over A.
_PASS = 2**20
_ROUNDS, _STEPS, _SWEEPS, _SHORTLIST = 10, 8, 4, 200


class _Node(NamedTuple):
    chosen: Array  # with the free groups
    is_open: Array  # a mask of the undecided groups
    active: Array  # the rest is a warm start: the parent's non-zero groups, and x on them
    x: Array
    shortlist: Array
    multiplier: float


class _Dual(NamedTuple):
    bound: float
    surplus: Array  # of each undecided group: the bound rises by its size if it goes the other way
    multiplier: float  # of the budget


class Branching:
    def __init__(self, supports: Supports, objective: float, tol: float) -> None:
        model, self._supports, self._weights = supports.model, supports, supports.weights
        supports.require_table(model.operator.shape[1], 5, with_ridge=False)
        supports.hold_columns()
        columns, y = real_form(supports.centred_columns(model.groups.indices)[0], supports.y)
        self._y, columns = np.ascontiguousarray(y.T), np.ascontiguousarray(columns.T)
        self._groups = Grouping(
            np.arange(len(columns)), (1 + model.is_complex) * model.groups.sizes
        )
        curvatures = np.empty(len(self._groups))
        for alike, rows in self._groups.by_size(np.arange(len(curvatures))):
            blocks = columns[rows]
            curvatures[alike] = np.linalg.eigvalsh(blocks @ blocks.transpose(0, 2, 1))[:, -1]
        curvatures = np.maximum(curvatures, 1e-12 * model.ridge)
        self._data = Data(columns, self._groups.starts, curvatures, model.ridge, model.nonneg)
        self._x = np.zeros((len(columns), len(self._y)))
        self._step = np.empty((self._groups.sizes.max(), len(self._y)))
        self._tol, self._needed, self._least_target = tol, objective * (1 - 0.999 * tol), math.inf

    def run(self, clock: Clock) -> Proof:
        supports, none = self._supports, np.zeros(0, np.intp)
        with clock.paused():
            self._descend(none, np.zeros(0), self._y.copy())
            self._dual(none, none, self._y.copy())
        root = _Node(supports.free, supports.model.strengths > 0, none, self._x[:0], none, 0.0)
        heap, serial, start, earlier = [(0.0, 0, root)], itertools.count(1), clock.left, -math.inf
        for count in itertools.count(1):
            if not heap or heap[0][0] >= self._target():
                break
            lowest = min(heap[0][0], self._least_target)
            progress = f"after {count - 1} nodes of branch and bound"
            if clock.left <= 0:
                return Proof(lowest or None, clock.ran_out(progress))
            if count >= 32 and count.bit_count() == 1:
                # The bound rises by about as much each time that the nodes double.
                doublings = math.log2(start / max(start - clock.left, 1e-9))
                if self._target() - lowest > (lowest - earlier) * (2 * doublings + 4):
                    slow = f"the bound rose too slowly for time_limit={clock.limit:g}, {progress}"
                    return Proof(lowest, slow)
                earlier = lowest
            inherited, _, node = heapq.heappop(heap)
            bound, children = self._visit(node, clock)
            for child in children:
                heapq.heappush(heap, (max(inherited, bound), next(serial), child))
            require_memory(len(heap) * (node.is_open.nbytes + node.x.nbytes), "branch and bound")
        return Proof(min(self._target(), self._least_target))

    def _target(self) -> float:
        """The bound that closes a node: enough to prove x, or else to place the best within tol."""
        lowest = self._supports.lowest
        target = lowest * (1 - self._tol / 2)
        target = max(target, self._needed) if self._needed <= lowest else target
        self._least_target = min(self._least_target, target)
        return target

    def _visit(self, node: _Node, clock: Clock) -> tuple[float, list[_Node]]:
        supports, chosen = self._supports, node.chosen
        room = supports.budget - self._weights[chosen].sum()
        if room < 0:
            return math.inf, []
        undecided = np.flatnonzero(node.is_open & (self._weights <= room))
        fixed = chosen[len(supports.free) :].tolist()
        if not len(undecided):
            supports.offer(fixed)
            return math.inf, []
        dual, shares, multiplier = self._relax(node, undecided, room, clock)
        if dual.bound < self._target():
            likely = undecided[np.argsort(-shares, kind="stable")[: (shares > 0.5).sum()]]
            supports.offer(fixed + likely[self._weights[likely].cumsum() <= room].tolist())
        if (spare := self._target() - dual.bound) <= 0:
            return dual.bound, []
        is_open = np.zeros_like(node.is_open)
        is_open[undecided[~(-dual.surplus >= spare)]] = True
        if room < 2 * self._weights[undecided].min():
            self._add_last(chosen, np.flatnonzero(is_open), clock)
            return dual.bound, [node] * (clock.left <= 0)  # it stays open if that was cut short
        # The largest undecided block: leaving it out costs most, and taking it charges its price.
        norms = self._groups.norms(self._x)
        pick = undecided[np.lexsort((dual.surplus, norms[undecided] * (shares < 1)))[-1]]
        needed = undecided[dual.surplus >= spare]
        is_open[needed], is_open[pick] = False, False
        chosen, active = np.concatenate([chosen, needed[needed != pick]]), np.flatnonzero(norms)
        shortlist = undecided[np.argsort(-dual.surplus)[:_SHORTLIST]]
        warm = active, self._x[self._groups.columns(active)], shortlist, multiplier
        options = [np.append(chosen, pick)] + [chosen] * (pick not in needed)
        return dual.bound, [_Node(option, is_open, *warm) for option in options]

    def _add_last(self, chosen: Array, candidates: Array, clock: Clock) -> None:
        """Try each group in the last place, where the relaxation is at its weakest."""
        supports, groups, columns = self._supports, self._groups, self._data.columns
        supports.offer(fixed := chosen[len(supports.free) :].tolist())
        rows, root = groups.columns(chosen), math.sqrt(self._data.ridge)
        for alike, members in groups.by_size(candidates):
            size = members.shape[1]
            # Only one candidate enters, so they can all share the same rows for the ridge.
            ridge = root * np.eye(len(rows) + size)
            held = np.hstack([columns[rows], ridge[: len(rows)]]) / root
            y = np.hstack([self._y, np.zeros((len(self._y), len(ridge)))])
            for part in np.array_split(
                alike, len(alike) * (held.shape[1] * size + y.size) // _PASS + 1
            ):
                own = np.tile(ridge[len(rows) :], (len(part), 1))
                blocks = np.hstack([columns[groups.columns(part)], own]) / root
                blocks = blocks.reshape(len(part), size, y.shape[1])
                squares = Node((), 0.0, part, *without(held, blocks, y)).single_squares()
                weights = self._weights[chosen].sum() + self._weights[part]
                for bound, group in sorted(
                    zip(squares / 2 + supports.price * weights, part, strict=True)
                ):
                    if not bound >= self._target() and clock.left > 0:
                        supports.offer([*fixed, int(group)])

    def _relax(
        self, node: _Node, undecided: Array, room: float, clock: Clock
    ) -> tuple[_Dual, Array, float]:
        """The node's bound, each undecided group's share, and the multiplier.

        A pass over all of A costs most, so the relaxation is solved on a shortlist between passes.
        """
        chosen, x, multiplier = node.chosen, self._x, node.multiplier
        x[:] = 0
        x[self._groups.columns(node.active)] = node.x
        x[self._groups.columns(np.setdiff1d(node.active, np.append(chosen, undecided)))] = 0
        rows = self._groups.columns(node.active)
        residual = self._y - x[rows].T @ self._data.columns[rows]
        is_listed = np.isin(undecided, np.append(node.active, node.shortlist))
        shares = np.zeros(len(undecided))
        for _ in range(_ROUNDS):
            if is_listed.any():
                shares[is_listed], multiplier = self._solve(
                    chosen, undecided[is_listed], residual, room, multiplier
                )
            dual = self._dual(chosen, undecided, residual)
            missed = dual.surplus[~is_listed]
            spare = self._target() - dual.bound
            is_settled = is_listed.any() and missed[missed > 0].sum() < spare / 10
            if spare <= 0 or is_settled or clock.left <= 0:
                break
            is_listed[np.argsort(-dual.surplus)[:_SHORTLIST]] = True
        return dual, shares, multiplier

    def _solve(
        self, chosen: Array, listed: Array, residual: Array, room: float, multiplier: float
    ) -> tuple[Array, float]:
        """Descend on a working set that grows, while searching for the budget's multiplier."""
        is_working, shares = self._groups.nonzero(self._x)[listed], np.zeros(len(listed))
        stride, side, bound = 0.3, 0.0, -math.inf
        for _ in range(_ROUNDS):
            working = listed[is_working]
            weights, groups = self._weights[working], np.append(chosen, working)
            for _ in range(_STEPS if multiplier else 3):
                prices = (self._supports.price + multiplier) * weights
                costs = np.append(np.zeros(len(chosen)), prices)
                shares[is_working] = self._descend(groups, costs, residual)[len(chosen) :]
                if multiplier and len(working):
                    before, side = side, np.sign(weights @ shares[is_working] - room)
                    stride = min(stride * (0.5 if side * before < 0 else 1.2), 1.0)
                    multiplier *= math.exp(side * stride)
            dual = self._dual(chosen, listed, residual)
            rise, bound, multiplier = dual.bound - bound, dual.bound, multiplier or dual.multiplier
            eagerness = np.where(is_working, -np.inf, dual.surplus)
            entering = np.argsort(-eagerness)[: max(10, len(working))]
            entering = entering[eagerness[entering] >= 0]
            spare = self._target() - bound
            if spare <= 0 or (not len(entering) and abs(rise) < spare / 10):
                break
            is_working &= shares > 0
            is_working[entering], stride = True, max(stride, 0.05 if len(entering) else 0.01)
        return shares, multiplier

    def _descend(self, groups: Array, costs: Array, residual: Array) -> Array:
        shares = np.zeros(len(groups))
        descend(self._data, groups, costs, self._x, residual, _SWEEPS, self._step, shares)
        return shares

    def _dual(self, chosen: Array, undecided: Array, residual: Array) -> _Dual:
        """The whole proof. It holds for any residual, and allows for its own rounding."""
        groups, price = np.append(chosen, undecided), self._supports.price
        pull, weights, norm = np.empty(len(groups)), self._weights[groups], np.linalg.norm(residual)
        length = _PASS * len(self._groups) // (self._x.size * residual.shape[1]) + 1
        on_threads(
            lambda part: pulls(self._data, groups[part], residual, pull[part]),
            [slice(start, start + length) for start in range(0, len(groups) + 1, length)],
        )
        rounding = (residual.size + len(groups)) * np.finfo(float).eps
        pull += rounding * norm * np.sqrt(self._data.curvatures * self._groups.sizes)[groups]
        gains = pull**2 / (2 * self._data.ridge) * (1 + rounding) - price * weights
        fit = np.vdot(residual, self._y) - norm**2 / 2 - rounding * norm * np.linalg.norm(self._y)
        bound, room = fit - gains[: len(chosen)].sum(), self._supports.budget
        room -= weights[: len(chosen)].sum()
        gains, weights, multiplier = gains[len(chosen) :], weights[len(chosen) :], 0.0
        if weights.sum() > room:  # the best multiplier is the rate at which the budget runs out
            order = np.argsort(-gains / weights)
            last = order[min(weights[order].cumsum().searchsorted(room), len(order) - 1)]
            multiplier = max(float(gains[last] / weights[last]), 0.0)
            bound -= multiplier * room
        surplus = gains - multiplier * weights
        bound -= np.maximum(surplus, 0).sum()
        if not math.isfinite(bound):
            return _Dual(0.0, np.zeros(len(surplus)), 0.0)
        return _Dual(float(bound), surplus, multiplier)
