"""Minimise ½ x'Hx - c'x + Σ s_g ‖x_g‖ for one c after another.

A round admits the groups that most violate the optimality conditions, and sweeps over the working
set. Where sweeps are slow, it ends with a Newton step. With groups of one column that step is
exact, so it follows a single sweep.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array, aligned
from bsmodel.numerics.packs import STRIDE, less_product, load, plain_loop, spread, store
from bsmodel.runtime.compiled import compiled, subroutine

from .newton import N_VECTORS, newton_step
from .vectors import CALL_WORK, SIGNAL_WORK, ZERO, dot, padded, scale, subtract

_OUT, _WANTED, _SEATED = 0, 1, 2
_EMPTY = -1
_IDLE_ROUNDS = 6
_SWEEPS, _COLUMNS_A_SWEEP = 2, 24  # together they cost less than a Newton step


class Room(NamedTuple):
    """Scratch space. Seat p of the working set holds a group's columns from p × size on."""

    gradient: Array  # minus the smooth part's, as everywhere here
    norms: Array
    states: Array
    seats: Array
    gram: Array
    factor: Array
    normals: Array
    vectors: Array  # x, the gradient, and spare ones, on the working set

    @classmethod
    def of(cls, size: int, n_groups: int, n_seats: int) -> "Room":
        width = padded(size * n_seats) + 8  # an odd number of cache lines, so rows share the cache
        return cls(
            aligned(size * n_groups), aligned(n_groups), np.zeros(n_groups, np.intp),
            np.zeros(n_seats, np.intp), aligned(width, width), aligned(width, width),
            aligned(width, width), aligned(2 + N_VECTORS, width),
        )  # fmt: skip


@compiled
def descend(
    gram: Array, strengths: Array, curvatures: Array, ridge: float, floor: float, tol: float,
    limit: int, room: Room, correlations: Array, squares: Array, xs: Array, rounds: Array,
    first: int,
) -> int:  # fmt: skip
    """Improve the rows of ``xs`` from ``first`` on, and return the first that was not reached.

    Entries stay above ``floor``, 0 or -∞. The gap that stops a signal is only an estimate.
    """
    gradient, norms, states, seats, local, factor, normals, vectors = room
    held, slopes, spare = vectors[0], vectors[1], vectors[2:]
    n, n_groups, work = len(gram), len(strengths), 0.0
    size = n // n_groups
    for signal in range(first, len(xs)):
        if work > CALL_WORK:
            return signal
        x, c, most_work = xs[signal], correlations[signal], work + SIGNAL_WORK
        used, width, idle, least_gap = ZERO, ZERO, 0, math.inf
        for g in range(n_groups):
            plain_loop()
            states[g] = _OUT
        for turn in range(limit + 1):
            rounds[signal] = turn
            scale(gradient, 1.0, c, n)
            n_nonzero = 0
            for j in range(n):
                if x[j] != 0:
                    subtract(gradient, x[j], gram[j], n)
                    states[j % n_groups] = max(states[j % n_groups], _WANTED)
                    n_nonzero += 1
            _fill_norms(gradient, floor, norms)
            gap = _gap(x, gradient, norms, states, strengths, ridge, squares[signal] - dot(x, c, n))
            if gap <= tol or turn == limit or idle == _IDLE_ROUNDS or work > most_work:
                break
            quota = 4 + n_nonzero // (2 * size)
            entered = _admit(gram, strengths, curvatures, floor, quota, x, gradient, norms, states)
            idle = 0 if entered or gap < least_gap else idle + 1
            least_gap = gap if entered else min(gap, least_gap)
            used = _seat(gram, x, gradient, states, seats, used, local, held, slopes)
            if used == _EMPTY:
                break

            width = used * size
            allowed = 1 if size == 1 else _SWEEPS + width // _COLUMNS_A_SWEEP
            goal, fall, is_slow = 0.0, math.inf, True
            for left in range(allowed - 1, -1, -1):
                before, fall = fall, _sweep(
                    strengths, curvatures, floor, seats, used, size, local, held, slopes, spare[0]
                )  # fmt: skip
                work += width * (width + 100)
                goal = goal or fall * (1e-2 if entered else 1e-4)
                is_slow = size == 1 or fall > goal
                if not is_slow or fall * math.pow(fall / before, left) > goal:
                    break
            if is_slow and entered < quota:  # or else the working set is about to grow
                newton_step(
                    strengths, floor, seats, used, size, local, held, slopes, factor, normals, spare
                )
                work += width * width * (width // 4 + 20)
            work += n * (width + 2 * quota)

            for p in range(used):
                g = seats[p]
                if g != _EMPTY:
                    is_zero = True
                    for k in range(size):
                        plain_loop()
                        x[k * n_groups + g] = held[p * size + k]
                        is_zero = is_zero and held[p * size + k] == 0
                    if is_zero:
                        seats[p], states[g] = _EMPTY, _OUT
        for row in range(len(vectors)):  # what lies beyond the working set must count for nothing
            for i in range(min(width + STRIDE, len(held))):
                vectors[row, i] = 0.0
    return len(xs)


@subroutine
def _fill_norms(gradient: Array, floor: float, norms: Array) -> None:
    """The squared norm of each group's gradient, as far as x may follow it."""
    for g in range(len(norms)):
        norms[g] = 0.0
    for first in range(0, len(gradient), len(norms)):
        part = gradient[first:]
        for g in range(len(norms)):
            entry = part[g] if part[g] > floor else floor
            norms[g] += entry * entry


@subroutine
def _gap(
    x: Array, gradient: Array, norms: Array, states: Array, strengths: Array, ridge: float,
    overlap: float,
) -> float:  # fmt: skip
    """The relative duality gap. ``overlap`` is the product of the signal with its residual."""
    worst, penalty, free = 1.0, 0.0, 0.0
    for g in range(len(norms)):
        if strengths[g] == 0:
            free += norms[g] / ridge
        elif norms[g] > worst * strengths[g] * strengths[g]:
            worst = norms[g] / (strengths[g] * strengths[g])
        if states[g] != _OUT:
            total = 0.0
            for j in range(g, len(x), len(norms)):
                plain_loop()
                total += x[j] * x[j]
            penalty += strengths[g] * math.sqrt(total)
    paid, share = dot(x, gradient, len(x)), 1 / math.sqrt(worst)
    fit = abs(overlap - paid) / 2
    gap = fit * (1 - share) * (1 - share) + abs(penalty - share * paid) + free
    return gap / (fit + penalty) if gap else 0.0


@subroutine
def _admit(
    gram: Array, strengths: Array, curvatures: Array, floor: float, quota: int, x: Array,
    gradient: Array, norms: Array, states: Array,
) -> int:  # fmt: skip
    """Each group steps before the next is chosen, which keeps out those that resemble it."""
    for count in range(quota):
        best, most = _EMPTY, 0.0
        for g in range(len(norms)):
            plain_loop()
            if norms[g] > (1 + 1e-12) * strengths[g] * strengths[g] and states[g] == _OUT:
                excess = math.sqrt(norms[g]) - strengths[g]
                if excess * excess > most * curvatures[g]:
                    best, most = g, excess * excess / curvatures[g]
        if best == _EMPTY:
            return count
        states[best] = _WANTED
        step = (1 - strengths[best] / math.sqrt(norms[best])) / curvatures[best]
        for j in range(best, len(x), len(norms)):
            plain_loop()
            x[j] = step * max(gradient[j], floor)
        for j in range(best, len(x), len(norms)):
            subtract(gradient, x[j], gram[j], len(x))
        _fill_norms(gradient, floor, norms)
    return quota


@subroutine
def _seat(
    gram: Array, x: Array, gradient: Array, states: Array, seats: Array, used: int, local: Array,
    held: Array, slopes: Array,
) -> int:  # fmt: skip
    """Bring the working set up to date. Returns the seats in use, or `_EMPTY` if too few."""
    n_groups, p = len(states), 0
    size = len(x) // n_groups
    for g in range(n_groups):
        if states[g] == _WANTED:
            while p < used and seats[p] != _EMPTY:
                p += 1
            if p == len(seats):
                return _EMPTY
            seats[p], states[g], used = g, _SEATED, max(used, p + 1)
            for k in range(size):
                i, row = p * size + k, gram[k * n_groups + g]
                for q in range(used):
                    for other in range(size):
                        plain_loop()
                        j = q * size + other
                        local[i, j] = local[j, i] = row[other * n_groups + max(seats[q], 0)]
    for p in range(used):
        for k in range(size):
            plain_loop()
            j = k * n_groups + max(seats[p], 0)
            held[p * size + k] = 0.0 if seats[p] == _EMPTY else x[j]
            slopes[p * size + k] = gradient[j]
    return used


@subroutine
def _sweep(
    strengths: Array, curvatures: Array, floor: float, seats: Array, used: int, size: int,
    local: Array, x: Array, gradient: Array, goal: Array,
) -> float:  # fmt: skip
    """A proximal gradient step on each group. The objective falls by at least half the value."""
    fall = 0.0
    for p in range(used):
        g = seats[p]
        if g != _EMPTY:
            step, total = 1 / curvatures[g], 0.0
            for i in range(p * size, (p + 1) * size):
                plain_loop()
                goal[i] = max(x[i] + step * gradient[i], floor)
                total += goal[i] * goal[i]
            kept = max(1 - step * strengths[g] / math.sqrt(total), 0.0) if total else 0.0
            for i in range(p * size, (p + 1) * size):
                plain_loop()
                new = kept * goal[i]
                goal[i] = new - x[i]
                x[i] = new
                fall += curvatures[g] * goal[i] * goal[i]
            for j in range(0, used * size, STRIDE):
                part = load(gradient, (j,))
                for i in range(p * size, (p + 1) * size):
                    plain_loop()
                    part = less_product(part, spread(goal[np.uintp(i)]), load(local, (i, j)))
                store(gradient, (j,), part)
    return fall
