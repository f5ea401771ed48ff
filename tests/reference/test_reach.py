"""The conic solver's bound counts only as far as the optimum can be shown to lie near."""

import cvxpy as cp
import numpy as np
import pytest

import bsmodel as bs
from bsmodel.model.limits import compiling


def two_pairs_of_twins():
    """Each pair differs by 1e-9 times a vector that explains half of y."""
    rng = np.random.default_rng(1)
    shared, hidden = rng.standard_normal((2, 12, 2))
    A = shared.repeat(2, axis=1)
    A[:, 1::2] += 1e-9 * hidden
    return A, hidden.sum(axis=1) + 0.01 * rng.standard_normal(12)


@pytest.mark.filterwarnings("ignore::bsmodel.ConvergenceWarning")
@pytest.mark.parametrize(
    "rules",
    [
        lambda x: [x[1] == x[3]],
        lambda x: [x[1] - x[3] <= 1, x[3] - x[1] <= 1],
        lambda x: [cp.square(x[1] - x[3]) <= 1],
    ],
    ids=["equation", "inequalities", "curved"],
)
def test_constraints_that_leave_only_a_mixture_of_weak_directions_open(rules):
    A, y = two_pairs_of_twins()
    problem = bs.Problem(A, y, fit=bs.L1(), penalty=bs.L21(0), constraints=rules)
    ceiling = problem.objective([-1e9, 1e9, -1e9, 1e9])
    assert ceiling < 0.2
    result = problem.solve("cvxpy")
    assert result.gap is None or result.objective * (1 - result.gap) <= ceiling
    assert problem.verify(result).lower_bound <= ceiling


def test_a_curved_constraint_that_closes_them_all_leaves_the_proof():
    A, y = two_pairs_of_twins()
    problem = bs.Problem(
        A, y, fit=bs.L1(), penalty=bs.L21(0), constraints=lambda x: [cp.norm(x[1::2] - 1) <= 0.5]
    )
    assert problem.solve("cvxpy").status == "optimal"


def test_a_program_compiled_in_another_process_gives_the_same_answer(monkeypatch):
    problem = bs.Problem(np.eye(2), [3, 4j], penalty=bs.L21(2.5), groups=2)
    monkeypatch.setattr(compiling, "_QUICK", -1)
    monkeypatch.setattr(compiling, "_compiled", None)  # so that only the other process can

    assert problem.solve("cvxpy").x == pytest.approx([1.5, 2j], rel=1e-4)
