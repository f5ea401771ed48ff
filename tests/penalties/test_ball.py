import numpy as np
import pytest

import bsmodel as bs

from .programs import simple


def test_the_ball_holds_whatever_the_start_or_radius():
    problem = simple("ball")
    outside = np.linalg.lstsq(problem.A, problem.y)[0]
    assert problem.verify(outside).verdict == "infeasible"
    for name in problem.solvers():
        assert problem.groups.norms(problem.solve(name, x0=outside).x).sum() <= 2 * (1 + 1e-9)
        assert not problem.replace(penalty=bs.L21Ball(0)).solve(name).x.any()
    assert problem.replace(penalty=bs.L21Ball(100)).solve().x == pytest.approx(outside, abs=1e-3)
    with pytest.raises(ValueError, match="no lam_max"):
        _ = problem.lam_max
    with pytest.raises(ValueError, match="infeasible"):
        problem.replace(fit=bs.NoiseBound(1)).solve()
