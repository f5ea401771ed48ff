"""The subprocess side of the group lasso benchmark: one job, for one contender.

Called as ``python -m tests.benchmarks.worker JOB ARGUMENTS_AS_JSON``. Results are printed as lines
of JSON when they are known, so those before a kill survive it.
"""

import json
import math
import operator
import sys
import warnings
from functools import partial
from importlib import import_module

import numpy as np

from .cases import as_real, load, relative_gap
from .contenders import CONTENDERS, THREADS
from .measure import killed_after, median_time, peak_extra_bytes, timed

GAP = 1e-6
RUNGS_PER_DECADE = 4
LOOSEST_RUNG, TIGHTEST_RUNG = -2 * RUNGS_PER_DECADE, 22 * RUNGS_PER_DECADE
COMPILE_SECONDS = 300
PREFIX = "result: "


def emit(**fields):
    print(PREFIX + json.dumps(fields), flush=True)


def load_for(name, folder, case):
    data = load(folder, case)
    return data if CONTENDERS[name].takes_complex else as_real(data)


def blas_threads(count):
    from threadpoolctl import threadpool_limits  # local, to stay out of the start-up time

    return threadpool_limits(count, user_api="blas")


def bind(contender, data, setting):
    """The contender's solve as a function of its tolerance, with A already in its order."""
    options = {key: value for key, value in setting.items() if key not in ("order", "blas_threads")}
    return partial(
        contender.solve, in_order(data.A, setting.get("order", "F")), *data[1:], **options
    )


def in_order(A, order):
    return np.asarray(A, order=order) if isinstance(A, np.ndarray) else A


def tolerance(rung):
    return 10 ** (-rung / RUNGS_PER_DECADE)


def loosest_rung(attempt, rung, to_beat):
    """Step out from ``rung``, then bisect, to a rung that reaches the gap beside one that does not.

    Returns None if none does, or once it is plain that the time ``to_beat`` is out of reach.
    """
    fails, passes, step = LOOSEST_RUNG - 1, TIGHTEST_RUNG + 1, 2
    while passes - fails > 1:
        seconds, gap = attempt(rung)
        if seconds > (2.5 if gap <= GAP else 1.25) * to_beat:
            break
        if gap <= GAP:
            passes, rung = rung, rung - step
        else:
            fails, rung = rung, rung + step
        if not fails < rung < passes:
            rung = (fails + passes) // 2
        step = min(2 * step, 2 * RUNGS_PER_DECADE)
    return passes if passes <= TIGHTEST_RUNG else None


def try_change(contender, data, best, change, cap):
    """The ``best`` trial with a setting changed, at its loosest tolerance; None if it is no use."""
    setting, rung, tried = best["setting"] | change, best["rung"], {}
    solve = bind(contender, data, setting)

    def attempt(rung):
        run = partial(solve, tolerance(rung))
        with killed_after(cap):
            seconds, x = timed(run)
        if seconds < 0.05:  # too short to judge by one run
            seconds = median_time(run, 2, at_least=0.03)
        tried[rung] = seconds, relative_gap(*data, x)
        return tried[rung]

    # Threads change neither the compiled code nor the iterates: no warm-up, no new search.
    threads_only = any(key.endswith("threads") for key in change)
    if not change or (contender.compiles and not threads_only):
        with killed_after(cap + COMPILE_SECONDS * contender.compiles):
            solve(tolerance(rung))
    with blas_threads(setting.get("blas_threads", 1)):
        if threads_only:
            rung = rung if attempt(rung)[1] <= GAP else None
        else:
            rung = loosest_rung(attempt, rung, to_beat=best["seconds"])
    if rung is None:
        return None
    seconds, gap = tried[rung]
    return {
        "seconds": seconds,
        "gap": gap,
        "rung": rung,
        "tol": tolerance(rung),
        "setting": setting,
    }


def tune(contender, data, cap):
    """Vary one setting at a time, and yield each trial that is the fastest so far."""
    best = {
        "seconds": math.inf,
        "rung": round(-RUNGS_PER_DECADE * math.log10(contender.first_tol)),
        "setting": {key: values[0] for key, values in contender.choices.items()},
    }
    changes = [{key: value} for key, values in contender.choices.items() for value in values[1:]]
    for change in [{}, *changes]:
        trial = try_change(contender, data, best, change, cap)
        if trial and trial["seconds"] < best["seconds"]:
            best = trial
            yield best


def race(folder, name, cases, repeats, cap):
    """Tune and time a contender. One process serves all cases, as skglm compiles in each anew."""
    contender = CONTENDERS[name]
    import_module(contender.module)
    for case in cases:
        data, best = load_for(name, folder, case), None
        for best in tune(contender, data, cap):
            emit(case=case, final=False, **best)
        if best is None:
            emit(case=case, final=True, label="failed", reason=f"no tolerance reaches {GAP:g}")
            continue
        run = partial(bind(contender, data, best["setting"]), best["tol"])
        with blas_threads(best["setting"].get("blas_threads", 1)):
            seconds = median_time(run, repeats, at_least=0.5)
        emit(case=case, final=True, **best | {"seconds": seconds})


def turns():
    """Time one tuned solve for each line of input, so that contenders can take turns."""
    for line in sys.stdin:
        order = json.loads(line)
        data = load_for(order["name"], order["folder"], order["case"])
        run = partial(bind(CONTENDERS[order["name"]], data, order["setting"]), order["tol"])
        run()
        with blas_threads(order["setting"].get("blas_threads", 1)):
            emit(seconds=median_time(run, 1, at_least=0.15))


def one_pass(folder, case):
    """The time of Aᵀy in its best order and with its best number of threads."""
    A, y, _, _ = load(folder, case)
    times = []
    for ordered in in_order(A, "F"), in_order(A, "C"):
        for count in THREADS:
            with blas_threads(count):
                times.append(median_time(partial(operator.matmul, ordered.T, y), at_least=0.05))
    emit(seconds=min(times))


def memory(folder, name, case, setting, tol):
    """Peak extra memory over the size of A, in the worse of the two orders."""
    data, peaks = load(folder, case), []
    for order in "FC":
        run = partial(bind(CONTENDERS[name], data, setting | {"order": order}), tol)
        run()
        peaks.append(peak_extra_bytes(run))
    emit(fraction=max(peaks) / data[0].nbytes)


def solve_once(folder, name, case, setting, tol):
    data = load(folder, case)
    emit(gap=relative_gap(*data, bind(CONTENDERS[name], data, setting)(tol)))


def first_solve(folder, name, case, setting, tol):
    """The first solve of this process, with the library already imported."""
    import_module(CONTENDERS[name].module)
    data = load(folder, case)
    seconds, x = timed(partial(bind(CONTENDERS[name], data, setting), tol))
    emit(seconds=seconds, gap=relative_gap(*data, x))


def versions(packages):
    from importlib.metadata import version

    emit(**{package: version(package) for package in packages})


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the gap decides, not a solver's own complaints
    globals()[sys.argv[1]](**json.loads(sys.argv[2]))
