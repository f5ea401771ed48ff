"""A race between libraries on a suite of cases. Runs on Linux or macOS.

Time runs from the arrays to the answer, after a warm-up. Every contender runs in its own process,
with the fastest of its settings and the loosest of its tolerances (four to a decade) that leaves an
error of at most 1e-6. A machine's speed drifts, so bsmodel and the fastest peers are then timed in
turns.
"""

import argparse
import json
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .cases import save
from .contenders import OURS, THREADS
from .processes import JobError, Worker, adelie_python
from .worker import GAP, changes_to_try, first_setting

FINALIST = 2  # a peer within this factor of the fastest one
TURN_SECONDS, REST_SECONDS = 0.1, 0.15


class Suite(NamedTuple):
    module: str  # of this package, which holds the suite as SUITE
    cases: dict
    make: Callable  # (name of a case, seed) -> data
    data: type
    contenders: dict
    error: Callable  # (data, answer) -> relative error
    objective: Callable | None = None  # (data, answer), if the error needs ``data.optimum``


def parser_for(suite, description):
    parser = argparse.ArgumentParser(
        description=f"{description}\n{__doc__}", formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("--cases", nargs="+", choices=suite.cases, default=list(suite.cases), metavar="CASE")
    add("--peers", nargs="+", choices=[name for name in suite.contenders if name != OURS])
    add(
        "--settings",
        type=Path,
        help="JSON of the peers' settings and times; what it lacks is added",
    )
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--only-ours", action="store_true", help="compare with the peers' stored times")
    mode("--only-tune", action="store_true", help="store the peers' settings, and stop")
    add("--seed", type=int, default=0)
    add("--rounds", type=int, default=5, help="turns for each contender (default: 5)")
    add("--cap", type=float, default=5, help="processor seconds for one solve (default: 5)")
    add("--verbose", action="store_true", help="also print each setting, tolerance and error")
    add(
        "--adelie-python",
        type=os.path.abspath,
        metavar="PATH",
        help="a Python that has adelie (default: install it into .venv-adelie)",
    )
    return parser


class Race(ExitStack):
    """``results[case][contender]`` has a time and a setting, or else a label and a reason."""

    def __init__(self, suite, options):
        super().__init__()
        if options.rounds < 1 or options.seed < 0 or not 0 < options.cap <= 1e6:
            sys.exit("need --rounds ≥ 1, --seed ≥ 0 and 0 < --cap ≤ 1e6")
        self.suite, self.options, self.results, self.workers = suite, options, {}, {}
        self.folder = self.enter_context(tempfile.TemporaryDirectory())
        self.peers = options.peers or [name for name in suite.contenders if name != OURS]
        self.store = self.read()

    def run(self):
        cases = list(dict.fromkeys(self.options.cases))
        for case in cases:
            self.prepare(case)
        if self.options.only_tune:
            return
        entries = {case: self.finalists(case) for case in cases}
        with ThreadPoolExecutor() as pool:  # nothing is timed yet, so all may compile at once
            list(pool.map(lambda name: self.warm_up(name, entries), [OURS, *self.peers]))
        for case in cases:
            self.take_turns(case, entries[case])
            self.keep(case)

    def ask(self, name, kind, /, **arguments):
        if name not in self.workers:
            python = sys.executable
            if name == "adelie":
                python = self.options.adelie_python or adelie_python()
            self.workers[name] = Worker(python)
            self.callback(self.workers[name].close)
        return self.workers[name].ask(kind, **arguments)

    def which(self, name, case):
        return {"suite": self.suite.module, "folder": self.folder, "name": name, "case": case}

    def tuned(self, name, case):
        """Arguments that repeat a contender's timed solve, or None if it has none."""
        result = self.results.get(case, {}).get(name, {})
        if "seconds" not in result:
            return None
        return self.which(name, case) | {"setting": result["setting"], "tol": result["tol"]}

    def read(self):
        file = self.options.settings
        return json.loads(file.read_text()) if file and file.exists() else {"versions": {}}

    def key(self, case):
        return f"{case}, seed {self.options.seed}"

    def keep(self, case):
        """Leaves what other runs have stored meanwhile."""
        if self.options.settings and not self.options.only_ours:
            store = self.read()
            for key in "versions", self.key(case):
                store[key] = store.get(key, {}) | self.store[key]
            draft = self.options.settings.with_suffix(f".{os.getpid()}")
            draft.write_text(json.dumps(store, indent=1))
            draft.replace(self.options.settings)

    def prepare(self, case):
        """Save the case's data, and find each setting that is not stored. Ours never is."""
        stored = self.store.setdefault(self.key(case), {})
        refusals = {n: self.suite.contenders[n].refusal(self.suite.cases[case]) for n in self.peers}
        able = [name for name in self.peers if not refusals[name]]
        if self.options.only_ours and not stored.keys() & able:
            sys.exit(f"--only-ours needs --settings with the peers' times on {case}")
        data = self.suite.make(case, self.options.seed)
        if self.suite.objective:
            if "optimum" not in stored:
                save(self.folder, case, data)
                stored["optimum"] = np.min([self.lowest(n, case) for n in able], axis=0).tolist()
            data = data._replace(optimum=np.array(stored["optimum"]))
        save(self.folder, case, data)
        results = self.results[case] = {}
        if not self.options.only_tune:
            results[OURS] = self.tune(OURS, case, data, {})
        for name in self.peers:
            if refusals[name]:
                results[name] = {"label": ""}
            elif self.options.only_ours:
                results[name] = stored.get(name, {"label": "not run"})
            else:
                results[name] = self.tune(name, case, data, stored.get(name, {}))
                if results[name].get("label") != "failed" and results[name] != stored.get(name):
                    packages = [self.suite.contenders[name].package]
                    self.store["versions"] |= self.ask(name, "versions", packages=packages)[0]
                    stored[name] = results[name]
                    self.keep(case)
                results[name] = stored.get(name, results[name])

    def lowest(self, name, case):
        return self.ask(name, "lowest_objective", **self.which(name, case))[0]["objective"]

    def tune(self, name, case, data, known):
        """Try the changes of setting that ``known`` has not. Passing the cap ends only that trial,
        unless it is the first."""
        contender, cap = self.suite.contenders[name], self.options.cap
        known = {} if known.get("cap", cap) < cap else known
        changes, best = changes_to_try(contender, data), known if "seconds" in known else None
        for change in [change for change in changes if change not in known.get("tried", [])]:
            print(f"Tuning {name} on {case}: {change or 'its first setting'}", file=sys.stderr)
            arguments = self.which(name, case) | {"best": best, "change": change, "cap": cap}
            try:
                [best] = self.ask(name, "tune", **arguments) or [best]
            except JobError as failure:
                if not failure.capped:
                    return {"label": "failed", "reason": str(failure)}
                if not change:
                    return {"label": f"over {cap:g} s", "cap": cap, "tried": changes}
        if found := best or known:
            return found | {"tried": changes}
        missed = {"label": "missed", "reason": f"no tolerance reaches {GAP:g}", "tried": changes}
        if name == OURS:  # its time is still shown, with the error that it leaves
            missed |= {"seconds": cap, "tol": GAP, "setting": first_setting(contender)}
        return missed

    def finalists(self, case):
        """Who takes turns, as (name, setting, tolerance), with each thread count."""
        timed = {name: r for name, r in self.results[case].items() if "seconds" in r}
        limit = FINALIST * min((r["seconds"] for n, r in timed.items() if n != OURS), default=0)
        return [
            (name, setting, result["tol"])
            for name, result in timed.items()
            if name == OURS or (result["seconds"] <= limit and not self.options.only_ours)
            for setting in thread_variants(result["setting"])
        ]

    def turn(self, case, name, setting, tol, seconds):
        arguments = self.which(name, case) | {"setting": setting, "tol": tol, "seconds": seconds}
        return self.ask(name, "turn", **arguments)[0]

    def warm_up(self, name, entries):
        """Also checks the error again, since a stored setting may have gone stale."""
        for case, listed in entries.items():
            for entry in [entry for entry in listed if entry[0] == name][:1]:
                result = self.results[case][name]
                result |= self.turn(case, *entry, seconds=0)
                if name != OURS and not result["error"] <= GAP:
                    sys.exit(f"The stored setting of {name} no longer reaches {GAP:g} on {case}")

    def medians(self, case, entries):
        def turn(entry):
            if not self.options.only_ours:
                time.sleep(REST_SECONDS)  # the last contender's threads spin for a while
            return self.turn(case, *entry, seconds=TURN_SECONDS)["seconds"]

        rounds = [[turn(entry) for entry in entries] for _ in range(self.options.rounds)]
        return [statistics.median(column) for column in zip(*rounds, strict=True)]

    def take_turns(self, case, entries):
        timings = zip(self.medians(case, entries), entries, strict=True)
        for seconds, (name, setting, _) in sorted(timings, key=lambda pair: -pair[0]):
            self.results[case][name] |= {"seconds": seconds, "setting": setting}


def thread_variants(setting):
    keys = [key for key in setting if key.endswith("threads")]
    return [setting | {key: count} for key in keys for count in THREADS] or [setting]
