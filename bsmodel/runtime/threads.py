"""Run calls that release the GIL, such as kernels, on the cores that this process may use."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

# joblib and Dask set these in their worker processes, to each one's share of the cores.
_LIMITS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")


def usable_threads() -> int:
    """The cores that affinity and quotas leave, or fewer if the environment asks for fewer."""
    settings = (os.environ.get(name, "").partition(",")[0].strip() for name in _LIMITS)
    return min([_cores(), *(int(text) for text in settings if text.isdecimal() and int(text))])


def on_threads(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """``[function(item) for item in items]``, by this thread and any helpers that are idle.

    Each call must be brief, since an error or Ctrl-C waits for those under way. Callers in several
    threads share one set of helpers, so nested calls neither deadlock nor multiply the threads.
    """
    values: dict[int, Value] = {}
    waiting, lock = list(enumerate(items))[::-1], threading.Lock()

    def work() -> None:
        while True:
            with lock:
                if not waiting:
                    return
                position, item = waiting.pop()
            values[position] = function(item)

    helpers: list[Future[None]] = []
    try:
        with suppress(RuntimeError):  # no thread can start, as when Python is exiting
            for _ in range(min(usable_threads(), len(items)) - 1):
                helpers.append(_pool().submit(work))
        work()
    finally:
        with lock:
            waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [values[position] for position in range(len(items))]


@cache
def _cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(_cores() - 1, 1), "bsmodel")


if hasattr(os, "register_at_fork"):  # the helpers are not in the child
    os.register_at_fork(after_in_child=_pool.cache_clear)
