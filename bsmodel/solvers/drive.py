"""The one loop that runs every solver: stopping, limits and the best point so far."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from bsmodel.model.model import Model
from bsmodel.model.result import Status

from .declaration import Settings, Solver, Step


@dataclass
class Outcome:
    best: Step
    n_iter: int = 0
    lower_bound: float | None = None
    gap: float | None = None
    status: Status = "max_iter"


Observer: TypeAlias = Callable[[Step, Outcome], None]


def drive(
    solver: Solver,
    model: Model,
    settings: Settings,
    observe: Observer | None = None,
    **options: object,
) -> Outcome:
    """Run until a proof, the solver's own rule or a limit. It never warns."""
    return follow(solver.steps(model, settings, **options), model, settings, observe)


def follow(
    steps: Iterator[Step], model: Model, settings: Settings, observe: Observer | None = None
) -> Outcome:
    outcome = Outcome(nothing := Step(model.y[:0], math.inf))
    for step in steps:
        model.require_a_minimum(step.x, step.objective)
        # So far down, a solver's own residual is not that of x.
        if step.objective <= model.exact_fit:
            step = replace(step, objective=model.objective(step.x, step.intercept))
        outcome.n_iter += step.iterations
        # A later point that ties to rounding is the more accurate one.
        if step.converged or step.objective <= outcome.best.objective * (1 + 1e-13):
            outcome.best = step
        if step.lower_bound is not None:
            outcome.lower_bound = max(step.lower_bound, outcome.lower_bound or 0.0)
        if outcome.lower_bound is not None:
            best = outcome.best
            outcome.gap = model.relative_gap(best.x, best.objective, outcome.lower_bound)
        if observe:
            observe(step, outcome)
        if outcome.gap is not None and outcome.gap <= settings.tol:
            outcome.status = "optimal"
        elif step.converged:
            outcome.status = "converged" if step.objective < math.inf else "max_iter"
        elif settings.out_of_time():
            outcome.status = "time_limit"
        elif outcome.n_iter < settings.max_iter:
            continue
        break
    if outcome.best is nothing:
        outcome.best = Step(model.zeros(), math.inf)
    return outcome
