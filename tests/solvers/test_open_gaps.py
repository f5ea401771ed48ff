"""A poor answer is never silent, and a term in the wrong place is explained."""

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.fits import SmoothFit
from bsmodel.solvers.table import SOLVERS


@pytest.fixture(autouse=True)
def solvers():
    bs.register_solver("zeros", lambda problem: np.zeros(problem.A.shape[1]))
    bs.register_solver(
        "right",
        lambda problem: problem.solve(tol=1e-12 if problem.fit.follows(SmoothFit) else 1e-6).x,
    )
    yield
    del SOLVERS["zeros"], SOLVERS["right"]


@pytest.mark.parametrize("more", [{}, {"fit": bs.L1()}, {"constraints": lambda x: [x <= 0.1]}])
def test_only_a_poor_answer_warns(more):
    problem = bs.datasets.block_sparse(40, 20, active=2).problem(bs.L21(0.1)).replace(**more)
    with pytest.warns(bs.ConvergenceWarning, match=r"gap of \d"):
        assert problem.solve("zeros").status == "converged"
    with pytest.warns(bs.ConvergenceWarning, match="gap"):
        problem.path([0.1], solver="zeros")
    assert problem.solve("right").objective == pytest.approx(problem.solve().objective, rel=1e-5)


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ({"penalty": bs.L1()}, r"L1 is a fit.*lasso is bs.L21\(lam\) with no groups"),
        ({"penalty": bs.L1}, "L1 is a fit"),
        ({"penalty": bs.L2()}, "ridge="),
        ({"penalty": bs.Huber(1)}, "fit="),
        ({"penalty": bs.L21(1), "fit": bs.L21(1)}, "L21 is a penalty"),
    ],
)
def test_a_term_in_the_wrong_place_is_explained(terms, advice):
    with pytest.raises(TypeError, match=advice):
        bs.Problem(np.eye(2), [1, 2], **terms)
