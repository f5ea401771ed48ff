"""A held-out level that the fold never saw gets its factor's mean effect."""

import numpy as np
import pytest
import scipy.sparse

import bsmodel as bs

LEVELS = np.array([0, 0, 0, 1, 1, 2, 2, 3, 0])
Y = np.array([1.0, 2, 3, 10, 12, 4, 3, 7, 4])
FOLD = [(np.arange(7), np.array([7, 8]))]
CODINGS = [
    *(np.delete(np.eye(4), k, 1) for k in (0, 1, 3)),
    np.eye(4),
    np.vander([0.1, 0.2, 0.3, 0.7], 4)[:, :3],
]


def score(A, **options):
    problem = bs.Problem(
        A, Y, groups=A.shape[1], penalty=bs.L21(1), standardize="groups", **options
    )
    return problem.cross_validate([2.0], FOLD, tol=1e-10).scores[0]


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("coding", CODINGS)
def test_the_score_is_the_same_in_every_coding(coding, form):
    effects = np.array([2, 2, 2, 11, 11, 3.5, 3.5]) - 5  # around the training mean
    shrinkage = 1 - 2 * 7 / 9 / np.sqrt(7) / np.linalg.norm(effects)
    expected = ((7 - 5) ** 2 + (4 - (5 - 3 * shrinkage)) ** 2) / 2
    assert score(form(coding[LEVELS]), intercept=True) == pytest.approx(expected, rel=1e-6)


def test_so_it_is_under_cox():
    fit = bs.Cox(np.ones(9))
    first, last = (score(CODINGS[k][LEVELS], fit=fit) for k in (0, 2))
    assert first == pytest.approx(last, rel=1e-4)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize(
    ("kind", "y", "loss", "scoring"),
    [
        ("Regressor", Y, None, "neg_mean_squared_error"),
        ("Regressor", np.c_[Y, Y[::-1]], None, "neg_mean_squared_error"),
        ("Classifier", [0, 0, 1, 1, 1, 0, 1, 1, 0], None, "neg_log_loss"),
        ("Classifier", [0, 0, 1, 1, 1, 0, 1, 1, 0], bs.Multinomial(), "neg_log_loss"),
    ],
)
def test_an_estimators_scorer_follows_the_same_rule(kind, y, loss, scoring, form):
    def scored(coding, scoring):
        search = getattr(bs.estimators, f"BlockSparse{kind}CV")(
            [0.05], cv=FOLD, groups=3, standardize="groups", loss=loss, scoring=scoring
        )
        return search.fit(form(coding[LEVELS]), y).selection_.scores[0]

    expected = scored(CODINGS[0], None)
    assert [scored(CODINGS[k], scoring) for k in (0, 2)] == pytest.approx([expected] * 2, rel=1e-4)
