"""The latent group lasso, and the cheapest split of x among overlapping groups."""

from .penalty import LatentL21

__all__ = ["LatentL21"]
