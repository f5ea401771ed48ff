"""Solve one case several ways, and hold every answer and refusal against the evidence."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

import bsmodel as bs
from bsmodel.solvers.table import SOLVERS

from . import relations, rivals
from .by_hand import Program
from .case import COUNTING, Plan
from .guard import unaided, uncompiled
from .record import GAP_SLACK, Record

MAX_ITER = 1500
NODE_COST = 25  # a node of SCIP, in iterations
SCIP_SECONDS = 2  # no count of SCIP's bounds the cuts that it adds inside one node
VERIFY_EVERY = 4
UNCOMPILED_SHARE, UNAIDED_SHARE = 0.08, 0.6
CVXPY_SHARE = 0.25  # of the convex cases, beside those in which it is needed as a rival
CONFIRMED = 1e-7  # the program by hand is rival enough if it comes this near to the best answer
OPTIONS = {
    "adm": [{"accelerate": False}, {"polish": False}, {"factorise": False}, {"from_zero": False}],
    "lop-admm": [{"factorise": False}],
    "sbl": [{"update": "em"}],
    "swap": [{"restarts": 0}],
    "bnb": [{"max_queue": 1}],
    "gpfp": [{"resign": True}, {"release": True}],
}


class Trial(Record):
    """``solvers`` limits the trial to those names. CVXPY then only serves as a rival."""

    def __init__(self, case, solvers=None, max_iter=MAX_ITER):
        super().__init__(case)
        self.wanted, self.max_iter = solvers, max_iter
        self.inputs = [(array, array.copy()) for array in _given_arrays(case)]
        self.others = []  # the records of the cases that a relation made from this one

    @property
    def first(self):
        """The solver that a relation tries."""
        return next(iter(self.case.plan.solves))

    def run(self):
        names = (self.declare() and self.attempt("solvers", self.problem.solvers)) or []
        if self.wanted and not {*names, "auto"} & set(self.wanted):
            return self
        self.counts["problems"] += 1
        if self.problem and self.case.at_lam_max:
            self._move_to_lam_max()
        if self.problem:
            is_drawn = self.case.plan is None
            self.case = replace(self.case, plan=self.case.plan or self._plan(names))
            with (
                uncompiled() if self.case.plan.is_uncompiled else nullcontext(),
                unaided() if self.case.plan.is_unaided else nullcontext(),
            ):
                self._follow_plan(is_drawn)
        self._gather_rivals(names)
        if self.problem:
            self._check_inputs()
        for record in self.others:
            record.note("a plain point", rivals.plain_points(record.case))
        for record in (self, *self.others):
            record.check_claims()
            record.check_refusals()
        for record in self.others:
            self.faults += record.faults
            self.counts.update({k: n for k, n in record.counts.items() if k[0] != "claims"})
        return self

    def _move_to_lam_max(self):
        lam = self.attempt("lam_max", lambda: self.problem.lam_max)
        if lam is not None and not lam >= 0:
            self.fault("not finite", "lam_max", repr(lam))
        elif lam is not None and lam < np.inf:  # NoiseBound has no threshold
            self.case = self.case.with_lam(lam)
            self.declare()

    def _plan(self, names):
        """The default, another solver with some option changed, and perhaps CVXPY."""
        case = self.case
        rng, plan = np.random.default_rng([case.seed, 1]), {"auto": {}}
        others = [name for name in names[1:] if name != "cvxpy" or not case.is_convex]
        name = str(rng.choice(others or names or ["auto"]))
        start = (case.truth * rng.uniform(0, 2, case.truth.shape)).reshape(case.x_shape)
        changes = [{}, {}, {"x0": start}, {"tol": 1e-3}, {"tol": 1e-9}, *OPTIONS.get(name, [])]
        change = changes[rng.integers(len(changes))]
        if others or (change and name != "cvxpy"):
            plan[name] = change
        if self.wanted:
            plan = {name: plan.get(name, {}) for name in self.wanted if name in [*names, "auto"]}
        multiple = 1 if rng.random() < 0.5 else 1 - 10 ** rng.uniform(-4, 0)
        if case.is_convex and "cvxpy" in names[1:] and rng.random() < CVXPY_SHARE:
            plan.setdefault("cvxpy", {})
        is_uncompiled = bool(rng.random() < UNCOMPILED_SHARE)
        is_unaided = "bnb" in names and bool(rng.random() < UNAIDED_SHARE)
        if is_unaided and not self.wanted:
            plan.setdefault("bnb", {})
        multiple = None if case.seed % VERIFY_EVERY else multiple
        return Plan(plan, multiple, None, is_uncompiled, is_unaided)

    def _follow_plan(self, is_drawn):
        """A drawn plan takes the first relation that applies, in a random order."""
        plan = self.case.plan
        for name, options in plan.solves.items():
            self._solve(name, options)
        if plan.verified_multiple is not None and self.results:
            self._verify(plan.verified_multiple)
        if plan.relation:
            relations.check(self, plan.relation)
        elif is_drawn and self.first in self.results:
            order = relations.in_random_order(self.case)
            relation = next(name for name in order if relations.check(self, name))
            self.case = replace(self.case, plan=replace(plan, relation=relation))

    def options_for(self, case, problem, name):
        """The limits of a solve."""
        chosen = [*problem.solvers(), "cvxpy"][0] if name == "auto" else name
        limit = min(self.max_iter, SOLVERS[chosen].max_iter)
        if name == "auto" and case.is_convex:  # the total of all the solvers that take a turn
            limit = self.max_iter
        if chosen != "cvxpy" or not case.has(COUNTING):
            return {"max_iter": limit}
        options = {"max_iter": limit // NODE_COST, "time_limit": SCIP_SECONDS}
        if not case.ridge and rivals.is_least_squares(case):
            sizes = [np.abs(x).max() for x, _ in rivals.enumerated(case)]
            options["bound"] = 10 * max(sizes) or 1.0
        return options

    def _solve(self, name, options):
        if "x0" in options:
            self.inputs.append((options["x0"], options["x0"].copy()))
        options = options | self.options_for(self.case, self.problem, name)
        result = self.attempt(name, lambda: self.problem.solve(name, **options))
        self.add(name, result, options.get("tol", 1e-6))
        if result and name == "auto" and self.case.is_convex:
            self.counts["convex auto", result.status] += 1

    def _verify(self, multiple):
        """On an answer, or on a spoilt copy, which it must not call optimal unless it is."""
        result = next(iter(self.results.values()))
        x = result.x * multiple
        report = self.attempt("verify", lambda: self.problem.verify(x, intercept=result.intercept))
        if report is None:
            return
        self.counts["verdict", report.verdict] += 1
        if np.isnan([report.objective, report.gap or 0, *(c.value for c in report.checks)]).any():
            self.fault("not finite", "verify", repr(report.checks))
        elif report.gap is not None and report.verdict != "infeasible":
            if self.case.has(bs.LOP | bs.LatentL21) and not self.case.is_single:
                self.claims.append(("verify", report.lower_bound * (1 - GAP_SLACK)))
            else:
                value = self.value_at(x.reshape(self.case.truth.shape), result.intercept, {})
                self.claim("verify", value, report.gap, report.objective)

    def _check_inputs(self):
        A, y, given_y, *_ = (copy for _, copy in self.inputs)
        y = y if self.problem.y.shape == y.shape else given_y
        seen = slice(None) if self.case.entry_weights is None else self.case.entry_weights > 0
        held = [(self.problem.A @ np.eye(A.shape[1]), A), (self.problem.y[seen], y[seen])]
        if not all(np.array_equal(*pair, equal_nan=True) for pair in self.inputs + held):
            self.fault("input modified", "any")

    def _gather_rivals(self, names):
        case = self.case
        self.note("a plain point", rivals.plain_points(case))
        if case.has(COUNTING):
            is_doubted = self.refusals and self.least == np.inf
            if self.claims or (is_doubted and case.fit.is_convex):
                points = rivals.enumerated(case, self.least)
                self.note("enumeration", points)
        elif case.is_convex:
            self.note("CVXPY by hand", Program(case, self.least).points())
            is_confirmed = self.known["CVXPY by hand"] <= self.least * (1 + CONFIRMED) < np.inf
            has_run = "cvxpy" in self.refusals or "CVXPY" in self.known or names == ["cvxpy"]
            if "cvxpy" in names and not (is_confirmed or has_run):
                self._solve("cvxpy", {})


def _given_arrays(case):
    given = [
        case.A,
        case.y,
        case.given_y,
        case.covariance,
        case.entry_weights,
        *(case.bounds or ()),
    ]
    for term in case.terms:
        given += [term.on, getattr(term.penalty, "weights", None)]
    return [each for each in given if isinstance(each, np.ndarray)]
