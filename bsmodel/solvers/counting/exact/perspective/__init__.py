"""Branch and bound with the perspective relaxation, for problems with a ridge.

The bound follows Hazimeh, Mazumder and Radchenko, Grouped Variable Selection with Discrete
Optimization. No bound on x is assumed.
"""

from .search import RelaxedSearch
from .single_node import Perspective, WarmStart

__all__ = ["Perspective", "RelaxedSearch", "WarmStart"]
