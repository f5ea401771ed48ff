"""The first-order and reweighted solvers against each other and against their peers.

Run ``python -m tests.benchmarks.first_order [survey] [spgl1] [pyproximal]``. Time runs from the
arrays to the answer. Contenders alternate, and NumPy alone checks their accuracy.
"""

import itertools
import logging
import sys
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.sparse.linalg import svds

import bsmodel as bs

from .cases import group_norms, make_case, partial_dct, relative_gap
from .measure import duration, machine, markdown_table, timed

TOL = 1e-6


def race(*runs, rounds=5):
    """Each run's median time."""
    return np.median([[timed(run)[0] for run in runs] for _ in range(rounds)], axis=0)


def solve(A, y, solver="auto", **terms):
    return bs.Problem(A, y, **terms).solve(solver)


def survey(trials=20):
    solvers, rows = ("bcd", "m-em", "focuss", "landweber", "fista"), []
    for k in (5, 32):
        times, differences = [], []
        for seed in range(trials):
            data = bs.datasets.jointly_sparse(active=k, seed=seed)
            penalty = bs.L21(group_norms(data.A.T @ data.y, 1).max() / 5)
            runs = [partial(solve, data.A, data.y, name, penalty=penalty) for name in solvers]
            results = [run() for run in runs]
            assert all(relative_gap(data.A, data.y, 1, penalty.lam, r.x) <= TOL for r in results)
            differences.append([abs(r.objective / results[0].objective - 1) for r in results])
            times.append(race(*runs, rounds=1))
        rows.append([k, *map(duration, np.median(times, axis=0)), f"{np.max(differences):.0e}"])
    return markdown_table(["k", *solvers, "Largest relative difference in objective"], rows)


def noise_bound_cases():
    for name, shape, snr_db in [
        ("64 × 128 × 3, k = 5", (64, 128, 5, 3), 10),
        ("64 × 128 × 3, k = 32", (64, 128, 32, 3), 10),
        ("200 × 1000 × 5, k = 20", (200, 1000, 20, 5), 20),
        ("200 × 1000 × 5, k = 40, 40 dB", (200, 1000, 40, 5), 40),
        ("300 × 3000 × 20, k = 20", (300, 3000, 20, 20), 20),
        ("200 × 1000 × 5, k = 20, eps = 0", (200, 1000, 20, 5), np.inf),
    ]:
        data = bs.datasets.jointly_sparse(*shape, snr_db=snr_db)
        yield name, data.A, data.y, np.linalg.norm(data.y - data.A @ data.x) * (snr_db < np.inf)


def spgl1_row(name, A, y, eps):
    from spgl1 import spg_mmv

    ours = partial(solve, A, y, fit=bs.NoiseBound(eps), penalty=bs.L21(1))
    result = ours()
    optimum = bs.Problem(A, y, fit=bs.NoiseBound(eps), penalty=bs.L21(1)).solve("adm", tol=1e-9)

    def is_accurate(x):
        is_feasible = np.linalg.norm(A @ x - y) <= eps + TOL * np.linalg.norm(y)
        return is_feasible and group_norms(x, 1).sum() <= optimum.objective * (1 + TOL)

    assert is_accurate(result.x)
    tuned = []
    for memory, decrease in itertools.product((3, 10), (1e-2, 1e-4, 1e-6)):
        for tol in 10.0 ** -np.arange(3, 11):
            options = {"n_prev_vals": memory, "dec_tol": decrease, "opt_tol": tol}
            run = partial(spg_mmv, A, y, eps, iter_lim=1000, **options)
            seconds, found = timed(run)
            if is_accurate(found[0]):
                tuned.append((seconds, run))
                break
    if not tuned:
        return [name, result.solver, duration(race(ours)[0]), "never accurate", "", ""]
    peer = min(tuned, key=lambda each: each[0])[1]
    mine, theirs, adm = race(ours, peer, partial(ours, solver="adm"))
    return [name, result.solver, *map(duration, (mine, theirs, adm)), f"{theirs / mine:.1f}"]


def spgl1():
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    with np.errstate(invalid="ignore"):  # the peer divides zero rows by their norms
        rows = [spgl1_row(*case) for case in noise_bound_cases()]
    return markdown_table(["Case", "auto picks", "auto", "spg_mmv", "adm", "spg_mmv / auto"], rows)


def dct_case(m=4096, n=16384, block=8, active=60):
    A, rng = partial_dct(m, n), np.random.default_rng(1)
    x = np.zeros((n // block, block))
    x[rng.choice(len(x), active, replace=False)] = rng.standard_normal((active, block))
    y = A @ x.ravel() + 0.01 * rng.standard_normal(m)
    return A, y, block, 0.05 * group_norms(A.T @ y, block).max()


def pyproximal_row(name, A, y, block, lam):
    """The peer is given ‖A‖, its own column order and the exact iteration to stop at, all free."""
    import pylops
    import pyproximal
    from pyproximal.optimization.primal import ProximalGradient

    m, n = A.shape
    order = np.arange(n).reshape(-1, block).T.ravel()
    back = np.argsort(order)
    if isinstance(A, np.ndarray):
        operator = pylops.MatrixMult(A[:, order])
    else:
        operator = pylops.FunctionOperator(lambda x: A @ x[back], lambda r: (A.T @ r)[order], m, n)
    fit, penalty = pyproximal.L2(Op=operator, b=y), pyproximal.L21(block, lam)
    step = svds(A, 1, return_singular_vectors=False, tol=1e-3)[0] ** -2.0

    def iterations(run, most):
        gaps = []

        def check(x):
            gaps.append(relative_gap(A, y, block, lam, x[back]))
            if not TOL < gaps[-1] < np.inf:
                raise StopIteration

        with suppress(StopIteration), np.errstate(all="ignore"):
            run(niter=most, callback=check)
        return len(gaps) if gaps[-1] <= TOL else None

    tuned, most = [], 5000
    for factor, backtracking in [(4, True), (16, True), (1, False), (1.3, False)]:
        options = {"tau": factor * step, "backtracking": backtracking, "acceleration": "fista"}
        run = partial(ProximalGradient, fit, penalty, np.zeros(n), **options)
        if count := iterations(run, most):
            tuned.append((timed(partial(run, niter=count))[0], count, run))
            most = min(most, 3 * count)
    _, count, peer = min(tuned, key=lambda each: each[0])
    ours = partial(solve, A, y, "fista", penalty=bs.L21(lam), groups=block)
    result = ours()
    assert relative_gap(A, y, block, lam, result.x) <= TOL
    mine, theirs = race(ours, partial(peer, niter=count), rounds=3)
    return [name, duration(mine), result.n_iter, duration(theirs), count, f"{theirs / mine:.1f}"]


def pyproximal():
    data = bs.datasets.block_sparse(200, 2000, 10, 6, snr_db=20)
    wide = data.A, data.y, 10, 0.05 * group_norms(data.A.T @ data.y, 10).max()
    small = make_case("small")._replace(sizes=10)
    cases = {"400 × 180": small, "200 × 2000": wide, "partial DCT": dct_case()}
    rows = [pyproximal_row(name, *case) for name, case in cases.items()]
    return markdown_table(
        ["Case", "fista", "Iterations", "PyProximal", "Iterations", "Ratio"], rows
    )


if __name__ == "__main__":
    print(machine())
    parts = {part.__name__: part for part in (survey, spgl1, pyproximal)}
    for name in sys.argv[1:] or parts:
        print(f"\n{parts[name]()}", flush=True)
