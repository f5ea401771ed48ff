"""Refuse a job that would exhaust memory before it allocates anything."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_VARIABLE = "BSMODEL_MEMORY_GB"
_GB = 2.0**30
_ALWAYS_FINE = 2**20


class MemoryLimitError(MemoryError, ValueError):
    """The job needs more memory than the limit allows."""


def memory_limit() -> float:
    """Bytes that one job may take: the user's setting, or half of what the process can have."""
    if setting := os.environ.get(_VARIABLE):
        with suppress(ValueError):
            if float(setting) > 0:
                return float(setting) * _GB
        raise ValueError(f"{_VARIABLE} must be a positive number of gigabytes, got {setting!r}")
    caps = list(_machine_caps())
    with suppress(ImportError):
        import resource

        caps.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((cap for cap in caps if cap > 0), default=8 * _GB) / 2


@cache
def _machine_caps() -> tuple[int, ...]:
    caps = []
    with suppress(AttributeError, ValueError, OSError):
        caps.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # a container's, in either form
        with suppress(ValueError, OSError):
            caps.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return tuple(caps)


def require_memory(n_bytes: float, job: str, remedy: str = "Use a smaller problem") -> None:
    if n_bytes > _ALWAYS_FINE and n_bytes > (limit := memory_limit()):
        raise MemoryLimitError(
            f"{job} needs about {n_bytes / _GB:.3g} GB of memory, and the limit is "
            f"{limit / _GB:.3g} GB. {remedy}, or raise the limit with the environment variable "
            f"{_VARIABLE}"
        )
