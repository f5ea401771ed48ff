"""Proximal gradient descent, plain (Landweber) and accelerated (FISTA).

Source: Rakotomamonjy, Surveying and comparing simultaneous sparse approximation (or group-lasso)
algorithms, Algorithm 3. docs/first-order.md lists the departures from it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from bsmodel.fits import L2, RadialFit, SmoothFit
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L20, CountingPenalty, GroupPenalty, ProxPenalty
from bsmodel.solvers.common.reweighting import convex_start, reweight
from bsmodel.solvers.counting import GHTA, SWAP
from bsmodel.solvers.declaration import Settings, Solver, Step
from bsmodel.solvers.descent import BCD, suits_bcd
from bsmodel.solvers.splitting import ADM
from bsmodel.terms import has

from .smooth import Point, Smooth

_CHECK_EVERY = 10
# Near a sparse answer the fit curves far less than ‖A‖² says, so the step may also grow.
_GROWTH = 1.1


def fista(model: Model, settings: Settings) -> Iterator[Step]:
    return _solve(model, settings, accelerate=True)


def landweber(model: Model, settings: Settings) -> Iterator[Step]:
    return _solve(model, settings, accelerate=False)


def _descend(model: Model, settings: Settings, x: Array, accelerate: bool) -> Iterator[Step]:
    smooth = Smooth(model, settings)
    point = ahead = smooth.start(x)
    yield (report := smooth.report(point, 0))
    step, momentum, lowest = smooth.first_step(point), 1.0, report.objective
    count = reported = 0
    while not report.converged:
        found, squared_move, taken, step = backtrack(smooth, ahead, step)
        restarts = not accelerate or smooth.inner(found, ahead, point) < 0  # momentum led uphill
        if not model.is_convex:
            if (objective := smooth.objective(found)) > lowest:
                squared_move = 0.0 if ahead is point else math.inf
                found, restarts = point, True
            lowest = min(lowest, objective)
        previous = 1.0 if restarts else momentum
        momentum = (1 + math.sqrt(1 + 4 * previous**2)) / 2
        # An extrapolated point is never reported, so the next one can take its place.
        spare = None if ahead is point else ahead
        ahead = found.towards(point, (1 - previous) / momentum, spare) if previous > 1 else found
        point, count = found, count + 1
        if count % _CHECK_EVERY == 0 or count == settings.max_iter or settings.out_of_time():
            yield (report := smooth.report(point, count - reported, squared_move, taken))
            reported = count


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


def _solve(model: Model, settings: Settings, accelerate: bool) -> Iterator[Step]:
    if not (model.fit.is_convex and has(model.penalty, GroupPenalty)) or model.is_convex:
        x = model.zeros() if settings.x0 is None else settings.x0
        yield from _descend(model, settings, x, accelerate)
        return
    # A short step has fixed points that are not local minima, so exact moves finish the descent.
    start, rough = convex_start(model, settings, FISTA), replace(settings, tol=1e3 * settings.tol)
    for step in _descend(model, rough, start, accelerate):
        yield replace(step, converged=False)
    yield from finish_locally(model, settings, step.x)


def finish_locally(model: Model, settings: Settings, x: Array) -> Iterator[Step]:
    """From x down to a point that meets the necessary conditions of a nonconvex group penalty."""
    penalty = model.penalty
    if has(penalty, CountingPenalty) and isinstance(model.fit, L2):
        active = model.groups.nonzero(x)
        if (
            penalty.group_weights[~active] <= penalty.budget - penalty.group_weights @ active
        ).any():
            return (GHTA if isinstance(penalty, L20) else SWAP).run(model, replace(settings, x0=x))
    is_explicit = model.operator.kind != "matrix-free"
    inner = BCD if is_explicit and BCD.objection(model.relaxed()) is None else FISTA
    return reweight(model, settings, x, inner, anneal=False)


def _suits(model: Model) -> bool:
    is_faster = not suits_bcd(model) or not has(model.fit, RadialFit)
    return (model.is_convex and is_faster) or ADM.objection(model) is not None


FISTA = Solver(
    "fista",
    "accelerated proximal gradient",
    fista,
    max_iter=100_000,
    needs=(SmoothFit, ProxPenalty),
    suits=_suits,
)
LANDWEBER = Solver(
    "landweber",
    "proximal gradient",
    landweber,
    max_iter=200_000,
    needs=(SmoothFit, ProxPenalty),
    suits=lambda model: False,
)
