"""Working-set block coordinate descent, `bcd`.

Each round makes one pass over A, which scores every group and bounds the optimum. Compiled sweeps
then solve the problem on the support and the most promising other groups.
"""

from .bcd import BCD, suits_bcd

__all__ = ["BCD", "suits_bcd"]
