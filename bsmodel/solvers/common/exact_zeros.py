"""Make nearly zero groups of a concave term exact, in x or in D x.

A splitting method leaves them only small, and under ``L2q`` with q = 0.5 a norm of 1e-8 costs 1e-4.
"""

import numpy as np

from bsmodel.model.derived.tangent import gain_of
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import Composite, Part
from bsmodel.penalties.joined import nonconvex_part

from .some_columns import by_products

# Groups below these shares of the largest entry of x are tried as zero.
_LEVELS = (1e-8, 1e-6, 1e-4, 1e-3)
_MOST_ITERATIONS = 2000


def with_exact_zeros(model: Model, x: Array) -> Array:
    """x, or a feasible point nearby with more zeros and an objective that is no higher."""
    if model.penalty.is_convex or not (isinstance(model.penalty, Composite) or model.constraints):
        return x
    part = nonconvex_part(model.penalty)
    groups, largest = part.term.grouping, float(np.abs(x).max())
    norms = np.where(part.term.strengths > 0, groups.norms(part.image(x)), np.inf)
    best, lowest, count = x, model.objective(x), np.count_nonzero(norms == 0)
    for level in _LEVELS:
        small = norms <= level * gain_of(part) * largest
        if count < (count := np.count_nonzero(small)):
            moved = _projected(model, part, x, groups.spread(small)[:, None])
            if (objective := model.objective(moved)) <= lowest:
                best, lowest = moved, objective
    return best


def _projected(model: Model, part: Part, x: Array, rows: Array) -> Array:
    """The nearest point at which these rows vanish. Entries on zero or on a bound stay there."""
    if part.on is None:
        return model.pulled_inside(np.where(rows, 0, x))
    is_free = x != 0
    if model.box is not None:
        is_free &= (model.box.low < x) & (x < model.box.high)
    x = x - is_free * by_products(
        lambda step: rows * part.apply(is_free * step),
        lambda values: is_free * part.adjoint(rows * values),
        rows * part.apply(x),
        len(x),
        1e-12,
        min(4 * x.size, _MOST_ITERATIONS),
    )
    return model.pulled_inside(x)
