"""Limits on x restore a minimum only if they end every direction along which the fit falls."""

import cvxpy as cp
import numpy as np
import pytest

import bsmodel as bs

SIDE = np.array([-3.0, -2, -1, -0.5, 0.5, 1, 2, 3])
OTHERS = np.column_stack([SIDE + np.array([1, -1, 2, 1, -1, -2, 1, -1]), np.cos(np.arange(8))])
# Each fit falls for ever as the first coefficient grows, and only then.
FITS = {
    "Logistic": (SIDE, SIDE > 0, bs.Logistic()),
    "Poisson": (np.minimum(SIDE, 0), np.array([0, 0, 0, 0, 1, 3, 2, 1]), bs.Poisson()),
    "Cox": (SIDE, 5 - SIDE, bs.Cox(np.ones(8))),
    "Multinomial": (SIDE, SIDE > 0, bs.Multinomial()),
}


def declared(name, **limits):
    first, y, fit = FITS[name]
    A = np.column_stack([first, OTHERS])
    return bs.Problem(A, y, fit=fit, penalty=bs.L21(1, weights=[0, 0, 1]), **limits)


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: [x[2] >= 2],
        lambda x: [x >= 0, x <= np.inf, x[1] <= x[0]],
        lambda x: [cp.norm(x[1:] - 1, 2) <= 0.5],
    ],
)
def test_constraints_that_leave_the_direction_open_are_refused(name, constraints):
    with pytest.raises(ValueError, match="no minimum"):
        declared(name, constraints=constraints).solve("cvxpy")


@pytest.mark.parametrize("name", FITS)
def test_constraints_that_end_it_give_the_optimum_within_those_bounds(name):
    boxed = declared(name, bounds=(-4, 4)).solve("cvxpy")
    for constraints in (lambda x: [x <= 4, x >= -4], lambda x: [cp.square(x) <= 16]):
        result = declared(name, constraints=constraints).solve("cvxpy")
        assert result.objective == pytest.approx(boxed.objective, rel=1e-5)


@pytest.mark.parametrize("low", [[-np.inf, 1, -1], [-np.inf, -1, 2]])
def test_bounds_on_other_entries_do_not_hide_a_separation(low):
    with pytest.raises(ValueError, match="no minimum"):
        declared("Logistic", bounds=(low, [np.inf, 3, 3])).solve("cvxpy")


def test_a_parameter_that_ends_the_direction_later_is_heeded():
    slope = cp.Parameter(value=-1.0)
    problem = declared("Poisson", constraints=lambda x: [slope * x[0] <= 1, x[1] == 0])
    with pytest.raises(ValueError, match="no minimum"):
        problem.solve("cvxpy")
    slope.value = 1.0
    assert problem.solve("cvxpy").x[0] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("penalty", "price"), [(bs.L20(0.5), 0.5), (bs.MCP(0.3, 3), 0.135)])
def test_a_dearer_support_that_separates_does_not_cost_the_answer(penalty, price):
    """The last two columns separate together, at twice the price of the first."""
    side, noise = np.array([-3.0, -2, -1, 1, 2, 3]), np.array([5, -5, 4, 5, -5, -4])
    A, limits = np.column_stack([side, side + noise, noise]), np.array([5, np.inf, np.inf])
    problem = bs.Problem(A, side > 0, fit=bs.Logistic(), penalty=penalty, bounds=(-limits, limits))
    assert problem.solve().objective == pytest.approx(
        price + np.log1p(np.exp(-5 * abs(side))).sum()
    )


@pytest.mark.parametrize("penalty", [bs.MCP(0.1, 3), bs.SCAD(0.1, 3.7), bs.MaxGroups(2)])
def test_a_flat_penalty_has_no_minimum_on_separable_classes(penalty):
    A, y = [[1, 0, 0.1], [0, 1, 0.2], [-1, -1, 0.1], [2, 0.5, 0]], [0, 1, 2, 0]
    with pytest.raises(ValueError, match="no minimum"):
        bs.Problem(A, y, fit=bs.Multinomial(), penalty=penalty).solve()


@pytest.mark.parametrize("name", ["Poisson", "Cox"])
def test_a_concave_penalty_is_refused_alone_but_a_path_keeps_its_values(name):
    column, y, fit = FITS[name]
    problem = bs.Problem(column[:, None], y, fit=fit, penalty=bs.MCP(0.1, 3))
    with pytest.raises(ValueError, match="no minimum"):
        problem.solve()
    path = problem.path([1e3, 0.1], max_iter=5, warn=False)
    assert [result.support for result in path] == [[], [0]]
