"""Working-set block coordinate descent, `bcd`.

Each round makes one pass over A, which scores every group and bounds the optimum. On the support
and the most promising other groups, Newton steps then turn the fit into least squares, which
compiled sweeps solve.
"""

from .bcd import BCD, suits_bcd

__all__ = ["BCD", "suits_bcd"]
