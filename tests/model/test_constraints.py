"""The user's CVXPY constraints: the domains of their atoms, and those that are refused."""

import cvxpy as cp
import numpy as np
import pytest

import bsmodel as bs

A = np.random.default_rng(2).standard_normal((12, 6))
y = A @ [3, -2, 0, 4, -1, 0]


def limited(rules, y=(-8, 2), penalty=None, **arguments):
    penalty = penalty or bs.L21(0.5)
    return bs.Problem(np.eye(len(y)), y, penalty=penalty, constraints=rules, **arguments)


@pytest.mark.parametrize(
    ("rules", "first"),
    [
        (lambda x: [x**3 <= 27], 0),
        (lambda x: [x ** (4 / 3) <= 27], 0),
        (lambda x: [x**1.5003 <= 27], 0),
        (lambda x: [cp.NonNeg(27 - x**3)], 0),
        (lambda x: [cp.inv_pos(x) <= 2], 0.5),
        (lambda x: [cp.quad_over_lin(1, x[0]) <= 2], 0.5),
        (lambda x: [cp.sqrt(x + 1) >= 0], -1),
        (lambda x: [cp.log1p(x) >= -1], np.exp(-1) - 1),
        (lambda x: [cp.entr(x) >= -5], 0),
        (lambda x: [cp.log_det(cp.diag(cp.hstack([x[0], x[0]]))) >= 0], 1),
        (lambda x: [cp.inv_pos(cp.sqrt(x - 1)) <= 2], 1.25),
        (lambda x: [cp.maximum(x**3, 1) <= 27], 0),
    ],
)
def test_a_domain_binds_the_solve_the_objective_and_verify(rules, first):
    problem = limited(rules)
    result = problem.solve()
    assert (result.status, problem.verify(result).verdict) == ("optimal", "optimal")
    assert result.x == pytest.approx([first, 1.5], abs=1e-3)
    assert problem.objective([-7.5, 1.5]) == np.inf
    report = problem.verify([-7.5, 1.5])
    assert (report.verdict, report.at_fault) == ("infeasible", [0])


@pytest.mark.parametrize(
    "rules",
    [
        lambda x: [x**2.0 <= 100],
        lambda x: [cp.abs(x) ** 3 <= 1000],
        lambda x: [(cp.abs(x) - 2) ** 3 <= 1000],
        lambda x: [x <= [np.inf, 5], cp.abs(x) <= np.inf],
    ],
)
@pytest.mark.parametrize("penalty", [bs.L21(0.5), bs.L20(0.5)])
def test_no_domain_is_invented(rules, penalty):
    problem = limited(rules, penalty=penalty, ridge=0.1)
    free = problem.replace(constraints=None).solve("cvxpy", max_iter=200, time_limit=30).objective
    assert problem.solve(max_iter=200, time_limit=30).objective == pytest.approx(free, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    "rules",
    [
        lambda x: [cp.sum(x**1.5) <= 30],
        lambda x: [cp.sum(cp.sqrt(x)) >= 6],
        lambda x: [cp.sum(cp.log(x)) >= 1],
        lambda x: [cp.sum(cp.entr(x)) >= -2],
        lambda x: [cp.geo_mean(x) >= 1],
        lambda x: [cp.quad_over_lin(x[2], x[1]) <= 1],
        lambda x: [cp.rel_entr(x[4], x[1]) <= 1],
        lambda x: [cp.matrix_frac(x[[4, 0]], cp.diag(x[[1, 3]])) <= 5],
    ],
)
@pytest.mark.filterwarnings("ignore:geo_mean is being approximated")
def test_atoms_agree_with_cvxpy_by_hand_in_any_units(rules, unit):
    x = cp.Variable(6)
    penalty = cp.sum(cp.norm(cp.reshape(x, (3, 2), order="C"), axis=1))
    by_hand = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - y) / 2 + penalty / 2), rules(x))
    problem = bs.Problem(
        A, y * unit, penalty=bs.L21(unit / 2), groups=2, constraints=lambda x: rules(x / unit)
    )
    result = problem.solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(by_hand.solve(cp.CLARABEL) * unit**2, rel=1e-6)


@pytest.mark.parametrize(
    ("rules", "x", "is_feasible"),
    [
        (lambda x: [x**1.5 <= 8], [-1e-10, 2], True),
        (lambda x: [x**1.5 <= 8], [-1e-3, 2], False),
        (lambda x: [x**1.5 <= 1], [-1e-10, 2], False),
        (lambda x: [cp.entr(x) >= -5], [-1e-10, 2], True),
        (lambda x: [cp.geo_mean(x) >= 0], [-1e-10, 2], True),
        (lambda x: [cp.geo_mean(x) >= 1], [-2, -2], False),
        (lambda x: [cp.log_det(cp.diag(x)) >= 0], [-2, -2], False),
        (lambda x: [cp.inv_pos(x) <= 1e12], [0, 2], False),
        (lambda x: [cp.inv_pos(x) <= 2], [-1e-12, 2], False),
        (lambda x: [cp.inv_pos(x) <= 2], [1e-7, 2], False),
        (lambda x: [cp.log(x) >= -100], [0, 2], False),
        (lambda x: [cp.quad_over_lin(x[0], x[1]) <= 1], [0, 0], True),
        (lambda x: [cp.quad_over_lin(x[0], x[1]) <= 1], [1e-10, -1e-10, 1], True),
        (lambda x: [cp.quad_over_lin(x[0], x[1]) <= 1], [1, 0], False),
        (lambda x: [cp.exp(x) <= 2], [1, -100], False),
        (lambda x: [x[0] ** 4 <= 1], [2, 1000], False),
    ],
)
def test_the_edge_of_a_constraint(rules, x, is_feasible):
    assert (limited(rules, np.ones(len(x))).objective(x) < np.inf) == is_feasible


def test_an_exponential_binds_beside_a_large_entry():
    result = limited(lambda x: [cp.exp(x) <= 2], [50, -100]).solve()
    assert result.status == "optimal"
    assert result.x == pytest.approx([np.log(2), -99.5], abs=1e-3)


@pytest.mark.parametrize("p", [1.5003, 0.5003, -1.0004])
def test_an_exponent_is_not_rounded(p):
    rules = (lambda x: [x**p >= 3**p]) if 0 < p < 1 else (lambda x: [x**p <= 3**p])
    assert limited(rules, [-8, 20]).solve().x[int(p > 1)] == pytest.approx(3, rel=1e-6)


def test_a_domain_with_several_complex_signals():
    problem = limited(lambda x: [cp.real(x) ** 1.5 <= 8], [[-8 + 1j, 2], [9, 1j]], bs.L21(0))
    assert problem.solve().x == pytest.approx(np.array([[1j, 2], [4, 1j]]), abs=1e-3)
    assert problem.verify([[-8 + 1j, 2], [4, 1j]]).verdict == "infeasible"


def test_a_domain_when_groups_are_counted():
    problem = limited(lambda x: [x**3 <= 27], [-8, 2, 1], bs.MaxGroups(1))
    result = problem.solve(bound=20, max_iter=100, time_limit=30)
    assert (result.status, result.support) == ("optimal", [1])
    assert problem.verify(result).ok
    assert problem.verify([-8, 0, 0]).verdict == "infeasible"


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (lambda x: cp.FiniteSet(x, [0, 1, 2]), "number 1 is a FiniteSet"),
        (lambda x: x <= [1, np.nan], "NaN"),
        (lambda x: x == np.inf, "number 1 holds an infinite"),
        (lambda x: x >= np.inf, "number 1 holds an infinite"),
        (lambda x: np.array([np.inf, 1]) @ x <= 1, "number 1 holds an infinite"),
        (lambda x: x[7] <= 1, "raised IndexError"),
    ],
)
def test_a_meaningless_constraint_is_refused_by_name(rule, cause):
    with pytest.raises(ValueError, match=f"constraints.*{cause}"):
        limited(lambda x: [x <= 9, rule(x)])


def test_a_parameter_needs_its_value_only_when_it_is_used():
    top = cp.Parameter()
    problem = limited(lambda x: [x <= top])
    assert problem.solvers() == []
    for use in (problem.solve, lambda: problem.objective([0, 0]), lambda: problem.verify([0, 0])):
        with pytest.raises(ValueError, match="constraints: number 0 has a Parameter with no value"):
            use()
    for top.value in (1.0, 0.5):
        assert problem.solve().x == pytest.approx([-7.5, top.value], abs=1e-4)


@pytest.mark.parametrize(
    ("rule", "cone"),
    [
        (lambda x: cp.exp(x) <= 5, "an exponential"),
        (lambda x: cp.diag(x) >> 0, "a semidefinite"),
        (lambda x: cp.PowCone3D(x[0], x[1], 1, 0.3), "a power"),
        (lambda x: x**1.5003 <= 5, "a power"),
    ],
)
def test_a_cone_that_scip_lacks_is_refused_by_name(rule, cone):
    problem = limited(lambda x: [x <= 9, rule(x)], penalty=bs.L20(0.1), ridge=0.1)
    message = f"constraints: number 1 needs {cone} cone"
    assert problem.solvers() == []
    assert message in problem.explain()
    with pytest.raises(ValueError, match=message):
        problem.solve()
    assert problem.relax().solve().status == "optimal"


class Power(bs.CustomPenalty):
    def __init__(self, inner):
        self.inner = inner

    def value(self, x, groups):
        return np.sum(self.inner(x) ** 1.5)

    def to_cvxpy(self, x, groups):
        return cp.sum(x**1.5)


def test_rounding_outside_the_domain_of_a_users_penalty():
    x = cp.Variable(6)
    by_hand = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - y) / 2 + cp.sum(x**1.5)))
    result = bs.Problem(A, y, penalty=Power(np.array)).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(by_hand.solve(cp.CLARABEL), rel=1e-6)


def test_a_domain_that_only_to_cvxpy_has_proves_nothing():
    problem = bs.Problem(np.eye(2), [-8, 2], penalty=Power(np.abs))
    for use in (problem.solve, lambda: problem.verify([-4, 0.7])):
        with pytest.raises(ValueError, match="value and to_cvxpy"):
            use()
    assert problem.replace(nonneg=True).solve().status == "optimal"
