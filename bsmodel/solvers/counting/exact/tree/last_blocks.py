"""The last two picks among groups of any size: close each child that leads to nothing better.

After group i, group j gains at most |c|² / (d - |V|²). Here c is its correlation with the
residual, d is below its least eigenvalue, and V holds its products with an orthonormal basis of i.
Pairs that this leaves open are eliminated in full, many at a time, with the pair innermost.
"""

import numpy as np
from numpy import uintp

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled

from .dense import block_gain, subtract, whiten
from .state import STRIDE, Scratch, Table, ceiling


@compiled
def close_pairs(
    table: Table, goals: Array, gram: Array, fit: float, spent: float, floor: float,
    order: Array, offsets: Array, first: int, bounds: Array, scratch: Scratch,
) -> float:  # fmt: skip
    """``floor`` bounds every fit below this node. Returns the work."""
    n, count, block, rows = table.starts[-1], len(order), scratch.block, scratch.rows
    least, tests, batch, owners = scratch.lines[0], scratch.lines[1], scratch.batch, scratch.owners
    n_signals, n_waiting, height, width, work = len(gram) - n, 0, 0, 0, 0.0
    widest = batch.shape[1]
    for place in range(first, count):
        least[place] = _least_eigenvalue(gram, offsets[place], offsets[place + 1])
    for place in range(first, count):
        start, end, weight = offsets[place], offsets[place + 1], spent + table.weights[order[place]]
        size = end - start
        left = fit - block_gain(gram, n, start, size, block)
        if not max(left, floor) >= ceiling(goals, weight):
            continue
        to_beat = ceiling(goals, weight + table.lightest[0])
        if floor >= to_beat or end == n:
            bounds[place] = np.inf
            continue
        room = left - to_beat
        if not room > 0:
            continue
        bounds[place] = np.inf  # until a pair reopens it
        whiten(gram, start, size, block, rows)
        for signal in range(n_signals):
            subtract(rows[size + signal], gram[n + signal], block[size + signal], rows, size, 1.0, end)
        _weigh_squares(rows, size, n_signals, room, end, tests)
        work += (n - end + 40) * (size + n_signals) * (size + 6)
        for other in range(uintp(place + 1), uintp(count)):
            low, high, total = uintp(offsets[other]), uintp(offsets[other + uintp(1)]), 0.0
            column = low
            while column < high:  # too short to gain from vectors
                total += tests[column]
                column += uintp(1)
                if total > 1e300:
                    break
            if total < room * least[other]:
                continue
            slot, span = uintp(n_waiting), np.intp(high - low)
            for p in range(span):
                column = low + uintp(p)
                for r in range(size):
                    batch[r, p, slot] = rows[r, column]
                for q in range(p + 1):
                    batch[uintp(widest + p), q, slot] = gram[low + uintp(q), column]
                for signal in range(n_signals):
                    batch[uintp(2 * widest + signal), p, slot] = rows[uintp(size + signal), column]
            batch[-1, 0, slot], owners[slot] = room, place
            n_waiting, height, width = n_waiting + 1, max(height, size), max(width, span)
            work += span * (size + span) * (span + 10)
            if n_waiting == len(owners):
                _settle(batch, n_waiting, height, width, owners, floor, bounds)
                n_waiting = height = width = 0
    if n_waiting:
        _settle(batch, n_waiting, height, width, owners, floor, bounds)
    return work


@compiled
def _least_eigenvalue(gram: Array, start: int, end: int) -> float:
    """A lower bound for a diagonal block, from the mean and variance of its eigenvalues."""
    size, mean, spread = end - start, 0.0, 0.0
    for i in range(uintp(start), uintp(end)):
        mean += gram[i, i]
    mean /= size
    for i in range(uintp(start), uintp(end)):
        spread += (gram[i, i] - mean) ** 2
        for j in range(uintp(start), i):
            spread += 2 * gram[j, i] ** 2
    return mean - np.sqrt(spread * (size - 1) / size) - 1e-14 * abs(mean)


@compiled
def _weigh_squares(
    rows: Array, size: int, n_signals: int, room: float, start: int, tests: Array
) -> None:
    """Each column's part of |c|² + room |V|²."""
    low, high, top = uintp(start & -STRIDE), uintp(rows.shape[1]), uintp(size)
    second = room if size > 1 else 0.0
    for j in range(low, high):
        tests[j] = rows[top, j] ** 2 + room * rows[0, j] ** 2 + second * rows[1, j] ** 2
    for r in range(min(size, 2), size + n_signals):
        if r != size:
            scale = room if r < size else 1.0
            for j in range(low, high):
                tests[j] += scale * rows[uintp(r), j] ** 2


@compiled
def _settle(
    batch: Array, count: int, height: int, width: int, owners: Array, floor: float, bounds: Array
) -> None:
    """Reopen the owners of the pairs that gain more than their room, and clear the batch.

    Its rows are V, the second group's block, the signals' correlations, and the room.
    """
    widest, last = batch.shape[1], len(batch) - 1
    n_signals, stop = last - 2 * widest - 1, (count + STRIDE - 1) & -STRIDE
    room, ratio = batch[last, 0], batch[last - 1, 0]
    for p in range(width):
        for q in range(p + 1):
            entry = batch[widest + p, q]
            for r in range(0, height - 1, 2):
                a, b, c, d = batch[r, p], batch[r, q], batch[r + 1, p], batch[r + 1, q]
                for j in range(stop):
                    entry[j] -= a[j] * b[j] + c[j] * d[j]
            if height % 2:
                a, b = batch[height - 1, p], batch[height - 1, q]
                for j in range(stop):
                    entry[j] -= a[j] * b[j]
    for p in range(width):
        pivot = batch[widest + p, p]
        for j in range(stop):
            room[j] = room[j] if pivot[j] > 0 else -np.inf
            ratio[j] = 1 / pivot[j]
        for i in range(p + 1, width + n_signals):
            row = widest + i if i < width else 2 * widest + i - width
            a = batch[row, p]
            for q in range(p + 1, min(i + 1, width) + (i >= width)):
                entry, b = (batch[row, q], batch[widest + q, p]) if q < width else (room, a)
                for j in range(stop):
                    entry[j] -= a[j] * b[j] * ratio[j]
    for j in range(count):
        if not room[j] > 0:
            bounds[owners[j]] = floor
    for row in range(2 * widest + n_signals):  # a smaller group is padded with idle columns
        if row < height or widest <= row < widest + width or row >= 2 * widest:
            for p in range(width):
                entry, value = batch[row, p], 1.0 if row == widest + p else 0.0
                for j in range(stop):
                    entry[j] = value
