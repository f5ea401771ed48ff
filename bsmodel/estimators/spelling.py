"""Make a `Problem`'s errors and warnings speak of the estimator that declared it."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from sklearn import exceptions

from bsmodel.model.result import ConvergenceWarning
from bsmodel.model.stated.wording import SPELLER, WARNING_MAKER

# The user's text is always quoted by repr. It and calls such as L21(lam=1) are matched first, so
# that they stay as they are.
_QUOTED = r"""(?<!\w)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VERBATIM = rf"{_QUOTED}|\b[A-Z]\w*\((?:{_QUOTED}|[^()'\"])*\)"
_SPELLINGS = {
    r"problem\.relax\(\) gives a convex one that has some": "Choose a convex loss or penalty",
    r"problem\.solvers\(\)": "the solvers",
    r"the selection's failures": "selection_.failures",
    # At the start of a sentence, A is the matrix only if a verb follows.
    r"(?<!^)(?<!\. )\bA\b|\bA(?= (?:must|is|has|contains)\b)": "X",
    r"\bfit(?==)": "loss",
    r"\bfolds(?==| must)": "cv",
    r"\bn_values\b|^values(?: of \w+)?|(?<=Pass )values": "alphas",
    r"\blam\b": "alpha",
    r"\bnonneg\b": "positive",
    r"\bintercept(?==)": "fit_intercept",
}
_PATTERN = re.compile("|".join([_VERBATIM, *(f"({pattern})" for pattern in _SPELLINGS)]))
_RAISERS = ("bsmodel", "joblib", "concurrent")  # the last two pass on the errors of workers


class EstimatorConvergenceWarning(ConvergenceWarning, exceptions.ConvergenceWarning):
    """A filter on either library's class catches it."""


@contextmanager
def own_wording() -> Iterator[None]:
    """Only around calls into `Problem`: the estimators' own messages need no change."""
    speller = SPELLER.set(_respelled)
    maker = WARNING_MAKER.set(lambda message: EstimatorConvergenceWarning(_respelled(message)))
    try:
        yield
    except (ValueError, TypeError) as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        is_ours = frame.f_globals.get("__name__", "").partition(".")[0] in _RAISERS
        if is_ours and len(error.args) == 1:
            error.args = (_respelled(str(error)),)
        raise
    finally:
        WARNING_MAKER.reset(maker)
        SPELLER.reset(speller)


def _respelled(message: str) -> str:
    words = list(_SPELLINGS.values())
    return _PATTERN.sub(lambda at: words[at.lastindex - 1] if at.lastindex else at[0], message)
