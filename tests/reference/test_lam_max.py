"""lam_max of a sum, where the best fit without the first term is known only roughly."""

import pytest

from tests.campaign.saved import saved_case


@pytest.mark.parametrize(
    "name", ["lam_max_beside_an_exact_fit", "lam_max_beside_a_term_that_outweighs_every_pull"]
)
def test_it_is_zero_where_the_first_term_has_nothing_to_hold_back(name):
    assert saved_case(name).problem().lam_max == 0


def test_a_slope_left_along_flat_directions_does_not_hide_it():
    case = saved_case("lam_max_with_a_slope_along_flat_directions")
    top = case.problem().lam_max
    below, at, above = (case.with_lam(f * top).problem().solve("cvxpy") for f in (0.9, 1, 10))
    assert at.objective == pytest.approx(above.objective, rel=1e-6)
    assert below.objective < (1 - 1e-4) * above.objective
