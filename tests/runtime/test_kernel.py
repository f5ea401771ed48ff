"""When a kernel runs as Python, and when it is loaded or compiled."""

import io
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from bsmodel.runtime import kernel, uncompiled
from bsmodel.runtime.compiled import compiled


def count_up(values, times):
    for _ in range(times):
        for i in range(len(values)):
            values[i] += 1
    return values[0]


@compiled
def truncated(values):
    values[1] += 1
    return int(values[0])


@pytest.fixture(autouse=True)
def _new_process_with_little_patience(monkeypatch, tmp_path):
    monkeypatch.setenv("BSMODEL_COMPILE", "auto")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel, "_LONGEST", 0.02)
    monkeypatch.setattr(kernel, "_WORTH_A_LOAD", 0.005)
    forget_the_work(monkeypatch)


def forget_the_work(monkeypatch):
    for name in ("spent", "has_machine_code", "has_compiled"):
        monkeypatch.setattr(kernel._Process, name, 0)


def n_compiled(function):
    return len(function.for_numba().signatures)


def test_many_small_calls_fill_the_cache_and_a_later_process_soon_loads_it(monkeypatch):
    def calls_as_python(function):
        values = np.zeros(3)
        while not n_compiled(function):
            assert (before := values[0]) < 1e4
            assert function(values, 1) == before + 1
        return values[0]

    first = calls_as_python(compiled(count_up))
    forget_the_work(monkeypatch)
    assert 10 < calls_as_python(later := compiled(count_up)) < first / 2
    assert later.for_numba().stats.cache_hits


def test_a_long_call_is_undone_and_compiled_and_new_types_start_as_python_again():
    function = compiled(count_up)
    assert function(np.zeros(100), 10**6) == 10**6
    assert function.__call__ is function.for_numba()
    assert (function(np.zeros(3, int), 2), n_compiled(function)) == (2, 1)
    assert (function(np.zeros(100, int), 10**6), n_compiled(function)) == (10**6, 2)


def test_large_arguments_never_run_as_python(monkeypatch):
    monkeypatch.setattr(uncompiled, "run", None)
    monkeypatch.setattr(kernel.Kernel, "_attempt", None)
    assert compiled(count_up)(np.zeros(2**22), 1) == 1


def test_threads_that_share_an_array_lose_no_work_when_a_call_is_undone():
    function, rows = compiled(count_up), np.zeros((4, 50))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda row: [function(row, 20) for _ in range(30)], rows))
    assert n_compiled(function) == 1
    assert (rows == 600).all()


def test_an_interrupted_call_leaves_its_arguments_as_they_were():
    class Interrupting:
        def __radd__(self, other):
            raise KeyboardInterrupt

        __add__ = __radd__

    values = np.array([0, 0, Interrupting()])
    with pytest.raises(KeyboardInterrupt):
        compiled(count_up)(values, times=1)
    assert list(values[:2]) == [0, 0]


def test_what_python_refuses_is_left_to_machine_code():
    values = np.array([np.nan, 0.0])
    truncated(values)
    assert values[1] == 1


def test_a_kernel_pickles_by_name():
    assert pickle.loads(pickle.dumps(truncated)) is truncated


@pytest.mark.parametrize(
    ("module", "is_terminal", "n_lines"),
    [("io", True, 1), ("ipykernel.iostream", False, 1), ("io", False, 0)],
)
def test_only_a_person_hears_of_compiling_and_only_once(module, is_terminal, n_lines, monkeypatch):
    members = {"__module__": module, "isatty": lambda self: is_terminal}
    monkeypatch.setattr(sys, "stderr", stream := type("Stream", (io.StringIO,), members)())
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    function = compiled(count_up)
    function(np.zeros(1), 1)
    assert not stream.getvalue()
    for kind in (float, int):
        function(np.zeros(1, kind), 10**6)
    assert len(stream.getvalue().encode("ascii").splitlines()) == n_lines


def test_a_misspelt_setting_is_refused(monkeypatch):
    monkeypatch.setenv("BSMODEL_COMPILE", "yes")
    with pytest.raises(ValueError, match="BSMODEL_COMPILE must be 'auto', 'always' or 'never'"):
        compiled(count_up)(np.zeros(1), 1)


FIRST_SOLVES = """
import os, signal, sys, threading
import numpy as np, bsmodel as bs
from bsmodel.runtime.uncompiled import METER
A = np.random.default_rng(0).standard_normal((40, 60))
lasso = bs.Problem(A, A[:, 8:16].sum(axis=1), penalty=bs.L21(5.0), groups=4)
counted = lasso.replace(penalty=bs.L20(2.0))
assert counted.verify(counted.solve("bnb")).verdict == "optimal"
assert lasso.solve().status == lasso.replace(nonneg=True).solve().status == "optimal"
assert lasso.replace(penalty=bs.LOP(5.0, 3.0), groups=None).solve().status == "optimal"
assert "numba" not in sys.modules
if sys.platform == "linux":  # fork while another thread is inside a kernel
    (holder := threading.Thread(target=METER.lock.acquire)).start(), holder.join()
    if not os.fork():
        signal.alarm(60)
        os._exit(lasso.solve().status != "optimal")
    assert os.wait()[1] == 0
"""


def test_first_small_solves_do_not_import_numba():
    subprocess.run([sys.executable, "-c", FIRST_SOLVES], env=os.environ, check=True)
