"""Every backend runs the caller's functions and solvers, and leaves the process as it was."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from distributed import Client
from threadpoolctl import threadpool_info, threadpool_limits

import bsmodel as bs
from bsmodel.parallel import blas
from bsmodel.parallel.run import run_tasks

pytestmark = [
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]
PROCESSES = ["loky", "multiprocessing", "dask", "client"]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # a free port
    with Client(n_workers=1, **options) as client:
        yield client


@pytest.fixture
def workers(request):
    if request.param in ("client", "dask"):
        client = request.getfixturevalue("client")
    if request.param == "client":
        yield {"client": client}
    else:
        with joblib.parallel_config(request.param):
            yield {"n_jobs": 2}


def ones():
    return bs.Problem(np.ones((4, 1)), np.ones(4), penalty=bs.L21(1))


def values(function, grid=None, **options):
    return [r.get("value") for r in bs.sweep(function, grid, progress=False, **options)]


@pytest.mark.filterwarnings("ignore::bsmodel.ConvergenceWarning")
@pytest.mark.parametrize("workers", [*PROCESSES, "threading", "sequential"], indirect=True)
def test_workers_run_lambdas_and_the_solver_registered_last(workers):
    problem = ones()
    for level in (0.5, 0.25):
        bs.register_solver("mine", lambda problem, level=level: np.full(1, level))
        assert values(lambda seed: problem.solve("mine").x[0], trials=3, **workers) == [level] * 3
        choice = problem.cross_validate(
            [1], folds=2, solver="mine", loss=lambda y, fitted: fitted[0], **workers
        )
        assert choice.scores == [level]
    assert values(lambda seed, k: lambda: k, {"k": range(20)}, **workers)[19]() == 19


@pytest.mark.parametrize("workers", ["loky", "client"], indirect=True)
def test_a_reused_worker_forgets_an_earlier_callers_solver(workers):
    problem = ones()
    bs.register_solver("mine", lambda problem: np.ones(1))
    assert all(values(lambda seed: "mine" in problem.solvers(), trials=4, **workers))
    del bs.solvers.table.SOLVERS["mine"]
    assert values(lambda seed: "mine" in problem.solvers(), trials=4, **workers) == [False] * 4


@pytest.mark.parametrize("workers", PROCESSES, indirect=True)
def test_what_cannot_be_unpickled_is_reported_with_its_cause(workers):
    class Fragile:
        def __reduce__(self):
            return __import__, ("absent_on_the_worker",)

        def __call__(self, *arguments):
            return 0.0

    cause = "could not unpickle the task.*absent_on_the_worker"
    with pytest.warns(RuntimeWarning, match=f"1 of 3 trials failed.*{cause}"):
        assert values(lambda seed, k: k, {"k": [1, Fragile(), 2]}, **workers) == [1, None, 2]
    with pytest.warns(RuntimeWarning, match="result could not be unpickled.*absent_on"):
        values(lambda seed: Fragile(), **workers)
    with pytest.raises(pickle.PickleError, match=cause):
        ones().cross_validate([1], folds=2, loss=Fragile(), **workers)


@pytest.mark.parametrize("workers", ["loky", "client"], indirect=True)
def test_a_point_that_cannot_be_pickled_fails_alone_and_says_why(workers):
    grid = {"k": [1, threading.Lock()]}
    with pytest.warns(RuntimeWarning, match="1 of 2 trials.*cannot pickle '_thread.lock'"):
        records = bs.sweep(lambda seed, k: k, grid, progress=False, **workers)
    assert records[0]["value"] == 1


@pytest.mark.parametrize("workers", PROCESSES, indirect=True)
def test_a_workers_error_reaches_the_caller(workers):
    class LocalError(Exception):
        pass

    class UnpicklableError(Exception):
        def __init__(self, message, code):
            super().__init__(message)

    def fail(is_plain):
        raise LocalError("no luck") if is_plain else UnpicklableError("no luck", 2)

    for is_plain, kind in ((True, LocalError), (False, RuntimeError)):
        with pytest.raises(kind, match="no luck") as caught:
            dict(run_tasks(fail, [(is_plain,)] * 3, workers.get("n_jobs"), workers.get("client")))
        assert "in fail" in str(caught.value.__cause__)


def test_a_solver_that_cannot_be_pickled_fails_only_where_it_is_used():
    lock, problem = threading.Lock(), ones()
    bs.register_solver("locked", lambda problem: lock)
    assert values(lambda seed: 1, n_jobs=2) == [1]
    with pytest.raises(ValueError, match=r"'locked'.*could not be pickled.*lock"):
        problem.cross_validate([1], folds=2, solver="locked", n_jobs=2)


def test_large_arrays_are_shared_with_the_workers_and_not_copied():
    finished = run_tasks(lambda held: type(held["A"]), [({"A": np.ones(10**6)},)], 2, None)
    assert dict(finished) == {0: np.memmap}


def threads():
    """SCS brings a BLAS that is built for one thread."""
    pools = (pool for pool in threadpool_info() if pool.get("threading_layer") != "disabled")
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


@pytest.fixture
def _three_threads():
    before = threadpool_limits(3)
    with threadpool_limits(None):  # on leaving, newer versions let other threads set limits again
        pass
    yield
    with before:
        pass


@pytest.mark.usefixtures("_three_threads")
def test_sweeps_that_overlap_keep_one_thread_until_the_last_ends():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def trial(entered, awaited):
        entered.set()
        assert awaited.wait(20)
        return threads()

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(values, lambda seed: trial(first_in, second_in))
        first_in.wait(20)
        second = pool.submit(values, lambda seed: trial(second_in, first_out))
        assert first.result() == [{1}]
        first_out.set()
        assert second.result() == [{1}]
    assert threads() == {3}


@pytest.mark.usefixtures("_three_threads")
def test_nested_threaded_sweeps_keep_the_users_own_limit():
    def outer(seed):
        return [*values(lambda seed: threads(), trials=2, n_jobs=2), threads()]

    with threadpool_limits(2), joblib.parallel_config("threading"):
        assert values(outer, trials=2, n_jobs=2) == [[{1}] * 3] * 2
        assert threads() == {2}
    assert threads() == {3}


@pytest.mark.usefixtures("_three_threads")
def test_an_error_restores_blas_though_another_task_still_runs():
    started, released, slow = threading.Event(), threading.Event(), []

    def task(fails):
        if fails:
            started.wait(20)
            raise ZeroDivisionError
        slow.append(threading.current_thread())
        started.set()
        released.wait(20)

    with joblib.parallel_config("threading"), pytest.raises(ZeroDivisionError):
        dict(run_tasks(task, [(False,), (True,)], 2, None))
    assert threads() == {3}
    released.set()
    slow[0].join(20)
    assert threads() == {3}


def test_a_limit_that_belongs_to_one_thread_is_restored_there(monkeypatch):
    class Library(threading.local):
        num_threads = 8

        def set_num_threads(self, count):
            self.num_threads = count

    @contextmanager
    def elsewhere():
        held = blas.one_blas_thread()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(held.__enter__).result()
            yield
            pool.submit(held.__exit__, None, None, None).result()
            assert pool.submit(lambda: library.num_threads).result() == 8

    library = Library()
    library.set_num_threads(5)
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    with elsewhere():
        assert values(lambda seed: library.num_threads) == [1]
    assert library.num_threads == 5


def test_a_library_that_is_loaded_after_the_first_sweep_is_held_too(monkeypatch):
    values(lambda seed: 0)
    late = SimpleNamespace(num_threads=4)
    late.set_num_threads = lambda count: setattr(late, "num_threads", count)
    found = SimpleNamespace(lib_controllers=[late])
    monkeypatch.setattr("threadpoolctl.ThreadpoolController", lambda: found)
    monkeypatch.setitem(sys.modules, "a_late_import", found)
    try:
        assert values(lambda seed: late.num_threads) == [1]
    finally:
        blas._search.cache_clear()
    assert late.num_threads == 4
