"""Score every add and swap from one factorisation of the support.

For a group g outside the support, H is its Gram matrix with the support projected out and c its
correlation with the residual. Adding it gains c·H⁻¹c / 2. For a group h inside, dropping it loses
‖t‖² / 2. Once g is in, that loss is e·(I + T H⁻¹ Tᵀ)⁻¹ e / 2 with e = t - T H⁻¹ c, where T couples
the two groups.
"""

import math
from typing import NamedTuple

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled
from bsmodel.solvers.common.real_form import Blocks

# A direction with less of its squared length outside the support adds nothing.
_DEPENDENT = 1e-9


class Factored(NamedTuple):
    """Row j of ``products`` is column j in the support's orthonormal basis, then its part of T."""

    members: Array
    starts: Array  # of the members' columns, within the support
    products: Array
    pull: Array
    t: Array
    is_member: Array


class Costs(NamedTuple):
    weights: Array
    member_weights: Array
    price: float
    room: float


@compiled
def score_moves(
    blocks: Blocks, support: Factored, costs: Costs, scratch: Array, changes: Array, partners: Array
) -> None:
    """For each of the blocks: the best change in the objective, and the member to drop or -1.

    A swap that cannot beat the best move so far is not scored.
    """
    inverse, u = scratch[0], scratch[1]
    best, width = 0.0, support.t.shape[1]
    for group in range(len(changes)):
        changes[group], partners[group] = math.inf, -1
        if support.is_member[group]:
            continue
        first = max(blocks.starts[group], 0)
        size = max(blocks.starts[group + 1] - first, 0)
        gram = blocks.grams[blocks.gram_starts[group] :]
        for i in range(size):
            for j in range(i + 1):
                inside = 0.0
                for k in range(width):
                    inside += support.products[first + i, k] * support.products[first + j, k]
                inverse[i, j] = gram[i * size + j] - inside
            scratch[2, 0, i] = _DEPENDENT * gram[i * size + i]
        _invert_factor(inverse, size, scratch[2, 0])
        gain = _solve(inverse, size, support.pull[:, first:], u) / 2
        added = costs.price * costs.weights[group] - gain
        if costs.weights[group] <= costs.room:
            changes[group] = added
        spread = 0.0  # the trace of H⁻¹, for columns of unit length
        for i in range(size):
            for j in range(i + 1):
                spread += inverse[i, j] ** 2 * gram[j * size + j]
            scratch[4, 0, i] = 1 / gram[i * size + i] if gram[i * size + i] > 0 else 0.0

        for position, member in enumerate(support.members):
            weight = costs.member_weights[position]
            if weight > 0 and costs.weights[group] <= costs.room + weight:
                base = added - costs.price * weight
                ceiling = min(best, changes[group]) - base
                if ceiling > 0:
                    change = base + _loss(support, position, first, size, spread, ceiling, scratch)
                    if change < changes[group]:
                        changes[group], partners[group] = change, member
        best = min(best, changes[group])


@compiled
def _loss(
    support: Factored,
    position: int,
    first: int,
    size: int,
    spread: float,
    ceiling: float,
    scratch: Array,
) -> float:
    """What dropping a member loses once the group is in, or infinity if surely over ``ceiling``."""
    inverse, u, e, coupled, system = scratch[0], scratch[1], scratch[2], scratch[3], scratch[5]
    start = max(support.starts[position], 0)
    count = max(support.starts[position + 1] - start, 0)
    T, offset = support.products, support.t.shape[1] + start
    squares = coupling = 0.0
    for i in range(count):
        for signal in range(len(support.t)):
            value = support.t[signal, start + i]
            for j in range(size):
                value -= T[first + j, offset + i] * u[signal, j]
            e[signal, i] = value
            squares += value * value
        for j in range(size):
            coupling += T[first + j, offset + i] ** 2 * scratch[4, 0, j]
    if squares / 2 >= ceiling * (1 + coupling * spread):
        return math.inf
    for i in range(count):
        for j in range(size):
            value = 0.0
            for k in range(j + 1):
                value += inverse[j, k] * T[first + k, offset + i]
            coupled[i, j] = value
        for k in range(i + 1):
            value = 1.0 if k == i else 0.0
            for j in range(size):
                value += coupled[i, j] * coupled[k, j]
            system[i, k] = value
        scratch[6, 0, i] = 0.0
    _invert_factor(system, count, scratch[6, 0])
    return _solve(system, count, e[: len(support.t), 0:], coupled) / 2


@compiled
def _invert_factor(matrix: Array, size: int, floors: Array) -> None:
    """Replace a lower triangle by the inverse of its Cholesky factor, skipping tiny pivots."""
    for i in range(size):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = value * matrix[j, j]
            else:  # the diagonal holds its reciprocal from here on
                matrix[i, i] = 1 / math.sqrt(value) if value > floors[i] else 0.0
    for i in range(size):
        for j in range(i):
            value = 0.0
            for k in range(j, i):
                value -= matrix[i, k] * matrix[k, j]
            matrix[i, j] = value * matrix[i, i]


@compiled
def _solve(inverse: Array, size: int, right: Array, out: Array) -> float:
    """Put H⁻¹ right in ``out``, one signal a row, and return right·H⁻¹ right."""
    total = 0.0
    for signal in range(len(right)):
        for j in range(size):
            out[signal, j] = 0.0
        for i in range(size):
            value = 0.0
            for j in range(i + 1):
                value += inverse[i, j] * right[signal, j]
            total += value * value
            for j in range(i + 1):
                out[signal, j] += inverse[i, j] * value
    return total
