"""A penalty that goes flat leaves separable classes with no minimum."""

import numpy as np
import pytest

import bsmodel as bs


def separable(penalty, **options):
    A = np.random.default_rng(0).normal(size=(60, 8))
    return bs.Problem(A, A[:, 0] + A[:, 1] > 0, fit=bs.Logistic(), penalty=penalty, **options)


@pytest.mark.parametrize("solver", ["auto", "bcd"])
@pytest.mark.parametrize("penalty", [bs.MCP(0.5, 3), bs.SCAD(0.5, 3.7)])
def test_a_flat_penalty_is_refused(penalty, solver):
    with pytest.raises(ValueError, match="no minimum"):
        separable(penalty, intercept=True).solve(solver)


def test_a_ridge_or_a_rising_penalty_has_an_answer():
    assert separable(bs.MCP(0.5, 3), ridge=1e-4).solve().status == "converged"
    assert separable(bs.LogSum(0.01, 1)).solve().status == "converged"
