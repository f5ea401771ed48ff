"""Shorten a list for a message."""

from collections.abc import Iterable
from itertools import islice


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    first = list(islice(items, most + 1))
    return ", ".join(map(repr, first[:most])) + (", ..." if len(first) > most else "")
