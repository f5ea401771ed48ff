"""Solvers for `L20` and `MaxGroups`, from greedy to proved.

`pursuits` add groups one at a time, `ghta` thresholds them, `swap` searches the neighbouring
supports, and `exact` searches them all. Each later one starts from the earlier ones' answers.
"""

from .exact import BNB
from .ghta import GHTA, GHTA_GM, Thresholding
from .pursuits import COSAMP, GOMP, GPFP, SOMP
from .swap import SWAP, is_large

__all__ = [
    "BNB",
    "COSAMP",
    "GHTA",
    "GHTA_GM",
    "GOMP",
    "GPFP",
    "SOMP",
    "SWAP",
    "Thresholding",
    "is_large",
]
