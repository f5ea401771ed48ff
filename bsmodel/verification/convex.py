"""Bound the optimum of a convex problem without taking any solver's word."""

from dataclasses import dataclass

from bsmodel.model.duality import DualBound
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.reference.size import conic_size
from bsmodel.solvers.session import solve_quietly
from bsmodel.solvers.table import applicable

from .report import Check, Finding

# CVXPY solves a program with this many non-zeros in well under a second.
_CHEAP = 1e5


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


def _dual_bound(model: Model, *points: Array) -> float:
    bound = DualBound(model)
    return max(bound(-model.fit.gradient(model.residual(x)), x) for x in points)


def gather_evidence(model: Model, x: Array, objective: float, tol: float) -> Evidence:
    """Enough to show that x is within ``tol`` of the optimum, or that it is not.

    A small problem always goes to CVXPY. On a large one a fast solver may propose a better point
    and a dual point. Both are evaluated here, so a faulty solver cannot change the verdict.
    """
    if conic_size(model) > _CHEAP and applicable(model) != ["cvxpy"]:
        bound = DualBound(model)
        lower = bound(-model.fit.gradient(model.residual(x)), x)
        if model.relative_gap(x, objective, lower) <= tol:
            return Evidence(x, objective, lower, "a dual bound")
        found = solve_quietly(model, x0=x, tol=min(tol / 100, 1e-6)).best
        dual = -model.fit.gradient(model.residual(found.x)) if found.dual is None else found.dual
        lower, upper = max(lower, bound(dual, found.x)), model.objective(found.x)
        if model.relative_gap(x, objective, lower) <= tol or upper < objective * (1 - tol):
            return Evidence(found.x, upper, lower, "a dual bound")

    from bsmodel.reference.solve import require_one_function, solve_reference

    reference = solve_reference(model)
    if reference.lower_bound is None:
        lower = _dual_bound(model, x, reference.x)
        return Evidence(reference.x, reference.objective, lower, "a dual bound (CVXPY gave none)")
    if model.has_users_term:
        require_one_function(model, x, reference.lower_bound)
    if model.relative_gap(reference.x, reference.objective, reference.lower_bound) > tol / 10:
        # CVXPY stopped short, as it does on huge counts, and its loose bound says nothing of x.
        lower = _dual_bound(model, x, reference.x)
        if lower > reference.lower_bound:
            return Evidence(reference.x, reference.objective, lower, "a dual bound")
    return Evidence(reference.x, reference.objective, max(reference.lower_bound, 0.0), "CVXPY")
