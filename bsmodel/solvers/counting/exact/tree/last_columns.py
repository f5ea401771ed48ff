"""The last three picks among single columns, for one signal.

Let u be the unit columns' products with the first pick, and t each one's largest product with any
other. The Gram matrix of a later pair is at least diag(1 - t - 2u²), so a column whose own gain is
small against that cannot be in a good pair with another such. Only the rest are tried in pairs.
"""

import numpy as np
from numpy import uintp

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import subroutine

from .state import Scratch, Table, ceiling


@subroutine
def close_triples(
    table: Table, goals: Array, gram: Array, fit: float, spent: float,
    order: Array, first: int, bounds: Array, scratch: Scratch,
) -> float:  # fmt: skip
    """Close each child that leads to nothing better, and return the work."""
    n, unit, lines, loud = len(order), scratch.square, scratch.lines, scratch.places[0]
    scale, pull, apart, lengths, pulls = lines[0], lines[1], lines[2], lines[3], lines[4]
    low, high = uintp(first), uintp(n)
    for j in range(low, high):
        if not gram[j, j] > 0:
            return 0.0
        scale[j] = 1 / np.sqrt(gram[j, j])
        pull[j], apart[j] = gram[n, j] * scale[j], 1.0
    for i in range(low, high):
        own = scale[i]
        for j in range(i + uintp(1), high):
            unit[i, j] = unit[j, i] = gram[i, j] * own * scale[j]
        unit[i, i] = 0.0
    for i in range(low, high):
        for j in range(low, high):
            margin = 1 - abs(unit[i, j])
            apart[j] = margin if margin < apart[j] else apart[j]  # unlike min, this vectorises
    work = 8.0 * (n - first) ** 2
    for a in range(low, high):
        weight, own, after = spent + table.weights[order[a]], pull[a], a + uintp(1)
        left = fit - own * own
        room_for_one = left - ceiling(goals, weight + table.lightest[0])
        room = left - ceiling(goals, weight + table.lightest[1])
        if not (left >= ceiling(goals, weight) and room_for_one > 0):
            continue
        n_open = n_loud = 0
        for j in range(after, high):
            square, c = unit[a, j] ** 2, pull[j] - own * unit[a, j]
            lengths[j], pulls[j] = 1 - square, c
            n_open += not c * c < room_for_one * (1 - square)
            is_loud = not 2 * c * c < room * (apart[j] - 2 * square)
            loud[j] = is_loud
            n_loud += is_loud
        tries_all = 2 * n_loud > high - after
        for i in range(after, high):
            if n_open or not n_loud:
                break
            if tries_all or loud[i]:
                length, along, u = lengths[i], pulls[i], unit[a, i]
                rest, start = room * length - along * along, i if tries_all else after
                lengths[i] = np.inf  # it makes no pair with itself
                for j in range(start, high):
                    product = unit[i, j] - u * unit[a, j]
                    c = pulls[j] * length - product * along
                    n_open += not c * c < rest * (lengths[j] * length - product * product)
                lengths[i] = length
                n_open += not rest > 0
                n_loud -= loud[i]
                work += 3.0 * (high - start) + 40
        if not n_open:
            bounds[a] = np.inf
    return work
