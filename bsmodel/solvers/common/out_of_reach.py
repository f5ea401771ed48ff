"""The error for a noise bound that even least squares does not meet."""

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array


class OutOfReachError(ValueError):
    pass


def out_of_reach(model: Model, closest: Array) -> OutOfReachError:
    """``closest`` is the x of least residual. If it is huge, rounding alone may keep it outside."""
    residual = model.residual(closest)
    signs = np.random.default_rng(0).standard_normal(closest.shape)  # which undo any cancellation
    rounding = 1e-13 * np.linalg.norm(model.operator.apply(signs * closest))
    cause = f"the problem is infeasible: no {'non-negative ' * model.nonneg}x meets {model.fit!r}"
    if model.fit_excess(residual) <= rounding:
        cause = f"A is too ill-conditioned to meet {model.fit!r} in double precision"
    return OutOfReachError(
        f"{cause}, as the least residual found has norm {np.linalg.norm(residual):.6g}. Raise eps "
        "above that, or use another fit such as bs.L2()"
    )
