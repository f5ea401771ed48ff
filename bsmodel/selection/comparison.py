"""Solvers side by side."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.display.records import Records
from bsmodel.model.model import Model
from bsmodel.model.stated.points import point_of, stated_x
from bsmodel.numerics.arrays import Array
from bsmodel.solvers import session, table
from bsmodel.verification.verify import verify

_COLUMNS = ("objective", "gap", "error", "support", "seconds", "status", "verdict", "note")


def compare(
    model: Model, solvers: str | Iterable[str] | None, truth: ArrayLike | None, /, **options: object
) -> Records:
    solvers = table.applicable(model) if solvers is None else solvers
    if not isinstance(solvers, Iterable):
        raise TypeError(f"solvers must be a name or a list of names, not {type(solvers).__name__}")
    names = [solvers] if isinstance(solvers, str) else list(solvers)
    for name in names:
        table.choose(model, name)
    true_x = None if truth is None else stated_x(model, "truth", truth)
    if true_x is not None and not true_x.any():
        raise ValueError("truth is all zero, so an error relative to it is not defined")
    empty = dict.fromkeys(_COLUMNS)
    return Records({"solver": name} | empty | _row(model, name, true_x, options) for name in names)


def _row(
    model: Model, name: str, truth: Array | None, options: dict[str, object]
) -> dict[str, object]:
    try:
        result = session.solve(model, name, warn=False, **options)
        if result.status != "time_limit":  # the first run may have compiled or imported
            result = session.solve(model, name, warn=False, **options)
    except ValueError as error:  # one solver's refusal must not cost the others their rows
        return {"status": "refused", "note": str(error)}
    row = {
        key: getattr(result, key) for key in ("objective", "gap", "support", "seconds", "status")
    }
    if truth is not None:
        row["error"] = float(
            np.linalg.norm(result.x.reshape(truth.shape) - truth) / np.linalg.norm(truth)
        )
    try:
        return row | {"verdict": verify(model, *point_of(model, result), 1e-4).verdict}
    except ValueError as error:
        return row | {"note": str(error)}
