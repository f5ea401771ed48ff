"""Choose one value of a path."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import numpy as np

from bsmodel.data.operators.restricted import stays_implicit
from bsmodel.display.listing import listing
from bsmodel.display.summary import Displayed
from bsmodel.fits import Likelihood
from bsmodel.model.derived.recession import NoMinimumError
from bsmodel.model.model import Model
from bsmodel.model.result import Result, formula_of
from bsmodel.model.stated.points import point_of
from bsmodel.numerics.arrays import Array
from bsmodel.numerics.subspace import COPIES, Subspace
from bsmodel.penalties import Part, ZeroRows
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.terms import has

from .faces import zeros_of
from .folds import row_weights
from .null_fit import times_basis
from .parameter import parameter_name, sparsest_first
from .refit import unpenalised_fit


class Failure(TypedDict):
    fold: int
    value: float
    status: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection(Displayed):
    """A chosen value of lam or another parameter, and the scores behind the choice.

    It comes from `Problem.cross_validate`, `Path.by_bic` or `Path.by_noise`.

    Attributes
    ----------
    best : `Result`
        The answer on all the data, at ``best_value``.
    best_value : float
        The chosen value.
    parameter, criterion : str
        What was varied, and what ``scores`` measure.
    values, scores : ndarray
        The values that were tried, and the score of each.
    standard_errors : ndarray or None
        Of the scores, from cross-validation.
    fold_scores : ndarray of shape (folds, values), or None
        Each fold's own scores.
    failures : list of dict
        The ``fold``, ``value`` and ``status`` of each solve that stopped at a limit, or with a gap
        that it should have closed.
    """

    best: Result
    best_value: float | Any  # an int where the parameter is k
    parameter: str
    criterion: str
    values: Array
    scores: Array
    standard_errors: Array | None = None
    fold_scores: Array | None = None
    failures: list[Failure] = field(default_factory=list)

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        support = self.best.support
        span = f"{len(self.values)} from {self.values.min():.4g} to {self.values.max():.4g}"
        rows = [
            (self.parameter, f"{self.best_value:.4g}, of {span}"),
            ("criterion", self.criterion),
            ("support", f"{len(support)}: {listing(support, 12)}"),
            *([("not converged", f"{len(self.failures)} solves")] if self.failures else []),
        ]
        return "Selection", formula_of(self.best), rows


def by_bic(model: Model, values: Array, results: list[Result]) -> Selection:
    """Of values with one support, the least penalised is chosen."""
    count = model.fit.sample_size(model.y)
    per_column = (model.y.shape[1] - (model.fit.flat_axis == 1)) * (1 + model.is_complex)
    if not has(fit := model.fit, Likelihood):
        raise ValueError(f"BIC needs a likelihood, and {fit} is not one. Use cross_validate")
    scores, known = np.full(len(values), math.inf), dict[bytes, float]()
    for position, result in enumerate(results):
        x = point_of(model, result)[0]
        rows = x.any(axis=1)
        zeros = zeros_of(model, x)
        if (key := b"".join(mask.tobytes() for _, mask in zeros)) not in known:
            known[key] = math.inf
            unknowns = (_unknowns(model, zeros) + model.fit.absorbed_constants) * per_column
            # A support that nearly fills the rows fits anything: its score would fall without end.
            if 2 * unknowns <= count or not rows.any():
                with suppress(NoMinimumError):  # nor has one that separates the data a score
                    cost = max(unpenalised_fit(model, x).objective, model.exact_fit, 1e-300)
                    known[key] = fit.deviance(cost, count) + unknowns * math.log(count)
        scores[position] = known[key]
    if np.isinf(scores).all():
        raise ValueError(
            "BIC needs a support with at most half as many unknowns as data. Add sparser values"
        )
    order = sparsest_first(model, values)[::-1]
    return _selection(model, values, results, scores, order[scores[order].argmin()], "BIC")


def _unknowns(model: Model, zeros: list[tuple[Part, Array]]) -> int:
    """A piece on which x is constant is one unknown."""
    is_zero = zeros[0][1]
    if len(zeros) == 1:
        return _rank(model, np.flatnonzero(~is_zero))
    if (basis := ZeroRows(zeros, len(is_zero)).basis()) is None:
        raise ValueError(
            "BIC must count the unknowns that the zeros of D x leave, and on= is too large for "
            "that. Use cross_validate"
        )
    count = basis.shape[1]
    if not count or max(model.operator.shape) * count**2 > 1e9:
        return count + model.intercept
    return _rank(replace(model, operator=times_basis(model.operator, basis)), np.arange(count))


def _rank(model: Model, rows: Array) -> int:
    """Of these columns and the intercept's. Columns too many to factorise count as independent."""
    m, count = len(model.y), len(rows) + model.intercept
    if not rows.size or count > m or m * count**2 > 1e9:
        return count
    if stays_implicit(model.operator, len(rows)) or not fits_in_memory(
        COPIES * m * count * model.y.itemsize
    ):
        return count
    columns = np.hstack([np.ones((m, int(model.intercept))), model.operator.dense_columns(rows)])
    return Subspace(columns[row_weights(model) > 0]).basis.shape[1]


def by_noise(model: Model, values: Array, results: list[Result], sigma: float) -> Selection:
    if not model.source.fit.is_squares:
        raise ValueError(
            f"a noise level chooses only for the fit L2, not {model.fit}. Use cross_validate"
        )
    residuals = (model.residual(*point_of(model, r)) for r in results)
    count = model.fit.sample_size(model.y) / (1 + model.source.is_complex)
    scores = np.sqrt([2 * model.fit.value(residual) / count for residual in residuals])
    quiet = [position for position in sparsest_first(model, values) if scores[position] <= sigma]
    if not quiet:
        raise ValueError(
            f"no value brings the residual down to sigma={sigma:g}: the least is "
            f"{scores.min():.3g}. Extend the path, or raise sigma"
        )
    return _selection(model, values, results, scores, quiet[0], "root mean square residual")


def _selection(
    model: Model, values: Array, results: list[Result], scores: Array, chosen: int, criterion: str
) -> Selection:
    return Selection(
        best=results[chosen],
        best_value=values[chosen].item(),
        parameter=parameter_name(model),
        criterion=criterion,
        values=values,
        scores=scores,
    )
