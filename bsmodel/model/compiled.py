"""The one decorator that turns a plain function over arrays into machine code."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit
from numba.extending import overload, register_jitable

Function = TypeVar("Function", bound=Callable)

# Reassociation lets sums vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Counting references to arrays would cost a fifth of a sweep, and of its compilation.
_OPTIONS["_nrt"] = False
# A kernel that calls another could get either of two copies of it, whose sums are ordered
# differently: a process that had just compiled would not round like one that read the cache.
_OPTIONS |= {"forceinline": True, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile on first use, and cache on disk wherever Numba can write.

    A kernel cannot allocate or return arrays. Python handles Ctrl-C between calls, so each call
    must do a bounded amount of work. The cache notices edits only in the kernel's own file, so
    clear ``__pycache__`` after changing a kernel that another file calls.
    """
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package folder nor the user's cache is writable
        return njit(cache=False, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A kernel that only other kernels call. It compiles faster, with no entry from Python."""
    return register_jitable(**_OPTIONS)(function)


def by_first_argument(versions: dict[type, Callable]) -> Callable:
    """An `inlined` kernel with a version for each kind of named tuple. Only those used compile."""

    def kernel(first: Any, *others: Any) -> Any:
        return versions[type(first)](first, *others)

    def select(first: Any, *others: Any) -> Callable:
        return versions[first.instance_class]

    overload(kernel, jit_options=_OPTIONS, strict=False)(select)
    return kernel
