"""What a case's arguments mean, as plain arrays. The whole judge works from these."""

from functools import wraps
from typing import NamedTuple

import numpy as np

import bsmodel as bs

from .likelihoods import row_weights

NO_VARIANCE = 1e-11  # of the largest. Every drawn eigenvalue is far above this, or is rounding
NO_SPREAD = 1e-11  # likewise for the singular values of a group whose rank is counted


class Piece(NamedTuple):
    """``factor`` times a penalty on the ``members`` of ``on @ u``, or of u itself.

    u is ``coordinates(case) @ x``. The ``weights`` are finite: an infinite one is in ``is_out``.
    """

    penalty: object
    members: list
    weights: np.ndarray
    on: np.ndarray | None
    factor: float
    is_out: np.ndarray


def _once(read):
    @wraps(read)
    def remembered(case):
        if read.__name__ not in vars(case):
            vars(case)[read.__name__] = read(case)
        return vars(case)[read.__name__]

    return remembered


@_once
def pieces(case):
    return [_piece(case, term) for term in case.terms]


def _piece(case, term):
    penalty, members, on = term.penalty, term.members, term.on
    if isinstance(penalty, bs.TotalVariation):
        members, on = _gradient(penalty, penalty.shape or case.shape or [len(case.truth)])
        penalty = bs.L21(penalty.lam)
    if members is None:
        members = case.members if on is None else list(np.arange(len(on))[:, None])
    weights = getattr(penalty, "weights", None)
    if isinstance(weights, str) and case.standardize == "groups":
        ranks = [max(np.sum(each > NO_SPREAD), 1) for each in singular_values(case, members)]
        weights = np.sqrt(ranks)
    elif isinstance(weights, str):
        weights = np.sqrt([len(rows) for rows in members])
    weights = np.ones(len(members)) if weights is None else weights
    is_out = np.isinf(weights)
    return Piece(penalty, members, np.where(is_out, 1.0, weights), on, term.factor, is_out)


@_once
def left_out(case):
    """The rows of x that an infinite weight holds at zero. A latent one may have another group."""
    is_out = np.zeros(len(case.truth), bool)
    for piece in pieces(case):
        held, others = np.zeros((2, len(is_out)), bool)
        for rows, is_infinite in zip(piece.members, piece.is_out, strict=True):
            if piece.on is None:
                (held if is_infinite else others)[rows] = True
        is_out |= held & ~(others & isinstance(piece.penalty, bs.LatentL21))
    return is_out


@_once
def weighted_columns(case):
    """Ā/√m, where a row counts as often as its weight says, and each column's size uncentred."""
    weights = row_weights(case.fit, len(case.y))
    if case.entry_weights is not None:
        weights = case.entry_weights.reshape(len(case.y), -1).mean(axis=1)
    shares = weights.astype(np.longdouble) / weights.astype(np.longdouble).sum()
    is_centred = case.intercept or isinstance(case.fit, bs.Cox)
    columns = (np.sqrt(shares) * (case.A - is_centred * shares @ case.A).T).T.astype(case.A.dtype)
    sizes = np.sqrt(shares @ np.abs(case.A) ** 2).astype(float)
    least = 16 * precision(case) if case.is_single else 1e-15  # as the manual says
    columns *= np.linalg.norm(columns, axis=0) > least * sizes
    return np.vstack([columns.real, columns.imag]) if case.real else columns, sizes


def spreads(case):
    return np.linalg.norm(weighted_columns(case)[0], axis=0)


def singular_values(case, members=None):
    """Of each group of Ā, with columns of unit spread."""
    columns = weighted_columns(case)[0] / np.where(spreads(case) > 0, spreads(case), 1)
    members = members or case.terms[0].members or case.members
    return [np.linalg.svd(columns[:, rows], compute_uv=False) for rows in members]


@_once
def coordinates(case):
    """The matrix that takes x to what the penalty and the ridge act on."""
    n = len(case.truth)
    if case.standardize != "groups":
        return np.diag(spreads(case)) if case.standardize else np.eye(n)
    columns = weighted_columns(case)[0]
    matrix = np.zeros((n, n), columns.dtype)
    for rows in case.terms[0].members or case.members:
        factor = np.linalg.qr(columns[:, rows], mode="r") if len(rows) > 1 else spreads(case)[rows]
        matrix[np.ix_(rows[: len(factor)], rows)] = factor
    return matrix


def from_coordinates(case):
    """The matrix that takes them back to an x, as far as the columns are independent."""
    if not case.standardize:
        return np.eye(len(case.truth))
    scales = np.where(spreads(case) > 0, spreads(case), 1)
    return np.linalg.pinv(coordinates(case) / scales, 1e-10) / scales[:, None]


def within_rank(case, x):
    """x less its part along the directions that the manual may count as dependent in a group."""
    if case.standardize != "groups":
        return x
    (columns, sizes), x = weighted_columns(case), x.copy()
    for rows in case.terms[0].members or case.members:
        if len(rows := rows[spreads(case)[rows] > 0]) > 1:
            scales = spreads(case)[rows]
            least = 2 * max(1e-10, 16 * precision(case) * np.linalg.norm(1 + sizes[rows] / scales))
            _, singular, right = np.linalg.svd(columns[:, rows] / scales, full_matrices=False)
            faint = right[(singular > 1e-15) & (singular < least)]
            x[rows] -= (faint.conj().T / scales[:, None]) @ (faint * scales) @ x[rows]
    return x


def differences(grid, axis, order=1, is_padded=False):
    n = int(np.prod(grid))
    basis = np.eye(n).reshape(*grid, n)
    last = {"append": np.take(basis, [-1], axis)} if is_padded else {}
    return np.diff(basis, order, axis, **last).reshape(-1, n)


def _gradient(penalty, grid):
    axes = range(len(grid)) if penalty.axes is None else np.ravel(penalty.axes) % len(grid)
    on = np.vstack([differences(grid, axis, is_padded=True) for axis in axes])
    rows = np.arange(len(on))
    return list(rows.reshape(len(axes), -1).T if penalty.isotropic else rows[:, None]), on


@_once
def box(case):
    """The least and the greatest value of each entry, with ``nonneg``."""
    low, high = case.bounds or (None, None)
    low = np.full(case.truth.shape, -np.inf if low is None else low)
    high = np.full(case.truth.shape, np.inf if high is None else high)
    return np.maximum(low, 0) if case.nonneg else low, high


@_once
def whiteners(case):
    """For each signal, the W that makes its sum of squares ‖W r‖²."""
    if case.covariance is not None:
        variances, basis = np.linalg.eigh(case.covariance)
        kept = variances > NO_VARIANCE * variances.max()
        return [(basis[:, kept] / np.sqrt(variances[kept])).conj().T] * case.y[0].size
    if case.entry_weights is not None:
        return [np.diag(np.sqrt(w)) for w in case.entry_weights.reshape(len(case.y), -1).T]
    return [np.diag(np.sqrt(row_weights(case.fit, len(case.y))))] * case.y[0].size


def affine_rows(case):
    """The matrix on the flat x, the levels, and how many of the first rows are equalities."""
    rule = case.rule
    if rule and rule.kind == "sum":
        return np.ones((1, case.truth.size)), np.array([rule.level]), 1
    if rule and rule.kind == "affine":
        return rule.matrix, rule.level, rule.equalities
    return np.zeros((0, case.truth.size)), np.zeros(0), 0


def precision(case):
    """Of a product with A."""
    return float(np.finfo(np.float32 if case.is_single else float).eps)
