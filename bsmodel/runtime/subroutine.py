"""A decorator for the large parts of a kernel."""

from .compiled import subroutine

__all__ = ["subroutine"]
