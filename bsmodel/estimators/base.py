"""What all the estimators share. Each minimises  mean loss + alpha * penalty + ridge/2 ‖coef‖²."""

from dataclasses import dataclass
from typing import Self, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from bsmodel.data.grouping import Grouping
from bsmodel.data.inputs import GroupsLike, MatrixLike
from bsmodel.data.labels import as_labels
from bsmodel.data.operators import read_operator
from bsmodel.data.scalars import flag, number
from bsmodel.fits import Cox, CustomFit, Fit
from bsmodel.model.frame import Standardize
from bsmodel.model.result import Result
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import Sum
from bsmodel.problem import Problem, model_of

from .features import FeatureGroups, called, feature_names, kept_features, stored_grouping
from .nested import nested_parameters, with_parameters
from .spelling import own_wording
from .strength import PenaltyLike, objective_scale, spelled_out, takes_alpha, with_alpha
from .weighting import weighted

_TERMS = ("penalty", "loss")


@dataclass(frozen=True)
class Samples:
    """What ``fit`` was given, once checked."""

    X: Array
    y: Array  # as a splitter or a scorer sees it
    signals: Array  # as the fit sees it
    weights: Array  # those of the classes too
    fit: Fit | CustomFit


class _Options(TypedDict):
    solver: str
    tol: float
    max_iter: int | None


class BlockSparse(SelectorMixin, BaseEstimator):
    penalty: PenaltyLike
    groups: FeatureGroups
    ridge: float
    fit_intercept: bool
    positive: bool
    solver: str
    tol: float
    max_iter: int | None
    # What an earlier release did not store has a default here, and in the subclasses.
    standardize: Standardize = False
    warm_start = False
    _kept: Array | None = None
    # On the copy that a scorer sees: its X, and what levels that the fold lacks add to X coef.
    _held_out: tuple[Array | None, Array | float] = None, 0.0

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """With ``deep``, also the arguments of the penalty and the loss, as ``penalty__gamma``."""
        params = super().get_params(deep)
        for name in _TERMS if deep else ():
            params |= nested_parameters(name, params.get(name))
        return params

    def set_params(self, **params: object) -> Self:
        """A nested parameter, such as ``penalty__gamma``, puts a new term in place of the old."""
        for name in _TERMS:
            keys = [key for key in params if key.startswith(f"{name}__")]
            changes = {key.removeprefix(f"{name}__"): params.pop(key) for key in keys}
            term = params.get(name, getattr(self, name))
            if changes and name == "penalty":
                term = spelled_out(cast("PenaltyLike", term))
                _require_same_lam(term, changes)
            if changes:
                params[name] = with_parameters(name, term, changes)
        return super().set_params(**params)

    def _samples(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None) -> Samples:
        raise NotImplementedError

    def _problem(self, samples: Samples, names: Array | None, alpha: float) -> Problem:
        groups = called(self.groups, self.n_features_in_, names)
        penalty, alpha = spelled_out(self.penalty), number("alpha", alpha)
        self._scale = scale = objective_scale(penalty, samples.fit, len(samples.y))
        fit = weighted(samples.fit, samples.weights * (scale / samples.weights.sum()))
        ridge, positive = number("ridge", self.ridge), flag("positive", self.positive)
        intercept = flag("fit_intercept", self.fit_intercept) and not isinstance(fit, Cox)
        with own_wording():
            operator = read_operator(samples.X)
            operator.column_labels = None if names is None else as_labels(names)
            return Problem(
                cast("MatrixLike", operator), samples.signals, fit=fit, groups=groups,
                penalty=with_alpha(penalty, alpha, scale), ridge=scale * ridge, nonneg=positive,
                intercept=intercept, standardize=self.standardize,
            )  # fmt: skip

    def _fit_at(
        self, alpha: float, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> Self:
        problem = self._problem(self._samples(X, y, sample_weight), feature_names(X), alpha)
        start, grouping = self._start(problem), model_of(problem).users_groups
        with own_wording():
            return self._keep(problem.solve(x0=start, **self._options()), grouping)

    def _start(self, problem: Problem) -> Array | None:
        if not (flag("warm_start", self.warm_start) and hasattr(self, "result_")):
            return None
        last, shape = self.result_.x, model_of(problem).source.zeros().shape
        # Zero is a local minimum of most nonconvex problems, so it would hold the solver there.
        return last if last.reshape(len(last), -1).shape == shape and last.any() else None

    def _options(self) -> _Options:
        return {"solver": self.solver, "tol": self.tol, "max_iter": self.max_iter}

    def _set_coefficients(self, result: Result) -> None:
        self.coef_, self.intercept_ = result.x.T, result.intercept

    def _keep(self, result: Result, grouping: Grouping) -> Self:
        self._set_coefficients(result)
        self.result_, self.support_ = result, result.support
        self.n_iter_ = max(result.n_iter, 1)
        self._kept = kept_features(grouping, self.support_, self.coef_)
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "coef_")
        if self._kept is not None:
            return self._kept.copy()
        names = getattr(self, "feature_names_in_", None)
        grouping = stored_grouping(cast("GroupsLike", self.groups), self.n_features_in_, names)
        return kept_features(grouping, self.support_, self.coef_)

    def _linear(self, X: MatrixLike) -> Array:
        check_is_fitted(self, "coef_")
        held_out, shift = self._held_out
        constant = self.intercept_ + shift if X is held_out else self.intercept_
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return np.asarray(X @ self.coef_.T) + constant


def _require_same_lam(penalty: object, changes: dict[str, object]) -> None:
    """A search over it would fit one model many times."""
    first, key = (penalty.terms[0], "0__lam") if isinstance(penalty, Sum) else (penalty, "lam")
    if key in changes and takes_alpha(first) and changes[key] != getattr(first, "lam", None):
        raise ValueError(f"penalty__{key} has no effect, since alpha replaces it. Set alpha")
