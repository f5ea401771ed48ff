"""Read a point that the user gives, and bring it into the model's own terms."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.arrays import finite_array
from bsmodel.data.grids import Shape
from bsmodel.data.groups import Groups, grouping_of
from bsmodel.data.labels import are_positions, entry_labels, require_same_labels
from bsmodel.model.model import FEASIBILITY_TOL, Model
from bsmodel.model.result import Point, Result, grid_of
from bsmodel.numerics.arrays import Array


def read_point(
    model: Model, point: Point, intercept: ArrayLike | None = None, name: str = "x"
) -> tuple[Array, Array | None]:
    """x and the intercept, which is None where the best one is meant."""
    if isinstance(point, Result) and intercept is None:
        intercept = point.intercept
    x = stated_x(model, name, point)
    constant = None if intercept is None else _read_intercept(model.source, intercept)
    return (x, constant) if model.frame is None else model.frame.inward(x, constant)


def stated_objective(model: Model, point: Point, intercept: ArrayLike | None = None) -> float:
    """`Model.objective` at the user's point, which may break limits that the model cannot see."""
    objective = model.objective(*read_point(model, point, intercept))
    unseen = model.unseen_violations(stated_x(model, "x", point)).values()
    return math.inf if any(sizes.max() > FEASIBILITY_TOL for sizes in unseen) else objective


def read_x(model: Model, name: str, point: Point) -> Array:
    return read_point(model, point.x if isinstance(point, Result) else point, name=name)[0]


def point_of(model: Model, result: Result) -> tuple[Array, Array | None]:
    """That of a result of the package's own, which needs no checks."""
    x, intercept = result.x.reshape(model.source.operator.shape[1], -1), np.ravel(result.intercept)
    return (x, intercept) if model.frame is None else model.frame.inward(x, intercept)


def stated_x(model: Model, name: str, point: Point) -> Array:
    """Checked and of shape (n, L), but still in the user's terms."""
    value = point.x if isinstance(point, Result) else point
    x, source = finite_array(name, value), model.source
    n, n_signals = source.operator.shape[1], source.y.shape[1]
    allowed = [(n, n_signals), model.users_shape, *([(n,), (1, n)] if n_signals == 1 else [])]
    if x.shape not in allowed and x.shape != getattr(source.penalty, "shape", None):
        raise ValueError(f"{name} must have shape {model.users_shape}, got {x.shape}")
    labels = entry_labels(value)
    if labels is not None and len(labels) == n and not are_positions(labels):
        require_same_labels(name, labels, "the columns of A", source.operator.column_labels)
    return _in_field(model, name, x).reshape(n, n_signals)


def image_shape(estimate: Point, truth: Point | None, groups: object = None) -> Shape:
    """That of one signal, or () if x is no image.

    A result knows it. A bare 2-D array holds several signals, unless the groups cover its pixels.
    """
    for point in (estimate, truth):
        if isinstance(point, Result) and len(grid_of(point)) > 1:
            return grid_of(point)
    shape = np.shape(estimate.x if isinstance(estimate, Result) else estimate)
    for grid in (shape, shape[:-1]):
        is_covered = isinstance(groups, Groups) and _columns_in(groups) == math.prod(grid)
        is_covered |= isinstance(groups, np.ndarray) and groups.shape == grid
        if is_covered and len(grid) > 1 and math.prod(grid) > shape[0]:
            return grid
    return ()


def _columns_in(groups: Groups) -> int:
    return int(grouping_of(groups).indices.max()) + 1


def _read_intercept(source: Model, value: ArrayLike) -> Array:
    intercept = _in_field(source, "intercept", finite_array("intercept", value)).ravel()
    if intercept.size not in (1, source.y.shape[1]):
        raise ValueError(
            f"intercept must have one value per signal ({source.y.shape[1]}), got {intercept.size}"
        )
    if intercept.any() and not source.intercept:
        raise ValueError(
            "an intercept was given, but the problem has none. Declare it with intercept=True, or "
            "pass x alone"
        )
    return np.broadcast_to(intercept, source.y.shape[1])


def _in_field(model: Model, name: str, values: Array) -> Array:
    if model.is_complex:
        return values.astype(complex, copy=False)
    if values.imag.any():
        cause = "the problem has real=True" if model.source.is_complex else "A and y are real"
        raise TypeError(f"{name} is complex, but {cause}. Pass its real part")
    return np.ascontiguousarray(values.real)
