"""Branch and bound with the perspective relaxation, for problems with a ridge.

The bound follows Hazimeh, Mazumder and Radchenko, Grouped Variable Selection with Discrete
Optimization. No bound on x is assumed.
"""

from .search import RelaxedSearch

__all__ = ["RelaxedSearch"]
