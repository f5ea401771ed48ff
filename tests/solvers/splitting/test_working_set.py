"""adm on a sparse A that it does not factorise: compiled products, and working sets."""

import numpy as np
import pytest
from scipy import sparse

import bsmodel as bs
from bsmodel.solvers.splitting import convex, working_set
from bsmodel.solvers.splitting.iteration import Iteration
from bsmodel.solvers.splitting.split import Split

from .test_adm import assert_matches_cvxpy

WEIGHTS = np.append(0, np.linspace(0.7, 1.3, 59))
CASES = {
    "plain": {},
    "intercept": {"intercept": True},
    "nonneg": {"nonneg": True},
    "ridge": {"ridge": 3.0},
    "Huber": {"fit": bs.Huber(0.1), "penalty": bs.L21(0.4)},
    "Quantile": {"fit": bs.Quantile(0.3), "penalty": bs.L21(2.5)},
    "shuffled": {"groups": np.random.default_rng(0).permutation(180) // 3, "intercept": True},
    "free group": {"penalty": bs.L21(5.0, weights=WEIGHTS)},
    "sparse group": {"penalty": bs.SparseGroup(4.0, 0.5)},
}


def sparse_problem(name):
    rng = np.random.default_rng(0)
    A = sparse.csc_array(rng.standard_normal((60, 180)) * (rng.random((60, 180)) < 0.15))
    y = A[:, :9] @ rng.standard_normal(9) + 0.05 * rng.standard_normal(60)
    y[:3] += 10
    return bs.Problem(A, y, **{"fit": bs.L1(), "penalty": bs.L21(5.0), "groups": 3, **CASES[name]})


@pytest.mark.parametrize("starts_badly", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_working_sets_agree_with_cvxpy(name, starts_badly, monkeypatch):
    sets, on_groups = [], working_set._on_groups

    def recorded(model, chosen):
        sets.append(chosen)
        return on_groups(model, chosen)

    monkeypatch.setattr(working_set, "_on_groups", recorded)
    monkeypatch.setattr(working_set, "_SURVEY", 1)
    if starts_badly:  # a set chosen after one iteration lacks groups, which must be found later
        monkeypatch.setattr(convex, "_BATCHES_PER_CHECK", 0)
        monkeypatch.setattr(working_set, "_MOST_SHRINKS", 1)

        def recorded_once(model, chosen):
            monkeypatch.setattr(convex, "_BATCHES_PER_CHECK", 3)
            return recorded(model, chosen)

        monkeypatch.setattr(working_set, "_on_groups", recorded_once)
    assert_matches_cvxpy(sparse_problem(name), factorise=False)
    assert len(sets[0]) < 45
    if starts_badly:
        assert len(sets[-1]) > len(sets[0])


@pytest.mark.parametrize("name", ["plain", "shuffled", "nonneg", "ridge", "Huber", "Quantile"])
def test_the_sparse_kernel_is_the_plain_iteration(name):
    split = Split(sparse_problem(name)._model, factorise=False)
    start = split.point(split.model.zeros())
    fast, plain = (Iteration(split, start, 0.3, accelerate=True) for _ in range(2))
    assert fast.compiled
    plain.compiled = None
    for iteration in fast, plain:
        iteration.advance(30)
    for found, expected in zip(fast.point, plain.point, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-10)
