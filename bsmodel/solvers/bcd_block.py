"""One group's step of block coordinate descent, from the group's own Gram matrix H.

The group's norm is replaced by the parabola that touches it at x, which leaves a linear system in
H + shift I. An exact search along the ray through its solution then finds the length, or zero.
A group's coefficients are flat: column after column, each with all its signals.
"""

import math

from ..model.compiled import inlined
from ..model.inputs import Array


@inlined
def invert(gram: Array, shift: float, size: int, inverse: Array) -> None:
    """(H + shift I)⁻¹, by Gauss-Jordan. A zero column with no shift gets zeros."""
    for j in range(size * size):
        inverse[j] = gram[j]
    for j in range(size):
        pivot = inverse[j * size + j] + shift
        reciprocal = 1 / pivot if pivot > 0 else 0.0
        inverse[j * size + j] = 1.0
        for k in range(size):
            inverse[j * size + k] *= reciprocal
        for i in range(size):
            if i != j:
                ratio, inverse[i * size + j] = inverse[i * size + j], 0.0
                for k in range(size):
                    inverse[i * size + k] -= ratio * inverse[j * size + k]


@inlined
def multiply(matrix: Array, size: int, n_signals: int, vector: Array, out: Array) -> None:
    for j in range(size):
        for signal in range(n_signals):
            total = 0.0
            for k in range(size):
                total += matrix[j * size + k] * vector[k * n_signals + signal]
            out[j * n_signals + signal] = total


@inlined
def relax(
    gram: Array,
    shift: float,
    floor: float,
    size: int,
    n_signals: int,
    x: Array,
    net: Array,
    step: Array,
) -> None:
    """Approach (H + shift I) step = net entry by entry, which can keep x + step above a floor."""
    for turn in range(3 * size * n_signals):
        i = turn % (size * n_signals)
        j, signal = i // n_signals, i % n_signals
        rest = net[i] - shift * step[i]
        for k in range(size):
            rest -= gram[j * size + k] * step[k * n_signals + signal]
        curvature = gram[j * size + j] + shift
        step[i] = max(step[i] + (rest / curvature if curvature > 0 else 0.0), floor - x[i])
