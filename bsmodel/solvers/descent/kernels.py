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
from bsmodel.runtime.compiled import compiled, inlined
from bsmodel.solvers.common.rows import Rows, correlate, subtract

from .block import Blocks, curvature_of, improve
from .entries import Entries, total_size, unpaid_pull
from .radial import best_norm, slope_at
from .rows import new_state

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
    entries: Entries | None, x: Array, first_pull: Array, scratch: Scratch, unit: float,
    objective: float, target: float, n_sweeps: int, extrapolates: bool,
) -> tuple[float, float, int]:  # fmt: skip
    """Update x in place. Return the first and last estimates of the gap, and the sweeps taken.

    An estimate comes from what each group showed before its step. It steers, and proves nothing.
    It is in units of ``unit`` squared, as are the objective and the target.
    """
    state, states, history, work, active_until = scratch
    xs, steps, anchor = history[:_DEPTH], history[_DEPTH:], history[2 * _DEPTH]
    pull, change, n_signals, per_unit = work[0], work[1], len(state), 1 / unit
    for i in range(len(x)):
        x[i], anchor[i] = x[i] * per_unit, first_pull[i] * per_unit
    taper = Taper(taper.knee, taper.bend, taper.fade * unit)
    is_concave = taper.bend > 0 or taper.fade > 0
    floor = -math.inf if entries is None else entries.floor
    first_gap, gap, count, sweep, everyone = 0.0, 0.0, 0, 0, True
    for sweep in range(n_sweeps):
        step = steps[count % _DEPTH]
        for i in range(len(step)):
            step[i] = 0.0
        worst, penalty, misfit = 1.0, 0.0, 0.0
        for group in order:
            if not everyone and active_until[group] < sweep:
                continue
            # Known to be non-negative, the offsets let the loops vectorise.
            first = max(blocks.starts[group], 0)
            size, strength = max(blocks.starts[group + 1] - first, 0), strengths[group] * per_unit
            start, length = max(first * n_signals, 0), size * n_signals
            price = 0.0 if entries is None else entries.prices[group] * per_unit
            correlate(rows, state, first, size, pull)
            if length == 1:  # the price of a lone entry is a part of its strength
                entry, pull[0] = x[start], pull[0] + anchor[start]
                net = pull[0] - ridge * entry
                norm, product, pull_norm = abs(entry), entry * net, abs(max(net, floor))
                strength, price, sizes = strength + price, 0.0, 0.0
            else:
                x_squares = pull_squares = product = sizes = 0.0
                for i in range(length):
                    pull[i] += anchor[start + i]
                    entry = x[start + i]
                    net = pull[i] - ridge * entry
                    x_squares += entry * entry
                    product += entry * net
                    pull_squares += net * net
                if entries is not None:
                    pull_squares = unpaid_pull(
                        entries, price, ridge, length, x[start:], pull, work[2]
                    )
                    sizes = total_size(entries, length, x[start:]) if price and x_squares else 0.0
                norm, pull_norm = math.sqrt(x_squares), math.sqrt(pull_squares)
            # Under a concave cost, a group may gain by a leap from zero though not by a small step.
            if norm == 0 and pull_norm <= (0.0 if is_concave else strength):
                continue

            curvature = curvature_of(rows, blocks, group, first, size)
            slope = slope_at(norm, strength, taper) if is_concave else strength
            if norm == 0 and pull_norm <= strength and not best_norm(
                curvature + ridge, pull_norm, strength, taper
            ):  # fmt: skip
                continue
            active_until[group] = sweep + _DEPTH  # until then, a mix may lift it off zero
            cost = slope * norm + price * sizes
            misfit, penalty = misfit + abs(cost - product), penalty + cost
            if slope + price > 0 and not is_concave:
                if pull_norm + price > worst * (slope + price):
                    worst = (pull_norm + price) / (slope + price)
            elif curvature > 0:
                misfit += max(pull_norm - slope, 0.0) * math.sqrt(objective / curvature)

            if length == 1:
                aim = max(pull[0] + curvature * x[start], floor)
                new = math.copysign(best_norm(curvature + ridge, abs(aim), strength, taper), aim)
                change[0], x[start] = new - x[start], new
            else:
                improve(
                    blocks, group, size, n_signals, strength, slope, taper, ridge, entries, price,
                    x[start:], norm, pull_norm, work,
                )  # fmt: skip
            metric, moved = math.sqrt(curvature), 0.0
            for i in range(length):
                step[start + i] = metric * change[i]
                moved += step[start + i] * step[start + i]
            if is_concave:  # a leap does not show in the pull
                misfit += moved
            if moved:
                subtract(rows, state, first, size, change)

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
