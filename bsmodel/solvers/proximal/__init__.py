"""Proximal gradient methods for a smooth fit: `fista`, `landweber` and `spg`.

Each step moves against the fit's gradient and applies the penalty's proximal map, so it needs only
products with A. They differ in momentum and in how they choose the step.
"""

from .fista import FISTA, LANDWEBER, backtrack, finish_locally
from .smooth import Smooth
from .spg import SPG

__all__ = ["FISTA", "LANDWEBER", "SPG", "Smooth", "backtrack", "finish_locally"]
