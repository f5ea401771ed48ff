"""Each term's proximal map, slope, threshold and conjugate against its own value."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bsmodel as bs
from bsmodel.data.grouping import Grouping
from bsmodel.data.groups import grouping_of
from tests.problems import gaussian, mixed_arguments, mixed_problem

GRID = np.linspace(0, 12, 24001)[:, None]
ONE = Grouping.equal(1, 1)
FITS = [bs.L2(), bs.L1(), bs.Huber(0.7), *map(bs.Lp, [0, 0.1, 0.5, 0.95, 1.01, 1.5])]
PENALTIES = [
    bs.L21(1.3), bs.L20(1.3), bs.L2q(1.3, 0.4), bs.LogSum(1.3, 0.05), bs.LogSum(1.3, 4),
    bs.MCP(1.3, 0.5), bs.MCP(1.3, 3), bs.SCAD(1.3, 1.5), bs.SCAD(1.3, 3.7),
]  # fmt: skip
SCALAR_TERMS = FITS + [penalty.bound_to(ONE, (1,)) for penalty in PENALTIES]


@pytest.mark.parametrize("term", SCALAR_TERMS, ids=repr)
@given(size=st.floats(0, 10), step=st.floats(0.01, 5))
def test_shrink_beats_every_point_of_a_grid(term, size, step):
    def cost(t):
        return step * term.profile(t) + (t - size) ** 2 / 2

    given_size = np.array([[size]] if term in FITS else [size])
    assert cost(term.shrink(given_size, step)).item() <= cost(GRID).min() + 1e-12


@pytest.mark.parametrize("term", SCALAR_TERMS, ids=repr)
def test_slope_is_the_derivative(term):
    t = np.linspace(0.11, 7, 40)[:, None]
    difference = (term.profile(t + 1e-6) - term.profile(t - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.broadcast_to(term.slope(t), t.shape), difference, atol=1e-6)


@pytest.mark.parametrize("term", SCALAR_TERMS[len(FITS) :], ids=repr)
@pytest.mark.parametrize("curvature", [0.1, 1, 30])
def test_threshold_is_where_shrinking_first_leaves_zero(term, curvature):
    size = term.threshold(curvature) / curvature
    assert term.shrink(size * 0.999, 1 / curvature) == 0
    assert term.shrink(size * 1.001, 1 / curvature) > 0


@pytest.mark.parametrize("inner", [1, 1.1, 1.5, 3, 20, np.inf])
@pytest.mark.parametrize("seed", range(3))
def test_mixed_norm_prox_against_cvxpy(inner, seed):
    x = gaussian(np.random.default_rng(seed), (7, 2), seed == 2)
    groups = bs.Groups([[0, 5], [6, 1, 2], [3], [4]])
    penalty = bs.MixedNorm(0.8, inner, weights=[1, 2, 0, 9])
    problem = bs.Problem(np.eye(7), x, penalty=penalty, groups=groups)
    shrunk = penalty.bound_to(grouping_of(groups), x.shape).prox(x, 1.0)
    u = cp.Variable(x.shape)
    norms = [cp.pnorm(cp.vec(u[g], order="C"), inner, approx=False) for g in groups]
    by_hand = cp.Problem(
        cp.Minimize(cp.sum_squares(u - abs(x)) / 2 + 0.8 * penalty.weights @ cp.hstack(norms))
    )
    assert problem.objective(shrunk) == pytest.approx(by_hand.solve(cp.CLARABEL), rel=1e-6)
    assert problem.objective(shrunk) == pytest.approx(problem.solve("cvxpy").objective, rel=1e-7)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("inner", [1, 1.5, np.inf])
def test_mixed_norm_lam_max(seed, inner):
    def penalty(lam, weights):
        return bs.MixedNorm(lam, inner, weights=weights)

    above, below = (mixed_problem(seed, penalty, fraction=f).solve("cvxpy") for f in (1.001, 0.98))
    assert above.status == below.status == "optimal"
    assert len(above.support) < len(below.support)
    assert len(above.support) == isinstance(mixed_arguments(seed)[1], dict)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("size", [0, 1e-4, 0.5, 1e6])
def test_huber_and_noise_bound_against_programs_written_by_hand(size, unit):
    data = bs.datasets.block_sparse(20, 30, 3, 2)
    x = cp.Variable(30)
    residual, penalty = (
        data.A @ x - data.y,
        cp.sum(cp.norm(cp.reshape(x, (10, 3), order="C"), axis=1)),
    )
    bounded = cp.Problem(cp.Minimize(penalty), [cp.norm(residual) <= size]).solve(cp.CLARABEL)
    result = (
        data.problem(bs.L21(1), fit=bs.NoiseBound(size * unit))
        .replace(y=data.y * unit)
        .solve("cvxpy")
    )
    assert result.status == "optimal"
    assert result.objective / unit == pytest.approx(bounded, rel=1e-6, abs=1e-7)
    if size:
        lam = 0.3 * min(size, 1)
        cost = cp.sum(cp.huber(residual, min(size, 100))) / (2 * lam) + penalty
        problem = data.problem(bs.L21(lam * unit), fit=bs.Huber(size * unit))
        result = problem.replace(y=data.y * unit).solve("cvxpy")
        expected = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL) * lam * unit**2
        assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-6))


@pytest.mark.parametrize(
    "make",
    [
        lambda **weights: bs.L21(1, **weights),
        lambda **weights: bs.MCP(1, 3, **weights),
        lambda **weights: bs.MaxGroups(1, **weights),
        lambda **weights: bs.LatentL21(1, **weights),
    ],
)
def test_the_formula_shows_weights_only_when_there_are_some(make):
    plain = bs.Problem(np.eye(2), [3, 4], penalty=make())
    assert "w_" not in repr(plain) + repr(plain.solve())
    assert "w<sub>" not in plain._repr_html_() + make()._repr_html_()
    weighted = plain.replace(penalty=make(weights=[1, 2]))
    assert "w_g" in repr(weighted)
    assert "w_i" not in repr(weighted)
    assert "w_i" in repr(plain.replace(fit=bs.L2([1, 2])))


@pytest.mark.parametrize(
    ("make", "advice"),
    [(lambda: bs.L1(0.1), "L21"), (lambda: bs.L1(lam=0.1), "L21"), (lambda: bs.L2(0.1), "ridge=")],
)
def test_a_fit_with_a_lam_points_to_the_penalty_that_was_meant(make, advice):
    with pytest.raises((TypeError, ValueError), match=f"is a fit.*{advice}"):
        bs.Problem(np.eye(2), [1, 2], penalty=make())
