"""From a formula and a table to A, y and groups, and the same again on new rows.

formulaic parses the formula and supplies the transforms and contrasts. The columns are laid out
here, so that a factor costs nothing per level and what is learnt from the table is plain data.
Only this file, `recipe` and `prediction` may be imported without formulaic and pandas.
"""

from .prediction import predict
from .recipe import (
    Recipe,
    after_changes,
    caller_names,
    from_pickle,
    require_extra,
    summary,
    to_pickle,
)

__all__ = [
    "Recipe",
    "after_changes",
    "caller_names",
    "from_pickle",
    "predict",
    "require_extra",
    "summary",
    "to_pickle",
]
