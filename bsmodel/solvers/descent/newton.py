"""Newton steps on the support, where the group lasso is smooth.

Sweeps find the support fast, but then converge slowly on correlated or badly scaled columns.
"""

from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array

_STEPS_PER_FACTORISATION = 4


class Lasso(NamedTuple):
    strengths: Array
    ridge: float
    nonneg: bool


def newton(lasso: Lasso, owner: Array, gram: Array, x: Array, pull: Array) -> Array:
    """An x that is no worse, with one signal to a row.

    The arguments cover only the columns with a non-zero coefficient: each one's group, their Gram
    matrix, their coefficients and their correlations with the residual.
    """
    from scipy.linalg.lapack import dpotrs

    support = _Support(lasso, owner, gram, x, pull)
    unknown = np.flatnonzero(support.x)
    try:
        factor = np.linalg.cholesky(support.hessian(unknown)).T
    except np.linalg.LinAlgError:
        return x
    for _ in range(_STEPS_PER_FACTORISATION):
        direction = np.zeros(support.x.size)
        direction[unknown] = -dpotrs(factor, support.gradient().ravel()[unknown])[0]
        if not support.search(direction.reshape(support.x.shape)):
            break
    return support.x


class _Support:
    """The objective as a function of the non-zero coefficients, one signal per row."""

    def __init__(self, lasso: Lasso, owner: Array, gram: Array, x: Array, pull: Array) -> None:
        self.lasso, self.owner, self.gram, self.x, self.pull = lasso, owner, gram, x, pull

    def _inner(self, a: Array, b: Array) -> Array:
        """For each column, the inner product over its whole group."""
        return np.bincount(self.owner, (a * b).sum(axis=0))[self.owner]

    def _shrinkage(self) -> Array:
        return self.lasso.strengths[self.owner] / np.sqrt(self._inner(self.x, self.x))

    def gradient(self) -> Array:
        return (self._shrinkage() + self.lasso.ridge) * self.x - self.pull

    def hessian(self, unknown: Array) -> Array:
        signal, column = np.divmod(unknown, self.x.shape[1])
        if len(self.x) == 1:
            hessian = self.gram.copy()
        else:
            hessian = self.gram[column].take(column, axis=1) * (signal[:, None] == signal)
        shrinkage, owner = self._shrinkage()[column], self.owner[column]
        radial = (self.x / np.sqrt(self._inner(self.x, self.x))).ravel()[unknown]
        # The damping keeps a singular Hessian factorisable.
        diagonal = (hessian.diagonal() + shrinkage) * (1 + 1e-13) + self.lasso.ridge
        np.fill_diagonal(hessian, diagonal)
        rows, columns = (owner[:, None] == owner).nonzero()
        hessian[rows, columns] -= shrinkage[rows] * radial[rows] * radial[columns]
        return hessian

    def search(self, direction: Array) -> bool:
        """Step, stopping at zero whatever would pass through it. Say if the step was whole."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.lasso.nonneg:
                reach = -self.x / direction
            else:
                reach = -self._inner(self.x, self.x) / self._inner(self.x, direction)
                reach[self.lasso.strengths[self.owner] == 0] = np.inf
        reach = np.where(reach > 0, reach, np.inf)
        first = min(reach.min(), 1.0)
        lengths = [t for t in (1.0, 0.3, 0.1, 0.03) if t > first] + [first, first / 4, first / 16]
        for length in lengths:
            trial = np.where(reach <= length, 0.0, self.x + length * direction)
            step = trial - self.x
            fall = step @ self.gram
            change = self._penalty_change(trial, step) + np.vdot(step, fall / 2 - self.pull)
            if change < 0:
                self.x, self.pull = trial, self.pull - fall
                return bool(length == 1 and reach.min() > 1)
        return False

    def _penalty_change(self, trial: Array, step: Array) -> float:
        norms = np.sqrt(self._inner(self.x, self.x)) + np.sqrt(self._inner(trial, trial))
        weights = self.lasso.strengths[self.owner] / norms + self.lasso.ridge / 2
        return np.vdot(weights * step, trial + self.x)
