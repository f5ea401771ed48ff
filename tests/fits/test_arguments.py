import numpy as np
import pytest

import bsmodel as bs


@pytest.mark.parametrize(
    ("make", "advice"),
    [(lambda: bs.L1(0.1), "L21"), (lambda: bs.L1(lam=0.1), "L21"), (lambda: bs.L2(0.1), "ridge=")],
)
def test_a_fit_with_a_lam_points_to_the_penalty_that_was_meant(make, advice):
    with pytest.raises((TypeError, ValueError), match=f"is a fit.*{advice}"):
        bs.Problem(np.eye(2), [1, 2], penalty=make())
