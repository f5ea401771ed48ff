"""Judge the answers on a fold by a scikit-learn scorer."""

import copy
import inspect
import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import get_routing_for_object

from bsmodel.data.grouping import Grouping
from bsmodel.model.result import Result
from bsmodel.numerics.arrays import Array
from bsmodel.selection.cross_validation import Judge
from bsmodel.selection.unseen import Shift

from .base import BlockSparse, Samples
from .weighting import read_sample_weight

Scoring: TypeAlias = str | Callable[..., float] | None


class Scorer(Judge):
    """Shows each answer to a scorer as a fitted estimator, and negates its score."""

    def __init__(
        self,
        scoring: Scoring,
        owner: BlockSparse,
        samples: Samples,
        sample_weight: ArrayLike | None,
        grouping: Grouping,
    ) -> None:
        if not (isinstance(scoring, str) or callable(scoring)):
            raise TypeError(
                "scoring must be None, one scorer's name or a function of (estimator, X, y), got "
                f"{scoring!r}"
            )
        self.scorer = check_scoring(owner, scoring)
        name = scoring if isinstance(scoring, str) else "score"
        self.criterion = name.removeprefix("neg_") if name.startswith("neg_") else f"minus {name}"
        self.X, self.y, self.grouping = samples.X, samples.y, grouping
        self.weights = None
        if sample_weight is not None and _takes_weights(self.scorer):
            self.weights = read_sample_weight(sample_weight, len(samples.y))
        self.estimator = copy.copy(owner)
        for stale in {"feature_names_in_", "selection_", "result_"} & set(vars(owner)):
            delattr(self.estimator, stale)
        self.estimator.set_params(cv=None)  # a generator of splits cannot travel to a worker

    def __call__(self, result: Result, rows: Array, shift: Shift) -> float:
        estimator = copy.copy(self.estimator)._keep(result, self.grouping)
        X = self.X[rows]
        estimator._held_out = X, shift(estimator.coef_.T)
        weights = {} if self.weights is None else {"sample_weight": self.weights[rows]}
        score = float(self.scorer(estimator, X, self.y[rows], **weights))
        if np.isnan(score):
            raise ValueError("scoring gave NaN on a fold. Use fewer folds, or another scorer")
        return -score


def _takes_weights(scorer: Callable[..., float]) -> bool:
    """Warns, as ``GridSearchCV`` does, of a scorer that cannot take them."""
    requests = getattr(get_routing_for_object(scorer), "score", None)
    if requests is not None and requests.requests.get("sample_weight") is False:
        return False
    # scikit-learn's scorers accept any keyword, and pass it to their metric.
    arguments = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters.values()
    if any(each.name == "sample_weight" or each.kind is each.VAR_KEYWORD for each in arguments):
        return True
    warnings.warn(
        "scoring has no argument sample_weight, so the held-out rows count equally, though the "
        "fits are weighted. Give it that argument, or choose another scorer",
        stacklevel=4,
    )
    return False
