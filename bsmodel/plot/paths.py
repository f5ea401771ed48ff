"""Figures of paths and selections."""

from typing import TYPE_CHECKING

import numpy as np

from bsmodel.metrics import nmse
from bsmodel.model.model import Model
from bsmodel.model.result import Point, Result
from bsmodel.model.stated.points import point_of
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import Composite, CountingPenalty, varied_term
from bsmodel.selection.criteria import Selection
from bsmodel.selection.path import Path, model_of_path
from bsmodel.terms import has

from .axes import OneOrMore, add_legend, labelled, named

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_NAMED = 10


def path(path: Path, *, ax: "Axes | None" = None) -> "Axes":
    """Each group's norm along a path. The first groups to enter are named.

    Under ``standardize`` it is the norm that the penalty sees, so that the groups can be compared.
    """
    if not isinstance(path, Path):
        raise TypeError(f"path must come from problem.path(), not be {type(path).__name__}")
    model, order = model_of_path(path), np.argsort(path.values)
    groups, n = model.users_groups, model.source.operator.shape[1]
    xs, kind = [path[i].x.reshape(n, -1) for i in order], "norm"
    # A penalty with its own groups may mix the columns of the problem's.
    if model.frame and model.frame.form.standardize and model.named_groups is None:
        xs, kind = [model.frame.changes[0].inner_x(x) for x in xs], "standardized norm"
    norms = np.array([groups.norms(x) for x in xs])
    ax = labelled(ax, path.parameter, f"{kind} of the group")
    # A count's answer holds until the next change, as lam falls or k grows.
    is_stepped = has(varied_term(model.penalty), CountingPenalty)
    style = {"k": "steps-post", "lam": "steps-pre"}[path.parameter] if is_stepped else "default"
    ranked = np.lexsort((-norms.max(axis=0), -np.count_nonzero(norms, axis=0)))
    used = ranked[norms.max(axis=0)[ranked] > 0]
    lines = [
        ax.plot(path.values[order], norms[:, g], drawstyle=style)[0] for g in used[:_MOST_NAMED]
    ]
    if len(used) > _MOST_NAMED:
        rest = norms[:, used[_MOST_NAMED:]]
        ax.plot(path.values[order], rest, color="0.8", linewidth=0.7, zorder=0, drawstyle=style)
    _scale(ax, path.parameter, path.values)
    if lines:
        labels = groups.labels
        names = [labels[g] for g in used[:_MOST_NAMED]]
        add_legend(ax, lines, names, title="group")
    return ax


def validation(selection: Selection, *, ax: "Axes | None" = None) -> "Axes":
    """A selection's scores, with their standard errors and the chosen value."""
    if not isinstance(selection, Selection):
        raise TypeError(f"selection must be a Selection, not {type(selection).__name__}")
    order = np.argsort(selection.values)
    values, scores = selection.values[order], selection.scores[order]
    ax = labelled(ax, selection.parameter, selection.criterion)
    shown: dict[str, Artist] = {"score": ax.plot(values, scores, marker=".")[0]}
    if selection.standard_errors is not None:
        errors = selection.standard_errors[order]
        shown["± one standard error"] = ax.fill_between(
            values, scores - errors, scores + errors, alpha=0.2
        )
    shown[f"chosen: {selection.best_value:.3g}"] = ax.axvline(
        selection.best_value, color="0.3", linestyle="--"
    )
    if selection.failures:
        failed = np.isin(values, [failure["value"] for failure in selection.failures])
        shown["not converged"] = ax.plot(values[failed], scores[failed], "x", color="C3")[0]
    _scale(ax, selection.parameter, values)
    add_legend(ax, list(shown.values()), shown)
    return ax


def tradeoff(
    paths: OneOrMore[Path], truth: Point | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Error against the number of groups kept, for one path, a list, or a dict by label.

    The error is the NMSE from ``truth``, or without it the value of the fit. The groups are those
    of the term that the path varies, so under `TotalVariation` they are the jumps.
    """
    pairs = named(paths, Path, lambda path: model_of_path(path).penalty.name)
    ax, lines = labelled(ax, "groups kept", "fit" if truth is None else "NMSE"), []
    for _, each in pairs:
        model = model_of_path(each)
        points = (point_of(model, r) for r in each)
        if truth is None:
            errors = [model.fit.value(model.residual(*point)) for point in points]
        else:
            errors = [nmse(result, truth) for result in each]
        lines += ax.plot(
            [_count(model, result) for result in each], errors, marker="o", markersize=4
        )
    if any(np.max(line.get_ydata()) > 0 for line in lines):
        ax.set_yscale("log")
    ax.locator_params("x", integer=True)
    add_legend(ax, lines, [label for label, _ in pairs])
    return ax


def _count(model: Model, result: Result) -> int:
    position = model.penalty.varied if isinstance(model.penalty, Composite) else 0
    supports = result.extras.get("supports")
    return len(supports[position] if supports else result.support)


def _scale(ax: "Axes", parameter: str, values: Array) -> None:
    if parameter == "k":
        ax.locator_params("x", integer=True)
    elif parameter != "radius" and values.min() > 0:
        ax.set_xscale("log")
