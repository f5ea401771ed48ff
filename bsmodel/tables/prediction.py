"""The mean response on a problem's own rows, or on new ones."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.arrays import numeric_array
from bsmodel.data.frames import is_from_frame_library
from bsmodel.data.labels import are_positions
from bsmodel.data.operators import Operator, read_operator
from bsmodel.display.listing import listing
from bsmodel.fits import Poisson
from bsmodel.model.model import Model
from bsmodel.model.result import Point, Result
from bsmodel.model.stated.points import read_point, stated_x
from bsmodel.numerics.arrays import Array

from .recipe import Recipe, require_extra


def predict(model: Model, recipe: Recipe | None, point: Point, new: object) -> Array:
    source = model.source
    x, intercept = _stated_point(model, point)
    offset: ArrayLike | None = None
    if new is None:
        z = source.operator.apply(x)
        offset = source.fit.offset if isinstance(source.fit, Poisson) else None
    elif recipe is not None and _is_table(new):
        require_extra()
        from .matrix import on_new_rows

        A, offset = on_new_rows(recipe, new)
        z = A @ x
    else:
        operator = read_operator(new, "new")
        if operator.kind == "dense" and not np.isfinite(operator.matrix).all():
            row, column = np.argwhere(~np.isfinite(operator.matrix))[0].tolist()
            name = column if (names := operator.column_labels) is None else names.tolist()[column]
            raise ValueError(f"new has NaN or infinity in row {row}, column {name!r}. Fill it")
        z = operator.apply(x[_order(operator, source.operator)])
    z = z + intercept if offset is None else z + intercept + np.reshape(offset, (-1, 1))
    mean = source.fit.mean(z)
    return mean[:, 0] if source.is_vector else mean


def _stated_point(model: Model, point: Point) -> tuple[Array, Array]:
    """In the user's terms. A bare x gets the intercept that is best on the problem's own rows."""
    x = stated_x(model, "x", point)
    if isinstance(point, Result):
        read_point(model, point)
        return x, numeric_array("intercept", point.intercept).ravel()
    if model.frame is None or not model.source.intercept:
        return x, model.source.best_intercept(x)
    inner = read_point(model, point)[0]
    intercept = np.ravel(model.users_intercept(inner, model.best_intercept(inner)))
    # x may differ by a constant prediction from the one that the model's coordinates stand for.
    lost = model.source.operator.apply(model.users_x(inner).reshape(x.shape) - x)
    return x, intercept + lost.mean(axis=0)


def _is_table(new: object) -> bool:
    """Or meant as one: a series or a list of dicts is then told what a table is."""
    if isinstance(new, np.ndarray):
        return new.dtype.names is not None
    if isinstance(new, list | tuple):
        return any(isinstance(row, Mapping) for row in new[:1])
    return isinstance(new, Mapping) or is_from_frame_library(new)


def _order(new: Operator, A: Operator) -> Array | slice:
    """The column of A that each new column stands for."""
    if not (are_positions(A.column_labels) or new.column_labels is None):
        given = new.column_labels.tolist()
        wanted = cast("list[Hashable]", A.column_labels.tolist())  # type: ignore[union-attr]
        if given != wanted:
            return _by_name(given, wanted)
    if new.shape[1] != A.shape[1]:
        raise ValueError(f"new must have the {A.shape[1]} columns of A, but it has {new.shape[1]}")
    return slice(None)


def _by_name(given: Sequence[Hashable], wanted: Sequence[Hashable]) -> Array:
    if missing := list(Counter(wanted) - Counter(given)):
        raise ValueError(f"new lacks the column {listing(missing)} of A. Add it")
    if extra := list(Counter(given) - Counter(wanted)):
        raise ValueError(f"new has the column {listing(extra)}, which A has not. Drop it")
    position = {name: index for index, name in enumerate(wanted)}
    if len(position) < len(wanted):
        raise ValueError("A repeats a column name, so new must have its columns in the same order")
    return np.array([position[name] for name in given])
