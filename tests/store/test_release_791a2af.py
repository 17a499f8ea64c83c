"""What release 791a2af stored opens whole. The archives are never made again.

They hold a pretrained run; a run of both estimators with its forecast, its delays and its library
of format 3; and a survey of two lenses and a failed entry. The light curves are simulated. Reports
and figures are left out to keep them small, and their paths were made relative.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import q2237dask
from q2237dask.patterns.library.spec import FieldSpec
from q2237dask.search.fitting.library_batch import batch_of
from q2237dask.search.stored.search_folder import SearchFolder
from q2237dask.search.stored.trial_table import batch_record, trial_table


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    def unpack(name):
        archive = Path(__file__).with_name(f"{name}-791a2af.tar.xz")
        shutil.unpack_archive(archive, tmp_path, filter="data")

    monkeypatch.chdir(tmp_path)
    return unpack


def stored_interval(run, estimator):
    return run.summary["estimators"][estimator]["posterior"]["disk_radius_cm"]["interval68"]


def test_a_pretrained_run_opens_and_is_weighed_again(unpack):
    unpack("pretrained")
    run = q2237dask.open_run("run")
    found = q2237dask.interval(run.posterior, "disk_radius_cm")
    assert found == pytest.approx(stored_interval(run, "pretrained"), rel=1e-3)
    faster = q2237dask.posterior(run.posterior, sigma_kms=500)
    assert (
        q2237dask.interval(faster, "speed_kms")[1]
        > q2237dask.interval(run.posterior, "speed_kms")[1]
    )


def test_the_search_still_finds_the_released_trials(unpack):
    """The same draws, and the same best fit to each. Another processor may round differently."""
    unpack("learned")
    released, problem = q2237dask.open_run("run").trials.load(), SearchFolder("run").problem()
    field, found = problem.bank.field(problem.bank.place_of_batch(0)), {}
    for segment in range(len(problem.segments)):
        batch = batch_of(problem, 0, segment, field)
        for disk, animation in batch.animations():
            found[segment, disk] = batch.search(animation, disk)
    record = batch_record(problem, 0, found) | {"cpu_seconds": np.zeros(1)}
    today = trial_table(problem, [record])
    released = released.isel(trial=released["batch"] == 0, draw=released["draw_batch"] == 0)
    for name in ("draw_speed_kms", "draw_disk_radius_cm", "tried"):
        assert today[name].values == pytest.approx(released[name].values)
    best = [one["chi2"].groupby(one["draw_index"]).min().values for one in (today, released)]
    assert best[0] == pytest.approx(best[1], rel=0.01)


def test_a_learned_run_opens_with_its_posterior_and_says_that_its_networks_are_old(unpack):
    unpack("learned")
    run = q2237dask.open_run("run")
    assert list(run.posteriors) == ["search", "learned"]
    assert np.isfinite(run.simulations["microlensing_mag"]).all()
    with pytest.raises(q2237dask.InputError, match="trained by an earlier version"):
        q2237dask.infer(run, q2237dask.read_photometry("curves.csv"))
    assert q2237dask.interval(run.posteriors["learned"], "disk_radius_cm") == pytest.approx(
        stored_interval(run, "learned"), rel=1e-3
    )
    assert np.isfinite(xr.open_zarr("run/delays.zarr")["pair_delay_days"]).all()


@pytest.mark.slow
def test_a_learned_run_reports_with_its_delays_and_gives_its_forecast(unpack, monkeypatch):
    unpack("learned")
    monkeypatch.setattr(FieldSpec, "shoot", None)
    report = Path(q2237dask.write_report("run")["report"])
    assert 'id="time-delays"' in report.read_text(encoding="utf-8")
    assert np.isfinite(q2237dask.forecast("run", quiet=True)["mag"]).all()


def test_a_library_of_format_3_opens_and_serves_a_new_run(unpack):
    unpack("learned")
    file = next(Path("library").glob("shelf_*/*.zarr.zip"))
    with zarr.storage.ZipStore(file) as store:
        field = xr.open_datatree(store, engine="zarr")
        assert np.isfinite(field["rung1"]["microlensing_mag"]).all()
    as_before = {"lens.derive_priors": False}
    plan = q2237dask.plan("lens.toml", data="curves.csv", patterns="library", overrides=as_before)
    images = len(list(file.parent.glob("*.zarr.zip")))
    assert plan["library"]["fields_present"] == images / 2


def test_a_survey_opens_with_its_table_and_its_runs(unpack):
    unpack("survey")
    found = q2237dask.population("survey")
    assert found["lens"].values.tolist() == ["HE0435", "HE1104"]
    run = q2237dask.open_run("survey/lenses/HE0435")
    assert run.summary["sizes"]["band"] == "R"
