"""The decorators that turn plain functions over arrays into kernels."""

from collections.abc import Callable
from typing import TypeVar, cast

from .kernel import Kernel
from .parts import Choice, Native, Routine

Function = TypeVar("Function", bound=Callable)


def compiled(function: Function) -> Function:
    """Run as Python until the work justifies compiling, and cache on disk wherever Numba can write.

    A kernel cannot allocate or return arrays. Python handles Ctrl-C between calls, so each call
    must do a bounded amount of work.
    """
    return cast(Function, Kernel(function))


def inlined(function: Function) -> Function:
    """A part of a kernel. It is compiled only inside its caller, which takes less time."""
    return cast(Function, Kernel(function, inline="always"))


def subroutine(function: Function) -> Function:
    """A large part that only kernels call. With no entry from Python, it compiles twice as fast."""
    return cast(Function, Routine(function, no_cpython_wrapper=True))


def by_first_argument(versions: dict[type, Callable]) -> Callable:
    """A part of a kernel with a version for each kind of named tuple. Only those used compile."""
    return Choice(versions)


def compiled_as(build: Callable[[], Callable]) -> Callable[[Function], Function]:
    """A part that compiled kernels replace by what ``build`` returns, such as an intrinsic."""

    def decorate(function: Function) -> Function:
        return cast(Function, Native(function, build))

    return decorate
