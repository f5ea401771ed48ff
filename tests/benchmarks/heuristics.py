"""How the heuristics for nonconvex penalties scale, and what the extra starts of "auto" gain.

Run from the checkout: python -m tests.benchmarks.heuristics [growth folds eeg]
The last part also runs MNE's reweighted solver, if that is installed.
"""

import argparse
from functools import partial

import numpy as np
from scipy import sparse

import bsmodel as bs

from .measure import duration, machine, markdown_table, median_time, peak_extra_bytes, timed


def sparse_blocks(n, seed=0):
    """n / 4 rows, 8 entries a column, 1% of the blocks of 5 active, and 20 dB."""
    rng, m = np.random.default_rng(seed), n // 4
    entries = rng.standard_normal(8 * n) / 8**0.5, rng.integers(m, size=8 * n), 8 * np.arange(n + 1)
    A = sparse.csc_array(entries, shape=(m, n))
    A.sum_duplicates()
    x = rng.standard_normal(n) * (rng.permutation(n // 5) < n // 500).repeat(5)
    clean, noise = A @ x, rng.standard_normal(m)
    return A, clean + 0.1 * noise * np.linalg.norm(clean) / np.linalg.norm(noise), x


def growth(sizes=(10_000, 100_000)):
    """A sparse A. The last column is the objective over that of a fit on the true support."""
    rows = []
    for solver, lam in (("ghta", 0.1), ("ghta", 0.02), ("swap", 0.1), ("swap", 0.02), ("swap", 0)):
        times, peaks = [], []
        for n in sizes:
            A, y, x = sparse_blocks(n)
            penalty = bs.L20(lam) if lam else bs.MaxGroups(n // 500)
            problem = bs.Problem(A, y, penalty=penalty, groups=5)
            solve = partial(problem.solve, solver)
            result = solve()
            times.append(median_time(solve, 3, 0))
            peaks.append(peak_extra_bytes(solve))
        x[x != 0] = sparse.linalg.lsqr(A[:, x != 0], y, atol=1e-12, btol=1e-12)[0]
        name = f"`{solver}`, " + (f"`L20({lam})`" if lam else "`MaxGroups`")
        rows.append([
            name, *map(duration, times), f"{times[1] / times[0]:.1f}",
            *(f"{peak / 2**20:.0f} MB" for peak in peaks), f"{peaks[1] / peaks[0]:.1f}",
            f"{result.objective / problem.objective(x):.4f}",
        ])  # fmt: skip
    columns = [f"n = {n:,}" for n in sizes]
    header = ["Solver", *columns, "Growth", "Memory", "Memory", "Growth", "Objective"]
    return markdown_table(header, rows)


def folds():
    """Five-fold cross-validation on 300 x 2000. The error is that of the chosen x."""
    rows = []
    for block, active, rho in ((5, 10, 0.0), (10, 5, 0.7), (1, 20, 0.5)):
        data = bs.datasets.block_sparse(300, 2000, block, active, rho=rho)
        times, errors = [], []
        for kind in (bs.L21, bs.L20):
            problem = data.problem(kind(0.1))
            problem.solve()
            seconds, selection = timed(problem.cross_validate)
            times.append(seconds)
            errors.append(f"{10 * np.log10(bs.metrics.nmse(selection.best, data.x)):.1f} dB")
        case = f"{active} blocks of {block}, rho = {rho}"
        rows.append([case, *map(duration, times), f"{times[1] / times[0]:.1f}", *errors])
    header = ["Active", "`L21`", "`L20`", "Ratio", "Error of `L21`", "Error of `L20`"]
    return markdown_table(header, rows)


def lead_field(n_sensors, n_sources, rng):
    """Potentials on the upper half of a uniform unit sphere, of three dipoles at each source."""

    def on_cap(count):
        points = rng.standard_normal((count, 3))
        points[:, 2] = np.abs(points[:, 2])
        return points / np.linalg.norm(points, axis=1, keepdims=True)

    sensors = on_cap(n_sensors)[:, None]
    offsets = sensors - on_cap(n_sources) * rng.uniform(0.5, 0.8, (n_sources, 1))
    d = np.linalg.norm(offsets, axis=2, keepdims=True)
    along = (sensors * offsets).sum(axis=2, keepdims=True)
    field = 2 * offsets / d**3 + (offsets + d * sensors) / (d * (d + along))
    field -= field.mean(axis=0)
    return (field / np.linalg.norm(field, axis=(0, 2), keepdims=True)).reshape(n_sensors, -1)


def eeg_problem(seed, n_sensors=60, n_sources=500, n_signals=30):
    """Four sources at 10 dB, under L2q with q = 0.5."""
    rng = np.random.default_rng(seed)
    A, x = lead_field(n_sensors, n_sources, rng), np.zeros((n_sources, 3, n_signals))
    for source in rng.choice(n_sources, 4, replace=False):
        x[source] = np.outer(rng.standard_normal(3), rng.standard_normal(n_signals))
    clean, noise = A @ x.reshape(-1, n_signals), rng.standard_normal((n_sensors, n_signals))
    y = clean + 10**-0.5 * noise * np.linalg.norm(clean) / np.linalg.norm(noise)
    problem = bs.Problem(A, y, penalty=bs.L2q(1, 0.5), groups=3)
    return problem.replace(penalty=bs.L2q((0.03, 0.1, 0.3)[seed % 3] * problem.lam_max, 0.5))


def by_mne(problem):
    """Its weights are 1 / (2 √norm), the slopes of our penalty, so alpha is lam."""
    from mne.inverse_sparse.mxne_optim import iterative_mixed_norm_solver

    found, active, _ = iterative_mixed_norm_solver(
        problem.y, np.array(problem.A), problem.penalty.lam, 50, n_orient=3, debias=False,
        tol=1e-6, verbose="error",
    )  # fmt: skip
    x = np.zeros((len(active), problem.y.shape[1]))
    x[active] = found
    return x


def eeg(draws=12):
    """60 sensors, 500 sources and 30 signals. The excess is over the best answer to each draw."""
    from importlib.util import find_spec

    methods = {
        '`"auto"`': lambda problem: problem.solve(),
        "`irm-bp`, from the convex answer alone": lambda problem: problem.solve("irm-bp"),
    } | ({"MNE": by_mne} if find_spec("mne") else {})
    times, values = np.zeros((2, len(methods), draws))
    for seed in range(draws):
        problem = eeg_problem(seed)
        for row, method in enumerate(methods.values()):
            times[row, seed], x = timed(partial(method, problem))
            values[row, seed] = problem.objective(x)
    rows = [
        [name, (over < 1e-5).sum(), f"{over.mean():.2%}", f"{over.max():.2%}", duration(seconds)]
        for name, over, seconds in zip(
            methods, values / values.min(axis=0) - 1, np.median(times, axis=1), strict=True
        )
    ]
    return markdown_table(["Method", f"Best of {draws}", "Mean excess", "Largest", "Time"], rows)


def main():
    parts = {"growth": growth, "folds": folds, "eeg": eeg}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[[], *parts])
    for name in parser.parse_args().parts or parts:
        print(parts[name].__doc__, parts[name](), sep="\n\n", end="\n\n", flush=True)
    print(machine())


if __name__ == "__main__":
    main()
