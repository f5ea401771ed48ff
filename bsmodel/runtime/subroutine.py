"""A decorator for the large parts of a kernel."""

from .compiled import Function, inlined


def subroutine(function: Function) -> Function:
    """A part that only kernels call. With no entry from Python, it compiles in half the time."""
    part = inlined(function)
    getattr(part, "targetoptions", {}).update(inline="never", no_cpython_wrapper=True)
    return part
