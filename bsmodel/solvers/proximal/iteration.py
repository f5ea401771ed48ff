"""Proximal gradient iterations, with backtracking and restarted momentum."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from .smooth import Point, Smooth

# Near a sparse answer the fit curves far less than ‖A‖² says, so the step may also grow.
_GROWTH = 1.1
_MOST_GROWTH = 1e60  # in all. On a fit that flattens out for ever, the step would overflow


class Iterate(NamedTuple):
    point: Point
    squared_move: float  # of the proximal gradient step that led there
    step: float
    objective: float  # known only in a monotone descent


def iterates(
    smooth: Smooth, point: Point, step: float, accelerate: bool = True, monotone: bool = False
) -> Iterator[Iterate]:
    """Each costs one product with A and one with its adjoint, and one more for a rejected step."""
    ahead, momentum, longest = point, 1.0, _MOST_GROWTH * step
    lowest = smooth.objective(point) if monotone else math.nan
    while True:
        found, squared_move, taken, step = backtrack(smooth, ahead, min(step, longest))
        restarts = not accelerate or smooth.inner(found, ahead, point) < 0  # momentum led uphill
        if monotone:
            if (objective := smooth.objective(found)) > lowest:
                squared_move = 0.0 if ahead is point else math.inf
                found, restarts = point, True
            lowest = min(lowest, objective)
        previous = 1.0 if restarts else momentum
        momentum = (1 + math.sqrt(1 + 4 * previous**2)) / 2
        # An extrapolated point is never reported, so the next one can take its place.
        spare = None if ahead is point else ahead
        ahead = found.towards(point, (1 - previous) / momentum, spare) if previous > 1 else found
        yield Iterate(point := found, squared_move, taken, lowest)


def backtrack(smooth: Smooth, origin: Point, step: float) -> tuple[Point, float, float, float]:
    """The next point, its squared distance, the step that led there and the next one to try."""
    slope = smooth.slope(origin)
    gradient = smooth.gradient(slope)
    while step > 0:
        found = smooth.descend(origin, gradient, step)
        squared_move, bend = smooth.inner(origin, found, found), smooth.bend(origin, slope, found)
        if step * bend <= squared_move or squared_move == 0:
            has_room = 0 < _GROWTH * step * abs(bend) < squared_move
            is_flat = not bend and squared_move > smooth.rounding(found)
            return found, squared_move, step, step * (_GROWTH if has_room or is_flat else 1)
        # An exponential bends so much at a far point that its estimate would stop all progress.
        estimate = max(squared_move / bend, step / 1e3) if math.isfinite(bend) else step / 10
        step = min(0.7 * step, estimate)
    raise ValueError(
        "no step lowers the fit. Check that A, the fit's value and gradient, and the penalty's "
        "prox return finite numbers"
    )
