"""`adm` on a convex problem: iterate, polish where that pays, and prove the gap."""

import math
from collections.abc import Iterator
from dataclasses import replace

from bsmodel.model.derived.duality import DualBound
from bsmodel.numerics.arrays import Array
from bsmodel.solvers.declaration import Settings, Step

from .iteration import Iteration, norm
from .newton import can_polish, newton_work, polish
from .split import Point, Split

_BATCH = 20
_COMPILED_BATCH = 80
_BATCHES_PER_CHECK = 3
_FIRST_POLISH = 6  # batches
_DENSE_PRICE = 10
_PATIENCE = 150  # Newton steps
# Without a feasible point by then, find out whether there is one.
_DOUBT = 120


def first_iteration(
    split: Split, settings: Settings, accelerate: bool, step: float | None = None
) -> Iteration:
    model = split.model
    x0 = model.zeros() if settings.x0 is None else model.pulled_inside(settings.x0)
    dual0 = None if settings.dual0 is None else settings.dual0[: split.m]
    return Iteration(split, split.point(x0, dual0), step or split.first_step(), accelerate)


def iterate(iteration: Iteration, settings: Settings, polishes: bool) -> Iterator[Step]:
    split, model = iteration.split, iteration.split.model
    judge = Judge(split, settings.tol)
    yield judge(iteration.point.z, iteration.point.dual, 0)
    work = split.work * model.y.shape[1]
    batch = int(min(max(2e8 / work, 2), _COMPILED_BATCH if iteration.compiled else _BATCH))
    # Newton steps are dense. Beside compiled sparse products, they are dearer than they count.
    price = _DENSE_PRICE if iteration.compiled and split.matrix is None else 1
    polish_at = _FIRST_POLISH * batch if polishes and can_polish(model) else math.inf
    while True:
        due = max(min(settings.max_iter - judge.count, _BATCHES_PER_CHECK * batch), 1)
        for done in range(0, due, batch):
            iteration.advance(min(batch, due - done))
        point = iteration.point
        dual = split.fit_dual(point.w - iteration.step * point.dual, iteration.step)
        step = judge(point.z, dual, due)
        is_still = iteration.movement <= 1e-3 * settings.tol and step.objective < math.inf
        yield replace(step, converged=is_still and not judge.bound.is_available)
        yield from judge.settle_feasibility()
        # Polish once a Newton step costs no more than all the iterations so far.
        spent = iteration.total * (work + 1e5)
        if iteration.total >= polish_at and price * newton_work(split, point.z) <= spent:
            yield from _polished(judge, point, iteration.step, settings.max_iter - judge.count)
            polish_at = 3 * iteration.total


def _polished(judge: "Judge", point: Point, step: float, limit: int) -> Iterator[Step]:
    """Polish for as long as the objective or the bound keeps closing in."""
    lowest, highest, idle = math.inf, 0.0, 0
    for found, count in polish(judge.split, point, step, limit):
        yield (judged := judge(found.z, found.dual, count))
        lower = judged.lower_bound or 0.0
        margin = 0.01 * (abs(lowest - highest) if lowest < math.inf else highest)
        idle += count + 3
        if judged.objective < lowest - margin or lower > highest + margin:
            lowest, highest, idle = min(lowest, judged.objective), max(highest, lower), 0
        if idle >= _PATIENCE:
            return


class Judge:
    """Turns an iterate into a `Step`: a feasible point, its objective and a lower bound."""

    def __init__(self, split: Split, tol: float) -> None:
        self.split, self.model, self.tol = split, split.model, tol
        self.bound = DualBound(split.model)
        self.feasibility = None if split.is_separable else split.feasibility()
        self.is_in_doubt = not split.is_separable
        self.count = 0

    def __call__(self, z: Array, dual: Array, iterations: int) -> Step:
        split, model = self.split, self.model
        self.count += iterations
        feasible: Array | None = z
        if self.feasibility:
            reach = max(10 * self.tol, 1e-5) * norm(split.y)
            feasible = self.feasibility.restored(z, reach)
            self.is_in_doubt &= feasible is None
        x, intercept = split.unscaled(z if feasible is None else feasible)
        objective = math.inf if feasible is None else model.value(x, intercept)
        dual = split.row_scales * dual
        lower = self.bound(dual, x) if dual.any() else 0.0
        return Step(x, objective, lower, intercept=intercept, iterations=iterations, dual=dual)

    def settle_feasibility(self) -> Iterator[Step]:
        if self.feasibility and self.is_in_doubt and self.count >= _DOUBT:
            self.is_in_doubt = False
            if (z := self.feasibility.closest(lambda z: self.split.unscaled(z)[0])) is not None:
                yield self(z, 0 * self.split.y, 0)
