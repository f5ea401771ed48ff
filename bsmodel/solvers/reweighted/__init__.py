"""Methods that solve a weighted, simpler problem again and again.

`irm-bp` reweights a group lasso. `focuss`, `m-em` and `sbl` reweight a ridge regression.
"""

from .focuss import FOCUSS, M_EM
from .irm_bp import IRM_BP, inner_solver
from .sbl import SBL

__all__ = ["FOCUSS", "IRM_BP", "M_EM", "SBL", "inner_solver"]
