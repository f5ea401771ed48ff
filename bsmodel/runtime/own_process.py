"""Run a library that ignores Ctrl-C, and that aborts its process when memory runs out."""

import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from .interrupt import interruptibly
from .memory import refusal

Value = TypeVar("Value")

# Multiprocessing would run the user's main script again.
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_FAILED_ALLOCATION = re.compile(r"memory allocation of (\d+) bytes failed")  # as Rust puts it
_MARKER = b"\0begun\0"  # anything may have printed before it
_KILLED = -9  # which is what Linux does to the largest process when memory runs out


def in_own_process(job: Callable[[], Value], name: str, remedy: str) -> Value:
    """The value must pickle. ``job`` runs here if no other Python can take it."""
    if not sys.executable or getattr(sys, "frozen", False):
        return interruptibly(job)
    command = [sys.executable, "-c", _START, *map(str, sys.path)]
    try:
        message = pickle.dumps(job)
    except (pickle.PicklingError, AttributeError, TypeError):  # it holds a user's local class
        return interruptibly(job)
    try:  # after an interrupt, this kills the process
        ended = subprocess.run(command, input=message, capture_output=True, check=False)
    except OSError:
        return interruptibly(job)
    _, has_begun, answer = ended.stdout.partition(_MARKER)
    if not has_begun:
        return interruptibly(job)
    if ended.returncode:
        complaint = ended.stderr.decode(errors="replace")
        if failure := _FAILED_ALLOCATION.search(complaint):
            raise refusal(int(failure[1]), name, remedy)
        if ended.returncode == _KILLED or re.search("(?i)memory|alloc", complaint):
            raise refusal(None, name, remedy)
        raise RuntimeError(f"{name} crashed with status {ended.returncode}: {complaint[-300:]}")
    value, error = pickle.loads(answer)
    if error is not None:
        raise error
    return value


def serve() -> None:
    """The other process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # what Ctrl-C means is for the parent to say
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    job = pickle.load(sys.stdin.buffer)
    with open(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # what the job prints must not join the answer
        answer.write(_MARKER)
        answer.flush()
        try:
            pickle.dump((job(), None), answer)
        except ValueError as error:  # a refusal, or a fault in the input
            pickle.dump((None, error), answer)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
