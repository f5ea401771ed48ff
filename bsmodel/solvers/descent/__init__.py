"""Working-set block coordinate descent, `bcd`.

Each round makes one pass over A, which scores every group and bounds the optimum. On the support
and the most promising other groups, Newton steps then turn the fit into least squares, which
compiled sweeps solve. A path on few columns takes those steps for all its values `together`.
"""

from .bcd import BCD, suits_bcd
from .together import solved_together

__all__ = ["BCD", "solved_together", "suits_bcd"]
