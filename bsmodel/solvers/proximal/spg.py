"""Spectral projected gradient: Barzilai-Borwein steps, and a line search that may go uphill."""

import itertools
from collections import deque
from collections.abc import Iterator

from bsmodel.fits import SmoothFit
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import dot
from bsmodel.penalties import L21Ball
from bsmodel.solvers.declaration import Settings, Solver, Step

from .smooth import Smooth

_CHECK_EVERY = 10
_MEMORY = 10
_SUFFICIENT = 1e-4
_SHORTEST = 1e-12
_LONGEST = 1e6  # in first steps


def spg(model: Model, settings: Settings) -> Iterator[Step]:
    smooth = Smooth(model, settings)
    point = smooth.start(model.zeros() if settings.x0 is None else settings.x0)
    yield (report := smooth.report(point, 0))
    recent, reported = deque([report.objective], _MEMORY), 0
    step = first = smooth.first_step(point)
    slope = model.fit.gradient(point.residual)
    for count in itertools.count(1):
        found = projected = smooth.descend(point, smooth.gradient(slope), step)
        squared_move = smooth.inner(point, projected, projected)
        # The projection has exact zeros, which a point on the way to it may lack.
        if count % _CHECK_EVERY == 0 or count == settings.max_iter or settings.out_of_time():
            yield smooth.report(projected, count - reported, squared_move, step)
            reported = count
        share, ceiling, fall = 1.0, max(recent) * (1 + 1e-14), _SUFFICIENT * squared_move / step
        while (value := smooth.objective(found)) > ceiling - share * fall and share > _SHORTEST:
            share /= 2
            found = point.towards(projected, share)
        recent.append(value)
        before, slope = slope, model.fit.gradient(found.residual)
        bend = dot(slope - before, found.residual - point.residual)
        if squared_move:
            step = min(share**2 * squared_move / bend if bend > 0 else 2 * step, _LONGEST * first)
        point = found


SPG = Solver(
    "spg",
    "spectral projected gradient",
    spg,
    max_iter=100_000,
    penalties=(L21Ball,),
    needs=(SmoothFit,),
)
