"""The compiled steps of both LOP solvers. Arrays are flat and real: a complex entry is two."""

import math

from bsmodel.numerics.anderson import mixing_weights
from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled


@compiled
def prox_perspective(
    x_in: Array, sigma_in: Array, step: float, damping: float, nonneg: bool, x: Array, sigma: Array
) -> None:
    """The prox of step φ(x, σ) + damping |x|²/2, entry by entry: equation (14) with a ridge.

    Cardano's formula cancels badly, so Newton's method finds σ, starting from what ``sigma``
    holds. Its equation is concave and rising, so every step after the first climbs to the root.
    """
    is_complex = len(x) > len(sigma)
    kept = 1 / (1 + damping)
    knee = step * kept
    for i in range(len(sigma)):
        real = kept * x_in[2 * i if is_complex else i]
        imaginary = kept * x_in[2 * i + 1] if is_complex else 0.0
        if nonneg:
            real = max(real, 0.0)
        pull, rest = step / 2 * (real * real + imaginary * imaginary), sigma_in[i] - step / 2
        level, share = max(rest, 0.0), kept
        if step == 0:
            share = 1.0
        elif pull + rest * knee * knee <= 0:
            level = share = 0.0
        else:
            floor, level = level, max(level, sigma[i])
            for _ in range(200):
                t = level + knee
                change = t * (pull - (level - rest) * t * t) / (t * t * t + 2 * pull)
                level = max(level + change, floor)
                if abs(change) <= 1e-7 * t:
                    break
            share = level / (level + knee)
        sigma[i] = level
        if is_complex:
            x[2 * i], x[2 * i + 1] = share * real, share * imaginary
        else:
            x[i] = share * real


@compiled
def project_l1_ball(values: Array, radius: float, threshold: float, out: Array) -> float:
    """Return the soft threshold that projects, found by Newton's method from the one given."""
    previous = -1
    for _ in range(100 if radius else 0):
        total, count = 0.0, 0
        for i in range(len(values)):
            is_above = abs(values[i]) > threshold
            total += abs(values[i]) * is_above
            count += is_above
        if count == previous or (previous > 0 and not count):  # a radius lost in rounding
            break
        threshold = max((total - radius) / count, 0.0) if count else 0.0
        previous = count
    for i in range(len(values)):
        out[i] = math.copysign(max(abs(values[i]) - threshold, 0.0), values[i]) if radius else 0.0
    return threshold


@compiled
def differences(sigma: Array, strides: Array, linked: Array, out: Array) -> None:
    """Dσ, one slot per axis and entry. A slot with no next neighbour stays zero."""
    size = len(sigma)
    for axis in range(len(strides)):
        ahead, jumps, links = sigma[strides[axis] :], out[axis * size :], linked[axis]
        for i in range(len(ahead)):
            jumps[i] = links[i] * (ahead[i] - sigma[i])
        for i in range(len(ahead), size):
            jumps[i] = 0.0


@compiled
def add_inflow(flow: Array, factor: float, strides: Array, out: Array) -> None:
    """Add ``factor`` Dᵀ flow."""
    size = len(out)
    for axis in range(len(strides)):
        ahead, along = out[strides[axis] :], flow[axis * size :]
        for i in range(len(ahead)):
            ahead[i] += factor * along[i]
        for i in range(len(ahead)):
            out[i] -= factor * along[i]


@compiled
def factor_lines(pivots: Array, coupling: float, stride: int, links: Array) -> None:
    """Turn the diagonal of (diagonal + coupling DᵀD), along one axis, into its inverse pivots."""
    for i in range(len(pivots) - stride):
        pivots[i + stride] += links[i] * coupling * pivots[i] / (pivots[i] + coupling)
    for i in range(len(pivots)):
        pivots[i] = 1 / (pivots[i] + links[i] * coupling)


@compiled
def solve_lines(pivots: Array, coupling: float, stride: int, links: Array, values: Array) -> None:
    """Solve those tridiagonal systems in place."""
    if stride == 1:  # the running value stays in a register
        carried = 0.0
        for i in range(len(values)):
            value = values[i] + carried
            values[i], carried = pivots[i] * value, (coupling * links[i] * pivots[i]) * value
        for i in range(len(values) - 1, -1, -1):
            carried = values[i] + (coupling * links[i] * pivots[i]) * carried
            values[i] = carried
        return
    ahead = values[stride:]
    for i in range(len(ahead)):
        ahead[i] += (coupling * links[i] * pivots[i]) * values[i]
    for i in range(len(values)):
        values[i] *= pivots[i]
    for i in range(len(ahead) - 1, -1, -1):
        values[i] += (coupling * links[i] * pivots[i]) * ahead[i]


@compiled
def push_levels(
    sigma: Array,
    eta: Array,
    r2: Array,
    mu2: float,
    strides: Array,
    linked: Array,
    ascends: bool,
    new_sigma: Array,
    new_eta: Array,
) -> None:
    """Algorithm 1 for σ and η: the update of r₂ if it ``ascends``, then the next σ̃ and η̃."""
    differences(sigma, strides, linked, new_eta)
    for i in range(len(eta)):
        violation = mu2 * (new_eta[i] - eta[i])
        r2[i] -= ascends * violation
        new_eta[i] = mu2 * (r2[i] - violation)
    for i in range(len(sigma)):
        new_sigma[i] = sigma[i]
    add_inflow(new_eta, 1.0, strides, new_sigma)
    for i in range(len(eta)):
        new_eta[i] = eta[i] - new_eta[i]


@compiled
def project_rows(rows: Array, targets: Array, gains: Array, x: Array, image: Array) -> None:
    """x -= rowsᵀ gains (rows x - targets), with ``image`` = rows x as it was.

    The rows are orthogonal, so each pair can be applied while it is still in the cache.
    """
    for j in range(0, len(rows), 2):
        k = min(j + 1, len(rows) - 1)
        first, second, a, b = rows[j], rows[k], 0.0, 0.0
        for i in range(len(x)):
            a += first[i] * x[i]
            b += second[i] * x[i]
        image[j], image[k] = a, b
        a, b = gains[j] * (a - targets[j]), (k > j) * gains[k] * (b - targets[k])
        for i in range(len(x)):
            x[i] -= a * first[i] + b * second[i]


@compiled
def reflect(point: Array, mirror: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 2 * mirror[i] - point[i]


@compiled
def anderson_step(
    state: Array,
    near: Array,
    far: Array,
    relaxation: float,
    metric: Array,
    images: Array,
    moves: Array,
    gram: Array,
    work: Array,
    count: int,
) -> int:
    """Move ``state`` by relaxation (far - near), then to the mix of past images that moves least.

    ``count`` images are on record, in a ring, and the new count is returned. A mix that made the
    move grow is undone, and the record starts again.
    """
    depth = len(images)
    slot, last = count % depth, (count - 1) % depth
    image, move, square = images[slot], moves[slot], 0.0
    for i in range(len(state)):
        change = relaxation * (far[i] - near[i])
        image[i], move[i] = state[i] + change, metric[i] * change
        square += move[i] * move[i]
    if count > 1 and not square <= 4 * gram[last * depth + last]:
        for i in range(len(state)):
            state[i] = images[last, i]
        return 0
    used = min(count + 1, depth)
    for j in range(used):
        other, total = moves[j], 0.0
        for i in range(len(state)):
            total += move[i] * other[i]
        gram[slot * depth + j] = gram[j * depth + slot] = total

    for i in range(len(state)):
        state[i] = image[i]
    weights = work[depth * depth :]
    if mixing_weights(gram, depth, used, work, weights):
        for j in range(used):
            other, weight = images[j], weights[j]
            for i in range(len(state)):
                state[i] += weight * (other[i] - image[i])
    return count + 1
