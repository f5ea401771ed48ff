"""A memory-mapped or Dask A gives the answers of the same A in memory, and is never copied."""

import pickle
import tracemalloc
from functools import cache

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import bsmodel as bs
from bsmodel.data.operators import out_of_core
from tests.problems import dense, gaussian, mixed_problem, simple_data


def mapped(A, folder):
    np.save(folder / "A.npy", A)
    return np.load(folder / "A.npy", mmap_mode="r")


FORMS = {
    "mapped": mapped,
    "mapped by columns": lambda A, folder: mapped(np.asfortranarray(A), folder),
    "strided": lambda A, folder: mapped(A.repeat(2, axis=1), folder)[:, ::2],
    "dask": lambda A, folder: da.from_array(A, chunks=(len(A) // 2 + 1, A.shape[1] // 2 + 1)),
}


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(out_of_core, "_BLOCK_ENTRIES", 100)
    with dask.config.set(scheduler="synchronous"):
        yield


def peak_bytes(run):
    run()  # imports and compiles
    tracemalloc.start()
    try:
        return run(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@cache
def optimum(seed):
    return mixed_problem(seed).solve("cvxpy").objective


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_cvxpy_over_all_options(form, seed, tmp_path):
    held = mixed_problem(seed)
    problem = held.replace(A=FORMS[form](dense(held), tmp_path))
    result = problem.solve()
    assert (result.solver, result.status) == ("bcd", "optimal")
    assert result.objective == pytest.approx(optimum(seed), rel=2e-6)
    assert result.objective == pytest.approx(held.objective(result), rel=1e-10)
    assert problem.lam_max == pytest.approx(held.lam_max)


@pytest.mark.parametrize(
    ("form", "is_small"), [("strided", False), ("mapped", True), ("dask", True)]
)
@pytest.mark.parametrize(
    "terms",
    [
        {"penalty": bs.L21(2), "groups": 4},
        {"penalty": bs.L21(2), "groups": 4, "fit": bs.L1()},
        {"penalty": bs.MaxGroups(2), "groups": 4, "ridge": 1},
        {"penalty": bs.LatentL21(2), "groups": [range(16), range(12, 24)]},
        {"penalty": bs.LOP(2, 3)},
    ],
    ids=["L21", "L1", "MaxGroups", "LatentL21", "LOP"],
)
def test_every_solver_takes_it(terms, form, is_small, tmp_path, monkeypatch):
    monkeypatch.setattr(out_of_core, "_SMALL_BYTES", 1e6 * is_small)
    A, y, _ = simple_data()
    held, problem = (bs.Problem(each, y, **terms) for each in (A, FORMS[form](A, tmp_path)))
    assert sorted(problem.solvers()) == sorted(held.solvers())
    for solver in problem.solvers():
        expected = held.solve(solver).objective
        assert problem.solve(solver).objective == pytest.approx(expected, rel=1e-5), solver
    assert problem.verify(held.solve()).verdict == "optimal"


@pytest.mark.parametrize("form", ["strided", "dask"])
def test_cross_validation_refit_and_pickles(form, tmp_path):
    A, y, _ = simple_data()
    held = bs.Problem(A, y, penalty=bs.L21(2), groups=4, intercept=True)
    problem = pickle.loads(pickle.dumps(held)).replace(A=FORMS[form](A, tmp_path))
    ours, theirs = (each.cross_validate([5, 0.5, 0.05], folds=2) for each in (problem, held))
    np.testing.assert_allclose(ours.scores, theirs.scores, rtol=1e-4)
    np.testing.assert_allclose(problem.refit(theirs.best).x, held.refit(theirs.best).x)
    assert pickle.loads(pickle.dumps(problem)).lam_max == pytest.approx(held.lam_max)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "NaN"), (np.inf, "infinite"), (1e200, "large")]
)
def test_a_bad_entry_is_named(form, value, cause, tmp_path):
    A, y, _ = simple_data()
    A[7, 5] = value
    with pytest.raises(ValueError, match=f"column 5 of A .*{cause}"):
        bs.Problem(FORMS[form](A, tmp_path), y, penalty=bs.L21(1))


def test_dask_chunks_may_be_of_unknown_size_but_not_masked():
    A, y, _ = simple_data()
    lazy, kept = da.from_array(A, chunks=10), y > 0
    rows = lazy[da.from_array(kept, chunks=10)]
    expected = bs.Problem(A[kept], y[kept], penalty=bs.L21(1)).lam_max
    assert bs.Problem(rows, y[kept], penalty=bs.L21(1)).lam_max == pytest.approx(expected)
    assert np.isnan(rows.shape[0])
    with pytest.raises(TypeError, match="MaskedArray chunks"):
        bs.Problem(da.ma.masked_less(lazy, 0), y, penalty=bs.L21(1))


def wide_problem(A, first_columns):
    y = first_columns @ np.ones(10)
    return bs.Problem(A, y, penalty=bs.L21(0.3 * len(y)), groups=5, intercept=True)


@pytest.mark.parametrize(
    ("dtype", "solver"),
    [(float, "auto"), (np.float32, "auto"), (np.int16, "auto"), (float, "fista")],
)
def test_a_mapped_matrix_is_never_copied(dtype, solver, tmp_path, monkeypatch):
    monkeypatch.setattr(out_of_core, "_BLOCK_ENTRIES", 2**15)
    A = mapped(gaussian(np.random.default_rng(0), (300, 30_000)).round().astype(dtype), tmp_path)
    result, peak = peak_bytes(lambda: wide_problem(A, A[:, :10]).solve(solver))
    assert (result.status, result.support) == ("optimal", [0, 1])
    assert peak < 8 * A.size / 5


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_only_the_working_set_leaves_a_cluster():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # a free port
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster):
        A = da.random.default_rng(0).standard_normal((300, 30_000), chunks=(150, 15_000)).persist()
        first_columns = A[:, :10].compute()
        result, peak = peak_bytes(lambda: wide_problem(A, first_columns).solve())
        assert (result.status, result.support) == ("optimal", [0, 1])
        assert peak < A.nbytes / 5
