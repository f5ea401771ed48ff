"""The last two picks among groups of any size: close each child that leads to nothing better.

After group i, group j gains at most |c|² / (d - |V|²). Here c is its correlation with the
residual, d is below its least eigenvalue, and V holds its products with an orthonormal basis of i.
Pairs that this leaves open are eliminated in full, many at a time, with the pair innermost.
"""

import numpy as np
from numpy import uintp

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.subroutine import subroutine

from .dense import block_gain, subtract, whiten
from .state import STRIDE, ZERO, Lane, Scratch, Table, ceiling


@subroutine
def close_pairs(
    table: Table, goals: Array, lane: Lane, level: int, floor: float, scratch: Scratch
) -> float:
    """``floor`` bounds every fit below this node. Returns the work."""
    n, count, gram = table.starts[-1], len(table.weights), scratch.grams[level % len(scratch.grams)]
    first, bounds, offsets = lane.first[level], lane.bounds[level], scratch.offsets[level]
    least, tests, block, rows = scratch.lines[0], scratch.lines[1], scratch.block, scratch.rows
    lows, spans, owners = scratch.places[0], scratch.places[1], scratch.owners
    n_signals, n_waiting, height, width, work = len(gram) - n, ZERO, ZERO, ZERO, 0.0
    for place in range(first, count):
        least[place] = _least_eigenvalue(gram, offsets[place], offsets[place + 1])
    for place in range(first, count):
        weight = lane.spent[level] + table.weights[lane.order[level, place]]
        end, size = offsets[place + 1], offsets[place + 1] - offsets[place]
        left = scratch.fits[level] - block_gain(gram, n, offsets[place], size, block)
        to_beat = ceiling(goals, weight + table.lightest[0])
        room, has_pairs = left - to_beat, floor < to_beat and end < n
        if not max(left, floor) >= ceiling(goals, weight) or (has_pairs and not room > 0):
            continue
        bounds[place] = np.inf  # until a pair reopens it
        if not has_pairs:
            continue
        whiten(gram, offsets[place], size, block, rows)
        for row in range(size, size + n_signals):
            subtract(rows[row], gram[n + row - size], block[row], rows, size, 1.0, end)
        _weigh_squares(rows, size, n_signals, room, end, tests)
        n_open, span, column = ZERO, ZERO, uintp(end)
        for other in range(uintp(place + 1), uintp(count)):
            low, high, total = column, uintp(offsets[other + uintp(1)]), 0.0
            while column < high and total < np.inf:  # the second test keeps this short loop scalar
                total += tests[column]
                column += uintp(1)
            is_open, column = not total < room * least[other], high
            lows[uintp(n_open)], spans[uintp(n_open)] = low, high - low
            n_open, span = (
                n_open + is_open,
                max(span, (offsets[other + uintp(1)] - offsets[other]) * is_open),
            )
        work += (n - end + 40) * (size + n_signals) * (size + 6)
        work += n_open * span * (size + span) * (span + 4)
        done = ZERO
        while done < n_open:
            if n_waiting == len(owners) or (n_waiting and (size != height or span != width)):
                n_waiting = _settle(scratch, n_waiting, height, width, floor, bounds)
            height, width, taken = size, span, min(n_open - done, len(owners) - n_waiting)
            _gather(gram, scratch, done, n_waiting, taken, height, width)
            for slot in range(n_waiting, n_waiting + taken):
                scratch.lines[2, slot], owners[slot] = room, place
            done, n_waiting = done + taken, n_waiting + taken
    if n_waiting:
        _settle(scratch, n_waiting, height, width, floor, bounds)
    return work


@subroutine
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


@subroutine
def _weigh_squares(
    rows: Array, size: int, n_signals: int, room: float, start: int, tests: Array
) -> None:
    """Each column's part of |c|² + room |V|²."""
    low, high, top = uintp(start & -STRIDE), uintp(rows.shape[1]), uintp(size)
    b, c = room * (size > 1), room * (size > 2)
    r, s = uintp(min(size, 1)), uintp(min(size, 2))
    for j in range(low, high):
        squares = room * rows[0, j] ** 2 + b * rows[r, j] ** 2 + c * rows[s, j] ** 2
        tests[j] = rows[top, j] ** 2 + squares
    for row in range(min(size, 3), size + n_signals):
        if row != size:
            scale = room if row < size else 1.0
            for j in range(low, high):
                tests[j] += scale * rows[uintp(row), j] ** 2


@subroutine
def _gather(
    gram: Array, scratch: Scratch, start: int, slot: int, count: int, height: int, width: int
) -> None:
    """Put open pairs in the batch. A narrower group is padded with idle columns.

    ``batch[p]`` is for the second group's column p: its part of V, then its row of the group's
    block. The signals follow the columns, with their correlations in place of such a row.
    """
    batch, rows, n_signals = scratch.batch, scratch.rows, len(scratch.rows) - scratch.block.shape[1]
    lows, spans = scratch.places[0, start : start + count], scratch.places[1, start : start + count]
    for p in range(width):
        for r in range(height + n_signals):
            out = batch[p, r, slot:] if r < height else batch[width + r - height, height + p, slot:]
            source = rows[r]
            for j in range(count):
                entry = source[uintp(lows[j] + min(p, spans[j] - 1))]
                out[j] = entry if p < spans[j] else 0.0
        for q in range(p + 1):
            out, idle = batch[p, height + q, slot:], 1.0 if p == q else 0.0
            for j in range(count):
                last = spans[j] - 1
                entry = gram[uintp(lows[j] + min(q, last)), uintp(lows[j] + min(p, last))]
                out[j] = entry if p <= last else idle


@subroutine
def _settle(
    scratch: Scratch, count: int, height: int, width: int, floor: float, bounds: Array
) -> int:
    """Finish each pair's Cholesky factor, and reopen the owners of those that gain too much.

    Returns the number of pairs left waiting, which is 0.
    """
    batch, rooms, n_signals = (
        scratch.batch,
        scratch.lines[2],
        len(scratch.rows) - scratch.block.shape[1],
    )
    stop = (count + STRIDE - 1) & -STRIDE
    for q in range(width):
        own, pivot = batch[q], batch[q, height + q]
        for p in range(q, width + n_signals):
            other, entry = batch[p], batch[p, height + q]
            r, end = uintp(0 if p < width else height), uintp(height + q)
            while r + uintp(4) <= end:
                s, t, u = r + uintp(1), r + uintp(2), r + uintp(3)
                for j in range(stop):
                    half = own[r, j] * other[r, j] + own[s, j] * other[s, j]
                    entry[j] -= half + own[t, j] * other[t, j] + own[u, j] * other[u, j]
                r += uintp(4)
            for odd in range(r, end):
                for j in range(stop):
                    entry[j] -= own[odd, j] * other[odd, j]
            if p == q:  # a pivot that is not positive spreads NaN or infinity to the room
                for j in range(stop):
                    entry[j] = 1 / np.sqrt(entry[j])
            else:
                for j in range(stop):
                    entry[j] *= pivot[j]
            if p >= width:
                for j in range(stop):
                    rooms[j] -= entry[j] * entry[j]
    for j in range(count):
        if not rooms[j] > 0:
            bounds[scratch.owners[j]] = floor
    return 0
