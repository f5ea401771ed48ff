"""Greedy pursuits: `gomp`, `somp`, `cosamp` and `gpfp`.

Each picks groups by their correlation with the residual, and refits on a growing QR factor.
"""

from .cosamp import COSAMP
from .gomp import GOMP, SOMP, gomp
from .gpfp import GPFP

__all__ = ["COSAMP", "GOMP", "GPFP", "SOMP", "gomp"]
