"""Race bcd against other group lasso solvers, and print the result as Markdown.

Run from the checkout, on Linux or macOS: python -m tests.benchmarks.group_lasso

Time runs from the arrays to the answer, after a warm-up. Every contender runs alone in its own
process, with the fastest of its settings and the loosest of its tolerances (four to a decade) that
reaches a relative duality gap of 1e-6. A shared machine's speed drifts, so bcd and the fastest
peers are then timed again, taking turns.
"""

import argparse
import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from .cases import CASES, MAIN_CASES, make_case, save
from .contenders import CONTENDERS, THREADS
from .measure import duration, machine, markdown_table, median_time
from .worker import GAP, PREFIX

ROOT = Path(__file__).parents[2]
SPEEDUP_TARGETS = dict.fromkeys(CASES, 1) | dict.fromkeys(["wide", "hard", "tall", "joint"], 2)
MEAN_SPEEDUP_TARGET = 5
MEMORY_TARGET = 1.0
START_TARGET = 0.25
COMPILE_TARGET = 0.5
# The worker sets thread counts itself; a limit left in the shell would hold some peers back.
ENV = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
FINAL_ROUNDS = 7
FINALIST = 2  # a peer within this factor of the fastest one


class JobError(Exception):
    """A subprocess ended badly; ``results`` holds what it had reported by then."""

    def __init__(self, process, results=()):
        lines = process.stderr.strip().splitlines() or [f"exit status {process.returncode}"]
        super().__init__(lines[-1])
        self.capped = process.returncode == -signal.SIGALRM
        self.results = results


def run(*command, env=ENV):
    """Run a command to its end, and return the results it printed."""
    process = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    lines = [line for line in process.stdout.splitlines() if line.startswith(PREFIX)]
    results = [json.loads(line.removeprefix(PREFIX)) for line in lines]
    if process.returncode:
        raise JobError(process, results)
    return results


def job(kind, python=sys.executable, env=ENV, **arguments):
    return run(python, "-m", "tests.benchmarks.worker", kind, json.dumps(arguments), env=env)


def adelie_python():
    """adelie needs NumPy 1, so it gets an environment of its own, made on first use."""
    environment = ROOT / ".venv-adelie"
    python = environment / "bin" / "python"
    try:
        run(python, "-c", "import adelie, threadpoolctl")
    except (JobError, OSError):
        print(f"Installing adelie into {environment}", file=sys.stderr)
        run(sys.executable, "-m", "venv", environment)
        pip = python, "-m", "pip", "--disable-pip-version-check"
        run(*pip, "install", "adelie", "numpy<2", "threadpoolctl")
    return python


def python_for(name, options):
    return (options.adelie_python or adelie_python()) if name == "adelie" else sys.executable


def race(name, folder, options):
    """A contender's versions, and for each case its time or else a label and a reason."""
    contender = CONTENDERS[name]
    refusals = {case: contender.refusal(CASES[case]) for case in options.cases}
    results = {case: {"label": "n/a", "reason": why} for case, why in refusals.items() if why}
    left = [case for case in options.cases if case not in results]
    try:
        python = python_for(name, options)
        [found] = job("versions", python, packages=[contender.package, "numpy"])
    except (JobError, OSError) as failure:
        missing = {"label": "unavailable", "reason": str(failure)}
        return None, results | dict.fromkeys(left, missing)

    arguments = {"folder": folder, "name": name, "repeats": options.repeats, "cap": options.cap}
    while left:
        try:
            reported, error = job("race", python, cases=left, **arguments), None
        except JobError as failure:
            reported, error = failure.results, failure
        results |= {result["case"]: result for result in reported}
        left = [case for case in left if not results.get(case, {}).get("final")]
        if error and left:
            case = left.pop(0)
            reason = f"killed when a solve passed {options.cap:g} s" if error.capped else str(error)
            if case in results:
                reason = f"the time is from tuning, which ended early ({reason})"
            label = "capped" if error.capped else "failed"
            results[case] = results.get(case, {}) | {"label": label, "reason": reason}
    return f"{contender.package} {found[contender.package]} (NumPy {found['numpy']})", results


def tuned(results, name, case):
    """Arguments that repeat a contender's timed solve, or None if it has none."""
    result = results.get(name, {}).get(case, {})
    if "seconds" not in result:
        return None
    return {"name": name, "case": case, "setting": result["setting"], "tol": result["tol"]}


def take_turns(results, folder, options):
    """Replace the times of bcd and the fastest peers by medians over alternating rounds."""
    with ExitStack() as stack:

        @cache
        def worker(name):
            command = python_for(name, options), "-m", "tests.benchmarks.worker", "turns", "{}"
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            return stack.enter_context(subprocess.Popen(command, cwd=ROOT, env=ENV, **pipes))

        def turn(name, case, setting):
            order = tuned(results, name, case) | {"folder": folder, "setting": setting}
            time.sleep(0.15)  # the last contender's threads spin for a while
            print(json.dumps(order), file=worker(name).stdin, flush=True)
            line = next(line for line in worker(name).stdout if line.startswith(PREFIX))
            return json.loads(line.removeprefix(PREFIX))["seconds"]

        for case in options.cases:
            times = {n: results[n][case]["seconds"] for n in results if tuned(results, n, case)}
            limit = FINALIST * min((t for n, t in times.items() if n != "bcd"), default=0)
            names = [name for name in times if name == "bcd" or times[name] <= limit]
            entries = [(n, s) for n in names for s in thread_variants(results[n][case]["setting"])]
            rounds = [[turn(n, case, s) for n, s in entries] for _ in range(FINAL_ROUNDS)]
            medians = map(statistics.median, zip(*rounds, strict=True))
            for seconds, (name, setting) in sorted(
                zip(medians, entries, strict=True), key=lambda pair: -pair[0]
            ):
                results[name][case] |= {"seconds": seconds, "setting": setting}


def thread_variants(setting):
    """One noisy trial may have chosen the thread count, so the final tries each again."""
    keys = [key for key in setting if key.endswith("threads")]
    return [setting | {key: count} for key in keys for count in THREADS] or [setting]


def verdict(met):
    return "met" if met else "MISSED"


def speed_table(results, cases, folder):
    rows, speedups = [], {}
    # A peer that is missing might have been the fastest.
    absent = {name for name in CONTENDERS if name not in results}
    for case in cases:
        entries = {name: results[name][case] for name in results}
        times = {name: entry["seconds"] for name, entry in entries.items() if "seconds" in entry}
        row = [duration(times[n]) if n in times else entries[n]["label"] for n in entries]
        absent |= {n for n in entries if entries[n].get("label") in ("failed", "unavailable")}
        ours = times.pop("bcd", None)
        passes = ratio = target = "-"
        if ours:
            passes = f"{ours / job('one_pass', folder=folder, case=case)[0]['seconds']:.1f}"
        if ours and times:
            peer = min(times, key=times.__getitem__)
            speedups[case] = times[peer] / ours
            ratio = f"{speedups[case]:.2f} ({peer})"
            target = (
                f"≥ {SPEEDUP_TARGETS[case]}: {verdict(speedups[case] >= SPEEDUP_TARGETS[case])}"
            )
        rows.append([case, *row, passes, ratio, target])
    if speedups.keys() >= MAIN_CASES.keys():
        mean = statistics.geometric_mean(speedups[case] for case in MAIN_CASES)
        target = f"≥ {MEAN_SPEEDUP_TARGET}: {verdict(mean >= MEAN_SPEEDUP_TARGET)}"
        rows.append(
            ["geometric mean, first five", *[""] * (len(results) + 1), f"{mean:.2f}", target]
        )
    header = ["Case", *results, "bcd / one pass over A", "Fastest peer / bcd", "Target"]
    warning = f"\n\nIncomplete: results are missing for {', '.join(sorted(absent))}."
    return markdown_table(header, rows) + (warning if absent else "")


def notes(results):
    """Why times are missing, one line for each contender and reason."""
    cases_by_note = {}
    for name, by_case in results.items():
        for case, result in by_case.items():
            if "reason" in result:
                cases_by_note.setdefault((name, result["reason"]), []).append(case)
    return "\n".join(
        f"- {name} on {', '.join(cases)}: {reason}"
        for (name, reason), cases in cases_by_note.items()
    )


def start_time(folder, arguments):
    """Wall time of a new process that imports a contender and solves once."""

    def start():
        [result] = job("solve_once", folder=folder, **arguments)
        if not result["gap"] <= GAP:
            raise RuntimeError(f"{arguments['name']} missed the gap in a new process")

    return median_time(start, repeats=1, at_least=3)


def compile_times(folder, contenders):
    """Each one's first solve with nothing cached: medians of three, in turns."""

    def first(arguments):
        with tempfile.TemporaryDirectory() as cache:
            env = ENV | {"NUMBA_CACHE_DIR": cache}
            [result] = job("first_solve", env=env, folder=folder, **arguments)
        if not result["gap"] <= GAP:
            raise RuntimeError(f"{arguments['name']} missed the gap in its first solve")
        return result["seconds"]

    rounds = [[first(arguments) for arguments in contenders] for _ in range(3)]
    return map(statistics.median, zip(*rounds, strict=True))


def ratio_row(label, ours, theirs, target):
    ratio = f"{ours / theirs:.3f} ({duration(ours)} / {duration(theirs)})"
    return [label, ratio, f"< {target}: {verdict(ours / theirs < target)}"]


def footprint_table(results, folder):
    rows = []
    if wide := tuned(results, "bcd", "wide"):
        fraction = job("memory", folder=folder, **wide)[0]["fraction"]
        target = f"< {MEMORY_TARGET}: {verdict(fraction < MEMORY_TARGET)}"
        rows.append(["Peak extra memory on wide / size of A", f"{fraction:.3f}", target])
    small = [tuned(results, name, "small") for name in ("bcd", "skglm")]
    if all(small):
        times = (start_time(folder, arguments) for arguments in small)
        rows.append(
            ratio_row("New process imports and solves small / skglm's", *times, START_TARGET)
        )
        times = compile_times(folder, small)
        rows.append(ratio_row("First solve after installing / skglm's", *times, COMPILE_TARGET))
    return markdown_table(["bcd", "Ratio", "Target"], rows) if rows else ""


def settings_table(results):
    rows = []
    for name, by_case in results.items():
        for case, result in by_case.items():
            if "seconds" in result:
                setting = ", ".join(f"{key}={value}" for key, value in result["setting"].items())
                rows.append([name, case, f"{result['tol']:.1e}", f"{result['gap']:.1e}", setting])
    return markdown_table(["Contender", "Case", "Its tolerance", "Gap", "Fastest setting"], rows)


def show(section):
    if section:
        print(section, end="\n\n", flush=True)


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--cases", nargs="+", choices=CASES, default=list(CASES))
    add("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    add("--seed", type=int, default=0)
    add("--repeats", type=int, default=3, help="least number of timed runs (default: 3)")
    add("--cap", type=float, default=5, help="seconds allowed for one solve (default: 5)")
    add(
        "--adelie-python",
        type=os.path.abspath,
        metavar="PATH",
        help="a Python that has adelie (default: install it into .venv-adelie)",
    )
    options = parser.parse_args()
    if options.repeats < 1 or options.seed < 0 or not 0 < options.cap <= 1e6:
        parser.error("need --repeats ≥ 1, --seed ≥ 0 and 0 < --cap ≤ 1e6")
    options.cases = list(dict.fromkeys(options.cases))
    return options


def main():
    options = parse_options()
    results, versions = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for case in options.cases:
            save(folder, case, make_case(case, options.seed))
        for name in options.contenders:
            print(f"Running {name}", file=sys.stderr)
            versions[name], results[name] = race(name, folder, options)
        take_turns(results, folder, options)
        show(speed_table(results, options.cases, folder))
        show(notes(results))
        show(footprint_table(results, folder))
        show(settings_table(results))
    print(f"Seed {options.seed}, median of at least {options.repeats} runs. {machine()}.")
    print(", ".join(filter(None, versions.values())))


if __name__ == "__main__":
    main()
