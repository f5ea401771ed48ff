"""`adm` on a nonconvex problem: iterations whose penalty parameter rises slowly."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.solvers.common.exact_rows import with_exact_rows
from bsmodel.solvers.declaration import Step

from .iteration import alternate
from .split import Split

_BATCH = 20
# Long steps let groups and outliers change sides. Short ones make the iteration settle.
_SCHEDULE = np.geomspace(3, 1e-3, 30 * _BATCH)


def explore(
    split: Split, model: Model, x: Array, smoothing: float | None
) -> Generator[Step, None, Step]:
    """Yields the progress of one run from x, and returns its best point for ``model``.

    ``split`` holds that model or, where its penalty has no prox, a relaxation of it.
    """
    best = Step(x, math.inf)
    iterates = _unsmoothed(split, x) if smoothing is None else smoothed(split, x, smoothing)
    for count, z in enumerate(iterates, 1):
        if count % _BATCH == 0:
            yield (step := _step(split, model, z, _BATCH))
            best = min(best, step, key=lambda step: step.objective)
    if not split.is_separable:
        restored = split.feasibility().restored(z, math.inf)
        last = best if restored is None else _step(split, model, restored, 0)
    elif model.fit.is_convex:
        last = best
    else:
        x = split.unscaled(z)[0]
        x, intercept = with_exact_rows(model, x, model.best_intercept(x))
        last = Step(x, model.objective(x, intercept), intercept=intercept)
    return min(best, last, key=lambda step: step.objective)


def _unsmoothed(split: Split, x: Array) -> Iterator[Array]:
    point = split.point(x)
    for step in split.first_step() * _SCHEDULE:
        point = alternate(split, point, step)
        yield point.z


def smoothed(split: Split, x: Array, smoothing: float) -> Iterator[Array]:
    """Equations (4.10) to (4.16), with alpha = rho_2 = 1 / step.

    The gradient's Lipschitz constant must stay below rho_2, so the smoothing starts larger and
    comes down to its value as the step shrinks.
    """
    model, groups, squares = split.model, split.model.groups, split.group_scales**2
    first = split.first_step()
    if model.ridge:
        first = min(first, 0.5 / (model.ridge * squares.max()))
    reach = 2 * model.strengths * squares
    last = min(1e-2 * first, 0.1 * smoothing / (reach.max() or 1e-100))
    z, image, dual = split.point(x)
    for step in np.geomspace(first, last, 200 * _BATCH):
        w = split.prox_w(image - step * dual, step)  # (4.6)
        x = split.unscaled(z)[0]
        sizes = np.hypot(np.maximum(smoothing, step * reach), groups.norms(x))
        gradient = groups.spread(model.strengths / sizes + model.ridge)[:, None] * x
        z = z.copy()
        z[: split.n] -= step * split.column_scales * gradient
        z += split.adjoint(split.solve(w + step * dual - split.apply(z)))  # (4.16)
        image = split.apply(z)
        dual = dual - (image - w) / step  # (4.5)
        yield z


def _step(split: Split, model: Model, z: Array, iterations: int) -> Step:
    x, intercept = split.unscaled(z)
    is_feasible = split.is_separable or split.feasibility().holds(z)
    objective = model.value(x, intercept) if is_feasible else math.inf
    return Step(x, objective, intercept=intercept, iterations=iterations)
