"""The compiled sweep of group hard thresholding.

With the other blocks fixed, setting a block to v lowers the fit and ridge by its *gain*,
c·v - v·H v / 2. The block stays when the gain exceeds its strength, lam times its weight.
"""

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled
from bsmodel.solvers.common.real_form import Blocks
from bsmodel.solvers.common.rows import Rows, correlate, subtract

from .prefetch import prefetch

EXACT = None  # in place of a backtracking factor, so that the gradient steps are not compiled
_GRADIENT_STEPS = 8
# A block at the threshold keeps its state, or rounding would flip it for ever.
_TIE = 1e-10


@compiled
def sweep(
    rows: Rows,
    blocks: Blocks,
    hessians: Array,
    strengths: Array,
    nonneg: bool,
    beta: float | None,
    order: Array,
    u: Array,
    state: Array,
    scratch: Array,
    flat: Array,
) -> bool:
    """Update u and the state in place, and say whether the support changed."""
    c, v = scratch[0], scratch[1]
    changed = False
    for turn, group in enumerate(order):
        prefetch(rows, blocks, strengths, u, order, turn)
        first, size = blocks.starts[group], blocks.starts[group + 1] - blocks.starts[group]
        H = hessians[blocks.gram_starts[group] :]
        _load(rows, blocks, group, u, state, c, v, flat)
        was_active = _squares(v, size) > 0
        strength = strengths[group] * (1 - _TIE if was_active else 1 + _TIE)
        if beta is None:
            _maximise_gain(H, c, v, size, nonneg)
            is_active = _gain(H, c, v, size) > strength
        else:
            _gradient_steps(H, size, strength, nonneg, beta, scratch)
            is_active = _squares(v, size) > 0
        changed |= is_active != was_active and strength > 0
        if is_active or was_active:
            for signal in range(len(u)):
                for j in range(size):
                    new = v[signal, j] if is_active else 0.0
                    flat[j * len(u) + signal], u[signal, first + j] = (
                        new - u[signal, first + j],
                        new,
                    )
            subtract(rows, state, max(first, 0), size, flat)
    return changed


@compiled
def block_gains(
    rows: Rows,
    blocks: Blocks,
    hessians: Array,
    nonneg: bool,
    u: Array,
    state: Array,
    scratch: Array,
    flat: Array,
    gains: Array,
) -> None:
    c, v = scratch[0], scratch[1]
    for group in range(len(gains)):
        size = blocks.starts[group + 1] - blocks.starts[group]
        H = hessians[blocks.gram_starts[group] :]
        _load(rows, blocks, group, u, state, c, v, flat)
        _maximise_gain(H, c, v, size, nonneg)
        gains[group] = _gain(H, c, v, size)


@compiled
def _load(
    rows: Rows, blocks: Blocks, group: int, u: Array, state: Array, c: Array, v: Array, flat: Array
) -> None:
    """Set v to the block, and c to its correlation with the residual that leaves it out."""
    first, size = blocks.starts[group], blocks.starts[group + 1] - blocks.starts[group]
    gram = blocks.grams[blocks.gram_starts[group] :]
    correlate(rows, state, max(first, 0), size, flat)
    for signal in range(len(u)):
        for j in range(size):
            v[signal, j] = u[signal, first + j]
        for j in range(size):
            c[signal, j] = flat[j * len(u) + signal] + _row_times(gram, j, v, signal, size)


@compiled
def _row_times(H: Array, row: int, v: Array, signal: int, size: int) -> float:
    total = 0.0
    for k in range(size):
        total += H[row * size + k] * v[signal, k]
    return total


@compiled
def _squares(v: Array, size: int) -> float:
    total = 0.0
    for signal in range(len(v)):
        for j in range(size):
            total += v[signal, j] ** 2
    return total


@compiled
def _gain(H: Array, c: Array, v: Array, size: int) -> float:
    total = 0.0
    for signal in range(len(v)):
        for j in range(size):
            total += v[signal, j] * (c[signal, j] - _row_times(H, j, v, signal, size) / 2)
    return total


@compiled
def _maximise_gain(H: Array, c: Array, v: Array, size: int, nonneg: bool) -> None:
    """Coordinate ascent. H is diagonal unless v ≥ 0 is required, so one pass is then exact."""
    for signal in range(len(v)):
        for _ in range(2000 if nonneg else 1):
            moved = reached = 0.0
            for j in range(size):
                diagonal, new = H[j * size + j], 0.0
                if diagonal > 0:
                    slope = c[signal, j] - _row_times(H, j, v, signal, size)
                    new = v[signal, j] + slope / diagonal
                if nonneg:
                    new = max(new, 0.0)
                moved += diagonal * (new - v[signal, j]) ** 2
                reached += diagonal * new**2
                v[signal, j] = new
            if moved <= 1e-24 * reached:
                break


@compiled
def _gradient_steps(
    H: Array, size: int, strength: float, nonneg: bool, beta: float, scratch: Array
) -> None:
    """Hard-thresholded gradient steps on v, with momentum l / (l + 3) and backtracking."""
    c, v, previous, ahead, trial = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    cost = (strength if _squares(v, size) > 0 else 0.0) - _gain(H, c, v, size)
    length, run = 1.0, 0
    for _ in range(_GRADIENT_STEPS):
        for signal in range(len(v)):
            for j in range(size):
                momentum = run / (run + 3) * (v[signal, j] - previous[signal, j]) if run else 0.0
                ahead[signal, j] = v[signal, j] + momentum
        while not _thresholded_step(H, c, ahead, trial, size, length, strength, nonneg):
            length *= beta
        is_active = _squares(trial, size) > 0
        trial_cost = (strength if is_active else 0.0) - _gain(H, c, trial, size)
        if trial_cost < cost:
            cost, run = trial_cost, run + 1
            for signal in range(len(v)):
                for j in range(size):
                    previous[signal, j], v[signal, j] = v[signal, j], trial[signal, j]
        elif run:
            run = 0  # the momentum overshot
        else:
            return


@compiled
def _thresholded_step(
    H: Array,
    c: Array,
    start: Array,
    trial: Array,
    size: int,
    length: float,
    strength: float,
    nonneg: bool,
) -> bool:
    """Fill ``trial``, and say whether the step was short enough for the curvature along it."""
    for signal in range(len(start)):
        for j in range(size):
            slope = c[signal, j] - _row_times(H, j, start, signal, size)
            value = start[signal, j] + length * slope
            trial[signal, j] = max(value, 0.0) if nonneg else value
    kept = _squares(trial, size) > 2 * length * strength
    curved = distance = 0.0
    for signal in range(len(start)):
        for j in range(size):
            trial[signal, j] *= kept
        for j in range(size):
            step = trial[signal, j] - start[signal, j]
            bend = _row_times(H, j, trial, signal, size) - _row_times(H, j, start, signal, size)
            curved += step * bend
            distance += step * step
    return not length * curved > distance * (1 + 1e-9)
