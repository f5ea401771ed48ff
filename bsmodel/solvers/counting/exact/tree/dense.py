"""Small dense steps. Indices are unsigned, which spares a test that stops loops vectorising."""

import numpy as np
from numpy import uintp

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.subroutine import subroutine

from .state import STRIDE, ZERO


@subroutine
def dot(a: Array, row: int, b: Array, other: int, start: int, stop: int) -> float:
    total, i, k = 0.0, uintp(row), uintp(other)
    for j in range(uintp(start), uintp(stop)):
        total += a[i, j] * b[k, j]
    return total


@subroutine
def subtract(
    out: Array, source: Array, factors: Array, rows: Array, count: int, scale: float, start: int
) -> None:
    """out = scale (source - factors @ rows[:count]), from ``start`` or a little before it."""
    low, high, done = uintp(start & -STRIDE), uintp(len(out)), min(count, 6)
    last = uintp(max(done - 1, 0))
    z = factors[last] if done % 2 == 0 else 0.0  # an odd count repeats its last row, for nothing
    if done > 4:
        a, b, c, d, e = factors[0], factors[1], factors[2], factors[3], factors[4]
        for j in range(low, high):
            taken = a * rows[0, j] + b * rows[1, j] + c * rows[2, j] + d * rows[3, j]
            out[j] = scale * (source[j] - taken - e * rows[4, j] - z * rows[last, j])
    elif done > 2:
        a, b, c = factors[0], factors[1], factors[2]
        for j in range(low, high):
            taken = a * rows[0, j] + b * rows[1, j] + c * rows[2, j]
            out[j] = scale * (source[j] - taken - z * rows[last, j])
    elif done:
        a = factors[0]
        for j in range(low, high):
            out[j] = scale * (source[j] - a * rows[0, j] - z * rows[last, j])
    else:
        for j in range(low, high):
            out[j] = scale * source[j]
    for r in range(uintp(done), uintp(count)):
        a = scale * factors[r]
        for j in range(low, high):
            out[j] -= a * rows[r, j]


@subroutine
def factor(matrix: Array, size: int, n_signals: int) -> int:
    """Cholesky in the lower triangle, with the signals' rows below it and 1/pivot on the diagonal.

    A column whose pivot is not positive is left out. Returns the first such, or ``size``.
    """
    sound = size
    for j in range(size):
        pivot, scale = matrix[j, j] - dot(matrix, j, matrix, j, ZERO, j), 0.0
        if pivot > 0:
            scale = 1 / np.sqrt(pivot)
        else:
            sound = min(sound, j)
        matrix[j, j] = scale
        for i in range(j + 1, size + n_signals):
            matrix[i, j] = (matrix[i, j] - dot(matrix, i, matrix, j, ZERO, j)) * scale
    return sound


@subroutine
def block_gain(gram: Array, n: int, start: int, size: int, block: Array) -> float:
    """What one group takes off the fit, or infinity if rounding hides it. Leaves its factor."""
    n_signals, gain = len(gram) - n, 0.0
    for j in range(size):
        column = uintp(start + j)
        for i in range(j, size + n_signals):
            entry = gram[column, uintp(start + i)] if i < size else gram[n + i - size, column]
            for r in range(j):
                entry -= block[uintp(i), uintp(r)] * block[uintp(j), uintp(r)]
            if i > j:
                entry *= block[uintp(j), uintp(j)]
                gain += entry * entry if i >= size else 0.0
            elif entry > 0:
                entry = 1 / np.sqrt(entry)
            else:
                return np.inf
            block[uintp(i), uintp(j)] = entry
    return gain


@subroutine
def whiten(gram: Array, start: int, size: int, block: Array, rows: Array) -> None:
    """Products of a factored group's orthonormal basis with all later columns."""
    for r in range(size):
        subtract(rows[r], gram[start + r], block[r], rows, r, block[r, r], start + size)
