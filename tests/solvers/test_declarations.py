"""Every solver on every kind of problem that its declaration accepts."""

import functools
import itertools

import numpy as np
import pytest
from scipy import sparse

import bsmodel as bs
from bsmodel.solvers.table import SOLVERS
from tests.problems import matrix_free

FITS = [bs.L2(), bs.L1(), bs.Lp(1.5), bs.Lp(0.5), bs.Huber(0.1), bs.NoiseBound(0.6), bs.Logistic()]
PENALTIES = [
    bs.L21(0.3), bs.L20(0.1), bs.L2q(0.3, 0.5), bs.LOP(0.2, 2), bs.LogSum(0.2, 0.3),
    bs.MixedNorm(0.3, 1.5), bs.MixedNorm(0.3, 1, 0.5), bs.MCP(0.3, 3), bs.SCAD(0.3, 3.7),
    bs.SparseGroup(0.3, 0.4), bs.LatentL21(0.3), bs.MaxGroups(2), bs.L21Ball(6), bs.ARD(0.01),
]  # fmt: skip
VARIANTS = [
    {},
    {"is_complex": True},
    {"signals": 2, "intercept": True},
    {"form": sparse.csr_array, "ridge": 0.1},
    {"form": matrix_free},
    {"nonneg": True},
]


@functools.cache
def declared(fit, penalty, variant):
    """The problem, or None where the combination is not defined."""
    options = dict(VARIANTS[variant])
    shape = {key: options.pop(key) for key in ("signals", "is_complex") if key in options}
    data = bs.datasets.block_sparse(40 if isinstance(fit, bs.Logistic) else 20, 12, 3, 2, **shape)
    x = abs(data.x) if options.get("nonneg") else data.x
    y = data.A @ (0.7 * x) + data.noise / 2
    if isinstance(fit, bs.Logistic):
        y = y.real > 0
        data.A[:13], y[:13] = data.A[13:26], ~y[13:26]  # so that nothing separates the classes
    is_gaussian = fit == bs.L2() and not options.keys() & {"ridge", "nonneg"}
    if (isinstance(penalty, bs.ARD) and not is_gaussian) or (
        y.dtype == bool and "is_complex" in shape
    ):
        return None
    groups = [*data.groups, range(2, 7)] if isinstance(penalty, bs.LatentL21) else data.groups
    A = options.pop("form", np.array)(data.A)
    return bs.Problem(A, y, fit=fit, penalty=penalty, groups=groups, **options)


def claims():
    """Each accepted pair of a fit and a penalty. The variants rotate, and each solver gets all."""
    for name in SOLVERS:
        pairs = [
            (fit, penalty)
            for fit, penalty in itertools.product(FITS, PENALTIES)
            if (problem := declared(fit, penalty, 0)) and name in problem.solvers()
        ]
        assert pairs, f"no problem here exercises {name}"
        for turn in range(max(len(pairs), len(VARIANTS))):
            fit, penalty = pairs[turn % len(pairs)]
            for variant in (turn % len(VARIANTS), 0):
                if (problem := declared(fit, penalty, variant)) and name in problem.solvers():
                    yield pytest.param(name, problem, id=f"{name}-{fit}-{penalty}-{variant}-{turn}")
                    break


@functools.cache
def reference(problem):
    return problem.solve("cvxpy")


@pytest.mark.parametrize(("name", "problem"), list(claims()))
def test_a_solver_does_what_it_claims(name, problem):
    is_mixed_integer = name == "cvxpy" and not problem.is_convex
    result = problem.solve(name, **{"bound": 50} if is_mixed_integer else {})
    assert result.objective == pytest.approx(problem.objective(result), rel=1e-7, abs=1e-12)
    if problem.is_convex:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(reference(problem).objective, rel=1e-5, abs=1e-9)
    else:
        report = problem.verify(result)
        assert report.ok
        if result.status == "optimal" and report.lower_bound is not None:
            assert report.verdict == "optimal"
