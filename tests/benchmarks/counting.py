"""The ℓ2,0 solvers beside abess, and the G-PFP paper's random blocks.

Run from the checkout: python -m tests.benchmarks.counting [abess gpfp]
"""

import argparse
import statistics
import warnings

import numpy as np

import bsmodel as bs

from .measure import duration, machine, markdown_table, timed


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
            lower = (np.divide(residuals["swap"], residuals[name]) < 1 - 1e-9).sum()
            medians = (duration(statistics.median(times[n])) for n in ("swap", name))
            rows.append([layout, name, *medians, f"{lower} of {draws}"])
    header = ["Columns correlated", "Peer", "`swap`", "The peer", "`swap` fits better on"]
    return markdown_table(header, rows)


def gpfp_experiments(draws=100):
    """Supports found exactly."""
    methods = {
        "gomp": {"solver": "gomp"},
        "gpfp": {"solver": "gpfp"},
        "gpfp, resign": {"solver": "gpfp", "resign": True},
        "gpfp, resign and release": {"solver": "gpfp", "resign": True, "release": True},
    }
    rows = []
    for size, k in (2, 3), (2, 6), (2, 9), (4, 3), (4, 5), (4, 7):
        drawn = (bs.datasets.noiseless_blocks(block=size, active=k, seed=s) for s in range(draws))
        cases = [(data.problem(bs.MaxGroups(k)), data.support) for data in drawn]
        found = (sum(p.solve(**how).support == s for p, s in cases) for how in methods.values())
        rows.append([f"blocks of {size}, k = {k}", *found])
    return markdown_table([f"Of {draws} draws", *methods], rows)


def main():
    parts = {"abess": race_abess, "gpfp": gpfp_experiments}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[[], *parts])
    warnings.simplefilter("ignore", bs.ConvergenceWarning)  # the tables show each status
    for name in parser.parse_args().parts or parts:
        print(parts[name].__doc__, parts[name](), sep="\n\n", end="\n\n", flush=True)
    print(machine())


if __name__ == "__main__":
    main()
