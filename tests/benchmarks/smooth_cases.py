"""Cases with other smooth fits and other group penalties, and their objectives.

Only NumPy and SciPy are used, so the objectives share no code with any contender.
"""

from typing import Any, NamedTuple

import numpy as np

from .cases import SNR_DB, correlated_columns, group_norms

L1_RATIO, GAMMA, CLASSES, PATH_VALUES = 0.5, 3, 5, 100
OUTLIERS, OUTLIER_SIZE, HUBER_KNEE = 0.1, 5, 1.345  # a share; in signal and in noise deviations
SCORE_DEVIATIONS = {"logistic": 3, "multinomial": 3, "poisson": 1, "cox": 2}  # of the true A x


class Case(NamedTuple):
    m: int
    n: int
    block: int
    active: int
    rho: float
    kind: str
    fraction: float  # lam / lam_max, or where a path ends
    peers: tuple
    free: int = 0  # leading groups without a penalty


DRAWN_CASES = {
    "lasso": Case(500, 10_000, 1, 50, 0.5, "lasso", 0.05, ("skglm", "celer", "adelie")),
    "logistic": Case(1000, 5000, 5, 15, 0.5, "logistic", 0.03, ("skglm", "adelie")),
    "logistic-tall": Case(10_000, 500, 5, 15, 0.6, "logistic", 0.03, ("skglm", "adelie")),
    "sparse-group": Case(500, 5000, 10, 10, 0.5, "sparse-group", 0.05, ("skglm",)),
    "nonneg": Case(500, 5000, 5, 15, 0.5, "nonneg", 0.05, ("skglm",)),
    "huber": Case(500, 5000, 1, 25, 0.5, "huber", 0.2, ("skglm",)),
    "mcp": Case(500, 5000, 1, 25, 0.5, "mcp", 0.05, ("skglm",)),
} | {
    kind: Case(1000, 3000, 5, 10, 0.5, kind, 0.05, ("adelie",))
    for kind in ("poisson", "multinomial", "cox")
}
CASES = DRAWN_CASES | {
    "cancer-3": Case(569, 30, 3, 0, 0, "logistic", 0.01, ("adelie",)),
    "cancer-10": Case(569, 30, 10, 0, 0, "logistic", 0.01, ("adelie",)),
    "cancer-free": Case(569, 30, 10, 0, 0, "logistic", 0.01, ("adelie",), free=1),
}


class Data(NamedTuple):
    """An answer is x. If lam is a path, it is a row for each value: x, and then the intercept."""

    A: np.ndarray
    y: np.ndarray
    sizes: np.ndarray
    kind: str
    weights: np.ndarray
    lam: Any = None
    lam_max: float | None = None
    delta: float | None = None
    event: np.ndarray | None = None
    optimum: Any = None


def make_case(name, seed=0):
    case = CASES[name]
    if name not in DRAWN_CASES:
        return cancer_path(case)
    data = draw(case, np.random.default_rng(seed))
    top = lam_max(data, data.A.T @ descent_at_zero(data))
    return data._replace(lam=case.fraction * top, lam_max=top)


def draw(case, rng):
    m, kind, count = case.m, case.kind, case.n // case.block
    A = correlated_columns(rng.standard_normal((case.n, m)).T, case.rho)
    x = np.zeros((count, case.block, CLASSES if kind == "multinomial" else 1))
    x[rng.choice(count, case.active, replace=False)] = rng.normal(size=(case.active, *x.shape[1:]))
    if kind == "sparse-group":
        x *= rng.random(x.shape) < 0.5
    z = (A @ (np.abs(x) if kind == "nonneg" else x).reshape(case.n, -1)).squeeze()
    z *= SCORE_DEVIATIONS.get(kind, z.std()) / z.std()
    noise, further = z.std() * 10 ** (-SNR_DB / 20), {}
    if kind == "logistic":
        y = (z + rng.logistic(size=m) > 0).astype(float)
    elif kind == "multinomial":
        y = (z + rng.gumbel(size=z.shape)).argmax(axis=1)
    elif kind == "poisson":
        y = rng.poisson(np.exp(z)).astype(float)
    elif kind == "cox":
        death, leaving = rng.exponential(np.exp(-z)), rng.exponential(4, m)
        y, further = np.minimum(death, leaving), {"event": death <= leaving}
    else:
        y = z + noise * rng.standard_normal(m)
    if kind == "huber":
        rows = rng.choice(m, round(OUTLIERS * m), replace=False)
        y[rows] += OUTLIER_SIZE * z.std() * rng.standard_normal(len(rows))
        further = {"delta": HUBER_KNEE * noise}
    return Data(A, y, np.full(count, case.block), kind, np.ones(count), **further)


def cancer_path(case):
    """Blocks of 3 hold one measurement's mean, error and worst; blocks of 10 hold one statistic."""
    from scipy.special import expit
    from sklearn.datasets import load_breast_cancer

    A, y = load_breast_cancer(return_X_y=True)
    if case.block == 3:
        A = A[:, np.arange(30).reshape(3, 10).T.ravel()]
    A, count = np.asfortranarray((A - A.mean(axis=0)) / A.std(axis=0)), case.n // case.block
    weights = (np.arange(count) >= case.free).astype(float)
    data = Data(A, y.astype(float), np.full(count, case.block), case.kind, weights)
    free, z = np.c_[A[:, : case.free * case.block], np.ones(len(y))], np.zeros(len(y))
    for _ in range(30):  # Newton's method on what has no penalty
        p = expit(z)
        z += free @ np.linalg.solve(free.T * (p * (1 - p)) @ free, free.T @ (y - p))
    top = lam_max(data, A.T @ (y - expit(z)))
    return data._replace(lam=top * np.geomspace(1, case.fraction, PATH_VALUES), lam_max=top)


def descent_at_zero(data):
    """Minus the fit's gradient in z."""
    y = data.y
    match data.kind:
        case "logistic":
            return y - 0.5
        case "poisson":
            return y - 1
        case "multinomial":
            return np.eye(CLASSES)[y] - 1 / CLASSES
        case "huber":
            return y.clip(-data.delta, data.delta)
        case "cox":
            at_risk = y[:, None] >= y[data.event]
            return data.event - (at_risk / at_risk.sum(axis=0)).sum(axis=1)
    return y


def lam_max(data, pull):
    if data.kind != "sparse-group":
        return float(group_norms(pull.clip(0) if data.kind == "nonneg" else pull, data.sizes).max())
    from scipy.optimize import brentq

    def excess(lam):
        shrunk = (np.abs(pull) - L1_RATIO * lam).clip(0)
        return group_norms(shrunk, data.sizes).max() - (1 - L1_RATIO) * lam

    return brentq(excess, 0, np.abs(pull).max() / L1_RATIO)


def fit_value(data, z):
    from scipy.special import logsumexp, xlogy

    y = data.y
    match data.kind:
        case "logistic":
            return (np.logaddexp(0, z) - y * z).sum()
        case "poisson":
            return (np.exp(z) - y + xlogy(y, y) - y * z).sum()
        case "multinomial":
            return (logsumexp(z, axis=1) - z[np.arange(len(y)), y]).sum()
        case "huber":
            slopes = np.minimum(np.abs(z - y), data.delta)
            return slopes @ (np.abs(z - y) - slopes / 2)
        case "cox":  # no two times are equal
            latest = np.argsort(-y)
            return (np.logaddexp.accumulate(z[latest]) - z[latest])[data.event[latest]].sum()
    return (z - y) @ (z - y) / 2


def penalty_value(data, lam, x):
    norms = group_norms(x, data.sizes)
    if data.kind == "nonneg" and x.min() < 0:
        return np.inf
    if data.kind == "sparse-group":
        return lam * (L1_RATIO * np.abs(x).sum() + (1 - L1_RATIO) * norms.sum())
    if data.kind == "mcp":
        norms = np.minimum(norms, GAMMA * lam)
        return norms @ (lam - norms / (2 * GAMMA))
    return lam * data.weights @ norms


def objective(data, answer):
    """One value for each lam."""
    if np.ndim(data.lam):
        points = [(lam, row[:-1], row[-1]) for lam, row in zip(data.lam, answer, strict=True)]
    else:
        points = [(data.lam, answer, 0)]
    return np.array(
        [
            fit_value(data, data.A @ x + shift) + penalty_value(data, lam, x)
            for lam, x, shift in points
        ]
    )


def excess(data, answer):
    """How far the objective is above the optimum, relatively, at the worst lam."""
    return float((objective(data, answer) / data.optimum - 1).max())
