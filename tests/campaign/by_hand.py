"""The convex part of a case in CVXPY, from the definitions and with no help from the package.

A quantity is a real expression with a row for each of its rows. Its columns run over the signals
and, within each, over the real and the imaginary part.
"""

import warnings

import cvxpy as cp
import numpy as np

import bsmodel as bs

from .case import COUNTING
from .likelihoods import LIKELIHOODS, row_weights
from .reading import affine_rows, box, coordinates, left_out, pieces, whiteners


class Program:
    """``size`` is about the optimum. A counting penalty is left to the caller's choice of rows."""

    def __init__(self, case, size):
        self.case, self.rules, self.latent = case, [], {}
        self.signals, self.is_complex = case.y[0].size, np.iscomplexobj(case.truth)
        is_residual = not isinstance(case.fit, LIKELIHOODS)
        self.centre = is_residual * case.intercept * case.y.mean(axis=0)
        self.unit = (np.abs(case.y - self.centre).max() or 1.0) if is_residual else 1.0
        norms = np.linalg.norm(case.A, axis=0)
        units = self.unit / np.where(norms > 0, norms, norms.max() or 1.0)
        self.units, self.typical = units, np.median(units)
        self.scaled = cp.Variable((len(units), self.signals * (1 + self.is_complex)))
        self.x = np.diag(units / self.typical) @ self.scaled  # in the typical unit
        self.u_unit = self.unit / np.sqrt(len(case.y)) if case.standardize else self.typical
        self.u = self._product(coordinates(case) * units / self.u_unit, self.scaled)
        self.shift = cp.Variable((1, self.signals * (1 + np.iscomplexobj(case.y))))
        z = self._product(case.A * units / self.unit, self.scaled, np.iscomplexobj(case.y))
        z = z + np.ones((len(case.y), 1)) @ self.shift if case.intercept else z
        cost = self._residual_fit(z) if is_residual else self._likelihood(z)
        cost += sum(piece.factor * self._penalty(piece) for piece in pieces(case))
        if case.ridge:
            cost += case.ridge * self.u_unit**2 / 2 * cp.sum_squares(self.u)
        self._confine()
        self.is_out = cp.Parameter(self.scaled.shape) if case.has(COUNTING) else None
        if self.is_out is not None:
            self.rules.append(cp.multiply(self.is_out, self.scaled) == 0)
        cost = cost / (size if 0 < size < np.inf else 1.0) + 0 * self.scaled[0, 0]
        self.problem = cp.Problem(cp.Minimize(cost), self.rules)

    def points(self, rows=slice(None)):
        """Clarabel's x, intercept and latent variables with only these rows, if it gives any."""
        case, is_out = self.case, np.ones(self.scaled.shape)
        is_out[rows] = 0
        is_out[left_out(case)] = 1
        if self.is_out is not None:
            self.is_out.value = is_out
        try:
            with warnings.catch_warnings(action="ignore"):
                self.problem.solve(
                    cp.CLARABEL,
                    warm_start=False,
                    tol_gap_abs=1e-10,
                    tol_gap_rel=1e-10,
                    tol_feas=1e-10,
                )
        except (cp.SolverError, ValueError):  # the latter if its numbers overflow
            return
        if self.scaled.value is None or not np.abs(self.scaled.value).max() < 1e100:
            return
        x = self._numbers(self.units[:, None] * self.scaled.value * (1 - is_out))
        shift = self.unit * self._numbers(self.shift.value)[0] if case.intercept else 0.0
        extras = {name: read() for name, read in self.latent.items()}
        yield x, self.centre + shift, extras

    def _numbers(self, values):
        values = (
            values if values.shape[1] == self.signals else values[:, ::2] + 1j * values[:, 1::2]
        )
        return values.reshape(len(values), *self.case.y.shape[1:])

    def _product(self, matrix, values, is_complex=False):
        """``is_complex`` asks for an imaginary part even where it is zero."""
        signals = values.shape[1] // (2 if (has_two := self._has_two(values)) else 1)
        if not has_two and (is_complex or np.iscomplexobj(matrix)):
            values = values @ np.kron(np.eye(signals), [[1, 0]])
        if not np.iscomplexobj(matrix):
            return matrix @ values
        return matrix.real @ values + matrix.imag @ values @ np.kron(
            np.eye(signals), [[0, 1], [-1, 0]]
        )

    def _has_two(self, values):
        return values.shape[1] > self.signals

    def _sizes(self, values):
        """The magnitude of each entry, in a column for each signal."""
        if not self._has_two(values):
            return cp.abs(values)
        sizes = cp.norm(cp.reshape(values, (values.size // 2, 2), "C"), axis=1)
        return cp.reshape(sizes, (values.shape[0], self.signals), "C")

    def _residual_fit(self, z):
        case, fit, unit = self.case, self.case.fit, self.unit
        y = np.ascontiguousarray((case.y - self.centre).reshape(len(case.y), -1) / unit)
        r, weights = z - y.view(float), row_weights(fit, len(y))
        match fit:
            case bs.NoiseBound():
                self.rules.append(cp.norm(r, "fro") <= fit.eps / unit if fit.eps else r == 0)
                return 0
            case bs.L2():
                owners = np.arange(r.shape[1]) * self.signals // r.shape[1]
                pairs = enumerate(whiteners(case))
                parts = [self._product(W, r)[:, np.flatnonzero(owners == k)] for k, W in pairs]
                return unit**2 / 2 * sum(map(cp.sum_squares, parts))
            case bs.Quantile():
                costs = unit * cp.maximum(-fit.tau * r, (1 - fit.tau) * r)
            case bs.Huber():
                costs = unit**2 / 2 * cp.huber(self._sizes(r), fit.delta / unit)
            case bs.L1():
                costs = unit * self._sizes(r)
            case bs.Lp():
                costs = unit**fit.p / fit.p * cp.power(self._sizes(r), fit.p)
        return cp.sum(weights @ costs)

    def _likelihood(self, z):
        fit, y = self.case.fit, self.case.y.reshape(z.shape)
        weights = row_weights(fit, len(y))
        match fit:
            case bs.Logistic():
                costs = cp.logistic(cp.multiply(1 - 2 * y, z))
            case bs.Multinomial():
                costs = cp.log_sum_exp(z, axis=1) - cp.sum(cp.multiply(y, z), axis=1)
            case bs.Poisson():
                counts = np.where(y > 0, y, 1)
                offset = 0 if fit.offset is None else np.reshape(fit.offset, (-1, 1))
                excess = z + (offset - np.log(counts))
                costs = cp.multiply(counts, cp.exp(excess)) - cp.multiply(y, excess + 1)
            case bs.Cox():
                return _partial_likelihood(fit, y[:, 0], weights, z[:, 0])
        return cp.sum(weights @ costs)

    def _penalty(self, piece):
        term, unit, u = piece.penalty, self.u_unit, self.u
        if piece.on is not None:
            gain = np.abs(piece.on).max() or 1.0
            unit, u = unit * gain, self._product(piece.on / gain, u)
        strengths = unit * term.lam * piece.weights
        match term:
            case bs.L21():
                return strengths @ _norms(piece.members, u)
            case bs.SparseGroup():
                entries = unit * term.lam * term.l1_ratio * cp.sum(self._sizes(u))
                return entries + (1 - term.l1_ratio) * strengths @ _norms(piece.members, u)
            case bs.MixedNorm():
                sizes = cp.Variable((u.shape[0], self.signals))
                self.rules.append(self._sizes(u) <= sizes)
                norms = [cp.norm(cp.vec(sizes[rows], "C"), term.inner) for rows in piece.members]
                return strengths @ cp.hstack(norms)
            case bs.L21Ball():
                self.rules.append(piece.weights @ _norms(piece.members, u) <= term.radius / unit)
            case bs.LatentL21():
                return strengths @ self._latent_norms(piece.members, piece.is_out, u, unit)
            case bs.LOP():
                return unit * term.lam * self._lop(term.alpha / unit)
        return 0

    def _latent_norms(self, members, is_out, u, unit):
        rows = np.concatenate(members)
        places = np.split(np.arange(len(rows)), np.cumsum([len(each) for each in members])[:-1])
        parts = cp.Variable((len(rows), u.shape[1]))
        self.rules.append(np.eye(u.shape[0])[:, rows] @ parts == u)
        self.rules += [parts[places[group]] == 0 for group in np.flatnonzero(is_out)]
        self.latent["latent"] = lambda: {
            group: unit * self._numbers(parts.value[own]) for group, own in enumerate(places)
        }
        return _norms(places, parts)

    def _lop(self, alpha):
        """Σ (|x|²/σ + σ) / 2, where the cone holds each quotient above |x|²/σ."""
        shape, size = self.case.x_shape, self.case.truth.size
        sigma, quotients = cp.Variable(size), cp.Variable((size, 1))
        entries = cp.reshape(self.u, (size, self.x.size // size), "C")
        sides = cp.hstack([2 * entries, quotients - cp.reshape(sigma, (size, 1), "C")])
        self.rules.append(cp.norm(sides, axis=1) <= quotients[:, 0] + sigma)
        basis = np.eye(size).reshape(*shape, size)
        jumps = np.vstack([np.diff(basis, axis=k).reshape(-1, size) for k in range(len(shape))])
        if len(jumps):
            self.rules.append(cp.norm1(jumps @ sigma) <= alpha)
        self.latent["sigma"] = lambda: self.u_unit * np.maximum(sigma.value, 1e-15)
        return (cp.sum(sigma) + cp.sum(quotients)) / 2

    def _confine(self):
        case, rule, flat = self.case, self.case.rule, cp.vec(self.scaled, "C")
        units = np.repeat(self.units, self.signals)
        if left_out(case).any():
            self.rules.append(self.scaled[left_out(case)] == 0)
        for sign, side in zip((-1, 1), box(case), strict=True):
            if (held := np.flatnonzero(np.isfinite(side))).size:
                self.rules.append(sign * flat[held] <= sign * (side.ravel() / units)[held])
        if rule and rule.kind in ("box", "ball"):
            size = self._sizes(self.x) if rule.kind == "box" else cp.norm(self.x, "fro")
            self.rules.append(size <= rule.level / self.typical)
        elif rule:
            matrix, level, k = affine_rows(case)
            sizes = np.abs(matrix * units).max(axis=1)
            matrix, level = matrix * units / sizes[:, None], level / sizes
            matrix = np.kron(matrix, [1, 1j]) if self.is_complex else matrix
            if k:
                self.rules.append(matrix[:k].real @ flat == level[:k].real)
            if k and self.is_complex:
                self.rules.append(matrix[:k].imag @ flat == level[:k].imag)
            if k < len(level):
                self.rules.append(matrix[k:].real @ flat <= level[k:].real)


def _norms(members, values):
    """Each group is padded with zeros to the size of the largest, so that one atom serves all."""
    width = max(map(len, members))
    chosen = np.zeros((len(members), width, values.shape[0]))
    for group, rows in enumerate(members):
        chosen[group, np.arange(len(rows)), rows] = 1
    padded = chosen.reshape(-1, values.shape[0]) @ values
    return cp.norm(cp.reshape(padded, (len(members), width * values.shape[1]), "C"), axis=1)


def _partial_likelihood(fit, times, weights, z):
    cost, deaths = 0, weights * np.asarray(fit.event)
    for time in np.unique(times[deaths > 0]):
        dying, at_risk = deaths * (times == time), np.flatnonzero(weights * (times >= time))
        gone = (fit.ties == "efron") * np.arange(dying.sum())[:, None] / dying.sum()
        logs = np.log((weights - gone * dying)[:, at_risk])
        spread = np.ones((len(logs), 1)) @ cp.reshape(z[at_risk], (1, len(at_risk)), "C")
        cost += cp.sum(cp.log_sum_exp(spread + logs, axis=1)) - dying @ z
    return cost
