"""A global bound for least squares with `L20` or `MaxGroups`, with no code or word from a solver.

`supports` fits one support and keeps the best, and `neighbours` looks cheaply for a good one. Then
`enumeration` or, with a ridge, `branching` rules out the rest. Their fast arithmetic only ever
gives lower bounds: a support that it cannot rule out is fitted afresh.
"""

from .search import global_bound

__all__ = ["global_bound"]
