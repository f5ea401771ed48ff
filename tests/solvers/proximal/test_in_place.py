"""Working in place, over several strips, changes no point that has been reported."""

from itertools import islice

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.solvers.declaration import Settings
from bsmodel.solvers.proximal import FISTA, fista, strips


@pytest.mark.parametrize("penalty", [bs.L21(0.5), bs.SparseGroup(0.5, 0.5)])
@pytest.mark.parametrize("options", [{}, {"nonneg": True, "ridge": 0.1, "intercept": True}])
def test_reported_points_stay_as_they_were(penalty, options, monkeypatch):
    rng = np.random.default_rng(0)
    A, y = rng.standard_normal((20, 60)) * rng.uniform(0.3, 3, 60), rng.standard_normal((20, 2))
    problem = bs.Problem(A, y, penalty=penalty, groups=3, **options)
    monkeypatch.setattr(fista, "_CHECK_EVERY", 1)
    monkeypatch.setattr(strips, "_ENTRIES", 14)
    steps = [(step, step.x.copy()) for step in islice(FISTA.run(problem._model, Settings(100)), 25)]
    for step, x in steps:
        np.testing.assert_array_equal(step.x, x)
        assert problem._model.value(x, step.intercept) == pytest.approx(step.objective, rel=1e-10)
    found, reference = problem.solve("fista"), problem.solve("cvxpy")
    assert found.objective == pytest.approx(reference.objective, rel=2e-6)
