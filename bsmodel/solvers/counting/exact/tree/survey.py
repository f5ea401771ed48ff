"""What a lane has yet to search."""

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled


@compiled
def survey(
    levels: Array, orders: Array, firsts: Array, bounds: Array, spent: Array, weights: Array,
    price: float, budget: float, shares: Array,
) -> tuple[float, float]:  # fmt: skip
    """The least objective that any lane's open children allow, and their share of the supports.

    ``shares[level, place]`` is that of one child.
    """
    lowest, share = np.inf, 0.0
    for lane in range(len(levels)):
        for level in range(levels[lane] + 1):
            for place in range(firsts[lane, level], len(weights)):
                weight = spent[lane, level] + weights[orders[lane, level, place]]
                if bounds[lane, level, place] < np.inf and weight <= budget:
                    lowest = min(lowest, bounds[lane, level, place] + price * weight)
                    share += shares[level, place] if level < len(shares) else 0.0
    return lowest, share
