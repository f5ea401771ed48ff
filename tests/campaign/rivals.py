"""Strictly feasible points, any of which may refute a claim about the optimum."""

import itertools

import numpy as np
from scipy.optimize import nnls

import bsmodel as bs

from .by_hand import Program
from .case import COUNTING
from .likelihoods import LIKELIHOODS
from .oracle import (
    affine_misses,
    evaluate,
    group_norms,
    magnitudes,
    norm,
    residual_of,
    standardised,
)
from .reading import (
    affine_rows,
    box,
    coordinates,
    left_out,
    pieces,
    precision,
    whiteners,
    within_rank,
)


def feasible_value(case, x, intercept, extras=None):
    """The most that the objective can be at x, moved inside the constraints. Infinite if not."""
    if case.has(bs.ARD) and not extras:
        return np.inf
    x = within_rank(case, x)
    for _ in range(6):
        value = evaluate(case, x, intercept, extras or {})
        if not value.violation:
            return np.inf if _is_lost_in_rounding(case, x, intercept) else value.high
        before, (x, intercept) = x, _nearer(case, x, intercept)
        if np.array_equal(x, before) and not isinstance(case.fit, bs.NoiseBound):
            break
    return np.inf


def _is_lost_in_rounding(case, x, intercept):
    """Whether x is so huge that its rounding alone meets a noise bound, or that an operator in
    single precision cannot form its product."""
    residual, rounding = residual_of(case, x, intercept, precision(case))
    size = np.sqrt(case.y.size) if isinstance(case.fit, LIKELIHOODS) else norm(case.y)
    if case.is_single and norm(rounding) > 1e-2 * size > 0:
        return True
    return isinstance(case.fit, bs.NoiseBound) and norm(residual) > case.fit.eps + 1e-9 * size


def _nearer(case, x, intercept):
    if isinstance(case.fit, bs.NoiseBound):
        residual = residual_of(case, x, intercept)[0].astype(case.y.dtype)
        change, shift = _least_squares(case, -residual, _room(case, x))
        removable = norm(case.A @ change + shift)
        room = case.fit.eps**2 - norm(residual + case.A @ change + shift) ** 2
        share = 1 - np.sqrt(max(room, 0)) / removable if removable else 0
        share = np.clip(share * (1 + 1e-9), 0, 1)
        x, intercept = x + share * change, intercept + share * shift
    x = _in_box(case, x)
    if case.rule and case.rule.kind in ("sum", "affine"):
        x = _in_box(case, x + _affine_step(case, x))
    elif case.rule:
        size = np.abs(x) if case.rule.kind == "box" else norm(x)
        x *= np.minimum(case.rule.level / np.where(size > 0, size, 1), 1)
    for piece in pieces(case):
        if isinstance(piece.penalty, bs.L21Ball):
            sizes = magnitudes(piece, *standardised(case, x))[0]
            total = piece.weights @ group_norms(piece.members, sizes)
            if total > piece.penalty.radius:
                rows = _rows(piece.members, piece.weights) if piece.on is None else slice(None)
                x[rows] *= piece.penalty.radius / total
    return x, intercept


def _in_box(case, x):
    x = np.clip(x, *box(case)) if case.nonneg or case.bounds else x
    return (x.T * ~left_out(case)).T


def _room(case, x):
    """How freely each entry may move: a zero stays zero, and an entry at a bound stays there."""
    if not case.bounds:
        return np.abs(x)
    low, high = box(case)
    return np.minimum(np.abs(x), np.maximum(np.minimum(x - low, high - x), 0))


def _affine_step(case, x):
    """Onto the constraints that x misses, while it stays on those that it only just meets."""
    matrix, level, equalities = affine_rows(case)
    misses, room = affine_misses(case, x).astype(x.dtype), _room(case, x).ravel()
    sizes = np.abs(matrix) @ np.abs(x).ravel()
    is_held = (matrix @ x.ravel() - level).real >= -1e-7 * sizes
    is_held[:equalities] = True
    rows = (matrix * room)[is_held] / np.abs(matrix[is_held]).max(axis=1, keepdims=True)
    targets = misses[is_held] / np.abs(matrix[is_held]).max(axis=1)
    return -(room * np.linalg.lstsq(rows, targets)[0]).reshape(x.shape)


def _rows(members, is_chosen):
    return np.unique(np.concatenate([np.zeros(0, int), *itertools.compress(members, is_chosen)]))


def _for_x(case, table):
    """Equations in a real x hold for the real and the imaginary part."""
    return np.concatenate([table.real, table.imag]) if case.real else table


def _least_squares(case, target, scales):
    """The x, small for these scales of its entries, and the intercept that best give ``target``."""
    targets, scales = target.reshape(len(target), -1), scales.reshape(len(scales), -1)
    centred = _for_x(case, case.A - case.intercept * case.A.mean(axis=0))
    targets = _for_x(case, targets - case.intercept * targets.mean(axis=0))
    pairs = zip(scales.T, targets.T, strict=True)
    x = np.array([scale * np.linalg.lstsq(centred * scale, signal)[0] for scale, signal in pairs])
    x = x.T.reshape(case.truth.shape)
    return x, case.intercept * (target - case.A @ x).mean(axis=0)


def fit_on(case, rows):
    """Least squares on these rows of x, with the weights, ridge, intercept and signs."""
    rows = rows[~left_out(case)[rows]]
    signals = zip(whiteners(case), case.y.reshape(len(case.y), -1).T, strict=True)
    found, shifts = zip(*(_fit_signal(case, rows, *each) for each in signals), strict=True)
    x = np.zeros_like(case.truth)
    x[rows] = np.transpose(found).reshape(x[rows].shape)
    return x, np.reshape(shifts, case.y.shape[1:])


def _fit_signal(case, rows, W, y):
    A = case.A[:, rows]
    table, size, ones = np.column_stack([A, y]), A.shape[1], W.sum(axis=1)
    ridge = np.sqrt(case.ridge * isinstance(case.fit, bs.L2)) * coordinates(case)[:, rows]
    norms = np.linalg.norm(np.vstack([W @ A, ridge]), axis=0)
    norms, means = np.where(norms > 0, norms, 1), np.zeros(size + 1)
    if case.intercept and norm(ones) > 1e-9 * norm(W):  # a covariance may hide a constant
        means = ones.conj() @ W @ table / norm(ones) ** 2
    table = _for_x(case, W @ (table - means))
    table = np.vstack([table, ridge @ np.eye(size, size + 1)])
    columns, target = table[:, :size] / norms, table[:, size]
    columns *= np.linalg.norm(columns, axis=0) > 1e-14
    if size and case.nonneg:
        scale = np.abs(target).max() or 1.0
        x = scale * nnls(columns, target / scale, maxiter=10**4)[0] / norms
    else:
        x = np.linalg.lstsq(columns, target, rcond=1e-14)[0] / norms
    return x, means[size] - means[:size] @ x


def plain_points(case):
    """The truth, and least squares on all columns, on the truth's and on the unpenalised ones."""
    free = np.arange(len(case.truth))
    for piece in pieces(case):
        if piece.on is None:
            free = np.intersect1d(free, _rows(piece.members, piece.weights == 0))
    used = case.truth.reshape(len(case.truth), -1).any(axis=1)
    yield case.truth, case.intercept * (case.y - case.A @ case.truth).mean(axis=0)
    for rows in (np.arange(len(used)), np.flatnonzero(used), free):
        yield fit_on(case, rows)


def supports(case):
    """For each choice of groups that the count and the bounds allow: the rows of x, their price,
    and whether a further group would be allowed at no price."""
    piece = next(each for each in pieces(case) if isinstance(each.penalty, COUNTING))
    low, high = box(case)
    is_away = group_norms(piece.members, (low > 0) | (high < 0)) > 0
    is_seen = group_norms(piece.members, coordinates(case).any(axis=0)) > 0
    is_needed = (piece.weights == 0) | (is_away & is_seen)
    limit = getattr(piece.penalty, "k", np.inf) + 1e-11
    prices = piece.weights * piece.factor * piece.penalty.lam * isinstance(piece.penalty, bs.L20)
    is_out = np.array([left_out(case)[rows].all() for rows in piece.members])
    choices = [{need and not out, not out} for need, out in zip(is_needed, is_out, strict=True)]
    for chosen in itertools.product(*map(sorted, choices)):
        if (count := piece.weights @ chosen) <= limit:
            is_spare = ~np.array(chosen) & ~is_out & (prices == 0)
            can_grow = (is_spare & (count + piece.weights <= limit)).any()
            yield _rows(piece.members, chosen), prices @ chosen, can_grow


def is_least_squares(case):
    """Whether `fit_on` gives the best point on each support."""
    is_bound = isinstance(case.fit, bs.NoiseBound) and not case.ridge
    is_bare = not (case.rule or case.bounds) and len(case.terms) == 1
    return (isinstance(case.fit, bs.L2) or is_bound) and is_bare


def enumerated(case, ceiling=np.inf):
    """The best point on every support whose price alone is within ``ceiling``.

    Beyond least squares each takes a convex solve, unless a larger one has the same price.
    """
    program = None if is_least_squares(case) or not case.fit.is_convex else Program(case, ceiling)
    for rows, price, can_grow in supports(case):
        if price <= ceiling:
            yield fit_on(case, rows)
            if program and rows.size and not can_grow:
                yield from program.points(rows)
