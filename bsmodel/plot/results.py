"""Figures of single results."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.arrays import finite_array
from bsmodel.data.group_input import read_groups
from bsmodel.data.inputs import GroupsLike
from bsmodel.model.result import Point, Result, is_standardized
from bsmodel.model.stated.points import image_shape
from bsmodel.numerics.arrays import Array

from .axes import OneOrMore, add_legend, labelled, named
from .images import draw_images

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def estimate(
    result: Point,
    truth: ArrayLike | None = None,
    groups: GroupsLike = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """An estimate against the truth, with the truth's active blocks shaded (else its own).

    ``groups`` is as in `Problem`. Complex values and several signals are shown by magnitude.
    The result of a problem with a 2-D or 3-D ``shape`` is drawn as an image, beside the truth.
    """
    x = finite_array("result", result.x if isinstance(result, Result) else result)
    true_x = x if truth is None else finite_array("truth", truth)
    grid = image_shape(result, truth, groups)
    if grid and x.size == true_x.size:
        return draw_images(grid, x, None if truth is None else true_x, ax)
    if x.ndim not in (1, 2) or x.squeeze().shape != true_x.squeeze().shape:
        raise ValueError(f"the estimate has shape {x.shape}, and truth has {true_x.shape}")
    true_x = true_x.reshape(x.shape)
    is_signed = x.size == len(x) and not (np.iscomplexobj(x) or np.iscomplexobj(true_x))
    x, true_x = (
        v.ravel() if is_signed else np.linalg.norm(v.reshape(len(v), -1), axis=1)
        for v in (x, true_x)
    )
    active = true_x != 0
    if groups is not None:
        for rows in read_groups(groups, len(x), None, may_overlap=True):
            active[rows] = true_x[rows].any()

    ax = labelled(ax, "index", "value" if is_signed else "magnitude")
    spans = [ax.axvspan(a - 0.5, b - 0.5, color="0.9", linewidth=0) for a, b in _runs(active)]
    shown: dict[str, Artist] = {"active blocks": spans[0]} if spans else {}
    if truth is not None:
        shown["truth"] = ax.plot(true_x, "o", color="0.35", fillstyle="none", markersize=4)[0]
    shown["estimate"] = ax.plot(x, color="C0", linewidth=1, drawstyle="steps-mid")[0]
    add_legend(ax, list(shown.values()), shown)
    return ax


def convergence(
    results: OneOrMore[Result], against: str = "iteration", *, ax: "Axes | None" = None
) -> "Axes":
    """How far each result's objective was above the best of them, by "iteration" or "seconds".

    ``results`` is one result, a list, or a dict by label. A dashed line is the proved gap.
    """
    if against not in ("iteration", "seconds"):
        raise ValueError(f"against must be 'iteration' or 'seconds', got {against!r}")
    pairs = named(results, Result, lambda result: result.solver)
    lowest = min(result.history["objective"].min() for _, result in pairs)
    ax, lines = labelled(ax, against, "relative excess over the best objective"), []
    for _, result in pairs:
        history = result.history
        with np.errstate(invalid="ignore"):  # a run may never have been feasible
            excess = (history["objective"] - lowest) / (abs(lowest) or 1.0)
        lines += ax.plot(history[against], np.maximum(excess, 1e-12), marker=".", markersize=4)
        ax.plot(
            history[against],
            np.maximum(history["gap"], 1e-12),
            "--",
            color=lines[-1].get_color(),
            linewidth=0.8,
        )
    ax.set_yscale("log")
    labels = [label for label, _ in pairs]
    if any(result.gap is not None for _, result in pairs):
        lines, labels = lines + ax.plot([], "k--", linewidth=0.8), [*labels, "proved gap"]
    add_legend(ax, lines, labels)
    return ax


def partition(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """LOP's levels σ and the blocks that they define, for a signal or an image.

    The penalty may be a sum with one LOP in it.
    """
    if not isinstance(result, Result) or "sigma" not in result.extras:
        raise ValueError("partition needs the result of a problem with the penalty LOP")
    sigma, blocks = (np.atleast_1d(result.extras[key].squeeze()) for key in ("sigma", "blocks"))
    if sigma.ndim > 2:
        raise ValueError(
            f"partition draws one or two dimensions, and sigma has shape {sigma.shape}"
        )
    units = " of the standardized x" * is_standardized(result)
    if sigma.ndim == 2:
        ax = labelled(ax, "column", "row")
        ax.figure.colorbar(
            ax.imshow(sigma, aspect="auto", interpolation="nearest"), ax=ax, label=f"σ{units}"
        )
        return ax
    ax = labelled(ax, "index", "magnitude")
    edges = np.flatnonzero(np.diff(blocks)) + 0.5
    shown = {
        "|x|": ax.plot(np.abs(result.x).ravel(), ".", color="0.45", markersize=4)[0],
        f"level σ{units}": ax.plot(sigma, color="C1", drawstyle="steps-mid")[0],
        "block edges": ax.vlines(
            edges, 0, 1, "0.85", linewidth=0.6, zorder=0, transform=ax.get_xaxis_transform()
        ),
    }
    add_legend(ax, list(shown.values()), shown)
    return ax


def _runs(mask: Array) -> Array:
    """The start and end of each run of true values."""
    return np.flatnonzero(np.diff(np.r_[0, mask, 0])).reshape(-1, 2)
