"""The dense solver, against closed forms and against Clarabel where that is reliable."""

import cvxpy as cp
import numpy as np
import pytest

from bsmodel.reference.conic import solve_conic
from tests.campaign.saved import saved_case


@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_clarabel_on_every_kind_of_row(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(7)
    A, y = rng.standard_normal((5, 7)), rng.standard_normal(5)
    cost = cp.sum_squares(A @ x - y) + cp.norm(x[:3]) + cp.norm1(x[3:])
    rules = [cp.sum(x) == 1, 2 * cp.sum(x) == 2, x[0] >= 0.3, cp.norm(x) <= 0.6]
    problem = cp.Problem(cp.Minimize(cost), rules)
    least = problem.solve(cp.CLARABEL)
    outcome = solve_conic(problem, is_careful=True)
    assert outcome.lower_bound <= cost.value
    assert [outcome.lower_bound, cost.value] == pytest.approx([least, least], rel=1e-7)
    assert max(np.max(rule.violation()) for rule in rules) < 1e-12


def test_it_follows_a_direction_that_is_weaker_than_clarabels_regularisation():
    x, weak = cp.Variable(2), 2.0**-33
    A = np.array([[1, 1], [1, 1 + weak], [0, 0]])
    outcome = solve_conic(cp.Problem(cp.Minimize(cp.norm(A @ x - [0, 1, 1]))), is_careful=True)
    assert x.value == pytest.approx([-1 / weak, 1 / weak], rel=1e-4)
    assert 1 - 1e-4 < outcome.lower_bound <= 1


@pytest.mark.parametrize("radius", [0.999, 1.001])
def test_it_tells_whether_a_ball_meets_a_plane(radius):
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.norm1(x)), [cp.sum(x) == 2, cp.norm(x) <= radius])
    assert solve_conic(problem, is_careful=True).is_infeasible == (radius < 1)


def test_it_leaves_other_cones_alone():
    x = cp.Variable()
    outcome = solve_conic(cp.Problem(cp.Minimize(cp.exp(x) - x)), is_careful=True)
    assert (outcome.lower_bound, outcome.n_iter, x.value) == (None, 0, None)


@pytest.mark.parametrize(
    "name",
    [
        "no_point_found_in_a_ball_on_d_x",
        "no_point_found_under_standardised_affine_rows",
        "cox_under_lop_left_unproved",
        "bound_struck_out_by_a_barely_infeasible_point",
    ],
)
def test_auto_proves_what_clarabel_cannot(name):
    assert saved_case(name).problem().solve(max_iter=1500).status == "optimal"
