"""The LOP penalty, and the minimum cuts that evaluate it."""

from .penalty import LOP

__all__ = ["LOP"]
