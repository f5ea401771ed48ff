"""Bound the optimum of a convex problem without taking any solver's word."""

import math
from contextlib import suppress
from dataclasses import dataclass

from bsmodel.data.operators.restricted import is_large_operator
from bsmodel.model.derived.duality import DualBound
from bsmodel.model.model import Model
from bsmodel.model.stacked import is_affine
from bsmodel.numerics.arrays import Array
from bsmodel.reference.size import conic_size
from bsmodel.solvers.session import solve_quietly
from bsmodel.solvers.table import applicable

from .report import Check, Finding

# CVXPY solves a program with this many non-zeros in well under a second.
_CHEAP = 1e5
_SECOND_OPINION = 1000  # iterations
_REFUTES = 1e-7  # a point must be this far below a bound, relatively


@dataclass(frozen=True)
class Evidence:
    """The best point known, and a lower bound with its source."""

    x: Array
    objective: float
    lower_bound: float
    source: str


def examine_convex(model: Model, x: Array, objective: float, tol: float) -> tuple[Finding, float]:
    evidence = gather_evidence(model, x, objective, tol)
    gap = model.relative_gap(x, objective, evidence.lower_bound)
    check = Check(f"gap to {evidence.source}", gap, tol)
    return Finding(check, model.groups.norms(x - evidence.x), evidence.x), evidence.lower_bound


def _dual_bound(bound: DualBound, x: Array, dual: Array | None = None) -> float:
    model = bound.model
    if not bound.is_available:
        return 0.0
    return bound(-model.fit.gradient(model.residual(x)) if dual is None else dual, x)


def gather_evidence(model: Model, x: Array, objective: float, tol: float) -> Evidence:
    """Enough to show that x is within ``tol`` of the optimum, or that it is not.

    A small problem always goes to CVXPY. On a large one a fast solver may propose a better point
    and a dual point. Both are evaluated here, so a faulty solver cannot change the verdict.
    """
    if conic_size(model) > _CHEAP and applicable(model) != ["cvxpy"]:
        bound = DualBound(model)
        lower = _dual_bound(bound, x)
        if model.relative_gap(x, objective, lower) <= tol:
            return Evidence(x, objective, lower, "a dual bound")
        found = solve_quietly(model, x0=x, tol=min(tol / 100, 1e-6)).best
        lower, upper = max(lower, _dual_bound(bound, found.x, found.dual)), model.objective(found.x)
        is_settled = model.relative_gap(x, objective, lower) <= tol or upper < objective * (1 - tol)
        # CVXPY would form every column, and cannot improve on a coarse product's rounding.
        is_last_word = bound.is_available and (
            model.coarseness or is_large_operator(model.operator)
        )
        if is_settled or is_last_word:
            caveat = "" if is_settled else " (it may be loose: no better point was found)"
            return Evidence(found.x, upper, lower, "a dual bound" + caveat)

    from bsmodel.reference.passes import lies_inside
    from bsmodel.reference.solve import require_one_function, solve_reference

    reference = solve_reference(model)
    best, upper, conic = reference.x, reference.objective, reference.lower_bound
    if model.has_users_term and conic is not None:
        require_one_function(model, x, conic)
    bound = DualBound(model)
    own = max(reference.dual_bound, _dual_bound(bound, x), _dual_bound(bound, best))
    if conic is None:
        return Evidence(best, upper, own, "a dual bound (CVXPY gave none)")

    # The conic solver's bound holds only to its tolerance, so a point below it overrules it. If
    # the verdict would rest on that bound alone, a fast solver looks for such a point.
    gaps = [model.relative_gap(x, objective, lower) for lower in (conic, own)]
    can_check = bound.is_available and is_affine(model) and applicable(model) != ["cvxpy"]
    if gaps[0] <= tol < gaps[1] and can_check and conic_size(model) <= _CHEAP:
        with suppress(ValueError):  # its refusal is no evidence
            found = solve_quietly(model, _SECOND_OPINION, x0=x, tol=min(tol / 100, 1e-6)).best
            own = max(own, _dual_bound(bound, found.x, found.dual))
            if lies_inside(model, found.x) and (value := model.objective(found.x)) < upper:
                best, upper = found.x, value
    least = min(upper, objective if lies_inside(model, x) else math.inf)
    if conic > least * (1 + _REFUTES):
        return Evidence(best, upper, own, "a dual bound (CVXPY gave none that holds)")
    if own > conic and model.relative_gap(best, upper, conic) > tol / 10:
        # CVXPY stopped short, as it does on huge counts, and its loose bound says nothing of x.
        return Evidence(best, upper, own, "a dual bound")
    return Evidence(best, upper, max(conic, 0.0), "CVXPY")
