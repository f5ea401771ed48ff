"""The two iterations for the LOP penalty."""

import numpy as np

from bsmodel.fits import L2
from bsmodel.numerics.arrays import Array

from .iterative import MatrixFree
from .kernels import anderson_step, push_levels, reflect
from .lattice import Lattice, Smoother
from .splitting import Splitting, Variables, damped_ratio
from .system import Factorised, System

_RELAXATION = 1.7
# Past iterates that the acceleration mixes: fewer once they outgrow the cache.
_DEPTH, _LARGE_DEPTH, _LARGE = 10, 5, 100_000
_GAIN = 3.0


class PrimalDual(Splitting):
    """Algorithm 1 of Kuroda and Kitahara, with γ = 1/ρ and L = B scaled to the norm ``_GAIN``.

    u is held in the units of y. From time to time the algorithm starts afresh with a new γ, from
    its last point or the mean of its recent ones.
    """

    def __init__(self, system: System, lattice: Lattice) -> None:
        super().__init__(system, lattice)
        self._scale = _GAIN / system.norm
        self._mu1, self._mu2 = (_GAIN**2 + 1) ** -0.5, (4 * len(lattice.axes) + 1) ** -0.5
        # The multipliers r₁ and r₂ sit in the places of u and η.
        self._r = self.variables()
        self._sums, self._count = np.zeros((2, self.point.all.size)), 0
        self._set_step(self.rho[0])

    def _set_step(self, rho: float) -> None:
        self._r.all *= self.rho[0] / rho
        self.rho[:] = rho, rho * self._scale**2, rho

    def restart(self, subgradient: Variables) -> None:
        self._r.u[:] = -self.system.centred(subgradient.u) / (self._mu1 * self._scale * self.rho[0])
        self._r.eta[:] = -subgradient.eta / (self._mu2 * self.rho[0])
        self._anchor = self.point.all.copy(), self.rho[0] * self._r.all

    def advance(self, iterations: int) -> None:
        B, D, now, tilde, r = self.system, self.lattice, self.point, self.state, self._r
        mu1, mu2, scale = self._mu1, self._mu2, self._scale
        levels = now.sigma, now.eta, r.eta, mu2, D.strides, D.linked

        misfit = mu1 * scale * (B.apply(now.x) - B.target - B.centred(now.u))
        push_levels(*levels, False, tilde.sigma, tilde.eta)
        for remaining in reversed(range(iterations)):
            push = r.u - misfit
            np.add(now.x, B.adjoint(mu1 * scale * push), out=tilde.x)
            np.subtract(now.u, mu1 / scale * push, out=tilde.u)
            self.prox()
            misfit = mu1 * scale * (B.apply(now.x) - B.target - B.centred(now.u))
            r.u -= misfit
            if remaining:
                push_levels(*levels, True, tilde.sigma, tilde.eta)
            else:  # η̃ is still needed for the dual point
                r.eta -= mu2 * (D.differences(now.sigma) - now.eta)
            self._sums[0] += now.all
            self._sums[1] += r.all
        self._count += iterations

    def duals(self) -> list[tuple[Array, Array]]:
        r, rho = self._r, self.rho[0]
        stationary = self._mu1 * self._scale * rho * r.u, -self._mu2 * rho * r.eta
        return [*super().duals(), stationary]

    def rebalance(self) -> None:
        """Keep the better of the last and the mean point, and even out the distances travelled."""
        starts = [(self.point.all.copy(), self._r.all.copy()), tuple(self._sums / self._count)]
        self.point.all[:], self._r.all[:] = min(starts, key=self._first_move)
        self._sums[:], self._count = 0.0, 0
        assert self._anchor is not None
        before, self._anchor = self._anchor, (self.point.all.copy(), self.rho[0] * self._r.all)
        primal = self._length(self._anchor[0] - before[0])
        dual = np.linalg.norm(self._anchor[1] - before[1]) / self.rho[0]
        if primal + dual > 1e-13 * self._length(self._anchor[0].copy()):
            rho = self.rho[0] * damped_ratio(float(dual), float(primal))
            self._set_step(np.clip(rho, self._limits[0][0], self._limits[1][0]))

    def _first_move(self, start: tuple[Array, ...]) -> float:
        self.point.all[:], self._r.all[:] = start
        self.advance(1)
        dual = np.linalg.norm(self._r.all - start[1])
        return float(np.hypot(self._length(self.point.all - start[0]), dual))

    def _length(self, move: Array) -> float:
        move[self.point.parts[1]] *= self._scale
        return float(np.linalg.norm(move))


class Admm(Splitting):
    """Over-relaxed ADMM in Douglas-Rachford form, with Anderson acceleration.

    It alternates the prox with the projection on u = B x - target, η = Dσ. Least squares needs no
    u: the fit joins the projection.
    """

    def __init__(self, system: System, lattice: Lattice) -> None:
        super().__init__(system, lattice, has_u=not isinstance(system.fit, L2))
        self._graph = Factorised(system) if system.is_explicit else MatrixFree(system)
        self._projected = self.variables()
        self._metric = np.empty(self.state.all.size)
        depth = _DEPTH if self._metric.size < _LARGE else _LARGE_DEPTH
        self._images, self._moves = np.empty((2, depth, self._metric.size))
        self._gram, self._work = np.empty(depth**2), np.empty(depth**2 + depth)

    def rebalance(self) -> None:
        """Move each penalty towards the distance its dual has travelled over its primal's."""
        point, slope, parts = self.point.all.copy(), self.variables(), self.point.parts
        slope.all[:] = (self.state.all - point) * self._metric**2
        before, self._anchor = self._anchor, (point, slope.all)
        if before is None:
            return
        rho = self.rho.copy()
        for index, part in enumerate(parts):
            primal = np.linalg.norm(point[part] - before[0][part])
            dual = np.linalg.norm(slope.all[part] - before[1][part]) / rho[index]
            if primal + dual > 1e-13 * np.linalg.norm(self.state.all[part]):
                rho[index] *= damped_ratio(float(dual), float(primal))
        rho = np.clip(rho, *self._limits)
        rho[2] = np.clip(rho[2] / rho[0], 0.1, 1e4) * rho[0]
        if np.abs(np.log(rho / self.rho)).max() > 0.2:  # a restart loses the acceleration
            self.rho = rho
            self.restart(slope)

    def restart(self, subgradient: Variables) -> None:
        for part, rho in zip(self.point.parts, self.rho, strict=True):
            self.state.all[part] = self.point.all[part] + subgradient.all[part] / rho
            self._metric[part] = np.sqrt(rho)
        self._graph.set_ratio(self.rho[0] / (self.rho[1] if self.has_u else 1.0))
        self._smoother = Smoother(self.lattice, float(self.rho[2] / self.rho[0]))
        self._count = 0
        self._prox_and_project()

    def advance(self, iterations: int) -> None:
        points = self.state.all, self.point.all, self._projected.all
        record = self._metric, self._images, self._moves, self._gram, self._work
        for _ in range(iterations):
            self._count = anderson_step(*points, _RELAXATION, *record, self._count)
            self._prox_and_project()

    def _prox_and_project(self) -> None:
        projected = self._projected
        self.prox()
        reflect(self.state.all, self.point.all, projected.all)
        self._graph.follow(self.point.x)
        self._graph.project(projected.x, projected.u if self.has_u else None)
        self._smoother.project(projected.sigma, projected.eta)

    def duals(self) -> list[tuple[Array, Array]]:
        """The prox's multipliers lie in the dual's domain, and the projection's are stationary."""
        [(theta, flow)] = super().duals()
        point, projected = self.point, self._projected
        stationary = flow + self.rho[2] * (projected.eta - point.eta)
        if self.has_u:
            return [(theta, flow), (theta + self.rho[1] * (point.u - projected.u), stationary)]
        theta = self.system.target - self._graph.image(projected.x)
        return [(theta, stationary if flow.any() else flow)]
