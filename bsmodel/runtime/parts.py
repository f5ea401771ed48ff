"""The functions that kernels are made of. Each has a form for Python and a form for Numba."""

import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import cast

from . import uncompiled
from .interrupt import interruptibly

_SOURCES: dict[str, bytes] = {}


class Part:
    """Making one imports nothing and compiles nothing."""

    def __init__(self, function: Callable) -> None:
        update_wrapper(self, function)
        self.py_func = cast(FunctionType, function)
        # Read now: by the time that it compiles, an upgrade may have replaced the file.
        self.source = _source(function.__code__.co_filename)

    def __call__(self, *arguments: object, **named: object) -> object:
        return uncompiled.run(self.for_python(), arguments, named)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def for_python(self) -> Callable:
        raise NotImplementedError

    def for_numba(self) -> Callable:
        raise NotImplementedError

    def callees(self) -> list["Part"]:
        return [value for value in self._names().values() if isinstance(value, Part)]

    def family(self) -> list["Part"]:
        """This part and all that it calls, directly or not."""
        found = [self]
        for part in found:
            found.extend(callee for callee in dict.fromkeys(part.callees()) if callee not in found)
        return found

    def checksums(self) -> set[int]:
        """Of its file, those that its module takes parts from, and the numbers that it reads."""
        module = list(self.py_func.__globals__.values())
        texts = {part.source for part in (self, *module) if isinstance(part, Part)}
        numbers = [pair for pair in self._names().items() if isinstance(pair[1], Number)]
        return {zlib.crc32(text) for text in (*texts, repr(numbers).encode())}

    def _names(self) -> dict[str, object]:
        """What the function reads from its module and its closure."""
        function, code = self.py_func, self.py_func.__code__
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        module = function.__globals__
        used = {name: module[name] for name in _names_in(code) if name in module}
        return used | {name: cell.cell_contents for name, cell in cells}


class Routine(Part):
    """One function, which calls the Python forms of its parts or else their Numba forms."""

    def __init__(self, function: Callable, **options: object) -> None:
        super().__init__(function)
        self.options = options
        self._forms: dict[str, Callable] = {}
        self._unfinished: dict[tuple[str, int], Callable] = {}

    def for_python(self) -> Callable:
        return self._form("for_python", self._python_form)

    def for_numba(self) -> Callable:
        return self._form("for_numba", self._numba_form)

    def _python_form(self, names: dict[str, object]) -> Callable:
        return uncompiled.metered(self.py_func, self.source, names)

    def _numba_form(self, names: dict[str, object]) -> Callable:
        return machine_code().dispatcher(self._twin(names), self.options)

    def _twin(self, names: dict[str, object]) -> FunctionType:
        """The same code, reading ``names`` in place of its module."""
        old = self.py_func
        names["__name__"] = old.__module__
        return FunctionType(old.__code__, names, old.__name__, old.__defaults__, old.__closure__)

    def _form(self, kind: str, make: Callable[[dict[str, object]], Callable]) -> Callable:
        mine = kind, threading.get_ident()
        if form := self._forms.get(kind) or self._unfinished.get(mine):  # the latter in recursion
            return form
        names = self._names()
        try:
            self._unfinished[mine] = form = make(names)
            for name, value in list(names.items()):
                if isinstance(value, Part):
                    names[name] = getattr(value, kind)()
            return self._forms.setdefault(kind, form)
        finally:
            self._unfinished.pop(mine, None)

    @property
    def _numba_type_(self) -> object:
        """Numba asks this of a part that it meets in a closure or as an argument."""
        return machine_code().type_of(self.for_numba())


class _Version(Routine):
    def _numba_form(self, names: dict[str, object]) -> Callable:
        return self._twin(names)


class Choice(Part):
    """The class of the first argument chooses among several versions."""

    def __init__(self, versions: dict[type, Callable]) -> None:
        super().__init__(next(iter(versions.values())))
        self._versions = {kind: _Version(version) for kind, version in versions.items()}

    def callees(self) -> list[Part]:
        return list(self._versions.values())

    def for_python(self) -> Callable:
        version: Callable[[type], Callable] = cache(lambda kind: self._versions[kind].for_python())
        return lambda first, *others: version(type(first))(first, *others)

    def for_numba(self) -> Callable:
        return self._overloaded

    @cached_property
    def _overloaded(self) -> Callable:
        return machine_code().overloaded(lambda kind: self._versions[kind].for_numba())


class Native(Part):
    """The Numba form is not made from the function."""

    def __init__(self, function: Callable, build: Callable[[], Callable]) -> None:
        super().__init__(function)
        self._build = cache(build)

    def for_python(self) -> Callable:
        return self.py_func

    def for_numba(self) -> Callable:
        return self._build()


@cache
def machine_code() -> ModuleType:
    """Import Numba, out of reach of Ctrl-C, which would leave it half imported for good."""
    interruptibly(lambda: import_module("numba"))
    return import_module(".machine_code", __package__)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _source(name: str) -> bytes:
    """Empty if there is no such file, as in a frozen application."""
    with suppress(OSError):
        text = Path(name).read_bytes()
        if _SOURCES.get(name) != text:  # one copy serves the parts of a file, until it is reloaded
            _SOURCES[name] = text
        return _SOURCES[name]
    return b""
