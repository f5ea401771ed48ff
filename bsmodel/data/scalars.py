"""Read the numbers and switches that users pass."""

import math
import numbers

import numpy as np


def unwrapped(value: object) -> object:
    """The number in an array that holds only one: xarray's 0-d arrays, or loadmat's (1, 1)."""
    if isinstance(value, np.ndarray):
        return value.item() if value.size == 1 else value
    return np.asarray(value).item() if getattr(value, "ndim", None) == 0 else value


def number(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> float:
    """A finite real in [low, high], or in (low, high] when ``above``."""
    if isinstance(value, float) and low < value < high:
        return float(value)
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


def integer(name: str, value: object, low: int = 0) -> int:
    if type(value) is int and value >= low:
        return value
    value = unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}")
    if not (float(value).is_integer() and float(value) >= low):
        raise ValueError(f"{name} must be a whole number, at least {low}, got {value}")
    return int(float(value)) if not isinstance(value, numbers.Integral) else int(value)


def flag(name: str, value: object) -> bool:
    if isinstance(value, bool):
        return value
    value = unwrapped(value)
    if not isinstance(value, bool | np.bool_) and not (type(value) is int and value in (0, 1)):
        raise TypeError(f"{name} must be True or False, not {type(value).__name__}")
    return bool(value)
