"""The matrix A behind one interface, whether dense, sparse, matrix-free or out of core."""

from .operator import ImplicitOperator, Operator, RowSubset
from .reading import read_operator

__all__ = ["ImplicitOperator", "Operator", "RowSubset", "read_operator"]
