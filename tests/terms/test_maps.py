"""The scalar maps that fits and penalties share, each against the term's own value."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bsmodel as bs
from bsmodel.data.grouping import Grouping

GRID = np.linspace(0, 12, 24001)[:, None]
ONE = Grouping.equal(1, 1)
FITS = [bs.L2(), bs.L1(), bs.Huber(0.7), *map(bs.Lp, [0, 0.1, 0.5, 0.95, 1.01, 1.5])]
PENALTIES = [
    bs.L21(1.3), bs.L20(1.3), bs.L2q(1.3, 0.4), bs.LogSum(1.3, 0.05), bs.LogSum(1.3, 4),
    bs.MCP(1.3, 0.5), bs.MCP(1.3, 3), bs.SCAD(1.3, 1.5), bs.SCAD(1.3, 3.7),
]  # fmt: skip
SCALAR_TERMS = FITS + [penalty.bound_to(ONE, (1,)) for penalty in PENALTIES]


@pytest.mark.parametrize("term", SCALAR_TERMS, ids=repr)
@given(size=st.floats(0, 10), step=st.floats(0.01, 5))
def test_shrink_beats_every_point_of_a_grid(term, size, step):
    def cost(t):
        return step * term.profile(t) + (t - size) ** 2 / 2

    given_size = np.array([[size]] if term in FITS else [size])
    assert cost(term.shrink(given_size, step)).item() <= cost(GRID).min() + 1e-12


@pytest.mark.parametrize("term", SCALAR_TERMS, ids=repr)
def test_slope_is_the_derivative(term):
    t = np.linspace(0.11, 7, 40)[:, None]
    difference = (term.profile(t + 1e-6) - term.profile(t - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.broadcast_to(term.slope(t), t.shape), difference, atol=1e-6)


@pytest.mark.parametrize("term", SCALAR_TERMS[len(FITS) :], ids=repr)
@pytest.mark.parametrize("curvature", [0.1, 1, 30])
def test_threshold_is_where_shrinking_first_leaves_zero(term, curvature):
    size = term.threshold(curvature) / curvature
    assert term.shrink(size * 0.999, 1 / curvature) == 0
    assert term.shrink(size * 1.001, 1 / curvature) > 0
