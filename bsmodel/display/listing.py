"""Shorten a list for a message."""

from collections.abc import Iterable
from itertools import islice
from typing import Any


def listing(items: Iterable[Any], most: int = 8) -> str:
    """The first few items, for a message."""
    first = list(islice(items, most + 1))
    return ", ".join(map(repr, first[:most])) + (", ..." if len(first) > most else "")
