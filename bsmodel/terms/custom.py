"""What the fits and penalties that users write have in common."""

from typing import Any

import numpy as np

from bsmodel.display.summary import printable
from bsmodel.numerics.arrays import Array


class Custom:
    is_convex: bool = True

    def __repr__(self) -> str:
        arguments = (f"{k}={v!r:.40}" for k, v in vars(self).items() if not k.startswith("_"))
        return printable(f"{type(self).__name__}({', '.join(arguments)})")


def defines(term: Custom, method: str) -> bool:
    """Whether the user's class has a method of its own in place of our stand-in."""
    base = next(kind for kind in type(term).__mro__ if Custom in kind.__bases__)
    return getattr(type(term), method) is not getattr(base, method)


class Adapter:
    own: Any
    is_users = True
    has_conjugate = False

    @property
    def is_convex(self) -> bool:
        return bool(self.own.is_convex)

    @property
    def compiles(self) -> bool:
        return defines(self.own, "to_cvxpy")

    @property
    def name(self) -> str:
        return type(self.own).__name__

    def __repr__(self) -> str:
        return repr(self.own)

    def _number(self, value: Any) -> float:
        if np.ndim(value) or np.iscomplexobj(value) or not value >= -1e-12:
            raise ValueError(f"{self.name}.value must return one non-negative real, got {value!r}")
        return max(float(value), 0.0)

    def _array(self, method: str, value: Any, like: Array) -> Array:
        array = np.asarray(value)
        if array.shape != like.shape or not np.isfinite(array).all():
            raise ValueError(
                f"{self.name}.{method} must return finite values of shape {like.shape}, got shape "
                f"{array.shape}"
            )
        return array.astype(like.dtype)

    def _convex(self, expression: Any) -> Any:
        if not (expression.is_scalar() and expression.is_convex()):
            raise ValueError(f"{self.name}.to_cvxpy must return a scalar that is convex by DCP")
        return expression
