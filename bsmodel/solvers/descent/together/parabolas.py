"""Minimise many small parabolas, each plus weighted norms of groups of consecutive unknowns.

Block steps let groups enter and leave, and Newton steps settle the support.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled, subroutine

_MOST_STEPS, _MOST_HALVINGS = 20, 12
# A factor is kept while each step cuts the error to this share.
_FAST = 0.03


class Factors(NamedTuple):
    """For each problem, the Cholesky factor of its last Newton step, with inverted pivots."""

    lower: Array
    sizes: Array  # zero where there is none

    @staticmethod
    def of(count: int, width: int) -> "Factors":
        return Factors(np.empty((count, width, width)), np.zeros(count, np.intp))


@compiled
def minimise(
    chosen: Array, hessians: Array, slopes: Array, points: Array, strengths: Array, starts: Array,
    factors: Factors, gain: float, slack: float, work: Array, support: Array,
) -> None:  # fmt: skip
    """Move the ``chosen`` points until their error has fallen by the factor ``gain``.

    ``slopes`` holds the parabolas' gradients there, and follows. A group stays at zero until its
    pull passes its strength by the share ``slack``. ``work`` has three rows.
    """
    descent, step = work[0], work[1]
    for k in chosen:
        hessian, slope, x, lower = hessians[k], slopes[k], points[k], factors.lower[k]
        goal = last = 0.0
        for count in range(_MOST_STEPS):
            has_changed = _update_support(hessian, slope, x, strengths[k], starts, slack, step)
            size, error = 0, 0.0
            for group in range(len(starts) - 1):
                norm, strength = _norm(x, starts[group], starts[group + 1]), strengths[k, group]
                if norm or not strength:
                    for i in range(starts[group], starts[group + 1]):
                        descent[size] = -slope[i] - (strength * x[i] / norm if norm else 0.0)
                        error += descent[size] ** 2 / (hessian[i, i] + 1e-300)
                        support[size], size = i, size + 1
            if has_changed or size != factors.sizes[k] or (count and error > _FAST**2 * last):
                factors.sizes[k] = 0
            goal, last = max(goal, gain**2 * error), error
            if not error > goal:
                break
            is_fresh = not factors.sizes[k]
            if is_fresh:
                _factorise(hessian, x, strengths[k], starts, support, size, lower)
                factors.sizes[k] = size
            _solve(lower, size, descent)
            for i in range(len(x)):
                step[i] = 0.0
            for i in range(size):
                step[support[i]] = descent[i]
            if not _search(hessian, slope, x, strengths[k], starts, work):
                factors.sizes[k] = 0
                if is_fresh:
                    break


@subroutine
def _norm(x: Array, first: int, end: int) -> float:
    squares = 0.0
    for i in range(first, end):
        squares += x[i] * x[i]
    return math.sqrt(squares)


@subroutine
def _update_support(
    hessian: Array, slope: Array, x: Array, strengths: Array, starts: Array, slack: float,
    pull: Array,
) -> bool:  # fmt: skip
    """Drop each group whose best value is zero, and start others along their pull."""
    has_changed = False
    for group in range(len(strengths)):
        first, end, strength = starts[group], starts[group + 1], strengths[group]
        if not strength:
            continue
        for i in range(first, end):
            total = -slope[i]
            for j in range(first, end):
                total += hessian[i, j] * x[j]
            pull[i] = total
        size, length = _norm(pull, first, end), 0.0
        is_wanted = size > strength * (1 + slack)
        if is_wanted == (_norm(x, first, end) > 0):
            continue
        if is_wanted:
            bend = 1e-300
            for i in range(first, end):
                for j in range(first, end):
                    bend += pull[i] * hessian[i, j] * pull[j]
            length = (size - strength) * size / max(bend, 1e-300)
        has_changed = True
        for i in range(first, end):
            change, x[i] = length * pull[i] - x[i], length * pull[i]
            for j in range(len(x)):
                slope[j] += change * hessian[i, j]
    return has_changed


@subroutine
def _factorise(
    hessian: Array, x: Array, strengths: Array, starts: Array, support: Array, size: int,
    lower: Array,
) -> None:  # fmt: skip
    for i in range(size):
        for j in range(i + 1):
            lower[i, j] = hessian[support[i], support[j]]
    place = 0
    for group in range(len(strengths)):
        first, count = starts[group], starts[group + 1] - starts[group]
        norm = _norm(x, first, first + count)
        if norm > 0:
            across, inverse = strengths[group] / norm, 1 / norm
            for i in range(count):
                for j in range(i + 1):
                    along = x[first + i] * inverse * x[first + j] * inverse
                    lower[place + i, place + j] += across * ((1.0 if i == j else 0.0) - along)
        if norm > 0 or strengths[group] == 0:
            place += count
    for j in range(size):
        least = 1e-13 * abs(lower[j, j]) + 1e-300  # it keeps a singular Hessian factorisable
        for i in range(j, size):
            total = lower[i, j]
            for n in range(j):
                total -= lower[i, n] * lower[j, n]
            if i > j:
                lower[i, j] = total * lower[j, j]
            else:
                lower[j, j] = 1 / math.sqrt(max(total, least))


@subroutine
def _solve(lower: Array, size: int, right: Array) -> None:
    for i in range(size):
        total = right[i]
        for j in range(i):
            total -= lower[i, j] * right[j]
        right[i] = total * lower[i, i]
    for i in range(size - 1, -1, -1):
        right[i] = entry = right[i] * lower[i, i]
        for j in range(i):
            right[j] -= lower[i, j] * entry


@subroutine
def _search(
    hessian: Array, slope: Array, x: Array, strengths: Array, starts: Array, work: Array
) -> bool:
    """Move along ``work[1]``, stopping at zero any group that would turn round. Say if x moved."""
    move, step, image, length = work[0], work[1], work[2], 1.0
    for _ in range(_MOST_HALVINGS):
        change, first_kink = 0.0, length
        for group in range(len(strengths)):
            first, end = starts[group], starts[group + 1]
            squares = inner = growth = new = 0.0
            for i in range(first, end):
                squares, inner = squares + x[i] * x[i], inner + x[i] * step[i]
            turns = strengths[group] > 0 and squares > 0 and squares <= -length * inner
            if turns:
                first_kink = min(first_kink, -squares / inner)
            for i in range(first, end):
                move[i] = -x[i] if turns else length * step[i]
                growth, new = growth + move[i] * (2 * x[i] + move[i]), new + (x[i] + move[i]) ** 2
            if growth:
                change += strengths[group] * growth / (math.sqrt(squares) + math.sqrt(new))
        for i in range(len(x)):
            total = 0.0
            for j in range(len(x)):
                total += hessian[i, j] * move[j]
            image[i] = total
            change += move[i] * (slope[i] + total / 2)
        if change < 0:
            for i in range(len(x)):
                x[i], slope[i] = x[i] + move[i], slope[i] + image[i]
            return True
        length = min(length / 2, first_kink * (1 + 1e-12))
    return False
