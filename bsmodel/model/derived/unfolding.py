"""Views of a problem, in which a solver meets a penalty that it knows.

A sum of group lassos on one set of groups, and perhaps a lasso, is seen as that one penalty.

A `LatentL21` is seen as an `L21` in its parts, with a copy of a column for each group. The ridge is
on the sum of the parts, so it becomes extra rows of A. The intercept must not reach those rows, so
it then becomes an unpenalised column.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.data.operators import ImplicitOperator, Operator, read_operator
from bsmodel.fits import L2, ConjugateFit, CurvedFit, Fit, ProxFit, RadialFit
from bsmodel.model.model import Model
from bsmodel.model.once import once_per_model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L21, Composite, LatentL21, Penalty, SparseGroup, SweptPenalty
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.terms import Term, has, viewed_as


class View:
    """``model`` has the same optimum as the problem that it stands for, and here the same x."""

    adds_rows = False  # if so, its intercept and its dual point are not the problem's

    def __init__(self, model: Model) -> None:
        self.model = model

    def fold(self, parts: Array) -> Array:
        """The problem's x, from the view's."""
        return parts

    def parts(self, x: Array) -> Array:
        return x


@once_per_model
def unfold(model: Model) -> View | None:
    """None unless the problem has such a form."""
    if isinstance(model.penalty, Composite):
        return _collapsed(model, model.penalty)
    if model.constraints or not isinstance(model.penalty, LatentL21):
        return None
    is_plain = model.fit.is_convex and not model.fit.is_users and not model.bounds_residual
    if model.ridge and not is_plain:
        return None
    return Unfolded(model, model.penalty)


def _collapsed(model: Model, total: Composite) -> View | None:
    terms = [p.term for p in total.pairs if p.on is None and has(p.term, SweptPenalty)]
    if len(terms) < len(total.pairs) or not total.is_convex:
        return None
    groups = min((term.grouping for term in terms), key=len)
    on_norms, on_entries = np.zeros(len(groups)), 0.0
    for term in (viewed_as(term, SweptPenalty) for term in terms):
        own, slopes = term.grouping, term.on_norms
        on_entries += term.on_entries
        if np.array_equal(own.sizes, groups.sizes) and np.array_equal(own.indices, groups.indices):
            on_norms += slopes
        elif len(own) == len(own.indices) and model.y.shape[1] == 1 and (slopes == slopes[0]).all():
            on_entries += float(slopes[0])
        else:
            return None
    lam = float(on_norms.max()) or 1.0
    penalty: Penalty = L21(lam, weights=on_norms / lam)
    if on_entries:
        penalty = SparseGroup(2 * on_entries, 0.5, weights=on_norms / on_entries)
    view = model.with_penalty(penalty.bound_to(groups, ()))
    return View(view if groups is model.groups else replace(view.unframed(), groups=groups))


class Unfolded(View):
    """The objective of ``model`` is never below that of the folded point."""

    def __init__(self, model: Model, penalty: LatentL21) -> None:
        from scipy.sparse import csc_array

        self.penalty, self.rows, self.adds_rows = penalty, model.groups.indices, bool(model.ridge)
        (m, n), count = model.operator.shape, len(self.rows)
        column = model.operator.typical_column_norm
        # Under nonneg, the intercept needs a column of each sign.
        signs = np.array([1.0, -1.0])[: (1 + model.nonneg) * bool(model.intercept and model.ridge)]
        self.constants = signs * column / math.sqrt(m)
        width = count + len(signs)
        self.summation = csc_array((np.ones(count), (self.rows, np.arange(count))), (n, width))

        sizes = np.append(model.groups.sizes, np.ones(len(signs), np.intp))
        groups = Grouping(np.arange(width), sizes)
        plain = L21(penalty.lam, weights=np.append(penalty.group_weights, 0 * signs))
        model = replace(model.unframed(), groups=groups, penalty=plain.bound_to(groups, ()))
        gain = 0.0
        if model.ridge:
            fit: Fit = WithSquares(model.fit, m, n, model.ridge / column**2)
            gain = column
            if isinstance(model.fit, L2):
                weights, gain = model.fit.row_weights, math.sqrt(model.ridge)
                fit = L2(None if weights is None else np.append(weights, np.ones(n)))
            y = np.vstack([model.centred_y, model.zeros()])
            model = replace(model, y=y, fit=fit, ridge=0.0, intercept=False)
        self.model = replace(model, operator=self._operator(model.operator, gain))

    def fold(self, parts: Array) -> Array:
        return self.summation @ parts

    def parts(self, x: Array) -> Array:
        return np.vstack([self.penalty.parts(x), np.zeros((len(self.constants), x.shape[1]))])

    def _operator(self, A: Operator, gain: float) -> Operator:
        """[A S, constants], and below it ``gain`` S, where S sums the parts."""
        from scipy import sparse

        (m, n), width = A.shape, self.summation.shape[1]
        height = m + n * bool(gain)
        if A.kind == "sparse":
            top = sparse.hstack([A.columns(self.rows), np.tile(self.constants, (m, 1))])
            return read_operator(sparse.vstack([top, gain * self.summation]) if gain else top)
        if A.kind == "dense" and not gain and fits_in_memory(64 * m * width):
            return read_operator(A.columns(self.rows))
        if A.kind == "dense" and (n_bytes := 64 * height * width) < 2e9 and fits_in_memory(n_bytes):
            top = np.hstack([A.columns(self.rows), np.tile(self.constants, (m, 1))])
            return read_operator(np.vstack([top, gain * self.summation.toarray()]))

        def apply(parts: Array) -> Array:
            x = self.fold(parts)
            image = A.apply(x[:, None])[:, 0] + self.constants @ parts[len(self.rows) :]
            return np.append(image, gain * x) if gain else image

        def adjoint(residual: Array) -> Array:
            pull = A.adjoint(residual[:m, None])[:, 0] + (gain * residual[m:] if gain else 0)
            return np.append(pull[self.rows], self.constants * residual[:m].sum())

        from scipy.sparse.linalg import LinearOperator

        dtype = complex if A.is_complex else float
        matrix = LinearOperator((height, width), apply, adjoint, dtype=dtype)
        norm = math.hypot(A.typical_column_norm, gain) * math.sqrt(width)
        return ImplicitOperator(matrix, norm, A.is_complex)


@dataclass(frozen=True, eq=False, repr=False)
class WithSquares(RadialFit, CurvedFit, ConjugateFit):
    """``fit`` on the first m rows, and ``weight`` / 2 times the squares of the other n."""

    fit: Fit
    m: int
    n: int
    weight: float
    _tilt = 0.0
    formula = "fit(r_1) + weight/2 ||r_2||^2"

    def __post_init__(self) -> None:
        self._store(unit=self.fit.unit)
        if self.fit.is_tilted:
            self._store(_tilt=np.pad(self.fit.tilt * np.ones((self.m, 1)), ((0, self.n), (0, 0))))

    def __repr__(self) -> str:
        return f"{self.fit!r} with a ridge"

    def follows(self, protocol: type[Term]) -> bool:
        return super().follows(protocol) and self.fit.follows(protocol)

    @property
    def tilt(self) -> Array | float:
        return self._tilt

    @property
    def dual_weights(self) -> Array | None:
        weights = viewed_as(self.fit, ConjugateFit).dual_weights
        if weights is None:
            return None
        return np.vstack([weights, np.ones((self.n, weights.shape[1]))])

    def tied(self, per_row: Array) -> Array:
        return np.concatenate([self.fit.tied(per_row[: self.m]), per_row[self.m :]])

    def profile(self, magnitudes: Array) -> Array:
        top = viewed_as(self.fit, RadialFit).profile(magnitudes[: self.m])
        return np.vstack([top, self.weight / 2 * magnitudes[self.m :] ** 2])

    def value(self, residual: Array) -> float:
        return self.fit.value(residual[: self.m]) + self.weight / 2 * self._squares(residual)

    def slope(self, magnitudes: Array) -> Array:
        return np.vstack(
            [
                viewed_as(self.fit, RadialFit).slope(magnitudes[: self.m]),
                self.weight * magnitudes[self.m :],
            ]
        )

    def gradient(self, residual: Array) -> Array:
        return np.vstack([self.fit.gradient(residual[: self.m]), self.weight * residual[self.m :]])

    def curvature(self, residual: Array) -> Array:
        return self._above_weights(
            viewed_as(self.fit, CurvedFit).curvature(residual[: self.m]), residual
        )

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return self._moved(viewed_as(self.fit, RadialFit).shrink, magnitudes, step)

    def prox(self, residual: Array, step: Array | float) -> Array:
        return self._moved(viewed_as(self.fit, ProxFit).prox, residual, step)

    def dual_room(self, dual: Array) -> Array | None:
        room = viewed_as(self.fit, ConjugateFit).dual_room(dual[: self.m])
        return None if room is None else self._above_weights(room, dual)

    def dual_scale(self, dual: Array) -> float:
        return viewed_as(self.fit, ConjugateFit).dual_scale(dual[: self.m])

    def conjugate(self, dual: Array) -> float:
        return viewed_as(self.fit, ConjugateFit).conjugate(dual[: self.m]) + self._squares(dual) / (
            2 * self.weight
        )

    def _squares(self, values: Array) -> float:
        return float(np.vdot(values[self.m :], values[self.m :]).real)

    def _above_weights(self, top: Array, like: Array) -> Array:
        return np.vstack([top, np.full(like[self.m :].shape, self.weight)])

    def _moved(
        self, move: Callable[[Array, Array], Array], values: Array, step: Array | float
    ) -> Array:
        m, steps = self.m, np.broadcast_to(step, (len(values), 1))
        return np.vstack([move(values[:m], steps[:m]), values[m:] / (1 + self.weight * steps[m:])])
