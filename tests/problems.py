"""Seeded problems that mix every option."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import LinearOperator

import bsmodel as bs


def gaussian(rng, shape, is_complex=False):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def matrix_free(A):
    return LinearOperator(
        A.shape, matvec=lambda x: A @ x, rmatvec=lambda r: A.conj().T @ r, dtype=A.dtype
    )


def simple_data(seed=0, m=30, n=24, block=4, active=2, noise=0.05):
    """A, y and the true x."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    x = np.zeros((n // block, block))
    x[rng.choice(len(x), active, replace=False)] = rng.standard_normal((active, block))
    return A, A @ x.ravel() + noise * rng.standard_normal(m), x.ravel()


def mixed_arguments(seed, fit=None, scale=1.0):
    """Arguments of Problem, all but the penalty, and weights for its groups."""
    rng = np.random.default_rng(seed)
    m, n = rng.choice([12, 25, 40]), rng.choice([9, 18, 30])
    field = rng.choice(["real", "real", "complex", "complex y", "complex A"])
    signals = [(), (), (3,)][rng.integers(3)]
    A = gaussian(rng, (m, n), field in ("complex", "complex A"))
    A[:, 1:] += rng.choice([0, 0.9]) * A[:, :-1]
    form = rng.choice(["dense", "sparse", "operator"])
    if form == "sparse":
        A *= rng.random((m, n)) < 0.2
    layout = rng.choice(["single", "blocks", "scattered"])
    labels = {
        "single": np.arange(n),
        "blocks": np.arange(n) // 3,
        "scattered": np.unique(rng.integers(n // 3, size=n), return_inverse=True)[1],
    }[layout]
    count = labels.max() + 1
    x = gaussian(rng, (n, *signals), field == "complex")
    x[~np.isin(labels, rng.choice(count, min(count, 2), replace=False))] = 0
    y = A @ x + 0.1 * gaussian(rng, (m, *signals), field in ("complex", "complex y"))
    y = y.real if field == "complex A" else y
    intercept = bool(rng.random() < 0.4)
    row_weights = rng.uniform(0.2, 3, m) * (rng.random(m) > 0.1) if rng.random() < 0.3 else None
    weights = [None, "sqrt", rng.uniform(0.5, 2, count), {int(rng.integers(count)): 0}]
    arguments = {
        "A": {"dense": np.array, "sparse": sparse.csr_array, "operator": matrix_free}[form](A),
        "y": scale * (y + 5 * intercept),
        "fit": fit or bs.L2(row_weights),
        "groups": labels,
        "ridge": rng.choice([0, 0, 0.5]),
        "nonneg": bool(field == "real" and rng.random() < 0.4),
        "intercept": intercept,
    }
    return arguments, weights[rng.integers(4)]


def mixed_problem(seed, penalty=bs.L21, fit=None, fraction=None):
    """``penalty(lam, weights=...)`` at a fraction of its lam_max."""
    arguments, weights = mixed_arguments(seed, fit)
    fraction = fraction or np.random.default_rng(seed).choice([0.02, 0.1, 0.5])
    unit = bs.Problem(penalty=penalty(1, weights=weights), **arguments)
    return unit.replace(penalty=penalty(fraction * unit.lam_max or 0.1, weights=weights))


def dense(problem):
    return problem.A @ np.eye(problem.A.shape[1])


def brute_force(problem):
    """The optimum under an L2 fit with L20 or MaxGroups, by a fresh least squares per support."""
    A, Y, penalty = dense(problem), problem.y.reshape(len(problem.y), -1), problem.penalty
    members, weights = list(problem.groups), problem._model.penalty.group_weights
    roots = np.sqrt(np.ones(len(Y)) if problem.fit.weights is None else problem.fit.weights)[
        :, None
    ]
    constant = roots * np.array([1, -1][: 2 * problem.intercept])
    best = np.inf
    for chosen in itertools.product([False, True], repeat=len(members)):
        count = weights @ chosen
        cost = penalty.lam * count if isinstance(penalty, bs.L20) else 0
        if cost >= best or count > getattr(penalty, "k", np.inf) + 1e-9:
            continue
        columns = [j for group in itertools.compress(members, chosen) for j in group]
        top = np.hstack([roots * A[:, columns], constant, 0 * roots])
        matrix = np.vstack([top, np.sqrt(problem.ridge) * np.eye(len(columns), top.shape[1])])
        target = np.vstack([roots * Y, np.zeros((len(columns), Y.shape[1]))])
        if problem.nonneg:
            squares = sum(_nonneg_squares(matrix, signal) for signal in target.T)
        else:
            squares = np.linalg.norm(matrix @ np.linalg.lstsq(matrix, target)[0] - target) ** 2
        best = min(best, squares / 2 + cost)
    return best


def _nonneg_squares(matrix, signal):
    try:
        return nnls(matrix, signal)[1] ** 2
    except (RuntimeError, np.linalg.LinAlgError):  # SciPy 1.13 on dependent columns
        return 2 * lsq_linear(matrix, signal, (0, np.inf), "bvls", tol=1e-14).cost


def counting_problem(seed, most_groups=9):
    """A mixed problem with L20 (even seeds) or MaxGroups (odd), small enough for `brute_force`."""
    for attempt in itertools.count(seed, 10**6):
        problem = mixed_problem(attempt, bs.L20)
        if len(problem.groups) <= most_groups:
            limited = bs.MaxGroups(1 + seed // 2 % 4, weights=problem.penalty.weights)
            return problem.replace(penalty=limited) if seed % 2 else problem
    raise AssertionError


def logistic_elastic_net(**parameters):
    """scikit-learn's, which before its version 1.8 ignores ``l1_ratio`` unless told the penalty."""
    from sklearn.linear_model import LogisticRegression

    peer = LogisticRegression(solver="saga", tol=1e-10, max_iter=10**5, random_state=0)
    if getattr(peer, "penalty", None) == "l2":
        parameters["penalty"] = "elasticnet"
    return peer.set_params(**parameters)
