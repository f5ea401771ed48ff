"""What acts on single entries inside a group: the cost of their sizes, and a floor under them."""

import math
from typing import NamedTuple

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import subroutine

_PASSES = 2


class Entries(NamedTuple):
    apply: bool  # whether a block is updated entry by entry
    price: float  # of an entry of size one
    floor: float  # zero or minus infinity
    partner: int  # how far an imaginary part lies after its real part; zero for real data


@subroutine
def entry_cost(entries: Entries, length: int, x: Array) -> float:
    (_, price, _, partner), total = entries, 0.0
    for i in range(length if price else 0):
        if not partner:
            total += abs(x[i])
        elif i // partner % 2:
            total += math.sqrt(x[i] * x[i] + x[i - partner] * x[i - partner])
    return price * total


@subroutine
def unpaid_pull(
    entries: Entries, ridge: float, length: int, x: Array, pull: Array, out: Array
) -> float:
    """Write what is left of the net pull for the group's norm to hold. Return its squared norm."""
    (_, price, floor, partner), squares = entries, 0.0
    for i in range(length):
        net = pull[i] - ridge * x[i]
        if partner:
            other = i - partner if i // partner % 2 else i + partner
            size = math.sqrt(net * net + (pull[other] - ridge * x[other]) ** 2)
            out[i] = net * (1 - price / size) if size > price else 0.0
        else:
            out[i] = max(net - min(max(net, -price), price), floor)
        squares += out[i] * out[i]
    return squares


@subroutine
def relax(
    entries: Entries, gram: Array, shift: float, size: int, n_signals: int,
    net: Array, point: Array,
) -> None:  # fmt: skip
    """Descend entry by entry from ``point``, where a quadratic of H + shift I has the pull ``net``.

    Both change in place.
    """
    _, price, floor, partner = entries
    for _ in range(_PASSES):
        for j in range(size):
            curvature = gram[j * size + j] + shift
            reciprocal = 1 / curvature if curvature > 0 else 0.0
            for signal in range(n_signals):
                i = j * n_signals + signal
                aim = net[i] + curvature * point[i]
                if partner:  # the two parts of an entry do not pull on each other
                    other = i - partner if i // partner % 2 else i + partner
                    reach = math.sqrt(aim * aim + (net[other] + curvature * point[other]) ** 2)
                    new = aim * (1 - price / reach) * reciprocal if reach > price else 0.0
                else:
                    new = max((aim - min(max(aim, -price), price)) * reciprocal, floor)
                change, point[i] = new - point[i], new
                if change:
                    net[i] -= shift * change
                    for k in range(size):
                        net[k * n_signals + signal] -= gram[j * size + k] * change
