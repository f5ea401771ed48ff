"""The messages of `Problem` reach an estimator's user in the estimator's own words."""

import re
import warnings

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.estimators import BlockSparseRegressor, BlockSparseRegressorCV, spelling
from bsmodel.solvers import session
from bsmodel.solvers.declaration import Settings, Step
from bsmodel.solvers.drive import Outcome

X = np.random.default_rng(0).standard_normal((12, 4))
y = X[:, 0] + 0.01 * X[:, 1]
Plain, Tuned = BlockSparseRegressor, BlockSparseRegressorCV


class Idle(bs.CustomPenalty):
    lam = 1.0

    def value(self, x):
        return 0.0

    def prox(self, x, step):
        return x


CASES = [
    (Plain(groups=3), y, "the 4 columns of X"),
    (Plain(groups={"A": [0], "lam": [9]}, penalty=bs.L21(1)), y, "but X has only 4"),
    (Plain(penalty=bs.L21(1, weights={"A lam": 1})), y, "'A lam'"),
    (Plain(penalty=bs.Huber(1)), y, "Pass it as loss="),
    (Plain(loss=bs.Poisson()), 0 * y, "use fit_intercept=False"),
    (Plain(groups=2, positive=True, standardize="groups"), y, "it takes positive and"),
    (Plain(loss=bs.Lp(0.5), penalty=bs.L20(1) + bs.L21(1)), y, "Choose a convex loss"),
    (Tuned(cv=[]), y, "^cv must give"),
    (Tuned([1.5], penalty=bs.MaxGroups(1)), y, "^alphas must be whole"),
    (Tuned(penalty=Idle()), y, "Pass alphas"),
    (Tuned([1, 0.5], cv=2), y, "a smaller alpha may"),
    (Tuned([1e-3], cv=2, solver="fista", max_iter=1), y, r"See selection_\.failures"),
]


def said(estimator, target):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((ValueError, TypeError, UserWarning)) as caught:
            estimator.fit(X, target)
    return str(caught.value)


@pytest.mark.parametrize(("estimator", "target", "words"), CASES)
def test_a_message_names_the_estimators_arguments(estimator, target, words):
    assert re.search(words, said(estimator, target))


def test_a_suggestion_to_list_the_solvers_is_respelled():
    outcome = Outcome(Step(np.zeros(1), 1.0), n_iter=3)
    with spelling.own_wording(), pytest.warns(bs.ConvergenceWarning, match="of the solvers$"):
        session._warn("bcd", Settings(max_iter=10), outcome)
