"""Problems with L21Ball, SparseGroup, LatentL21 and overlapping L21, and their programs by hand."""

from functools import partial

import cvxpy as cp
import numpy as np

import bsmodel as bs
from tests.problems import dense, mixed_arguments, simple_data

KINDS = {
    "ball": bs.L21,
    "sparse": partial(bs.SparseGroup, l1_ratio=0.4),
    "latent": bs.LatentL21,
    "overlap": bs.L21,
}
FITS = [None, bs.L1(), bs.Huber(0.3), bs.Logistic()]
WINDOWS = [range(start, start + 4) for start in range(0, 21, 2)]


def mixed(kind, seed):
    fit, rng = FITS[seed % 4], np.random.default_rng(seed)
    arguments, weights = mixed_arguments(seed, fit)
    if isinstance(fit, bs.Logistic):
        if "c" in (arguments["A"].dtype.kind, arguments["y"].dtype.kind):
            return mixed(kind, seed + 1000)
        y = arguments["y"]
        arguments["y"] = y + rng.standard_normal(y.shape) > np.median(y, axis=0)
    if kind in ("latent", "overlap"):
        labels = arguments["groups"]
        arguments["groups"] = [
            np.union1d(np.flatnonzero(labels == label), rng.integers(len(labels), size=2))
            for label in np.unique(labels)
        ]
    unit = bs.Problem(penalty=KINDS[kind](1, weights=weights), **arguments)
    if kind == "ball":
        return unit.replace(penalty=bs.L21Ball(1.5, weights=weights))
    return unit.replace(penalty=KINDS[kind](0.2 * unit.lam_max or 0.1, weights=weights))


def labelled(m=60):
    A, y, _ = simple_data(m=m, noise=2)
    return A, y > 0.5


def latent_norm(x, groups, weights):
    """The sum of norms of new variables, and the constraint that they add up to x."""
    parts = [cp.Variable((len(rows), x.shape[1]), complex=x.is_complex()) for rows in groups]
    total = sum(np.eye(x.shape[0])[:, rows] @ v for rows, v in zip(groups, parts, strict=True))
    norms = cp.hstack([cp.norm(cp.vec(part, order="C")) for part in parts])
    return weights @ norms, [total == x]


def by_hand(problem):
    A, Y = dense(problem), problem.y.reshape(len(problem.y), -1)
    fit, penalty, weights = problem.fit, problem.penalty, problem._model.penalty.group_weights
    x = cp.Variable((A.shape[1], Y.shape[1]), complex=np.iscomplexobj(Y))
    z = A @ x
    if problem.intercept:
        z = z + np.ones((len(Y), 1)) @ cp.Variable((1, Y.shape[1]), complex=x.is_complex())
    if isinstance(fit, bs.Logistic):
        cost = cp.sum(cp.logistic(z) - cp.multiply(Y, z))
    elif isinstance(fit, bs.L2):
        rows = np.ones(len(Y)) if fit.weights is None else fit.weights
        cost = cp.sum_squares(np.diag(np.sqrt(rows)) @ (z - Y)) / 2
    else:
        sizes = cp.abs(z - Y)
        cost = cp.sum(sizes) if fit == bs.L1() else cp.sum(cp.huber(sizes, fit.delta)) / 2
    if isinstance(penalty, bs.LatentL21):
        norm, rules = latent_norm(x, problem.groups, weights)
    else:
        norms = [cp.norm(cp.vec(x[rows], order="C")) for rows in problem.groups]
        norm, rules = weights @ cp.hstack(norms), []
    if isinstance(penalty, bs.SparseGroup):
        norm = penalty.l1_ratio * cp.sum(cp.abs(x)) + (1 - penalty.l1_ratio) * norm
    if isinstance(penalty, bs.L21Ball):
        rules.append(norm <= penalty.radius)
    else:
        cost += penalty.lam * norm
    cost += problem.ridge / 2 * cp.sum_squares(x)
    return cp.Problem(cp.Minimize(cost), rules + ([x >= 0] if problem.nonneg else [])).solve(
        cp.CLARABEL
    )


def simple(kind, **changes):
    A, y, _ = simple_data()
    penalty = bs.L21Ball(2) if kind == "ball" else KINDS[kind](5)
    groups = WINDOWS if kind in ("latent", "overlap") else 4
    return bs.Problem(A, y, penalty=penalty, groups=groups).replace(**changes)
