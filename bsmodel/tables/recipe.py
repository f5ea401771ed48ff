"""What is learnt from a formula and its table.

It is pickled with the problem, so it holds plain values, and nothing of formulaic's or our own.
"""

import sys
import textwrap
from collections import ChainMap
from collections.abc import Hashable, Mapping
from importlib import import_module
from typing import NotRequired, TypedDict, cast

import numpy as np

from bsmodel.data.operators import Operator
from bsmodel.fits import Fit, Logistic, Poisson
from bsmodel.model.layout import with_names
from bsmodel.numerics.arrays import Array


class Variable(TypedDict):
    """A column of the table, or a Python expression in some columns."""

    text: str  # as the user wrote it
    code: str | None  # with aliases for the columns, or None for a bare column
    columns: dict[str, str]  # by alias
    scope: dict[str, object] | bytes  # the caller's names that it uses
    states: dict[int, dict[str, object]]  # of each call that learns: knots, means
    is_rowwise: bool  # whether a row's value is independent of the other rows
    levels: NotRequired[list[Hashable]]


class Coding(TypedDict):
    """How a variable becomes columns."""

    variable: str
    dropped: int | None  # the level or column that is left out
    matrix: Array | None  # contrasts, with a row for each level


class Block(TypedDict):
    """Every product of one column from each coding, the first varying fastest."""

    codings: list[Coding]
    scale: float


class Recipe(TypedDict):
    formula: str
    variables: dict[str, Variable]
    blocks: list[Block]
    names: list[str]
    offsets: list[str]  # variables
    offset: Array | None  # their sum on the training rows
    event: str | None  # the label whose probability Logistic gives


def require_extra() -> None:
    for name in ("formulaic", "pandas"):
        try:
            import_module(name)
        except ImportError as error:
            raise ImportError(
                f"a formula needs {name}, from the extra 'tables': pip install 'bsmodel[tables]'"
            ) from error


def caller_names() -> Mapping[str, object]:
    """Those seen by whoever called the function that calls this."""
    frame = sys._getframe(2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def with_offset(fit: object, offset: Array | None) -> object:
    if offset is None:
        return fit
    if not isinstance(fit, Poisson):
        name = fit.name if isinstance(fit, Fit) else type(fit).__name__
        raise ValueError(
            f"offset(...) in a formula needs fit=bs.Poisson(), not {name}. For a fit of the "
            "residual, subtract it on the left, as in I(y - offset) ~ x"
        )
    if fit.offset is not None and not np.array_equal(fit.offset, offset):
        raise ValueError("both the formula and Poisson(offset=...) give an offset. Keep one")
    return fit.with_values(offset=offset)


def after_changes(
    recipe: Recipe | None, changes: Mapping[str, object]
) -> tuple[Recipe | None, dict[str, object]]:
    """What still holds once these arguments are replaced, and the changes with its offset."""
    changed = dict(changes)
    if recipe is None or "A" in changes:
        return None, changed
    if "fit" in changes:
        changed["fit"] = with_offset(changes["fit"], recipe["offset"])
    return recipe | {"event": None} if "y" in changes else recipe, changed


def summary(recipe: Recipe | None, fit: object) -> list[tuple[str, str]]:
    if recipe is None:
        return []
    rows = [("formula", textwrap.shorten(recipe["formula"], 300, placeholder=" ..."))]
    if recipe["event"] and isinstance(fit, Logistic):
        rows.append(("predicts", f"the probability of {recipe['event']}"))
    return rows


def to_pickle(recipe: Recipe | None) -> dict[str, Recipe]:
    """What a problem stores beside its arguments.

    The caller's functions go as bytes, so the problem opens even where they cannot.
    """
    if recipe is None:
        return {}
    import cloudpickle

    variables = dict(recipe["variables"])
    for key, variable in variables.items():
        if variable["scope"] and not isinstance(variable["scope"], bytes):
            variables[key] = variable | {"scope": cloudpickle.dumps(variable["scope"])}
    return {"recipe": recipe | {"variables": variables}}


def from_pickle(
    state: Mapping[str, object],
) -> tuple[dict[str, object], dict[str, Operator], Recipe | None]:
    """The arguments, A with its columns' names if there is a recipe, and the recipe."""
    arguments = dict(state)
    recipe = cast("Recipe | None", arguments.pop("recipe", None))
    return arguments, {"A": with_names(state["A"], recipe["names"])} if recipe else {}, recipe


def opened(scope: dict[str, object] | bytes) -> dict[str, object]:
    import pickle

    return pickle.loads(scope) if isinstance(scope, bytes) else scope
