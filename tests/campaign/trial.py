"""Solve one case several ways, and hold every answer and refusal against the evidence."""

import faulthandler
import signal
import sys
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import bsmodel as bs
from bsmodel.solvers.table import SOLVERS

from . import rivals
from .cases import Plan
from .likelihoods import lacks_information
from .oracle import evaluate, exact_fit

MAX_ITER = 1500
NODE_COST = 25  # a node of SCIP, in iterations
SCIP_SECONDS = 2  # no count of SCIP's bounds the cuts that it adds inside one node
HANG_SECONDS = 60
AGREEMENT = 1e-7  # between two evaluations of one point
GAP_SLACK = 1e-9
FEASIBILITY = 1e-6
LIMITS = ("max_iter", "time_limit")
VERIFY_EVERY = 4
NO_INFORMATION = ("only one class", "best intercept is infinite", "has no events")
OPTIONS = {
    "adm": [{"accelerate": False}, {"polish": False}, {"factorise": False}, {"from_zero": False}],
    "lop-admm": [{"factorise": False}],
    "sbl": [{"update": "em"}],
    "swap": [{"restarts": 0}],
    "bnb": [{"max_queue": 1}],
    "gpfp": [{"resign": True}, {"release": True}],
}


class Fault(NamedTuple):
    seed: int
    kind: str
    source: str
    detail: str


class Hang(BaseException):
    pass


@contextmanager
def watchdog(seconds):
    """Raises `Hang`. If compiled code ignores that, the process ends with a traceback."""

    def bark(*_):
        raise Hang

    before = signal.signal(signal.SIGPROF, bark)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    faulthandler.dump_traceback_later(10 * HANG_SECONDS, exit=True, file=sys.__stderr__)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


class Trial:
    """``solvers`` limits the trial to those names. CVXPY then only serves as a rival."""

    def __init__(self, case, solvers=None, max_iter=MAX_ITER):
        self.case, self.wanted, self.max_iter = case, solvers, max_iter
        self.faults, self.counts = [], Counter()
        self.inputs = [(a, a.copy()) for a in (self.case.A, self.case.y, self.case.weights)]
        self.results, self.refusals = {}, {}
        self.claims = []  # who, and the lower bound that they claim
        self.known = {}  # the least objective of a feasible point, by its source

    def run(self):
        self.problem = self._attempt("declaring", self.case.problem)
        names = self.problem.solvers() if self.problem else []
        if self.wanted and not {*names, "auto"} & set(self.wanted):
            return self
        self.counts["problems"] += 1
        if self.problem and self.case.at_lam_max:
            self._move_to_lam_max()
        if self.problem:
            plan = self.case.plan or self._plan(names)
            self.case = replace(self.case, plan=plan)
            for name, options in plan.solves.items():
                self._solve(name, options)
            if plan.verified_multiple is not None and self.results:
                self._verify(plan.verified_multiple)
            self._check_inputs()
        self._gather_rivals(names)
        self._check_claims()
        self._check_refusals()
        return self

    def _fault(self, kind, source, detail=""):
        self.faults.append(Fault(self.case.seed, kind, source, detail))

    def _attempt(self, source, action):
        """What ``action`` returns, or None. A refusal is kept, to be judged later."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                with watchdog(HANG_SECONDS):
                    found = action()
            except (Exception, Hang) as error:
                found, frame = None, traceback.extract_tb(error.__traceback__)[-1]
                is_ours = "bsmodel" in frame.filename and frame.line.startswith("raise")
                if is_ours and isinstance(error, ValueError | TypeError):
                    self.refusals[source] = str(error)
                else:
                    kind = "hang" if isinstance(error, Hang) else "crash"
                    self._fault(kind, source, f"{error!r} at {frame.filename}:{frame.lineno}")
        stray = [each for each in caught if each.category is not bs.ConvergenceWarning]
        for each in stray[:1]:
            self._fault("warning", source, f"{each.message} at {each.filename}:{each.lineno}")
        if isinstance(found, bs.Result) and (found.status in LIMITS) == (caught == stray):
            self._fault("warning", source, f"the warnings do not match the status {found.status}")
        return found

    def _move_to_lam_max(self):
        lam = self._attempt("lam_max", lambda: self.problem.lam_max)
        if lam is not None and not lam >= 0:
            self._fault("not finite", "lam_max", repr(lam))
        elif lam is not None and lam < np.inf:  # NoiseBound has no threshold
            self.case = self.case.with_lam(lam)
            self.problem = self.case.problem()

    def _plan(self, names):
        """The default, another solver with some option changed, and CVXPY if it is convex."""
        rng, plan = np.random.default_rng([self.case.seed, 1]), {"auto": {}}
        others = [name for name in names[1:] if name != "cvxpy" or not self.problem.is_convex]
        name = str(rng.choice(others or names or ["auto"]))
        start = self.case.truth * rng.uniform(0, 2, self.case.truth.shape)
        changes = [{}, {}, {"x0": start}, {"tol": 1e-3}, {"tol": 1e-9}, *OPTIONS.get(name, [])]
        change = changes[rng.integers(len(changes))]
        if others or (change and name != "cvxpy"):
            plan[name] = change
        if self.wanted:
            plan = {name: plan.get(name, {}) for name in self.wanted if name in [*names, "auto"]}
        if self.problem.is_convex and (names != ["cvxpy"] or "auto" not in plan):
            plan.setdefault("cvxpy", {})
        multiple = 1 if rng.random() < 0.5 else 1 - 10 ** rng.uniform(-4, 0)
        return Plan(plan, None if self.case.seed % VERIFY_EVERY else multiple)

    def _solve(self, name, options):
        case, problem = self.case, self.problem
        if "x0" in options:
            self.inputs.append((options["x0"], options["x0"].copy()))
        chosen = [*problem.solvers(), "cvxpy"][0] if name == "auto" else name
        is_mixed_integer = chosen == "cvxpy" and isinstance(case.penalty, bs.L20 | bs.MaxGroups)
        if is_mixed_integer and not case.ridge and rivals.is_least_squares(case):
            sizes = [np.abs(x).max() for x, _ in rivals.enumerated(case)]
            options = options | {"bound": 10 * max(sizes) or 1.0}
        limit = min(self.max_iter, SOLVERS[chosen].max_iter)
        if name == "auto" and problem.is_convex:  # the total of all the solvers that take a turn
            limit = self.max_iter
        if is_mixed_integer:
            limit, options = limit // NODE_COST, options | {"time_limit": SCIP_SECONDS}
        result = self._attempt(name, lambda: problem.solve(name, max_iter=limit, **options))
        self.counts["solves"] += 1
        if result is None:
            return
        self.results[name] = result
        self.counts["status", result.solver, result.status] += 1
        if name == "auto" and problem.is_convex:
            self.counts["convex auto", result.status] += 1
        numbers = [result.x, result.intercept, *_arrays(result.extras)]
        if not all(np.isfinite(each).all() for each in numbers):
            self._fault("not finite", name, "in x, the intercept or the extras")
            return
        self._check_answer(name, result, options.get("tol", 1e-6))
        point = result.x, result.intercept, result.extras
        self._note("CVXPY" if result.solver == "cvxpy" and problem.is_convex else name, [point])

    def _check_answer(self, name, result, tol):
        value = evaluate(self.case, result.x, result.intercept, result.extras)
        again = self._attempt(f"objective of {name}", lambda: self.problem.objective(result))
        if value.violation > FEASIBILITY or again == np.inf:
            # Running out of iterations before any feasible point is honest, if it says so.
            if result.status not in LIMITS or result.objective != np.inf:
                self._fault("infeasible", name, f"{result.status}, by {value.violation:.1e}")
            self.counts["no feasible point"] += 1
            return
        for source, objective in ((name, result.objective), (f"objective of {name}", again)):
            if objective is not None and not _agrees(objective, value):
                detail = f"{objective:.10g} is outside [{value.low:.10g}, {value.high:.10g}]"
                self._fault("objective", source, detail)
        gap = result.gap
        if (gap is not None and not 0 <= gap <= 1) or (result.status == "optimal" and gap > tol):
            self._fault("gap", name, f"{result.status} with a gap of {gap}")
        elif gap is not None:
            self._claim(name, value, gap)

    def _claim(self, source, value, gap):
        is_exact = not value.penalty and value.low <= exact_fit(self.case)
        if gap < 1 and not is_exact:
            self.claims.append((source, value.low * (1 - gap - GAP_SLACK)))

    def _verify(self, multiple):
        """On an answer, or on a spoilt copy, which it must not call optimal unless it is."""
        result = next(iter(self.results.values()))
        x = result.x * multiple
        report = self._attempt("verify", lambda: self.problem.verify(x, intercept=result.intercept))
        if report is None:
            return
        self.counts["verdict", report.verdict] += 1
        if np.isnan([report.objective, report.gap or 0, *(c.value for c in report.checks)]).any():
            self._fault("not finite", "verify", repr(report.checks))
        elif report.gap is not None and report.verdict != "infeasible":
            if isinstance(self.case.penalty, bs.LOP | bs.LatentL21):
                self.claims.append(("verify", report.lower_bound * (1 - GAP_SLACK)))
            else:
                self._claim("verify", evaluate(self.case, x, result.intercept, {}), report.gap)

    def _check_inputs(self):
        A, y, *_ = (copy for _, copy in self.inputs)
        y = y if self.problem.y.shape == y.shape else replace(self.case, y=y).given_y
        held = [(self.problem.A @ np.eye(A.shape[1]), A), (self.problem.y, y)]
        if not all(np.array_equal(*pair) for pair in self.inputs + held):
            self._fault("input modified", "any")

    def _note(self, source, points):
        values = (rivals.feasible_value(self.case, *point) for point in points)
        self.known[source] = min(self.known.get(source, np.inf), *values, np.inf)

    def _gather_rivals(self, names):
        case = self.case
        self._note("a plain point", rivals.plain_points(case))
        if isinstance(case.penalty, bs.L20 | bs.MaxGroups) and (self.claims or self.refusals):
            if self.claims or rivals.is_least_squares(case):
                self._note("enumeration", rivals.enumerated(case))
        elif names == ["cvxpy"] and self.problem.is_convex:
            self._note("unscaled CVXPY", rivals.unscaled_conic_point(case, self.problem))

    def _check_claims(self):
        best = min(self.known, key=self.known.get)
        for source, bound in self.claims:
            solver = self.results[source].solver if source in self.results else source
            others = {name for name, value in self.known.items() if value < np.inf} - {source}
            others -= {"CVXPY"} if solver == "cvxpy" else set()
            judges = [name for name in ("enumeration", "CVXPY") if name in others]
            judges += ["another solve"] * bool(others - {"a plain point"})
            self.counts["claims", [*judges, "plain points or none"][0]] += 1
            if self.known[best] < bound:
                detail = f"{solver} claims {bound:.10g}, but {best} has {self.known[best]:.10g}"
                self._fault("false claim", source, detail)

    def _check_refusals(self):
        for source, message in self.refusals.items():
            self.counts["refusals"] += 1
            if not self._is_true(message):
                self._fault("false refusal", source, message)

    def _is_true(self, message):
        case = self.case
        if message.startswith("the problem is infeasible"):
            return min(self.known.values()) == np.inf
        if "too ill-conditioned" in message:
            return rivals.condition_number(case) > 1e4  # rounding times this passes 1e-12
        if "has no minimum" in message:
            return rivals.can_separate(case)
        if any(words in message for words in NO_INFORMATION):
            return lacks_information(case)
        if "could not meet NoiseBound" in message:  # a greedy method promises no more
            return isinstance(case.fit, bs.NoiseBound)
        if "needs a limit on x" in message:
            return not case.ridge
        return "No solver applies" in message and not self.problem.solvers()


def _agrees(objective, value):
    return value.low * (1 - AGREEMENT) <= objective <= value.high * (1 + AGREEMENT)


def _arrays(extras):
    for name, value in extras.items():
        if name != "solvers":
            yield from _arrays(value) if isinstance(value, dict) else [value]
