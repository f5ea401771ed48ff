"""Necessary conditions for a count beside `L21` or bounds: no one group should leave or enter."""

import numpy as np

from bsmodel.fits import L2
from bsmodel.model.derived.counted import Counted
from bsmodel.numerics.arrays import Array

from .report import Check, Finding

_STEPS = 30  # of proximal gradient descent on a group that enters


def joined_moves(counted: Counted, x: Array, objective: float, tol: float) -> list[Finding]:
    """The other groups stay as they are. Each fall is that of a feasible point."""
    model, groups = counted.model, counted.groups
    active, residual = groups.nonzero(x) | counted.is_certain, model.residual(x)
    moves = {"no group should leave": (active & ~counted.is_certain, -x)}
    if isinstance(model.fit, L2):
        entered = _entries(counted, counted.candidates(active), residual)
        moves["no group should enter"] = groups.nonzero(entered), entered
    scale, findings = max(objective, model.exact_fit / tol) or 1.0, []
    for name, (movers, changes) in moves.items():
        falls, best, largest = np.zeros((len(x), 1)), None, 0.0
        for group in movers.nonzero()[0]:
            point, rows = x.copy(), groups.columns(np.array([group]))
            point[rows] += changes[rows]
            falls[rows[0]] = max(fall := objective - model.objective(point), 0.0)
            if fall > largest:
                best, largest = point, fall
        findings.append(Finding(Check(name, largest / scale, tol), model.groups.norms(falls), best))
    return findings


def _entries(counted: Counted, candidates: Array, residual: Array) -> Array:
    """For each candidate that would pay its price, about its best block if it alone entered."""
    model, groups, entered = counted.model, counted.groups, counted.model.zeros()
    correlation = -model.operator.adjoint(model.fit.gradient(residual))
    weights = model.fit.weight_column(len(residual))
    for group in (candidates & (groups.norms(correlation) > counted.shrinkage)).nonzero()[0]:
        rows, strength = groups.columns(np.array([group])), counted.shrinkage[group]
        columns = model.operator.dense_columns(rows)
        if model.intercept:
            columns = columns - weights.T @ columns / weights.sum()
        gram = columns.conj().T @ (weights * columns) + model.ridge * np.eye(len(rows))
        curvature, block = np.linalg.eigvalsh(gram)[-1], entered[rows]
        for _ in range((_STEPS if len(rows) > 1 else 1) * bool(curvature > 0)):
            block = block + (correlation[rows] - gram @ block) / curvature
            block = np.maximum(block, 0) if model.nonneg else block
            block *= max(1 - strength / curvature / (float(np.linalg.norm(block)) or 1.0), 0)
            block = block if model.box is None else model.box.on_rows(rows).clipped(block)
        gain = np.vdot(block, correlation[rows] - gram @ block / 2).real
        if gain - strength * np.linalg.norm(block) > counted.price * counted.weights[group]:
            entered[rows] = block
    return entered
