"""Derivatives of the proximal maps, over the real coordinates of an array in C order."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bsmodel.fits import CurvedFit, NoiseBound, ProxFit, RadialFit
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import GroupPenalty, L21Ball, MagnitudePenalty, RadialPenalty
from bsmodel.terms import has, viewed_as

from .split import Split


@dataclass(frozen=True)
class Blocks:
    """On each run of ``sizes`` coordinates: ``across`` I + (``along`` - ``across``) u u^T.

    ``units`` holds the vectors u, one after another.
    """

    across: Array
    along: Array
    units: Array
    sizes: Array

    def __call__(self, columns: Array) -> Array:
        if len(self.sizes) == len(self.units):
            return self.along[:, None] * columns
        units, sizes = self.units[:, None], self.sizes
        if (sizes == sizes[0]).all():  # reduceat is slow down the rows
            shape = len(sizes), sizes[0], -1
            shares = np.einsum("gi,gij->gj", units.reshape(shape[:2]), columns.reshape(shape))
        else:
            shares = np.add.reduceat(units * columns, sizes.cumsum() - sizes)
        shares *= (self.along - self.across)[:, None]
        return self.across.repeat(sizes)[:, None] * columns + units * shares.repeat(sizes, axis=0)

    def add_to(self, matrix: Array) -> None:
        if len(self.sizes) == len(self.units):
            matrix.flat[:: len(matrix) + 1] += self.along
        else:
            matrix += self(np.eye(len(matrix)))

    def shifted(self, shift: float) -> "Blocks":
        return Blocks(self.across + shift, self.along + shift, self.units, self.sizes)

    def inverse(self) -> "Blocks":
        return Blocks(1 / self.across, 1 / self.along, self.units, self.sizes)


def fit_jacobian(split: Split, w: Array, step: float) -> Blocks:
    fit = viewed_as(split.model.fit, ProxFit)
    residual, steps = split.fit_input(w, step)
    if isinstance(fit, NoiseBound):
        size, flat = float(np.linalg.norm(residual)), _reals(residual)
        across, along = (1.0, 1.0) if size < fit.eps else (fit.eps / (size or 1), 0.0)
        units = flat / (size or 1)
        return Blocks(np.array([across]), np.array([along]), units, np.array([len(flat)]))
    if not has(fit, RadialFit):
        curvature = viewed_as(fit, CurvedFit).curvature(fit.prox(residual, steps))
        both = np.ravel(1 / (1 + steps * curvature))
        return Blocks(both, both, np.ones(w.size), np.ones(w.size, int))
    sizes = np.abs(residual)
    shrunk = fit.shrink(sizes, steps)
    rates = _ratio(shrunk, sizes).ravel(), _rate(fit.slope, shrunk, steps).ravel()
    return Blocks(*rates, _reals(np.sign(residual)), np.full(w.size, 1 + split.model.is_complex))


def penalty_jacobian(
    split: Split, z_input: Array, z: Array, step: float
) -> tuple[Array, Callable[[Array], Array]]:
    """The coordinates of z that can move, group after group, and the derivative on them."""
    model, groups, penalty = (
        split.model,
        split.model.groups,
        viewed_as(split.model.penalty, GroupPenalty),
    )
    given, steps = split.penalty_input(z_input, step)
    x = split.column_scales * z[: split.n]
    n_signals, reals = x.shape[1], 1 + model.is_complex
    ordered = (groups.indices[:, None] * n_signals + np.arange(n_signals)).ravel()
    entries = ordered[x.ravel()[ordered] != 0]
    owners = groups.owner[entries // n_signals]
    counts = np.bincount(owners, minlength=len(groups))
    live, given_entries = counts > 0, given.ravel()[entries]
    damping = steps / (step * split.group_scales**2)
    norms = penalty.norms(x)
    if has(penalty, MagnitudePenalty):
        sizes = np.abs(x.ravel()[entries])
        along, coupled, coupling = penalty.prox_rates(sizes, owners, norms, steps)
        phases = np.sign(given_entries)
        rates = damping[owners] * sizes / np.abs(given_entries), damping[owners] * along
        coupling = (damping * coupling)[live]
        layers = [
            Blocks(*rates, _reals(phases), np.full(len(entries), reals)),
            Blocks(0 * coupling, coupling, _reals(coupled * phases), counts[live] * reals),
        ]
        if len(coupling) == reals * len(entries):  # a run of one is taken to have u = 1
            layers[1] = Blocks(coupling, coupling * coupled**2, coupled, counts[live])
    else:
        given_norms = groups.norms(given)
        across = damping * _ratio(norms, given_norms)
        along = damping * _rate(viewed_as(penalty, RadialPenalty).slope, norms, steps)
        units = _reals(given_entries / given_norms[owners])
        layers = [Blocks(across[live], along[live], units, counts[live] * reals)]
        if isinstance(penalty, L21Ball) and penalty.excess(given):
            # On the boundary, what one group gains the others lose.
            slopes = live * penalty.group_weights * split.group_scales
            normal = (damping * slopes)[owners].repeat(reals) * units
            if size := np.linalg.norm(normal):
                loss = np.array([-(size**2) / (damping @ slopes**2)])
                layers.append(Blocks(0 * loss, loss, normal / size, np.array([len(normal)])))
    moving = reals * len(entries)
    entries = np.concatenate([entries, np.arange(x.size, z.size)])

    def derivative(columns: Array) -> Array:
        image = layers[0](columns[:moving])
        for layer in layers[1:]:
            image += layer(columns[:moving])
        return np.vstack([image, columns[moving:]]) if model.intercept else image

    return (entries[:, None] * reals + np.arange(reals)).ravel(), derivative


def real_columns(split: Split, coordinates: Array) -> Array:
    """The image under B of each real coordinate, one in each row."""
    n_signals, is_complex = split.y.shape[1], split.model.is_complex
    if n_signals == 1 and not is_complex:
        return np.ascontiguousarray(split.columns(coordinates).T)
    entries, parts = np.divmod(coordinates, 1 + is_complex)
    rows, signals = np.divmod(entries, n_signals)
    distinct, positions = np.unique(rows, return_inverse=True)
    columns = split.columns(distinct).T[positions]
    images = np.zeros((len(rows), *split.y.shape), split.y.dtype)
    turns = np.where(parts, 1j, 1)[:, None] if is_complex else 1
    images[np.arange(len(rows)), :, signals] = columns * turns
    return images.reshape(len(rows), split.y.size).view(float)


def _rate(slope: Callable[[Array], Array], shrunk: Array, steps: Array | float) -> Array:
    """The derivative of a ``shrink``, from the curvature at its output."""
    with np.errstate(over="ignore"):
        curvature = _ratio(slope(shrunk * (1 + 1e-6)) - slope(shrunk), 1e-6 * shrunk)
        return (shrunk > 0) / (1 + steps * curvature)


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, math.inf)


def _reals(values: Array) -> Array:
    return values.ravel().view(float)
