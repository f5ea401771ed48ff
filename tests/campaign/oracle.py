"""The objective and the constraints from their definitions, in extended precision.

It reads only the parameters of the package's terms.
"""

from dataclasses import dataclass

import numpy as np

import bsmodel as bs

from .likelihoods import LIKELIHOODS, likelihood, total
from .reading import (
    affine_rows,
    box,
    coordinates,
    from_coordinates,
    left_out,
    pieces,
    precision,
    weighted_columns,
    whiteners,
)

EPS = np.finfo(float).eps


@dataclass(frozen=True)
class Value:
    """Double precision could put the objective anywhere from ``low`` to ``high``."""

    low: float
    high: float
    penalty: float  # with the ridge
    violation: float  # beyond rounding, relative
    unknown: float = 0.0  # how far latent variables that were not given could lower it


def extended(values):
    return np.asarray(values, np.clongdouble if np.iscomplexobj(values) else np.longdouble)


def norm(values):
    return np.sqrt((np.abs(values) ** 2).sum())


def residual_of(case, x, intercept, eps=EPS):
    """The residual, and the rounding that each entry has if products have this precision."""
    A, x = extended(case.A), extended(x)
    rounding = 4 * eps * (np.abs(A) @ np.abs(x)) + 4 * EPS * (np.abs(case.y) + np.abs(intercept))
    return A @ x + intercept - case.y, rounding


def evaluate(case, x, intercept, extras, eps=EPS):
    """``extras`` holds the latent variables of LOP, LatentL21 and ARD. Any give an upper bound."""
    residual, rounding = residual_of(case, x, intercept, eps)
    x = extended(x)
    if isinstance(case.fit, LIKELIHOODS):
        z = extended(case.A) @ x + intercept
        rounding = 4 * eps * (np.abs(case.A) @ np.abs(x)) + 4 * EPS * np.abs(intercept)
        fits = [likelihood(case, z, sign * rounding) for sign in (-1, 1)]
    elif isinstance(case.fit, bs.Quantile):
        slopes = np.where(residual > 0, 1 - case.fit.tau, case.fit.tau)
        least = slopes * np.maximum(np.abs(residual) - rounding, 0)
        fits = [total(case.fit, each) for each in (least, slopes * np.abs(residual) + rounding)]
    elif _is_whitened(case):
        fits = _whitened_squares(case, residual, rounding)
    else:
        ignored = 0 if case.fit.is_convex else _counts_as_zero(case)
        least = np.abs(residual) - rounding
        sizes = np.where(least > ignored, least, 0), np.abs(residual) + rounding
        fits = [_fit(case.fit, each) for each in sizes]
    if case.has(bs.ARD):
        return Value(*_evidence(case, x, fits, extras), float(x.any()), 0.0)
    u, error = standardised(case, x, eps)
    costs = sum(piece.factor * _costs(case, piece, u, error, extras) for piece in pieces(case))
    sizes = np.maximum(norm(u) + np.array([-1, -1, 1]) * norm(error), 0)
    floor, least, most = costs + case.ridge / 2 * sizes**2
    allowed = norm(rounding) + (eps > EPS) * 8 * eps * norm(case.y)  # as the manual says
    violation = max(_violations(case, x, norm(residual) - allowed, eps), default=0.0)
    return Value(*map(float, (fits[0] + least, fits[1] + most, least, violation, least - floor)))


def standardised(case, x, eps=EPS):
    """What the penalty and the ridge act on, and the rounding in each entry of that."""
    if not case.standardize:
        return x, np.zeros(x.shape)
    matrix = coordinates(case)
    return extended(matrix) @ x, 4 * eps * ((matrix != 0) * weighted_columns(case)[1]) @ np.abs(x)


def _is_whitened(case):
    return case.covariance is not None or case.entry_weights is not None


def _whitened_squares(case, residual, rounding):
    least = most = 0
    signals = (np.reshape(each, (len(case.y), -1)).T for each in (residual, rounding))
    for W, r, error in zip(whiteners(case), *signals, strict=True):
        sizes, error = np.abs(extended(W) @ r), np.abs(W) @ error
        if case.covariance is not None:  # rounding turns its eigenvectors, also to its null space
            gains = np.linalg.norm(W, axis=1)
            turn = 4 * len(r) * EPS * (gains / gains.min()) ** 2
            error = gains.max() * norm(rounding) + turn * (
                norm(sizes) if len(W) == len(r) else gains * norm(r)
            )
        least += (np.maximum(sizes - error, 0) ** 2).sum() / 2
        most += ((sizes + error) ** 2).sum() / 2
    return least, most


def exact_fit(case):
    """The fit of a point that matches y to nine digits, which the manual gives a gap of 0."""
    if isinstance(case.fit, bs.Poisson):
        return float(total(case.fit, case.y * 1e-9**2))
    if isinstance(case.fit, LIKELIHOODS) or not case.fit.is_convex:
        return 0.0
    sizes = 1e-9 * _spread(case) + _rounding_in_y(case)
    if _is_whitened(case):
        return float(_whitened_squares(case, 0 * sizes, sizes)[1])
    return float(_fit(case.fit, sizes))


def _spread(case):
    """At least |y - intercept|, for any intercept that a fit could choose at x = 0."""
    return np.abs(case.y[:, None] - case.y).max(axis=1) if case.intercept else np.abs(case.y)


def _counts_as_zero(case):
    return 1e-10 * _spread(case).max() + _rounding_in_y(case)


def _rounding_in_y(case):
    return (1e-14 + case.is_single * 4 * precision(case)) * np.abs(case.y)


def _fit(fit, sizes):
    if isinstance(fit, bs.NoiseBound):
        return 0.0
    if isinstance(fit, bs.Huber):
        delta = fit.delta
        return total(fit, np.where(sizes <= delta, sizes**2 / 2, delta * (sizes - delta / 2)))
    p = 2 if isinstance(fit, bs.L2) else 1 if isinstance(fit, bs.L1 | bs.Quantile) else fit.p
    return total(fit, sizes**p / p if p else sizes > 0)


def group_norms(members, x):
    squares = (np.abs(x.reshape(len(x), -1)) ** 2).sum(axis=1)
    starts = np.cumsum([0, *map(len, members[:-1])])
    return np.sqrt(np.add.reduceat(squares[np.concatenate(members)], starts))


def magnitudes(piece, x, error):
    """The least and the most that rounding could make each entry that the piece acts on."""
    if piece.on is None:
        return np.maximum(np.abs(x) - error, 0), np.abs(x) + error
    sizes = np.abs(extended(piece.on) @ x)
    rounding = np.abs(piece.on) @ (4 * EPS * np.abs(x) + error)
    least = np.maximum(sizes - rounding, 0)
    if not piece.penalty.is_convex:  # the manual counts about 1e-12 of the largest entry as zero
        floors = 4e-12 * np.abs(x).max() * np.linalg.norm(piece.on, axis=1)
        least *= (floors < least.T).T
    return least, sizes + rounding


def _costs(case, piece, x, error, extras):
    """A floor under any latent variables, then the least and the most with those given."""
    term, strengths = piece.penalty, extended(piece.penalty.lam * piece.weights)
    if isinstance(term, bs.LatentL21):
        if piece.on is not None:
            error = np.abs(piece.on) @ (4 * EPS * np.abs(x) + error)
            x = extended(piece.on) @ x
        cost = _latent(piece, x, strengths, extras.get("latent", {}))
        blur = strengths @ group_norms(piece.members, error)
        least = max(cost - blur, 0)
        return np.array([least * ("latent" in extras), least, cost + blur])
    if isinstance(term, bs.LOP):
        cost = term.lam and term.lam * _lop(
            x.reshape(case.x_shape), term.alpha, extras.get("sigma")
        )
        costs = np.array([cost if "sigma" in extras else term.lam * np.abs(x).sum(), cost, cost])
        return costs * (1 + np.array([-2, -2, 2]) * norm(error) / (norm(x) or 1))
    least, most = magnitudes(piece, x, error)
    cost = _penalty(piece, strengths, least)
    return np.array([cost, cost, _penalty(piece, strengths, most)])


def _penalty(piece, s, x):
    term, t = piece.penalty, group_norms(piece.members, x)
    match term:
        case bs.L21():
            return s @ t
        case bs.L20():
            return s @ (t > 0)
        case bs.L2q():
            return s @ t**term.q
        case bs.LogSum():
            return s @ np.log1p(t / term.eps)
        case bs.MixedNorm():
            inner = np.array(
                [np.linalg.norm(x[rows].ravel(), term.inner) for rows in piece.members]
            )
            return s @ inner**term.outer
        case bs.SparseGroup():
            return term.lam * term.l1_ratio * np.abs(x).sum() + (1 - term.l1_ratio) * s @ t
        case bs.MCP():
            g = term.gamma
            return np.where(t <= g * s, s * t - t**2 / (2 * g), g * s**2 / 2).sum()
        case bs.SCAD():
            g = term.gamma
            bent = (2 * g * s * t - t**2 - s**2) / (2 * (g - 1))
            return np.select([t <= s, t <= g * s], [s * t, bent], (g + 1) * s**2 / 2).sum()
    return 0.0


def _latent(piece, x, strengths, given):
    """What the given parts leave of x goes to the cheapest group that can hold it."""
    members, parts, left = piece.members, {}, x.copy()
    for group, rows in enumerate(members):
        parts[group] = extended(given.get(group, 0 * x[rows])).reshape(x[rows].shape)
        parts[group] = parts[group] * ~piece.is_out[group]
        left[rows] -= parts[group]
    for group in np.argsort(np.where(piece.is_out, np.inf, strengths)):
        parts[group] = parts[group] + left[members[group]]
        left[members[group]] = 0
    return strengths @ [norm(part) for part in parts.values()]


def _lop(x, alpha, sigma):
    """A σ over the budget is drawn towards its mean."""
    sigma = np.abs(x) if sigma is None else extended(sigma).reshape(x.shape)
    jumps = sum(np.abs(np.diff(sigma, axis=axis)).sum() for axis in range(x.ndim))
    if jumps > alpha:
        sigma = sigma.mean() + alpha / jumps * (sigma - sigma.mean())
    with np.errstate(divide="ignore"):
        return ((np.abs(x[x != 0]) ** 2 / sigma[x != 0]).sum() + sigma.sum()) / 2


def _evidence(case, x, fits, extras):
    W = extended(whiteners(case)[0])
    W, ones = W[W.any(axis=1)], W[W.any(axis=1)].sum(axis=1)
    is_centred = case.intercept and norm(ones) > 1e-9 * norm(W)  # a covariance may hide a constant
    copies = 2 if case.real and np.iscomplexobj(case.y) else 1  # each part is then a row

    def whitened(rows):
        rows = W @ extended(rows)
        if is_centred:
            rows = rows - np.multiply.outer(ones, ones.conj() @ rows) / norm(ones) ** 2
        return np.concatenate([rows.real, rows.imag]) if copies == 2 else rows

    u, columns = standardised(case, x)[0], whitened(case.A)
    norms, ratios = group_norms(case.members, u), np.zeros(len(case.members))
    # A constant group is invisible beside an intercept, and costs nothing under a wide prior.
    raw = np.abs(W) @ np.abs(case.A)
    norms *= group_norms(case.members, columns.T) > EPS * group_norms(case.members, raw.T)
    scaled = columns @ from_coordinates(case)
    scaled = scaled.astype(complex if np.iscomplexobj(scaled) else float)
    if norms.any():
        ratios = extras["prior_variances"] / extras["noise_var"]
    for rows, ratio in zip(case.members, ratios, strict=True):
        scaled[:, rows] *= np.sqrt(ratio)
    singular = np.linalg.svd(scaled, compute_uv=False)
    blur = 100 * EPS * singular[0]
    log_dets = [np.log1p(np.maximum(singular + sign * blur, 0) ** 2).sum() for sign in (-1, 1)]
    energy = (norms[norms > 0] ** 2 / ratios[norms > 0]).sum()
    m, noise = max(copies * (len(W) - is_centred), 1), 4 * EPS * norm(np.abs(W) @ np.abs(case.y))
    floors = np.maximum(norm(whitened(case.y)) + np.array([-noise, noise]), 0) ** 2
    for fit, log_det, floor in zip(fits, log_dets, floors, strict=True):
        if known := case.terms[0].penalty.noise_var:
            yield float(fit + (energy + known * case.y[0].size * log_det) / 2)
        else:
            yield float((fit + (energy + 1e-10 * floor) / 2) * np.exp(log_det / m))


def _violations(case, x, residual_norm, eps):
    largest, (u, error) = np.abs(x).max() or 1.0, standardised(case, x, eps)
    yield float(x[left_out(case)].any())
    if isinstance(case.fit, bs.NoiseBound):
        size = norm(case.y - case.intercept * case.y.mean(axis=0)) + 1e-8 * norm(case.y)
        yield max(residual_norm - case.fit.eps, 0) / (size or 1.0)
    if case.nonneg or case.bounds:
        inside = np.clip(x, *box(case))
        yield np.abs(x - inside).max() / max(largest, np.abs(inside).max())
    for piece in pieces(case):
        if isinstance(piece.penalty, bs.MaxGroups):
            count = piece.weights @ (group_norms(piece.members, u) > 0)
            yield float(count > piece.penalty.k + 1e-11)
        if isinstance(piece.penalty, bs.L21Ball):
            size = piece.weights @ group_norms(piece.members, magnitudes(piece, u, error)[0])
            terms = u if piece.on is None else np.abs(piece.on) @ np.abs(u)
            whole = piece.weights @ group_norms(piece.members, terms)
            yield _beyond(size, piece.penalty.radius) * size / (whole or 1.0)
    if case.rule and case.rule.kind in ("sum", "affine"):
        matrix, level, _ = affine_rows(case)
        rounding = 4 * EPS * (np.abs(matrix) @ np.abs(x).ravel())
        missed = np.maximum(np.abs(affine_misses(case, x)) - rounding, 0)
        yield (missed / np.maximum(np.abs(matrix).sum(axis=1) * largest, np.abs(level))).max()
    elif case.rule:
        size = np.abs(x).max() if case.rule.kind == "box" else norm(x)
        yield _beyond(size, case.rule.level) / np.sqrt(x.size)


def affine_misses(case, x):
    matrix, level, equalities = affine_rows(case)
    misses = extended(matrix) @ x.ravel() - level
    misses[equalities:] = np.maximum(misses[equalities:].real, 0)
    return misses


def _beyond(size, limit):
    return max(size - limit * (1 + 4 * EPS), 0) / (size or 1.0)
