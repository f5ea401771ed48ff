"""The estimators. Each minimises  mean loss + alpha * penalty + ridge/2 ‖coef‖²."""

import copy
import dataclasses
import numbers
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.model_selection import check_cv
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from bsmodel.data.arrays import weight_vector
from bsmodel.data.group_input import read_groups
from bsmodel.data.inputs import GroupsLike, MatrixLike
from bsmodel.data.scalars import flag, integer, number, unwrapped
from bsmodel.fits import L2, Cox, CustomFit, Fit, Logistic, Multinomial, Poisson
from bsmodel.model.result import Result
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import ARD, L20, L21, MCP, SCAD, CustomPenalty, Penalty
from bsmodel.pickles import publish
from bsmodel.problem import Problem, model_of
from bsmodel.selection.cross_validation import Rule
from bsmodel.selection.folds import Folds
from bsmodel.selection.parameter import parameter_name

from .spelling import own_argument_names
from .weighting import is_least_squares, weighted

__all__ = ["BlockSparseClassifier", "BlockSparseRegressor", "BlockSparseRegressorCV"]

PenaltyLike: TypeAlias = Penalty | CustomPenalty | type[L21] | type[L20] | None


class _BlockSparse(BaseEstimator):
    penalty: PenaltyLike
    groups: GroupsLike
    ridge: float
    fit_intercept: bool
    positive: bool
    solver: str
    tol: float
    max_iter: int | None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _problem(
        self,
        X: MatrixLike,
        y: Array,
        sample_weight: ArrayLike | None,
        fit: Fit | CustomFit,
        alpha: float,
    ) -> Problem:
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight)
        weights = weight_vector(
            "sample_weight", np.full(len(y), weights) if not weights.ndim else weights
        )
        if len(weights) != len(y) or np.asarray(sample_weight).ndim > 1:
            raise ValueError(
                f"sample_weight must have shape ({len(y)},), got {np.asarray(sample_weight).shape}"
            )
        if not weights.any():
            raise ValueError("sample_weight is all zero. Give some sample a positive weight")
        # The problem is the estimator's objective times this. Weights that sum to one are exact
        # for every penalty, but scaling lam instead keeps the other fits on their proved paths.
        is_bent = isinstance(self.penalty, MCP | SCAD)
        is_scaled = not (is_bent or is_least_squares(fit)) or isinstance(self.penalty, ARD)
        self._scale = len(y) if is_scaled else 1
        return Problem(
            X,
            y,
            fit=weighted(fit, weights * (self._scale / weights.sum())),
            penalty=self._penalty(self._scale * number("alpha", alpha)),
            groups=self._groups(),
            ridge=self._scale * number("ridge", self.ridge),
            nonneg=flag("positive", self.positive),
            intercept=flag("fit_intercept", self.fit_intercept),
        )

    def _penalty(self, alpha: float) -> Penalty | CustomPenalty:
        if self.penalty is None or self.penalty is L21:
            return L21(alpha)
        if self.penalty is L20:
            return L20(alpha)
        if isinstance(self.penalty, CustomPenalty) and hasattr(self.penalty, "lam"):
            penalty = copy.copy(self.penalty)
            penalty.lam = alpha
            return penalty
        if isinstance(self.penalty, Penalty) and self.penalty.has_lam:
            return dataclasses.replace(self.penalty, lam=alpha)
        return self.penalty  # type: ignore[return-value]  # Problem names a class given in error

    def _groups(self) -> GroupsLike:
        """Validation drops a DataFrame's names, so look them up here."""
        names = getattr(self, "feature_names_in_", None)
        if names is None:
            return self.groups
        import pandas

        return read_groups(self.groups, len(names), pandas.Index(names), may_overlap=True)

    def _options(self) -> dict[str, Any]:
        return {"solver": self.solver, "tol": self.tol, "max_iter": self.max_iter}

    def _keep(self, result: Result) -> Self:
        self.result_, self.support_ = result, result.support
        self.coef_, self.intercept_ = result.x.T, result.intercept
        self.n_iter_ = max(result.n_iter, 1)
        return self

    def _linear(self, X: MatrixLike) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return np.asarray(X @ self.coef_.T) + self.intercept_


class _Regressor(RegressorMixin, _BlockSparse):
    loss: Fit | CustomFit | None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _regression(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None, alpha: float
    ) -> Problem:
        if isinstance(self.loss, Cox | Multinomial) or (
            isinstance(self.loss, Poisson) and self.loss.offset is not None
        ):
            raise ValueError(
                f"a regressor predicts y from X alone, which the loss {self.loss!r} does not. Use "
                "bs.Problem"
            )
        A, signals = validate_data(
            self, X, y, accept_sparse="csc", multi_output=True, y_numeric=True
        )
        return self._problem(A, signals, sample_weight, self.loss or L2(), alpha)

    def predict(self, X: MatrixLike) -> Array:
        """X coef + intercept, or its exponential, the mean, under `Poisson`."""
        return np.exp(self._linear(X)) if isinstance(self.loss, Poisson) else self._linear(X)


class BlockSparseRegressor(_Regressor):
    """Linear regression with a group penalty. With no arguments it is the lasso.

    Parameters
    ----------
    alpha : float
        It replaces the penalty's lam, against the mean loss. A penalty with no lam ignores it.
    penalty : a penalty such as ``bs.MCP(1, gamma=3)``, by default `L21`
    loss : a fit such as ``bs.Huber(1)``, by default `L2`
    groups : as in `Problem`
    ridge : float
    fit_intercept, positive : bool
    solver, tol, max_iter : as in `Problem.solve`

    Attributes
    ----------
    coef_ : ndarray of shape (n,) or (targets, n)
    intercept_, n_iter_
    support_ : list
        The labels of the chosen groups.
    result_ : Result

    Examples
    --------
    >>> import bsmodel as bs
    >>> data = bs.datasets.block_sparse()
    >>> model = bs.estimators.BlockSparseRegressor(penalty=bs.MaxGroups(4), groups=5)
    >>> model.fit(data.A, data.y).support_ == data.support
    True
    """

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        penalty: PenaltyLike = None,
        loss: Fit | CustomFit | None = None,
        groups: GroupsLike = None,
        ridge: float = 0.0,
        fit_intercept: bool = True,
        positive: bool = False,
        solver: str = "auto",
        tol: float = 1e-9,
        max_iter: int | None = None,
    ) -> None:
        self.alpha, self.penalty, self.loss, self.groups = alpha, penalty, loss, groups
        self.ridge, self.fit_intercept, self.positive = ridge, fit_intercept, positive
        self.solver, self.tol, self.max_iter = solver, tol, max_iter

    @own_argument_names()
    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        return self._keep(
            self._regression(X, y, sample_weight, self.alpha).solve(**self._options())
        )


class BlockSparseRegressorCV(_Regressor):
    """`BlockSparseRegressor` with alpha, or k or the radius, chosen by cross-validation.

    Parameters
    ----------
    alphas : int or array-like
        How many values to try, or the values.
    cv : int, splitter or iterable of splits
        As in scikit-learn: an int gives consecutive folds.
    rule : "min" or "1se"
    n_jobs : int, optional

    Attributes
    ----------
    alpha_, alphas_
    selection_ : Selection
    """

    def __init__(
        self,
        alphas: ArrayLike = 30,
        *,
        cv: Folds | None = 5,
        rule: Rule = "min",
        n_jobs: int | None = None,
        penalty: PenaltyLike = None,
        loss: Fit | CustomFit | None = None,
        groups: GroupsLike = None,
        ridge: float = 0.0,
        fit_intercept: bool = True,
        positive: bool = False,
        solver: str = "auto",
        tol: float = 1e-9,
        max_iter: int | None = None,
    ) -> None:
        self.alphas, self.cv, self.rule, self.n_jobs = alphas, cv, rule, n_jobs
        self.penalty, self.loss, self.groups = penalty, loss, groups
        self.ridge, self.fit_intercept, self.positive = ridge, fit_intercept, positive
        self.solver, self.tol, self.max_iter = solver, tol, max_iter

    @own_argument_names()
    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        problem = self._regression(X, y, sample_weight, 1.0)
        scale = self._scale if parameter_name(model_of(problem)) == "lam" else 1
        grid: dict[str, Any]
        if np.ndim(self.alphas):
            grid = {"values": scale * weight_vector("alphas", self.alphas)}
        else:
            grid = {"n_values": integer("alphas, as a count,", self.alphas, 1)}
        cv = unwrapped(self.cv)
        if isinstance(cv, numbers.Real) and (cv := integer("cv", cv, 2)) > len(problem.y):
            raise ValueError(f"cv={cv} needs as many samples, but n_samples={len(problem.y)}")
        self.selection_ = problem.cross_validate(
            folds=check_cv(cv), n_jobs=self.n_jobs, rule=self.rule, **grid, **self._options()
        )
        self.alpha_, self.alphas_ = (
            self.selection_.best_value / scale,
            self.selection_.values / scale,
        )
        return self._keep(self.selection_.best)


class BlockSparseClassifier(ClassifierMixin, _BlockSparse):
    """Logistic regression with a group penalty, and the parameters of `BlockSparseRegressor`.

    More than two classes are each set against the rest, and all share one support.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        penalty: PenaltyLike = None,
        groups: GroupsLike = None,
        ridge: float = 0.0,
        fit_intercept: bool = True,
        positive: bool = False,
        solver: str = "auto",
        tol: float = 1e-9,
        max_iter: int | None = None,
    ) -> None:
        self.alpha, self.penalty, self.groups = alpha, penalty, groups
        self.ridge, self.fit_intercept, self.positive = ridge, fit_intercept, positive
        self.solver, self.tol, self.max_iter = solver, tol, max_iter

    @own_argument_names()
    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        X, targets = validate_data(self, X, y, accept_sparse="csc")
        check_classification_targets(targets)
        self.classes_ = np.unique(targets)
        weights = np.asarray(sample_weight)
        if (
            len(np.unique(targets[weights != 0] if weights.shape == targets.shape else targets))
            == 1
        ):
            raise ValueError("y has only one class with positive weight. A classifier needs two")
        labels = targets[:, None] == self.classes_[1 if len(self.classes_) == 2 else 0 :]
        problem = self._problem(X, labels, sample_weight, Logistic(), self.alpha)
        return self._keep(problem.solve(**self._options()))

    def decision_function(self, X: MatrixLike) -> Array:
        scores = self._linear(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict_proba(self, X: MatrixLike) -> Array:
        scores = self.decision_function(X)
        return expit(np.c_[-scores, scores]) if scores.ndim == 1 else softmax(log_expit(scores), 1)

    def predict(self, X: MatrixLike) -> Array:
        scores = self.decision_function(X)
        return self.classes_[
            (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        ]


publish(globals(), __all__, "bsmodel.estimators")
