"""How boldly block descent moves from one round to the next."""

from typing import NamedTuple


class Pace(NamedTuple):
    gain: float  # while groups are still entering, a round cuts the gap only by this factor
    first_boost: float  # such a round's lam is at most this share of the largest pull,
    next_boost: float  # and this share of the last round's
    near: float  # a group this close to entering is worth a place in the working set
    thrift: float  # the power of the groups' size that the number of trial columns follows


# Under least squares a round costs little more than its pass, so trial columns count for more.
SQUARES = Pace(gain=0.1, first_boost=0.07, next_boost=0.15, near=0.9, thrift=0.15)
CURVED = Pace(gain=0.2, first_boost=0.1, next_boost=0.3, near=0.8, thrift=0.0)
