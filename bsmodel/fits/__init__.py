"""Data fits: a file for each, beside the protocols in `base`."""

from .base import (
    ConicFit,
    ConjugateFit,
    ConstraintFit,
    CurvedFit,
    Fit,
    Likelihood,
    PredictionFit,
    ProxFit,
    RadialFit,
    SmoothFit,
)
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
    "ConicFit",
    "ConjugateFit",
    "ConstraintFit",
    "CurvedFit",
    "CustomFit",
    "Fit",
    "Huber",
    "Likelihood",
    "Logistic",
    "Lp",
    "NoiseBound",
    "PredictionFit",
    "ProxFit",
    "RadialFit",
    "SmoothFit",
    "TangentFit",
    "UserFit",
    "is_least_squares",
    "sigmoid",
    "weighted",
]
