"""The time of one sweep of bcd on complex data, over that on real data of the same shape.

Run from the checkout: python -m tests.benchmarks.complex_sweep

Every group is active, and both problems take the same number of sweeps, in turns.
"""

import statistics

import numpy as np

import bsmodel as bs
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.descent.inner import Subproblem
from bsmodel.solvers.descent.working_set import WorkingSet

from .cases import Case, make_data
from .measure import duration, machine, markdown_table, timed, verdict

TARGET, SWEEPS, ROUNDS = 4, 20, 15
SHAPES = [(100, 200, 1), (400, 180, 10), (500, 1500, 5), (500, 1500, 10), (10_000, 200, 10)]


def sweeper(m, n, block, kind):
    """A function that gives the seconds for one sweep."""
    A, y, _, lam = make_data(Case(m, n, block, n // block, 0.9, 1, 1e-4, kind))
    model = bs.Problem(A, y, penalty=bs.L21(lam), groups=block)._model
    working = WorkingSet(Design(model))
    working.move_to(np.arange(n // block))
    subproblem = Subproblem(working, model.zeros(), model.operator.adjoint(model.y))

    def sweep():
        seconds, found = timed(lambda: subproblem._sweep(1.0, 0.0, True, SWEEPS))
        return seconds / found[-1]

    sweep()
    return sweep


def main():
    rows = []
    for shape in SHAPES:
        pair = sweeper(*shape, "plain"), sweeper(*shape, "complex")
        rounds = [[sweep() for sweep in pair] for _ in range(ROUNDS)]
        times = [statistics.median(column) for column in zip(*rounds, strict=True)]
        ratio = times[1] / times[0]
        rows.append([*shape, *map(duration, times), f"{ratio:.2f}", verdict(ratio <= TARGET)])
    print(markdown_table(["m", "n", "Block", "Real", "Complex", "Ratio", f"≤ {TARGET}"], rows))
    print(f"\n{machine()}")


if __name__ == "__main__":
    main()
