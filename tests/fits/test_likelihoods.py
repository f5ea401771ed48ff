"""Poisson, Multinomial, Cox and Quantile: real data, extremes and refusals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import logsumexp
from sklearn.model_selection import StratifiedKFold

import bsmodel as bs
from bsmodel.problem import model_of

from .glm_cases import Case

FREE = bs.L21(0)


class TestAgainstStatsmodels:
    def test_poisson_on_breast_cancer_counts(self):
        data = sm.datasets.cancer.load_pandas().data
        offset = np.log(data.population)
        A = np.c_[offset, data.population > 1e4]
        peer = sm.GLM(data.cancer, sm.add_constant(A), sm.families.Poisson(), offset=offset).fit()
        problem = bs.Problem(A, data.cancer, fit=bs.Poisson(offset), penalty=FREE, intercept=True)
        result = problem.solve(tol=1e-10)
        assert result.status == "optimal"
        assert 2 * result.objective == pytest.approx(peer.deviance, rel=1e-9)
        assert [result.intercept, *result.x] == pytest.approx(peer.params.to_numpy(), abs=1e-4)

    def test_multinomial_on_party_identification(self):
        data = sm.datasets.anes96.load_pandas()
        peer = sm.MNLogit(data.endog, sm.add_constant(data.exog)).fit(disp=False)
        fit = bs.Multinomial()
        result = bs.Problem(data.exog, data.endog, fit=fit, penalty=FREE, intercept=True).solve(
            tol=1e-10
        )
        found = np.vstack([result.intercept, result.x])
        assert result.status == "optimal"
        assert result.objective == pytest.approx(-peer.llf, rel=1e-9)
        assert found[:, 1:] - found[:, :1] == pytest.approx(peer.params.to_numpy(), abs=2e-3)
        assert found.sum(axis=1) == pytest.approx(0, abs=1e-10)

    @pytest.mark.parametrize("ties", ["efron", "breslow"])
    def test_cox_on_heart_transplants(self, ties):
        data = sm.datasets.heart.load_pandas().data
        A, months = np.c_[data.age, (data.age - 45) ** 2], data.survival // 30
        peer = sm.PHReg(months, A, data.censors, ties=ties).fit()
        result = bs.Problem(A, months, fit=bs.Cox(data.censors, ties), penalty=FREE).solve(
            tol=1e-10
        )
        assert result.status == "optimal"
        assert result.objective == pytest.approx(-peer.llf, rel=1e-9)
        assert result.x == pytest.approx(peer.params, rel=1e-3)

    @pytest.mark.parametrize("tau", [0.1, 0.75])
    def test_quantile_on_engels_households(self, tau):
        data = sm.datasets.engel.load_pandas().data
        peer = sm.QuantReg(data.foodexp, sm.add_constant(data.income)).fit(tau)
        fit = bs.Quantile(tau)
        problem = bs.Problem(data[["income"]], data.foodexp, fit=fit, penalty=FREE, intercept=True)
        result = problem.solve("adm", tol=1e-9)
        assert result.status == "optimal"
        assert [result.intercept, *result.x] == pytest.approx(peer.params.to_numpy(), rel=1e-4)


COLUMN = [[1.0], [0.0], [2.0], [0.0]]
BACKWARDS = pd.Series([1, 1, 0, 1], index=[3, 2, 1, 0])


@pytest.mark.parametrize(
    ("fit", "y", "message"),
    [
        (bs.Poisson(), [1, -1, 2, 0], "negative values"),
        (bs.Poisson(), [0, 0, 0, 0], "all zero"),
        (bs.Poisson(weights=[0, 1, 1, 1]), [4, 0, 0, 0], "all zero"),
        (bs.Poisson([0, 0]), [1, 1, 2, 0], "2 offsets"),
        (bs.Poisson(BACKWARDS), pd.Series([1, 1, 2, 0]), "index of offset"),
        (bs.Poisson(), [0, 3, 0, 1], "no minimum.*zero counts"),
        (bs.Poisson(), [1j, 1, 2, 0], "real data"),
        (bs.Multinomial(), list("aaaa"), "only one class"),
        (bs.Multinomial(), ["a", "b", np.nan, "a"], "missing labels"),
        (bs.Multinomial(), np.eye(4), "one label for each row"),
        (bs.Multinomial(weights=[1, 1, 0, 1]), list("abca"), "positive weight in class.*c"),
        (bs.Multinomial(), list("abca"), "no minimum.*separate the classes"),
        (bs.Multinomial(), [1j, 1, 1, 1], "complex"),
        (bs.Logistic(weights=[0, 1, 1, 1]), [0, 1, 1, 1], "only one class"),
        (bs.Cox([1, 1, 0, 1]), [1, 2, 3, 4], "no intercept"),
        (bs.Cox([0, 0, 0, 0]), [1, 2, 3, 4], "no events"),
        (bs.Cox(BACKWARDS), pd.Series([1, 2, 3, 4]), "index of event"),
        (bs.Cox([1, 1, 1, 1]), np.ones((4, 2)), "one time for each row"),
        (bs.Cox([1, 1, 1, 1]), [2, 3, 1, 4], "no minimum.*monotone likelihood"),
        (bs.Quantile(0.3), [1j, 1, 2, 0], "real data"),
    ],
)
def test_bad_data_are_refused_by_name(fit, y, message):
    intercept = fit.name != "Cox" or "intercept" in message
    with pytest.raises((ValueError, TypeError), match=message):
        bs.Problem(COLUMN, y, fit=fit, penalty=FREE, intercept=intercept).solve()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bs.Quantile(1), "strictly between"),
        (lambda: bs.Cox([1, 2]), "mask such as"),
        (lambda: bs.Cox([1, 0], ties="exact"), "ties must be"),
        (lambda: bs.Poisson([0, -np.inf]), "offset contains an infinite"),
    ],
)
def test_bad_arguments_are_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("changes", [{"ridge": 0.1}, {"nonneg": True}, {"penalty": bs.L21(0.1)}])
def test_separated_counts_have_a_minimum_once_x_is_held_back(changes):
    arguments = {"fit": bs.Poisson(), "penalty": FREE, "intercept": True} | changes
    assert bs.Problem(COLUMN, [0, 3, 0, 1], **arguments).solve().status == "optimal"


def test_bic_passes_over_a_support_with_no_minimum():
    A, y = np.c_[[1, 1, 1, 0, 0, 0, 0, 0]], [0, 0, 0, 2, 3, 1, 2, 4]
    problem = bs.Problem(A, y, fit=bs.Poisson(), penalty=bs.L21(1), intercept=True)
    assert np.isinf(problem.path([10, 1]).by_bic().scores).tolist() == [False, True]


@pytest.mark.parametrize("size", [1e-3, 1e9])
def test_cvxpy_proves_counts_of_any_size(size):
    case = Case("poisson")
    case.y = size * case.y
    problem = case.problem(penalty=bs.L21(2 * size))
    result = problem.solve("cvxpy")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(size * Case("poisson").problem().solve().objective)


def test_cox_survives_scores_far_apart():
    z, times = np.array([2000.0, 2001, 3, 1, 2, -900, -901]), np.arange(7)
    fit = model_of(bs.Problem(z[:, None], times, fit=bs.Cox(np.ones(7)), penalty=FREE)).fit
    shares = sum(np.append(np.zeros(i), np.exp(z[i:] - logsumexp(z[i:]))) for i in times)
    assert fit.value(z[:, None]) == pytest.approx(sum(logsumexp(z[i:]) - z[i] for i in times))
    assert fit.gradient(z[:, None])[:, 0] == pytest.approx(shares - 1, abs=1e-10)


@pytest.mark.parametrize("size", [1, 30, 1000])
def test_the_multinomial_intercept_is_found_from_far_away(size):
    fit = model_of(Case("multinomial").problem()).fit
    scores = size * np.random.default_rng(0).standard_normal((36, 3)) + [5 * size, 0, 0]
    assert fit.gradient(scores + fit.location(-scores)).sum(axis=0) == pytest.approx(0, abs=1e-9)


def test_cox_scores_even_one_held_out_row():
    case = Case("efron")
    row = np.flatnonzero(case.event)[0]
    others = np.arange(36) != row
    scores = case.problem().cross_validate([2.0], folds=[(others, [row])], tol=1e-10).scores
    x = case.problem(rows=others, penalty=bs.L21(2 * 35 / 36)).solve(tol=1e-10).x
    whole, rest = (case.problem(rows=rows, penalty=FREE) for rows in (slice(None), others))
    assert scores == pytest.approx([whole.objective(x) - rest.objective(x)], rel=1e-5)


def test_a_loss_and_a_splitter_see_the_labels():
    case, seen = Case("multinomial"), set()

    def loss(y, z):
        seen.update(y)
        return np.mean(np.unique(case.y)[z.argmax(axis=1)] != y)

    case.problem().cross_validate([2.0], folds=StratifiedKFold(3), loss=loss)
    assert seen == {"fig", "lime", "pear"}


def test_a_fold_that_loses_a_class_is_named():
    case = Case("multinomial")
    case.y[0] = "kiwi"
    with pytest.raises(ValueError, match=r"training rows of a fold.*kiwi"):
        case.problem().cross_validate([2.0])


def test_verify_accepts_the_optimum_of_huge_counts():
    A = Case("poisson").A
    y = np.random.default_rng(0).poisson(1e8 * np.exp(A[:, 0]))
    problem = bs.Problem(A, y, fit=bs.Poisson(), penalty=bs.L21(1e4), intercept=True)
    result = problem.solve()
    assert problem.verify(result).verdict == "optimal"
    assert problem.verify(1.001 * result.x).verdict == "suboptimal"


def test_fista_recovers_from_a_step_that_overshoots_the_counts():
    A = Case("poisson").A
    problem = bs.Problem(A, 1e4 * np.exp(A[:, 0]), fit=bs.Poisson(), penalty=bs.L21(1e3))
    assert problem.solve("fista").status == "optimal"


def test_counts_that_are_fitted_exactly_are_proved():
    problem = bs.Problem(COLUMN, [3, 3, 3, 3], fit=bs.Poisson(), penalty=bs.L21(1), intercept=True)
    assert problem.solve().status == "optimal"
