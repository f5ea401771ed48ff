"""The compiled sweeps of block coordinate descent, with Anderson extrapolation after each.

x is flat: column after column, each with all its signals. A column's correlation with the residual
is its ``anchor``, known in double precision where the call began, plus its product with the state.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.anderson import mixing_weights
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import Taper
from bsmodel.runtime.compiled import compiled, subroutine
from bsmodel.solvers.common.rows import Rows, correlate, subtract
from bsmodel.solvers.descent.rows import new_state

from .block import Blocks, curvature_of, improve
from .bundles import correlate_bundles, subtract_bundles
from .entries import Entries, entry_cost, unpaid_pull
from .radial import best_norm, slope_at

_DEPTH = 5
# Groups at zero are looked at in one sweep of this many.
_PATIENCE = 5
# Single precision can cut the gap by about this factor. A farther target takes several strides.
_REACH, _STRIDE = 3e-7, 1e-4


class Scratch(NamedTuple):
    """Work arrays. Allocating them in Python keeps compilation short."""

    state: Array
    states: Array  # the last few, in a ring
    history: Array  # rings of the last few iterates and of their steps, then the anchor
    work: Array
    active_until: Array  # for each group, a sweep

    @staticmethod
    def of(rows: Rows, length: int, n_signals: int, n_groups: int, largest: int) -> "Scratch":
        state = new_state(rows, n_signals)
        return Scratch(
            state,
            np.empty((_DEPTH, *state.shape), state.dtype),
            np.empty((2 * _DEPTH + 1, length)),
            np.empty((5, max(largest * n_signals, 3 * _DEPTH**2))),
            np.zeros(n_groups, np.intp),
        )


@compiled
def descend(
    rows: Rows, blocks: Blocks, order: Array, strengths: Array, taper: Taper, ridge: float,
    entries: Entries, x: Array, first_pull: Array, scratch: Scratch, unit: float,
    objective: float, target: float, n_sweeps: int, extrapolates: bool,
) -> tuple[float, float, int]:  # fmt: skip
    """Update x in place. Return the first and last estimates of the gap, and the sweeps taken.

    An estimate comes from what each group showed before its step. It steers, and proves nothing.
    The arguments are in units of ``unit``, except for the arrays.
    """
    state, states, history, work, active_until = scratch
    depth = len(states)
    xs, steps, anchor = history[:depth], history[depth:], history[2 * depth]
    pull, change, n_signals, per_unit = work[0], work[1], len(state), 1 / unit
    for i in range(len(x)):
        x[i], anchor[i] = x[i] * per_unit, first_pull[i] * per_unit
    is_concave = taper.bend > 0 or taper.fade > 0
    first_gap, gap, sweep, everyone = 0.0, 0.0, 0, True
    count = int(np.intp(0))  # a literal would compile `_extrapolate` twice
    for sweep in range(n_sweeps):
        step = steps[count % depth]
        for i in range(len(step)):
            step[i] = 0.0
        worst, penalty, misfit = 1.0, 0.0, 0.0
        for group in order:
            if not everyone and active_until[group] < sweep:
                continue
            # Known to be non-negative, the offsets let the loops vectorise.
            first = max(blocks.starts[group], 0)
            size, strength = max(blocks.starts[group + 1] - first, 0), strengths[group] * per_unit
            start, length, price = max(first * n_signals, 0), size * n_signals, entries.price
            done = correlate_bundles(rows, state, first, size, pull)
            correlate(rows, state, first + done, size - done, pull[done * n_signals :])
            if length == 1:  # the price of a lone entry is a part of its strength
                pull[0] += anchor[start]
                net, strength, price = pull[0] - ridge * x[start], strength + price, 0.0
                norm, pull_norm = abs(x[start]), abs(max(net, entries.floor))
                cost, product = 0.0, x[start] * net
            else:
                norm, pull_norm, cost, product = _measure(
                    entries, ridge, length, x[start:], anchor[start:], pull, work[2]
                )
            is_held = norm == 0 and pull_norm <= strength
            if is_held and not is_concave:
                continue
            curvature = curvature_of(rows, blocks, group, first, size)
            # Under a concave cost, a group may gain by a leap from zero though not by a small step.
            if is_held and not best_norm(curvature + ridge, pull_norm, strength, taper):
                continue

            active_until[group] = sweep + depth  # until then, a mix may lift it off zero
            slope = slope_at(norm, strength, taper) if is_concave else strength
            cost += slope * norm
            misfit, penalty = misfit + abs(cost - product), penalty + cost
            if slope + price > 0 and not is_concave:
                worst = max(worst, (pull_norm + price) / (slope + price))
            elif curvature > 0:
                misfit += max(pull_norm - slope, 0.0) * math.sqrt(objective / curvature)

            metric, moved = math.sqrt(curvature), 0.0
            if length == 1:
                aim = max(pull[0] + curvature * x[start], entries.floor)
                new = math.copysign(best_norm(curvature + ridge, abs(aim), strength, taper), aim)
                change[0], x[start] = new - x[start], new
                step[start] = metric * change[0]
                moved = step[start] * step[start]
            else:
                improve(
                    blocks, group, size, n_signals, strength, slope, taper, ridge, entries,
                    x[start:], norm, pull_norm, work,
                )  # fmt: skip
                for i in range(length):
                    step[start + i] = metric * change[i]
                    moved += step[start + i] * step[start + i]
            misfit += is_concave * moved  # a leap does not show in the pull
            if moved:
                done = subtract_bundles(rows, state, first, size, change)
                subtract(rows, state, first + done, size - done, change[done * n_signals :])

        shortfall = 1 - 1 / worst
        gap = shortfall * (shortfall * objective + penalty) + misfit
        if not sweep:
            first_gap, target = gap, target if target >= _REACH * gap else _STRIDE * gap
        if sweep + 1 == n_sweeps or (everyone and gap <= target):
            break
        everyone = gap <= 3 * target or sweep + 2 == n_sweeps or sweep < 2 or sweep % _PATIENCE == 0
        if extrapolates:
            count = _extrapolate(x, state, xs, states, steps, work[4], count)
    for i in range(len(x)):
        x[i] *= unit
    return first_gap, gap, sweep + 1


@subroutine
def _measure(
    entries: Entries, ridge: float, length: int, x: Array, anchor: Array, pull: Array, unpaid: Array
) -> tuple[float, float, float, float]:
    """Add the anchor to a group's pull.

    Return the norms of x and of the pull on its norm, its entries' cost, and its product with the
    net pull.
    """
    x_squares = pull_squares = product = cost = 0.0
    for i in range(length):
        pull[i] += anchor[i]
        net = pull[i] - ridge * x[i]
        x_squares += x[i] * x[i]
        product += x[i] * net
        pull_squares += net * net
    if entries.apply:
        pull_squares = unpaid_pull(entries, ridge, length, x, pull, unpaid)
        cost = entry_cost(entries, length, x)
    return math.sqrt(x_squares), math.sqrt(pull_squares), cost, product


@subroutine
def _extrapolate(
    x: Array, state: Array, xs: Array, states: Array, steps: Array, work: Array, count: int
) -> int:
    """Mix the iterate with the ``count`` on record, and add it. A step that grew clears them."""
    depth = len(states)
    slot, last, used = count % depth, (count - 1) % depth, min(count + 1, depth)
    for other in range(used):
        total = 0.0
        for i in range(len(x)):
            total += steps[slot, i] * steps[other, i]
        work[slot * depth + other] = work[other * depth + slot] = total
    if count > 1 and not work[slot * depth + slot] <= 2 * work[last * depth + last]:
        return 0
    for i in range(len(x)):
        xs[slot, i] = x[i]
    for signal in range(len(state)):
        for i in range(state.shape[1]):
            states[slot, signal, i] = state[signal, i]
    weights = work[2 * depth * depth :]
    if not mixing_weights(work, depth, used, work[depth * depth :], weights):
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
