import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bsmodel as bs
from bsmodel.data.grouping import Grouping
from bsmodel.model.limits.box import Box
from bsmodel.solvers.proximal.radial import RadialMap

PENALTIES = [bs.L20(0.3), bs.MCP(0.6, gamma=2), bs.L2q(0.4, 0.5), bs.LogSum(0.5, eps=0.5)]


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), linear=st.sampled_from([0.0, 0.3]))
def test_no_point_of_a_grid_in_the_box_is_lower(penalty, seed, linear):
    rng = np.random.default_rng(seed)
    target, step = 1.5 * rng.standard_normal((2, 1)), rng.uniform(0.2, 1.5)
    low, high = -rng.random((2, 1)) * rng.integers(0, 2, (2, 1)), 1.5 * rng.random((2, 1))
    term = penalty.bound_to(Grouping.equal(2, 2), (2, 1))

    def cost(points):
        norms = np.linalg.norm(points, axis=0)
        return ((points - target) ** 2).sum(0) / 2 + step * (term.profile(norms) + linear * norms)

    x = RadialMap(term, np.array([linear]), Box(low, high))(target.copy(), step)
    axes = [np.append(np.linspace(a, b, 80), 0) for a, b in zip(low[:, 0], high[:, 0], strict=True)]
    assert ((low <= x) & (x <= high)).all()
    assert cost(x)[0] <= cost(np.reshape(np.meshgrid(*axes), (2, -1))).min() + 1e-12
