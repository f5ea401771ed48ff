"""Local search, `swap`: the best add, drop or swap of a group, from several starts."""

from .swap import SWAP, Search, can_form_columns, is_large

__all__ = ["SWAP", "Search", "can_form_columns", "is_large"]
