"""A table too large to hold gives the same answers a part at a time."""

import os
import resource
import shutil
import threading
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import q2237dask
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.graphs.watch import RunningSample, Watch
from q2237dask.search.stored.search_folder import SearchFolder
from q2237dask.search.stored.trial_table import concatenate_tables
from q2237dask.search.weighing.best import best_trials
from q2237dask.search.weighing.parts import GroupedTrials
from q2237dask.search.weighing.summary import summarise
from q2237dask.store.files import open_dataset, write_dataset
from tests.builders import made_up_photometry, tiny_config
from tests.weighing.tables import flat, peaked, table_of

WEIGHING = "q2237dask.search.weighing"


def in_parts(monkeypatch, rows):
    monkeypatch.setattr(f"{WEIGHING}.parts.TRIALS_AT_ONCE", rows)
    monkeypatch.setattr(f"{WEIGHING}.evidence._MOST_HELD_TRIALS", 0)
    monkeypatch.setattr("q2237dask.store.files._ROWS_AT_ONCE", rows)
    monkeypatch.setattr("q2237dask.store.files._ROWS_IN_A_CHUNK", rows)


def repeated(table, times):
    """Each trial so many times, with chi-squares and offsets of its own."""
    table = table.isel(trial=np.arange(table.sizes["trial"]).repeat(times))
    rng = np.random.default_rng(0)
    table["chi2"] *= rng.uniform(1, 2, table.sizes["trial"])
    table["offset_mag"] += rng.normal(0, 0.3, table["offset_mag"].shape)
    return table


@pytest.fixture(scope="module")
def table():
    options = {"chi2_dof": lambda rng: rng.uniform(1.5, 4), "search__velocities": 2}
    return repeated(table_of(peaked, 21, luck=1.0, **options), 3)


@pytest.mark.parametrize(
    "options",
    [{}, {"rescale": "paper", "extinction": True, "trial_prior": lambda t: t.batch > 6}],
)
def test_parts_give_the_same_posterior(table, options, monkeypatch, tmp_path):
    whole = q2237dask.posterior(table, resamples=3, **options)
    summary = summarise(whole, table, None, 21)
    in_parts(monkeypatch, 500)
    found = q2237dask.posterior(table, resamples=3, **options)
    for rows in (7, [900, 3, 3, 1400], slice(1300, 20, -7), slice(0)):
        expected = whole["trial_weight"][rows].values
        assert found["trial_weight"][rows].values == pytest.approx(expected, rel=1e-5)
    write_dataset(tmp_path / "posterior.zarr", found)
    xr.testing.assert_allclose(open_dataset(tmp_path / "posterior.zarr"), whole, rtol=1e-5)
    assert summarise(whole, table, None, 21) == summary


def test_memory_does_not_grow_with_the_trials(table, monkeypatch, tmp_path):
    many = repeated(table, 200)
    in_parts(monkeypatch, 2**14)
    tracemalloc.start()
    try:
        result = q2237dask.posterior(many, resamples=0)
        summarise(result, many, None, 21)
        write_dataset(tmp_path / "posterior.zarr", result[["trial_weight"]])
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 8 * many.sizes["trial"]


def test_the_best_trials_come_from_different_batches(table, monkeypatch):
    in_parts(monkeypatch, 50)
    table = table.assign(start_x_re=table["start_x_re"] + table["chi2"])
    problem = Problem.from_photometry(tiny_config(search__refined_fits=3), made_up_photometry())
    allowed = np.arange(table.sizes["draw"]) % 3 > 0
    frame = table[["chi2", "segment_index", "batch", "draw_index"]].to_dataframe()
    frame = frame[allowed[frame.pop("draw_index")]].sort_values("chi2")
    best = frame.drop_duplicates(["segment_index", "batch"]).groupby("segment_index").head(3)
    expected = best.sort_values(["segment_index", "chi2"]).to_numpy()
    found = [(c.starts_re[0, 0], c.segment, c.batch) for c in best_trials(problem, table, allowed)]
    assert np.array(found) == pytest.approx(expected)


def test_trials_are_grouped_with_their_weights(table, monkeypatch):
    table = table.isel(trial=slice(150))
    weight = xr.DataArray(np.random.default_rng(0).random(150) ** 4, dims="trial")
    in_parts(monkeypatch, 40)
    groups = GroupedTrials(table, weight, 7)
    expected = np.flatnonzero((table["segment_index"] == 1) & (table["draw_index"] // 7 == 2))
    rows, weights = groups.members(1, 2)
    assert rows.tolist() == expected.tolist() != []
    assert groups.weights[1, 2] == pytest.approx(weights.sum()) == weight.values[expected].sum()


def test_a_running_sample_keeps_every_batch_within_its_bound():
    table = table_of(flat, 12)
    sample = RunningSample(600)
    table["log_weight"][:] = table["speed_kms"]
    for first in range(0, 12, 2):
        pair = [first, first + 1]
        own = table.isel(trial=table["batch"].isin(pair), draw=table["draw_batch"].isin(pair))
        sample.add(own, first * table.sizes["draw"] // 12)
    kept = sample.table()
    assert 400 < kept.sizes["trial"] == 2 * kept.sizes["draw"] <= 600
    assert np.bincount(kept["draw_batch"]).tolist() == [kept.sizes["draw"] // 12] * 12
    speed_kms = kept["draw_speed_kms"].values[kept["draw_index"].values]
    assert kept["log_weight"].values == pytest.approx(speed_kms)


@pytest.fixture
def folder(tiny_run, tmp_path):
    return SearchFolder(shutil.copytree(tiny_run.path, tmp_path / "run"))


def test_the_live_posterior_takes_in_batches_beyond_its_bound(folder, monkeypatch):
    monkeypatch.setattr("q2237dask.search.graphs.watch._MOST_WEIGHED_TRIALS", 130)
    watch = Watch(folder, folder.problem(), folder.finished_batches(2))
    assert set(watch._weigh(threading.Event())["batch"].values) == {0, 1}
    watch._batches += [3, 2]
    later = watch._weigh(threading.Event())
    assert set(later["batch"].values) == {0, 1, 2, 3}
    assert later.sizes["trial"] <= 130


def test_a_large_unfinished_run_is_read_from_its_checkpoints(folder, monkeypatch):
    shutil.rmtree(folder.trials)
    (folder.checkpoints / "0000001.npz").unlink()
    expected = concatenate_tables(list(folder.trial_tables(folder.problem(), [0, 2, 3])))
    monkeypatch.setattr("q2237dask.search.stored.search_folder._MOST_HELD_TRIALS", 0)
    monkeypatch.setattr("q2237dask.search.stored.search_folder._TRIALS_AT_ONCE", 1)
    found = folder.open_trials()
    for place in ({"trial": slice(50, 140)}, {"trial": 70, "image": 2}, {"image": [3, 0]}, {}):
        xr.testing.assert_identical(found.isel(place), expected.isel(place))


def test_status_reads_no_trials_and_keeps_no_file_open(folder, monkeypatch):
    text = folder.config_file.read_text()
    folder.config_file.write_text(text.replace("batches = 4\n", "batches = 300\n"))
    record = folder.load_batch(0)
    for batch in range(4, 300):
        folder.save_batch(batch, record)
    read = np.lib.npyio.NpzFile.__getitem__
    names = set()
    monkeypatch.setattr(
        np.lib.npyio.NpzFile, "__getitem__", lambda own, name: names.add(name) or read(own, name)
    )
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 100, limits[1]))  # noqa: PTH208
    try:
        found = q2237dask.status(folder.path)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert found["batches_done"] == 300
    assert names == {"best_chi2", "cpu_seconds"}
    segments = q2237dask.open_run(folder.path).summary["segments"]
    best = {name: one["best_unrefined_chi2_dof"] for name, one in segments.items()}
    assert found["best_unrefined_chi2_dof"] == pytest.approx(best)
