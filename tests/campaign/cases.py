"""From a seed to a small, hard problem. Every fit, penalty, option and hardship may combine."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

import bsmodel as bs
from tests.problems import gaussian, matrix_free

FITS = {
    "L2": 9, "L1": 2, "Lp": 1, "concave Lp": 1, "Huber": 2, "NoiseBound": 3, "Logistic": 2,
    "Poisson": 2, "Multinomial": 1, "Cox": 1, "Quantile": 1,
}  # fmt: skip
OF_PREDICTIONS = ("Logistic", "Poisson", "Multinomial", "Cox")  # the others are of residuals
PENALTIES = {
    "L21": 6, "L20": 3, "MaxGroups": 3, "L21Ball": 2, "LOP": 2, "MixedNorm": 2, "SparseGroup": 1,
    "LatentL21": 1, "L2q": 1, "LogSum": 1, "MCP": 1, "SCAD": 1, "ARD": 1,
}  # fmt: skip
# Each comes with its own probability, so that they also meet.
HARDSHIPS = {
    "ill-conditioned": 0.25, "column scales": 0.15, "group scales": 0.12, "duplicate groups": 0.15,
    "zero column": 0.07, "constant column": 0.07, "one row": 0.07, "one group": 0.08,
    "wide groups": 0.12, "ties": 0.12, "noiseless": 0.3, "outliers": 0.1, "extreme units": 0.15,
    "zero y": 0.01,
}  # fmt: skip
MOST_COUNTED_GROUPS = 7  # so that every support can be tried
FORMS = {"dense": np.asarray, "sparse": sparse.csr_array, "operator": matrix_free}


@dataclass(frozen=True)
class Rule:
    """A constraint of the user's: on each |xᵢ|, on ‖x‖, or on the sum of x."""

    kind: str
    level: complex

    def __call__(self, x):
        import cvxpy as cp

        if self.kind == "sum":
            return [cp.sum(x) == self.level]
        return [(cp.abs(x) if self.kind == "box" else cp.norm(cp.vec(x, "C"))) <= self.level]


@dataclass(frozen=True)
class Plan:
    """The options of each solve, and the multiple of the first answer to verify, if any."""

    solves: dict
    verified_multiple: float | None = None


@dataclass(frozen=True)
class Case:
    """The raw arguments, kept apart from the package's reading of them."""

    seed: int
    hardships: frozenset
    A: np.ndarray
    y: np.ndarray  # under Multinomial, a column of indicators for each class
    truth: np.ndarray
    members: list
    weights: np.ndarray
    fit: object
    penalty: object
    form: str
    ridge: float
    nonneg: bool
    intercept: bool
    rule: Rule | None
    at_lam_max: bool
    plan: Plan | None = None  # a trial draws one from the seed, if there is none

    @property
    def given_y(self):
        return self.y.argmax(axis=1) if isinstance(self.fit, bs.Multinomial) else self.y

    def problem(self):
        return bs.Problem(
            FORMS[self.form](self.A), self.given_y, fit=self.fit, penalty=self.penalty,
            groups=[rows.tolist() for rows in self.members], ridge=self.ridge, nonneg=self.nonneg,
            intercept=self.intercept, constraints=self.rule,
        )  # fmt: skip

    def with_lam(self, lam):
        return replace(self, penalty=replace(self.penalty, lam=lam))

    def __str__(self):
        options = [name for name in ("ridge", "nonneg", "intercept") if getattr(self, name)]
        options += ["complex"] * np.iscomplexobj(self.y) + ["free"] * (not self.weights.all())
        options += ["row weights"] * (getattr(self.fit, "weights", None) is not None)
        options += [self.rule.kind] if self.rule else []
        terms = f"{type(self.fit).__name__} {type(self.penalty).__name__}"
        shape = "x".join(map(str, self.A.shape + self.y.shape[1:]))
        return f"{terms} {self.form} {shape} {', '.join(options + sorted(self.hardships))}"


def hard_case(seed):
    rng = np.random.default_rng(seed)
    hard = frozenset(name for name, chance in HARDSHIPS.items() if rng.random() < chance)
    fit, penalty = _weighted_choice(rng, FITS), _weighted_choice(rng, PENALTIES)
    is_ard, is_counted = penalty == "ARD", penalty in ("L20", "MaxGroups")
    fit = "L2" if is_ard else fit
    field = _pick(
        rng, "real" if fit in (*OF_PREDICTIONS, "Quantile") else "complex", "real", "real", "real"
    )
    m = 1 if "one row" in hard else _pick(rng, 2, 3, 5) if "wide groups" in hard else None
    m = m or _pick(rng, 4, 8, 12, 20)
    members = _groups(rng, hard, m, MOST_COUNTED_GROUPS if is_counted else 12)
    A = _matrix(rng, hard, m, members, field == "complex" and rng.random() < 0.8)
    form = _pick(rng, "dense", "dense", "dense", "sparse", "operator")
    if form == "sparse" and not hard & {"ill-conditioned", "duplicate groups"}:
        A = A * (rng.random(A.shape) < 0.4)
    nonneg = field == "real" and not is_ard and rng.random() < 0.25
    intercept = rng.random() < 0.3 and fit != "Cox"
    signals = {"Cox": (), "Multinomial": (_pick(rng, 2, 3, 4),)}.get(
        fit, _pick(rng, (), (), (), (2,))
    )
    truth, y, noise = _signals(rng, hard, A, members, signals, field, nonneg, intercept)
    if fit in OF_PREDICTIONS:
        truth = truth / (np.abs(A @ truth).mean() or 1.0)
        truth, y = _responses(rng, fit, hard, A, truth, y, intercept)

    if penalty == "LatentL21" or (penalty == "L21" and fit != "concave Lp" and rng.random() < 0.1):
        members = [np.union1d(rows, rng.integers(A.shape[1], size=2)) for rows in members]
    weights = np.ones(len(members)) if penalty in ("LOP", "ARD") else _weights(rng, members)
    sizes = _Sizes(A, y, truth, members, fit, intercept)
    fit_term = _fit(rng, fit, sizes, noise, m)
    penalty_term = _penalty(rng, penalty, sizes, fit_term, weights, "ties" in hard)
    ridge = 0.0 if is_ard else _pick(rng, 0, 0, 0, 0, 1e-8, 1e-3, 1) * sizes.curvature(fit_term)
    rule = None
    if fit_term.is_convex and (penalty_term.is_convex or is_counted) and rng.random() < 0.06:
        kind = _pick(rng, "box", "ball", "sum")
        level = {"box": np.abs(truth).max(), "ball": np.linalg.norm(truth), "sum": truth.sum()}
        rule = Rule(kind, level[kind].item() * _pick(rng, 0.5, 1, 2))
    at_lam_max = "ties" in hard and penalty_term.has_lam and not rule and rng.random() < 0.6
    return Case(
        seed, hard, A, y, truth, members, weights, fit_term, penalty_term, form, ridge,
        nonneg, intercept, rule, at_lam_max,
    )  # fmt: skip


def _pick(rng, *options):
    return options[rng.integers(len(options))]


def _weighted_choice(rng, chances):
    return _pick(rng, *(name for name, count in chances.items() for _ in range(count)))


def _groups(rng, hard, m, most):
    count = 1 if "one group" in hard else min(_pick(rng, 2, 3, 4, 6, 12), most)
    if "wide groups" in hard:
        sizes = m + rng.integers(1, 4, min(count, 4))
    elif "duplicate groups" in hard or rng.random() < 0.5:
        sizes = np.full(count, _pick(rng, 1, 2, 3 if count > 6 else 4))
    else:
        sizes = rng.integers(1, 4, count)
    columns = _pick(rng, np.arange, rng.permutation)(sizes.sum())
    return [np.sort(rows) for rows in np.split(columns, sizes.cumsum()[:-1])]


def _matrix(rng, hard, m, members, is_complex):
    n = sum(map(len, members))
    A = gaussian(rng, (m, n), is_complex)
    if "ties" in hard:  # small integers give equal correlations, and equal residuals
        A = _pick(rng, np.round(A), np.eye(m, n, dtype=A.dtype), np.sign(A))
    if "ill-conditioned" in hard:
        left, singular, right = np.linalg.svd(A, full_matrices=False)
        A = left * np.logspace(0, -_pick(rng, 3, 6, 8, 10), len(singular)) @ right
    if "duplicate groups" in hard:
        for rows in members[1 :: _pick(rng, 1, 2)]:
            A[:, rows] = A[:, np.resize(members[0], len(rows))]
    if "constant column" in hard:
        A[:, rng.integers(n)] = 1
    if "zero column" in hard:
        A[:, _pick(rng, rng.integers(n), _pick(rng, *members))] = 0
    if "column scales" in hard:
        A = A * rng.permutation(np.logspace(-6, 6, n))
    if "group scales" in hard and "column scales" not in hard:
        for rows, scale in zip(members, rng.permutation(np.logspace(-6, 6, len(members)))):  # noqa: B905
            A[:, rows] *= scale
    return A * _pick(rng, 1e-9, 1, 1e9) if "extreme units" in hard else A


def _signals(rng, hard, A, members, signals, field, nonneg, intercept):
    """The true x, y, and the norm of the noise."""
    is_complex = field == "complex"
    x = np.zeros((A.shape[1], *signals), complex if is_complex else float)
    for group in rng.permutation(len(members))[:2]:
        x[members[group]] = gaussian(rng, x[members[group]].shape, is_complex)
    x = np.sign(x) if "ties" in hard else x
    x = np.abs(x) if nonneg else x
    if rng.random() < 0.5:  # then small columns matter as much as large ones
        norms = np.linalg.norm(A, axis=0)
        x = (x.T / np.where(norms > 0, norms, 1)).T
    x = x * (_pick(rng, 1e-12, 1e12) if "extreme units" in hard else 1) * ("zero y" not in hard)
    size = np.abs(A @ x).mean() or float("zero y" not in hard)
    noise = _pick(rng, 1e-6, 1e-2, 0.3) * size * gaussian(rng, (len(A), *signals), is_complex)
    noise = np.round(noise / (size or 1) * 4) * size if "ties" in hard else noise
    if "outliers" in hard:
        noise[rng.integers(len(A))] += _pick(rng, 1e2, 1e5) * size
    noise *= "noiseless" not in hard
    return x, A @ x + noise + intercept * _pick(rng, 0, 3, 1e4) * size, np.linalg.norm(noise)


def _responses(rng, fit, hard, A, truth, y, intercept):
    """Labels, counts or times in place of y, and the truth without the classes that are absent."""
    if fit == "Logistic":
        return truth, (y > np.median(y) * intercept).astype(float)
    z, is_noisy = np.clip(A @ truth, -8, 8), "noiseless" not in hard
    if fit == "Poisson":
        means = np.exp(z + intercept * _pick(rng, -2, 0, 3, 12)) * ("zero y" not in hard)
        return truth, rng.poisson(means).astype(float) if is_noisy else means
    if fit == "Cox":
        times = np.exp(-z) * (rng.exponential(size=len(z)) if is_noisy else 1)
        return truth, np.ceil(3 * times) if "ties" in hard or rng.random() < 0.3 else times
    classes, labels = np.unique(
        (z + is_noisy * rng.gumbel(size=z.shape)).argmax(axis=1), return_inverse=True
    )
    return truth[:, classes], np.eye(len(classes))[labels]


def _weights(rng, members):
    count = len(members)
    weights = _pick(
        rng, np.ones(count), np.ones(count), np.sqrt([len(rows) for rows in members]),
        10 ** rng.uniform(-2, 1, count),
    )  # fmt: skip
    return weights * (rng.random(count) > _pick(rng, 0, 0, 0.3))


class _Sizes:
    """Typical magnitudes, which give each parameter its units."""

    def __init__(self, A, y, truth, members, fit, intercept):
        self.A, self.members, self.truth = A, members, truth
        if fit == "Cox":  # only the order of the times counts
            y = (y[:, None] > y).mean(axis=1)
        at_zero = {"Logistic": 0.5, "Poisson": 1, "Multinomial": 1 / y[0].size, "Cox": 0.5}
        self.residual = y - (y.mean(axis=0) if intercept else at_zero.get(fit, 0))
        self.y = float(np.abs(self.residual).mean()) or 1.0
        norms = np.linalg.norm(A, axis=0)
        self.column = float(np.median(norms[norms > 0])) if norms.any() else 1.0
        self.x = float(np.abs(truth).max()) or 1.0

    def slope(self, fit):
        """Of the fit, at a typical residual."""
        if isinstance(fit, bs.Lp):
            return self.y ** (fit.p - 1)
        if isinstance(fit, bs.L1 | bs.Quantile):
            return 1.0
        return min(self.y, getattr(fit, "delta", np.inf))

    def curvature(self, fit):
        return self.slope(fit) / self.y * self.column**2

    def pulls(self, fit):
        pull = self.A.conj().T @ self.residual * self.slope(fit) / self.y
        return np.array([np.linalg.norm(pull[rows]) for rows in self.members])


def _fit(rng, name, sizes, noise, m):
    # Under Cox a weight is a number of copies, which is all that the oracle knows.
    weights = rng.integers(1, 4, m) if name == "Cox" else 10 ** rng.uniform(-3, 3, m)
    weights = weights * (rng.random(m) > 0.2)
    weights = weights if weights.any() and rng.random() < 0.25 else None
    if name == "NoiseBound":
        whole = np.linalg.norm(sizes.residual)
        return bs.NoiseBound(_pick(rng, 0, noise, noise, 1.5 * noise, 0.3 * whole, whole))
    kind, *arguments = {
        "L2": (bs.L2,),
        "L1": (bs.L1,),
        "Lp": (bs.Lp, _pick(rng, 1.1, 1.5, 1.83)),
        "concave Lp": (bs.Lp, _pick(rng, 0, 0.3, 0.5, 0.9)),
        "Huber": (bs.Huber, _pick(rng, 1e-4, 0.1, 1, 100) * sizes.y),
        "Quantile": (bs.Quantile, _pick(rng, 0.01, 0.25, 0.5, 0.9)),
        "Logistic": (bs.Logistic,),
        "Poisson": (bs.Poisson, _pick(rng, None, None, rng.normal(size=m), rng.normal(5, 3, m))),
        "Multinomial": (bs.Multinomial,),
        "Cox": (bs.Cox, rng.random(m) < _pick(rng, 0.3, 0.7, 1), _pick(rng, "efron", "breslow")),
    }[name]
    return kind(*arguments, weights=weights)


def _penalty(rng, name, sizes, fit, weights, is_tied):
    pulls = sizes.pulls(fit)
    share = 1 if is_tied else _pick(rng, 0, 1e-6, 1e-3, 1e-2, 0.1, 0.1, 0.3, 0.6, 2)
    lam = share * (_pick(rng, pulls.max(), _pick(rng, *pulls)) or 1.0)
    gamma = _pick(rng, 0.5, 3, 100) / sizes.curvature(fit)
    q, inner = _pick(rng, 0.1, 0.5, 0.9), _pick(rng, 1, 1.5, 3, np.inf)
    outer = _pick(rng, 1, 1, q)
    if name == "LOP":
        return bs.LOP(lam, _pick(rng, 0, 0.1, 2, 1e6) * sizes.x)
    if name == "ARD":
        return bs.ARD(_pick(rng, None, None, 1e-12 * sizes.y**2, 1e-2 * sizes.y**2, sizes.y**2))
    norm = weights @ [np.linalg.norm(sizes.truth[rows]) for rows in sizes.members]
    kind, *arguments = {
        "L21": (bs.L21, lam),
        "LatentL21": (bs.LatentL21, lam),
        "SparseGroup": (bs.SparseGroup, lam, _pick(rng, 1e-3, 0.5, 1)),
        "MixedNorm": (bs.MixedNorm, lam * sizes.x ** (1 - outer), inner, outer),
        "L21Ball": (bs.L21Ball, (1 if is_tied else _pick(rng, 0, 1e-4, 0.5, 1, 100)) * norm),
        "L20": (bs.L20, share**2 * sizes.slope(fit) * sizes.y * len(sizes.A) / 2),
        "MaxGroups": (bs.MaxGroups, _pick(rng, 0, 1, 2, 2, 3, 20)),
        "L2q": (bs.L2q, lam * sizes.x ** (1 - q), q),
        "LogSum": (bs.LogSum, lam * sizes.x, _pick(rng, 1e-6, 0.1, 10) * sizes.x),
        "MCP": (bs.MCP, lam, gamma),
        "SCAD": (bs.SCAD, lam, 1.01 + gamma),
    }[name]
    if kind is bs.L20 and is_tied:  # the price at which a group of unit columns just enters
        arguments = [lam**2 / (2 * sizes.curvature(fit))]
    return kind(*arguments, weights=weights)
