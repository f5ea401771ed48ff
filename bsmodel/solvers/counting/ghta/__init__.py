"""Group hard thresholding: `ghta` and `ghta-gm`.

A sweep fits each group to the residual in turn, and keeps it only if it pays for itself.
"""

from .ghta import GHTA, GHTA_GM, descend
from .kernels import EXACT
from .thresholding import Thresholding

__all__ = ["EXACT", "GHTA", "GHTA_GM", "Thresholding", "descend"]
