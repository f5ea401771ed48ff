"""The options that change the data or confine x. Each takes a case, and returns another or None."""

from dataclasses import replace

import numpy as np

import bsmodel as bs
from tests.problems import gaussian

from .case import Rule, single
from .likelihoods import LIKELIHOODS
from .parameters import pick
from .reading import box


def noted(case, *notes, **changes):
    return replace(case, options=case.options | set(notes), **changes)


def real_x(rng, case):
    """The case was drawn with a real x. An operator may say so by itself, unless it is zero."""
    if rng.random() < 0.4 and np.iscomplexobj(case.A) and case.A.any():
        return noted(case, "real-linear", form="real-linear")
    return case


def single_precision(rng, case):
    if "extreme units" in case.hardships:  # its products would overflow
        return None
    case = _with_matrix(case, single(case.A).astype(case.A.dtype))
    form = "real-linear" if case.form == "real-linear" else "operator"
    return replace(case, form=form, is_single=True)


def near_twins(rng, case):
    """A column is almost another, or the intercept's, and mostly neither is penalised."""
    m, n = case.A.shape
    if n < 2 or m < 2:
        return None
    A, (i, j) = case.A.copy(), rng.permutation(n)[:2]
    source = np.ones(m) if case.intercept and rng.random() < 0.4 else A[:, i]
    if not (source.any() and A[:, j].any()):
        return None
    departure = 10.0 ** -pick(rng, 4, 6, 8, 10, 12) * gaussian(rng, (m,), np.iscomplexobj(A))
    A[:, j] = np.abs(A[:, j]).max() * (source / np.abs(source).max() + departure)
    return _with_matrix(_perhaps_free(rng, case, [i, j], "near twins"), A)


def combinations(rng, case):
    """Some groups are sums and differences of the columns of one, which is mostly unpenalised."""
    if len(case.members) < 2:
        return None
    A, (source, *others) = (
        case.A.copy(),
        (case.members[g] for g in rng.permutation(len(case.members))),
    )
    for rows in others[: rng.integers(1, len(others) + 1)]:
        A[:, rows] = case.A[:, source] @ rng.integers(-2, 3, (len(source), len(rows)))
    return _with_matrix(_perhaps_free(rng, case, source, "combinations"), A)


def _perhaps_free(rng, case, columns, hardship):
    (term,) = case.terms
    if np.ndim(weights := getattr(term.penalty, "weights", None)) and rng.random() < 0.7:
        is_paid = [not np.isin(columns, rows).any() for rows in case.members]
        term = term.with_values(weights=weights * is_paid)
    return replace(case, terms=[term], hardships=case.hardships | {hardship})


def _with_matrix(case, A):
    """The truth keeps its residual."""
    y = case.y if isinstance(case.fit, LIKELIHOODS) else case.y + (A - case.A) @ case.truth
    return replace(case, A=A, y=y)


def covariance(rng, case):
    m = len(case.y)
    kind = pick(rng, "full rank", "full rank", "deficient rank", "average reference")
    kind = kind if m > 1 else "full rank"
    basis = np.linalg.qr(gaussian(rng, (m, m), np.iscomplexobj(case.y) and rng.random() < 0.6))[0]
    root = basis * np.logspace(0, -pick(rng, 0, 1, 3 if kind == "full rank" else 2), m)
    if kind == "deficient rank":
        root = root[:, : rng.integers(1, m)]
    if kind == "average reference":
        root = root - root.mean(axis=0)
    matrix = root @ root.conj().T * pick(rng, 1, 1, 1e-4, 1e4)
    return noted(case, kind, fit=bs.L2(), covariance=(matrix + matrix.conj().T) / 2)


def entry_weights(rng, case):
    if case.covariance is not None:
        return None
    if case.y.ndim == 1 and case.rule is None and rng.random() < 0.7:
        scale = pick(rng, -1, 0.5) if not case.nonneg else 0.5
        truth = np.column_stack([case.truth, scale * case.truth])
        case = replace(case, y=np.column_stack([case.y, scale * case.y]), truth=truth)
    weights = pick(rng, np.ones(case.y.shape), 10 ** rng.uniform(-3, 3, case.y.shape))
    is_seen = rng.random(case.y.shape) > pick(rng, 0, 0.2, 0.6)
    is_seen[rng.integers(len(is_seen))] |= ~is_seen.any(axis=0)
    return replace(case, fit=bs.L2(), entry_weights=weights * is_seen)


def draw_grid(rng, n):
    """Mostly of two axes, one of which has length 1 if n is prime."""
    rows = pick(rng, *([k for k in range(2, n) if n % k == 0] or [1, n]))
    return [2, rows // 2, n // rows] if rows % 4 == 0 and rng.random() < 0.3 else [rows, n // rows]


def shape(rng, case):
    if case.has(bs.LOP) and case.truth.ndim > 1:
        return None
    return replace(case, shape=draw_grid(rng, len(case.truth)))


def bounds(rng, case):
    kind = pick(rng, "two-sided", "two-sided", "one-sided", "excluding zero", "fixed entries")
    unit = (np.abs(case.truth).max() or 1.0) * pick(rng, 1e-3, 0.3, 0.5, 1, 1, 100)
    size = case.truth.shape if kind == "fixed entries" or rng.random() < 0.5 else ()
    low, high = (sign * unit * pick(rng, np.ones(size), rng.random(size)) for sign in (-1, 1))
    is_chosen = rng.random(size) < 0.3 if size else np.True_
    if kind == "excluding zero":
        low = np.where(is_chosen, high * pick(rng, 1e-6, 0.1, 0.9), low)
    elif kind == "fixed entries":
        value = pick(rng, 0, case.truth, high / 2)
        low, high = np.where(is_chosen, value, low), np.where(is_chosen, value, high)
    elif rng.random() < 0.3:
        low = 0 * low
    elif size and rng.random() < 0.4:
        low, high = np.where(is_chosen, -np.inf, low), np.where(is_chosen[::-1], np.inf, high)
    if not case.nonneg and rng.random() < 0.3:
        low, high = -high, -low
    sides = [side if size else float(side) for side in (low, high)]
    if kind == "one-sided" or (kind == "excluding zero" and rng.random() < 0.3):
        sides[rng.integers(2)] = None
    return noted(case, kind, bounds=sides)


def affine(rng, case):
    """Some point within the bounds meets them, though the fit or a ball may rule it out."""
    equalities, others = pick(rng, (1, 0), (2, 0), (3, 0), (0, 1), (0, 4), (1, 2), (2, 3))
    size = equalities + others, case.truth.size
    matrix = gaussian(rng, size, np.iscomplexobj(case.truth) and rng.random() < 0.5)
    matrix = pick(rng, matrix, np.round(matrix), matrix * 10 ** rng.uniform(-4, 4, (size[0], 1)))
    matrix[~matrix.any(axis=1)] = 1
    if len(matrix) > 1 and rng.random() < 0.25:  # a redundant row, or one that leaves no interior
        matrix[-1] = pick(rng, 2, -1) * matrix[0]
    anchor = np.clip(case.truth.real, *box(case)) if case.bounds else case.truth
    anchor = anchor if case.bounds else anchor * pick(rng, 0, 0.5, 1, 1)
    level = matrix @ anchor.ravel()
    level[equalities:] += pick(rng, 0, 0.1) * np.abs(matrix[equalities:]) @ np.abs(anchor).ravel()
    kinds = ["equalities"] * bool(equalities) + ["inequalities"] * bool(others)
    return noted(case, *kinds, rule=Rule("affine", level, matrix, equalities))
