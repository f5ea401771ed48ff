"""What both kernels are made of.

They see real numbers, and G groups of one size. Entry k of group g is at k G + g, so that a loop
over the groups vectorises. The operations here run on to the next multiple of `STRIDE` entries.
"""

from typing import cast

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.numerics.packs import (
    STRIDE,
    less_product,
    load,
    plain_loop,
    spread,
    store,
    times,
    total,
)
from bsmodel.runtime.compiled import subroutine

# In multiply-adds: a call takes no new signal after the first, and leaves a signal at the second.
CALL_WORK, SIGNAL_WORK = 1e8, 2e9
UNFINISHED = -1  # in place of a signal's count of iterations
# For a literal 0, Numba would compile a second copy of what it is passed to.
ZERO = cast(int, np.intp(0))


def padded(count: int) -> int:
    return -(-count // STRIDE) * STRIDE


@subroutine
def subtract(out: Array, factor: float, row: Array, count: int) -> None:
    factors = spread(factor)
    for i in range(0, count, STRIDE):
        plain_loop()
        store(out, (i,), less_product(load(out, (i,)), factors, load(row, (i,))))


@subroutine
def scale(out: Array, factor: float, row: Array, count: int) -> None:
    factors = spread(factor)
    for i in range(0, count, STRIDE):
        plain_loop()
        store(out, (i,), times(factors, load(row, (i,))))


@subroutine
def dot(a: Array, b: Array, count: int) -> float:
    negated = spread(0.0)
    for i in range(0, count, STRIDE):
        plain_loop()
        negated = less_product(negated, load(a, (i,)), load(b, (i,)))
    return -total(negated)
