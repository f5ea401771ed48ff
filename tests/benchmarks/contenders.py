"""Each library's fastest route from the arrays to x, and the settings worth trying.

Imports are local because a process loads one library only. Peers are called below their
estimators, which spares them input checks; they divide the fit by the number of rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .cases import pulls
from .measure import CORES


def solve_bcd(data, tol):
    import bsmodel as bs

    A, y, sizes, lam = data
    groups = block_size(sizes) or bs.Groups.from_sizes(sizes)
    return bs.Problem(A, y, penalty=bs.L21(lam), groups=groups).solve("bcd", tol=tol).x


def solve_skglm(data, tol, **options):
    from skglm import datafits, penalties, solvers

    A, y, sizes, lam = data
    m, n = A.shape
    options |= {"tol": tol, "fit_intercept": False, "max_iter": 1000, "max_epochs": 50_000}
    if y.ndim == 2:
        fit, penalty = datafits.QuadraticMultiTask(), penalties.L2_1(lam / m)
        return solvers.MultiTaskBCD(**options).solve(A, y, fit, penalty)[0]
    groups = np.append(0, sizes).cumsum(dtype=np.int32), np.arange(n, dtype=np.int32)
    fit = datafits.QuadraticGroup(*groups)
    penalty = penalties.WeightedGroupL2(lam / m, np.ones(len(sizes)), *groups)
    return solvers.GroupBCD(**options).solve(A, y, fit, penalty)[0]


def solve_celer(data, tol, steps, **options):
    from celer.homotopy import celer_path, mtl_path

    A, y, sizes, lam = data
    options |= {"alphas": path_to(A, y, sizes, lam, steps) / len(y), "tol": tol, "max_iter": 100}
    if y.ndim == 2:
        return mtl_path(A, y, **options)[1][..., -1].T
    groups = block_size(sizes) or sizes.tolist()
    return celer_path(A, y, "grouplasso", groups=groups, **options)[1][:, -1]


def solve_adelie(data, tol, steps, **options):
    import adelie

    A, y, sizes, lam = data
    n = A.shape[1]
    state = adelie.grpnet(
        A if isinstance(A, np.ndarray) else adelie.matrix.sparse(A, n_threads=options["n_threads"]),
        adelie.glm.gaussian(y) if y.ndim == 1 else adelie.glm.multigaussian(y),
        groups=sizes.cumsum() - sizes,
        penalty=np.ones(len(sizes)),
        lmda_path=path_to(A, y, sizes, lam, steps) / y.size,
        tol=tol,
        intercept=False,
        early_exit=False,
        max_iters=10**7,
        progress_bar=False,
        **options,
    )
    return state.betas[-1].toarray().reshape(n, *y.shape[1:])


def solve_sklearn(data, tol, steps):
    from sklearn.linear_model import lasso_path

    A, y, sizes, lam = data
    alphas = path_to(A, y, sizes, lam, steps) / len(y)
    options = {"max_iter": 100_000, "precompute": False, "copy_X": False, "check_input": False}
    return lasso_path(A, y, alphas=alphas, tol=tol, **options)[1][..., -1].T


def solve_cvxpy(data, tol, solver):
    import cvxpy as cp

    A, y, sizes, lam = data
    n = A.shape[1]
    x = cp.Variable((n, *y.shape[1:]))
    norms = cp.norm(cp.reshape(x, (len(sizes), x.size // len(sizes)), order="C"), axis=1)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - y) / 2 + lam * cp.sum(norms)))
    names = {"SCS": ["eps_abs", "eps_rel"], "CLARABEL": ["tol_gap_abs", "tol_gap_rel", "tol_feas"]}
    problem.solve(solver=solver, **dict.fromkeys(names[solver], tol))
    return x.value


def block_size(sizes):
    return int(sizes[0]) if sizes.min() == sizes.max() else None


def path_to(A, y, sizes, lam, steps):
    """A geometric path below lam_max that ends at lam: warm starts can beat a single solve."""
    if steps == 1:
        return np.array([lam])
    return np.geomspace(pulls(A, y, sizes).max(), lam, steps + 1)[1:]


class Contender(NamedTuple):
    solve: Callable
    package: str
    module: str  # imported ahead, so that the time cap covers solving only
    first_tol: float  # where the search for the loosest tolerance starts
    choices: dict  # setting -> values to try, the likely best first
    tightest_tol: float = 1e-22  # where that search gives up
    reference_tol: float | None = None  # for finding the optimum, where a race needs it
    compiles: bool = False  # its warm-up is exempt from the time cap
    takes_complex: bool = False  # the others get the real form, outside the timed region
    refusal: Callable = lambda case: None  # why it cannot solve a case
    unused: Callable = lambda data: ()  # the choices that have no effect on these data


OURS = "bsmodel"
THREADS = sorted({1, CORES})

# The harness applies "order" (of A; Fortran unless listed) and "blas_threads" outside the timed
# region. skglm, celer and scikit-learn work on Fortran order only.
CONTENDERS = {
    OURS: Contender(
        solve_bcd,
        "bsmodel",
        "bsmodel",
        1e-6,
        {"order": ["F", "C"], "blas_threads": THREADS},
        tightest_tol=1e-8,
        compiles=True,
        takes_complex=True,
    ),
    "skglm": Contender(
        solve_skglm,
        "skglm",
        "skglm",
        1e-9,
        {"p0": [10, 100], "ws_strategy": ["subdiff", "fixpoint"], "blas_threads": THREADS},
        compiles=True,
    ),
    "celer": Contender(
        solve_celer,
        "celer",
        "celer",
        1e-7,
        {"p0": [10, 100], "prune": [True, False], "steps": [1, 4], "blas_threads": THREADS},
    ),
    "adelie": Contender(
        solve_adelie,
        "adelie",
        "adelie",
        1e-13,
        {
            "steps": [4, 1, 2, 3, 8],
            "screen_rule": ["pivot", "strong"],
            "order": ["F", "C"],
            "n_threads": THREADS,
        },
    ),
    "scikit-learn": Contender(
        solve_sklearn,
        "scikit-learn",
        "sklearn.linear_model",
        1e-7,
        {"steps": [1, 4], "blas_threads": THREADS},
        refusal=lambda case: "it has no penalty on blocks of columns" if case.block > 1 else None,
    ),
    "cvxpy": Contender(
        solve_cvxpy,
        "cvxpy",
        "cvxpy",
        1e-7,
        {"solver": ["SCS", "CLARABEL"]},
        refusal=lambda case: "it is set up for equal blocks" if case.kind == "unequal" else None,
    ),
}
