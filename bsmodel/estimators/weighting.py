"""Sample weights become the row weights of the loss."""

from dataclasses import replace

import numpy as np

from bsmodel.fits import L2, CustomFit, Fit, Lp, WeightedFit
from bsmodel.numerics.arrays import Array


def is_least_squares(fit: object) -> bool:
    return isinstance(fit, L2) or (isinstance(fit, Lp) and fit.p == 2)


def weighted(fit: Fit | CustomFit, weights: Array) -> Fit | CustomFit:
    if getattr(fit, "weights", None) is not None:
        raise ValueError("give row weights as sample_weight, not in the loss")
    if np.allclose(weights, 1, rtol=1e-14, atol=0):
        return fit
    if not isinstance(fit, WeightedFit):
        raise ValueError(f"{fit!r} cannot weight its rows, as sample_weight, MCP and SCAD require")
    return replace(fit, weights=weights)
