"""The projection on a working set of columns, against the one that is factorised."""

import numpy as np
import pytest
from scipy import sparse

import bsmodel as bs
from bsmodel.solvers.lop.system import System


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"intercept": True},
        {"nonneg": True, "ridge": 0.5},
        {"fit": bs.Huber(1.0), "intercept": True},
        {"fit": bs.L2(np.linspace(0.5, 2, 80))},
    ],
)
def test_a_working_set_reaches_the_same_optimum(options, monkeypatch):
    rng = np.random.default_rng(0)
    A = sparse.csc_array(rng.standard_normal((80, 300)) * (rng.random((80, 300)) < 0.1))
    y = A[:, 40:48] @ (1 + rng.random(8)) + 0.05 * rng.standard_normal(80)
    problem = bs.Problem(A, y, penalty=bs.LOP(2.0, 3.0), **options)
    widths, columns = [], System.columns
    monkeypatch.setattr(
        System, "columns", lambda self, chosen: widths.append(len(chosen)) or columns(self, chosen)
    )
    result = problem.solve("lop-admm", factorise=False)
    assert widths
    assert result.status == "optimal"
    assert result.n_iter < 2000
    assert result.objective == pytest.approx(problem.solve("cvxpy").objective, rel=2e-6)
