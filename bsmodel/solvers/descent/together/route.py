"""Which paths are solved together."""

import math
import time
from collections.abc import Mapping

import numpy as np

from bsmodel.data.scalars import number
from bsmodel.fits import L2, CurvedFit
from bsmodel.model.derived.recession import require_a_minimum
from bsmodel.model.model import Model
from bsmodel.model.result import Result
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L21
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.solvers.descent.bcd import BCD
from bsmodel.terms import has

from .batch import MOST_STEPS, Batch
from .results import proved_results
from .squares import followed

_FEWEST_VALUES, _MOST_COLUMNS, _MOST_ENTRIES = 10, 100, 4e6
_MOST_SHORTENED = 500  # columns; beyond, a working set saves more than its calls cost


def solved_together(
    model: Model, values: Array, options: Mapping[str, object]
) -> dict[int, Result]:
    """The results that it could prove, by position. The others are left to be solved in turn."""
    if not _are_plain(options):
        return {}
    positions = np.argsort(-values, kind="stable")[: np.count_nonzero(values)]
    if not _suits(model, len(positions)):
        return {}
    started, tol = time.perf_counter(), options.get("tol")
    tol = 1e-6 if tol is None else number("tol", tol, high=1)
    unit = model.with_penalty(model.penalty.with_values(lam=1.0))
    if (unit.ridge and unit.free_columns.size) or not unit.strengths.any():
        return {}
    require_a_minimum(unit, unit.zeros(), math.inf)
    with np.errstate(all="ignore"):  # a value that overflows is not proved
        if isinstance(unit.fit, L2):
            if not unit.strengths.all():
                return {}
            found = followed(unit, values[positions], tol)
        else:
            batch = Batch(unit, values[positions], tol)
            batch.march()
            if not batch.probe():
                return {}
            batch.refine()
            found = batch.found()
        proved = proved_results(unit, found, tol, started)
    return {int(positions[k]): result for k, result in proved.items()}


def _are_plain(options: Mapping[str, object]) -> bool:
    """Whether nothing asks for another solver, or to start, watch or stop each solve."""
    given = {name: value for name, value in options.items() if value is not None}
    limit = given.pop("max_iter", BCD.max_iter)
    if isinstance(seed := given.get("seed"), int) and not isinstance(seed, bool) and seed >= 0:
        del given["seed"]  # nothing here is random; a solve checks any other seed
    is_ours = options.get("solver", "auto") in ("auto", BCD.name)
    is_ample = isinstance(limit, int) and limit > MOST_STEPS
    return is_ours and is_ample and given.keys() <= {"tol", "warn", "solver"}


def _suits(model: Model, count: int) -> bool:
    if not isinstance(model.penalty, L21) or count < _FEWEST_VALUES:
        return False
    is_plain = model.y.shape[1] == 1 and not model.source.is_complex
    is_free = not (model.nonneg or model.constraints is not None or model.groups.overlap)
    is_known = model.is_convex and not model.has_users_term and model.operator.kind != "matrix-free"
    if not (is_plain and is_free and is_known) or model.hides_cancellation:
        return False
    return _is_shortened(model) if isinstance(model.fit, L2) else _is_narrow(model, count)


def _is_shortened(model: Model) -> bool:
    (m, n), stated = model.operator.shape, model.source
    is_bare = model.fit == L2() and not (model.intercept or model.ridge)
    is_whitened = getattr(stated.fit, "covariance", None) is not None
    is_short = m < len(stated.y) and m <= n + 1 and n <= _MOST_SHORTENED
    return is_bare and is_short and not is_whitened and model.operator.kind == "dense"


def _is_narrow(model: Model, count: int) -> bool:
    (m, n), fit = model.operator.shape, model.fit
    is_entrywise = has(fit, CurvedFit) and fit.flat_axis is None and fit.is_sum_over_rows
    entries = m * (n * n / 2 + count) + 2 * count * n * n
    is_small = n <= min(m, _MOST_COLUMNS) and entries <= _MOST_ENTRIES
    return is_entrywise and is_small and fits_in_memory(48 * int(entries))
