"""Fit one support at a time, from the data, and keep the best."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsmodel.fits import NoiseBound
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, column_norms
from bsmodel.numerics.subspace import COPIES, nonneg_fit, rank_cutoff
from bsmodel.penalties import CountingPenalty
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import require_memory


class Wanted(NamedTuple):
    """A better support has weight ≤ budget, and ‖residual‖²/2 + price · weight < ceiling."""

    price: float
    budget: float
    ceiling: float

    def room(self, weight: float, squares: float) -> float:
        """The weight that can be added, if the squared residual cannot fall below ``squares``."""
        spare = self.ceiling - squares / 2 - self.price * weight
        if spare <= 0:
            return -math.inf
        return min(self.budget - weight, spare / self.price if self.price else math.inf)


class Fitted(NamedTuple):
    value: float
    residual: Array  # with the row weights and the intercept folded in


class Supports:
    """A support lists counted groups. The free groups belong to every one."""

    def __init__(self, model: Model, penalty: CountingPenalty, objective: float) -> None:
        self.model, self.weights = model, penalty.group_weights
        self.price, self.budget = penalty.price, penalty.budget
        self.free = np.flatnonzero(model.strengths == 0)
        self.counted = np.flatnonzero(model.strengths > 0)
        self.roots = np.sqrt(model.fit.weight_column(len(model.y)))
        self.y = self._centred(self.roots * model.y)
        self.lowest = objective
        self.best: Array | None = None
        self._tried: set[tuple[int, ...]] = set()
        self._whole: Array | None = None
        self._radius: float | None = None
        if isinstance(model.fit, NoiseBound):
            self._radius = model.fit.eps + 1e-9 * float(np.linalg.norm(self.y))

    def wanted(self, margin: float = 0.0) -> Wanted:
        """What it takes to beat the best so far by this share."""
        if self._radius is None:
            return Wanted(self.price, self.budget, self.lowest * (1 - margin))
        budget = self.lowest / self.price * (1 - 1e-12) if self.price else self.budget
        return Wanted(0.0, budget, self._radius**2 / 2 * (1 + 1e-12))

    @property
    def is_exact(self) -> bool:
        """Whether the best objective is zero but for rounding, so that none can be lower."""
        is_free = not self.price or self.lowest < self.price * self._lightest
        return is_free and self.lowest <= self.model.exact_fit

    @cached_property
    def _lightest(self) -> float:
        return float(self.weights[self.counted].min(initial=math.inf))

    def offer(self, support: Iterable[int]) -> None:
        if (key := tuple(sorted(support))) not in self._tried:
            if len(self._tried) < 100_000:
                self._tried.add(key)
            self.fit(key)

    def fit(self, support: Iterable[int]) -> Fitted:
        model, chosen = self.model, np.array(list(support), np.intp)
        weight = float(self.weights[chosen].sum())
        indices = model.groups.columns(np.concatenate([self.free, chosen]))
        self.require_table(len(indices), COPIES)
        columns, norms = self.unit_columns(indices)
        y = self.padded_y(len(columns))
        coefficients, residual = interruptibly(
            lambda: _least_squares(columns, y, model.nonneg), columns.size * min(columns.shape)
        )
        norm = float(np.linalg.norm(residual))
        value = self.price * weight + (norm**2 / 2 if self._radius is None else 0.0)
        if weight > self.budget or (self._radius is not None and norm > self._radius):
            value = math.inf
        if value < self.lowest:
            self.lowest, self.best = value, model.zeros()
            self.best[indices] = coefficients / norms[:, None]
        return Fitted(value, residual[: len(self.y)])

    def hold_columns(self) -> None:
        """Read all of A once, before a search that fits many supports."""
        if self._whole is None:
            self._whole = self._columns(np.arange(self.model.operator.shape[1]))

    def require_table(self, width: int, copies: float, with_ridge: bool = True) -> None:
        height = len(self.y) + width * (with_ridge and self.model.ridge > 0)
        size = height * (width + self.y.shape[1]) * self.y.itemsize * (1 + self.model.is_complex)
        require_memory(copies * size, f"a search on {width} columns of A")

    def centred_columns(self, indices: Array) -> tuple[Array, Array]:
        """With the row weights and the intercept folded in. Also their norms before centring."""
        columns = self.roots * self._columns(indices)
        return self._centred(columns), column_norms(columns)

    def unit_columns(self, indices: Array) -> tuple[Array, Array]:
        """Those with rows for the ridge, divided by the norms that are returned too."""
        columns, norms = self.centred_columns(indices)
        if ridge := self.model.ridge:
            columns = np.vstack([columns, math.sqrt(ridge) * np.eye(len(indices))])
            norms = np.hypot(norms, math.sqrt(ridge))
        norms[norms == 0] = 1
        columns /= norms
        columns *= np.linalg.norm(columns, axis=0) > rank_cutoff(len(columns), 1)
        return columns, norms

    def padded_y(self, height: int) -> Array:
        return np.vstack([self.y, np.zeros((height - len(self.y), self.y.shape[1]))])

    def _columns(self, indices: Array) -> Array:
        if not len(indices):
            return np.zeros((len(self.y), 0))
        if self._whole is None:
            return self.model.operator.dense_columns(indices)
        return self._whole[:, indices]

    def _centred(self, table: Array) -> Array:
        for _ in range(2 * self.model.intercept):  # the second pass clears what cancellation left
            table = table - self.roots * (self.roots.T @ table / (self.roots.T @ self.roots))
        return table


def real_form(columns: Array, y: Array) -> tuple[Array, Array]:
    """The same least squares in real numbers. A complex column becomes two neighbours."""
    if y.dtype.kind != "c":
        return columns, y
    pairs = np.stack([columns, 1j * columns], axis=2).reshape(len(columns), -1)
    return np.vstack([pairs.real, pairs.imag]), np.vstack([y.real, y.imag])


def _least_squares(columns: Array, y: Array, nonneg: bool) -> tuple[Array, Array]:
    if nonneg:
        coefficients = nonneg_fit(columns, y)
        return coefficients, y - columns @ coefficients
    left, singular, right = np.linalg.svd(columns, full_matrices=False)
    rank = int((singular > rank_cutoff(*columns.shape)).sum())
    coordinates = left[:, :rank].conj().T @ y
    coefficients = right[:rank].conj().T @ (coordinates / singular[:rank, None])
    return coefficients, y - left[:, :rank] @ coordinates
