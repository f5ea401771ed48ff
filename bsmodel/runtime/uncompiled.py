"""Run a kernel as Python, with Numba's arithmetic, and count its work so that it can be given up.

Work is counted in operations of the source, never by the clock, so that a program is repeatable.
"""

import ast
import math
import threading
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import lru_cache
from types import FunctionType, SimpleNamespace

import numpy as np

_OPERATIONS = (ast.Subscript, ast.BinOp, ast.AugAssign, ast.Compare, ast.Call)
_CHARGE = "_meter.left -= {}\nif _meter.left < 0: raise _OutOfWork"


class OutOfWork(Exception):
    """The call has used up the operations that it was allowed."""


class Meter:
    """The operations left to the call under way. Whoever sets them holds the lock."""

    __slots__ = ("left", "lock")

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.left, self.lock = math.inf, threading.RLock()


METER = Meter()


def run(function: Callable, arguments: tuple, named: dict[str, object]) -> object:
    """Call the Python form of a part, taking and returning what the compiled form does."""
    with METER.lock, np.errstate(all="ignore"):
        named = {name: _strict(value) for name, value in named.items()}
        return _plain(function(*map(_strict, arguments), **named))


def metered(function: FunctionType, source: bytes, names: dict[str, object]) -> Callable:
    """A copy of the function that charges the meter, and reads ``names`` in place of its module."""
    found = _definitions(source).get(function.__code__.co_firstlineno)
    names.update({name: _strict(value) for name, value in names.items()})
    if found is None:  # with no source, it cannot be stopped once it has begun
        return _unmetered(function, names)
    definition = deepcopy(found)
    definition.decorator_list, definition.returns, definition.args.defaults = [], None, []
    for argument in definition.args.args:
        argument.annotation = None
    _Rewriter(names).visit(definition)
    names.update(_meter=METER, _OutOfWork=OutOfWork)
    module, made = ast.fix_missing_locations(ast.Module([definition], [])), {}  # type: ignore[var-annotated]
    exec(compile(module, function.__code__.co_filename, "exec"), names, made)
    made[definition.name].__defaults__ = _strict(function.__defaults__)
    return made[definition.name]


def _unmetered(old: FunctionType, names: dict[str, object]) -> Callable:
    code = old.__code__.replace(co_consts=tuple(map(_strict, old.__code__.co_consts)))
    function = FunctionType(code, names, old.__name__, old.__defaults__, old.__closure__)

    def unless_limited(*arguments: object, **named: object) -> object:
        if METER.left < math.inf:
            raise OutOfWork
        return function(*arguments, **named)

    return unless_limited


@lru_cache(maxsize=64)
def _definitions(source: bytes) -> dict[int, ast.FunctionDef]:
    """The functions of a file, by their first line."""
    return {
        min(part.lineno for part in (node, *node.decorator_list)): node  # type: ignore[attr-defined]
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.FunctionDef)
    }


class _Rewriter(ast.NodeTransformer):
    """Make each float a NumPy double, and have each call and each turn of a loop pay its way."""

    def __init__(self, names: dict[str, object]) -> None:
        self._names = names

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        if not isinstance(node.value, float):
            return node
        name = f"_float_{node.value!r}"
        self._names[name] = np.float64(node.value)
        return ast.copy_location(ast.Name(name, ast.Load()), node)

    def _charged(self, node: ast.FunctionDef | ast.For | ast.While) -> ast.stmt:
        self.generic_visit(node)
        charge = ast.parse(_CHARGE.format(2.0 + sum(map(_cost, node.body))))
        for part in ast.walk(charge):
            ast.copy_location(part, node)
        node.body[:0] = charge.body
        return node

    visit_FunctionDef = visit_For = visit_While = _charged


def _cost(node: ast.AST) -> float:
    """Operations in one pass. Inner loops pay for themselves, and a branch counts for a half."""
    if isinstance(node, ast.For | ast.While):
        return 3.0
    if isinstance(node, ast.If):
        return _cost(node.test) + sum(map(_cost, node.body + node.orelse)) / 2
    return isinstance(node, _OPERATIONS) + sum(map(_cost, ast.iter_child_nodes(node)))


def _like_c(exact: Callable, special: Callable) -> Callable:
    def function(*values: float) -> np.float64:
        try:
            return np.float64(exact(*values))
        except (ValueError, OverflowError):
            return np.float64(special(*values))

    return function


_SPECIAL = {"sqrt": np.sqrt, "exp": np.exp, "expm1": np.expm1, "pow": np.power}
_SPECIAL |= {"log": np.log, "log1p": np.log1p, "log2": np.log2, "log10": np.log10}
_SPECIAL |= {"hypot": np.hypot, "copysign": np.copysign, "acos": np.arccos, "cos": np.cos}
_MATH = SimpleNamespace(
    **vars(math)
    | {name: _like_c(getattr(math, name), special) for name, special in _SPECIAL.items()}
    | {name: np.float64(value) for name, value in vars(math).items() if isinstance(value, float)}
)


def _strict(value: object) -> object:
    """Unlike NumPy's, Python's floats raise on division by zero and yield to single precision."""
    if type(value) is float:
        return np.float64(value)
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_strict, value))
    return _MATH if value is math else value


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def leaves(arguments: tuple) -> Iterator[object]:
    """The arguments, with each tuple followed by what it holds."""
    for value in arguments:
        yield value
        if isinstance(value, tuple):
            yield from leaves(value)
