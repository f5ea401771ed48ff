"""Necessary conditions for the optimum of a nonconvex problem."""

import numpy as np

from bsmodel.fits import L2
from bsmodel.model.derived.counted import Counted, is_joined
from bsmodel.model.derived.tangent import WALLS, breaches_wall, tangent_at
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.numerics.subspace import Subspace, nonneg_fit
from bsmodel.penalties import CountingPenalty
from bsmodel.penalties.joined import count_in
from bsmodel.terms import has

from .convex import gather_evidence
from .joined_moves import joined_moves
from .report import Check, Finding


def examine_local(
    model: Model, x: Array, intercept: Array | None, objective: float, tol: float
) -> list[Finding]:
    residual = model.snapped(model.residual(x, intercept))
    findings = [_fixed_point(model, x, residual, objective, tol)]
    if has(model.penalty, CountingPenalty) and model.constraints is None:
        findings += _single_group_moves(model, x, residual, objective, tol)
    elif is_joined(model) and not model.users_rules:
        findings += joined_moves(Counted(model), x, objective, tol)
    return findings


def _fixed_point(model: Model, x: Array, residual: Array, objective: float, tol: float) -> Finding:
    """Replace each concave term by its tangent at x. A local minimum solves that convex problem."""
    for wall in WALLS:
        finding = _against_tangent(model, x, residual, objective, tol, wall)
        if finding.check.ok or finding.point is None:
            break
        if not breaches_wall(model, x, residual, finding.point):
            break
    return finding


def _against_tangent(
    model: Model, x: Array, residual: Array, objective: float, tol: float, wall: float
) -> Finding:
    name = "best fit on its support" if count_in(model.penalty) else "reweighted fixed point"
    if (found := tangent_at(model, x, residual, wall=wall)) is None:
        return Finding(Check(name, 0.0, tol))
    tangent, rows = found
    value = tangent.fit.value(residual) + tangent.regularisation(x[rows])
    # The constant that a tangent drops, such as lam per group, must not hide a poor fit.
    scale = max(value, tol * objective)
    if not value:
        return Finding(Check(name, 0.0, tol))
    evidence = gather_evidence(tangent, x[rows], value, tol * scale / value)
    change = model.zeros()
    change[rows] = x[rows] - evidence.x
    gap = tangent.relative_gap(x[rows], value, evidence.lower_bound) * value / scale
    return Finding(Check(name, gap, tol), model.groups.norms(change), x - change)


def _single_group_moves(
    model: Model, x: Array, residual: Array, objective: float, tol: float
) -> list[Finding]:
    """No group gains by leaving or, under least squares, by entering.

    These are conditions (17) of Chonavel, Aïssa-El-Bey and Hajji (2023).
    """
    active, fit = model.groups.nonzero(x), model.fit.value(residual)
    leaving, entering = np.zeros((2, len(active)))
    penalty, entered = model.penalty, model.zeros()
    assert isinstance(penalty, CountingPenalty)
    room = penalty.budget - penalty.group_weights @ active
    for group, rows in enumerate(model.groups):
        if not model.strengths[group]:
            continue
        strength = penalty.price * penalty.group_weights[group]
        if active[group]:
            without = residual - model.operator.dense_columns(rows) @ x[rows]
            if model.intercept:
                without = without + model.fit.location(-without)
            saved = strength + model.ridge / 2 * np.linalg.norm(x[rows]) ** 2
            if not model.fit_excess(without):
                leaving[group] = fit + saved - model.fit.value(model.snapped(without))
        elif isinstance(model.fit, L2) and penalty.group_weights[group] <= room:
            gain, entered[rows] = _entry(model, model.operator.dense_columns(rows), -residual)
            entering[group] = gain - strength
    scale = max(objective, model.exact_fit / tol) or 1.0
    moves = [("no group should leave", leaving, -x), ("no group should enter", entering, entered)]
    findings = []
    for name, falls, changes in moves[: 1 + isinstance(model.fit, L2)]:
        point, rows = x.copy(), model.groups.columns(np.array([falls.argmax()]))
        point[rows] += changes[rows]
        check = Check(name, max(falls.max(), 0.0) / scale, tol)
        findings.append(Finding(check, np.maximum(falls, 0), point))
    return findings


def _entry(model: Model, columns: Array, target: Array) -> tuple[float, Array]:
    """The fall in the fit and ridge when these columns and the intercept explain ``target``.

    Also the columns' coefficients.
    """
    size = columns.shape[1]
    roots = np.sqrt(model.fit.weight_column(len(target)))
    columns, target = roots * columns, roots * target
    if model.intercept:  # with both signs, for the sake of nonneg
        columns = np.hstack([columns, roots, -roots])
    if model.ridge:
        columns = np.vstack([columns, np.sqrt(model.ridge) * np.eye(size, columns.shape[1])])
        target = np.vstack([target, np.zeros((size, target.shape[1]))])
    if model.nonneg:
        coefficients = nonneg_fit(columns, target)
        explained = columns @ coefficients
    else:
        span = Subspace(columns)
        explained = span.coordinates(target)
        coefficients = span.to_coefficients @ explained
    return float(np.linalg.norm(explained)) ** 2 / 2, coefficients[:size]
