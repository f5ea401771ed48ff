"""What fits and penalties share."""

from .conic import Conic
from .term import Term, has, viewed_as

__all__ = ["Conic", "Term", "has", "viewed_as"]
