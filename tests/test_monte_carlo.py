import os
import signal
from pathlib import Path

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import bsmodel as bs

GRID = {"m": [20, 40], "snr_db": [10, 30]}


def trial(seed, m, snr_db):
    data = bs.datasets.block_sparse(m, 30, 3, 2, snr_db=snr_db, seed=seed)
    threads = max(pool["num_threads"] for pool in threadpool_info())
    return {"nmse": bs.metrics.nmse(data.problem(bs.L21(0.1)).solve(), data.x), "threads": threads}


def sweep(function=trial, grid=GRID, **options):
    return bs.sweep(function, grid, trials=3, progress=False, **options)


def test_records_are_tidy_and_each_trial_can_be_repeated():
    frame = sweep().to_frame()
    assert list(frame) == ["m", "snr_db", "trial", "seed", "nmse", "threads", "failure"]
    assert frame["seed"].nunique() == 12
    assert frame["nmse"][10] == trial(frame["seed"][10], 40, 30)["nmse"]
    assert not set(sweep(seed=1).to_frame()["seed"]) & set(frame["seed"])


def test_two_workers_give_the_same_records_on_one_blas_thread():
    with joblib.parallel_config("loky", inner_max_num_threads=2):
        records = sweep(n_jobs=2)
    assert records == sweep()
    assert {record["threads"] for record in records} == {1}


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:cross-validation chose the last")
def test_a_dask_cluster_gives_the_same_records_though_a_worker_dies(tmp_path):
    marker = tmp_path / "killed"

    def killing_once(seed, m, snr_db):
        if m == 40 and not marker.exists():
            Path(marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return trial(seed, m, snr_db)

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # Even with no dashboard the scheduler takes port 8787, which another test's cluster may hold.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    problem = bs.datasets.block_sparse().problem(bs.L21(1))
    expected, scores = sweep(), problem.cross_validate(n_values=4).scores
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        assert sweep(killing_once, client=client) == expected
        assert marker.exists()
        np.testing.assert_array_equal(
            problem.cross_validate(n_values=4, client=client).scores, scores
        )
        with joblib.parallel_config("dask"):
            assert sweep(n_jobs=-1) == expected
            np.testing.assert_array_equal(
                problem.cross_validate(n_values=4, n_jobs=-1).scores, scores
            )


def test_a_failed_trial_is_recorded():
    with pytest.warns(RuntimeWarning, match="3 of 6 trials failed.*ZeroDivision"):
        records = sweep(lambda seed, k: 1 / k, {"k": [0, 2]})
    assert [record.get("value") for record in records] == [None] * 3 + [0.5] * 3


def test_a_trial_that_kills_its_worker_is_recorded():
    with pytest.warns(RuntimeWarning, match="1 of 3 trials failed.*killed its worker"):
        records = bs.sweep(
            lambda seed, k: k or os._exit(1), {"k": [1, 0, 2]}, n_jobs=2, progress=False
        )
    assert [record.get("value") for record in records] == [1, None, 2]


def test_ctrl_c_keeps_what_has_finished(capsys):
    def interrupted(seed, k):
        if k == 2:
            raise KeyboardInterrupt
        return [{"method": "a"}, {"method": "b"}]

    with pytest.warns(RuntimeWarning, match="returns 2 of its 4"):
        records = bs.sweep(interrupted, [{"k": k} for k in range(4)])
    assert [(r["k"], r["method"]) for r in records] == [(0, "a"), (0, "b"), (1, "a"), (1, "b")]
    assert "sweep" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("grid", "message"),
    [({"seed": [1]}, "Rename"), ({"k": []}, "no points"), (3, "dict"), ({1: [2]}, "a string")],
)
def test_a_bad_grid_is_refused(grid, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sweep(grid=grid)


def seeds(grid, **options):
    records = bs.sweep(lambda seed, **point: 0, grid, 2, progress=False, **options)
    return np.array([record["seed"] for record in records])


def test_paired_parameters_do_not_change_the_seed():
    grid, alone = {"method": ["a", "b", "c"], "m": [10, 20]}, seeds({"m": [10, 20]})
    assert len(set(seeds(grid))) == 12
    assert np.array_equal(seeds(grid, paired=False), seeds(grid))
    assert np.array_equal(seeds(grid, paired="method"), np.tile(alone, 3))
    assert np.array_equal(seeds(grid, paired=True), np.tile(alone[:2], 6))


def test_listed_points_are_paired_by_their_values():
    points = [
        {"scales": np.array([1, top]), "penalty": bs.L21(1), "rule": [len], "method": method}
        for top, method in [(2, "a"), (3, "a"), (3, "b"), (2, "b")]
    ]
    firsts = seeds(points, paired=["method"])[::2]
    assert firsts[0] == firsts[3] != firsts[1] == firsts[2]


def test_pairing_an_unknown_parameter_is_refused():
    with pytest.raises(ValueError, match="paired names 'solver'"):
        seeds({"m": [1]}, paired=["solver"])


@pytest.mark.parametrize(
    ("values", "expected"),
    [(set("qwerty"), list("eqrtwy")), (b"ab", [b"ab"]), (np.array(3), [3]), ([np.nan], [np.nan])],
)
def test_odd_values_of_a_parameter(values, expected):
    records = bs.sweep(lambda seed, k: {"k": k}, {"k": values}, progress=False)
    assert [record["k"] for record in records] == expected


def test_records_keep_control_characters_from_the_terminal():
    records = bs.sweep(lambda seed: {"two\nlines": "\x1b[2J"}, progress=False)
    header, row = repr(records).split("\n")
    assert header.endswith("two lines")
    assert row.endswith(r"\x1b[2J")
