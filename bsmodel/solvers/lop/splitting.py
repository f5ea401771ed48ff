"""What both LOP methods share: the variables, their proximal step and its penalties.

    minimise fit(u) + lam φ(x, σ) + ridge/2 ‖x‖²  subject to  ‖η‖₁ ≤ α, u = B x - target, η = Dσ

(Kuroda and Kitahara, Block-Sparse Recovery with Optimal Block Partition, appendix E).
"""

import math

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.penalties import LOP
from bsmodel.terms import viewed_as

from .kernels import project_l1_ball, prox_perspective
from .lattice import Lattice, Smoother
from .system import System

# How far each penalty may move from its first guess.
_RANGE = np.array([1e6, 1e8, 1e8])


class Variables:
    """x, σ, u and η as views of one real array. x and σ are the first of its three ``parts``."""

    def __init__(self, system: System, lattice: Lattice, has_u: bool) -> None:
        target = system.target
        width = target.itemsize // 8
        sizes = [width * lattice.size, lattice.size, width * target.size * has_u]
        a, b, c = np.cumsum(sizes)
        self.all = np.zeros(c + lattice.linked.size)
        self.flat_x, self.sigma, self.eta = self.all[:a], self.all[a:b], self.all[c:]
        self.x = self.flat_x.view(target.dtype).reshape(-1, target.shape[1])
        self.u = self.all[b:c].view(target.dtype).reshape(-1, target.shape[1])
        self.parts = slice(0, b), slice(b, c), slice(c, None)


class Splitting:
    """``point`` is the prox of ``state``, with one penalty (inverse step) for each part."""

    def __init__(self, system: System, lattice: Lattice, has_u: bool = True) -> None:
        self.system, self.lattice, self.has_u = system, lattice, has_u
        self.model = model = system.model
        self.penalty = viewed_as(model.penalty, LOP)
        self.state, self.point = self.variables(), self.variables()
        self._threshold = 0.0
        self._anchor: tuple[Array, Array] | None = None

        m, n = model.operator.shape
        sizes = np.abs(system.target)
        typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        entry = typical * math.sqrt(m / min(m, n)) / system.column_norm
        rho = 1.5 * self.penalty.lam / entry + model.ridge
        rho = rho or 1e-2 * model.typical_curvature * system.column_norm**2
        self.rho = np.array([rho, 4 * rho / system.column_norm**2, 4 * rho])
        self._limits = self.rho / _RANGE, self.rho * _RANGE

    def variables(self) -> Variables:
        return Variables(self.system, self.lattice, self.has_u)

    def advance(self, iterations: int) -> None:
        raise NotImplementedError

    def duals(self) -> list[tuple[Array, Array]]:
        """Guesses at the dual point: θ for the rows of B, and a flow for the edges of D."""
        state, point = self.state, self.point
        return [(self.rho[1] * (point.u - state.u), self.rho[2] * (state.eta - point.eta))]

    def restart(self, subgradient: Variables) -> None:
        """Continue from ``point`` and a subgradient there."""
        raise NotImplementedError

    def rebalance(self) -> None:
        """Adapt the penalties."""
        raise NotImplementedError

    def prox(self) -> None:
        state, point, model = self.state, self.point, self.model
        rho, rho_u, _ = self.rho.tolist()
        step, damping = self.penalty.lam / rho, model.ridge / rho
        prox_perspective(
            state.flat_x, state.sigma, step, damping, model.nonneg, point.flat_x, point.sigma
        )
        if self.has_u:
            point.u[:] = self.system.fit.prox(state.u, 1 / rho_u)
        self._threshold = project_l1_ball(state.eta, self.penalty.alpha, self._threshold, point.eta)

    def start(self, x: Array, theta: Array | None) -> None:
        """From x and, if it is known, the θ that goes with it."""
        point, slope, lam = self.point, self.variables(), self.penalty.lam
        point.x[:] = x
        if x.any() and lam:
            point.sigma[:] = self.penalty.partition(x).sigma.ravel()
            point.eta[:] = self.lattice.differences(point.sigma)
        if self.has_u:
            point.u[:] = self.model.residual(x) if theta is not None else 0.0
            point.u[:] = self.system.weighted(point.u)
        if theta is not None and lam:
            slope.x[:] = self.system.adjoint(theta)
            if self.has_u:
                slope.u[:] = -theta
            slope.eta[:] = self._balancing_flow(slope.x - self.model.ridge * x)
            slope.sigma[:] = -self.lattice.inflow(slope.eta)
        self.restart(slope)

    def _balancing_flow(self, pull: Array) -> Array:
        """A flow under which σ is stationary on its support, drained over the other entries."""
        lam, lattice = self.penalty.lam, self.lattice
        pull = np.maximum(pull, 0) if self.model.nonneg else np.abs(pull)
        inflow, is_idle = lam / 2 * ((pull.ravel() / lam) ** 2 - 1), self.point.sigma == 0
        if np.abs(self.point.eta).sum() < 0.99 * self.penalty.alpha:
            return np.zeros(lattice.linked.size)
        if (room := inflow[is_idle].sum()) < 0:
            inflow[is_idle] *= np.clip(-inflow[~is_idle].sum() / room, 0, 1)
        smoother = Smoother(lattice, float(lattice.size) ** 2)
        smoother.solve(inflow)
        return smoother.coupling * lattice.differences(inflow)


def damped_ratio(dual: float, primal: float) -> float:
    """The factor that takes a penalty halfway to equal distances, on a logarithmic scale."""
    return math.sqrt(max(dual / max(primal, dual / 10), 0.1))
