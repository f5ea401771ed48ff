"""Penalties: functions of the unknown x, an (n, L) array."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .groups import Groups
from .inputs import Array, listing, number, weight_vector
from .labels import are_positions, entry_labels
from .shrinkage import shrink_powers
from .term import Conic, Term


class Penalty(Term):
    """A non-negative function of x that is zero at zero, and grows with each |xᵢ|."""

    lam: float
    has_lam: ClassVar[bool] = True  # a constraint has none, and keeps lam at 1
    zeroes_entries: ClassVar[bool] = False  # whether zeros also fall inside active groups
    takes_overlap: ClassVar[bool] = False

    @property
    def has_prox(self) -> bool:
        return type(self).prox is not Penalty.prox

    def bound_to(self, groups: Groups, shape: tuple[int, ...]) -> "Penalty":
        """The penalty that solvers see: checked against x, and in its simplest form."""
        return self

    def unbound(self) -> "Penalty":
        """A bound penalty as a user would write it."""
        return self

    def near_zero(self) -> "Penalty":
        """The norm that a convex penalty equals, to first order, near zero."""
        return self

    def strengths(self, groups: Groups) -> Array:
        """lam times each group's weight."""
        return np.full(len(groups), self.lam)

    def column_strengths(self, groups: Groups) -> Array:
        """For each row of x, what an entry of size one costs alone."""
        return groups._spread(self.strengths(groups))

    def active(self, x: Array, groups: Groups) -> Array:
        """A mask of the groups in the support."""
        return groups._nonzero(x)

    def reach(self, objective: float, groups: Groups) -> Array:
        """For each row of x, about the largest entry that this objective allows."""
        with np.errstate(divide="ignore"):
            return objective / self.column_strengths(groups)

    def value(self, x: Array, groups: Groups) -> float:
        raise NotImplementedError

    def check(self, model: Any) -> None:
        """Raise an error if the rest of the problem does not suit this penalty."""

    def joint_objective(self, model: Any, x: Array, residual: Array) -> float | None:
        """The whole objective, for a penalty that does not separate from the data."""
        return None

    def tangent_strengths(self, model: Any, x: Array, residual: Array) -> Array | None:
        """For such a penalty, the group lasso that touches it from above at x."""
        return None

    def extras(self, model: Any, x: Array) -> dict[str, Any]:
        """The latent variables behind ``value``. Solvers may only bound a value that has some."""
        return {}

    def prox(self, x: Array, step: Array | float, groups: Groups) -> Array:
        """The u that minimises ``step * value(u) + ‖u - x‖² / 2``. Groups may differ in step."""
        raise NotImplementedError

    def excess(self, x: Array, groups: Groups) -> float | None:
        """For a penalty that is a constraint, how far x is outside it, relative to its size."""
        return None

    def norm_with(self, lam: float, weights: Array) -> "Penalty":
        """The convex penalty on the group norms that this one measures."""
        return L21(lam, weights=weights)

    def dual_norms(self, correlation: Array, groups: Groups) -> Array:
        """For each group, the least strength at which zero resists this pull on x."""
        raise NotImplementedError

    def dual_scale(self, correlation: Array, groups: Groups) -> float:
        """The largest multiple of ``correlation`` at which the conjugate is finite."""
        norms, strengths = self.dual_norms(correlation, groups), self.strengths(groups)
        binding = (strengths > 0) & (norms > 0)
        return float((strengths[binding] / norms[binding]).min(initial=math.inf))

    def conjugate(self, correlation: Array, groups: Groups) -> float:
        """The convex conjugate, inside its domain. Zero for a norm."""
        return 0.0

    def relaxed(self, groups: Groups, curvature: float, pull: Array) -> "Penalty":
        """The convex counterpart, beside a fit of this curvature and this pull on x at zero."""
        return self

    def to_cvxpy(self, x: Conic, groups: Groups) -> Any:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class GroupPenalty(Penalty):
    """A sum over groups of a function of each group's norm.

    Once bound, ``weights`` is an array in group order, and the methods below apply.
    """

    lam: float
    weights: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._store(lam=number("lam", self.lam), weights=read_weights(self.weights))

    def bound_to(self, groups: Groups, shape: tuple[int, ...]) -> Penalty:
        return self._with(weights=weights_in_order(self.weights, groups))

    def unbound(self) -> Penalty:
        return self._with(weights=None) if (self.weights == 1).all() else self

    def strengths(self, groups: Groups) -> Array:
        return self.lam * self.weights

    def profile(self, norms: Array) -> Array:
        """The cost of each group."""
        raise NotImplementedError

    def slope(self, norms: Array) -> Array:
        """The derivative of ``profile``, from the right."""
        return self.lam * self.weights

    def threshold(self, curvature: Array | float) -> Array:
        """The pull on each group that just lifts it off zero, against this curvature.

        That is the least of ``curvature * t / 2 + profile(t) / t`` over t > 0.
        """
        return self.lam * self.weights

    def shrink(self, norms: Array, step: Array | float) -> Array:
        """The t ≥ 0 that minimises ``step * profile(t) + (t - norms)**2 / 2``."""
        raise NotImplementedError

    def norms(self, x: Array, groups: Groups) -> Array:
        return groups.norms(x)

    def value(self, x: Array, groups: Groups) -> float:
        return float(self.profile(self.norms(x, groups)).sum())

    def prox(self, x: Array, step: Array | float, groups: Groups) -> Array:
        norms = groups.norms(x)
        factors = self.shrink(norms, step) / np.where(norms > 0, norms, 1)
        return groups._spread(factors)[:, None] * x

    def dual_norms(self, correlation: Array, groups: Groups) -> Array:
        return groups.norms(correlation)

    def relaxed(self, groups: Groups, curvature: float, pull: Array) -> Penalty:
        lam = float(self._with(weights=np.ones(1)).threshold(curvature)[0])
        return self.norm_with(lam, self.threshold(curvature) / lam if lam else self.weights)


@dataclass(frozen=True, eq=False, repr=False)
class L21(GroupPenalty):
    """The group lasso: lam Σ w_g ‖x_g‖₂.

    Groups may overlap. The zeros of x are then a union of groups, and only CVXPY solves it. For
    non-zeros that are a union of groups, see `LatentL21`.

    Parameters
    ----------
    lam : float
    weights : "sqrt", array in group order, or dict by label, optional
        The default, also for a label that a dict leaves out, is 1. "sqrt" is √size. Weight 0
        leaves a group unpenalised.

    Examples
    --------
    >>> import bsmodel as bs
    >>> bs.Problem(np.eye(2), [3, 4], penalty=bs.L21(2.5), groups=2).solve().x
    array([1.5, 2. ])
    """

    formula = "lam sum_g w_g ||x_g||_2"
    takes_overlap = True

    def bound_to(self, groups: Groups, shape: tuple[int, ...]) -> Penalty:
        if not groups._overlap:
            return super().bound_to(groups, shape)
        from .overlap import OverlappingL21

        return OverlappingL21(self.lam, weights_in_order(self.weights, groups))

    def profile(self, norms: Array) -> Array:
        return self.lam * self.weights * norms

    def shrink(self, norms: Array, step: Array | float) -> Array:
        return np.maximum(norms - step * self.lam * self.weights, 0)

    def to_cvxpy(self, x: Conic, groups: Groups) -> Any:
        return x.sum_of_norms(groups, self.strengths(groups))


@dataclass(frozen=True, eq=False, repr=False)
class L2q(GroupPenalty):
    """lam Σ w_g ‖x_g‖₂^q for 0 < q ≤ 1. Convex only at q = 1. Weights are as in `L21`.

    Examples
    --------
    >>> import bsmodel as bs
    >>> bs.Problem(np.eye(2), [0, 4], penalty=bs.L2q(3, 0.5), groups=2).objective([0, 4])
    6.0
    """

    q: float
    formula = "lam sum_g w_g ||x_g||_2^q"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(q=number("q", self.q, high=1, above=True))

    @property
    def is_convex(self) -> bool:
        return self.q == 1

    def bound_to(self, groups: Groups, shape: tuple[int, ...]) -> Penalty:
        if self.q == 1:
            return L21(self.lam, weights=self.weights).bound_to(groups, shape)
        return super().bound_to(groups, shape)

    def profile(self, norms: Array) -> Array:
        return self.lam * self.weights * norms**self.q

    def slope(self, norms: Array) -> Array:
        strengths = self.lam * self.weights
        with np.errstate(divide="ignore"):
            return self.q * strengths * np.where(strengths > 0, norms, 1) ** (self.q - 1)

    def shrink(self, norms: Array, step: Array | float) -> Array:
        return shrink_powers(norms, step * self.lam * self.weights, self.q)

    def threshold(self, curvature: Array | float) -> Array:
        q = self.q
        lifted = (2 * (1 - q) * self.lam * self.weights) ** (1 / (2 - q))
        return lifted * curvature ** ((1 - q) / (2 - q)) * (2 - q) / (2 - 2 * q)


def read_weights(weights: Any) -> Any:
    if weights is None or (isinstance(weights, str) and weights == "sqrt"):
        return weights
    if isinstance(weights, str):
        raise ValueError(f"weights must be 'sqrt', an array or a dict, got {weights!r}")
    labels = entry_labels(weights)
    if labels is not None and weights.ndim == 1 and not are_positions(labels):
        weights = dict(zip(labels.tolist(), np.asarray(weights).tolist(), strict=True))
    if isinstance(weights, Mapping):
        return {label: number(f"weights[{label!r}]", value) for label, value in weights.items()}
    return weight_vector("weights", weights)


def weights_in_order(weights: Any, groups: Groups) -> Array:
    if weights is None:
        return np.ones(len(groups))
    if isinstance(weights, str):
        return np.sqrt(groups.sizes)
    if isinstance(weights, dict):
        if unknown := weights.keys() - set(groups.labels):
            raise ValueError(
                f"weights names {listing(sorted(unknown, key=str))}, which is not a group. The "
                f"groups are {listing(groups.labels)}"
            )
        return np.array([weights.get(label, 1.0) for label in groups.labels])
    if len(weights) != len(groups):
        raise ValueError(
            f"weights has {len(weights)} values, but there are {len(groups)} groups. Give one "
            "per group"
        )
    return weights
