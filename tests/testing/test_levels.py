import numpy as np
import pytest

import bsmodel as bs
from bsmodel.testing.levels import LEVELS, Answer
from bsmodel.testing.running import Runner


def answer(penalty, y, x, A=None):
    A = np.eye(len(y)) if A is None else A
    return Answer(bs.Problem(A, y, penalty=penalty), x, 1e-4)


@pytest.mark.parametrize("penalty", [bs.L20(2), bs.MaxGroups(1)])
@pytest.mark.parametrize("x", [[2, 0], [0, 2]])
def test_either_side_of_a_tie_reaches_every_level(penalty, x):
    assert all(map(answer(penalty, [2, 2], x).reaches, LEVELS))


@pytest.mark.parametrize(
    ("penalty", "x", "level", "reason"),
    [
        (bs.L20(0.2), [3, 0], "local", "group 1 should enter, as it would gain 0.50 and cost 0.20"),
        (
            bs.L20(0.7),
            [3, 1],
            "local",
            "1 should leave, as it would save 0.70 in penalty and lose 0.50",
        ),
        (bs.L21(0.2), [2.8, 0], "local", "1 should enter, as it would gain 0.48 and cost 0.16"),
        (bs.MaxGroups(1), [0, 1], "swap", "group 0 should replace group 1"),
        (bs.MaxGroups(1), [3, 1], "global", "a count of 2 is more than k = 1"),
        (bs.L2q(0.1, 0.5), [0, 0], "fixed-point", "group 0 should enter, as a step of size 1"),
    ],
)
def test_a_fault_is_told_with_its_gain_and_cost(penalty, x, level, reason):
    found = answer(penalty, [3, 1], x)
    assert not found.reaches(level)
    assert reason in found.fault(level)


def test_under_l20_each_level_implies_those_above_it():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(3):
        A, y = rng.standard_normal((5, 4)) + 1, rng.standard_normal(5)
        for mask in np.ndindex(2, 2, 2, 2):
            x = np.linalg.lstsq(A * mask, y)[0] * mask
            reached = list(map(answer(bs.L20(0.1), y, x, A).reaches, LEVELS))
            assert reached == sorted(reached, reverse=True)
            seen.add(sum(reached))
    assert seen >= {0, 1, 4}


def test_a_generator_that_ends_is_judged_by_its_last_iterate():
    runner = Runner(lambda problem: iter([np.ones(1)] * 500 + [np.zeros(1)]))
    assert runner.run(None, lambda x: True, 0) == 0


def test_an_endless_generator_may_wait_at_zero():
    def waits(problem):
        yield from [np.zeros(1)] * 3000
        while True:
            yield np.ones(1)

    runner = Runner(waits)
    assert [runner.run(None, np.any, 0) for _ in range(2)] == [1, 1]
