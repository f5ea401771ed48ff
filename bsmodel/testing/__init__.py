"""Check a solver of your own against the reference."""

from bsmodel import pickles as _pickles

from .check import check_solver
from .report import SolverReport

__all__ = ["SolverReport", "check_solver"]
_pickles.publish(globals(), __all__, __name__)
