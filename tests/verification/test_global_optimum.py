"""The two independent routes to the ℓ2,0 optimum: enumeration in verify, and SCIP."""

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.solvers import conic
from tests.problems import brute_force, counting_problem, gaussian, simple_data

A, y, _ = simple_data(m=14, n=12, block=2, active=3, noise=0.3)
LIMITED = bs.Problem(A, y, penalty=bs.MaxGroups(2), groups=2)
# Both far above what SCIP needs here: a search that strays fails, and does not hang.
BRIEF = {"max_iter": 500, "time_limit": 30}


@pytest.mark.parametrize("seed", range(60))
def test_verify_finds_the_global_optimum(seed):
    problem = counting_problem(seed)
    report = problem.verify(np.zeros((problem.A.shape[1], *problem.y.shape[1:])))
    assert report.lower_bound == pytest.approx(brute_force(problem), rel=1e-9, abs=1e-18)


def test_a_local_optimum_is_shown_with_its_distance():
    # Either of the first two columns is a poor stand-in for the third.
    problem = bs.Problem([[1, 0, 1], [0, 1, 1]], [1, 1], penalty=bs.L20(0.2))
    local, best = problem.verify([1, 1, 0]), problem.verify([0, 0, 1])
    assert (local.verdict, local.lower_bound, local.gap) == ("local", 0.2, 0.5)
    assert (best.verdict, best.gap) == ("optimal", 0)


def test_max_groups_is_a_constraint():
    x = np.zeros(12)
    x[[0, 3, 5]] = [1, 1, 1e-200]
    report = LIMITED.verify(x)
    assert (report.verdict, report.at_fault, LIMITED.objective(x)) == (
        "infeasible",
        [0, 1, 2],
        np.inf,
    )
    assert LIMITED.replace(penalty=bs.MaxGroups(2, weights={1: 0})).objective(x) < np.inf
    assert LIMITED.verify(np.zeros(12)).verdict == "suboptimal"
    assert repr(LIMITED.penalty) == "MaxGroups(k=2)"
    with pytest.raises(ValueError, match="no lam_max"):
        _ = LIMITED.lam_max
    with pytest.raises(ValueError, match="k must be a whole number"):
        bs.MaxGroups(1.5)


def test_relaxing_max_groups_keeps_k_orthonormal_groups():
    problem = bs.Problem(np.eye(4), [1, -4, 3, 2], penalty=bs.MaxGroups(2))
    assert problem.relax().solve().support == [1, 2]


# SCIP approximates a cone by planes. With a long residual, only chance gives it a point that meets
# the cone to its tolerance, so these have at most 16 real entries.
@pytest.mark.parametrize(
    ("shape", "is_complex", "penalty", "options"),
    [
        ((6,), True, bs.L20(1.0, weights={2: 0}), {}),
        ((4, 2), True, bs.MaxGroups(1), {"ridge": 0.5, "intercept": True}),
        ((8,), False, bs.L20(1.0, weights={1: 0}), {"ridge": 0.5}),
        ((8,), False, bs.MaxGroups(2, weights=[0.6, 1.1, 1.8]), {"nonneg": True}),
        ((8,), False, bs.L20(0.5), {"fit": bs.L2(np.arange(8) / 4), "intercept": True}),
        ((6, 2), False, bs.MaxGroups(3, weights="sqrt"), {"ridge": 0.5, "intercept": True}),
    ],
)
def test_scip_finds_the_global_optimum(shape, is_complex, penalty, options):
    rng = np.random.default_rng(0)
    matrix, signals = gaussian(rng, (shape[0], 5), is_complex), gaussian(rng, shape, is_complex)
    problem = bs.Problem(matrix, 2 * signals, penalty=penalty, groups=[0, 1, 0, 2, 2], **options)
    result = problem.solve("cvxpy", **BRIEF, **({} if problem.ridge else {"bound": 100}))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(brute_force(problem), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_scip_in_any_units(unit):
    problem = LIMITED.replace(y=y * unit, ridge=0.1)
    result = problem.solve("cvxpy", **BRIEF)
    assert result.objective == pytest.approx(brute_force(problem), rel=1e-6)


def test_scip_takes_other_fits_and_constraints():
    problem = LIMITED.replace(fit=bs.L1(), constraints=lambda x: [x[0] == 0.5])
    result = problem.solve(bound=50, **BRIEF)
    pairs = (
        problem.replace(
            penalty=bs.L21(0),
            constraints=lambda x, g=g: [x[0] == 0.5, x[~np.isin(np.arange(12) // 2, [0, g])] == 0],
        )
        for g in range(1, 6)
    )
    assert result.objective == pytest.approx(min(p.solve().objective for p in pairs), rel=1e-6)


def test_no_bound_is_ever_assumed():
    with pytest.raises(ValueError, match="Pass bound="):
        LIMITED.solve("cvxpy")
    with pytest.raises(ValueError, match="too small"):
        LIMITED.solve("cvxpy", bound=0.01, **BRIEF)


def test_scip_stops_at_its_limit():
    with pytest.warns(bs.ConvergenceWarning):
        assert LIMITED.solve("cvxpy", bound=50, time_limit=0).status == "time_limit"


def test_a_missing_scip_is_explained(monkeypatch):
    monkeypatch.setattr(conic, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match="extra 'mip'"):
        LIMITED.solve("cvxpy")
