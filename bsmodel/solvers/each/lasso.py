"""The group lasso for many signals, and the duality gap that proves each answer."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bsmodel.fits import L2
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L21
from bsmodel.solvers.declaration import Settings

from .dictionary import Dictionary, Signals, row_products
from .lasso_kernel import Room, descend
from .method import MOST_COLUMNS, Method, Verdict, in_turns

_ROUNDING = 8 * np.finfo(float).eps
_MOST_ROUNDS = 200
_DUST = 1e-6  # of the largest group. An ordinary solve decides whether a smaller one is real


class Descent:
    """The kernel, on one dictionary and one set of strengths."""

    def __init__(self, dictionary: Dictionary, strengths: Array, floor: float) -> None:
        self.dictionary, self.strengths, self.floor = dictionary, strengths, floor
        largest = np.linalg.eigvalsh(dictionary.blocks().T)[:, -1]
        self.curvatures = np.where(largest > 0, largest, 1.0)

    def run(
        self, correlations: Array, squares: Array, xs: Array, rounds: Array, tol: float, limit: int
    ) -> Iterator[int]:
        dictionary, size, n_groups = self.dictionary, self.dictionary.size, len(self.strengths)
        room = Room.of(size, n_groups, min(n_groups, MOST_COLUMNS // size))
        kernel = partial(
            descend, dictionary.gram, self.strengths, self.curvatures, dictionary.model.ridge,
            self.floor, tol, min(limit, _MOST_ROUNDS), room, correlations, squares, xs, rounds,
        )  # fmt: skip
        return in_turns(kernel, len(xs))


class Lasso(Method):
    status = "optimal"

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        kept = _kept(model)
        self.dictionary = Dictionary(model, kept, None if model.ridge else model.free_columns)
        self.strengths = self.dictionary.per_group(model.strengths[kept])
        self.descent = Descent(self.dictionary, self.strengths, self.floor)

    @classmethod
    def covers(cls, model: Model, n_signals: int) -> bool:
        if type(model.fit) is not L2 or type(model.penalty) is not L21:
            return False
        strengths = model.strengths[model.strengths > 0]
        if not ((strengths > 1e-100) & (strengths < 1e100)).all():
            return False
        # With x ≥ 0 free columns cannot be projected out. With a ridge they may share the constant.
        if model.free_columns.size and (model.intercept if model.ridge else model.nonneg):
            return False
        is_narrow = 8 * model.groups.sizes.max() <= MOST_COLUMNS
        return is_narrow and Dictionary.pays(model, _kept(model), n_signals)

    def run(self, signals: Signals, xs: Array, iterations: Array) -> Iterator[int]:
        return self.descent.run(
            signals.correlations, signals.squares, xs, iterations, self.settings.tol / 2,
            self.settings.max_iter,
        )  # fmt: skip

    def judge(self, signals: Signals, xs: Array, terms: Array) -> Verdict:
        """The dual point is the residual, with a ridge as more rows, scaled to be feasible."""
        dictionary, ridge, is_free = self.dictionary, self.model.ridge, self.strengths == 0
        residuals = signals.targets - xs @ dictionary.atoms
        squares, norms = row_products(residuals, residuals), dictionary.group_norms(xs)
        charges = norms @ self.strengths + ridge * row_products(norms, norms) / 2
        objectives = squares / 2 + charges

        correlations, dual_squares = residuals @ dictionary.atoms.T, squares
        if ridge:  # on a free group, the ridge's rows take all of the correlation
            free = np.maximum(dictionary.by_group(correlations)[:, :, is_free], self.floor)
            dual_squares = squares + ridge * (norms**2 @ ~is_free) + (free**2).sum((1, 2)) / ridge
            correlations -= ridge * xs
        loads = dictionary.group_norms(np.maximum(correlations, self.floor, out=correlations))
        scales = 1 / (loads / np.where(is_free, np.inf, self.strengths)).max(axis=1, initial=1.0)
        linear = row_products(residuals, signals.targets) - _ROUNDING * np.sqrt(squares) * terms
        bounds = np.maximum(scales * linear - scales**2 * dual_squares / 2, 0)

        is_exact = (charges == 0) & (squares <= (1e-14 * signals.lengths) ** 2)
        gaps = np.where(is_exact, 0.0, np.maximum(1 - bounds / objectives, 0))
        has_dust = ((norms > 0) & (norms <= _DUST * norms.max(axis=1, keepdims=True))).any(axis=1)
        # What free columns leave of an exact fit is their own rounding, which is not seen here.
        is_hidden = is_exact & (signals.lengths > 0) & bool(self.model.free_columns.size)
        return Verdict(objectives, gaps, (gaps <= self.settings.tol) & ~has_dust & ~is_hidden)


def _kept(model: Model) -> Array:
    return np.flatnonzero((model.strengths > 0) | (model.ridge > 0))
