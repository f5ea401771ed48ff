"""Suggest LOP's budget from the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.inputs import MatrixLike
from bsmodel.fits import L2
from bsmodel.model.model import Model
from bsmodel.model.result import Point
from bsmodel.model.stated.declare import declare
from bsmodel.model.stated.points import read_x
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import LOP
from bsmodel.solvers.session import solve_quietly

# The deviation, in entries, of the Gaussian window over which a block's level is measured.
_WINDOW = 1.5
_PILOT_LAM = 0.01


def suggest_alpha(
    A: MatrixLike,
    y: ArrayLike,
    shape: int | Sequence[int] | None = None,
    axes: int | Sequence[int] | None = None,
    *,
    pilot: Point | None = None,
) -> float:
    """A budget ``alpha`` for `LOP`, in the units of x.

    Remark 3 of Kuroda and Kitahara asks for at least the total variation of the blocks' root mean
    squares: twice their sum, for separate blocks in one dimension. The blocks are unknown, so
    this takes the variation of a local root mean square of a pilot estimate.

    Parameters
    ----------
    A, y
        As for `Problem`.
    shape, axes : optional
        As for `LOP`.
    pilot : array-like or Result, optional
        A rough x. The default is a least-squares fit with an ℓ1 penalty at 1% of ``lam_max``. Give
        your own under heavy noise, outliers or an intercept.

    Examples
    --------
    >>> import bsmodel as bs
    >>> x = np.repeat([0, 3, 0], 20)
    >>> round(bs.suggest_alpha(np.eye(60), x, pilot=x), 6)
    6.0
    """
    model = declare(A, y, penalty=LOP(1.0, 1.0, shape, axes), fit=L2())
    assert isinstance(model.penalty, LOP)
    x = _l1_pilot(model) if pilot is None else read_x(model, "pilot", pilot)
    return _level_variation(np.abs(x).reshape(model.penalty.grid), model.penalty.linked_axes)


def _l1_pilot(model: Model) -> Array:
    """LOP with an ample budget is ℓ1 on each entry, for any number of signals and any operator."""
    lam = _PILOT_LAM * float(np.abs(model.operator.adjoint(model.y)).max())
    if not lam:
        return model.zeros()
    penalty = model.penalty.with_values(lam=lam, alpha=1e200)
    return solve_quietly(replace(model, penalty=penalty), tol=1e-3).best.x


def _level_variation(magnitudes: Array, axes: tuple[int, ...]) -> float:
    from scipy.ndimage import gaussian_filter

    largest = float(magnitudes.max())
    if not largest:
        return 0.0
    levels = np.sqrt(gaussian_filter((magnitudes / largest) ** 2, _WINDOW, axes=axes))
    return largest * sum(float(np.abs(np.diff(levels, axis=axis)).sum()) for axis in axes)
