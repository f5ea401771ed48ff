"""The arguments of a problem, from a formula and a table."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from bsmodel.data.groups import Groups
from bsmodel.data.operators import Operator
from bsmodel.display.listing import listing
from bsmodel.fits import Cox, Fit, Logistic, Multinomial
from bsmodel.model.layout import with_names
from bsmodel.numerics.arrays import Array

from .coding import coded_terms, levels_of
from .evaluation import Factor, Numbers, learn
from .matrix import codes_of, laid_out, offset_of
from .parsing import Parsed, parse
from .recipe import Recipe, with_offset
from .table import Table


def design(
    formula: str, data: object, fit: object, names: Mapping[str, object]
) -> tuple[dict[str, object], Operator, Recipe]:
    """The arguments that the formula decides, A with its labels, and the recipe."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ a + b', not {type(formula).__name__}")
    table = Table(data, "data")
    parsed = parse(formula, table)
    if not parsed.terms:
        raise ValueError("formula has no term to select. Name some columns on the right of ~")
    recipe = Recipe(
        formula=" ".join(formula.split()), variables={}, blocks=[], names=[],
        offsets=[atom.text for atom in parsed.offsets], offset=None, event=None,
    )  # fmt: skip
    y, recipe["event"] = _response(parsed, table, fit, names)
    values, levels = {}, {}
    for atom in dict.fromkeys([*(a for term in parsed.terms for a in term.atoms), *parsed.offsets]):
        variable, value = learn(atom, table, names)
        if isinstance(value, Factor):
            variable["levels"] = levels[atom.text] = levels_of(atom.text, value)
        recipe["variables"][atom.text], values[atom.text] = variable, value
    _require_distinct([term.label for term in parsed.terms])
    if isinstance(fit, Cox):
        _require_no_events(parsed, table, np.asarray(fit.event))

    absorbs_constant = isinstance(fit, Fit) and fit.flat_axis == 0
    coded = coded_terms(parsed.terms, values, levels, parsed.intercept or absorbs_constant)
    members = {}
    for term, (blocks, columns) in zip(parsed.terms, coded, strict=True):
        members[term.label] = len(recipe["names"]) + np.arange(len(columns))
        recipe["blocks"] += blocks
        recipe["names"] += columns
    recipe["offset"] = offset_of(recipe, values)
    arguments = {
        "A": laid_out(recipe, values, table), "y": y, "groups": Groups(members),
        "fit": with_offset(fit, recipe["offset"]),
        "intercept": parsed.intercept and not absorbs_constant,
    }  # fmt: skip
    operator = with_names(arguments["A"], recipe["names"])
    operator.row_labels = table.row_labels
    return arguments, operator, recipe


def _response(
    parsed: Parsed, table: Table, fit: object, names: Mapping[str, object]
) -> tuple[Array, str | None]:
    """y, and which of two labels it marks."""
    parts = {atom.text: learn(atom, table, names)[1] for atom in parsed.responses}
    text, first = next(iter(parts.items()))
    if all(isinstance(part, Numbers) for part in parts.values()):
        y = np.hstack([part.values for part in parts.values()])
        if y.shape[1] > 1:
            return y, None
        if isinstance(fit, Logistic) and not np.isin(y, (0, 1)).all():
            raise ValueError(
                f"Logistic needs {text} to be 0 or 1, but it holds {listing(np.unique(y).tolist())}"
                f". Write C({text}) for two labels, or a condition such as I({text} > 1)"
            )
        are_codes = isinstance(fit, Multinomial) and y.dtype == float and np.abs(y).max() < 2**53
        return y[:, 0].astype(int) if are_codes and not (y % 1).any() else y[:, 0], None
    if len(parts) > 1 or not isinstance(first, Factor):
        raise ValueError("several responses must all be numbers. Fit each factor by itself")
    levels = levels_of(text, first)
    codes = codes_of(text, first, levels, table)
    if isinstance(fit, Multinomial):
        return np.array(levels)[codes], None
    if not isinstance(fit, Logistic):
        raise TypeError(
            f"the response {text} holds labels ({listing(levels)}). Use fit=bs.Logistic() for two "
            "or fit=bs.Multinomial() for more, or convert them to numbers"
        )
    if len(levels) != 2:
        raise ValueError(
            f"Logistic needs two labels, but {text} has {len(levels)}: {listing(levels)}. Use "
            f"fit=bs.Multinomial() for more, or a condition such as I({text} == {levels[-1]!r})"
        )
    return codes, f"{text} = {levels[1]!r}"


def _require_distinct(labels: list[str]) -> None:
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise ValueError(f"two terms of the formula are both called {label!r}. Rename the column")


def _require_no_events(parsed: Parsed, table: Table, event: Array) -> None:
    """The formula does not name Cox's events, so "." would take them for a predictor."""
    if len(event) != table.n_rows or event.all() or not event.any():
        return
    for term in parsed.terms:
        column, is_code = term.atoms[0]
        if not is_code and column not in parsed.named:
            values = table[column]
            if values.nunique() == 2 and values[event].nunique() == values[~event].nunique() == 1:
                raise ValueError(
                    f"'.' in the formula takes in {column!r}, which holds Cox's events. Write "
                    f"'. - {column}'"
                )
