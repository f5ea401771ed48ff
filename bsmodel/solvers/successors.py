"""The solvers that can take over from another, and the work that it takes to try each.

Work is counted in multiplications, about 2e9 to the second, from the problem's sizes alone.
"""

from collections.abc import Callable
from typing import NamedTuple

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array

from .conic import CVXPY, conic_work
from .declaration import TURN, Solver
from .descent import BCD
from .proximal import FISTA
from .splitting import ADM

_INTERPRETER = 1e5  # what an iteration costs in Python, whatever its size
_PER_ENTRY = 100  # a guess at an operator's cost for each entry of its input and output
_FACTORISING = 0.1  # multiplications in blocks are this much cheaper
_CONJUGATE_GRADIENTS = 10  # products in an iteration that has no factorisation


class Successor(NamedTuple):
    solver: Solver
    price: Callable[[Model, Array], float]  # of a first turn from this x


def turn_work(model: Model) -> float:
    """That of `TURN` gradient steps, which is about what any solver does within its patience."""
    return TURN * (2 * _product(model) * model.y.shape[1] + _INTERPRETER)


def _product(model: Model) -> float:
    operator = model.operator
    if operator.kind == "matrix-free":
        return min(operator.n_stored, _PER_ENTRY * sum(operator.shape))
    return operator.n_stored


def _forming_columns(model: Model, x: Array) -> float:
    """An operator gives a column for a product, and each group needs its Gram matrix."""
    sizes = model.groups.sizes.astype(float)
    in_use = max(sizes[model.groups.nonzero(x)].sum(), sizes.max())
    if model.operator.kind == "matrix-free":
        return in_use * (_product(model) + TURN * len(model.y)) + sizes.max() ** 3
    return turn_work(model) + sizes.max() ** 3


def _splitting(model: Model, x: Array) -> float:
    if model.operator.kind != "dense":
        return _CONJUGATE_GRADIENTS * turn_work(model)
    return turn_work(model) + _FACTORISING * min(model.operator.shape) * model.operator.n_stored


# Methods that use curvature come first: a solver that stalls has usually met a poor conditioning.
SUCCESSORS = (
    Successor(BCD, _forming_columns),
    Successor(ADM, _splitting),
    Successor(FISTA, lambda model, x: 0.0),
    Successor(CVXPY, lambda model, x: conic_work(model)),
)
