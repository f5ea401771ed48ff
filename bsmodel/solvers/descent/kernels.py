"""The compiled sweeps of block coordinate descent, with Anderson extrapolation after each.

x is flat: column after column, each with all its signals. A column's correlation with the residual
is its ``anchor``, known in double precision where the call began, plus its product with the state.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.anderson import mixing_weights
from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled, inlined
from bsmodel.solvers.common.rows import Rows, correlate, subtract

from .block import Blocks, curvature_of, improve
from .rows import new_state

_DEPTH = 5
# Groups at zero are looked at in one sweep of this many.
_PATIENCE = 5
# Single precision can cut the gap by about this factor. A farther target takes several strides.
_REACH, _STRIDE = 3e-7, 1e-4


class Scratch(NamedTuple):
    """Work arrays. Allocating them in Python keeps compilation short."""

    state: Array
    xs: Array  # the last few iterates, in a ring
    states: Array
    steps: Array
    work: Array
    active_until: Array  # for each group, a sweep

    @staticmethod
    def of(rows: Rows, x: Array, n_signals: int, n_groups: int, largest: int) -> "Scratch":
        state = new_state(rows, n_signals)
        return Scratch(
            state,
            np.empty((_DEPTH, len(x))),
            np.empty((_DEPTH, *state.shape), state.dtype),
            np.empty((_DEPTH, len(x))),
            np.empty((5, max(largest * n_signals, 3 * _DEPTH**2))),
            np.zeros(n_groups, np.intp),
        )


@compiled
def descend(
    rows: Rows, blocks: Blocks, order: Array, strengths: Array, ridge: float, floor: float | None,
    x: Array, anchor: Array, scratch: Scratch, objective: float, target: float, n_sweeps: int,
    extrapolates: bool,
) -> tuple[float, float, int]:  # fmt: skip
    """Update x in place. Return the first and last estimates of the gap, and the sweeps taken.

    An estimate comes from what each group showed before its step. It steers, and proves nothing.
    """
    state, xs, states, steps, work, active_until = scratch
    pull, change, n_signals = work[0], work[1], len(state)
    lowest = -math.inf if floor is None else floor
    first_gap, count, everyone = 0.0, 0, True
    for sweep in range(n_sweeps):
        step = steps[count % _DEPTH]
        for i in range(len(step)):
            step[i] = 0.0
        shortfall = penalty = misfit = 0.0
        for group in order:
            if not everyone and active_until[group] < sweep:
                continue
            # Known to be non-negative, the offsets let the loops vectorise.
            first = max(blocks.starts[group], 0)
            size, strength = max(blocks.starts[group + 1] - first, 0), strengths[group]
            start = max(first * n_signals, 0)
            correlate(rows, state, first, size, pull)
            x_squares = pull_squares = product = 0.0
            for i in range(size * n_signals):
                pull[i] += anchor[start + i]
                entry = x[start + i]
                net = pull[i] - ridge * entry
                x_squares += entry * entry
                product += entry * net
                pull_squares += net * net * (net > lowest)
            norm, pull_norm = math.sqrt(x_squares), math.sqrt(pull_squares)
            if norm == 0 and pull_norm <= strength:
                continue

            active_until[group] = sweep + _DEPTH  # until then, a mix may lift it off zero
            curvature = curvature_of(rows, blocks, group, first, size)
            misfit, penalty = misfit + abs(strength * norm - product), penalty + strength * norm
            if strength:
                shortfall = max(shortfall, 1 - strength / pull_norm)
            elif curvature:
                misfit += pull_norm * math.sqrt(objective / curvature)
            improve(
                blocks,
                group,
                size,
                n_signals,
                strength,
                ridge,
                floor,
                x[start:],
                norm,
                pull_norm,
                work,
            )
            metric = math.sqrt(curvature)
            for i in range(size * n_signals):
                step[start + i] = metric * change[i]
            subtract(rows, state, first, size, change)

        gap = shortfall * (shortfall * objective + penalty) + misfit
        if not sweep:
            first_gap, target = gap, target if target >= _REACH * gap else _STRIDE * gap
        if sweep + 1 == n_sweeps or (everyone and gap <= target):
            return first_gap, gap, sweep + 1
        everyone = gap <= 3 * target or sweep + 2 == n_sweeps or sweep < 2 or sweep % _PATIENCE == 0
        if extrapolates:
            count = _extrapolate(x, state, xs, states, steps, work[4], count)
    return 0.0, 0.0, 0


@inlined
def _extrapolate(
    x: Array, state: Array, xs: Array, states: Array, steps: Array, work: Array, count: int
) -> int:
    """Mix the iterate with the ``count`` on record, and add it. A step that grew clears them."""
    slot, last, used = count % _DEPTH, (count - 1) % _DEPTH, min(count + 1, _DEPTH)
    for other in range(used):
        total = 0.0
        for i in range(len(x)):
            total += steps[slot, i] * steps[other, i]
        work[slot * _DEPTH + other] = work[other * _DEPTH + slot] = total
    if count > 1 and not work[slot * _DEPTH + slot] <= 2 * work[last * _DEPTH + last]:
        return 0
    for i in range(len(x)):
        xs[slot, i] = x[i]
    for signal in range(len(state)):
        for i in range(state.shape[1]):
            states[slot, signal, i] = state[signal, i]
    weights = work[2 * _DEPTH * _DEPTH :]
    if not mixing_weights(work, _DEPTH, used, work[_DEPTH * _DEPTH :], weights):
        return 0
    # Mixing differences from the newest iterate keeps large weights from amplifying rounding.
    for other in range(used):
        if other != slot:
            weight = weights[other]
            for i in range(len(x)):
                x[i] += weight * (xs[other, i] - xs[slot, i])
            for signal in range(len(state)):
                for i in range(state.shape[1]):
                    difference = states[other, signal, i] - states[slot, signal, i]
                    state[signal, i] += weight * difference
    return count + 1
