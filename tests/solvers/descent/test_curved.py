"""bcd beyond least squares, against CVXPY."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse

import bsmodel as bs

FITS = ["logistic", "huber", "poisson", "multinomial", "cox", "complex-huber", "logistics"]
VARIANTS = ["plain", "intercept", "free", "ridge", "nonneg", "nonneg-free", "sparse", "weighted"]


def draw(name, variant="plain", seed=0, m=60, n=18, penalty=bs.L21, fraction=0.2):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) + 0.5
    if variant == "sparse":
        A *= rng.random((m, n)) < 0.2
    z = A[:, :6] @ rng.standard_normal((6, 3)) / 2
    rows = {"weights": rng.integers(0, 3, m)} if variant == "weighted" else {}
    noise = rng.standard_t(2, (m, 3))
    if name == "complex-huber":
        A = A * np.exp(1j * rng.random((m, n)))
    fit, y = {
        "squares": lambda: (bs.L2(**rows), z[:, 0] + noise[:, 0] + 5),
        "logistic": lambda: (bs.Logistic(**rows), z[:, 0] + noise[:, 0] > 0),
        "logistics": lambda: (bs.Logistic(**rows), z + noise > 0),
        "huber": lambda: (bs.Huber(0.3, **rows), z[:, 0] + noise[:, 0] + 5),
        "complex-huber": lambda: (bs.Huber(0.5, **rows), z[:, 0] + noise[:, :2] @ [1, 1j]),
        "poisson": lambda: (bs.Poisson(**rows), rng.poisson(np.exp(z[:, 0]))),
        "multinomial": lambda: (bs.Multinomial(**rows), (z - z.mean(0) + noise).argmax(axis=1)),
        "cox": lambda: (
            bs.Cox(rng.random(m) < 0.7, **rows),
            rng.exponential(np.exp(-z[:, 0])).round(1),
        ),
    }[name]()
    weights = np.r_[float("free" not in variant), np.ones(n // 3 - 1)]

    def problem(term):
        return bs.Problem(
            sparse.csc_array(A) if variant == "sparse" else A,
            y,
            fit=fit,
            penalty=term,
            groups=3,
            intercept=variant != "plain" and name != "cox",
            ridge=2.0 * (variant == "ridge"),
            nonneg="nonneg" in variant and name != "complex-huber",
        )

    lam = fraction * problem(bs.L21(1, weights=weights)).lam_max
    return problem(penalty(lam, weights=weights))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", FITS)
def test_the_answer_and_its_bound_agree_with_cvxpy(name, variant):
    problem = draw(name, variant)
    result, reference = problem.solve("bcd"), problem.solve("cvxpy")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(problem.objective(result.x), rel=1e-6)
    assert result.objective <= reference.objective * (1 + 1e-6)
    bounds = result.history["objective"] * (1 - result.history["gap"])
    assert result.objective * (1 - result.gap) <= reference.objective * (1 + 1e-12)
    assert bounds[0] <= reference.objective


@pytest.mark.parametrize("variant", ["intercept", "free", "sparse"])
@pytest.mark.parametrize("name", ["logistic", "huber", "multinomial", "cox"])
def test_a_path_agrees_with_solves_from_zero(name, variant):
    problem = draw(name, variant)
    path = problem.path(problem.lam_max * np.geomspace(1, 0.03, 8))
    assert {(result.solver, result.status) for result in path} == {("bcd", "optimal")}
    alone = problem.replace(penalty=bs.L21(path.values[-1], weights=problem.penalty.weights))
    assert path[-1].objective == pytest.approx(alone.solve("bcd").objective, rel=2e-6)


@pytest.mark.parametrize("variant", ["intercept", "ridge", "nonneg"])
@pytest.mark.parametrize("name", ["squares", "logistic", "complex-huber"])
def test_sparse_group_agrees_with_cvxpy(name, variant):
    problem = draw(name, variant, penalty=partial(bs.SparseGroup, l1_ratio=0.6))
    result, reference = problem.solve(), problem.solve("cvxpy")
    assert (result.solver, result.status) == ("bcd", "optimal")
    assert result.objective * (1 - result.gap) <= reference.objective * (1 + 1e-12)


CONCAVE = [partial(bs.MCP, gamma=3), partial(bs.SCAD, gamma=3.7), partial(bs.LogSum, eps=0.5)]


@pytest.mark.parametrize("penalty", CONCAVE)
@pytest.mark.parametrize("name", ["squares", "logistic", "huber", "poisson", "cox"])
def test_a_concave_penalty_ends_at_a_local_minimum_below_its_convex_start(name, penalty):
    problem = draw(name, "free", penalty=penalty)
    result = problem.solve()
    assert (result.solver, result.status) == ("bcd", "converged")
    assert problem.verify(result).verdict == "local"
    assert result.objective <= problem.objective(problem.relax().solve().x) * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_huber_on_nearly_parallel_columns_with_every_row_an_outlier(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((60, 30)) + 10 * rng.standard_normal((60, 1))
    y = A[:, :6] @ rng.standard_normal(6) / 10 + rng.standard_t(2, 60) + 1000
    problem = bs.Problem(A, y, fit=bs.Huber(1), penalty=bs.L21(1), groups=3)
    problem = problem.replace(penalty=bs.L21(0.003 * problem.lam_max))
    result = problem.solve("bcd", max_iter=20)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(problem.solve("cvxpy").objective, rel=2e-6)
