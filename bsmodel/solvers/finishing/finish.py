"""What every solver's answer goes through before the user sees it."""

import math
from dataclasses import replace

import numpy as np

from bsmodel.fits import L2, SmoothFit
from bsmodel.model.derived.duality import can_span_free_columns
from bsmodel.model.model import Model
from bsmodel.model.result import Status
from bsmodel.model.rounding import rounding_gap
from bsmodel.penalties import Composite
from bsmodel.solvers.declaration import ROUNDING_GAP, Settings, Solver, Step
from bsmodel.solvers.drive import Outcome
from bsmodel.terms import has

from .constant import with_centred_classes, with_constant_in_intercept
from .dust import without_dust
from .kinks import on_its_kinks


def finished(model: Model, solver: Solver, settings: Settings, outcome: Outcome) -> Outcome:
    """The constant in the intercept and no dust, with a gap and a status that are true of that."""
    if (best := outcome.best).objective == math.inf and not model.has_users_term:
        # A solver may ask more of a feasible point than `Problem.objective` does.
        best = replace(best, objective=model.objective(best.x, best.intercept))
        if best.objective < math.inf:
            return replace(outcome, best=best, gap=None)
    outcome = _tidied(model, solver, settings, outcome)
    # A solver may meet a bound with the operator's columns, at an x too large for its products.
    best, is_doubtful = outcome.best, model.coarseness and model.bounds_residual
    if is_doubtful and model.objective(best.x, best.intercept) == math.inf:
        limit: Status = "time_limit" if outcome.status == "time_limit" else "max_iter"
        return replace(outcome, best=replace(best, objective=math.inf), gap=None, status=limit)
    # A tidy solver's bound allows for the columns that it absorbs in least squares. On penalised
    # ones, rounding that could move the objective moves their pulls as much, which the gap shows.
    is_covered = isinstance(model.fit, L2) or not model.free_columns.size
    is_covered &= not model.hides_cancellation
    if outcome.gap is None or (solver.is_tidy and is_covered and _is_absorbed(model)):
        return outcome
    best, bound = outcome.best, outcome.lower_bound or 0.0
    gap = max(outcome.gap, rounding_gap(model, best.x, best.objective, best.intercept))
    status = outcome.status
    if solver.is_tidy and math.isfinite(best.objective):  # it worked in a basis of its own
        value = model.value(best.x, best.intercept)
        if model.relative_gap(best.x, value, best.objective) > max(settings.tol, ROUNDING_GAP):
            best, status = replace(best, objective=value), "max_iter"
            gap = max(gap, model.relative_gap(best.x, value, bound))
    if status == "optimal" and gap > settings.tol:
        status = "converged"
    return replace(outcome, best=best, gap=gap, status=status)


def _tidied(model: Model, solver: Solver, settings: Settings, outcome: Outcome) -> Outcome:
    best, tol, bound = _as_the_user_gets_it(model, outcome.best), settings.tol, outcome.lower_bound
    is_proved = outcome.status == "optimal"
    ceiling = math.inf
    if is_proved and tol < 1:
        ceiling = max((bound or 0.0) / (1 - tol), best.objective, model.exact_fit)
    if model.intercept and not (solver.is_tidy and _is_absorbed(model)):
        best = with_constant_in_intercept(model, best)
        if best.objective > ceiling:  # which only the rounding of its evaluation may excuse
            before = outcome.best.objective
            rise = model.relative_gap(best.x, best.objective, before)
            is_rounding = rise <= max(rounding_gap(model, best.x, before, best.intercept), 1e-12)
            best = replace(best, objective=before) if is_rounding else outcome.best
    if is_proved or outcome.status == "converged":
        has_kinks = isinstance(model.penalty, Composite) or model.box is not None
        has_kinks &= not solver.is_tidy  # which lands on them exactly
        # Where the fit is not smooth, only `without_dust` has the other groups make up for it.
        if not (has_kinks and has(model.fit, SmoothFit) and model.is_convex):
            best = without_dust(model, best, tol, ceiling, is_proved, solver.is_tidy)
        if has_kinks:
            best = on_its_kinks(model, best, tol, ceiling)
    if model.fit.flat_axis == 1:
        best = with_centred_classes(model, best)
    if best is outcome.best:
        return outcome
    if bound is None:
        return replace(outcome, best=best)
    gap = max(model.relative_gap(best.x, best.objective, bound), model.coarseness)
    if is_proved and gap > tol:
        return outcome
    return replace(outcome, best=best, gap=gap, status="optimal" if gap <= tol else outcome.status)


def _as_the_user_gets_it(model: Model, step: Step) -> Step:
    """An entry that stands for nothing is dropped on the way out, and must not be charged."""
    if model.frame is None or not model.frame.changes_x:
        return step
    x = model.frame.changes[0].without_left_out(step.x)
    if np.array_equal(x, step.x):
        return step
    return replace(step, x=x, objective=model.objective(x, step.intercept))


def _is_absorbed(model: Model) -> bool:
    """Whether `Design` has dealt with every unpenalised column."""
    if not model.is_convex:  # a concave penalty is flat on large groups too
        return False
    if isinstance(model.penalty, Composite) and all(p.on is not None for p in model.penalty.pairs):
        return False  # it may be flat along directions that are no columns
    if not model.free_columns.size:
        return True
    is_plain = not (model.ridge or model.nonneg or model.box or model.groups.overlap)
    return is_plain and can_span_free_columns(model)
