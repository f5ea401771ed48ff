"""The search with the perspective relaxation, on its own and with no good answer to start from."""

import math

import numpy as np
import pytest
from scipy import sparse

import bsmodel as bs
from bsmodel.solvers.counting.exact.perspective import RelaxedSearch
from bsmodel.solvers.counting.ghta import Thresholding
from tests.problems import brute_force, counting_problem


def search_of(problem, incumbent=math.inf, max_queue=None):
    return RelaxedSearch(Thresholding(problem._model, None), incumbent, 1e-9, max_queue)


def finish(search, work=1e7):
    """The lower bounds and the shares ruled out on the way."""
    history = []
    while not search.is_done:
        search.advance(work)
        history.append((search.lower_bound, search.share_ruled_out))
    return np.array(history).T


def check(problem, **options):
    """An incumbent barely above the optimum is what tempts a bound to close the wrong node."""
    optimum = brute_force(problem)
    for incumbent in (math.inf, optimum * (1 + 1e-6)):
        search = search_of(problem, incumbent, **options)
        bounds, shares = finish(search, work=1e4)
        assert search.objective == pytest.approx(optimum, rel=1e-7, abs=0)
        assert bounds.max() <= optimum * (1 + 1e-10)
        assert bounds[-1] >= optimum * (1 - 1e-7)
        assert shares[0] >= 0
        assert shares[-1] == 1
        point = Thresholding(problem._model, None)
        point.refit(search.support)
        assert problem._model.objective(point.step().x) == pytest.approx(optimum, rel=1e-7, abs=0)


def correlated(m, n, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) + rng.standard_normal((m, 1))
    A /= np.linalg.norm(A, axis=0)
    return A, A[:, :4] @ [1, -1, 1, -1] + 0.1 * rng.standard_normal(m)


@pytest.mark.parametrize("seed", range(48))
def test_it_matches_brute_force_on_every_kind_of_problem(seed):
    problem = counting_problem(seed, most_groups=8)
    ridge = problem._model.operator.typical_column_norm**2 * [1e-3, 0.1, 3][seed % 3]
    check(problem.replace(ridge=ridge), max_queue=[None, 1][seed // 6 % 2])


@pytest.mark.parametrize("penalty", [bs.L20(0.03), bs.MaxGroups(3)])
@pytest.mark.parametrize("ridge", [1e-12, 1e-2])
def test_it_allows_for_nearly_parallel_and_zero_columns(penalty, ridge):
    A, y = correlated(12, 8)
    A[:, 5], A[:, 6], A[:, 7] = A[:, 0], A[:, 1] + 1e-6 * A[:, 7], 0
    check(bs.Problem(A, y, penalty=penalty, ridge=ridge))


@pytest.mark.parametrize("penalty", [bs.L20(0.02), bs.MaxGroups(3)])
def test_it_centres_sparse_columns_with_a_large_mean(penalty):
    A, y = correlated(40, 8)
    A[:, 1:] *= np.random.default_rng(1).random((40, 7)) < 0.1
    A[:, 0] += 1e4
    check(bs.Problem(sparse.csc_array(A), y + 3, penalty=penalty, ridge=0.05, intercept=True))


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_units_do_not_matter(scale):
    A, y = correlated(12, 8)
    check(bs.Problem(scale * A, y / scale, penalty=bs.MaxGroups(3), ridge=0.05 * scale**2))


def test_the_cores_and_the_queue_do_not_change_the_answer(monkeypatch):
    problem = bs.Problem(*correlated(30, 60), penalty=bs.MaxGroups(7), ridge=0.03)
    runs = []
    for threads, max_queue in (("1", None), ("2", None), ("2", 4)):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        search = search_of(problem, max_queue=max_queue)
        runs.append((search, finish(search)))
    (one, history), (two, same_history), (cramped, _) = runs
    assert one.n_nodes == two.n_nodes > 100
    np.testing.assert_array_equal(history, same_history)
    np.testing.assert_array_equal(one.support, two.support)
    np.testing.assert_array_equal(one.support, cramped.support)
    assert 0 < history[1, 0] < 1


def test_an_offered_optimum_is_proved_and_not_claimed():
    problem = bs.Problem(*correlated(12, 8), penalty=bs.L20(0.03), ridge=0.05)
    search, below = search_of(problem), brute_force(problem) * (1 - 1e-12)
    search.offer(below)
    finish(search)
    assert search.support is None
    assert search.lower_bound == below * (1 - 1e-9)


@pytest.mark.parametrize("is_budget", [False, True])
def test_thousands_of_groups_take_few_nodes(is_budget):
    data = bs.datasets.block_sparse(200, 4000, 2, 4, seed=0)
    penalty = bs.MaxGroups(4) if is_budget else bs.L20(0.01 * data.y @ data.y)
    search = search_of(bs.Problem(data.A, data.y, penalty=penalty, groups=2, ridge=0.2))
    search.advance(2e9)
    assert search.is_done
    np.testing.assert_array_equal(search.support, data.x.reshape(-1, 2).any(axis=1))
