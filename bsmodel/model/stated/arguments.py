"""The arguments of a problem, as it keeps them for `replace` and for its pickle."""

import copy
from collections.abc import Mapping
from typing import TypedDict

from numpy.typing import ArrayLike

from bsmodel.data.grids import Integers
from bsmodel.data.groups import as_groups
from bsmodel.data.inputs import GroupsLike, MatrixLike
from bsmodel.fits import CustomFit, Fit
from bsmodel.model.frame import Standardize
from bsmodel.model.limits.box import Bounds
from bsmodel.model.limits.constraints import Constraints
from bsmodel.model.model import Model
from bsmodel.penalties import CustomPenalty, Penalty


class Arguments(TypedDict, total=False):
    A: MatrixLike
    y: ArrayLike
    penalty: Penalty | CustomPenalty
    fit: Fit | CustomFit
    groups: GroupsLike
    ridge: float
    nonneg: bool
    intercept: bool
    constraints: Constraints | None
    bounds: Bounds | None
    real: bool
    shape: Integers | None
    standardize: Standardize


def kept(arguments: Mapping[str, object], model: Model) -> dict[str, object]:
    """With groups and bounds of their own, which the user cannot change afterwards."""
    groups = arguments["groups"]
    if isinstance(groups, Mapping):  # names must be looked up again if A is replaced
        groups = copy.deepcopy(dict(groups))
    elif not isinstance(groups, int | None):
        groups = as_groups(model.users_groups)
    return {**arguments, "groups": groups, "bounds": copy.deepcopy(arguments["bounds"])}
