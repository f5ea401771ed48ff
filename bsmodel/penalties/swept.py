"""Penalties that block descent takes as data: a slope on each norm, and a cost on entries."""

from typing import NamedTuple

from bsmodel.numerics.arrays import Array

from .group import GroupPenalty


class Taper(NamedTuple):
    """How the slope of a group's cost falls from s as its norm t grows. The default keeps it at s.

    The slope is max(s - bend max(t - knee s, 0), 0) / (1 + fade t), with ``bend`` or ``fade`` zero.
    """

    knee: float = 0.0
    bend: float = 0.0
    fade: float = 0.0


class SweptPenalty(GroupPenalty):
    """``on_entries`` ‖x‖₁, plus a concave cost of each group's norm with a finite slope at zero."""

    description = "a penalty with a block update"

    @property
    def on_entries(self) -> float:
        return 0.0

    @property
    def on_norms(self) -> Array:
        """Each group's slope at zero."""
        return self.strengths

    @property
    def taper(self) -> Taper:
        return Taper()
