"""The one loop that runs every solver: stopping, limits and the best point so far."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from bsmodel.model.derived.recession import require_a_minimum
from bsmodel.model.model import Model
from bsmodel.model.result import Status

from .declaration import STALLED_GAP, Settings, Solver, Step

# A gap within this multiple of A's coarseness may be all rounding.
NEAR_ROUNDING = 250


@dataclass
class Outcome:
    best: Step
    n_iter: int = 0
    lower_bound: float | None = None
    gap: float | None = None
    status: Status = "max_iter"


Observer: TypeAlias = Callable[[Step, Outcome], None]


@dataclass
class _Floor:
    """Tells when the rounding of a single-precision A is all that keeps the gap open."""

    coarseness: float
    # At the last progress, and the checks since.
    gap: float = math.inf
    objective: float = math.inf
    n_iter: int = 0
    idle: int = 0

    def is_reached(self, outcome: Outcome) -> bool:
        gap, objective = outcome.gap, outcome.best.objective
        if gap is None or gap > STALLED_GAP:
            return False
        self.idle += 1
        if gap < 0.7 * self.gap or objective < self.objective * (1 - self.coarseness):
            self.gap, self.objective, self.n_iter, self.idle = gap, objective, outcome.n_iter, 0
        checks, growth = (3, 1.15) if gap <= NEAR_ROUNDING * self.coarseness else (10, 2.0)
        has_stalled = self.idle >= checks and outcome.n_iter >= growth * self.n_iter
        return has_stalled or gap <= self.coarseness


def drive(
    solver: Solver,
    model: Model,
    settings: Settings,
    observe: Observer | None = None,
    /,
    **options: object,
) -> Outcome:
    """Run until a proof, the solver's own rule or a limit. It never warns."""
    return follow(solver.steps(model, settings, **options), model, settings, observe)


def follow(
    steps: Iterator[Step],
    model: Model,
    settings: Settings,
    observe: Observer | None = None,
    hands_over: Callable[[], bool] = lambda: False,
) -> Outcome:
    """``hands_over`` is asked whether the steps go on in another way, if rounding stalls them."""
    outcome = Outcome(nothing := Step(model.y[:0], math.inf))
    floor = _Floor(model.coarseness) if model.coarseness else None
    dual = None  # behind the best bound
    for step in steps:
        require_a_minimum(model, step.x, step.objective)
        # So far down, a solver's own residual is not that of x.
        if step.objective <= model.exact_fit:
            step = replace(step, objective=model.objective(step.x, step.intercept))
        outcome.n_iter += step.iterations
        # A later point that ties to rounding is the more accurate one.
        if step.converged or step.objective <= outcome.best.objective * (1 + 1e-13):
            outcome.best = step
        if step.lower_bound is not None:
            dual = step.dual if step.lower_bound >= (outcome.lower_bound or 0.0) else dual
            outcome.lower_bound = max(step.lower_bound, outcome.lower_bound or 0.0)
        if outcome.lower_bound is not None:
            best = outcome.best
            outcome.gap = model.relative_gap(best.x, best.objective, outcome.lower_bound)
            outcome.gap = max(outcome.gap, model.coarseness)
        if observe:
            observe(step, outcome)
        is_at_floor = floor is not None and floor.is_reached(outcome)
        if is_at_floor and not step.converged and hands_over():
            floor, is_at_floor = _Floor(model.coarseness), False
        if outcome.gap is not None and outcome.gap <= settings.tol:
            outcome.status = "optimal"
        elif step.converged:
            outcome.status = "converged" if step.objective < math.inf else "max_iter"
        elif is_at_floor:
            outcome.status = "converged"
        elif settings.out_of_time():
            outcome.status = "time_limit"
        elif outcome.n_iter < settings.max_iter:
            continue
        break
    if outcome.best is nothing:
        outcome.best = Step(model.zeros(), math.inf)
    elif floor is not None and dual is not None:  # rounding makes the bounds go up and down
        outcome.best = replace(outcome.best, dual=dual)
    return outcome
