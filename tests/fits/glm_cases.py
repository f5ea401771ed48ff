"""Small problems for every fit that takes weights, and their objectives written in CVXPY."""

import cvxpy as cp
import numpy as np

import bsmodel as bs

KINDS = ["poisson", "multinomial", "efron", "breslow", "quantile", "logistic", "l1", "lp", "huber"]
LIKELIHOODS = KINDS[:4]


class Case:
    def __init__(self, kind, m=36, seed=0):
        rng = np.random.default_rng(seed)
        self.kind, self.A = kind, rng.standard_normal((m, 6))
        self.weights, self.offset = rng.integers(0, 4, m), rng.standard_normal(m)
        self.event = rng.random(m) < 0.7
        self.intercept = kind not in ("efron", "breslow")
        z = self.A[:, 0] - self.A[:, 3]
        noisy, times = z + 2 * rng.standard_normal(m), rng.exponential(np.exp(-z)).round(1)
        self.y = {
            "poisson": rng.poisson(np.exp(z + self.offset)),
            "multinomial": np.array(["pear", "fig", "lime"])[np.digitize(noisy, [-1, 1])],
            "efron": times,
            "breslow": times,
            "logistic": noisy > 0,
        }.get(kind, noisy)

    def fit(self, weights=None, rows=slice(None)):
        if self.kind in ("efron", "breslow"):
            return bs.Cox(self.event[rows], self.kind, weights=weights)
        make, *arguments = {
            "poisson": (bs.Poisson, self.offset[rows]),
            "multinomial": (bs.Multinomial,),
            "quantile": (bs.Quantile, 0.8),
            "logistic": (bs.Logistic,),
            "l1": (bs.L1,),
            "lp": (bs.Lp, 1.5),
            "huber": (bs.Huber, 0.7),
        }[self.kind]
        return make(*arguments, weights=weights)

    def problem(self, weights=None, rows=slice(None), **changes):
        arguments = {"penalty": bs.L21(2), "groups": 2, "intercept": self.intercept} | changes
        return bs.Problem(self.A[rows], self.y[rows], fit=self.fit(weights, rows), **arguments)

    @property
    def repeats(self):
        return np.arange(len(self.y)).repeat(self.weights)

    def by_hand(self, rows=slice(None)):
        """x, and the unweighted fit on these rows."""
        A, y = self.A[rows], self.y[rows]
        if self.kind == "multinomial":
            x, own = cp.Variable((6, 3)), y[:, None] == np.array(["fig", "lime", "pear"])
            z = A @ x + np.ones((len(y), 1)) @ cp.Variable((1, 3))
            return x, cp.sum(cp.log_sum_exp(z, axis=1)) - cp.sum(cp.multiply(own, z))
        x = cp.Variable(6)
        z = A @ x + (cp.Variable() if self.intercept else 0)
        if self.kind == "poisson":
            z = z + self.offset[rows]
            return x, cp.sum(cp.exp(z)) - y @ z + (y * np.log(np.maximum(y, 1)) - y).sum()
        if not self.intercept:
            event, terms = self.event[rows], []
            for time in np.unique(y[event]):
                dies, at_risk = event & (y == time), y >= time
                for rank in range(dies.sum()):
                    kept = 1 - dies * rank / dies.sum() * (self.kind == "efron")
                    terms.append(cp.log_sum_exp(z[at_risk] + np.log(kept[at_risk])))
            return x, cp.sum(cp.hstack(terms)) - event @ z
        costs = {
            "quantile": lambda: cp.maximum(0.8 * (y - z), -0.2 * (y - z)),
            "logistic": lambda: cp.logistic(z) - cp.multiply(y, z),
            "l1": lambda: cp.abs(y - z),
            "lp": lambda: cp.abs(y - z) ** 1.5 / 1.5,
            "huber": lambda: cp.huber(y - z, 0.7) / 2,
        }
        return x, cp.sum(costs[self.kind]())
