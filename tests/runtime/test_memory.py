"""What would pass the memory limit switches method, or is refused before it allocates."""

import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import bsmodel as bs

LIMIT = 2**23
TERMS = {
    "L21": {"penalty": bs.L21(1), "intercept": True},
    "least squares": {"penalty": bs.L21(0)},
    "L1": {"penalty": bs.L21(1), "fit": bs.L1()},
    "MaxGroups": {"penalty": bs.MaxGroups(1), "ridge": 0.1},
    "ARD": {"penalty": bs.ARD()},
}


@pytest.fixture(autouse=True)
def _limit(monkeypatch):
    monkeypatch.setenv("BSMODEL_MEMORY_GB", str(LIMIT / 2**30))


def large(kind):
    """A, y and groups. A dense copy or a Gram matrix is over the limit."""
    rng = np.random.default_rng(0)
    if kind == "dense":
        A = rng.standard_normal((600, 2000))
    else:
        A = sparse.random_array((2000, 4000), density=2e-3, random_state=rng)
    y = A @ (np.arange(A.shape[1]) < 5) + 0.01 * rng.standard_normal(A.shape[0])
    return aslinearoperator(A) if kind == "operator" else A, y, 2000 if kind == "huge groups" else 5


def attempt(problem, solver):
    """The error's message, if the solver refuses."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.ConvergenceWarning)
        try:
            problem.solve(solver, time_limit=0)
        except MemoryError as error:
            return str(error)
    return None


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("kind", ["dense", "sparse", "operator", "huge groups"])
def test_every_solver_keeps_to_the_limit_or_names_it(kind, terms):
    A, y, groups = large(kind)
    problem = bs.Problem(A, y, groups=groups, **TERMS[terms])
    for solver in problem.solvers():
        refusal = attempt(problem, solver)  # which also imports and compiles
        assert refusal is None or ("0.00781 GB" in refusal and "BSMODEL_MEMORY_GB" in refusal)
        tracemalloc.start()
        attempt(problem, solver)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2 * LIMIT, solver  # the default limit is half of the memory


def test_auto_leaves_bcd_when_the_working_set_outgrows_the_limit(monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((2000, 300))
    problem = bs.Problem(A, A @ rng.standard_normal(300), penalty=bs.L21(10), groups=5)
    with pytest.raises(MemoryError, match=r"a working set of \d+ columns.*'fista'"):
        problem.solve("bcd")
    lean = problem.solve()
    monkeypatch.delenv("BSMODEL_MEMORY_GB")
    usual = problem.solve()
    assert (lean.solver, lean.status, usual.solver) == ("fista", "optimal", "bcd")
    assert lean.objective == pytest.approx(usual.objective, rel=1e-6)


def test_lop_does_without_a_factorisation_that_would_not_fit():
    A, y, _ = large("dense")
    assert attempt(bs.Problem(A, y, penalty=bs.LOP(100, 5)), "auto") is None


def test_huge_groups_go_to_fista_from_the_start():
    A, y, groups = large("huge groups")
    assert bs.Problem(A, y, penalty=bs.L21(1), groups=groups).solvers()[0] == "fista"


def test_an_array_too_large_to_convert_is_read_in_blocks():
    A, y, groups = large("dense")
    single = A.astype(np.float32)
    problem = bs.Problem(single, y, penalty=bs.L21(500), groups=groups)
    assert np.shares_memory(problem.A, single)
    assert problem.solve().support == [0]
