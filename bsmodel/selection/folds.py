"""Splitting the rows of a model."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.operators import Operator, RowSubset, read_operator
from bsmodel.data.scalars import integer, unwrapped
from bsmodel.fits import PredictionFit
from bsmodel.model.model import Model
from bsmodel.model.stated.framing import framed
from bsmodel.numerics.arrays import Array, read_only
from bsmodel.terms import has


class Splitter(Protocol):
    """As in scikit-learn."""

    def split(self, X: Array, y: Array, /) -> Iterable[tuple[ArrayLike, ArrayLike]]: ...


Folds: TypeAlias = int | np.integer | Splitter | Iterable[Sequence[ArrayLike | slice]]


def read_folds(model: Model, folds: object, seed: int) -> list[tuple[Array, Array]]:
    """The training and validation rows of each fold."""
    m, strata = len(model.y), model.fit.strata() if has(model.fit, PredictionFit) else None
    if isinstance(unwrapped(folds), numbers.Real):
        count = integer("folds", folds, 2)
        if count > m:
            raise ValueError(f"folds={count} exceeds the {m} rows. Use fewer")
        order = np.random.default_rng(seed).permutation(m)
        if strata is not None:
            order = order[np.argsort(strata[order], kind="stable")]
        return [
            (np.setdiff1d(order, order[i::count]), np.sort(order[i::count])) for i in range(count)
        ]
    if hasattr(folds, "split") and not isinstance(folds, str):
        y = model.users_y.real if model.fit.is_sum_over_rows or strata is None else strata
        folds = folds.split(np.zeros((m, 1)), y)
    try:
        given = cast(Iterable[tuple[Array, Array]], folds)
        pairs = [(np.arange(m)[train], np.arange(m)[test]) for train, test in given]
    except (TypeError, IndexError) as error:
        raise TypeError(
            "folds must be a count, a scikit-learn splitter, or pairs of training and validation "
            f"rows below {m}"
        ) from error
    if not pairs or not all(train.size and test.size for train, test in pairs):
        raise ValueError("folds must give at least one split, with rows on both sides of each")
    return pairs


def row_weights(model: Model) -> Array:
    return model.fit.weight_column(len(model.y))[:, 0]


def on_rows(model: Model, rows: Array) -> Model:
    """``rows`` are the user's, so any change of rows or variables is made again on them."""
    if model.frame is not None:
        return framed(on_rows(model.source, rows), model.frame.form)
    operator, fit = _rows_of(model.operator, rows), model.fit.on_rows(rows, model.y)
    return replace(model, operator=operator, y=read_only(model.y[rows]), fit=fit)


def training_model(model: Model, rows: Array) -> Model:
    """On the rows that a fold trains on, which must themselves make a sound problem."""
    cut = on_rows(model, rows)
    try:
        if has(cut.fit, PredictionFit):
            cut.fit.require_information(cut.intercept)
    except ValueError as error:
        raise ValueError(f"in the training rows of a fold, {error}") from None
    return cut


def rescaled(model: Model, share: float) -> Model:
    """For a share of the rows. A path then sets lam, or its own parameter."""
    frame = model.frame and replace(model.frame, source=rescaled(model.source, share))
    penalty = model.penalty.scaled(share)
    return replace(model, penalty=penalty, ridge=model.ridge * share, frame=frame)


def _rows_of(operator: Operator, rows: Array) -> Operator:
    return (
        read_operator(operator.matrix[rows]) if operator.is_in_memory else RowSubset(operator, rows)
    )
