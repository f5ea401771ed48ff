"""Keep a solver's factorisations from one value of a path to the next."""

import copy
from collections.abc import Callable
from typing import TypeVar, cast

from bsmodel.model.model import Model

Kept = TypeVar("Kept")


def reused(model: Model, name: str, build: Callable[[], Kept]) -> Kept:
    """``build()``, or a copy of what it gave for the last model that differed only in its penalty.

    The copy's ``model`` is set to this one. Outside a path nothing is kept.
    """
    if model.memory is None:
        return build()
    earlier, kept = model.memory.get(name, (None, None))
    if earlier is not None and _same_data(earlier, model):
        kept = copy.copy(kept)
        if hasattr(kept, "model"):
            object.__setattr__(kept, "model", model)
    else:
        kept = build()
    model.memory[name] = model, kept
    return cast(Kept, kept)


def _same_data(a: Model, b: Model) -> bool:
    is_shared = a.operator is b.operator and a.y is b.y and a.fit is b.fit and a.groups is b.groups
    options = (a.ridge, a.nonneg, a.intercept) == (b.ridge, b.nonneg, b.intercept)
    return is_shared and options and a.free_columns.tobytes() == b.free_columns.tobytes()
