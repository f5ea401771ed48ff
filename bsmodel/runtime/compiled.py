"""The decorators that turn plain functions over arrays into machine code."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from numba import njit, types
from numba.extending import overload

from .kernel_cache import guard_cache

Function = TypeVar("Function", bound=Callable)


def _known_to_numba(**options: bool) -> dict[str, bool]:
    """Those of these undocumented options that this version has. Kernels are right without them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Reassociation lets sums vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Counting references to arrays would cost a fifth of a sweep, and of its compilation.
_OPTIONS |= _known_to_numba(_nrt=False)
# A kernel that calls another could get either of two copies of it, whose sums are ordered
# differently: a process that had just compiled would not round like one that read the cache.
_OPTIONS |= _known_to_numba(forceinline=True, no_cfunc_wrapper=True)


def compiled(function: Function) -> Function:
    """Compile on first use, and cache on disk wherever Numba can write.

    A kernel cannot allocate or return arrays. Python handles Ctrl-C between calls, so each call
    must do a bounded amount of work.
    """
    # No folder may be writable, or the cache may be of a kind that we cannot keep fresh.
    with suppress(RuntimeError, OSError, AttributeError):
        kernel = _with_sources(njit(cache=True, **_OPTIONS)(function), function)
        guard_cache(kernel, [_checksum(name) for name in (__file__, *sorted(kernel.source_files))])
        return kernel
    return _with_sources(njit(cache=False, **_OPTIONS)(function), function)


def inlined(function: Function) -> Function:
    """A part of a kernel. It is compiled only inside its caller, which takes less time."""
    return _with_sources(njit(inline="always", **_OPTIONS)(function), function)


def by_first_argument(versions: dict[type, Callable]) -> Callable:
    """A part of a kernel with a version for each kind of named tuple. Only those used compile."""

    def kernel(first: tuple, *others: object) -> object:
        return versions[type(first)](first, *others)

    def select(first: types.BaseNamedTuple, *others: types.Type) -> Callable:
        return versions[first.instance_class]

    overload(kernel, jit_options=_OPTIONS, strict=False)(select)
    return _with_sources(kernel, next(iter(versions.values())))


@cache
def _checksum(name: str) -> int:
    return zlib.crc32(Path(name).read_bytes())


def _with_sources(kernel: Function, function: Callable) -> Function:
    """Note the function's file, and those of every kernel that its module has imported."""
    imported = (getattr(value, "source_files", ()) for value in function.__globals__.values())
    vars(kernel)["source_files"] = {function.__code__.co_filename}.union(*imported)
    return kernel
