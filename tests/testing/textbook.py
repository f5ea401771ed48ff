"""Textbook solvers in plain NumPy. Each is correct unless it is given the name of a slip."""

import itertools

import numpy as np

LAM_SLIPS = {"half": lambda m: 0.5, "double": lambda m: 2, "mean": lambda m: m}


def norms(problem, x):
    return np.sqrt([x[rows] @ x[rows] for rows in problem.groups])


def spread(problem, values):
    result = np.zeros(problem.A.shape[1])
    for rows, value in zip(problem.groups, values, strict=True):
        result[rows] = value
    return result


def fitted(problem, support):
    columns = spread(problem, [g in support for g in range(len(problem.groups))]) > 0
    x = np.zeros(len(columns))
    x[columns] = np.linalg.lstsq(problem.A[:, columns], problem.y)[0]
    return x


def lam_of(problem, slip):
    return problem.penalty.lam * LAM_SLIPS.get(slip, lambda m: 1)(len(problem.y))


def hard(problem, z, step, slip):
    sizes = norms(problem, z)
    if hasattr(problem.penalty, "k"):
        k = problem.penalty.k + {"one more": 1, "one fewer": -1}.get(slip, 0)
        if slip == "entrywise":
            return z * (np.argsort(np.argsort(-abs(z))) < k)
        if slip == "signed":
            sizes = np.array([z[rows].sum() for rows in problem.groups])
        return z * spread(problem, np.argsort(np.argsort(-sizes)) < k)
    level = 2 * lam_of(problem, slip) * (1 if slip == "no step" else step)
    if slip == "entrywise":
        return z * (z**2 > level)
    return z * spread(problem, sizes ** (1 if slip == "no root" else 2) > level)


def soft(problem, z, step, slip):
    level = lam_of(problem, slip) * (1 if slip == "no step" else step)
    if slip == "entrywise":
        return np.sign(z) * np.maximum(abs(z) - level, 0)
    if slip == "sqrt":
        level = level * np.sqrt(problem.groups.sizes)
    return z * spread(problem, 1 - level / np.maximum(norms(problem, z), level))


def proximal_gradient(problem, prox, slip):
    A, y, x = problem.A, problem.y, np.zeros(problem.A.shape[1])
    step = {"long step": 2.5, "short step": 0.5}.get(slip, 1) / np.linalg.norm(A, 2) ** 2
    for _ in range(3 if slip == "early" else 5000):
        x, old = prox(problem, x - step * A.T @ (A @ x - y), step, slip), x
        if abs(x - old).max() <= 1e-7 * abs(x).max() or abs(x).max() > 1e200:
            break
    return x


def iht(problem, slip=None):
    with np.errstate(all="ignore"):
        return proximal_gradient(problem, hard, slip)


def ista(problem, slip=None):
    with np.errstate(all="ignore"):
        return proximal_gradient(problem, soft, slip)


def htp(problem, slip=None):
    A, y, x = problem.A, problem.y, np.zeros(problem.A.shape[1])
    step = 1 / np.linalg.norm(A, 2) ** 2
    for _ in range(10):
        z = hard(problem, x + step * A.T @ (y - A @ x), step, slip)
        x = z if slip == "no refit" else fitted(problem, np.flatnonzero(norms(problem, z)))
    return x


def block_omp(problem, slip=None):
    A, y, x, support = problem.A, problem.y, np.zeros(problem.A.shape[1]), []
    for _ in range(problem.penalty.k + {"one more": 1, "one fewer": -1}.get(slip, 0)):
        residual = y if slip == "stale residual" else y - A @ x
        support.append(norms(problem, A.T @ residual).argmax())
        if slip == "no refit":
            x = x + fitted(problem.replace(y=residual), support[-1:])
        else:
            x = fitted(problem, support)
    return x


def admm(problem, slip=None, rho=0.5):
    """It yields without end."""
    A, (z, u) = problem.A, np.zeros((2, problem.A.shape[1]))
    inverse, pull = np.linalg.inv(A.T @ A + rho * np.eye(len(z))), A.T @ problem.y
    while True:
        x = inverse @ (pull + (1 if slip == "no rho" else rho) * (z - u))
        z = soft(problem, x + u, 1 / rho, slip)
        u = x - z if slip == "no sum" else u + x - z
        yield z


def local_search(problem, slip=None):
    groups, support = set(range(len(problem.groups))), set()
    while True:
        moves = [support, *(support ^ {g} for g in groups)]
        if slip != "no swaps":
            moves += [support ^ {g, h} for g in support for h in groups - support]
        best = min(moves, key=lambda move: problem.objective(fitted(problem, move)))
        if best == support:
            return fitted(problem, support)
        support = best


def brute_force(problem):
    groups = range(len(problem.groups))
    sizes = range(getattr(problem.penalty, "k", len(groups)) + 1)
    supports = (support for size in sizes for support in itertools.combinations(groups, size))
    return min((fitted(problem, support) for support in supports), key=problem.objective)
