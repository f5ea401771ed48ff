"""Monte Carlo trials over a grid of parameters."""

import itertools
import pickle
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import closing, suppress
from numbers import Number
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .data.scalars import flag, integer
from .display.records import Records
from .parallel import run_tasks
from .solvers.session import progress_bar

if TYPE_CHECKING:
    from distributed import Client

_RESERVED = ("trial", "seed", "failure")

Grid: TypeAlias = Mapping[str, object] | Iterable[Mapping[str, object]] | None
_Row: TypeAlias = dict[str, object]  # the user's parameters and measurements
_Task: TypeAlias = tuple[Callable[..., object], _Row, int, int]  # the arguments of _trial


def sweep(
    function: Callable[..., object],
    grid: Grid = None,
    trials: int = 1,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
    client: "Client | None" = None,
    progress: bool = True,
    paired: Iterable[str] | bool = (),
) -> Records:
    """Call ``function(seed=..., **point)`` for each point of a grid, ``trials`` times.

    Parameters
    ----------
    function : function
        Returns a dict of measurements, a list of such dicts, or one value.
    grid : dict of name to values, or list of dicts
        Every combination of the values, or exactly these points.
    trials : int
        How many times to repeat each point, each time with a new seed.
    seed : int
        Each trial's own seed derives from this, its point's position and its number.
    n_jobs : int, optional
        How many trials to run at once: one, unless ``joblib.parallel_config`` says otherwise.
    client : dask.distributed.Client, optional
        Run on this cluster instead.
    progress : bool
        Show a progress bar.
    paired : names of parameters, or True for all
        These do not change a trial's seed, so that the methods they select meet the same draws.

    Returns
    -------
    A list of dicts in grid order, with ``to_frame()``. Each has the point, ``trial``, ``seed``, the
    measurements (or ``value``) and ``failure``: None, or the error that ended the trial. After
    Ctrl-C it holds the trials that had finished.

    Examples
    --------
    >>> records = sweep(lambda seed, k: {"square": k * k}, {"k": [2, 3]}, trials=2, progress=False)
    >>> [record["square"] for record in records]
    [4, 4, 9, 9]
    """
    if not callable(function):
        raise TypeError(f"function must be callable, not {type(function).__name__}")
    count, root = integer("trials", trials, 1), integer("seed", seed)
    points = _points(grid)
    tasks = [
        (
            function,
            point,
            trial,
            int(np.random.SeedSequence([root, place, trial]).generate_state(1)[0]),
        )
        for place, point in zip(_places(points, _paired_names(paired, points)), points, strict=True)
        for trial in range(count)
    ]
    done: dict[int, list[_Row]] = {}
    with progress_bar("sweep", total=len(tasks), disable=not flag("progress", progress)) as bar:
        try:
            _run_all(tasks, done, bar.update, n_jobs, client)
        except KeyboardInterrupt:
            _warn(f"the sweep was interrupted, and returns {len(done)} of its {len(tasks)} trials")
    records = Records(record for position in sorted(done) for record in done[position])
    if failures := [record["failure"] for record in records if record["failure"]]:
        _warn(f"{len(failures)} of {len(done)} trials failed. The first: {failures[0]}")
    return records


def _points(grid: Grid) -> list[_Row]:
    if grid is None or isinstance(grid, Mapping):
        axes = {name: _axis(values) for name, values in (grid or {}).items()}
        grid = [
            dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())
        ]
    points = list(grid) if isinstance(grid, Iterable) else [grid]
    if not all(isinstance(point, Mapping) for point in points):
        raise TypeError("grid must be a dict of name to values, or a list of dicts")
    if not points:
        raise ValueError("grid has no points. Give every parameter at least one value")
    if others := [name for point in points for name in point if not isinstance(name, str)]:
        raise TypeError(f"grid's names are passed as keywords, so {others[0]!r} must be a string")
    if taken := [name for name in _RESERVED if any(name in point for point in points)]:
        raise ValueError(f"grid uses the name {taken[0]!r}, which the records need. Rename it")
    return [dict(point) for point in points]


def _axis(values: object) -> list[object]:
    is_one = isinstance(values, str | bytes) or getattr(values, "ndim", None) == 0
    if is_one or not isinstance(values, Iterable):
        return [values]
    # The order of a set of strings differs between runs of Python, and the seeds follow the order.
    if isinstance(values, set | frozenset) and not all(isinstance(v, Number) for v in values):
        return sorted(values, key=repr)
    return list(values)


def _paired_names(paired: Iterable[str] | bool, points: list[_Row]) -> set[str] | None:
    """None if each point is to have seeds of its own."""
    known = list(dict.fromkeys(name for point in points for name in point))
    if isinstance(paired, bool | np.bool_):
        return set(known) if paired else None
    if not isinstance(paired, Iterable):
        raise TypeError(f"paired must be names of parameters or True, not {type(paired).__name__}")
    names = [paired] if isinstance(paired, str) else list(paired)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"paired names {unknown[0]!r}, but the grid's parameters are {known}")
    return set(names) or None


def _places(points: list[_Row], paired: set[str] | None) -> list[int]:
    """The position that each point would have in a grid without the paired parameters."""
    if paired is None:
        return list(range(len(points)))
    first_seen: dict[Hashable, int] = {}
    keys = (frozenset((k, _key(v)) for k, v in p.items() if k not in paired) for p in points)
    return [first_seen.setdefault(key, len(first_seen)) for key in keys]


def _key(value: object) -> Hashable:
    """The same for equal values, arrays and lists among them."""
    import joblib

    with suppress(TypeError):
        return hash(value), value
    with suppress(TypeError, pickle.PicklingError):
        return joblib.hash(value)
    return id(value)


def _run_all(
    tasks: list[_Task],
    done: dict[int, list[_Row]],
    advance: Callable[[], object],
    n_jobs: int | None,
    client: "Client | None",
) -> None:
    """When a trial kills its worker, the next few run alone, so that it can be named."""
    alone = 0
    while waiting := [position for position in range(len(tasks)) if position not in done]:
        batch = waiting[:1] if alone else waiting
        finished = run_tasks(_trial, [tasks[i] for i in batch], n_jobs, client, if_lost=_failed)
        try:
            with closing(finished):
                for index, records in finished:
                    done[batch[index]] = records
                    advance()
            alone = max(alone - 1, 0)
        except Exception as error:
            if not _is_a_death(error):
                raise
            if len(batch) == 1:
                done[batch[0]] = _failed(tasks[batch[0]], "the trial killed its worker")
                advance()
            alone = 0 if len(batch) == 1 else 8


def _is_a_death(error: Exception) -> bool:
    if isinstance(error, BrokenExecutor):  # which loky also raises for what it cannot unpickle
        return "un-serialize" not in str(error)
    return type(error).__name__ == "KilledWorker"


def _failed(task: _Task, reason: str) -> list[_Row]:
    return [_record(task, {}, reason)]


def _trial(function: Callable[..., object], point: _Row, trial: int, seed: int) -> list[_Row]:
    task = function, point, trial, seed
    try:
        answer = function(seed=seed, **point)
        if isinstance(answer, list) and answer and all(isinstance(a, Mapping) for a in answer):
            return [_record(task, row, None) for row in answer]
        return [_record(task, answer if isinstance(answer, Mapping) else {"value": answer}, None)]
    except Exception as error:
        return _failed(task, f"{type(error).__name__}: {error}")


def _record(task: _Task, measured: Mapping[str, object], failure: str | None) -> _Row:
    _, point, trial, seed = task
    record = {**point, "trial": trial, "seed": seed, "failure": failure}
    if clashes := [k for k in measured if k in record and not _agree(measured[k], record[k])]:
        raise ValueError(f"the measurement {clashes[0]!r} would overwrite a field of the record")
    return {**point, "trial": trial, "seed": seed, **measured, "failure": failure}


def _agree(first: object, second: object) -> bool:
    return first is second or np.array_equal(np.asarray(first, object), np.asarray(second, object))


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=3)
