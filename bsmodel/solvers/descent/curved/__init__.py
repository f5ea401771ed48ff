"""Proximal Newton steps, which turn a fit other than `L2` into weighted least squares."""
