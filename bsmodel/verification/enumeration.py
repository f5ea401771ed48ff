"""The global optimum of a small problem that counts groups, by trying every support."""

import math
from dataclasses import dataclass

import numpy as np

from bsmodel.fits import L2, NoiseBound
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.numerics.subspace import nonneg_fit, rank_cutoff
from bsmodel.penalties import CountingPenalty
from bsmodel.terms import has

# Each support takes a fixed overhead and some multiply-adds. Together: a few seconds at most.
_OVERHEAD = 1e5
_MOST_WORK = 7e9


def global_optimum(model: Model, objective: float) -> float | None:
    """The optimum, given a feasible objective. None if finding it would not be cheap."""
    penalty, (m, n) = model.penalty, model.operator.shape
    is_least_squares = isinstance(model.fit, L2) or (
        isinstance(model.fit, NoiseBound) and not model.ridge
    )
    if not (has(penalty, CountingPenalty) and is_least_squares) or model.constraints:
        return None
    weights = np.sort(penalty.group_weights[model.strengths > 0]).cumsum()
    depth = int(((weights <= penalty.budget) & (penalty.price * weights < objective)).sum())
    height, width = min(m + n * (model.ridge > 0), n + model.y.shape[1]), n + model.y.shape[1]
    each = _OVERHEAD * (1 + model.nonneg) + 4 * height * width * int(model.groups.sizes.max())
    work = (m + n * (model.ridge > 0)) * width * height
    for size in range(depth + 1):
        work += math.comb(len(weights), size) * each
        if work > _MOST_WORK:
            return None
    search = _Search(model, penalty, _compressed(model), objective)
    search.start()
    return search.lowest


def _compressed(model: Model) -> Array:
    """[A, y] with unit columns, weights, the intercept and the ridge folded in, and few rows."""
    n = model.operator.shape[1]
    weights = model.fit.row_weights
    roots = np.ones((len(model.y), 1)) if weights is None else np.sqrt(weights)[:, None]
    table = roots * np.hstack([model.operator.dense_columns(np.arange(n)), model.y])
    norms = np.sqrt(np.linalg.norm(table[:, :n], axis=0) ** 2 + model.ridge)
    if model.intercept:
        table -= roots * (roots.T @ table) / (roots.T @ roots)
    if model.ridge:
        table = np.vstack([table, np.sqrt(model.ridge) * np.eye(n, table.shape[1])])
    table[:, :n] /= np.where(norms > 0, norms, 1)
    table[:, :n] *= np.linalg.norm(table[:, :n], axis=0) > rank_cutoff(len(table), 1)
    return np.asarray(np.linalg.qr(table, mode="r"))


@dataclass
class _Search:
    """Depth first. Each step projects one more group's span out of the table."""

    model: Model
    penalty: CountingPenalty
    table: Array
    lowest: float

    def start(self) -> None:
        model = self.model
        self.members = list(model.groups)
        self.counted = np.flatnonzero(model.strengths > 0).tolist()
        self.n = model.operator.shape[1]
        self._visit(self._without(self.table, model.free_columns), model.free_columns, 0.0, 0)

    def _visit(self, table: Array, used: Array, weight: float, first: int) -> None:
        value = self._value(table[:, self.n :], weight)
        if self.model.nonneg and value < self.lowest:
            columns, y = self.table[:, used], self.table[:, self.n :]
            value = self._value(y - columns @ nonneg_fit(columns, y), weight)
        self.lowest = min(self.lowest, value)
        for position in range(first, len(self.counted)):
            group = self.counted[position]
            total, columns = weight + self.penalty.group_weights[group], self.members[group]
            if total <= self.penalty.budget and self.penalty.price * total < self.lowest:
                more = np.concatenate([used, columns])
                self._visit(self._without(table, columns), more, total, position + 1)

    def _value(self, residual: Array, weight: float) -> float:
        model, norm = self.model, float(np.linalg.norm(residual))
        if isinstance(model.fit, NoiseBound):
            is_met = norm <= model.fit.eps + 1e-9 * np.linalg.norm(self.table[:, self.n :])
            return self.penalty.price * weight if is_met else math.inf
        return norm**2 / 2 + self.penalty.price * weight

    def _without(self, table: Array, columns: Array) -> Array:
        left, singular, _ = np.linalg.svd(table[:, columns], full_matrices=False)
        # Earlier projections leave more rounding than one decomposition does.
        basis = left[:, singular > 1e-12]
        return table - basis @ (basis.conj().T @ table)
