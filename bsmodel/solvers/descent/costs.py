"""What each of block descent's moves would cost on a working set, or infinity if it cannot be made.

Costs are modelled in nanoseconds, not timed, so that the same call gives the same answer.
"""

import math

from bsmodel.penalties import SweptPenalty
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.terms import viewed_as

from .working_set import WorkingSet

LEAST_COST = 1e5  # of any move but a sweep
_MOST_NEWTON_UNKNOWNS = 3000
_USUAL_BARRIER_STEPS = 16
_USUAL_PRIMAL_DUAL_STEPS = 25


def sweep_cost(working: WorkingSet, unknowns: int) -> float:
    return unknowns * (0.1 * working.height * working.width + 20 + 2 * working.largest)


def is_cheap(working: WorkingSet) -> bool:
    """Whether solving it fully should cost less than the round that a rough answer needs."""
    model = working.design.model
    (m, n_signals), size = model.y.shape, len(working.indices)
    round_cost = 2e5 + 0.3 * model.operator.n_stored * math.sqrt(n_signals)
    return size <= m and 5 * sweep_cost(working, size * n_signals) < round_cost


def gram_cost(working: WorkingSet) -> float:
    size = len(working.indices)
    is_tall = 3 * size <= min(working.height, len(working.design.target))
    if working.gram is not None or not (is_tall and fits_in_memory(64 * size**2)):
        return math.inf
    return LEAST_COST + (0.03 * size**2 * working.height + 0.01 * size**3) * working.width**2


def newton_cost(working: WorkingSet, unknowns: int) -> float:
    if not (0 < unknowns <= _MOST_NEWTON_UNKNOWNS and fits_in_memory(40 * unknowns**2)):
        return math.inf
    height = working.height * (working.gram is None) / working.design.target.shape[1] ** 2
    return 4e5 + (10 + 0.03 * height) * unknowns**2 + unknowns**3 / 80


def has_ridge_form(working: WorkingSet) -> bool:
    """Whether the problem is a ridge regression once each group's norm is known."""
    model = working.design.model
    penalty = viewed_as(model.penalty, SweptPenalty)
    is_priced = model.ridge or model.strengths[working.wanted].all()
    return bool(is_priced and penalty.is_convex and not (model.nonneg or penalty.on_entries))


def barrier_cost(working: WorkingSet) -> float:
    model = working.design.model
    (m, n_signals), count = model.y.shape, len(working.wanted)
    size = int(model.groups.sizes[working.wanted].sum())
    if not has_ridge_form(working):
        unknowns = size * n_signals * (1 + model.is_complex)
        steps = _USUAL_PRIMAL_DUAL_STEPS * (2e5 + 5 * unknowns**2 + unknowns**3 / 80)
        return newton_cost(working, unknowns) + steps
    if not fits_in_memory(8 * model.y.itemsize * (m * size + count**2)):
        return math.inf
    rank = min(m, size)
    step = rank**2 * (size + 2 * rank) + rank * count * (rank + count) * n_signals + count**3 / 2
    flops = (2 * m * size**2 * (m > size) + _USUAL_BARRIER_STEPS * step) * (
        1 + 3 * model.is_complex
    )
    return _USUAL_BARRIER_STEPS * 2e5 + 0.05 * flops
