"""Rule out every affordable support, depth first.

The top of the tree is walked here, and each small subtree goes to the kernel. With more rows than
columns, least squares on all of a node's candidates bounds everything below it.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.runtime.threads import on_threads, usable_threads

from .limits import Clock, Proof
from .nodes import Node, root_of
from .screen import screen
from .supports import Supports, Wanted

# Rough seconds for a multiply-add in the kernel and in NumPy, and for a node's overhead.
_KERNEL_STEP, _NUMPY_STEP, _NODE = 3e-10, 2e-9, 3e-4
# The longest call of the kernel: where a bound may do better, otherwise, and for the last pair.
_BOUNDED_CALL, _CALL, _PAIRS_CALL = 1e-3, 3e-2, 0.5
# So few nodes take less time in NumPy than loading the kernel does.
_FEW_NODES = 600
# Supports that tie with the best to this share are ruled out, rather than each fitted.
_TIE = 1e-10


class _Branch(NamedTuple):
    """A child that is not yet built."""

    parent: Node
    position: int
    floor: float


class _Visit(NamedTuple):
    suspects: list[tuple[float, tuple[int, ...]]]  # each after a bound on what `Wanted` limits
    branches: list[_Branch]
    seconds: float = _NODE  # an estimate


class Enumeration:
    def __init__(self, supports: Supports, tol: float) -> None:
        model, self._supports = supports.model, supports
        (m, n), parts = model.operator.shape, 1 + model.is_complex
        self._signals = model.y.shape[1]
        self._size = parts * min(int(model.groups.sizes[supports.counted].max(initial=1)), m + n)
        self._height = parts * min(m + n * (model.ridge > 0), n + self._signals)
        self._setup = _KERNEL_STEP * parts**3 * m * n * (min(m, n) if m > n else self._size)
        self._is_tall = n < m - model.intercept
        self._margin = 0.0
        count, picks = len(supports.counted), self._picks(supports.counted, 0.0, 0.0)
        self.is_tiny = _subsets(count, picks - 1) <= _FEW_NODES and count * self._size <= 200
        self._margin = 0.0 if self.is_tiny else min(_TIE, tol / 10)

    def seconds(self) -> float:
        """An estimate for trying every support, with no help from a bound."""
        counted = self._supports.counted
        count, picks = len(counted), self._picks(counted, 0.0, 0.0)
        if picks > 1 and self._fits_kernel(count, 2):
            search = self._kernel_seconds(count, picks)
        else:
            search = _subsets(count, picks - 1) * self._node_seconds(count)
        return self._setup + search / usable_threads()

    def run(self, clock: Clock) -> Proof:
        supports = self._supports
        supports.offer(())
        count, picks = len(supports.counted), self._picks(supports.counted, 0.0, 0.0)
        if not picks:
            return Proof(supports.lowest * (1 - self._margin))
        job = f"trying the supports of up to {picks} of {count} groups"
        needed = self._setup if self._is_tall else self.seconds()
        if needed > 2 * clock.left and not self.is_tiny:
            return Proof(None, clock.too_short(job, needed))
        supports.require_table(count * (self._size + self._signals), 6 + picks)
        supports.hold_columns()
        root = interruptibly(lambda: root_of(supports), self._setup / _KERNEL_STEP)
        self._size = root.blocks.shape[1]
        may_be_hopeless = self._is_tall and not self.is_tiny and self.seconds() > clock.left
        if may_be_hopeless and (needed := self._probe(root, clock)) > 10 * clock.limit:
            return Proof(None, clock.too_short(job, needed))
        if not self.is_tiny and picks > 1:
            with clock.paused():
                screen(np.zeros((1, 1, 1)), np.zeros((1, 1)), np.ones(1), 2, Wanted(0, 0, 0))
        waiting = self._settle([self._search(root, picks)], clock)
        # Short calls would only contend for the interpreter's lock.
        batch = 1 if self._is_tall or self.is_tiny else 4 * usable_threads()
        while waiting and not supports.is_exact and clock.left > 0:
            branches = [waiting.pop() for _ in range(min(batch, len(waiting)))]
            visits = on_threads(lambda branch: self._visit(branch, clock), branches)
            waiting += self._settle(visits, clock)
        if clock.left <= 0:  # even with none waiting, the last visits may have been cut short
            return Proof(None, clock.ran_out(f"while {job}"))
        return Proof(0.0 if supports.is_exact else supports.lowest * (1 - self._margin))

    def _settle(self, visits: list[_Visit], clock: Clock) -> list[_Branch]:
        """Fit the suspects. Return the branches, with the one to take next last."""
        for bound, support in sorted(suspect for visit in visits for suspect in visit.suspects):
            if clock.left <= 0:
                break
            if bound < self._supports.wanted(self._margin).ceiling:
                self._supports.offer(support)
        return [branch for visit in visits for branch in visit.branches][::-1]

    def _visit(self, branch: _Branch, clock: Clock, is_probe: bool = False) -> _Visit:
        (parent, position, floor), weights = branch, self._supports.weights
        weight, rest = weights[parent.candidates[position]], parent.candidates[position + 1 :]
        if clock.left <= 0 or not (picks := self._picks(rest, parent.weight + weight, floor)):
            return _Visit([], [], 0.0)
        return self._search(parent.child(position, weight, floor), picks, is_probe)

    def _search(self, node: Node, picks: int, is_probe: bool = False) -> _Visit:
        weights, rest, floor = self._supports.weights, node.candidates, node.floor
        if self.is_tiny or picks == 1 or not self._fits_kernel(len(rest), picks):
            return self._expand(node)
        if is_probe:
            return _Visit([], [], _NODE + self._kernel_seconds(len(rest), picks))
        wanted = self._supports.wanted(self._margin)
        ceiling, room = wanted.ceiling - wanted.price * node.weight, wanted.room(node.weight, floor)
        found, is_all = screen(
            node.blocks, node.y, weights[rest], picks, Wanted(wanted.price, room, ceiling)
        )
        suspects = [(-math.inf, (*node.chosen, *rest[more].tolist())) for more in found]
        if is_all:
            return _Visit(suspects, [])
        visit = self._expand(node)
        return visit._replace(suspects=visit.suspects + suspects[:4])

    def _expand(self, node: Node) -> _Visit:
        wanted, squares = self._supports.wanted(self._margin), node.single_squares()
        totals = node.weight + self._supports.weights[node.candidates]
        values = squares / 2 + wanted.price * totals
        suspects = [
            (float(values[position]), (*node.chosen, int(node.candidates[position])))
            for position in np.flatnonzero((values < wanted.ceiling) & (totals <= wanted.budget))
        ]
        seconds = self._node_seconds(len(squares))
        if self._picks(node.candidates, node.weight, node.floor) < 2:
            return _Visit(suspects, [], seconds)
        if self._is_tall:
            work = self._height * (len(squares) * self._size) ** 2
            order = np.argsort(-interruptibly(node.losses, work), kind="stable")
            node = node.reordered(order)
            floors, seconds = interruptibly(node.floors, work), seconds + work * _KERNEL_STEP
        else:
            order = np.argsort(squares, kind="stable")
            node, floors = node.reordered(order), np.zeros(len(order))
        is_open = floors / 2 + wanted.price * totals[order] < wanted.ceiling
        branches = [_Branch(node, int(i), floors[i]) for i in np.flatnonzero(is_open[:-1])]
        return _Visit(suspects, branches, seconds)

    def _probe(self, root: Node, clock: Clock) -> float:
        """Knuth's estimate of the seconds that the tree takes, from a few random descents."""
        rng, top, total, probes = np.random.default_rng(0), self._expand(root), 0.0, 12
        for _ in range(probes):
            visit, copies = top, 1.0
            while visit.branches and total < 1e9:
                # The first branches are much the largest.
                odds = 1 / np.arange(1, len(visit.branches) + 1)
                pick = rng.choice(len(odds), p=odds / odds.sum())
                copies *= odds.sum() / odds[pick]
                visit = self._visit(visit.branches[pick], clock, is_probe=True)
                total += copies * visit.seconds / probes
        return total

    def _picks(self, candidates: Array, weight: float, floor: float) -> int:
        """The most candidates that a better support can add."""
        room = self._supports.wanted(self._margin).room(weight, floor)
        return int(np.sort(self._supports.weights[candidates]).cumsum().searchsorted(room, "right"))

    def _fits_kernel(self, count: int, picks: int) -> bool:
        longest = _PAIRS_CALL if picks == 2 else _BOUNDED_CALL if self._is_tall else _CALL
        width = (count + 1) * self._size + self._signals
        size = 8 * usable_threads() * (picks * width**2 + 512 * self._size * width)
        return self._kernel_seconds(count, picks) <= longest and fits_in_memory(size)

    def _kernel_seconds(self, count: int, picks: int) -> float:
        size = self._size
        each = 10 + 2 * size**3 + (12 + 2 * self._signals) * size**2 + 8 * size * self._signals
        gram = self._height * (count * size) ** 2 / 2
        return _KERNEL_STEP * (gram + each * _subsets(count, picks))

    def _node_seconds(self, count: int) -> float:
        steps = count * self._height * self._size * (self._size + self._signals)
        return _NODE + _NUMPY_STEP * steps


def _subsets(count: int, most: int) -> float:
    """How many have at most this size, or else a number far beyond any search."""
    total = term = 1.0
    for size in range(1, min(most, count) + 1):
        term *= (count - size + 1) / size
        if (total := total + term) > 1e30:
            break
    return total
