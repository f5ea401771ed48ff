"""Alternating directions for any fit with a group penalty.

Source: section 4 of Wang, Huang, Zhang and Wang (2019). docs/methods/robust.md lists the
departures from it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bsmodel.data.scalars import flag, number
from bsmodel.fits import ProxFit
from bsmodel.model.model import Model
from bsmodel.penalties import L21, ConjugatePenalty, ConstraintPenalty, GroupPenalty, ProxPenalty
from bsmodel.solvers.common.reuse import reused
from bsmodel.solvers.common.reweighting import convex_start, reweight
from bsmodel.solvers.declaration import Settings, Solver, Step
from bsmodel.terms import has

from .convex import first_iteration, iterate
from .nonconvex import explore
from .split import Split
from .sums import objection_to_sum, solve_sum
from .working_set import solve_on_working_sets, takes_working_set


def adm(
    model: Model,
    settings: Settings,
    *,
    accelerate: bool = True,
    polish: bool = True,
    factorise: bool | None = None,
    from_zero: bool = True,
    smoothing: float | None = None,
) -> Iterator[Step]:
    """The options are described in docs/methods/robust.md."""
    accelerate, polish = flag("accelerate", accelerate), flag("polish", polish)
    factorise = None if factorise is None else flag("factorise", factorise)
    from_zero = flag("from_zero", from_zero)
    smoothing = None if smoothing is None else _read_smoothing(model, smoothing)
    if model.is_compound:
        yield from solve_sum(model, settings, accelerate, polish, factorise)
        return
    if model.is_convex:
        split = reused(model, "split", lambda: Split(model, factorise))
        if takes_working_set(split):
            yield from solve_on_working_sets(split, settings, accelerate, polish)
        else:
            yield from iterate(first_iteration(split, settings, accelerate), settings, polish)
        return

    inner = replace(ADM, run=partial(adm, accelerate=accelerate, factorise=factorise))
    start = convex_start(model, settings, inner)
    if settings.x0 is not None and model.objective(start) == math.inf:
        start = convex_start(model, replace(settings, x0=None), inner)
    yield (best := Step(start, model.objective(start), iterations=0))
    has_prox = has(model.penalty, ProxPenalty)
    # The convex answer may have fitted the outliers, and a concave fit would hold on to them.
    starts = [start] + [model.zeros()] * bool(from_zero and not model.fit.is_convex and start.any())
    split = Split(model if has_prox else model.with_relaxed_penalty(), factorise)
    for x in [] if split.model.is_convex else starts:
        found = yield from explore(split, model, x, smoothing)
        best = min(best, found, key=lambda step: step.objective)
    if polish or not has_prox:
        yield from reweight(model, settings, best.x, inner)
    else:
        yield replace(best, converged=best.objective < math.inf, iterations=0)


def _read_smoothing(model: Model, smoothing: float) -> float:
    if model.fit.is_convex or not isinstance(model.penalty, L21) or model.nonneg:
        raise ValueError(
            "smoothing is for the fit Lp with p < 1 and the penalty L21, without nonneg. Leave it "
            "out for this problem"
        )
    return number("smoothing", smoothing, above=True)


def objection(model: Model) -> str | None:
    if (
        has(model.penalty, ConjugatePenalty)
        and has(model.penalty, ConstraintPenalty)
        and model.bounds_residual
    ):
        return f"it cannot keep both the fit and {model.penalty.name} as constraints"
    return None


ADM = Solver(
    "adm",
    "alternating directions",
    adm,
    max_iter=50_000,
    needs=(ProxFit, GroupPenalty),
    other_objection=objection,
    objection_to_sum=objection_to_sum,
)
