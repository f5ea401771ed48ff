"""Silence another library's warnings, and leave the user's filters as they were."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# The filters are global. Two threads that overlap here would restore each other's "ignore".
_FILTERS = threading.RLock()


@contextmanager
def without_warnings() -> Iterator[None]:
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        yield
