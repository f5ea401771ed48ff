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
