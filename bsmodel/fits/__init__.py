"""Data fits: a file for each, beside the protocols in `base`."""

from .base import Fit
from .custom import CustomFit, UserFit
from .huber import Huber
from .l1 import L1
from .l2 import L2
from .logistic import Logistic, sigmoid
from .lp import Lp
from .noise_bound import NoiseBound
from .tangent import TangentFit
from .weighted import is_least_squares, weighted

__all__ = [
    "L1",
    "L2",
    "CustomFit",
    "Fit",
    "Huber",
    "Logistic",
    "Lp",
    "NoiseBound",
    "TangentFit",
    "UserFit",
    "is_least_squares",
    "sigmoid",
    "weighted",
]
