"""The compiled sweeps of block coordinate descent, with Anderson extrapolation after each."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..model.compiled import compiled, inlined
from ..model.inputs import Array
from .anderson import mixing_weights
from .bcd_block import invert, multiply, relax
from .bcd_rows import correlate, fill_gram, subtract

DEPTH = 5
# Groups at zero are looked at in one sweep of this many.
_PATIENCE = 5
# Single precision is trusted to cut the gap by this factor, before a new anchor is needed.
_TRUSTED_GAIN = 3e-4
# An inverse serves while the shift stays within this factor of its own. Below 2, steps descend.
_DRIFT = 1.7
LARGEST_INVERSE = 400
UNKNOWN = -1.0


class Blocks(NamedTuple):
    """Consecutive groups of columns. A group's matrices are filled in when it first moves."""

    starts: Array
    gram_starts: Array
    grams: Array
    inverses: Array
    curvatures: Array  # the mean of each Gram matrix's diagonal
    shifts: Array  # that of each inverse


@compiled
def descend(
    rows: Any, blocks: Blocks, order: Array, strengths: Array, ridge: float, floor: float | None,
    x: Array, anchor: Array, state: Array, xs: Array, states: Array, steps: Array, work: Array,
    last_moved: Array, objective: float, target: float, n_sweeps: int, depth: int,
) -> tuple[float, float, int]:  # fmt: skip
    n_signals, first_gap, count, everyone = len(state), 0.0, 0, True
    pull, net, ray, image = work[0], work[1], work[2], work[3]
    lowest = -math.inf if floor is None else floor
    for sweep in range(n_sweeps):
        step = steps[count % DEPTH]
        for i in range(len(step)):
            step[i] = 0.0
        shortfall = penalty = misfit = 0.0
        for group in order:
            if not everyone and last_moved[group] < sweep - DEPTH:
                continue
            first = blocks.starts[group]
            size, strength = max(blocks.starts[group + 1] - first, 0), strengths[group]
            start, length = max(first * n_signals, 0), size * n_signals
            correlate(rows, state, first, size, pull)
            x_squares = pull_squares = product = 0.0
            for i in range(length):
                pull[i] += anchor[start + i]
                entry = x[start + i]
                excess = pull[i] - ridge * entry
                x_squares += entry * entry
                product += entry * excess
                pull_squares += excess * excess * (excess > lowest)
            norm, pull_norm = math.sqrt(x_squares), math.sqrt(pull_squares)
            if norm == 0 and pull_norm <= strength:
                continue
            last_moved[group] = sweep
            gram = blocks.grams[blocks.gram_starts[group] :]
            if blocks.curvatures[group] == UNKNOWN:
                fill_gram(rows, first, size, gram)
                trace = 0.0
                for j in range(size):
                    gram[j * size + j] *= 1 + 5e-7 * (size + 2)
                    trace += abs(gram[j * size + j])
                blocks.curvatures[group] = trace / size
            curvature = blocks.curvatures[group]

            misfit += abs(strength * norm - product)
            penalty += strength * norm
            if strength:
                shortfall = max(shortfall, 1 - strength / pull_norm)
            elif curvature:
                misfit += pull_norm * math.sqrt(objective / curvature)

            shift = ridge + (strength / norm if norm else 0.0)
            for i in range(length):
                net[i], ray[i] = pull[i] - shift * x[start + i], 0.0
            guess = factor = 1.0
            if norm == 0 and strength > 0:
                guess, factor = 0.0, 1 / pull_norm
                for i in range(length):
                    ray[i] = max(pull[i], lowest)
            elif floor is not None:
                relax(gram, shift, floor, size, n_signals, x[start:], net, ray)
            else:
                inverse, known = blocks.inverses[blocks.gram_starts[group] :], blocks.shifts[group]
                if not (known <= _DRIFT * shift and shift <= _DRIFT * known):
                    blocks.shifts[group] = shift
                    invert(gram, shift, size, inverse)
                elif known != shift:
                    factor = (curvature + known) / (curvature + shift)
                multiply(inverse, size, n_signals, net, ray)
            for i in range(length):
                ray[i] = x[start + i] + factor * ray[i]

            multiply(gram, size, n_signals, ray, image)
            slope = bend = squares = 0.0
            for i in range(length):
                slope += pull[i] * ray[i] - (guess * ray[i] - x[start + i]) * image[i]
                bend += ray[i] * image[i]
                squares += ray[i] * ray[i]
            slope -= strength * math.sqrt(squares) + guess * ridge * squares
            bend += ridge * squares
            multiple = max(guess + slope / bend, 0.0) if bend > 0 else 0.0
            metric = math.sqrt(curvature)
            for i in range(length):
                net[i] = multiple * ray[i] - x[start + i]
                x[start + i], step[start + i] = multiple * ray[i], metric * net[i]
            subtract(rows, state, first, size, net)

        gap = shortfall * (shortfall * objective + penalty) + misfit
        if not sweep:
            first_gap, target = gap, max(target, _TRUSTED_GAIN * gap)
        if sweep + 1 == n_sweeps or (everyone and gap <= target):
            return first_gap, gap, sweep + 1
        everyone = gap <= 3 * target or sweep + 2 == n_sweeps or sweep < 2 or sweep % _PATIENCE == 0
        if depth:
            count = _extrapolate(x, state, xs, states, steps, work[4], count)
    return 0.0, 0.0, 0


@inlined
def _extrapolate(
    x: Array, state: Array, xs: Array, states: Array, steps: Array, work: Array, count: int
) -> int:
    slot, used = count % DEPTH, min(count + 1, DEPTH)
    for other in range(used):
        total = 0.0
        for i in range(len(x)):
            total += steps[slot, i] * steps[other, i]
        work[slot * DEPTH + other] = work[other * DEPTH + slot] = total
    last = (count + DEPTH - 1) % DEPTH
    if count > 1 and not work[slot * DEPTH + slot] <= 2 * work[last * DEPTH + last]:
        return 0
    for i in range(len(x)):
        xs[slot, i] = x[i]
    for signal in range(len(state)):
        for i in range(state.shape[1]):
            states[slot, signal, i] = state[signal, i]
    weights = work[2 * DEPTH * DEPTH :]
    if not mixing_weights(work, DEPTH, used, work[DEPTH * DEPTH :], weights):
        return 0
    for other in range(used):
        if other != slot:
            weight = weights[other]
            for i in range(len(x)):
                x[i] += weight * (xs[other, i] - xs[slot, i])
            for signal in range(len(state)):
                for i in range(state.shape[1]):
                    state[signal, i] += weight * (
                        states[other, signal, i] - states[slot, signal, i]
                    )
    return count + 1
