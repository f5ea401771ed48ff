"""A problem's raw arguments, kept apart from the package's reading of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import bsmodel as bs

COUNTING = bs.L20 | bs.MaxGroups


class Products(LinearOperator):
    """A matrix known only by its products, which may be linear over the reals alone."""

    def __init__(self, entries, is_single=False, is_real_linear=False):
        self.is_single, self.is_real_linear = is_single, is_real_linear
        self.entries = self._cast(entries)
        super().__init__(self.entries.dtype, entries.shape)

    def _cast(self, values):
        return single(values) if self.is_single else values

    def _matvec(self, x):
        return self.entries @ self._cast(x.real if self.is_real_linear else x)

    def _rmatvec(self, residual):
        product = self.entries.conj().T @ self._cast(residual)
        return product.real if self.is_real_linear else product


def single(values):
    return values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)


FORMS = {
    "dense": np.asarray,
    "sparse": sparse.csr_array,
    "operator": Products,
    "real-linear": lambda A: Products(A, is_real_linear=True),
}


@dataclass(frozen=True)
class Rule:
    """A constraint of the user's: on each |xᵢ|, on ‖x‖, on the sum of x, or affine.

    An affine one holds ``matrix @ x.ravel()`` at ``level`` in its first ``equalities`` rows, and
    holds the real part of the others at or below it.
    """

    kind: str
    level: complex | np.ndarray
    matrix: np.ndarray | None = None
    equalities: int = 0

    def __call__(self, x):
        import cvxpy as cp

        if self.kind == "sum":
            return [cp.sum(x) == self.level]
        if self.kind != "affine":
            return [(cp.abs(x) if self.kind == "box" else cp.norm(cp.vec(x, "C"))) <= self.level]
        x, k = cp.vec(x, "C"), self.equalities
        rules = [self.matrix[:k] @ x == self.level[:k]] if k else []
        if k < len(self.level):
            rest = self.matrix[k:] @ x
            rules.append(self.level[k:].real >= (cp.real(rest) if rest.is_complex() else rest))
        return rules


@dataclass(frozen=True)
class Summand:
    """``factor`` times a penalty, perhaps on its own groups, and perhaps of ``on @ x``."""

    penalty: object
    members: list | None = None
    on: np.ndarray | None = None
    form: str = "dense"
    factor: float = 1.0

    def placed(self):
        """Without its factor."""
        own = {} if self.members is None else {"groups": _lists(self.members)}
        own |= {} if self.on is None else {"on": FORMS[self.form](self.on)}
        return replace(self.penalty, **own) if own else self.penalty

    def with_values(self, **values):
        return replace(self, penalty=replace(self.penalty, **values))


@dataclass(frozen=True)
class Plan:
    """The options of each solve, and what else a trial does."""

    solves: dict
    verified_multiple: float | None = None  # of the first answer
    relation: str | None = None
    is_uncompiled: bool = False
    is_unaided: bool = False  # whether `bnb` goes without its start


@dataclass(frozen=True)
class Case:
    """A new field needs a default, so that saved cases still load."""

    seed: int
    hardships: frozenset
    A: np.ndarray
    y: np.ndarray  # always finite. Under Multinomial, a column of indicators for each class
    truth: np.ndarray  # its shape and type are those in which the judge holds every x
    members: list
    fit: object
    terms: list
    form: str
    ridge: float
    nonneg: bool
    intercept: bool
    rule: Rule | None
    at_lam_max: bool
    plan: Plan | None = None  # a trial draws one from the seed, if there is none
    options: frozenset = frozenset()  # the names of those drawn from the second stream
    bounds: list | None = None
    shape: list | None = None
    real: bool = False
    is_single: bool = False
    covariance: np.ndarray | None = None
    entry_weights: np.ndarray | None = None  # the package is given NaN in y where one is 0
    standardize: str | bool = False

    @property
    def is_convex(self):
        return self.fit.is_convex and all(term.penalty.is_convex for term in self.terms)

    def has(self, kinds):
        return any(isinstance(term.penalty, kinds) for term in self.terms)

    @property
    def x_shape(self):
        """As the user sees it."""
        return (*(self.shape or self.truth.shape[:1]), *self.truth.shape[1:])

    @cached_property
    def given_y(self):
        if self.entry_weights is not None:
            return np.where(self.entry_weights > 0, self.y, np.nan)
        return self.y.argmax(axis=1) if isinstance(self.fit, bs.Multinomial) else self.y

    def problem(self):
        is_real_linear = self.form == "real-linear"
        A = Products(self.A, True, is_real_linear) if self.is_single else FORMS[self.form](self.A)
        bounds = self.bounds and tuple(
            np.reshape(side, self.x_shape) if np.ndim(side) else side for side in self.bounds
        )
        return bs.Problem(
            A, self.given_y, fit=self._given_fit(), penalty=self._given_penalty(),
            groups=_lists(self.members), ridge=self.ridge, nonneg=self.nonneg,
            intercept=self.intercept, constraints=self.rule, bounds=bounds,
            real=self.real and not is_real_linear, shape=self.shape and tuple(self.shape),
            standardize=self.standardize,
        )  # fmt: skip

    def _given_fit(self):
        if self.covariance is not None:
            return bs.L2(covariance=self.covariance)
        return self.fit if self.entry_weights is None else bs.L2(weights=self.entry_weights)

    def _given_penalty(self):
        if len(factors := {term.factor for term in self.terms}) == 1:
            return _times(factors.pop(), sum(term.placed() for term in self.terms))
        return sum(_times(term.factor, term.placed()) for term in self.terms)

    def with_lam(self, lam):
        return replace(self, terms=[self.terms[0].with_values(lam=lam), *self.terms[1:]])

    def __str__(self):
        weights = [getattr(term.penalty, "weights", None) for term in self.terms]
        notes = [name for name in ("ridge", "nonneg", "intercept") if getattr(self, name)]
        notes += ["complex"] * np.iscomplexobj(self.y)
        notes += ["free"] * any(np.ndim(each) and not each.all() for each in weights)
        notes += ["row weights"] * (getattr(self.fit, "weights", None) is not None)
        notes += [self.rule.kind] if self.rule and self.rule.kind != "affine" else []
        notes += ["uncompiled"] * bool(self.plan and self.plan.is_uncompiled)
        notes += ["unaided"] * bool(self.plan and self.plan.is_unaided)
        terms = "+".join(type(t.penalty).__name__ + "(Dx)" * (t.on is not None) for t in self.terms)
        shape = "x".join(map(str, self.A.shape + self.y.shape[1:]))
        notes = ", ".join(notes + sorted(self.options) + sorted(self.hardships))
        return f"{type(self.fit).__name__} {terms} {self.form} {shape} {notes}"


def _lists(members):
    return [rows.tolist() for rows in members]


def _times(factor, penalty):
    return penalty if factor == 1 else factor * penalty
