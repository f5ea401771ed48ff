"""What kernels ask of Numba. Importing this module imports Numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from numba import njit, typeof, types
from numba.extending import overload

from .kernel_cache import guard_cache, is_cached

__all__ = ["cached_dispatcher", "dispatcher", "divert_misses", "is_cached", "overloaded", "type_of"]


def _known_to_numba(**options: bool) -> dict[str, bool]:
    """Those of these undocumented options that this version has. Kernels are right without them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Reassociation lets sums vectorise. NaN and infinity keep their meaning.
_FAST_MATH = ("reassoc", "contract", "nsz")
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": set(_FAST_MATH)}
# Counting references to arrays would cost a fifth of a sweep, and of its compilation.
_OPTIONS |= _known_to_numba(_nrt=False)
# A kernel that calls another could get either of two copies of it, whose sums are ordered
# differently: a process that had just compiled would not round like one that read the cache.
_OPTIONS |= _known_to_numba(forceinline=True, no_cfunc_wrapper=True)

type_of = typeof


def dispatcher(function: Callable, options: dict[str, object]) -> Callable:
    return njit(**_OPTIONS, **options)(function)


def cached_dispatcher(function: Callable, checksums: list[int]) -> Callable:
    # No folder may be writable, or the cache may be of a kind that we cannot keep fresh.
    with suppress(RuntimeError, OSError, AttributeError):
        kernel = njit(cache=True, **_OPTIONS)(function)
        guard_cache(kernel, [_OPTIONS | {"fastmath": _FAST_MATH}, checksums])
        return kernel
    return dispatcher(function, {})


def overloaded(version: Callable[[type], Callable]) -> Callable:
    """A function for kernels to call, which is the version for its first argument's class."""

    def kernel(first: tuple, *others: object) -> object:
        return version(type(first))(first, *others)

    def select(first: types.BaseNamedTuple, *others: types.Type) -> Callable:
        return version(first.instance_class)

    overload(kernel, jit_options=_OPTIONS, strict=False)(select)
    return kernel


def divert_misses(kernel: Callable, handler: Callable) -> Callable:
    """Send calls with new argument types to ``handler``, and return what compiles for such a call.

    This replaces a private method. A Numba without it compiles for new types at once.
    """
    compile_for = getattr(type(kernel), "_compile_for_args", None)
    # Numba would pass the handler its own stand-ins for omitted arguments.
    if compile_for is None or vars(kernel)["py_func"].__defaults__:
        return lambda *arguments: kernel
    vars(kernel)["_compile_for_args"] = lambda *arguments: handler
    return partial(compile_for, kernel)
