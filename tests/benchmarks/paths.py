"""A 100-value group lasso path beside adelie's and celer's, to a checked gap at every value.

Run from the checkout: python -m tests.benchmarks.paths

Each contender lives in its own process. It gets its better thread count and the loosest of its
tolerances (two to a decade) that reaches the gap. The contenders are then timed in turns.
One that passes the cap on every thread count, still short of the gap, is shown as capped.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack
from functools import cache

import numpy as np

from .cases import CASES, make_case, pulls, relative_gap
from .group_lasso import ENV, ROOT, adelie_python, verdict
from .measure import CORES, duration, machine, markdown_table, timed
from .worker import GAP, PREFIX, blas_threads, emit

TARGET, ROUNDS, CAP_SECONDS = 1.5, 5, 5
FIRST_EXPONENTS = {"bsmodel": 5.5, "adelie": 13, "celer": 7}


def bsmodel_path(A, y, block, lams, tol, threads):
    import bsmodel as bs

    with blas_threads(threads):
        return [r.x for r in bs.Problem(A, y, penalty=bs.L21(1), groups=block).path(lams, tol=tol)]


def adelie_path(A, y, block, lams, tol, threads):
    import adelie

    starts = np.arange(0, A.shape[1], block)
    options = {"intercept": False, "early_exit": False, "progress_bar": False, "max_iters": 10**7}
    with blas_threads(1):
        state = adelie.grpnet(
            A, adelie.glm.gaussian(y), groups=starts, penalty=np.ones(len(starts)),
            lmda_path=lams / len(y), tol=tol, n_threads=threads, **options,
        )  # fmt: skip
    return state.betas.toarray()


def celer_path(A, y, block, lams, tol, threads):
    import celer

    options = {"alphas": lams / len(y), "groups": block, "tol": tol, "max_iter": 100}
    with blas_threads(threads):
        return celer.celer_path(A, y, "grouplasso", **options)[1].T


def serve(name):
    """Solve one path for each line of input, and report its time and its worst gap."""
    solve, load = globals()[f"{name}_path"], cache(make_case)
    for line in sys.stdin:
        case, exponent, threads = json.loads(line)
        (A, y, _, _), block = load(case), CASES[case].block
        lams = pulls(A, y, block).max() * np.geomspace(1, CASES[case].fraction, 100)
        seconds, xs = timed(lambda: solve(A, y, block, lams, 10**-exponent, threads))  # noqa: B023
        gaps = [relative_gap(A, y, block, lam, x) for lam, x in zip(lams, xs, strict=True)]
        emit(seconds=seconds, gap=max(gaps))


def race(workers, case):
    def run(name, exponent, threads):
        time.sleep(0.15)  # the last contender's threads spin for a while
        print(json.dumps([case, exponent, threads]), file=workers[name].stdin, flush=True)
        line = next(line for line in workers[name].stdout if line.startswith(PREFIX))
        found = json.loads(line.removeprefix(PREFIX))
        print(case, name, f"tol 1e-{exponent}", f"{threads} threads", found, file=sys.stderr)
        return found

    settings = []
    for name, exponent in FIRST_EXPONENTS.items():
        while exponent > 1 and run(name, exponent, 1)["gap"] <= GAP:
            exponent -= 1
        while (found := run(name, exponent := exponent + 0.5, 1))["gap"] > GAP:
            if exponent > 25:
                raise RuntimeError(f"{name} never reaches the gap on {case}")
            if found["seconds"] > CAP_SECONDS < run(name, exponent, CORES)["seconds"]:
                break
        if found["gap"] > GAP:
            continue
        # One run settles the threads of a contender that takes seconds.
        counts = sorted({1, CORES})
        if found["seconds"] > 2 and run(name, exponent, CORES)["seconds"] > found["seconds"]:
            counts = [1]
        settings += [(name, exponent, count) for count in counts]
    rounds = [[run(*setting)["seconds"] for setting in settings] for _ in range(ROUNDS)]
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    timings = list(zip(settings, medians, strict=True))
    return [min((t for s, t in timings if s[0] == name), default=np.inf) for name in workers]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--adelie-python", help="default: install it into .venv-adelie")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        warnings.simplefilter("ignore")  # the gap decides, not a solver's own complaints
        serve(options.serve)
        return
    with ExitStack() as stack:
        workers, rows = {}, []
        for name in FIRST_EXPONENTS:
            python = (
                (options.adelie_python or adelie_python()) if name == "adelie" else sys.executable
            )
            command = python, "-m", "tests.benchmarks.paths", "--serve", name
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            workers[name] = stack.enter_context(
                subprocess.Popen(command, cwd=ROOT, env=ENV, **pipes)
            )
        for case in ("wide", "tall"):
            ours, *peers = race(workers, case)
            ratio = min(*peers, CAP_SECONDS) / ours
            times = [duration(t) if t < np.inf else "capped" for t in (ours, *peers)]
            rows.append([case, *times, f"{ratio:.2f}", verdict(ratio >= TARGET)])
    print(markdown_table(["Case", *workers, "Faster peer / bsmodel", f"≥ {TARGET}"], rows))
    print(f"\n{machine()}")


if __name__ == "__main__":
    main()
