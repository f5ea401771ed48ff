"""Branch and bound over supports, `bnb`, which proves the global optimum."""

from .bnb import BNB

__all__ = ["BNB"]
