"""The memory limits that a container, systemd or a batch scheduler sets on Linux."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_LIMIT_FILE = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}
_USUAL_MOUNTS = [("cgroup", "/", "/sys/fs/cgroup/memory"), ("cgroup2", "/", "/sys/fs/cgroup")]


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """Each limit in bytes, from the process's own group up to the highest that it can see."""
    own = dict.fromkeys(_LIMIT_FILE, PurePosixPath("/"))
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for version, top, folder in list(_mounts(root)) or _USUAL_MOUNTS:
        steps = own[version].relative_to(top).parts if own[version].is_relative_to(top) else ()
        for depth in range(1 if ".." in steps else len(steps) + 1):
            limit = root.joinpath(folder.lstrip("/"), *steps[:depth], _LIMIT_FILE[version])
            yield from (int(line) for line in _lines(limit) if line.isdecimal())  # or else "max"


def _mounts(root: Path) -> Iterator[tuple[str, str, str]]:
    """The version, the group at the top of the mount, and the folder that shows it."""
    for line in _lines(root / "proc/self/mountinfo"):
        if found := re.fullmatch(r"(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line):
            top, folder, version, options = map(_unescaped, found.groups())
            if version == "cgroup2" or "memory" in options.split(","):
                yield version, top, folder


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _lines(path: Path) -> list[str]:
    with suppress(OSError):
        return os.fsdecode(path.read_bytes()).splitlines()
    return []
