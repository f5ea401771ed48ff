"""The pass that checks a large dense A also gives the first correlation of a solve."""

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.data.operators.operator import DenseOperator

FITS = [bs.L2(), bs.Logistic(), bs.Poisson(), bs.Huber(0.3)]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    return rng.standard_normal((300, 1000)), (rng.random(300) < 0.5).astype(float)


@pytest.mark.parametrize("fit", FITS, ids=repr)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("label", [0, 1])  # one of them leaves a zero in the residual
@pytest.mark.parametrize(("entry", "complaint"), [(np.nan, "NaN"), (-np.inf, "an infinite value")])
def test_a_bad_entry_is_found_under_every_fit(data, fit, order, label, entry, complaint):
    A, y = data
    A[7, 3], y[7] = entry, label
    with pytest.raises(ValueError, match=rf"A contains {complaint} \(first at \[7, 3\]\)"):
        bs.Problem(np.asarray(A, order=order), y, fit=fit, penalty=bs.L21(1))


@pytest.mark.parametrize(("unit", "complaint"), [(1e-170, "too small"), (1e170, "too large")])
def test_units_out_of_range_are_refused(data, unit, complaint):
    A, y = data
    with pytest.raises(ValueError, match=complaint):
        bs.Problem(unit * A, y, fit=bs.Logistic(), penalty=bs.L21(1))


def test_logistic_lam_max_needs_no_second_pass(data, monkeypatch):
    A, y = data
    problem = bs.Problem(A, y, fit=bs.Logistic(), penalty=bs.L21(1))
    monkeypatch.setattr(DenseOperator, "_adjoint", lambda *_: pytest.fail("A was read again"))
    assert problem.lam_max == pytest.approx(np.abs(A.T @ (y - 0.5)).max())
