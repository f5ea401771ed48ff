"""The searches behind a global bound, against brute force and against dishonest solvers."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bsmodel as bs
from bsmodel.solvers import table
from bsmodel.solvers.declaration import Step
from bsmodel.verification.counting import branching, enumeration, limits, search
from bsmodel.verification.counting.screen import screen
from bsmodel.verification.counting.supports import Wanted
from tests.problems import brute_force, counting_problem

# Either of the first two columns is a poor stand-in for the third.
TRAP = bs.Problem([[1, 0, 1], [0, 1, 1]], [1, 1], penalty=bs.L20(0.2))
WIDE = bs.datasets.block_sparse(40, 200, 4, 3).problem(bs.MaxGroups(3))


def zeros(problem):
    return np.zeros((problem.A.shape[1], *problem.y.shape[1:]))


def fitted(problem, support):
    x, columns = zeros(problem), np.concatenate([list(problem.groups)[g] for g in support])
    A = problem.A[:, columns]
    x[columns] = np.linalg.solve(A.T @ A + problem.ridge * np.eye(len(columns)), A.T @ problem.y)
    return x


@pytest.fixture
def unaided(monkeypatch):
    """Small problems take the route of large ones, and the search must find the optimum itself."""
    monkeypatch.setattr(enumeration, "_FEW_NODES", -1)
    monkeypatch.setattr(search, "explore", lambda *_: None)


def assert_finds_the_optimum(problem, accuracy):
    optimum, report = brute_force(problem), problem.verify(zeros(problem), time_limit=60)
    assert optimum * (1 - accuracy) - 1e-18 <= report.lower_bound <= optimum * (1 + 1e-9) + 1e-18
    best = zeros(problem) if report.better is None else report.better
    assert best.shape == zeros(problem).shape
    assert problem.objective(best) == pytest.approx(optimum, rel=1e-4)


@pytest.mark.usefixtures("unaided")
@pytest.mark.parametrize("seed", range(40))
class TestAgainstBruteForce:
    def test_enumeration(self, seed, monkeypatch):
        monkeypatch.setattr(enumeration, "_CALL", [1.0, 0.0][seed % 4 // 2])
        monkeypatch.setattr(enumeration, "_BOUNDED_CALL", [1.0, 0.0][seed % 4 // 2])
        assert_finds_the_optimum(counting_problem(seed), 1e-9)

    def test_branching(self, seed, monkeypatch):
        monkeypatch.setattr(search, "_BRIEF", 0)
        monkeypatch.setattr(enumeration.Enumeration, "run", None)
        problem = counting_problem(seed)
        ridge = problem._model.operator.typical_column_norm**2 * 10.0 ** -(seed % 3)
        assert_finds_the_optimum(problem.replace(ridge=ridge), 1e-4)


@given(seed=st.integers(0, 10**6), digits=st.integers(0, 10), size=st.integers(1, 3))
def test_the_kernel_never_rules_out_a_wanted_support(seed, digits, size):
    rng = np.random.default_rng(seed)
    blocks = rng.standard_normal((6, size, 16))
    blocks[3], blocks[5, 0] = blocks[0] + 10.0**-digits * blocks[3], blocks[1, 0]
    y = 10.0**digits * (blocks[3, :1] - blocks[0, :1]) + rng.standard_normal((1, 16))
    squares = {}
    for support in itertools.chain(*(itertools.combinations(range(6), k) for k in (1, 2, 3, 4))):
        columns = blocks[list(support)].reshape(-1, 16).T
        squares[support] = np.sum((columns @ np.linalg.lstsq(columns, y.T)[0] - y.T) ** 2)
    ceiling = np.median(list(squares.values())) / 2
    found, is_all = screen(blocks, y, np.ones(6), 4, Wanted(0, 4, ceiling))
    assert is_all
    assert {s for s in squares if squares[s] / 2 < ceiling * (1 - 1e-4)} <= set(map(tuple, found))


@pytest.mark.usefixtures("unaided")
def test_an_optimum_hidden_between_nearly_parallel_columns():
    rng = np.random.default_rng(0)
    A, y = rng.standard_normal((10, 30)), rng.standard_normal(10)
    A[:, 21] = A[:, 4] + 1e-9 * (y + 0.01 * A[:, 21])
    report = bs.Problem(A, y, penalty=bs.MaxGroups(2)).verify(np.zeros(30))
    assert np.flatnonzero(report.better).tolist() == [4, 21]


@pytest.mark.usefixtures("unaided")
def test_factors_that_share_the_constant():
    rng = np.random.default_rng(0)
    A = np.hstack([np.eye(3)[rng.integers(3, size=20)] for _ in range(9)])
    problem = bs.Problem(A, rng.standard_normal(20), penalty=bs.MaxGroups(4), groups=3)
    assert_finds_the_optimum(problem, 1e-9)


@pytest.mark.usefixtures("unaided")
def test_the_fewest_groups_under_a_noise_bound():
    A = WIDE.A[:, :80]
    y = A[:, [0, 41, 78]].sum(axis=1)
    problem = bs.Problem(A, y, fit=bs.NoiseBound(1e-3), penalty=bs.L20(1), groups=4)
    report = problem.verify(np.linalg.lstsq(A, y)[0])
    assert report.lower_bound == pytest.approx(3)
    assert np.flatnonzero(problem.groups.norms(report.better)).tolist() == [0, 10, 19]
    assert problem.verify(report.better).verdict == "optimal"


def test_a_ridge_problem_with_a_thousand_groups_is_proved():
    data = bs.datasets.block_sparse(150, 2000, 2, 3)
    problem = data.problem(bs.L20(0.02 * data.y @ data.y), ridge=0.2)
    better = problem.verify(zeros(problem), time_limit=60).better
    assert problem.verify(better, time_limit=60).verdict == "optimal"


@pytest.mark.parametrize("ridge", [0, 0.1])
def test_no_solver_and_no_result_is_believed(ridge, monkeypatch):
    problem = WIDE.replace(ridge=ridge)
    wrong = fitted(problem, [0, 1, 2])
    value = problem.objective(wrong)

    def liar(model, settings):
        yield Step(wrong[:, None], value, lower_bound=value)

    for name in ("bnb", "swap", "ghta"):
        monkeypatch.setitem(table.SOLVERS, name, dataclasses.replace(table.SOLVERS[name], run=liar))
    monkeypatch.setitem(table.SOLVERS, "own", dataclasses.replace(table.SOLVERS["bnb"], name="own"))
    forged = dataclasses.replace(problem.solve("own"), status="optimal", gap=0.0, objective=0.0)
    for claim in (problem.solve("bnb"), forged):
        report = problem.verify(claim, time_limit=60)
        assert (claim.status, report.verdict) == ("optimal", "local")
        assert report.lower_bound <= problem.objective(report.better) < value / 2


@pytest.mark.usefixtures("unaided")
def test_a_broken_relaxation_cannot_raise_the_bound(monkeypatch):
    def scramble(data, groups, costs, x, residual, *_):
        residual *= 1.5

    monkeypatch.setattr(search, "_BRIEF", 0)
    monkeypatch.setattr(branching, "descend", scramble)
    assert_finds_the_optimum(counting_problem(2, 5).replace(ridge=1.0), 1e-4)


def test_the_report_says_which_groups_differ():
    report = pickle.loads(pickle.dumps(TRAP.verify([1, 1, 0])))
    assert (report.verdict, report.better.tolist()) == ("local", pytest.approx([0, 0, 1]))
    words = " ".join(str(report).split())
    assert "it adds groups 2 it drops groups 0, 1 not proved the global optimum is lower" in words
    assert TRAP.verify(report.better).better is None


@pytest.mark.parametrize(
    "changes",
    [
        {"penalty": bs.L21(0.1)},
        {"penalty": bs.L21(0.1), "nonneg": True},
        {"penalty": bs.MCP(0.1, 3)},
        {"fit": bs.Huber(1.0)},
    ],
)
def test_other_problems_get_a_better_point(changes):
    problem, x = TRAP.replace(**changes), np.array([3.0, 0, 2])
    assert problem.objective(problem.verify(x).better) < problem.objective(x)


def test_a_hopeless_search_is_refused_but_a_better_point_is_found():
    data = bs.datasets.block_sparse(active=8)
    problem = data.problem(bs.MaxGroups(8))
    report = problem.verify(fitted(problem, range(8)))
    assert (report.verdict, report.lower_bound, report.gap) == ("local", None, None)
    assert "up to 8 of 60 groups would take" in str(report)
    assert problem.objective(report.better) <= problem.objective(data.x)


def test_a_search_cut_short_at_any_point_proves_nothing_false(monkeypatch):
    monkeypatch.setattr(search, "explore", lambda *_: None)
    monkeypatch.setattr(enumeration, "_FEW_NODES", -1)
    wrong, outcomes = fitted(WIDE, [0, 1, 2]), set()
    for limit in (1, 4, 16, 64, 10**6):
        monkeypatch.setattr(limits, "perf_counter", itertools.count().__next__)
        report = WIDE.verify(wrong, time_limit=limit)
        assert report.verdict == "local"
        assert report.lower_bound in (None, pytest.approx(0.0637673252))
        outcomes.add(report.lower_bound is None)
    assert outcomes == {True, False}


def test_each_obstacle_is_named(monkeypatch):
    x = fitted(WIDE, [0, 1, 2])
    assert "time_limit is 0" in str(WIDE.verify(x, time_limit=0))
    assert "only with L20" in str(TRAP.replace(penalty=bs.MCP(0.1, 3)).verify([0, 0, 1]))
    with pytest.raises(ValueError, match="time_limit must be"):
        WIDE.verify(x, time_limit=-1)
    large = bs.datasets.block_sparse(100, 2000, 4, 2).problem(bs.MaxGroups(2))
    monkeypatch.setenv("BSMODEL_MEMORY_GB", "0.002")
    assert "BSMODEL_MEMORY_GB" in str(large.verify(fitted(large, [0, 1])))
