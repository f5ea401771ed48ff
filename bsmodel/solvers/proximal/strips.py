"""Arithmetic on long arrays, a strip of rows at a time.

A temporary as long as x costs its page faults and a trip to memory. That of a strip stays in cache.
"""

import numpy as np

from bsmodel.numerics.arrays import Array, dot

_ENTRIES = 32768


def add_multiple(base: Array, factor: Array | float, other: Array) -> Array:
    """base + factor other, in a new array. ``factor`` is a number, or one for each row."""
    out = np.empty(base.shape, np.result_type(base, other))
    for rows in _strips(base):
        strip = np.multiply(other[rows], _part(factor, rows), out=out[rows])
        strip += base[rows]
    return out


def between(start: Array, end: Array, share: float, out: Array | None) -> Array:
    """start + share (end - start), in ``out`` if there is one, which must not be ``start``."""
    out = np.empty(start.shape, np.result_type(start, end)) if out is None else out
    for rows in _strips(start):
        strip = np.subtract(end[rows], start[rows], out=out[rows])
        strip *= share
        strip += start[rows]
    return out


def inner_about(origin: Array, a: Array, b: Array, metric: Array | float) -> float:
    """<a - origin, b - origin>, where ``metric`` is a number, or one for each row."""
    total = 0.0
    for rows in _strips(origin):
        move = a[rows] - origin[rows]
        total += dot(_part(metric, rows) * move, move if b is a else b[rows] - origin[rows])
    return total


def squared_length(x: Array, metric: Array | float) -> float:
    return sum(dot(_part(metric, rows) * x[rows], x[rows]) for rows in _strips(x))


def _strips(array: Array) -> list[slice]:
    height = max(_ENTRIES // array.shape[1], 1)
    return [slice(first, first + height) for first in range(0, len(array), height)]


def _part(factor: Array | float, rows: slice) -> Array | float:
    return factor[rows] if isinstance(factor, np.ndarray) else factor
