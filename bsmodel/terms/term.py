"""What fits and penalties share, and what they see of the CVXPY compiler."""

import copy
from dataclasses import fields
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.display.summary import formula_html, printable
from bsmodel.numerics.arrays import Array


class Conic(Protocol):
    """A residual or an unknown as the reference compiles it.

    Its value is ``unit`` times entries of order one. A term keeps ``unit`` outside its atoms, so
    that the cones are well scaled whatever the user's units.
    """

    unit: float

    def entries(self) -> Any:
        """A real matrix with one row per entry, in C order: its real and imaginary parts."""

    def in_users_units(self) -> Any:
        """The whole 2-D expression, real or complex."""

    def magnitudes(self) -> Any:
        """The absolute value of each entry, in C order."""

    def sum_of_norms(self, groups: Grouping, strengths: Array, p: float = 2) -> Any:
        """The sum of ``strengths`` times the groups' p-norms, in the user's units."""

    def parts_in(self, groups: Grouping) -> "Conic":
        """New variables, one row for each member of each group, that sum to this one there."""

    def constrain(self, *constraints: Any) -> None: ...


class Term:
    """A frozen dataclass that stands for one function in the objective."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    formula: ClassVar[str]
    is_users: ClassVar[bool] = False  # whether a user wrote it

    @property
    def is_convex(self) -> bool:
        return True

    @property
    def compiles(self) -> bool:
        """Whether it has a CVXPY form, if it is convex."""
        return True

    @property
    def has_conjugate(self) -> bool:
        """Whether duality can bound a problem with this term."""
        return self.is_convex

    @property
    def shown_formula(self) -> str:
        """The formula, with its weights only when there are some."""
        weights = getattr(self, "weights", None)
        if weights is None or (isinstance(weights, np.ndarray) and (weights == 1).all()):
            return self.formula.replace(" w_g", "").replace(" w_i", "")
        return self.formula

    def _store(self, **checked: Any) -> None:
        self.__dict__.update(checked)

    def _with(self, **changes: Any) -> Self:
        """A copy with values that are already checked."""
        changed = copy.copy(self)
        changed._store(**changes)
        return changed

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.init}

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(value, getattr(other, name)) for name, value in self._arguments().items()
        )

    def __hash__(self) -> int:
        return hash((type(self), *(v for v in self._arguments().values() if isinstance(v, float))))

    def __repr__(self) -> str:
        given = [f"{k}={_brief(v)}" for k, v in self._arguments().items() if v is not None]
        return printable(f"{type(self).__name__}({', '.join(given)})")

    def _repr_html_(self) -> str:
        import html

        return f"<code>{html.escape(repr(self))}</code>{formula_html(self.shown_formula)}"


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray | dict) and len(value) > 6:
        return f"<{len(value)} values>"
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)
