"""The further starts that "auto" gives a concave penalty."""

import numpy as np
import pytest

import bsmodel as bs
from bsmodel.solvers import starts
from tests.benchmarks.heuristics import eeg_problem
from tests.problems import mixed_problem

PENALTIES = [
    lambda lam, **options: bs.L2q(lam, 0.5, **options),
    lambda lam, **options: bs.LogSum(lam, 1.0, **options),
    lambda lam, **options: bs.MCP(lam, 3.0, **options),
    lambda lam, **options: bs.SCAD(lam, 3.7, **options),
    lambda lam, **options: bs.MixedNorm(lam, 1, 0.5, **options),
]


def lead_field_problem(seed):
    return eeg_problem(seed, n_sensors=24, n_sources=60, n_signals=6)


def from_one_start(problem):
    return problem.solve(x0=problem.relax().solve())


@pytest.mark.parametrize("seed", range(10))
def test_never_worse_than_one_start(seed):
    problem = mixed_problem(seed, PENALTIES[seed % 5])
    result = problem.solve()
    assert result.status == "converged"
    assert result.objective <= from_one_start(problem).objective * (1 + 1e-6)
    assert result.objective == pytest.approx(problem.objective(result), rel=1e-9)
    assert problem.verify(result).ok


def test_lower_on_lead_fields():
    problems = map(eeg_problem, range(3))
    ratios = [p.solve().objective / from_one_start(p).objective for p in problems]
    assert max(ratios) <= 1 + 1e-6
    assert np.mean(ratios) < 0.99


def test_a_name_a_start_or_too_much_work_leaves_one_start(monkeypatch):
    problem = lead_field_problem(0)
    monkeypatch.setattr(starts._Starts, "_descended", lambda *_: pytest.fail("another start"))
    named, given = problem.solve("irm-bp"), from_one_start(problem)
    monkeypatch.setattr(starts, "_WORK", 1e3)
    assert [named.objective, given.objective] == pytest.approx([problem.solve().objective] * 2)


def test_a_path_takes_one_more_start_for_each_value(monkeypatch):
    problem, tried = lead_field_problem(0), []
    drive = starts.drive
    monkeypatch.setattr(starts, "drive", lambda *a, **k: tried.append(a) or drive(*a, **k))
    problem.path(problem.penalty.lam * np.array([3, 2, 1]))
    assert len(tried) == 3
