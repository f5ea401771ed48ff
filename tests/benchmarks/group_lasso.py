"""Race bcd against other group lasso solvers, to a relative duality gap of 1e-6.

    python -m tests.benchmarks.group_lasso [--cases small wide] [--settings FILE [--only-ours]]

With --footprint it also measures memory, start-up and compilation, which takes two minutes more.
"""

import statistics
import tempfile
from functools import partial

from .cases import CASES, MAIN_CASES, Data, make_case, relative_gap
from .contenders import CONTENDERS, OURS
from .measure import duration, markdown_table, median_time
from .processes import ENV, job
from .race import Race, Suite, parser_for
from .report import notes, show, speed_table
from .worker import GAP

SUITE = Suite("group_lasso", CASES, make_case, Data, CONTENDERS, lambda d, x: relative_gap(*d, x))


def first_solve(arguments, env=ENV):
    [result] = job("first_solve", env=env, **arguments)
    if not result["error"] <= GAP:
        raise RuntimeError(f"{arguments['name']} missed the gap in a new process")
    return result["seconds"]


def start_time(arguments):
    """Wall time of a new process that imports a contender and solves once."""
    return median_time(partial(first_solve, arguments), repeats=1, at_least=3)


def compile_times(contenders):
    """Each one's first solve with nothing cached: medians of three, in turns."""

    def uncached(arguments):
        with tempfile.TemporaryDirectory() as cache:
            return first_solve(arguments, ENV | {"NUMBA_CACHE_DIR": cache})

    rounds = [[uncached(arguments) for arguments in contenders] for _ in range(3)]
    return map(statistics.median, zip(*rounds, strict=True))


def ratio(ours, theirs):
    return f"{ours / theirs:.2g} ({duration(ours)} / {duration(theirs)})"


def footprint_table(race):
    rows = []
    if wide := race.tuned(OURS, "wide"):
        label = "Peak extra memory on `wide`, in the worse memory order / size of A"
        rows.append([label, f"{job('memory', **wide)[0]['fraction']:.2f}"])
    if all(small := [race.tuned(name, "small") for name in (OURS, "skglm")]):
        label = "The first solve of `small` after installing / skglm's"
        rows.append([label, ratio(*compile_times(small))])
        label = "With kernels cached, a new process imports and solves `small` / skglm's"
        rows.append([label, ratio(*map(start_time, small))])
    return markdown_table([OURS, "Ratio"], rows)


def passes(race, case):
    [one] = race.ask(OURS, "one_pass", folder=race.folder, case=case)
    return f"{race.results[case][OURS]['seconds'] / one['seconds']:.3g}"


def main():
    parser = parser_for(SUITE, __doc__)
    parser.add_argument("--footprint", action="store_true")
    options = parser.parse_args()
    with Race(SUITE, options) as race:
        race.run()
        columns = {f"{OURS} / one pass over A": partial(passes, race)}
        show(speed_table(race.results, columns, MAIN_CASES))
        if options.footprint:
            show(footprint_table(race))
        show(notes(race))


if __name__ == "__main__":
    main()
