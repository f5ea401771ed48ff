"""The best intercept under a fit that has no closed form for it."""

from collections.abc import Callable

import numpy as np

from .arrays import Array


def best_location(cost: Callable[[Array], float], values: Array, is_convex: bool) -> complex:
    """The constant c that minimises ``cost(values - c)``, for a vector of values.

    A cost that is concave in |r| has its minimum at one of the real values. For complex values
    the best of them is used too.
    """

    def total(location: complex) -> float:
        return cost((values - location)[:, None])

    if not is_convex:
        return min(values, key=total)

    def best_on_line(imaginary: complex) -> complex:
        return _line_search(lambda real: total(real + imaginary), values.real) + imaginary

    if np.iscomplexobj(values):
        found = best_on_line(1j * _line_search(lambda y: total(best_on_line(1j * y)), values.imag))
    else:
        found = best_on_line(0.0)
    # A search only approaches a minimum that sits in a kink.
    return min(found, values[np.abs(values - found).argmin()], key=total)


def radial_location(
    cost: Callable[[Array], float], slope: Callable[[Array], Array], values: Array
) -> complex:
    """The same for a convex cost of |r| whose slope is known, and much faster on complex values.

    Newton's method, with each distance d read as hypot(d, blur) while the blur falls to nothing.
    """
    if not np.iscomplexobj(values):
        return best_location(cost, values, True)
    centre = complex(np.median(values.real), np.median(values.imag))
    points = (values - centre)[:, None]
    if not points.any():
        return centre
    found, blur = 0j, float(np.median(np.abs(points[points != 0])))
    finest = 1e-13 * blur
    for _ in range(200):
        offsets = points - found
        sizes = np.hypot(np.abs(offsets), blur)
        units, slopes = offsets / sizes, slope(sizes)
        bends = (slope(sizes * (1 + 1e-6)) - slopes) / (1e-6 * sizes) - slopes / sizes
        # The Hessian takes a move z to even z + odd conj(z).
        even = (slopes / sizes * (1 + 1e-12) + bends * np.abs(units) ** 2 / 2).sum()
        if not even > 0:
            break
        odd, pull = (bends * units**2).sum() / (2 * even), (slopes * units).sum() / even
        move = (pull - odd * pull.conjugate()) / (1 - abs(odd) ** 2)
        ceiling = cost(sizes) * (1 + 1e-15)
        while abs(move) > blur / 10 and cost(np.hypot(np.abs(offsets - move), blur)) > ceiling:
            move /= 4
        found += move
        if abs(move) <= blur:
            if blur <= finest:
                break
            blur /= 10
    nearest = values[np.abs(points - found).argmin()]
    return min(nearest, centre + found, key=lambda location: cost((values - location)[:, None]))


def quantile_location(values: Array, weights: Array, level: float) -> Array:
    """For each column, the middle of the interval of weighted quantiles at this level."""
    order = values.argsort(axis=0)
    masses = weights[order].cumsum(axis=0)
    wanted, columns = level * masses[-1], np.arange(values.shape[1])
    ends = (masses >= wanted * (1 - 1e-14), masses >= np.minimum(wanted * (1 + 1e-14), masses[-1]))
    low, high = (values[order[end.argmax(axis=0), columns], columns] for end in ends)
    return (low + high) / 2


def huber_location(values: Array, weights: Array, delta: float) -> float:
    """Newton's method inside a bracket. The slope is piecewise linear, so it ends exactly."""
    low, high = float(values.min()), float(values.max())
    found, before = min(max(0.0, low), high), None  # the values are often centred already
    for attempt in range(300):
        errors = found - values
        sides = np.sign(errors) * (np.abs(errors) > delta)
        if before is not None and np.array_equal(sides, before):
            break
        rate = weights @ np.minimum(np.maximum(errors, -delta), delta)
        if not rate:
            break
        low, high = (found, high) if rate < 0 else (low, found)
        bend = weights @ (sides == 0)
        moved, before = found - rate / bend if bend else low, sides
        if bend and moved == found:
            break
        if not low < moved < high or attempt % 8 == 7:
            # Halving the values, not the interval, is quick however far an outlier lies.
            inside = values[(low < values) & (values < high)]
            moved, before = np.median(inside) if inside.size else (low + high) / 2, None
            if not low < moved < high:
                break
        found = moved
    return found


def softmax_location(scores: Array, weights: Array, counts: Array) -> Array:
    """The shifts, summing to zero, at which the weighted softmax of the rows sums to ``counts``."""
    scores = np.array(scores.T, order="C")  # NumPy reduces short rows slowly

    def evaluated(shifts: Array) -> tuple[float, Array]:
        logs = scores + shifts[:, None]
        top = logs.max(axis=0)
        shares = np.exp(logs - top)
        sums = shares.sum(axis=0)
        return weights @ (top + np.log(sums)) - counts @ shifts, shares / sums

    shifts, total = np.log(counts) - scores @ weights / weights.sum(), counts.sum()
    (cost, shares), reach = evaluated(shifts), 4.0
    for _ in range(200):
        weighted = shares * weights
        expected = weighted.sum(axis=1)
        hessian = np.diag(expected + 1e-14 * total) - weighted @ shares.T + total / len(counts) ** 2
        move = np.linalg.solve(hessian, counts - expected)
        size = np.abs(move).max()
        if size <= 1e-8:  # the next would be its square
            shifts = shifts + move
            break
        if np.abs(counts - expected).max() <= 1e-15 * total:
            break
        move *= min(1.0, reach / size)
        trial = evaluated(shifts + move)
        if min(size, reach) < 0.1 or trial[0] <= cost:
            shifts, (cost, shares), reach = shifts + move, trial, 2 * reach
        else:
            reach = min(size, reach) / 4
    return shifts - shifts.mean()


def _line_search(cost: Callable[[float], float], values: Array) -> float:
    from scipy.optimize import minimize_scalar

    centre = np.median(values)
    spread = np.abs(values - centre).max()
    if not spread:
        return centre
    found = minimize_scalar(
        lambda step: cost(centre + step * spread), bounds=(-1, 1), options={"xatol": 1e-13}
    )
    return centre + found.x * spread
