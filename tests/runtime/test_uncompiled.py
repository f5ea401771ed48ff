"""Kernels that run as Python give what compiled kernels do."""

import json
import math
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from bsmodel.runtime.compiled import by_first_argument, compiled, inlined, subroutine

from . import families


@pytest.fixture(scope="module")
def uncompiled_answers():
    env = os.environ | {"BSMODEL_COMPILE": "never"}
    command = [sys.executable, "-P", families.__file__]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert not done.stderr
    answers, imported_numba = json.loads(done.stdout)
    assert not imported_numba
    return answers


@pytest.mark.parametrize("name", families.cases())
def test_a_solver_agrees_with_its_compiled_self(name, uncompiled_answers):
    objective, *verdicts = families.answer(*families.cases()[name])
    assert uncompiled_answers[name] == [pytest.approx(objective, rel=families.TOL), *verdicts]


class Scaled(NamedTuple):
    values: np.ndarray
    divisor: float


def _sum_scaled(form):
    total = 0.0
    for value in form.values:
        total += value
    return total


total_of = by_first_argument({Scaled: _sum_scaled})


@subroutine
def quotient(a, b):
    return a / b


@inlined
def specials(a):
    return math.sqrt(-a), math.log(a - a), math.exp(1e3 * a), (1e200 * a) ** 2, (-a) ** 0.5


def awkward(form, one):
    zero = 0.0
    return total_of(form), quotient(one, form.divisor), zero / zero, len(form.values), specials(one)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["never", "always"])
def test_arithmetic_is_silent_and_sums_stay_in_double_precision(mode, monkeypatch):
    monkeypatch.setenv("BSMODEL_COMPILE", mode)
    *plain, special = compiled(awkward)(Scaled(np.array([2**24, 1], np.float32), 0.0), 1.0)
    assert repr(plain) == "[16777217.0, inf, nan, 2]"
    assert repr(special) == "(nan, -inf, inf, inf, nan)"
