"""Many signals, each a problem of its own: a compiled batch first, then ordinary solves."""

import math
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import cast, overload

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.arrays import numeric_array, require_unmasked
from bsmodel.data.labels import row_labels
from bsmodel.data.scalars import flag, integer, number
from bsmodel.display.listing import listing
from bsmodel.model.model import Model
from bsmodel.model.result import ConvergenceWarning, Result, described, stopped_short
from bsmodel.model.stated.arguments import Arguments
from bsmodel.model.stated.declare import declare
from bsmodel.model.stated.points import read_x
from bsmodel.numerics.arrays import Array, is_sparse
from bsmodel.parallel.blas import one_blas_thread
from bsmodel.runtime.memory import require_memory
from bsmodel.solvers import session, table
from bsmodel.solvers.declaration import Settings
from bsmodel.solvers.each import Batch, method_for


def solve_each(
    model: Model,
    Y: ArrayLike,
    real: bool,
    /,
    solver: str = "auto",
    *,
    tol: object = None,
    max_iter: object = None,
    time_limit: object = None,
    x0: object = None,
    seed: object = 0,
    progress: object = False,
    **options: object,
) -> Sequence[Result]:
    """``time_limit`` is for the whole call. The other options apply to each signal."""
    is_unlimited = time_limit is None or time_limit == math.inf
    allowed = math.inf if is_unlimited else number("time_limit", time_limit)
    deadline, columns = time.perf_counter() + allowed, _Columns(model, Y, real)
    starts, first = _read_starts(x0, columns), columns.model(0)
    size = columns.count * first.zeros().nbytes
    require_memory(size, f"x for {columns.count} signals", "Pass fewer columns of Y")
    chosen = table.choose(first, solver)
    settings = Settings(
        max_iter=chosen.max_iter if max_iter is None else integer("max_iter", max_iter),
        tol=1e-6 if tol is None else number("tol", tol, high=1),
        deadline=deadline,
        seed=session.read_seed(seed),
    )
    if options.get("callback") is None:
        options.pop("callback", None)
    method = None if options else method_for(first, chosen, solver != "auto", columns.count)

    def solved_alone(i: int) -> Result:
        one, start = columns.model(i), None if starts is None else np.asarray(starts)[..., i]
        with _naming_column(i):
            return session.solve(
                one, solver, tol=tol, max_iter=max_iter, x0=start, seed=settings.seed, warn=False,
                time_limit=max(deadline - time.perf_counter(), 0), **options,
            )  # fmt: skip

    statuses = np.full(columns.count, "", object)
    build: Callable[[int], Result] = solved_alone
    with _progress(flag("progress", progress), chosen.name, columns.count) as advance:
        if method is not None:
            wide = columns.together()
            inner_starts = None if starts is None else read_x(wide, "x0", starts)
            batch = Batch(method(first, settings), wide.y, inner_starts)
            with one_blas_thread():
                batch.run(advance)
            statuses[batch.is_done], statuses[batch.is_late] = method.status, "time_limit"
            build = _Builder(first, wide, batch, chosen.name)
        known, is_short = {}, statuses == "time_limit"
        for i in np.flatnonzero(statuses == "").tolist():
            known[i] = result = solved_alone(i)
            statuses[i], is_short[i] = result.status, stopped_short(result)
            advance(1)
    if is_short.any():
        _warn(is_short, statuses)
    return Results(statuses, known, build)


class Results(Sequence[Result]):
    """A `Result` for each signal, built when it is first asked for. It pickles as a list."""

    def __init__(
        self, statuses: Array, known: dict[int, Result], build: Callable[[int], Result]
    ) -> None:
        self._statuses, self._known, self._build = statuses, known, build

    def __len__(self) -> int:
        return len(self._statuses)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        if not -len(self) <= index < len(self):
            raise IndexError(f"there is no result {index}: Y has {len(self)} columns")
        i = range(len(self))[index]
        return self._known.get(i) or self._known.setdefault(i, self._build(i))

    def __reduce__(self) -> tuple[type, tuple[list[Result]]]:
        return list, (list(self),)

    def __repr__(self) -> str:
        return f"<{len(self)} result{'s' * (len(self) != 1)}: {_tally(self._statuses)}>"


class _Builder:
    """Makes the `Result` of one signal of a batch."""

    def __init__(self, one: Model, wide: Model, batch: Batch, solver: str) -> None:
        self.one, self.description = one, described(one)
        self.solver, self.status = solver, batch.method.status
        self.x, self.users_x = batch.x, wide.users_x(batch.x.T)
        self.intercepts = np.ravel(wide.users_intercept(batch.x.T, batch.intercepts))
        self.records = np.column_stack([batch.objectives, batch.gaps, batch.seconds])
        self.iterations, self.is_late = batch.iterations, batch.is_late

    def __call__(self, i: int) -> Result:
        x, record, n_iter = self.x[i, :, None], self.records[i].copy(), int(self.iterations[i])
        objective, gap, seconds = record.tolist()
        return Result(
            x=self.users_x[..., i].copy(),
            intercept=self.intercepts[i].item(),
            objective=objective,
            support=self.one.support(x),
            status="time_limit" if self.is_late[i] else self.status,
            gap=None if math.isnan(gap) else gap,
            solver=self.solver,
            n_iter=n_iter,
            seconds=seconds,
            history={
                "iteration": np.array([n_iter]),
                "objective": record[0:1],
                "gap": record[1:2],
                "seconds": record[2:3],
            },
            extras=session.supports_of_terms(self.one, x),
            **self.description,
        )


class _Columns:
    """Y, and the problems that it declares. They all share the checked A."""

    def __init__(self, model: Model, Y: ArrayLike, real: bool) -> None:
        """A model of real data does not know that it was declared ``real``."""
        require_unmasked("Y", Y)
        shared = {"A": model.source.operator, "real": real}
        self.arguments = model.arguments | shared
        try:
            values = Y.toarray() if is_sparse(Y) else np.asarray(Y)
        except ValueError as error:
            raise ValueError("Y must be rectangular, but its rows differ in length") from error
        m = model.source.operator.shape[0]
        if values.ndim != 2 or len(values) != m or not values.size:
            raise ValueError(
                f"Y must have shape ({m}, N) to match the {m} rows of A, got {values.shape}. Put "
                "one signal in each column"
            )
        self.values, self.count = values, values.shape[1]
        if row_labels(Y) is not None:  # every column has the labels of the first
            with _naming_column(0):
                self._declared(cast(Array, getattr(Y, "iloc", Y))[:, 0])
        if values.dtype.kind in "fc":  # refuse a bad column before any work is done
            for i in np.flatnonzero(~np.isfinite(values).all(axis=0)).tolist():
                self.model(i)

    def model(self, i: int) -> Model:
        with _naming_column(i):
            return self._declared(self.values[:, i])

    def together(self) -> Model:
        """One model of all the columns. It only brings them to the inner form and back."""
        return self._declared(numeric_array("Y", self.values))

    def _declared(self, y: Array) -> Model:
        return declare(**cast(Arguments, self.arguments | {"y": y}))


@contextmanager
def _progress(is_shown: bool, name: str, count: int) -> Iterator[Callable[[int], object]]:
    if not is_shown:
        yield lambda finished: None
        return
    with session.progress_bar(name, total=count, unit="signal") as bar:
        yield bar.update


@contextmanager
def _naming_column(i: int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        if type(error).__str__ is BaseException.__str__ and len(error.args) == 1:
            error.args = (f"with column {i} of Y as y, {error}",)
        raise


def _read_starts(x0: object, columns: _Columns) -> ArrayLike | None:
    """With one signal to each index of the last axis."""
    if x0 is None:
        return None
    starts = x0.x if isinstance(x0, Result) else x0
    if isinstance(starts, Sequence) and starts and all(isinstance(r, Result) for r in starts):
        starts = np.stack([result.x for result in starts], axis=-1)
    one, shape = columns.model(0), numeric_array("x0", starts).shape
    wanted = (*one.users_shape, columns.count)
    if shape not in (wanted, (*one.source.x_shape, columns.count)):
        raise ValueError(
            f"x0 must have shape {wanted}, with a start for each column of Y, got {shape}"
        )
    return cast(ArrayLike, starts)


def _tally(statuses: Array) -> str:
    return ", ".join(f"{count} {status}" for status, count in Counter(statuses).most_common())


def _warn(is_short: Array, statuses: Array) -> None:
    short, statuses = np.flatnonzero(is_short).tolist(), statuses[is_short]
    limits = [limit for limit in ("max_iter", "time_limit") if limit in statuses]
    warnings.warn(
        f"{len(short)} of {len(is_short)} signals stopped short ({_tally(statuses)}), and return "
        f"their best points. They are columns {listing(short, 8)} of Y. Raise "
        f"{' or '.join([*limits, 'tol'])}, or try another of problem.solvers()",
        ConvergenceWarning,
        stacklevel=4,
    )
