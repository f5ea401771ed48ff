"""Choose a penalty's parameter by how well it predicts held-out rows."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.scalars import integer
from bsmodel.fits import EntrySquares, Fit, Quantile, RadialFit
from bsmodel.model.changes import column_spreads
from bsmodel.model.model import Model
from bsmodel.model.result import Result, stopped_short
from bsmodel.model.stated.points import point_of
from bsmodel.model.stated.wording import SPELLER, convergence_warning
from bsmodel.numerics.arrays import Array
from bsmodel.parallel import run_tasks
from bsmodel.penalties import varied_term
from bsmodel.solvers import session
from bsmodel.solvers.counting import SWAP, is_large
from bsmodel.solvers.table import choose
from bsmodel.terms import has

from .criteria import Failure, Selection
from .folds import Folds, on_rows, read_folds, rescaled, row_weights, training_model
from .parameter import default_values, parameter_name, read_values, sparsest_first, with_value
from .path import warm_started
from .unseen import Factor, Shift, factors_of, shift_of_unseen

if TYPE_CHECKING:
    from distributed import Client

Loss: TypeAlias = Callable[[Array, Array], SupportsFloat]
Rule: TypeAlias = Literal["min", "1se"]
_WIDE = 10  # a ratio of two columns' spreads


class Judge(ABC):
    """A loss that needs the whole answer, and the positions of the held-out rows.

    ``shift`` takes x to what must be added to their predictions, for levels that the fold lacks.
    """

    criterion: str

    @abstractmethod
    def __call__(self, result: Result, rows: Array, shift: Shift) -> float: ...


def cross_validate(
    model: Model,
    values: ArrayLike | None,
    folds: Folds,
    n_jobs: int | None,
    /,
    *,
    rule: Rule,
    loss: Loss | Judge | None,
    n_values: int,
    seed: int,
    client: "Client | None",
    **options: object,
) -> Selection:
    if rule not in ("min", "1se"):
        raise ValueError(f"rule must be 'min' or '1se', got {rule!r}")
    if loss is not None and not callable(loss):
        raise TypeError("loss must be a function of the held-out y and its prediction")
    if model.bounds_residual:
        raise ValueError("under NoiseBound, lam does not change the answer. Cross-validate with L2")
    count, seed = integer("n_values", n_values, 1), integer("seed", seed)
    values = default_values(model, count) if values is None else read_values(model, values)
    splits, options = read_folds(model.source, folds, seed), options | {"seed": seed}
    in_folds, factors = _for_folds(model, options), factors_of(model)
    tasks = [(model, values, train, test, loss, in_folds, factors) for train, test in splits]
    done = dict(run_tasks(_score_fold, tasks, n_jobs, client))
    fold_scores = np.array([done[fold][0] for fold in range(len(splits))])
    failures: list[Failure] = [
        {"fold": fold, "value": values[position].item(), "status": status}
        for fold in range(len(splits))
        for position, status in done[fold][1]
    ]
    if failures:
        message = (
            f"{len(failures)} of {fold_scores.size} solves in the folds stopped at a limit or with "
            "an open gap, and were scored at their best point. See the selection's failures; raise "
            "max_iter or tol"
        )
        warnings.warn(convergence_warning(message), stacklevel=3)

    scores, errors = fold_scores.mean(axis=0), np.zeros(len(values))
    if len(splits) > 1:
        errors = fold_scores.std(axis=0, ddof=1) / np.sqrt(len(splits))
    ceiling = scores.min() + errors[scores.argmin()] * (rule == "1se")
    chosen = next(i for i in sparsest_first(model, values) if scores[i] <= ceiling)
    warn_at_edge(model, values, scores, chosen)
    name = options.pop("solver", "auto")
    return Selection(
        best=session.solve(with_value(model, values[chosen]), name, **options),
        best_value=values[chosen].item(),
        parameter=parameter_name(model),
        criterion=_criterion(model.source, loss),
        values=values,
        scores=scores,
        standard_errors=errors,
        fold_scores=fold_scores,
        failures=failures,
    )


def warn_at_edge(model: Model, values: Array, scores: Array, chosen: int) -> None:
    """If the choice is the value that allows most, and one beyond it would allow more."""
    name, value = parameter_name(model), values[chosen]
    is_last = value == values[sparsest_first(model, values)[-1]]
    others = scores[values != value]
    if not (is_last and others.size and scores[chosen] < others.min()):
        return
    if value >= varied_term(model.penalty).strengths.sum() if name == "k" else not value:
        return
    further = "larger" if name in ("k", "radius") else "smaller"
    message = (
        f"cross-validation chose the last value of its grid, so a {further} {name} may predict "
        f"better. Extend the grid with {further} values{_advice_on_scales(model)}"
    )
    warnings.warn(SPELLER.get()(message), stacklevel=4)


def _advice_on_scales(model: Model) -> str:
    source = model.source
    if (model.frame and model.frame.form.standardize) or not source.operator.is_in_memory:
        return ""
    spreads = column_spreads(source)
    if (ratio := spreads.max() / spreads[spreads > 0].min(initial=np.inf)) < _WIDE:
        return ""
    return (
        f", or pass standardize=True: the columns' scales differ by a factor of {ratio:.3g}, and "
        "the penalty falls hardest on the small ones"
    )


def _for_folds(model: Model, options: dict[str, object]) -> dict[str, object]:
    """In the folds of a large problem, `swap` only continues from the value before."""
    is_swap = choose(model, options.get("solver", "auto")) is SWAP
    return {"restarts": 0} | options if is_swap and is_large(model) else options


def _criterion(model: Model, loss: Loss | Judge | None) -> str:
    if loss is not None:
        return loss.criterion if isinstance(loss, Judge) else "validation loss"
    if model.fit.is_squares:
        return "mean squared error"
    return "median absolute error" if _is_robust(model.fit) else "mean loss"


def _is_robust(fit: Fit) -> bool:
    """Whether it aims at the centre of data with outliers."""
    return has(fit, RadialFit) and not (fit.is_squares or isinstance(fit, Quantile))


def _score_fold(
    model: Model,
    values: Array,
    train: Array,
    test: Array,
    loss: Loss | Judge | None,
    options: dict[str, object],
    factors: list[Factor],
) -> tuple[Array, list[tuple[int, str]]]:
    """Each value's score, and the solves that stopped at a limit."""
    source = model.source  # whose rows the folds name, and in whose terms they are scored
    weights = row_weights(source)
    if not (weights[train].any() and weights[test].any()):
        raise ValueError("a fold has only rows of weight 0 on one side. Drop those rows")
    # The fit is a sum over rows, so on a share of them the penalty takes the same share.
    share = float(weights[train].sum() / weights.sum())
    fitted, held_out = rescaled(training_model(model, train), share), on_rows(source, test)
    is_joint = loss is None and not source.fit.is_sum_over_rows
    both = on_rows(source, np.append(train, test)) if is_joint else None
    scaled = values * share if parameter_name(model) == "lam" else values
    shift = shift_of_unseen(source, factors, train, test)
    scores, stopped = np.empty(len(values)), []
    for position, result in warm_started(fitted, scaled, options | {"warn": False}):
        x, intercept = point_of(source, result)
        if isinstance(loss, Judge):
            scores[position] = loss(result, test, shift)
        elif both is None:
            scores[position] = _score(held_out, held_out.residual(x, intercept) + shift(x), loss)
        else:  # what the held-out rows add to the others (Verweij and van Houwelingen, 1993)
            z = both.residual(x, intercept)
            z[len(train) :] += shift(x)
            added = both.fit.value(z) - fitted.fit.value(z[: len(train)])
            scores[position] = added / weights[test].sum()
        if stopped_short(result):
            stopped.append((position, result.status))
    return scores, sorted(stopped)


def _score(held_out: Model, residual: Array, loss: Loss | None) -> float:
    if loss is not None:
        y, predicted = held_out.users_y, held_out.target + residual
        predicted = predicted[:, 0] if held_out.is_vector else predicted
        if not (seen := _observed(held_out)).all():
            y, predicted = y[seen], predicted[seen]
        score = float(loss(y, predicted))
        if np.isnan(score):
            raise ValueError("loss returned NaN")
        return score
    if _is_robust(held_out.fit):
        # A mean would follow the outliers.
        weights = np.broadcast_to(row_weights(held_out)[:, None], residual.shape)
        return float(np.quantile(np.abs(residual), 0.5, weights=weights, method="inverted_cdf"))
    n_signals = 1 if held_out.fit.flat_axis == 1 else residual.shape[1]
    mean = held_out.fit.value(residual) / (row_weights(held_out).sum() * n_signals)
    return 2 * mean if held_out.fit.is_squares else mean


def _observed(model: Model) -> Array:
    """The rows or entries that a user's loss sees. Where y has gaps, weight 0 marks them."""
    if isinstance(model.fit, EntrySquares):
        return model.fit.weights > 0
    return (row_weights(model) > 0) | (not model.fit.has_gaps)
