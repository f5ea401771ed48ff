"""One group's step of block coordinate descent, from the group's own Gram matrix H.

The cost of the group's norm is replaced by the parabola that touches it at x. That leaves a linear
system in H + shift I or, where entries have a price or a floor, a small lasso. An exact search
along the ray through its solution then finds the length, or zero.
"""

import math
from typing import NamedTuple

from bsmodel.numerics.arrays import Array
from bsmodel.penalties import Taper
from bsmodel.runtime.compiled import subroutine
from bsmodel.solvers.common.rows import Rows, fill_gram

from .entries import Entries, entry_cost, relax
from .radial import best_norm

UNKNOWN = -1.0
LARGEST_INVERSE = 400
# An inverse serves while the shift stays within this factor of its own. Below 2, steps descend.
_DRIFT = 1.7


class Blocks(NamedTuple):
    """Consecutive groups of columns. A group's matrices are filled in when it first moves."""

    starts: Array
    gram_starts: Array
    grams: Array
    inverses: Array
    curvatures: Array  # the mean of each Gram matrix's diagonal
    shifts: Array  # that of each inverse


@subroutine
def curvature_of(rows: Rows, blocks: Blocks, group: int, first: int, size: int) -> float:
    if blocks.curvatures[group] == UNKNOWN:
        gram, trace = blocks.grams[blocks.gram_starts[group] :], 0.0
        fill_gram(rows, first, size, gram)
        for j in range(size):
            gram[j * size + j] *= 1 + 5e-7 * (size + 2)  # covers the rounding of single precision
            trace += abs(gram[j * size + j])
        blocks.curvatures[group] = trace / size
    return blocks.curvatures[group]


@subroutine
def improve(
    blocks: Blocks, group: int, size: int, n_signals: int, strength: float, slope: float,
    taper: Taper, ridge: float, entries: Entries, x: Array, norm: float,
    pull_norm: float, work: Array,
) -> None:  # fmt: skip
    """Update the group's x from its pull in ``work[0]``, and leave the change in ``work[1]``.

    Where ``entries`` apply, no inverse is formed, and ``work[2]`` comes with their `unpaid_pull`.
    """
    pull, net, ray, image, length = work[0], work[1], work[2], work[3], size * n_signals
    gram = blocks.grams[blocks.gram_starts[group] :]
    shift, guess = ridge + (slope / norm if norm else 0.0), 1.0
    for i in range(length):
        net[i] = pull[i] - shift * x[i]
    if norm == 0 and strength > 0:  # no parabola touches at zero, so follow the pull
        guess = 0.0
        for i in range(length):
            ray[i] = (ray[i] if entries.apply else pull[i]) / pull_norm
    elif entries.apply:
        for i in range(length):
            ray[i] = x[i]
        relax(entries, gram, shift, size, n_signals, net, ray)
    else:
        inverse, known = blocks.inverses[blocks.gram_starts[group] :], blocks.shifts[group]
        factor = 1.0
        if not (known <= _DRIFT * shift and shift <= _DRIFT * known):
            blocks.shifts[group] = shift
            _invert(gram, shift, size, inverse)
        elif known != shift:
            factor = (blocks.curvatures[group] + known) / (blocks.curvatures[group] + shift)
        _multiply(inverse, size, n_signals, net, ray)
        for i in range(length):
            ray[i] = x[i] + factor * ray[i]

    # The best multiple of the ray, as a correction to the guess: that loses less to rounding.
    _multiply(gram, size, n_signals, ray, image)
    fall = bend = squares = multiple = 0.0
    for i in range(length):
        fall += pull[i] * ray[i] - (guess * ray[i] - x[i]) * image[i]
        bend += ray[i] * image[i]
        squares += ray[i] * ray[i]
    fall -= guess * ridge * squares + entry_cost(entries, length, ray)
    bend += ridge * squares
    if bend > 0 and squares > 0:
        reach = math.sqrt(squares)
        if taper.bend or taper.fade:
            whole_pull = (fall + guess * bend) / reach
            multiple = best_norm(bend / squares, whole_pull, strength, taper) / reach
        else:
            multiple = max(guess + (fall - strength * reach) / bend, 0.0)
    for i in range(length):
        net[i], x[i] = multiple * ray[i] - x[i], multiple * ray[i]


@subroutine
def _invert(gram: Array, shift: float, size: int, inverse: Array) -> None:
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


@subroutine
def _multiply(matrix: Array, size: int, n_signals: int, vector: Array, out: Array) -> None:
    for j in range(size):
        for signal in range(n_signals):
            total = 0.0
            for k in range(size):
                total += matrix[j * size + k] * vector[k * n_signals + signal]
            out[j * n_signals + signal] = total
