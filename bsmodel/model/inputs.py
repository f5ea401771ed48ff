"""Checks at the door: turn what people bring into finite float64 or complex128."""

import math
import numbers
import sys
from collections.abc import Iterable
from importlib import import_module
from itertools import islice
from typing import Any

import numpy as np

Array = np.ndarray


def _if_imported(name: str) -> Any:
    """The module if it is in use, else None. Waits while another thread is still importing it."""
    module = sys.modules.get(name)
    is_ready = module is None or not getattr(module.__spec__, "_initializing", True)
    return module if is_ready else import_module(name)


def is_instance(value: object, module: str, *kinds: str) -> bool:
    """Whether ``value`` is one of these classes of a module, without importing the module."""
    found = _if_imported(module)
    return found is not None and any(isinstance(value, getattr(found, kind)) for kind in kinds)


def is_sparse(value: Any) -> bool:
    sparse = _if_imported("scipy.sparse")
    return sparse is not None and sparse.issparse(value)


def is_dask(value: Any) -> bool:
    return is_instance(value, "dask.array", "Array")


def unwrapped(value: Any) -> Any:
    """The number in an array that holds only one: xarray's 0-d arrays, or loadmat's (1, 1)."""
    if isinstance(value, np.ndarray):
        return value.item() if value.size == 1 else value
    return np.asarray(value).item() if getattr(value, "ndim", None) == 0 else value


def listing(items: Iterable[Any], most: int = 8) -> str:
    """The first few items, for a message."""
    first = list(islice(items, most + 1))
    return ", ".join(map(repr, first[:most])) + (", ..." if len(first) > most else "")


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> float:
    """A finite real in [low, high], or in (low, high] when ``above``."""
    value = unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    result = float(value)
    if not (math.isfinite(result) and low <= result <= high) or (above and result == low):
        bounds = f"above {low:g}" if above else f"at least {low:g}"
        if low == 0:
            bounds = "positive" if above else "non-negative"
        if high < math.inf:
            bounds += f" and at most {high:g}"
        raise ValueError(f"{name} must be finite and {bounds}, got {result:g}")
    return result


def integer(name: str, value: Any, low: int = 0) -> int:
    value = unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}")
    if not (float(value).is_integer() and float(value) >= low):
        raise ValueError(f"{name} must be a whole number, at least {low}, got {value}")
    return int(float(value)) if not isinstance(value, numbers.Integral) else int(value)


def flag(name: str, value: Any) -> bool:
    value = unwrapped(value)
    if not isinstance(value, bool | np.bool_) and not (type(value) is int and value in (0, 1)):
        raise TypeError(f"{name} must be True or False, not {type(value).__name__}")
    return bool(value)


def require_unmasked(name: str, value: Any) -> None:
    masked = _if_imported("numpy.ma")
    parts = value if isinstance(value, list | tuple) else [value]
    if masked is not None and any(
        isinstance(part, masked.MaskedArray) and masked.is_masked(part) for part in parts
    ):
        raise ValueError(f"{name} has masked entries. Fill them, or drop their rows")


def numeric_array(name: str, value: Any) -> Array:
    """A contiguous float64 or complex128 array, sharing memory with ``value`` if it is one."""
    require_unmasked(name, value)
    if value is None:
        raise TypeError(f"{name} must be an array of numbers, not None")
    if is_instance(value, "xarray", "Dataset"):
        raise TypeError(f"{name} is an xarray Dataset. Pass one of its variables")
    if is_sparse(value):
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be rectangular, but its rows differ in length") from error
    if array.dtype.kind == "O":
        array = _from_objects(name, array, value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}. Convert or encode it first")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    return array if array.flags.forc and array.flags.aligned else array.copy()


def _from_objects(name: str, array: Array, source: Any) -> Array:
    """Mixed and nullable DataFrame columns arrive as Python objects."""
    kinds = set(map(type, array.flat))
    for kind in kinds:
        if kind.__name__ in ("NoneType", "NAType"):
            raise ValueError(f"{name} has missing values (NaN, NA or None). Fill or drop them")
        if not issubclass(kind, numbers.Number | np.bool_):
            place = ""
            if is_instance(source, "pandas", "DataFrame"):
                first = next(i for i, item in enumerate(array.flat) if type(item) is kind)
                place = f" in column {source.columns[first % array.shape[1]]!r}"
            raise TypeError(
                f"{name} must hold numbers, but has a {kind.__name__}{place}. Convert it, or "
                "encode factors with pandas.get_dummies"
            )
    any_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    return array.astype(complex if any_complex else float)


def checked_norm(name: str, array: Array) -> float:
    """The Frobenius norm. One BLAS pass also proves every entry finite, with no temporary."""
    flat = array.ravel("K")
    squares = np.vdot(flat, flat).real
    if 1e-280 < squares < 1e280:
        return math.sqrt(squares)
    for test, what in ((np.isnan, "NaN"), (np.isinf, "an infinite value")):
        bad = test(array)
        if bad.any():
            place = np.unravel_index(bad.argmax(), bad.shape)
            raise ValueError(
                f"{name} contains {what} (first at {[int(i) for i in place]}). Every entry must "
                "be finite: fill or drop the others"
            )
    if flat.any():
        raise ValueError(
            f"{name} is too {'small' if squares < 1 else 'large'} to square in double precision. "
            "Change its units to bring it between 1e-100 and 1e100"
        )
    return 0.0


def finite_array(name: str, value: Any) -> Array:
    """A private, finite, C-ordered copy."""
    array = numeric_array(name, value).copy()
    if not np.isfinite(array).all():
        checked_norm(name, array)
    return array


def weight_vector(name: str, value: Any) -> Array:
    """A read-only vector of non-negative reals."""
    array = finite_array(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if array.ndim == 0 or array.size != max(array.shape):
        raise ValueError(f"{name} must be a vector, got shape {array.shape}")
    if (array < 0).any():
        raise ValueError(f"{name} must be non-negative, but one is {array.min():g}")
    return read_only(array.ravel())


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
