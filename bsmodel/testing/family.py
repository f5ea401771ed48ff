"""The penalty under test, set anew for each problem of the battery."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from bsmodel.penalties import (
    ARD,
    L20,
    L21,
    LOP,
    MCP,
    SCAD,
    L2q,
    L21Ball,
    LatentL21,
    LogSum,
    MaxGroups,
    MixedNorm,
    Penalty,
    SparseGroup,
)

# What a name or a class stands for, given the unit of x and the number of groups.
_USUAL: dict[str, Callable[[float, int], Penalty]] = {
    "MaxGroups": lambda unit, count: MaxGroups(1),
    "L20": lambda unit, count: L20(1),
    "L21": lambda unit, count: L21(1),
    "L21Ball": lambda unit, count: L21Ball(1),
    "SparseGroup": lambda unit, count: SparseGroup(1, 0.5),
    "MixedNorm": lambda unit, count: MixedNorm(1, math.inf),
    "LatentL21": lambda unit, count: LatentL21(1),
    "LOP": lambda unit, count: LOP(1, unit * count / 2),
    "L2q": lambda unit, count: L2q(1, 0.5),
    "MCP": lambda unit, count: MCP(1, 3),
    "SCAD": lambda unit, count: SCAD(1, 3.7),
    "LogSum": lambda unit, count: LogSum(1, unit / 2),
    "ARD": lambda unit, count: ARD((unit / 5) ** 2),
}


@dataclass(frozen=True)
class Family:
    """A built-in penalty, whatever its lam, k or radius."""

    name: str
    own: Penalty | None  # the user's instance

    @property
    def example(self) -> Penalty:
        return self.own or _USUAL[self.name](1.0, 1)

    @property
    def has_fixed_units(self) -> bool:
        """Whether rescaling y would make another problem of the user's parameters."""
        return any(getattr(self.own, name, None) for name in ("alpha", "eps", "noise_var"))

    def member(self, unit: float, count: int, rng: np.random.Generator) -> Penalty:
        """For a problem with ``count`` groups. Its strength is still to be set."""
        if self.own is None:
            return _USUAL[self.name](unit, count)
        if isinstance(self.own, LOP):
            return LOP(1, self.own.alpha)
        weights = getattr(self.own, "weights", None)
        if weights is None or isinstance(weights, str):
            return self.own
        drawn = rng.uniform(0.5, 1.5, count)  # the user's belong to other groups
        is_labelled = isinstance(weights, Mapping)
        return changed(self.own, weights=dict(enumerate(drawn)) if is_labelled else drawn)


def changed(penalty: Penalty, **values: object) -> Penalty:
    return dataclasses.replace(penalty, **values)


def read_family(penalty: str | type[Penalty] | Penalty) -> Family:
    kind = penalty if isinstance(penalty, type) else type(penalty)
    given = penalty if isinstance(penalty, str) else kind.__name__
    for name in _USUAL:
        if name.upper() == given.upper():
            return Family(name, penalty if isinstance(penalty, Penalty) else None)
    raise ValueError(f"penalty must be one of {', '.join(_USUAL)}, got {penalty!r}")
