"""A run stored in each released format opens whole. The archives are never made again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import q2237dask
from q2237dask.store.variables import FORMAT_VERSION


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(f"format{request.param}.zip"), tmp_path)
    return q2237dask.open_run(tmp_path)


def test_every_part_opens(stored):
    assert list(stored.config.lens.images) == ["A", "B"]
    assert np.isfinite(stored.photometry["mag"]).all()
    assert float(stored.posterior["weight"].sum()) == pytest.approx(1)
    for name in stored.fits["animation"].values:
        assert np.isfinite(stored.animation(name)["microlensing_mag"]).all()
    weighed = q2237dask.posterior(stored.trials, resamples=0)["estimate"]
    median = float(weighed.sel(parameter="speed_kms", statistic="median"))
    assert median == pytest.approx(stored.summary["posterior"]["speed_kms"]["median"], rel=0.01)


def test_its_seeds_still_remake_its_trials(stored):
    rebuilt = q2237dask.rebuild_trial(stored, 0)
    assert float(rebuilt["chi2"]) == pytest.approx(float(stored.trials["chi2"][0]), rel=0.01)


def test_its_checkpoints_still_give_its_table(stored):
    table = stored.trials.load()
    shutil.rmtree(stored.path / "trials.zarr")
    assert q2237dask.open_run(stored.path).trials["chi2"].equals(table["chi2"])
