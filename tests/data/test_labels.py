"""pandas and xarray labels are never paired by position."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bsmodel as bs

SENSORS, SOURCES = ["a", "b", "c"], ["p", "q", "r"]


def as_pandas(values, *labels):
    return pd.DataFrame(values, *labels) if np.ndim(values) == 2 else pd.Series(values, *labels)


def as_xarray(values, *labels):
    return xr.DataArray(values, [(f"axis {min(each)}", each) for each in labels])


@pytest.fixture(params=[as_pandas, as_xarray])
def labelled(request):
    return request.param


@pytest.fixture
def problem(labelled):
    A, y = labelled(np.eye(3), SENSORS, SOURCES), labelled([3.0, 0.5, 2], SENSORS)
    return bs.Problem(A, y, penalty=bs.L21(1))


def test_columns_name_the_groups_and_weights_go_by_label(problem, labelled):
    assert problem.solve().support == ["p", "r"]
    weighted = problem.replace(penalty=bs.L21(1, weights=labelled([9, 0, 1], ["r", "q", "p"])))
    assert weighted.solve().x == pytest.approx([2, 0.5, 0])
    assert problem.replace(groups={"u": ["r"], "v": ["p", "q"]}).groups.sizes.tolist() == [1, 2]


def test_labels_in_another_order_are_refused(problem, labelled):
    rows, columns = labelled([1.0, 2, 3], SENSORS[::-1]), labelled([0, 0, 1], SOURCES[::-1])
    attempts = [
        lambda: problem.replace(y=rows),
        lambda: problem.replace(y=labelled([[1.0, 2, 3]], ["first"], SENSORS[::-1])),
        lambda: problem.replace(fit=bs.L2(rows)),
        lambda: problem.replace(groups=columns),
        lambda: problem.objective(columns),
        lambda: problem.verify(labelled([[0, 0, 1]], ["first"], SOURCES[::-1])),
        lambda: problem.solve(x0=columns),
    ]
    for attempt in attempts:
        with pytest.raises(ValueError, match=r"index of \w+ disagrees"):
            attempt()


def test_the_two_libraries_are_compared_with_each_other():
    with pytest.raises(ValueError, match="disagrees"):
        bs.Problem(
            as_pandas(np.eye(3), SENSORS), as_xarray([1, 2, 3], SENSORS[::-1]), penalty=bs.L21(1)
        )


def test_an_axis_without_coordinates_is_paired_by_position():
    A = as_xarray(np.eye(3), SENSORS, SOURCES)
    assert bs.Problem(A, xr.DataArray([3, 0, 0]), penalty=bs.L21(1)).solve().support == ["p"]


def test_a_transposed_square_y_is_refused():
    A = xr.DataArray(np.eye(2), dims=("sensor", "source"))
    with pytest.raises(ValueError, match=r"y.transpose\('sensor'"):
        bs.Problem(A, xr.DataArray([[1, 2], [3, 4]], dims=("time", "sensor")), penalty=bs.L21(1))


def test_arrays_with_no_axes_are_numbers():
    def solved(number):
        problem = bs.Problem(
            np.arange(24).reshape(6, 4) % 5, np.arange(6), fit=bs.Huber(number(2.0)),
            penalty=bs.MixedNorm(number(0.5), number(np.inf)), groups=number(2),
            ridge=number(0.1), intercept=number(True),
        )  # fmt: skip
        options = {"tol": number(1e-5), "max_iter": number(5000), "time_limit": number(np.inf)}
        return problem.cross_validate([0.5], number(2), seed=number(1), **options).scores

    assert solved(xr.DataArray) == solved(lambda value: value)
