"""All that confines x beside ``nonneg``: the box, and the user's own constraints."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bsmodel.data.grids import Shape
from bsmodel.numerics.arrays import Array, Matrix

from .box import Box
from .constraints import Constraints, as_list, constraint_violation, on_rows

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


@dataclass(frozen=True, eq=False)
class Restrictions:
    """As a function it gives both in CVXPY, so whatever takes ``constraints`` takes a box too."""

    function: Constraints | None = None
    box: Box | None = None
    shape: Shape | None = None  # in which ``function`` expects x, if that is an image
    # After a change of variables, the user's own restrictions, and the matrix that gives their x.
    stated: "tuple[Restrictions, Matrix] | None" = None

    def __call__(self, x: "Expression") -> list["Constraint"]:
        return self.own(x) + ([] if self.box is None else self.box.to_cvxpy(x))

    def own(self, x: "Expression") -> list["Constraint"]:
        """The user's constraints on an x of shape (n,) or (n, L)."""
        if self.function is None:
            return []
        return as_list(self.function, x if self.shape is None else x.reshape(self.shape, order="C"))

    @property
    def conditions(self) -> list[str]:
        """For the printed formula."""
        named = {"low <= x <= high": self.box, "constraints(x)": self.function}
        return [text for text, given in named.items() if given is not None]

    def violations(self, x: Array) -> dict[str, float]:
        """Of an x of shape (n,) or (n, L)."""
        found = {} if self.box is None else {"bounds": self.box.excess(x.reshape(len(x), -1))}
        if self.function is not None:
            found["constraints"] = constraint_violation(self.own, x)
        if self.stated is not None:  # a miss may be small beside x in one set of units only
            rules, outward = self.stated
            missed = constraint_violation(rules.own, outward @ x)
            found["constraints"] = max(found["constraints"], missed)
        return found

    def on_rows(self, rows: Array, n: int) -> "Restrictions":
        """For a variable that holds only these rows of x, with zero in the others."""
        others = np.setdiff1d(np.arange(n), rows)
        if self.box is not None and not self.box.on_rows(others).holds_zero:
            return Restrictions(on_rows(self, rows, n))
        function = None if self.function is None else on_rows(self.own, rows, n)
        return Restrictions(function, self.box and self.box.on_rows(rows))
