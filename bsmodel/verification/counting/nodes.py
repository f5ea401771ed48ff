"""A node of the enumeration: some groups are chosen, and projected out of the candidates and y.

Projections never form a Gram matrix, and act on the columns and y together, so they are stable.
They may remove a direction that is only rounding, and that only lowers a bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.numerics.subspace import rank_cutoff

from .screen import NOISE
from .supports import Supports, real_form


@dataclass(frozen=True)
class Node:
    chosen: tuple[int, ...]
    weight: float
    candidates: Array
    blocks: Array  # (candidates, size, rows), with zeros to fill up a small group
    y: Array  # (signals, rows)
    floor: float = 0.0  # no support below has a smaller squared residual

    def child(self, position: int, weight: float, floor: float) -> "Node":
        """Choose this candidate, and exclude those before it."""
        chosen = (*self.chosen, int(self.candidates[position]))
        blocks, y = without(self.blocks[position], self.blocks[position + 1 :], self.y)
        return Node(chosen, self.weight + weight, self.candidates[position + 1 :], blocks, y, floor)

    def single_squares(self) -> Array:
        """The squared residual with each candidate added alone."""
        ys = np.broadcast_to(self.y, (len(self.blocks), *self.y.shape))
        tables, size = np.concatenate([self.blocks, ys], axis=1), self.blocks.shape[1]
        _project(tables, size)
        return np.einsum("gij,gij->g", tables[:, size:], tables[:, size:])

    def reordered(self, order: Array) -> "Node":
        return replace(self, candidates=self.candidates[order], blocks=self.blocks[order])

    def losses(self) -> Array:
        """Roughly what each candidate adds to the fit of them all. It only decides their order."""
        columns = self.blocks.reshape(-1, self.blocks.shape[2])
        gram = columns @ columns.T
        gram.flat[:: len(gram) + 1] += 1e-10
        inverse = np.linalg.inv(gram)
        each = ((inverse @ (columns @ self.y.T)) ** 2).sum(axis=1) / inverse.diagonal()
        return each.reshape(len(self.blocks), -1).sum(axis=1)

    def floors(self) -> Array:
        """For each candidate, the squared residual on it and all those after it."""
        backwards = self.blocks[::-1]
        is_used = backwards.any(axis=2)
        triangle = np.asarray(np.linalg.qr(np.vstack([backwards[is_used], self.y]).T, mode="r"))
        rows = np.append((triangle[:, -len(self.y) :] ** 2).sum(axis=1), 0.0)
        tails = rows[::-1].cumsum()[::-1]
        return tails[np.minimum(is_used.sum(axis=1).cumsum(), len(triangle))][::-1]


def root_of(supports: Supports) -> Node:
    """Each block is an orthonormal basis of its group, and the free groups are projected out."""
    model, counted, free = supports.model, supports.counted, supports.model.free_columns
    indices = np.concatenate([free, model.groups.columns(counted)])
    columns = supports.unit_columns(indices)[0]
    height = len(columns)
    columns, y = real_form(columns, supports.padded_y(height))
    table, parts = np.hstack([columns, y]), 1 + model.is_complex
    if len(table) > table.shape[1]:
        table = np.asarray(np.linalg.qr(table, mode="r"))
    sizes, first = parts * model.groups.sizes[counted], parts * len(free)
    blocks = np.zeros((len(counted), sizes.max(), len(table)))
    blocks[np.arange(sizes.max()) < sizes[:, None]] = table.T[first : columns.shape[1]]
    blocks, y = _bases(blocks, rank_cutoff(height, 1)), table.T[columns.shape[1] :]
    if first:
        basis = _bases(table.T[None, :first], rank_cutoff(height, 1))[0]
        for _ in range(2):
            blocks, y = blocks - blocks @ basis.T @ basis, y - y @ basis.T @ basis
    return Node((), 0.0, counted, blocks, y)


def without(vectors: Array, blocks: Array, y: Array) -> tuple[Array, Array]:
    """The blocks and y, less their parts in a space that holds these vectors."""
    basis = np.linalg.qr(vectors[np.einsum("ij,ij->i", vectors, vectors) > NOISE**2].T)[0]
    parts = blocks.reshape(-1, blocks.shape[2]) @ basis @ basis.T
    return blocks - parts.reshape(blocks.shape), y - y @ basis @ basis.T


def _bases(blocks: Array, cutoff: float) -> Array:
    _, singular, right = np.linalg.svd(blocks, full_matrices=False)
    is_kept = singular > cutoff
    return (right * is_kept[:, :, None])[:, : max(is_kept.sum(axis=1).max(), 1)]


def _project(tables: Array, size: int) -> None:
    """In each table, remove the first ``size`` vectors from those after them."""
    for index in range(size):
        vector, rest = tables[:, index], tables[:, index + 1 :]
        squares = np.einsum("gj,gj->g", vector, vector)
        squares[squares <= NOISE**2] = np.inf
        shares = np.einsum("gij,gj->gi", rest, vector) / squares[:, None]
        rest -= shares[:, :, None] * vector[:, None]
