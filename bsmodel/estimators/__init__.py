"""scikit-learn estimators over any fit and penalty. They need the extra ``sklearn``."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .linear import BlockSparseClassifier, BlockSparseRegressor, BlockSparseRegressorCV

__all__ = ["BlockSparseClassifier", "BlockSparseRegressor", "BlockSparseRegressorCV"]


def __getattr__(name: str) -> type:
    """scikit-learn is optional and slow to import, so it loads with the first estimator."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from . import linear
    except ModuleNotFoundError as error:
        raise ImportError(f"{name} needs scikit-learn: pip install scikit-learn") from error
    return getattr(linear, name)
