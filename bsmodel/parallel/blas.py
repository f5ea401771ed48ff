"""Hold BLAS at one thread: workers do not compete for cores, and sums round alike everywhere.

Some libraries keep one limit for the whole process, and others one for each thread.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING

from bsmodel.runtime.interrupt import in_new_thread

if TYPE_CHECKING:
    from threadpoolctl import LibController

Limits = list[tuple["LibController", int]]


class _SharedLimit:
    """The first to enter lowers the process's limits, and the last to leave restores them.

    A passing thread does both, so that the limits of single threads are left alone.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._before: Limits = []
        self.n_modules = 0

    @contextmanager
    def held(self) -> Iterator[None]:
        if not self._holders:  # a running task may be loading a library, which a search would race
            self.n_modules = len(sys.modules)
        _libraries()  # imports, which a passing thread could deadlock on
        try:
            with self._lock:
                self._holders += 1
                if self._holders == 1:
                    in_new_thread(lambda: self._before.extend(_lower()))
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders and self._before:
                    before, self._before = self._before, []
                    in_new_thread(lambda: _restore(before))


_SHARED = _SharedLimit()
if hasattr(os, "register_at_fork"):  # the holders are not in the child
    os.register_at_fork(after_in_child=_SHARED.reset)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Any number of threads may be inside at once, and leave in any order."""
    with _SHARED.held(), one_blas_thread_here():
        yield


@contextmanager
def one_blas_thread_here() -> Iterator[None]:
    """For a thread that works for one inside `one_blas_thread`, and may outlast it."""
    before = _lower()
    try:
        yield
    finally:
        _restore(before)


def _lower() -> Limits:
    before = [(library, n) for library in _libraries() if (n := library.num_threads or 1) > 1]
    for library, _ in before:
        library.set_num_threads(1)
    return before


def _restore(before: Limits) -> None:
    for library, count in before:
        library.set_num_threads(count)


def _libraries() -> list["LibController"]:
    return _search(_SHARED.n_modules)


@lru_cache(maxsize=1)
def _search(n_modules: int) -> list["LibController"]:
    """It is made again after an import, which may have loaded another library."""
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().lib_controllers)
