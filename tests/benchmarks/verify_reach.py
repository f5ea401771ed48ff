"""The sizes that `verify` proves in its default time: python -m tests.benchmarks.verify_reach"""

import argparse
import time

import numpy as np
from sklearn.datasets import load_diabetes

import bsmodel as bs


def wide(m, groups, block, k):
    problem = bs.datasets.block_sparse(m, groups * block, block, k).problem(bs.MaxGroups(k))
    return f"{m} rows, {groups} groups of {block}, k = {k}", problem


def diabetes(k):
    X, y = load_diabetes(return_X_y=True)
    products = [X[:, i] * X[:, j] for i in range(10) for j in range(i, 10) if (i, j) != (1, 1)]
    A = np.column_stack([X, *products])
    problem = bs.Problem(A - A.mean(axis=0), y - y.mean(), penalty=bs.MaxGroups(k))
    return f"Diabetes with squares and products, 442 × 64, k = {k}", problem


def ridged(m, groups, k=None, ridge=0.05):
    data = bs.datasets.block_sparse(m, 4 * groups, 4, 5, rho=0.5, snr_db=14)
    penalty = bs.MaxGroups(k) if k else bs.L20(0.01 * data.y @ data.y)
    name = f"{m} rows, {groups} groups of 4, ridge {ridge}, " + (f"k = {k}" if k else "`L20`")
    return name, data.problem(penalty, ridge=ridge)


CASES = {
    "wide": [
        (wide, 40, 50, 4, 3),
        (wide, 100, 60, 5, 4),
        (wide, 64, 64, 4, 5),
        (wide, 100, 60, 5, 8),
    ],
    "tall": [(diabetes, 6), (diabetes, 8)],
    "ridge": [
        (ridged, 200, 500),
        (ridged, 400, 5000),
        (ridged, 400, 5000, 5),
        (ridged, 200, 500, None, 0.005),
    ],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    for _, problem in (wide(40, 50, 4, 3), ridged(60, 200)):
        problem.verify(np.zeros(problem.A.shape[1]))  # load the kernels
    print("| Problem | Verdict | Seconds |\n|---|---|---|")
    for kind in parser.parse_args().cases:
        for build, *arguments in CASES[kind]:
            name, problem = build(*arguments)
            answer = problem.solve("swap")
            start = time.perf_counter()
            verdict = problem.verify(answer).verdict
            print(f"| {name} | {verdict} | {time.perf_counter() - start:.2f} |", flush=True)


if __name__ == "__main__":
    main()
