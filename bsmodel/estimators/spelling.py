"""Make a `Problem`'s errors name the arguments of the estimator that declared it."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

# Quoted text and calls such as L21(lam=1) are matched first, so that they stay as they are.
_VERBATIM = r"(?<!\w)'[^']*'|\"[^\"]*\"|\b[A-Z]\w*\([^()]*\)"
_SPELLINGS = {
    r"problem\.relax\(\) gives a convex one that has some": "Choose a convex loss or penalty",
    r"problem\.solvers\(\)": "the solvers",
    # At the start of a sentence, A is the matrix only if a verb follows.
    r"(?<!^)(?<!\. )\bA\b|\bA(?= (?:must|is|has|contains)\b)": "X",
    r"^fit(?= must)|\bfit(?==)": "loss",
    r"\bfolds(?==| must)": "cv",
    r"\bn_values\b|^values(?: of \w+)?|(?<=Pass )values": "alphas",
    r"\blam\b": "alpha",
    r"\bnonneg\b": "positive",
    r"\bintercept(?==)": "fit_intercept",
}
_PATTERN = re.compile("|".join([_VERBATIM, *(f"({pattern})" for pattern in _SPELLINGS)]))
_RAISERS = ("bsmodel", "joblib", "concurrent")  # the last two pass on the errors of workers


@contextmanager
def own_argument_names() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        is_ours = frame.f_globals.get("__name__", "").partition(".")[0] in _RAISERS
        if is_ours and len(error.args) == 1:
            error.args = (_PATTERN.sub(_respelled, str(error)),)
        raise


def _respelled(match: re.Match[str]) -> str:
    return match[0] if match.lastindex is None else list(_SPELLINGS.values())[match.lastindex - 1]
