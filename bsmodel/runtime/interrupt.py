"""Obey Ctrl-C during one long call into LAPACK or a conic solver."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import TypeVar

# Libraries that we import on first use need these, which refuse to load once the main thread ends.
with suppress(RuntimeError):
    from concurrent.futures import process, thread  # noqa: F401

Value = TypeVar("Value")

# Multiply-adds that even a slow factorisation finishes in a fraction of a second.
_BRIEF = 2e8


def interruptibly(job: Callable[[], Value], work: float = float("inf")) -> Value:
    """Run ``job``, of about ``work`` multiply-adds, while this thread stays free to take signals.

    After an interrupt the job runs to its end unobserved, so it must change nothing.
    """
    takes_signals = threading.current_thread() is threading.main_thread()
    return in_new_thread(job) if work > _BRIEF and takes_signals else job()


def in_new_thread(job: Callable[[], Value]) -> Value:
    """Wait for ``job``. It runs in this thread if no other can start, as when Python is exiting."""
    outcome: Future[Value] = Future()

    def run() -> None:
        try:
            outcome.set_result(job())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=run).start()
    except RuntimeError:
        return job()
    while not outcome.done():
        wait([outcome], timeout=0.1)
    return outcome.result()
