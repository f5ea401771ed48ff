"""What every solver's answer goes through before the user sees it."""

from .finish import finished

__all__ = ["finished"]
