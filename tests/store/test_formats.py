"""A run stored in each released format opens whole. The archives are never made again.

To keep it small, that of format 2 lacks its library and most of its learned draws.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import q2237dask


@pytest.fixture(params=[1, 2])
def stored(request, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(f"format{request.param}.zip"), tmp_path)
    return q2237dask.open_run(tmp_path)


def test_every_part_opens(stored):
    assert list(stored.config.lens.images) == ["A", "B"]
    assert np.isfinite(stored.photometry["mag"]).all()
    assert float(stored.posterior["weight"].sum()) == pytest.approx(1)
    for name in stored.fits["animation"].values:
        assert np.isfinite(stored.animation(name)["microlensing_mag"]).all()
    # Format 1 was written when segments were multiplied.
    multiplied = stored.summary["format_version"] == 1
    weighed = q2237dask.posterior(stored.trials, resamples=0, independent_segments=multiplied)
    weighed = weighed["estimate"]
    median = float(weighed.sel(parameter="speed_kms", statistic="median"))
    search = stored.summary.get("estimators", {"search": stored.summary})["search"]
    assert median == pytest.approx(search["posterior"]["speed_kms"]["median"], rel=0.01)


@pytest.mark.parametrize("stored", [1], indirect=True)
def test_its_seeds_still_remake_its_trials(stored):
    rebuilt = q2237dask.rebuild_trial(stored, 0)
    assert float(rebuilt["chi2"]) == pytest.approx(float(stored.trials["chi2"][0]), rel=0.01)


def test_its_checkpoints_still_give_its_table(stored):
    table = stored.trials.load()
    shutil.rmtree(stored.path / "trials.zarr")
    assert q2237dask.open_run(stored.path).trials["chi2"].equals(table["chi2"])


@pytest.mark.slow
def test_it_reweights_and_reports(stored):
    summary = q2237dask.write_report(stored.path, sigma_kms=500)
    assert (summary["prior_sigma_kms"], summary["batches"]) == (500, 4)
    assert "Mean stellar mass" in Path(summary["report"]).read_text(encoding="utf-8")


def test_it_takes_no_new_work(stored):
    with pytest.raises(q2237dask.InputError, match="of an earlier release"):
        q2237dask.run(stored.config, out=stored.path, overrides={"search.batches": 5})


def test_its_posteriors_still_give_its_intervals(stored):
    for name, posterior in stored.posteriors.items():
        expected = stored.summary["estimators"][name]["posterior"]["disk_radius_cm"]["interval68"]
        if name == "learned":  # the summary is of all the draws, and the archive has few of them
            own = posterior["estimate"].sel(parameter="disk_radius_cm")
            expected = own.sel(statistic=["low68", "high68"]).values
        found = q2237dask.interval(posterior, "disk_radius_cm")
        assert found == pytest.approx(expected, rel=0.01)
