"""Working-set block coordinate descent, for a smooth fit and a penalty on groups.

Each round makes one pass over A to score every group and to bound the optimum. It then solves the
problem on the support and the most promising other groups.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from bsmodel.fits import L2, ConjugateFit, CurvedFit
from bsmodel.model.derived.duality import DualBound
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import SweptPenalty
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.common.reuse import reused
from bsmodel.solvers.common.reweighting import convex_start
from bsmodel.solvers.declaration import Settings, Solver, Step
from bsmodel.terms import has

from .costs import is_cheap
from .curved.steps import Curved
from .nested.exact import ExactProx
from .nested.rounds import nested_rounds
from .outer import Outer, Squares
from .scores import Scores, Visit
from .sketch import sketched_pulls
from .working_set import WorkingSet

# While groups are still entering, a round cuts the gap only by this factor.
_ROUND_GAIN = 0.2
# With no more than this share of the working set entering, the round may well be the last.
_FEW = 0.2
_IDLE_ROUNDS = 5
# So many rounds in a row that use up their work, and narrow the gap by less than this, end it.
_FUTILE_ROUNDS, _CREEP = 10, 1e-3
# The gap of the convex answer from which a concave penalty is descended.
ROUGH_START = 1e-2


def bcd(model: Model, settings: Settings) -> Iterator[Step]:
    if settings.x0 is None and not model.is_convex:
        rough = replace(settings, tol=max(settings.tol, ROUGH_START))
        settings = replace(settings, x0=convex_start(model, rough, BCD))
    yield from (nested_rounds if model.is_compound else _swept_rounds)(model, settings)


def _swept_rounds(model: Model, settings: Settings) -> Iterator[Step]:
    scores = Scores(model)
    outer, visit, sketched = _start(model, settings, scores)
    working, bounds = outer.working, _Bounds(outer)
    trail, is_inherited = working.trail, bool(working.trail)
    is_cold = settings.x0 is None and not is_inherited
    lowest, idle, is_final, boost = math.inf, 0, False, 1e9 if is_cold else 1.0
    highest, width, futile, is_solved = 0.0, math.inf, 0, True

    for round_number in range(settings.max_iter + 1):
        earlier = trail[0] if len(trail) == 2 and not round_number else None
        if model.memory is not None:
            trail[:] = [*trail[-1:], visit] if round_number == 1 else [*trail[:-1], visit]
        pulls = scores.pulls(visit.correlation) if sketched is None else sketched
        objective, urgency = outer.objective(visit), scores.urgency(pulls)
        entering = urgency > 1
        entering[working.wanted] = False
        n_entering = np.count_nonzero(entering)
        is_estimate = not round_number and (is_inherited or sketched is not None)
        bound, proved = bounds(visit, pulls, urgency, is_estimate)

        # Rounding ends progress before the gap closes when tol or lam is tiny.
        is_idle = objective >= lowest * (1 - 1e-14) and not n_entering
        if bounds.exist:
            converged = (idle := (idle + 1) * is_idle) >= _IDLE_ROUNDS and is_final
        else:
            is_level = objective >= lowest * (1 - settings.tol)
            must_enter = n_entering and (pulls > scores.slopes)[entering].any()
            converged = is_final and not must_enter and (is_level or not n_entering)
        lowest = min(lowest, objective)
        yield Step(visit.x, objective, proved, converged, visit.intercept, min(round_number, 1))
        highest, before = max(highest, proved or 0.0), width
        width = lowest - highest
        is_futile = bounds.exist and not is_solved and width > before * (1 - _CREEP)
        if (futile := (futile + 1) * is_futile) >= _FUTILE_ROUNDS:
            return

        if n_entering:
            support = working.members
            if support.size:
                support = support[working.norms(visit.x[working.indices]) > 0]
            working.move_to(scores.choose(support, urgency, entering))
        if sketched is not None:
            visit.correlation[working.indices] = working.held.correlate(visit.residual)
            sketched = None
        if earlier is not None and not model.nonneg:
            visit, objective = _ahead(outer, earlier, visit, objective)
        is_rough = n_entering > _FEW * len(working.wanted) and earlier is None
        is_rough = is_rough and not (isinstance(outer, Squares) and is_cheap(working))
        # Far from the answer, a larger lam keeps out groups that would only have to leave.
        boost = max(1.0, min(0.3 * boost, 0.1 * urgency.max())) if is_rough else 1.0
        target = (
            0.7
            * settings.tol
            * 0.01**idle
            * max(bound, (0.01 if bounds.exist else 1e-4) * objective)
        )
        target = max(target, is_rough * _ROUND_GAIN * (objective - bound))
        visit, is_solved = outer.improve(visit, objective, target, boost, settings)
        is_final = is_solved and not is_rough


class _Bounds:
    def __init__(self, outer: Outer) -> None:
        self.outer, self.model = outer, outer.model
        self.exist = self.model.is_convex and has(self.model.fit, ConjugateFit)

    def __call__(
        self, visit: Visit, pulls: Array, urgency: Array, is_estimate: bool
    ) -> tuple[float, float | None]:
        """A value near the optimum to steer by, and the proved bound."""
        outer, scores = self.outer, self.outer.scores
        if not self.exist or is_estimate:
            return visit.fit / max(float(urgency.max()), 1.0), 0.0 if self.exist else None
        bound = scores.bound(pulls, urgency, outer.fit_part(visit))
        if scores.free.size and not self.model.ridge:  # the dual point must be repaired
            dual, repaired = outer.design.weighted(visit.residual), self._repaired
            return bound, repaired(dual, visit.x) if repaired.is_available else None
        return bound, bound - outer.rounding(visit)

    @cached_property
    def _repaired(self) -> DualBound:
        return DualBound(self.model)


def _start(model: Model, settings: Settings, scores: Scores) -> tuple[Outer, Visit, Array | None]:
    """With estimates of the pulls, if they stand in for the visit's correlations.

    On a path, the working set's trail is the last two answers.
    """
    absorbed, x = model.free_columns if scores.absorbs else None, settings.x0
    design = reused(model, "design", lambda: Design(model, absorbed, model.fit.flat_axis == 0))
    is_squares = isinstance(model.fit, L2)
    name = "working set" if model.is_convex else "concave working set"
    working = reused(model, name, lambda: WorkingSet(design, not is_squares))
    working.follow(model)
    outer = (Squares if is_squares else Curved)(model, design, working, scores)
    is_open = working.trail and model.is_convex
    if is_open and (x is None or np.array_equal(x, working.trail[-1].x)):
        return outer, working.trail[-1], None
    working.trail = []
    working.move_to(scores.free if x is None else scores.needed_by(x))
    if x is None:
        local = np.zeros((len(working.indices), model.y.shape[1]), model.y.dtype)
        sketched = sketched_pulls(design, scores)
        return outer, (outer.start if sketched is None else outer.start_on_support)(local), sketched
    # A concave descent has no gap to show, so it settles the groups that it has before any pass.
    start = outer.start if model.is_convex else outer.start_on_support
    return outer, start(x[working.indices]), None


def _ahead(outer: Outer, earlier: Visit, now: Visit, objective: float) -> tuple[Visit, float]:
    """On a path, carry on in a straight line if that is better."""
    working = outer.working
    ahead = Visit._make(2 * np.asarray(new) - old for new, old in zip(now, earlier, strict=True))
    missing = np.zeros(len(outer.model.groups), bool)
    missing[outer.scores.needed_by(earlier.x)] = True
    missing[working.wanted] = False
    if missing.any():
        working.move_to(np.concatenate([working.wanted, missing.nonzero()[0]]))
    value = outer.objective(ahead := ahead._replace(fit=outer.fit_value(ahead)))
    return (ahead, value) if value < objective else (now, objective)


def suits_bcd(model: Model) -> bool:
    """A step on a group costs the square of its size, and a product with A only its entries."""
    operator, largest = model.operator, int(model.groups.sizes.max())
    is_huge = largest >= 2000 and largest**2 > 4 * operator.n_stored
    return operator.kind != "matrix-free" and (model.is_compound or not is_huge)


def _objection_to_sum(model: Model) -> str | None:
    if not (has(model.fit, L2) or has(model.fit, CurvedFit)):
        return f"it needs the fit L2 or {CurvedFit.description}, not {model.fit.name}"
    return ExactProx.objection(model)


BCD = Solver(
    "bcd",
    "working-set block coordinate descent",
    bcd,
    max_iter=200,
    needs=(SweptPenalty,),
    fits=(L2, CurvedFit),
    makes_few_passes=True,
    is_tidy=True,
    objection_to_sum=_objection_to_sum,
    suits=suits_bcd,
    start_tol=ROUGH_START,  # it moves freely from any start
)
