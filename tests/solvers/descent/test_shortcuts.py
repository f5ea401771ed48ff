"""Shortcuts that only steer block descent must leave its answers as they are."""

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.solvers.descent import sketch
from bsmodel.solvers.descent.rows import dense_rows


def relative_gap(A, y, x, lam, size):
    def norms(rows):
        return np.linalg.norm(rows.reshape(len(rows) // size, -1), axis=1)

    residual = y - A @ x
    primal = np.linalg.norm(residual) ** 2 / 2 + lam * norms(x).sum()
    theta = residual * min(1, lam / norms(A.conj().T @ residual).max())
    return 1 - np.vdot(theta, y - theta / 2).real / primal


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_group_that_the_mixtures_hide_is_found(is_complex, intercept, monkeypatch):
    monkeypatch.setattr(sketch, "_LEAST_WORK", 0)
    rng, mixing = np.random.default_rng(0), sketch._mixing(24)
    A = rng.standard_normal((60, 600)) + (1j * rng.standard_normal((60, 600)) if is_complex else 0)
    x = np.zeros((600, 24))
    x[:4] = rng.standard_normal((4, 24))
    x[2:4] -= x[2:4] @ mixing @ np.linalg.pinv(mixing)
    y = A @ x
    problem = bs.Problem(A, y, penalty=bs.L21(1), groups=2, intercept=intercept)
    lam = 0.05 * problem.lam_max
    result = problem.replace(penalty=bs.L21(lam)).solve("bcd")
    assert result.history["gap"][0] == 1  # an estimate proves nothing
    assert result.status == "optimal"
    assert {0, 1} <= set(result.support)
    if intercept:
        A, y = A - A.mean(axis=0), y - y.mean(axis=0)
    assert relative_gap(A, y, result.x, lam, 2) <= 1e-6
    assert not problem.replace(penalty=bs.L21(problem.lam_max)).solve("bcd").x.any()


def test_columns_of_any_size_keep_single_precision():
    source = np.random.default_rng(0).standard_normal((7, 21))
    source *= np.array([0, 1e-90, 1e-5, 1, 1e3, 1e30, 1e90])[:, None]
    rows, scales = dense_rows(source, np.arange(7))
    np.testing.assert_allclose(scales[:, None] * rows[:, :21], source, rtol=1e-7)
    assert not rows[:, 21:].any()
