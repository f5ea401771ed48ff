"""One call on its way to a worker and back, with the solvers that the caller has registered."""

import pickle
import traceback
from collections.abc import Callable
from functools import cached_property

from bsmodel.solvers import table
from bsmodel.solvers.declaration import Solver

from .blas import one_blas_thread, one_blas_thread_here
from .parcel import Parcel

_Call = tuple[Callable[..., object], tuple[object, ...]]


class TransferError(pickle.PickleError):
    """A task or its result did not survive the way between two processes."""


class Caller:
    """What the tasks of one run share."""

    def __init__(self, function: Callable[..., object], holds_blas: bool) -> None:
        self.function, self.holds_blas = function, holds_blas
        self.borrowed, self._registered = table.BORROWED.get(), table.registered()

    @cached_property
    def solvers(self) -> list["_SentSolver"]:
        return [_SentSolver(solver) for solver in self._registered]


class Task:
    """Runs as it is in the caller's process, and is packed only if it has to leave."""

    def __init__(self, caller: Caller, position: int, arguments: tuple[object, ...]) -> None:
        self.caller, self.position, self.arguments = caller, position, arguments

    def __call__(self) -> tuple[int, object]:
        limit = one_blas_thread_here if self.caller.holds_blas else one_blas_thread
        with limit(), table.borrowing(self.caller.borrowed):
            return self.position, self.caller.function(*self.arguments)

    def __reduce__(self) -> tuple[object, ...]:
        try:
            call = Parcel((self.caller.function, self.arguments))
        except Exception as error:
            return _LostTask, (self.position, _failure("the task could not be pickled", error))
        return _SentTask, (self.position, call, self.caller.solvers)


class _LostTask:
    def __init__(self, position: int, failure: TransferError) -> None:
        self.position, self.failure = position, failure

    def __call__(self) -> tuple[int, TransferError]:
        return self.position, self.failure


class _SentTask:
    def __init__(self, position: int, call: Parcel[_Call], solvers: list["_SentSolver"]) -> None:
        self.position, self.call, self.solvers = position, call, solvers

    def __call__(self) -> tuple[int, Parcel[object] | TransferError]:
        try:
            function, arguments = self.call.open()
        except Exception as error:
            return self.position, _failure("the worker could not unpickle the task", error)
        solvers = {sent.name: sent.open() for sent in self.solvers}
        with one_blas_thread(), table.borrowing(solvers):
            try:
                value = function(*arguments)
            except Exception as error:
                value = Raised(error)
        try:
            return self.position, Parcel(value)
        except Exception as error:
            return self.position, _failure("the worker could not pickle the result", error)


class Raised:
    """A task's error, sent as a value, since a pool may break or hang on one that pickles badly."""

    def __init__(self, error: Exception) -> None:
        self._traceback = "".join(traceback.format_exception(error))
        try:
            self._error: Exception = Parcel(error).open()
        except Exception:
            self._error = RuntimeError(f"{type(error).__name__}: {error}")

    def error(self) -> Exception:
        self._error.__cause__ = RuntimeError(f"on the worker:\n{self._traceback}")
        return self._error


def received(value: object) -> object:
    """A task's value, a `Raised` or a `TransferError`."""
    try:
        return value.open() if isinstance(value, Parcel) else value
    except Exception as error:
        return _failure("the worker's result could not be unpickled", error)


class _SentSolver:
    """One that cannot travel fails only the tasks that ask for it."""

    def __init__(self, solver: Solver) -> None:
        self.name, self._origin = solver.name, _origin(solver)
        self._packed: Parcel[Solver] | TransferError
        try:
            self._packed = Parcel(solver)
        except Exception as error:
            self._packed = _failure("it could not be pickled for the worker", error)

    def open(self) -> Solver:
        failure = self._packed
        if isinstance(self._packed, Parcel):
            try:
                return self._packed.open()
            except Exception as error:
                failure = _failure("the worker could not unpickle it", error)
        own = table.SOLVERS.get(self.name)
        if own is not None and _origin(own) == self._origin:  # an import registered it here too
            return own
        return Solver(
            self.name,
            "a registered solver",
            lambda *_: iter(()),  # never run, since it objects to every problem
            max_iter=0,
            takes_constraints=True,
            other_objection=lambda model: str(failure),
        )


def _origin(solver: Solver) -> object:
    return getattr(solver.run, "origin", None)


def _failure(what: str, cause: Exception) -> TransferError:
    return TransferError(f"{what} ({type(cause).__name__}: {cause})")
