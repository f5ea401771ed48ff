"""swap and bnb against brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bsmodel as bs
from bsmodel.solvers.counting.exact import bnb
from bsmodel.solvers.counting.exact import bounds as bnb_bounds
from bsmodel.solvers.counting.ghta import block_bases
from bsmodel.solvers.counting.ghta.thresholding import Thresholding
from bsmodel.solvers.counting.swap import moves as swap_moves
from bsmodel.solvers.counting.swap import swap
from bsmodel.solvers.counting.swap.moves import Moves
from bsmodel.verification.enumeration import global_optimum
from tests.problems import brute_force, counting_problem


def enumerable(seed):
    """45 rows and 10 groups of 3, over both correlations, both forms, and with a ridge or none."""
    rng = np.random.default_rng(seed)
    A = bs.datasets.block_sparse(45, 30, 3, rho=0.9 * (seed % 2), seed=rng).A[
        :, rng.permutation(30)
    ]
    x = rng.standard_normal(30) * (rng.permutation(10) < 4).repeat(3)
    y = A @ x + 0.2 * np.linalg.norm(A @ x) / np.sqrt(45) * rng.standard_normal(45)
    penalty = bs.MaxGroups(4) if seed // 2 % 2 else bs.L20(0.01 * y @ y)
    return bs.Problem(A, y, penalty=penalty, groups=3, ridge=0.05 * (seed // 4 % 2))


@pytest.fixture
def poor_start(monkeypatch):
    """Without local search, bnb must find the optimum itself, and a wrong bound would show."""
    monkeypatch.setattr(bnb.Search, "starts", lambda self, restarts: [])
    monkeypatch.setattr(bnb.Search, "last_step", lambda self: self.point.step())


def assert_proves(problem, optimum, **options):
    result = problem.solve("bnb", **options)
    floor = 1e-16 * np.linalg.norm(problem.y) ** 2
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=floor)
    assert problem.objective(result) == pytest.approx(optimum, rel=1e-6, abs=floor)
    best_so_far = np.minimum.accumulate(result.history["objective"])
    assert (best_so_far * (1 - result.history["gap"]) <= optimum * (1 + 1e-10) + floor).all()


def test_200_enumerable_problems():
    found = 0
    for problem in map(enumerable, range(200)):
        result = problem.solve()
        optimum = global_optimum(problem._model, 1.01 * result.objective)  # by enumeration
        assert_proves(problem, optimum)
        assert (result.solver, result.status) == ("swap", "converged")
        found += result.objective <= optimum * (1 + 1e-9)
    assert found >= 194


@pytest.mark.usefixtures("poor_start")
@pytest.mark.parametrize("seed", range(100))
def test_bnb_over_all_options(seed, monkeypatch):
    monkeypatch.setattr(bnb, "_NODES_PER_CHECK", 1)
    if seed % 3 == 0:  # as on a large problem
        monkeypatch.setattr(block_bases, "_SMALL", 0)
        monkeypatch.setattr(bnb_bounds, "_FEW_COLUMNS", 0)
    problem = counting_problem(seed)
    assert_proves(problem, brute_force(problem), max_queue=2 if seed % 5 == 0 else None)


@pytest.mark.usefixtures("poor_start")
@given(st.integers(0, 10**6), st.sampled_from([1e-12, 1e12]))
def test_bnb_with_duplicates_in_any_units(seed, unit):
    problem = enumerable(seed)
    A = problem.A[:, np.random.default_rng(seed).integers(20, size=30)]
    penalty = problem.penalty if seed // 2 % 2 else bs.L20(problem.penalty.lam * unit**2)
    problem = problem.replace(A=A, y=problem.y * unit, penalty=penalty)
    assert_proves(problem, brute_force(problem))


@pytest.mark.parametrize("limit", [{"max_iter": 150}, {"time_limit": 0}])
def test_bnb_stops_with_an_honest_gap(limit):
    data = bs.datasets.block_sparse(30, 120, 3, 6, rho=0.9, snr_db=5)
    problem = data.problem(bs.MaxGroups(6), ridge=0.02)
    with pytest.warns(bs.ConvergenceWarning):
        result = problem.solve("bnb", **limit)
    assert result.status == next(iter(limit))
    assert result.objective * (1 - result.gap) <= problem.solve().objective


@pytest.mark.parametrize("seed", range(60))
def test_swap_over_all_options(seed, monkeypatch):
    if seed % 3 == 0:  # as on a large problem
        monkeypatch.setattr(block_bases, "_SMALL", 0)
        monkeypatch.setattr(swap, "SHORT_LIST", 1)
        monkeypatch.setattr(swap_moves, "SHORT_LIST", 1)
    problem = counting_problem(seed)
    result = problem.solve()
    assert (result.solver, result.status) == ("swap", "converged")
    assert result.objective == pytest.approx(problem.objective(result), rel=1e-9, abs=1e-20)
    assert result.objective <= problem.objective(problem.relax().solve()) * (1 + 1e-12)
    assert problem.verify(result).ok


@pytest.mark.parametrize("seed", range(40))
def test_the_best_scored_move_is_the_best_by_fresh_least_squares(seed):
    problem = counting_problem(seed).replace(nonneg=False)
    moves, count = Moves(Thresholding(problem._model, None)), len(problem.groups)
    support = moves.support({0})
    inside = set(support.members)
    neighbours = [(inside | {g}) - {h} for g in range(count) for h in [-1, *inside]]
    allowed = [s for s in map(moves.support, neighbours) if s.weight <= moves.penalty.budget]
    best = moves.support(next(moves.promising(support), inside))
    if support.weight <= moves.penalty.budget:
        expected = min(s.objective for s in allowed)
        assert best.objective == pytest.approx(expected, abs=1e-7 * moves.cost_at_zero)


@pytest.mark.parametrize("solver", ["swap", "bnb"])
def test_degenerate_data(solver):
    problem = enumerable(2)
    assert problem.replace(penalty=bs.MaxGroups(0)).solve(solver).support == []
    assert problem.replace(y=0 * problem.y).solve(solver).support == []
    assert problem.replace(A=0 * problem.A).solve(solver).support == []
    least = problem.replace(penalty=bs.L21(0)).solve().objective
    for penalty in (bs.MaxGroups(99), bs.L20(0)):
        assert problem.replace(penalty=penalty).solve(solver).objective == pytest.approx(least)
