"""Write the version 1 pickles: run from a checkout of b369a4c, with the target folder as argument.

The files are test data for every later release, and are never written again.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import bsmodel as bs
from tests.stored.contents import Absolute, Squares, below_two, contents

DATA = bs.datasets.block_sparse(14, 6, 2, 1, seed=3)
JOINT = bs.datasets.block_sparse(10, 6, 2, 1, signals=2, is_complex=True, seed=4)
A, y = DATA.A, DATA.y
LABELS = np.arange(14) % 3 == 0
WEIGHTS = np.linspace(0.5, 2, 14)
OVERLAPPING = {"a": [0, 1, 2], "b": [2, 3], "c": [3, 4, 5]}
FRAME = pd.DataFrame(A, columns=pd.Index(list("pqrstu"), dtype=object))


def problems():
    fits = [bs.L2(WEIGHTS), bs.L1(), bs.Lp(1.5), bs.Lp(0.5), bs.Huber(0.1), bs.NoiseBound(0.3)]
    for fit in [*fits, Squares()]:
        yield f"{fit!r:.9}", DATA.problem(bs.L21(0.1), fit=fit)
    penalties = [
        bs.L21(0.1, weights="sqrt"), bs.L20(0.05, weights={1: 2.0}), bs.L2q(0.1, 0.5),
        bs.L2q(0.1, 1), bs.LOP(0.1, 2), bs.LOP(0.1, 1, shape=(2, 3), axes=1), bs.LogSum(0.1, 0.3),
        bs.MixedNorm(0.1, 1.5), bs.MCP(0.1, 3), bs.SCAD(0.1, 3.7), bs.SparseGroup(0.1, 0.4),
        bs.MaxGroups(1, weights=[1, 0, 1]), bs.L21Ball(1), bs.ARD(0.01), bs.ARD(), Absolute(0.1),
    ]  # fmt: skip
    for penalty in penalties:
        yield repr(penalty), DATA.problem(penalty)
    yield "Logistic", bs.Problem(A, LABELS, fit=bs.Logistic(), penalty=bs.L21(0.1), intercept=True)
    yield "overlap", DATA.problem(bs.L21(0.1), groups=OVERLAPPING)
    yield "LatentL21", DATA.problem(bs.LatentL21(0.1), groups=OVERLAPPING)
    yield (
        "latent ridge",
        DATA.problem(bs.LatentL21(0.1), groups=OVERLAPPING, ridge=0.1, fit=fits[4]),
    )
    yield "complex signals", JOINT.problem(bs.L21(0.1), intercept=True)
    yield "sparse", bs.Problem(sparse.csr_array(A), y, penalty=bs.L21(0.1), ridge=0.1, nonneg=True)
    yield "operator", bs.Problem(aslinearoperator(A), y, penalty=bs.L21(0.1), groups=3)
    np.save(mapped := Path("mapped.npy"), A)
    yield "mapped", bs.Problem(np.load(mapped, mmap_mode="r"), y, penalty=bs.L21(0.1), groups=3)
    mapped.unlink()
    named = {"first": ["p", "q"], "rest": ["r", "s", "t", "u"]}
    yield "frame", bs.Problem(FRAME, pd.Series(y), penalty=bs.L21(0.1), groups=named)
    yield "constraints", DATA.problem(bs.L21(0.1), constraints=below_two)
    yield "relaxed", DATA.problem(bs.L20(0.05, weights="sqrt"), fit=bs.Lp(0.5)).relax()


def as_a_registered_solver_sees(problem):
    seen = []
    bs.register_solver("spy", lambda given: seen.append(given) or np.zeros(given.A.shape[1]))
    problem.solve("spy")
    return seen[0]


def estimators():
    from bsmodel.estimators import (
        BlockSparseClassifier,
        BlockSparseRegressor,
        BlockSparseRegressorCV,
    )

    yield "regressor", BlockSparseRegressor(0.01, groups=2).fit(A, y)
    robust = BlockSparseRegressor(0.01, penalty=bs.MCP(1, 3), loss=bs.Huber(0.1), groups=2)
    yield "robust regressor", robust.fit(A, y, WEIGHTS)
    yield "regressor CV", BlockSparseRegressorCV(3, cv=2, groups=DATA.groups).fit(A, y)
    yield "classifier", BlockSparseClassifier(0.01).fit(A, np.array(list("abc"))[np.arange(14) % 3])


declared = dict(problems())
paths = {
    name: problem.path([2, 1] if isinstance(problem.penalty, bs.MaxGroups) else [0.2, 0.05])
    for name, problem in declared.items()
}
plain = DATA.problem(bs.L21(0.1))
for name in ("Logistic", "overlap", "LatentL21", "LOP(lam=0.1, alpha=2)"):
    declared[f"{name} in a solver"] = as_a_registered_solver_sees(declared[name])
results = {name: problem.solve() for name, problem in declared.items()}
kinds = {
    "problems": declared,
    "results": results | {"refit": plain.refit(plain.solve())},
    "reports": {
        "optimal": plain.verify(plain.solve()),
        "suboptimal": plain.verify(np.ones(6)),
        "infeasible": declared["sparse"].verify(-np.ones(6)),
        "local": DATA.problem(bs.MCP(0.1, 3)).verify(results["MCP(lam=0.1, gamma=3)"]),
        "solver": bs.testing.check_solver(
            lambda problem: np.zeros(problem.A.shape[1]), raise_on_failure=False
        ),
        "comparison": plain.compare(["bcd", "fista"]),
    },
    "paths": paths | {"breakpoints": DATA.problem(bs.L20(1)).path(n_values=3)},
    "selections": {
        "cross-validation": plain.cross_validate(n_values=3, folds=2),
        "BIC": plain.path(n_values=3).by_bic(),
    },
    "estimators": dict(estimators()),
    "datasets": {"block_sparse": DATA},
}
folder = Path(sys.argv[1])
for kind, objects in kinds.items():
    # Each on its own, so that one which needs pandas cannot keep the others from opening.
    pickles = {name: pickle.dumps(value, protocol=4) for name, value in objects.items()}
    (folder / f"{kind}.pickle").write_bytes(pickle.dumps(pickles, protocol=4))
    expected = {name: contents(value) for name, value in objects.items()}
    (folder / f"{kind}.json").write_text(json.dumps(expected, separators=(",", ":")) + "\n")
