"""Strictly feasible points, any of which may refute a claim about the optimum."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

import bsmodel as bs

from .likelihoods import can_fall_for_ever, row_weights
from .oracle import evaluate, group_norms, norm, residual_of


def feasible_value(case, x, intercept, extras=None):
    """The most that the objective can be at x, moved inside the constraints. Infinite if not."""
    if isinstance(case.penalty, bs.ARD) and not extras:
        return np.inf
    for _ in range(4):
        value = evaluate(case, x, intercept, extras or {})
        if not value.violation:
            return value.high
        x, intercept = _nearer(case, x, intercept)
    return np.inf


def _nearer(case, x, intercept):
    if isinstance(case.fit, bs.NoiseBound):
        residual = residual_of(case, x, intercept)[0].astype(case.y.dtype)
        change, shift = _least_squares(case, -residual, np.abs(x))
        removable = norm(case.A @ change + shift)
        room = case.fit.eps**2 - norm(residual + case.A @ change + shift) ** 2
        share = 1 - np.sqrt(max(room, 0)) / removable if removable else 0
        share = np.clip(share * (1 + 1e-9), 0, 1)
        x, intercept = x + share * change, intercept + share * shift
    x = np.maximum(x, 0) if case.nonneg else x.copy()
    if case.rule and case.rule.kind == "sum":
        x += (case.rule.level - x.sum()) * np.abs(x) / (np.abs(x).sum() or 1.0)
    elif case.rule:
        size = np.abs(x) if case.rule.kind == "box" else norm(x)
        x *= np.minimum(case.rule.level / np.where(size > 0, size, 1), 1)
    if isinstance(case.penalty, bs.L21Ball):
        total = case.weights @ group_norms(case, x)
        for rows in itertools.compress(case.members, case.weights * (total > case.penalty.radius)):
            x[rows] *= case.penalty.radius / total
    return x, intercept


def _least_squares(case, target, scales):
    """The x, small for these scales of its entries, and the intercept that best give ``target``."""
    targets, scales = target.reshape(len(target), -1), scales.reshape(len(scales), -1)
    centred = case.A - case.intercept * case.A.mean(axis=0)
    pairs = zip(scales.T, (targets - case.intercept * targets.mean(axis=0)).T, strict=True)
    x = np.array([scale * np.linalg.lstsq(centred * scale, signal)[0] for scale, signal in pairs])
    x = x.T.reshape(case.truth.shape)
    return x, case.intercept * (target - case.A @ x).mean(axis=0)


def fit_on(case, rows):
    """Least squares on these rows of x, with the weights, ridge, intercept and signs."""
    weights = row_weights(case.fit, len(case.y))
    table = np.hstack([case.A[:, rows], case.y.reshape(len(case.y), -1)])
    roots, size = np.sqrt(weights)[:, None], len(rows)
    ridge = case.ridge * isinstance(case.fit, bs.L2)
    norms = np.sqrt(np.linalg.norm(roots * table[:, :size], axis=0) ** 2 + ridge)
    table = roots * (table - case.intercept * (weights @ table) / weights.sum())
    table = np.vstack([table, np.sqrt(ridge) * np.eye(size, table.shape[1])])
    x, norms = np.zeros_like(case.truth), np.where(norms > 0, norms, 1)
    columns, targets = table[:, :size] / norms, table[:, size:]
    columns *= np.linalg.norm(columns, axis=0) > 1e-14
    if size and case.nonneg:
        scale = np.abs(targets).max() or 1.0
        found = scale * np.array([nnls(columns, t / scale, maxiter=10**4)[0] for t in targets.T]).T
    else:
        found = np.linalg.lstsq(columns, targets, rcond=1e-14)[0]
    x[rows] = (found / norms[:, None]).reshape(x[rows].shape)
    return x, case.intercept * (weights @ (case.y - case.A @ x)) / weights.sum()


def plain_points(case):
    """The truth, and least squares on all columns, on the truth's and on the unpenalised ones."""
    free = [j for rows in itertools.compress(case.members, case.weights == 0) for j in rows]
    used = case.truth.reshape(len(case.truth), -1).any(axis=1)
    yield case.truth, case.intercept * (case.y - case.A @ case.truth).mean(axis=0)
    for rows in (np.arange(len(used)), np.flatnonzero(used), np.unique(free).astype(int)):
        yield fit_on(case, rows)


def supports(case):
    """The rows of x for every choice of groups that the penalty allows."""
    choices = [(True,) if weight == 0 else (False, True) for weight in case.weights]
    for chosen in itertools.product(*choices):
        if case.weights @ chosen <= getattr(case.penalty, "k", np.inf) + 1e-11:
            yield np.concatenate([np.zeros(0, int), *itertools.compress(case.members, chosen)])


def is_least_squares(case):
    """Whether `fit_on` gives the best point on each support."""
    is_bound = isinstance(case.fit, bs.NoiseBound) and not case.ridge
    return (isinstance(case.fit, bs.L2) or is_bound) and not case.rule


def enumerated(case):
    """The best point on every support. Other fits than least squares take a convex solve each."""
    for rows in supports(case):
        yield fit_on(case, rows)
        if rows.size and not is_least_squares(case):
            alone = {"A": case.A[:, rows], "members": [np.arange(len(rows))]}
            try:
                with warnings.catch_warnings(action="ignore"):
                    found = replace(case, penalty=bs.L21(0), **alone).problem().solve("cvxpy")
            except ValueError:  # no point on this support is feasible
                continue
            x = np.zeros_like(case.truth)
            x[rows] = found.x
            yield x, found.intercept


def unscaled_conic_point(case, problem):
    """Clarabel on `to_cvxpy` as it stands: a second opinion where only the reference applies."""
    import cvxpy as cp

    program, x = problem.to_cvxpy()
    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve(cp.CLARABEL)
    except cp.SolverError:
        return
    if x.value is not None:
        shift = program.var_dict["intercept"].value if case.intercept else 0.0
        yield np.array(x.value, case.y.dtype), shift


def condition_number(case):
    """Of the centred columns at unit norm, as far as they are independent."""
    norms = np.linalg.norm(case.A, axis=0)
    columns = (case.A - case.intercept * case.A.mean(axis=0))[:, norms > 0] / norms[norms > 0]
    singular = np.linalg.svd(columns, compute_uv=False)
    return 1 / singular[singular > 1e-15].min(initial=1.0)


def can_separate(case):
    """Whether columns that cost nothing to enlarge let the fit fall for ever."""
    is_flat = isinstance(case.penalty, bs.L20 | bs.MaxGroups | bs.MCP | bs.SCAD)
    is_free = (case.weights == 0) | is_flat | (case.penalty.lam == 0)
    rows = np.unique([j for rows in itertools.compress(case.members, is_free) for j in rows])
    columns = np.hstack([case.A[:, rows.astype(int)], np.ones((len(case.y), int(case.intercept)))])
    columns = columns[:, columns.any(axis=0)] / np.abs(columns[:, columns.any(axis=0)]).max(axis=0)
    if case.ridge or case.rule or not columns.size:
        return False
    # The signs of x are left out, so that the test can run in a well-conditioned basis.
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return can_fall_for_ever(case, left[:, singular > 1e-15])
