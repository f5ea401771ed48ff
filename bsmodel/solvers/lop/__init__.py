"""The solvers for the LOP penalty: `lop-admm`, and the paper's primal-dual method `lop-pd`.

Both update x and the latent levels σ together, by the proximal map of a perspective function, and
keep the differences of σ inside their budget.
"""

from .lop import LOP_ADMM, LOP_PD

__all__ = ["LOP_ADMM", "LOP_PD"]
