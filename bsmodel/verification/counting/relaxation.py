"""Kernels for the perspective relaxation. ``columns`` holds the columns of A as its rows."""

import math
from typing import NamedTuple

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled, inlined


class Data(NamedTuple):
    columns: Array
    starts: Array
    curvatures: Array  # the squared norm of each block
    ridge: float
    nonneg: bool


@inlined
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def pulls(data: Data, groups: Array, residual: Array, out: Array) -> None:
    """The norm of A_gᵀ r for each group; under nonneg, that of its positive part."""
    for position, group in enumerate(groups):
        total = 0.0
        for j in range(data.starts[group], data.starts[group + 1]):
            for signal in range(len(residual)):
                pull = _dot(data.columns[j], residual[signal])
                if not (data.nonneg and pull < 0):
                    total += pull * pull
        out[position] = math.sqrt(total)


@compiled
def descend(
    data: Data, groups: Array, costs: Array, x: Array, residual: Array, sweeps: int,
    step: Array, shares: Array,
) -> None:  # fmt: skip
    """Block descent, with each group charged the least of ridge ‖x‖²/2z + cost · z over z ≤ 1.

    ``shares`` receives each z. No proof depends on this: it only proposes a residual.
    """
    for _ in range(sweeps):
        for position, group in enumerate(groups):
            start, curvature, total = data.starts[group], data.curvatures[group], 0.0
            size = data.starts[group + 1] - start
            for a in range(size):
                for signal in range(len(residual)):
                    pull = _dot(data.columns[start + a], residual[signal])
                    moved = x[start + a, signal] + pull / curvature
                    step[a, signal] = max(moved, 0.0) if data.nonneg else moved
                    total += step[a, signal] ** 2
            norm, knee = math.sqrt(total), math.sqrt(2 * costs[position] / data.ridge)
            shrunk = max(norm - data.ridge * knee / curvature, 0.0)
            shares[position] = shrunk / knee if shrunk < knee else 1.0
            if shrunk >= knee:
                shrunk = norm / (1 + data.ridge / curvature)
            for a in range(size):
                for signal in range(len(residual)):
                    new = step[a, signal] * (shrunk / norm) if shrunk > 0 else 0.0
                    change = new - x[start + a, signal]
                    if change != 0:
                        x[start + a, signal] = new
                        column, target = data.columns[start + a], residual[signal]
                        for i in range(len(column)):
                            target[i] -= change * column[i]
