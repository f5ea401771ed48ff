"""The ℓ2,0 solvers beside their peers, and the G-PFP paper's experiments.

Run from the checkout: python -m tests.benchmarks.counting [abess scip reach omp gpfp]
"""

import argparse
import statistics
import warnings

import numpy as np

import bsmodel as bs

from .measure import duration, machine, markdown_table, median_time, timed


def shuffled(m, n_groups, size, active, rho, snr_db, seed):
    """Correlated columns spread across the groups, which is what makes the search hard."""
    rng = np.random.default_rng(seed)
    data = bs.datasets.block_sparse(m, n_groups * size, size, active, rho=rho, seed=rng)
    A = data.A[:, rng.permutation(n_groups * size)]
    clean, noise = A @ data.x, rng.standard_normal(m)
    return A, clean + noise * 10 ** (-snr_db / 20) * np.linalg.norm(clean) / np.linalg.norm(noise)


def race_abess(draws=6, k=20):
    """1000 groups of 5 and 500 rows at rho = 0.9."""
    from abess import LinearRegression

    def theirs(A, y, **options):
        model = LinearRegression(
            support_size=[k], group=np.arange(5000) // 5, fit_intercept=False, **options
        )
        return model.fit(A, y).coef_

    contenders = {
        "swap": lambda A, y: bs.Problem(A, y, penalty=bs.MaxGroups(k), groups=5).solve("swap").x,
        "abess": theirs,
        "abess, full splicing": lambda A, y: theirs(A, y, important_search=0, splicing_type=1),
    }
    for solve in contenders.values():  # compiles
        solve(*shuffled(500, 1000, 5, k, 0.9, 20, 0))
    rows = []
    for layout in ("within groups", "across groups"):
        times, residuals = ({name: [] for name in contenders} for _ in range(2))
        for seed in range(draws):
            A, y = shuffled(500, 1000, 5, k, 0.9, 20, seed)
            if layout == "within groups":
                data = bs.datasets.block_sparse(500, 5000, 5, k, rho=0.9, seed=seed)
                A, y = data.A, data.y
            for name, solve in contenders.items():
                seconds, x = timed(lambda solve=solve, A=A, y=y: solve(A, y))
                times[name].append(seconds)
                residuals[name].append(np.linalg.norm(A @ x - y))
        for name in list(contenders)[1:]:
            ratios = np.divide(residuals["swap"], residuals[name])
            counts = f"{(ratios <= 1 + 1e-9).sum()} of {draws}", (ratios < 1 - 1e-9).sum()
            medians = (duration(statistics.median(times[n])) for n in ("swap", name))
            rows.append([layout, name, *counts, *medians])
    header = ["Correlation", "Peer", "swap at least as low", "Lower", "swap", "Peer's time"]
    return markdown_table(header, rows)


def trial(m, n_groups, seed, active=5, rho=0.5, ridge=0.05, price=0.01):
    data = bs.datasets.block_sparse(m, 4 * n_groups, 4, active, rho=rho, snr_db=14, seed=seed)
    return data.problem(bs.L20(price * data.y @ data.y), ridge=ridge)


def by_hand(problem):
    """The perspective program, with SCIP's default settings."""
    import cvxpy as cp

    count = len(problem.groups)
    x, chosen, ratio = cp.Variable((count, 4)), cp.Variable(count, boolean=True), cp.Variable(count)
    fit = cp.sum_squares(problem.A @ cp.vec(x, order="C") - problem.y) / 2
    cost = fit + problem.penalty.lam * cp.sum(chosen) + problem.ridge / 2 * cp.sum(ratio)
    sides = cp.hstack([2 * x, cp.reshape(ratio - chosen, (-1, 1), order="C")])
    program = cp.Problem(cp.Minimize(cost), [cp.SOC(ratio + chosen, sides, axis=1)])
    return program.solve(cp.SCIP, scip_params={"limits/time": 60, "limits/gap": 1e-6})


def race_scip(draws=3):
    """Groups of 4, rho = 0.5, 14 dB, ridge 0.05 and lam = 0.01 ‖y‖²."""
    rows = []
    trial(60, 20, 0).solve("bnb")
    for seed in range(draws):
        problem = trial(60, 20, seed)
        ours, theirs = problem.solve("bnb"), problem.solve("cvxpy", time_limit=60)
        seconds = median_time(lambda problem=problem: problem.solve("bnb"))
        agreement = f"{abs(theirs.objective / ours.objective - 1):.0e}"
        plain = timed(lambda problem=problem: by_hand(problem))[0]
        ratio = f"{min(theirs.seconds, plain) / seconds:.0f}"
        times = map(duration, (seconds, theirs.seconds, plain))
        rows.append([seed, *times, ratio, f"{ours.status}, {theirs.status}", agreement])
    header = [
        "Seed",
        "bnb",
        "SCIP by bsmodel",
        "SCIP by hand",
        "Least ratio",
        "Status",
        "Differ by",
    ]
    return markdown_table(header, rows)


def reach(draws=3, time_limit=10):
    """Where bnb stops being practical. The first case is that of `race_scip`, with 500 groups."""
    cases = [
        (200, 500, {}),
        (400, 5000, {}),
        (200, 500, {"rho": 0.9}),
        (200, 500, {"ridge": 0.005}),
        (200, 500, {"active": 15, "price": 0.003}),
        (60, 50, {}),
        (400, 50, {"ridge": 0}),
        (60, 20, {"ridge": 0}),
        (60, 50, {"ridge": 0}),
    ]
    rows = []
    for m, n_groups, changes in cases:
        problems = (trial(m, n_groups, seed, **changes) for seed in range(draws))
        results = [problem.solve("bnb", time_limit=time_limit) for problem in problems]
        proved = sum(result.status == "optimal" for result in results)
        slowest = max(results, key=lambda result: result.seconds)
        setting = ", ".join(f"{name} {value}" for name, value in changes.items())
        worst = duration(slowest.seconds), slowest.n_iter, f"{max(r.gap for r in results):.0e}"
        rows.append([m, n_groups, setting, f"{proved} of {draws}", *worst])
    return markdown_table(["Rows", "Groups", "Change", "Proved", "Slowest", "Nodes", "Gap"], rows)


def race_omp(rounds=9):
    """Single columns, 500 x 5000, in each memory order."""
    from sklearn.linear_model import orthogonal_mp

    rows = []
    for k, order in [(10, "C"), (50, "C"), (50, "F"), (200, "F")]:
        data = bs.datasets.block_sparse(500, 5000, 1, k)
        A, y = np.array(data.A, order=order), data.y
        solves = [
            lambda A=A, y=y, k=k: bs.Problem(A, y, penalty=bs.MaxGroups(k)).solve("gomp").x,
            lambda A=A, y=y, k=k: orthogonal_mp(A, y, n_nonzero_coefs=k),
        ]
        difference = np.abs(solves[0]() - solves[1]()).max()
        times = [[median_time(solve, 3, 0.2) for solve in solves] for _ in range(rounds)]
        ours, theirs = np.median(times, axis=0)
        rows.append(
            [
                k,
                order,
                duration(ours),
                duration(theirs),
                f"{theirs / ours:.2f}",
                f"{difference:.0e}",
            ]
        )
    return markdown_table(
        ["k", "Order", "gomp", "scikit-learn", "Ratio", "Largest difference"], rows
    )


def arrivals(snapshots, sources, seed):
    """Eight sensors half a wavelength apart, a grid of 181 angles, and no noise."""
    rng = np.random.default_rng(seed)
    A = np.exp(1j * np.pi * np.arange(8)[:, None] * np.sin(np.deg2rad(np.arange(-90, 91))))
    support = np.sort(rng.choice(181, sources, replace=False))
    amplitudes = rng.standard_normal((sources, 2 * snapshots)).view(complex)
    return bs.Problem(
        A, A[:, support] @ amplitudes, penalty=bs.MaxGroups(sources)
    ), support.tolist()


def blocks(size, k, seed):
    data = bs.datasets.noiseless_blocks(block=size, active=k, seed=seed)
    return data.problem(bs.MaxGroups(k)), data.support


def gpfp_experiments(draws=100):
    """Supports found exactly."""
    methods = {
        "gomp": {"solver": "gomp"},
        "gpfp": {"solver": "gpfp"},
        "gpfp, resign": {"solver": "gpfp", "resign": True},
        "gpfp, resign and release": {"solver": "gpfp", "resign": True, "release": True},
    }
    settings = [(f"blocks of 2, k = {k}", blocks, 2, k) for k in (3, 6, 9)]
    settings += [(f"blocks of 4, k = {k}", blocks, 4, k) for k in (3, 5, 7)]
    settings += [(f"{d} snapshots, k = {k}", arrivals, d, k) for d in (3, 4) for k in (1, 2, 3)]
    rows = []
    for name, make, size, k in settings:
        cases = [make(size, k, seed) for seed in range(draws)]
        found = (sum(p.solve(**how).support == s for p, s in cases) for how in methods.values())
        rows.append([name, *found])
    return markdown_table([f"Of {draws} draws", *methods], rows)


def main():
    parts = {
        "abess": race_abess,
        "scip": race_scip,
        "reach": reach,
        "omp": race_omp,
        "gpfp": gpfp_experiments,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[[], *parts])
    warnings.simplefilter("ignore", bs.ConvergenceWarning)  # the tables show each status
    for name in parser.parse_args().parts or parts:
        print(parts[name].__doc__, parts[name](), sep="\n\n", end="\n\n", flush=True)
    print(machine())


if __name__ == "__main__":
    main()
