"""The necessary conditions of a nonconvex problem whose A is too large an operator to form.

Each check looks for a lower point with a bounded number of products. Finding one refutes x, but
finding none proves less than the same check does on a smaller A.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bsmodel.data.operators.restricted import is_large_operator, on_columns
from bsmodel.fits import L2
from bsmodel.model.derived.tangent import tangent_at
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, dot
from bsmodel.penalties import CountingPenalty
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.declaration import Settings
from bsmodel.solvers.drive import drive
from bsmodel.solvers.table import choose
from bsmodel.terms import has

from .report import Check, Finding

_ITERATIONS = 100
_CANDIDATES = 32  # groups that try to leave, and as many to enter


def is_checked_by_products(model: Model) -> bool:
    return is_large_operator(model.operator) and not model.users_rules


def examine_by_products(
    model: Model, x: Array, intercept: Array | None, objective: float, tol: float
) -> list[Finding]:
    residual = model.snapped(model.residual(x, intercept))
    scale = max(objective, model.exact_fit / tol) or 1.0
    trials: dict[str, Iterable[Array]] = {
        "no descent on its tangent": [_descended(model, x, residual, tol)]
    }
    if has(penalty := model.penalty, CountingPenalty):
        trials["no likely group should leave"] = _leaving(model, penalty, x)
        if isinstance(model.fit, L2):
            trials["no likely group should enter"] = _entering(model, penalty, x, residual)
    findings = []
    for name, points in trials.items():
        best = min(points, key=model.objective, default=x)
        check = Check(name, max(objective - model.objective(best), 0.0) / scale, tol)
        findings.append(Finding(check, model.groups.norms(x - best), best))
    return findings


def _descended(model: Model, x: Array, residual: Array, tol: float) -> Array:
    if (found := tangent_at(model, x, residual)) is None:
        return x
    tangent, rows = found
    if tangent.operator is model.operator:  # so that no bound forms its unpenalised columns
        tangent = replace(tangent, operator=on_columns(model.operator, rows))
    settings, moved = Settings(_ITERATIONS, tol / 100, x0=x[rows]), model.zeros()
    moved[rows] = drive(choose(tangent, "auto"), tangent, settings).best.x
    return moved


def _leaving(model: Model, penalty: CountingPenalty, x: Array) -> Iterator[Array]:
    """x without each of the groups that are smallest for their weight."""
    for group in _highest(
        -model.groups.norms(x), model.groups.nonzero(x), penalty.group_weights
    ).tolist():
        without = x.copy()
        without[model.groups.columns(np.array([group]))] = 0
        yield without


def _entering(model: Model, penalty: CountingPenalty, x: Array, residual: Array) -> Iterator[Array]:
    """x with each of the most correlated groups, at the best multiple of its correlation."""
    design, active, weights = Design(model), model.groups.nonzero(x), penalty.group_weights
    correlation = -model.operator.adjoint(model.fit.gradient(residual))
    correlation = np.maximum(correlation, 0) if model.nonneg else correlation
    has_room = ~active & (weights <= penalty.budget - weights @ active)
    for group in _highest(model.groups.norms(correlation), has_room, weights).tolist():
        move, rows = model.zeros(), model.groups.columns(np.array([group]))
        move[rows] = correlation[rows]
        image, squares = design.apply(move), dot(move, move)
        if curvature := dot(image, image) + model.ridge * squares:
            yield model.pulled_inside(x + squares / curvature * move)


def _highest(scores: Array, allowed: Array, weights: Array) -> Array:
    groups = np.flatnonzero(allowed & (weights > 0))
    return groups[np.argsort(-scores[groups] / np.sqrt(weights[groups]))[:_CANDIDATES]]
