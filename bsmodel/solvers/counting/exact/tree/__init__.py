"""Depth-first enumeration of supports, on Schur complements of the Gram matrix.

The kernels only rule supports out, by tests that rounding cannot pass. Whatever they cannot rule
out is fitted accurately, and only such a fit becomes an incumbent.
"""

from .search import TreeSearch, bytes_needed
from .table import Reduced, table_of

__all__ = ["Reduced", "TreeSearch", "bytes_needed", "table_of"]
