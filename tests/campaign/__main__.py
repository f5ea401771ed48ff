"""Run the campaign, print each fault and a summary, and fail if there was a fault."""

import argparse
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from .cases import hard_case
from .saved import load, save
from .trial import MAX_ITER, Trial

STATUSES = ("optimal", "converged", "max_iter", "time_limit")


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.campaign", description=__doc__)
    parser.add_argument("--count", type=int, default=5000, help="the number of seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds instead")
    parser.add_argument("--cases", type=Path, nargs="+", help="these saved cases instead")
    parser.add_argument("--save", type=Path, help="a folder for each case that has a fault")
    parser.add_argument("--solvers", nargs="+", help="only these, on the problems they accept")
    parser.add_argument("--max-iter", type=int, default=MAX_ITER)
    parser.add_argument(
        "--convex-auto",
        action="store_true",
        help='only "auto" on convex problems, with CVXPY as its rival. Lists what is left unproved',
    )
    options = parser.parse_args(arguments)
    counts, faults, started = Counter(), Counter(), time.perf_counter()
    seeds = options.seeds or range(options.first, options.first + options.count)
    with suppress(KeyboardInterrupt):  # which still gets its summary
        for case in map(load, options.cases) if options.cases else map(hard_case, seeds):
            if options.convex_auto and not (case.fit.is_convex and case.penalty.is_convex):
                continue
            solvers = ["auto"] if options.convex_auto else options.solvers
            trial, seed = Trial(case, solvers, options.max_iter).run(), case.seed
            result = trial.results.get("auto")
            if options.convex_auto and result is not None and result.status != "optimal":
                names = " ".join(result.extras.get("solvers", [result.solver]))
                print(
                    f"{seed}: unproved, {names}: a gap of {result.gap} [{trial.case}]", flush=True
                )
            counts += trial.counts
            if options.save and trial.faults:
                options.save.mkdir(parents=True, exist_ok=True)
                save(trial.case, options.save / f"{seed}.json")
            for fault in trial.faults:
                faults[fault.kind] += 1
                print(
                    f"{seed}: {fault.kind}, {fault.source}: {fault.detail} [{trial.case}]",
                    flush=True,
                )
    print(summary(counts, faults), f"{time.perf_counter() - started:.0f} s", sep="\n")
    return int(bool(faults))


def summary(counts, faults):
    def listing(topic):
        found = sorted((key[1], count) for key, count in counts.items() if key[0] == topic)
        return ", ".join(f"{name} {count}" for name, count in found)

    lines = [f"{'solver':10}" + "".join(f"{status:>11}" for status in STATUSES)]
    for name in sorted({key[1] for key in counts if key[0] == "status"}):
        lines.append(f"{name:10}" + "".join(f"{counts['status', name, s]:11}" for s in STATUSES))
    totals = ("problems", "solves", "refusals", "no feasible point")
    lines += [
        ", ".join(f"{name} {counts[name]}" for name in totals),
        f"auto on convex problems: {listing('convex auto')}",
        f"verdicts of verify: {listing('verdict')}",
        f"claimed bounds, checked against: {listing('claims')}",
        f"faults: {', '.join(f'{kind} {count}' for kind, count in faults.items()) or 'none'}",
    ]
    return "\n".join(lines)


if __name__ == "__main__":
    sys.exit(main())
