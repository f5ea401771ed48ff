"""Silence another library, and leave the user's filters and streams as they were."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

# The filters are global. Two threads that overlap here would restore each other's "ignore".
_FILTERS = threading.RLock()
_STREAM = threading.RLock()  # likewise


@contextmanager
def without_warnings() -> Iterator[None]:
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        yield


@contextmanager
def without_standard_error() -> Iterator[None]:
    """For a call into C that holds Python's lock, so that no other thread's output is lost."""
    with _STREAM, ExitStack() as undo:
        with suppress(OSError):  # a program with no console has no such stream
            undo.callback(os.close, usual := os.dup(2))
            undo.callback(os.dup2, usual, 2)
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), 2)
        yield
