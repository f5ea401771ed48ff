"""Sparse Bayesian learning as a penalty, and the Gaussian model behind it."""

from .evidence import Covariance, whitened
from .penalty import ARD

__all__ = ["ARD", "Covariance", "whitened"]
