"""Let a front other than `Problem` give our warnings its own class and words."""

from collections.abc import Callable
from contextvars import ContextVar

from bsmodel.model.result import ConvergenceWarning

# A context variable, since catching warnings to raise them again is not safe among threads.
WARNING_MAKER: ContextVar[Callable[[str], ConvergenceWarning]] = ContextVar(
    "warning_maker", default=ConvergenceWarning
)
SPELLER: ContextVar[Callable[[str], str]] = ContextVar("speller", default=str)  # for the others


def convergence_warning(message: str) -> ConvergenceWarning:
    """What to hand to ``warnings.warn``."""
    return WARNING_MAKER.get()(message)
