"""Working-set block coordinate descent for the group lasso.

Each round makes one pass over A to score every group and to bound the optimum. It then solves the
problem on the support and the most promising other groups.
"""

import math
from collections.abc import Iterator

import numpy as np

from bsmodel.fits import L2
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, dot
from bsmodel.penalties import L21
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.common.reuse import reused
from bsmodel.solvers.declaration import Settings, Solver, Step

from .costs import is_cheap
from .inner import Subproblem
from .scores import Scores, Visit
from .screening import Screening
from .working_set import WorkingSet

# While groups are still entering, a round cuts the gap only by this factor.
_ROUND_GAIN = 0.2
# With no more than this share of the working set entering, the round may well be the last.
_FEW = 0.2
_IDLE_ROUNDS = 5


def bcd(model: Model, settings: Settings) -> Iterator[Step]:
    scores = Scores(model)
    working, local = _start(model, settings, scores)
    design, trail = working.design, working.trail
    lowest, idle, is_solved, boost = math.inf, 0, False, 1e9 if settings.x0 is None else 1.0

    for round_number in range(settings.max_iter + 1):
        x, intercept = design.complete(working.indices, local, working.columns.overlap(local))
        is_inherited = bool(trail) and not round_number  # its correlations may be only estimates
        visit = trail[-1] if is_inherited else _visit(working, local, x)
        earlier = trail[0] if len(trail) == 2 and not round_number else None
        if model.memory is not None:
            trail[:] = [*trail[-1:], visit] if round_number == 1 else [*trail[:-1], visit]
        norms = working.norms(local)
        objective = _objective(working, local, norms, visit.residual)
        urgency, bound, proved = scores.judge(design, visit, is_inherited)
        entering = urgency > 1
        entering[working.wanted] = False
        n_entering = np.count_nonzero(entering)

        # Rounding ends progress before the gap closes when tol or lam is tiny.
        is_idle = objective >= lowest * (1 - 1e-14) and not n_entering
        idle, lowest = (idle + 1) * is_idle, min(lowest, objective)
        converged = idle >= _IDLE_ROUNDS and is_solved
        yield Step(x, objective, proved, converged, intercept, min(round_number, 1))

        if n_entering:
            working.move_to(scores.choose(working.members[norms > 0], urgency, entering))
        if earlier is not None and not model.nonneg:
            visit, objective = _ahead(working, earlier, visit, objective)
        local, is_solved = visit.x[working.indices], True
        if working.wanted.size:
            subproblem = Subproblem(working, local, _local_pull(working, visit))
            is_rough = n_entering > _FEW * len(working.wanted) and earlier is None
            is_rough = is_rough and not is_cheap(working)
            # Far from the answer, a larger lam keeps out groups that would only have to leave.
            boost = max(1.0, min(0.3 * boost, 0.1 * urgency.max())) if is_rough else 1.0
            subproblem.strengths *= boost
            target = 0.7 * settings.tol * 0.01**idle * max(bound, 0.01 * objective)
            target = max(target, is_rough * _ROUND_GAIN * (objective - bound))
            local, is_solved = subproblem.solve(objective, target, settings)


def _start(model: Model, settings: Settings, scores: Scores) -> tuple[WorkingSet, Array]:
    """The working set and its coefficients. On a path, the set's trail is the last two answers."""
    absorbed = model.free_columns if scores.absorbs else None
    design = reused(model, "design", lambda: Design(model, absorbed))
    working, x = reused(model, "working set", lambda: WorkingSet(design)), settings.x0
    working.design = working.columns.design = design
    if not (working.trail and x is not None and np.array_equal(x, working.trail[-1].x)):
        working.trail = []
        working.move_to(scores.free if x is None else scores.needed_by(x))
    if x is None:
        return working, np.zeros((len(working.indices), model.y.shape[1]), model.y.dtype)
    return working, x[working.indices]


def _visit(working: WorkingSet, local: Array, x: Array) -> Visit:
    design, residual = working.design, working.columns.residual(local)
    if Screening.pays(design.model):
        screening = reused(design.model, "screening", lambda: Screening(working))
        return Visit(x, residual, screening.correlate(working, residual))
    return Visit(x, residual, design.correlate(residual, in_any_order=True))


def _local_pull(working: WorkingSet, visit: Visit) -> Array:
    if Screening.pays(working.design.model):
        return working.columns.correlate(visit.residual)
    return visit.correlation[working.indices]


def _ahead(
    working: WorkingSet, earlier: Visit, now: Visit, objective: float
) -> tuple[Visit, float]:
    """On a path, carry on in a straight line if that is better."""
    ahead = Visit(*(2 * new - old for new, old in zip(now, earlier, strict=True)))
    support = working.design.model.groups.nonzero(earlier.x).nonzero()[0]
    working.move_to(np.concatenate([working.wanted, np.setdiff1d(support, working.wanted)]))
    local = ahead.x[working.indices]
    value = _objective(working, local, working.norms(local), ahead.residual)
    return (ahead, value) if value < objective else (now, objective)


def _objective(working: WorkingSet, local: Array, norms: Array, residual: Array) -> float:
    model = working.design.model
    squares = dot(residual, residual) + (model.ridge and model.ridge * dot(local, local))
    return float(squares / 2 + model.strengths[working.members] @ norms)


def suits_bcd(model: Model) -> bool:
    """A step on a group costs the square of its size, and a product with A only its entries."""
    operator, largest = model.operator, int(model.groups.sizes.max())
    is_huge = largest >= 2000 and largest**2 > 4 * operator.n_stored
    return operator.kind != "matrix-free" and not is_huge


BCD = Solver(
    "bcd",
    "working-set block coordinate descent",
    bcd,
    max_iter=200,
    fits=(L2,),
    penalties=(L21,),
    leaner="fista",
    makes_few_passes=True,
    is_tidy=True,
    suits=suits_bcd,
)
