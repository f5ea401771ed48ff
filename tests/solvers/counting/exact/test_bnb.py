"""bnb against brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bsmodel as bs
from bsmodel.runtime import threads
from bsmodel.solvers.counting.exact import bnb, proof
from bsmodel.solvers.counting.exact.tree import search
from tests.problems import brute_force, counting_problem


@pytest.fixture
def poor_start(monkeypatch):
    """With no start, the tree must find the optimum itself, and a wrong bound would show."""
    monkeypatch.setattr(proof.Proof, "_greedy", lambda self, goals: True)
    monkeypatch.setattr(proof.Proof, "_is_turn_of_relaxation", lambda self: False)
    monkeypatch.setattr(bnb, "_SWAP_WORK", math.inf)


def as_if_large(monkeypatch):
    """Lanes split and resume after every few nodes, and keep only two matrices."""
    for name in ("_FIRST_TURN", "_THREADED_TURN", "_LONGEST_TURN", "_RING_BYTES"):
        monkeypatch.setattr(search, name, 3000.0 if "TURN" in name else 0)
    monkeypatch.setattr(proof, "_WORK_ALONE", 0)


def assert_proves(problem, optimum, **options):
    result = problem.solve("bnb", **options)
    floor = 1e-16 * np.linalg.norm(problem.y) ** 2
    assert result.status == "optimal"
    assert result.extras["share_ruled_out"] == 1 or result.gap > 1e-7
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=floor)
    assert problem.objective(result) == pytest.approx(optimum, rel=1e-6, abs=floor)
    best_so_far = np.minimum.accumulate(result.history["objective"])
    assert (best_so_far * (1 - result.history["gap"]) <= optimum * (1 + 1e-8) + floor).all()


def best_fits(problem, most):
    """The least fit with 0, 1, ... groups, by a singular value decomposition of each support."""
    members, y, fits = list(problem.groups), problem.y.reshape(len(problem.y), -1), []
    A = problem.A / np.maximum(np.linalg.norm(problem.A, axis=0), 1e-300)
    for size in range(1, most + 1):
        stacks = {}
        for support in itertools.combinations(members, size):
            columns = np.concatenate(support)
            stacks.setdefault(len(columns), []).append(A[:, columns])
        fits.append(math.inf)
        for stack in stacks.values():
            left, singular, _ = np.linalg.svd(stack, full_matrices=False)
            left = left * (singular > 1e-13)[:, None, :]
            residuals = y - left @ (left.conj().transpose(0, 2, 1) @ y)
            fits[-1] = min(fits[-1], (np.abs(residuals) ** 2).sum(axis=(1, 2)).min() / 2)
    return np.minimum.accumulate([np.linalg.norm(y) ** 2 / 2, *fits])


def awkward(seed):
    """Twelve groups, tall or wide, of columns that are plain, nearly or exactly dependent."""
    rng = np.random.default_rng(seed)
    sizes = [[1] * 12, [1] * 12, [2] * 12, rng.integers(1, 6, 12)][seed % 4]
    labels = np.arange(12).repeat(sizes)
    n = len(labels)
    m = rng.choice([5 * max(sizes) + 2, 2 * n + 10])
    A = rng.standard_normal((m, n))
    match seed // 4 % 5:
        case 1:  # overlapping peaks, as in spectra
            A = np.exp(-(((np.linspace(0, 1, m)[:, None] - rng.random(n)) / 0.4) ** 2)) + 1e-7 * A
        case 2:  # duplicates, and so ties
            A = A[:, rng.integers(2 * n // 3, size=n)]
        case 3:  # y lies along small differences between columns
            A[:, n // 2 :] = A[:, : n - n // 2] + 1e-6 * A[:, n // 2 :]
        case 4:  # one-hot factors, which share their sum
            A = np.hstack(
                [np.eye(s + (s == 1))[rng.integers(s + (s == 1), size=m), :s] for s in sizes]
            )
    hidden = (A[:, n // 2] - A[:, 0]) / (np.linalg.norm(A[:, n // 2] - A[:, 0]) or 1)
    y = 3 * hidden + A[:, rng.choice(n, 2)].sum(axis=1)
    y = y + rng.choice([1e-3, 0.1, 1]) * rng.standard_normal(m)
    return bs.Problem(A, y, penalty=bs.MaxGroups(int(rng.integers(2, 6))), groups=labels)


@pytest.mark.usefixtures("poor_start")
@pytest.mark.parametrize("seed", range(60))
def test_the_tree_over_all_options(seed, monkeypatch):
    if seed % 3 == 0:
        as_if_large(monkeypatch)
    problem = counting_problem(seed)
    assert_proves(problem, brute_force(problem), max_queue=2 if seed % 5 == 0 else None)


@pytest.mark.parametrize("seed", range(60, 100))
def test_every_route_over_all_options(seed, monkeypatch):
    if seed % 3 == 0:  # swap first, and no table
        monkeypatch.setattr(proof, "fits_in_memory", lambda n_bytes: False)
    problem = counting_problem(seed)
    assert_proves(problem, brute_force(problem))


@pytest.mark.usefixtures("poor_start")
@pytest.mark.parametrize("seed", range(60))
def test_dependent_and_ill_conditioned_columns(seed, monkeypatch):
    if seed % 3 == 0:
        as_if_large(monkeypatch)
    problem = awkward(seed)
    assert_proves(problem, best_fits(problem, problem.penalty.k)[-1])


@pytest.mark.usefixtures("poor_start")
@given(st.integers(0, 10**6), st.sampled_from([1e-12, 1e12]))
def test_duplicates_in_any_units(seed, unit):
    data, rng = bs.datasets.block_sparse(20, 21, 3, 3, seed=seed), np.random.default_rng(seed)
    A, y = data.A[:, rng.integers(14, size=21)], data.y * unit
    penalty = bs.MaxGroups(4) if seed % 2 else bs.L20(0.01 * y @ y)
    problem = bs.Problem(A, y, penalty=penalty, groups=3)
    assert_proves(problem, brute_force(problem))


@pytest.mark.usefixtures("poor_start")
@pytest.mark.parametrize("y", [[-1, -2], [-1e9, -2e9]])
def test_under_nonneg_a_group_in_the_span_of_the_free_ones_may_help(y):
    A = [[1, 0, -1, 0, -1], [0, 1, 0, -1, -2]]
    penalty = bs.MaxGroups(1, weights=[0, 0, 1, 1, 1])
    result = bs.Problem(A, y, penalty=penalty, nonneg=True).solve("bnb")
    assert result.status == "optimal"
    assert result.x / -y[0] == pytest.approx([0, 0, 0, 0, 1])


@pytest.mark.usefixtures("poor_start")
@given(st.integers(0, 10**6))
def test_nonneg_beside_free_columns_that_span_others(seed):
    rng = np.random.default_rng(seed)
    free = np.round(2 * rng.standard_normal((4, rng.integers(1, 5))))
    A = np.hstack([free, free @ rng.integers(-2, 3, (free.shape[1], 3)), rng.normal(size=(4, 2))])
    weights = np.arange(A.shape[1]) >= free.shape[1]
    penalty = bs.MaxGroups(2, weights=1.0 * weights)
    problem = bs.Problem(A, rng.normal(-2, size=4), penalty=penalty, nonneg=True)
    assert_proves(problem, brute_force(problem))


@pytest.mark.parametrize("seed", range(12))
def test_a_path_is_proved_by_one_search(seed, monkeypatch):
    as_if_large(monkeypatch)
    problem = awkward(seed)
    fits = best_fits(problem, 4)
    path = problem.path(range(5), solver="bnb")
    assert [result.objective for result in path] == pytest.approx(fits, rel=1e-6)
    problem = counting_problem(2 * seed, most_groups=6)
    path = problem.path(solver="bnb")
    for lam, result in zip(path.values, path, strict=True):
        alone = problem.replace(penalty=bs.L20(lam, weights=problem.penalty.weights))
        assert result.status == "optimal"
        assert result.objective == pytest.approx(brute_force(alone), rel=1e-6)


def test_a_path_over_lam_visits_about_the_nodes_of_its_hardest_value(monkeypatch):
    monkeypatch.setattr(proof, "_WORK_ALONE", 0)
    problem = bs.datasets.block_sparse(40, 80, 2, 4).problem(bs.L20(1))
    values = np.linspace(0.045, 0.04, 8) * (problem.y @ problem.y)
    path = problem.path(values, solver="bnb")
    hardest = max(problem.replace(penalty=bs.L20(lam)).solve("bnb").n_iter for lam in values)
    assert {result.status for result in path} == {"optimal"}
    assert sum(result.n_iter for result in path) <= 2 * hardest


def test_threads_change_nothing(monkeypatch):
    problem, outcomes = (
        bs.datasets.block_sparse(30, 90, 2, 5, snr_db=3).problem(bs.MaxGroups(5)),
        [],
    )
    for count in (1, 4):
        monkeypatch.setattr(threads, "_cores", lambda count=count: count)
        result = problem.solve("bnb")
        outcomes.append((result.x.tolist(), result.gap, result.history["iteration"].tolist()))
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize("ridge", [0, 0.02])
@pytest.mark.parametrize("limit", [{"max_iter": 150}, {"time_limit": 0}])
def test_it_stops_with_an_honest_gap(limit, ridge):
    data = bs.datasets.block_sparse(30, 120, 3, 6, rho=0.9, snr_db=5)
    problem = data.problem(bs.MaxGroups(6), ridge=ridge)
    with pytest.warns(bs.ConvergenceWarning, match="has ruled out .*% of the supports"):
        result = problem.solve("bnb", **limit)
    assert result.status == next(iter(limit))
    assert result.objective * (1 - result.gap) <= problem.solve().objective
    assert 0 <= result.extras["share_ruled_out"] < 1


def test_the_share_ruled_out_counts_supports():
    shares = search._shares(60, 3)
    total = sum(math.comb(60, size) for size in range(4))
    assert shares[0, 0] == pytest.approx((1 + 59 + math.comb(59, 2)) / total)
    assert shares[0].sum() == pytest.approx(1 - 1 / total)
    assert shares[2, 7] == pytest.approx(1 / total)


def test_degenerate_data():
    problem = bs.datasets.block_sparse(45, 30, 3).problem(bs.MaxGroups(4))
    for changed in ({"penalty": bs.MaxGroups(0)}, {"y": 0 * problem.y}, {"A": 0 * problem.A}):
        result = problem.replace(**changed).solve("bnb")
        assert (result.support, result.status) == ([], "optimal")
    least = problem.replace(penalty=bs.L21(0)).solve().objective
    for penalty in (bs.MaxGroups(99), bs.L20(0)):
        assert_proves(problem.replace(penalty=penalty), least)
    low_rank = problem.A[:, :8] @ np.random.default_rng(0).standard_normal((8, 200))
    tied = bs.Problem(low_rank, problem.y, penalty=bs.MaxGroups(12))
    assert_proves(tied, np.linalg.lstsq(problem.A[:, :8], problem.y)[1][0] / 2)


@pytest.mark.parametrize("seed", range(16))
def test_runs_and_packs_miss_no_support(seed, monkeypatch):
    """Two supports fit about equally well, and each is the start in turn."""
    if seed % 3 == 0:
        as_if_large(monkeypatch)
    rng, k = np.random.default_rng(seed), 3 + seed % 2
    labels = np.arange(19).repeat(rng.integers(1, 4, 19))
    A = rng.standard_normal((30, len(labels)))
    A[:, -1] = A[:, 0]
    supports = rng.permutation(19)[: 2 * k].reshape(2, k)
    y = rng.standard_normal((30, 1 + seed // 8))
    for support, noise in zip(supports, (0.02, 0.021), strict=True):
        columns = np.flatnonzero(np.isin(labels, support))
        error = rng.standard_normal(y.shape)
        signals = y + noise * error * np.linalg.norm(y) / np.linalg.norm(error)
        x = rng.standard_normal((len(columns), y.shape[1]))
        A[:, columns] += (signals - A[:, columns] @ x) @ np.linalg.pinv(x)
    problem = bs.Problem(A, y, penalty=bs.MaxGroups(k), groups=labels)
    monkeypatch.setattr(bnb, "_SWAP_WORK", math.inf)
    optimum = best_fits(problem, k)[-1]
    for start in supports.tolist():
        monkeypatch.setattr(
            proof.Proof, "_greedy", lambda self, goals, start=start: goals.consider(start) or True
        )
        assert_proves(problem, optimum)
