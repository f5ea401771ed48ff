import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import bsmodel as bs
from bsmodel.numerics.location import best_location
from tests.problems import gaussian

SEEDED = settings(derandomize=True, deadline=None, max_examples=12)


@SEEDED
@given(st.integers(0, 10**6), st.sampled_from([bs.L1(), bs.Lp(1.1), bs.Huber(0.05)]))
def test_the_complex_intercept_is_no_worse_than_a_search(seed, fit):
    rng = np.random.default_rng(seed)
    values = gaussian(rng, rng.choice([2, 3, 20]), seed % 3) * (1 + 2j) + 5j
    values[: rng.integers(len(values))] = values[0]
    searched = best_location(fit.value, values, True)
    found = fit.location(values[:, None])
    assert fit.value(values - found) <= fit.value(values - searched) * (1 + 1e-10)
