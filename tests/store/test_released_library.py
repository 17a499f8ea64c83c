"""A run and its library, as release 67f1417 stored them. The archive is never made again.

It came from `run lens.toml --data curves.csv --patterns library --out run`. To keep it small it
lacks the report and the learned draws. Its paths were made relative.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import q2237dask
from q2237dask.patterns.library.record import bank_of

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("run-and-library-67f1417.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    return q2237dask.open_run("run")


def test_it_opens_and_says_that_its_networks_are_old(stored):
    assert stored.estimators[0] == "search"
    assert np.isfinite(stored.simulations["microlensing_mag"]).all()
    with pytest.raises(q2237dask.InputError, match="trained by an earlier version"):
        q2237dask.infer(stored, q2237dask.read_photometry("curves.csv"))


def test_its_trials_are_rebuilt_from_its_library(stored):
    rebuilt = q2237dask.rebuild_trial(stored, 0)
    assert float(rebuilt["chi2"]) == pytest.approx(float(stored.trials["chi2"][0]), rel=0.01)


def test_a_lost_field_is_not_replaced_by_other_stars(stored):
    bank = bank_of(stored.folder)
    folder = bank.folder.image_path(bank.spec(bank.place_of_batch(0)), 1)
    assert np.isfinite(xr.open_zarr(folder, group="rung1")["microlensing_mag"]).all()
    (folder / "rung1/microlensing_mag/1.0.0.0").write_bytes(b"something else")
    with pytest.raises(q2237dask.InputError, match=r"earlier release made.*start a new one"):
        q2237dask.rebuild_trial(stored, 0)


def test_its_library_takes_no_new_work(stored):
    with pytest.raises(q2237dask.InputError, match=r"library of format 2.*another --patterns"):
        q2237dask.plan("lens.toml", data="curves.csv", patterns="library")
