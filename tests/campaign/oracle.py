"""The objective and the constraints from their definitions, in extended precision.

It reads only the parameters of the package's terms.
"""

from dataclasses import dataclass

import numpy as np

import bsmodel as bs

from .likelihoods import LIKELIHOODS, likelihood, total

EPS = np.finfo(float).eps


@dataclass(frozen=True)
class Value:
    """Double precision could put the objective anywhere from ``low`` to ``high``."""

    low: float
    high: float
    penalty: float  # with the ridge
    violation: float  # beyond rounding, relative


def extended(values):
    return np.asarray(values, np.clongdouble if np.iscomplexobj(values) else np.longdouble)


def norm(values):
    return np.sqrt((np.abs(values) ** 2).sum())


def residual_of(case, x, intercept):
    """The residual, and the rounding that each entry has in double precision."""
    A, x = extended(case.A), extended(x)
    rounding = 4 * EPS * (np.abs(A) @ np.abs(x) + np.abs(case.y) + np.abs(intercept))
    return A @ x + intercept - case.y, rounding


def evaluate(case, x, intercept, extras):
    """``extras`` holds the latent variables of LOP, LatentL21 and ARD. Any give an upper bound."""
    residual, rounding = residual_of(case, x, intercept)
    x = extended(x)
    if isinstance(case.fit, LIKELIHOODS):
        z = extended(case.A) @ x + intercept
        rounding = 4 * EPS * (np.abs(case.A) @ np.abs(x) + np.abs(intercept))
        fits = [likelihood(case, z, sign * rounding) for sign in (-1, 1)]
    elif isinstance(case.fit, bs.Quantile):
        slopes = np.where(residual > 0, 1 - case.fit.tau, case.fit.tau)
        least = slopes * np.maximum(np.abs(residual) - rounding, 0)
        fits = [total(case.fit, each) for each in (least, slopes * np.abs(residual) + rounding)]
    else:
        ignored = 0 if case.fit.is_convex else _counts_as_zero(case)
        least = np.abs(residual) - rounding
        sizes = np.where(least > ignored, least, 0), np.abs(residual) + rounding
        fits = [_fit(case.fit, each) for each in sizes]
    if isinstance(case.penalty, bs.ARD):
        return Value(*_evidence(case, x, fits, extras), float(x.any()), 0.0)
    penalty = _penalty(case, x, extras) + case.ridge / 2 * norm(x) ** 2
    violation = max(_violations(case, x, norm(residual) - norm(rounding)), default=0.0)
    return Value(*(float(v) for v in (fits[0] + penalty, fits[1] + penalty, penalty, violation)))


def exact_fit(case):
    """The fit of a point that matches y to nine digits, which the manual gives a gap of 0."""
    if isinstance(case.fit, bs.Poisson):
        return float(total(case.fit, case.y * 1e-9**2))
    if isinstance(case.fit, LIKELIHOODS) or not case.fit.is_convex:
        return 0.0
    return float(_fit(case.fit, 1e-9 * _spread(case) + 1e-14 * np.abs(case.y)))


def _spread(case):
    """At least |y - intercept|, for any intercept that a fit could choose at x = 0."""
    return np.abs(case.y[:, None] - case.y).max(axis=1) if case.intercept else np.abs(case.y)


def _counts_as_zero(case):
    return 1e-10 * _spread(case).max() + 1e-14 * np.abs(case.y)


def _fit(fit, sizes):
    if isinstance(fit, bs.NoiseBound):
        return 0.0
    if isinstance(fit, bs.Huber):
        delta = fit.delta
        return total(fit, np.where(sizes <= delta, sizes**2 / 2, delta * (sizes - delta / 2)))
    p = 2 if isinstance(fit, bs.L2) else 1 if isinstance(fit, bs.L1 | bs.Quantile) else fit.p
    return total(fit, sizes**p / p if p else sizes > 0)


def group_norms(case, x):
    return np.array([norm(x[rows]) for rows in case.members])


def _penalty(case, x, extras):
    term, t = case.penalty, group_norms(case, x)
    s = extended(term.lam * case.weights)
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
            inner = np.array([np.linalg.norm(x[rows].ravel(), term.inner) for rows in case.members])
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
        case bs.LatentL21():
            return _latent(case, x, s, extras.get("latent", {}))
        case bs.LOP():
            return term.lam and term.lam * _lop(x, term.alpha, extras.get("sigma"))
    return 0.0


def _latent(case, x, strengths, given):
    """What the given parts leave of x goes to the cheapest group that can hold it."""
    parts, left = {}, x.copy()
    for group, rows in enumerate(case.members):
        parts[group] = extended(given.get(group, 0 * x[rows]))
        left[rows] -= parts[group]
    for group in np.argsort(strengths):
        parts[group] = parts[group] + left[case.members[group]]
        left[case.members[group]] = 0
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
    weights = np.ones(len(case.y)) if case.fit.weights is None else case.fit.weights

    def whitened(rows):
        rows = extended(rows) - case.intercept * (weights @ extended(rows)) / weights.sum()
        return (np.sqrt(weights) * rows.T).T

    norms, ratios = group_norms(case, x), np.zeros(len(case.members))
    scaled = whitened(case.A).astype(case.A.dtype)
    # A constant group is invisible beside an intercept, and costs nothing under a wide prior.
    raw = np.sqrt(weights) * case.A.T
    norms *= group_norms(case, scaled.T) > EPS * group_norms(case, raw)
    if norms.any():
        ratios = extras["prior_variances"] / extras["noise_var"]
    for rows, ratio in zip(case.members, ratios, strict=True):
        scaled[:, rows] *= np.sqrt(ratio)
    singular = np.linalg.svd(scaled, compute_uv=False)
    blur = 100 * EPS * singular[0]
    log_dets = [np.log1p(np.maximum(singular + sign * blur, 0) ** 2).sum() for sign in (-1, 1)]
    energy, known = (norms[norms > 0] ** 2 / ratios[norms > 0]).sum(), case.penalty.noise_var
    m, floor = max(np.count_nonzero(weights) - case.intercept, 1), norm(whitened(case.y)) ** 2
    for fit, log_det in zip(fits, log_dets, strict=True):
        if known:
            yield float(fit + (energy + known * case.y[0].size * log_det) / 2)
        else:
            yield float((fit + (energy + 1e-10 * floor) / 2) * np.exp(log_det / m))


def _violations(case, x, residual_norm):
    largest = np.abs(x).max() or 1.0
    if isinstance(case.fit, bs.NoiseBound):
        size = norm(case.y - case.intercept * case.y.mean(axis=0)) + 1e-8 * norm(case.y)
        yield max(residual_norm - case.fit.eps, 0) / (size or 1.0)
    if case.nonneg:
        yield max(-x.min(), 0) / largest
    if isinstance(case.penalty, bs.MaxGroups):
        yield float(case.weights @ (group_norms(case, x) > 0) > case.penalty.k + 1e-11)
    if isinstance(case.penalty, bs.L21Ball):
        yield _beyond(case.weights @ group_norms(case, x), case.penalty.radius)
    if case.rule and case.rule.kind == "sum":
        missed = abs(x.sum() - case.rule.level) - 4 * EPS * np.abs(x).sum()
        yield max(missed, 0) / max(x.size * largest, abs(case.rule.level))
    elif case.rule:
        size = np.abs(x).max() if case.rule.kind == "box" else norm(x)
        yield _beyond(size, case.rule.level) / np.sqrt(x.size)


def _beyond(size, limit):
    return max(size - limit * (1 + 4 * EPS), 0) / (size or 1.0)
