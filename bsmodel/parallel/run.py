"""Run independent tasks here, on joblib's workers or on a Dask cluster."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing, nullcontext
from typing import TYPE_CHECKING, TypeVar, cast

from .blas import one_blas_thread

if TYPE_CHECKING:
    from distributed import Client

Value = TypeVar("Value")
Arguments = TypeVar("Arguments", bound=tuple[object, ...])

_TASKS_PER_WORKER = 8


def run_tasks(
    function: Callable[..., Value],
    tasks: Sequence[Arguments],
    n_jobs: int | None,
    client: "Client | None",
    if_lost: Callable[[Arguments, str], Value] | None = None,
) -> Generator[tuple[int, Value], None, None]:
    """Each task's position and value, as they finish. Closing the iterator cancels the rest.

    When pickling loses a task or its value, ``if_lost(task, reason)`` stands in. By default that
    is an error.
    """
    from .task import Caller, Raised, Task, TransferError, received

    if n_jobs is not None and (
        type(n_jobs) is bool or not hasattr(n_jobs, "__index__") or not n_jobs
    ):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all cores, got {n_jobs!r}")
    is_local = client is None and _stays_in_this_process(n_jobs)
    caller = Caller(function, holds_blas=is_local)
    calls = [Task(caller, position, task) for position, task in enumerate(tasks)]
    finished = _on_joblib(calls, n_jobs) if client is None else _on_dask(calls, client)
    with one_blas_thread() if is_local else nullcontext(), closing(finished):
        for position, sent in finished:
            value = received(sent)
            # Thrown into the iterator, since joblib warns if it is merely closed.
            if isinstance(value, Raised):
                finished.throw(value.error())
            elif isinstance(value, TransferError):
                value = if_lost(tasks[position], str(value)) if if_lost else finished.throw(value)
            yield position, cast(Value, value)


def _stays_in_this_process(n_jobs: int | None) -> bool:
    from joblib.parallel import effective_n_jobs, get_active_backend

    return getattr(get_active_backend()[0], "uses_threads", False) or effective_n_jobs(n_jobs) == 1


def _on_joblib(
    calls: Sequence[Callable[[], Value]], n_jobs: int | None
) -> Generator[Value, None, None]:
    from joblib.parallel import Parallel, delayed, effective_n_jobs, get_active_backend

    jobs = [delayed(_run)(call) for call in calls]
    if get_active_backend()[0].supports_return_generator:
        with closing(Parallel(n_jobs, return_as="generator_unordered")(jobs)) as finished:
            yield from finished
        return
    # This backend answers only when all is done. Rounds keep the progress bar and Ctrl-C useful.
    workers = effective_n_jobs(n_jobs)
    size = 1 if workers == 1 else _TASKS_PER_WORKER * workers
    with Parallel(n_jobs) as parallel:
        for start in range(0, len(jobs), size):
            yield from parallel(jobs[start : start + size])


def _on_dask(
    calls: Sequence[Callable[[], Value]], client: "Client"
) -> Generator[Value, None, None]:
    if not hasattr(client, "gather"):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
    from distributed import as_completed

    # As callables, so that Dask does not read the user's tuples and strings as tasks of its own.
    futures = [client.submit(call, pure=False) for call in calls]
    try:
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
    finally:
        client.cancel(futures)


def _run(call: Callable[[], Value]) -> Value:
    return call()
