"""The shipped network, as a user meets it."""

import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import q2237dask
from q2237dask import InputError
from q2237dask.cli import app
from q2237dask.neural.pretrained.estimator import Pretrained
from q2237dask.neural.pretrained.weights import SHIPPED
from tests.builders import made_up_photometry


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("q2237dask.cluster.connection.connect", None)
        return q2237dask.run(
            "demo", out=tmp_path_factory.mktemp("demo"), estimator="pretrained", quiet=True
        )


def median(posterior, name="disk_radius_cm"):
    return float(posterior["estimate"].sel(parameter=name, statistic="median"))


def test_the_demo_holds_its_truth_with_no_cluster_or_library(demo):
    summary = demo.summary
    part = demo.summary["estimators"]["pretrained"]
    for name in ("disk_radius_cm", "mean_mass_msun", "speed_kms"):
        low, high = summary["posterior"][name]["interval95"]
        assert low < summary["truth"][name] < high
    assert summary["posterior"]["disk_radius_cm"]["verdict"] == "measured"
    assert part["checks_passed"]
    assert part["weights"] in (demo.path / "report.html").read_text("utf-8")
    for name in ("typicality", "fit", "structure_functions"):
        assert (demo.path / f"figures/{name}.pdf").exists()
    assert set(part["drivers"]["disk_radius_cm"]) == set("ABCD")
    assert not (demo.path / "library").exists()
    assert q2237dask.status(demo.path)["state"] == "finished"
    assert SHIPPED.stat().st_size < 10e6


def test_it_takes_other_nights_and_tells_disks_apart(demo):
    nights = demo.observed.isel(epoch=slice(7, 170, 2))
    found = [
        q2237dask.infer(
            demo,
            q2237dask.simulate(
                demo.config,
                overrides={"simulation.disk_radius_cm": radius, "simulation.cadence_days": 23.0},
            ),
        )
        for radius in (2e15, 5e16)
    ]
    assert median(found[1]) > 5 * median(found[0])
    fewer = q2237dask.infer(demo, nights.isel(epoch=slice(20)))
    widths = [
        np.ptp(np.log10(q2237dask.interval(one, "disk_radius_cm")))
        for one in (fewer, demo.posterior)
    ]
    assert widths[0] > widths[1]


def test_the_order_of_the_images_and_the_zero_point_do_not_matter(demo):
    images = demo.config.lens.model_dump(exclude_none=True)["images"]
    config = q2237dask.load_config(
        demo.config, overrides={"lens.images": {n: images[n] for n in "CADB"}}
    )
    other = Pretrained(config, demo.observed.assign(mag=demo.observed["mag"] - 3.21)).posterior()
    for name in ("disk_radius_cm", "mean_mass_msun", "speed_kms"):
        assert median(other, name) == pytest.approx(median(demo.posterior, name), rel=0.01)
    assert other.attrs["oddest_features"][0] == demo.posterior.attrs["oddest_features"][0]


def test_a_narrower_prior_is_the_same_as_reweighting(demo):
    config = q2237dask.load_config(demo.config, overrides={"stars.mean_masses_msun": [0.3, 1.0]})
    narrow = Pretrained(config, demo.observed).posterior()
    low = narrow["mean_mass_msun"].min()
    high = narrow["mean_mass_msun"].max()
    cut = q2237dask.posterior(
        demo.posterior, prior=lambda d: (d.mean_mass_msun > low) & (d.mean_mass_msun < high)
    )
    assert median(narrow) == pytest.approx(median(cut), rel=0.06)


def test_narrower_nuisances_are_the_same_as_reweighting_and_get_no_warning(demo):
    changes = {"nuisances.season_mag": [0, 0.015], "nuisances.echo_days": [0, 30]}
    narrow = Pretrained(
        q2237dask.load_config(demo.config, overrides=changes), demo.observed
    ).posterior()
    cut = q2237dask.posterior(
        demo.posterior, prior=lambda d: (d.season_mag < 0.015) & (d.echo_days < 30)
    )
    for name in ("disk_radius_cm", "season_mag"):
        assert median(narrow, name) == pytest.approx(median(cut, name), rel=0.06)
    assert narrow.attrs["warnings"] == []


def test_the_crowded_draws_still_stand_for_the_prior(demo):
    draws = demo.posterior
    log_mass = np.log10(draws["mean_mass_msun"])
    for values in (draws["log_disk_area_cm2"], draws["season_mag"], log_mass):
        scaled = ((values - values.min()) / (values.max() - values.min())).values
        shares = np.histogram(scaled, 4, weights=draws["prior_weight"])[0]
        assert shares == pytest.approx(0.25, abs=0.025)


def test_a_flickering_image_is_atypical(demo):
    spoiled = demo.observed.copy(deep=True).load()
    spoiled["mag"][:, 2] += 0.25 * np.sin(spoiled["jd"] / 9)
    found = q2237dask.infer(demo, spoiled)
    assert found.attrs["typicality"] < 0.01
    assert " of C is" in found.attrs["oddest_features"][0]


def test_a_run_is_reported_again_without_its_weights(demo, tmp_path, monkeypatch, no_figures):
    path = shutil.copytree(demo.path, tmp_path / "run")
    monkeypatch.setattr("q2237dask.neural.pretrained.weights.SHIPPED", tmp_path / "gone.npz")
    q2237dask.write_report(path)
    assert json.loads((path / "summary.json").read_text())["posterior"] == demo.summary["posterior"]


@pytest.mark.parametrize(
    ("changes", "span_days", "cause"),
    [
        ({}, 11_000.0, "span in years is from 0 to 26, and here it is 30"),
        ({"lens.images.B.kappa": 0.609}, 1200.0, "image B's macro magnification"),
        ({"lens.images.C.delay_days": 655.0}, 1200.0, "longest delay in days"),
        ({"stars.mean_masses_msun": [1.0, 100.0]}, 1200.0, "stars.mean_masses_msun"),
        ({"disks.profile": "gaussian"}, 1200.0, "disks.profile is gaussian"),
        ({"stars.mass_function": "equal"}, 1200.0, "stars.mass_function"),
        ({"nuisances.season_mag": [0, 0.1]}, 1200.0, "nuisances.season_mag"),
        ({"pretrained.macro_error": 0.3}, 1200.0, "pretrained.macro_error"),
    ],
)
def test_what_it_was_not_trained_on_is_named(changes, span_days, cause):
    config = q2237dask.load_config("quick", overrides=changes)
    with pytest.raises(InputError, match=f"{cause}.*use --estimator learned"):
        Pretrained(config, made_up_photometry(span_days=span_days))


def test_other_files_are_not_taken_for_weights(tmp_path):
    file = tmp_path / "w.npz"
    np.savez(file, a=1)
    with pytest.raises(InputError, match=r"not the weights\.npz"):
        q2237dask.plan("demo", estimator="pretrained", overrides={"pretrained.weights": str(file)})


@pytest.mark.slow
def test_a_longer_campaign_measures_more(tmp_path):
    words = "campaign --lens RXJ1131 --years 2,14 --cadence-days 9 --truths 40 --out"
    result = CliRunner().invoke(app, [*words.split(), str(tmp_path / "plans.png")])
    assert result.exit_code == 0, result.exception
    short, long = (float(line.split()[-6]) for line in result.stdout.splitlines()[2:4])
    assert long < 0.8 * short
    assert (tmp_path / "plans.png").stat().st_size > 1e4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"years": [3, -1]}, "--years must be"),
        ({"depth_mag": 24}, "--magnitudes"),
        ({"years": 29}, "for 29 yr.*span in years"),
        ({"disk_radius_cm": 5}, "--disk-radius-cm must be"),
        ({"visits": "visits.csv", "error_mag": 0.1}, "has its own nights"),
        ({"years": range(1, 6), "cadence_days": range(1, 6)}, "25 plans"),
    ],
)
def test_a_campaign_that_cannot_be_judged_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        q2237dask.campaign(lens="HE0435", **options)


@pytest.mark.slow
def test_a_pretraining_resumes_and_a_run_can_use_its_weights(tmp_path, client, monkeypatch):
    options = {"out": tmp_path / "work", "scale": 1e-3, "cluster": client, "quiet": True}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("q2237dask.neural.pretrained.pretraining_tasks._batches", None)
        with pytest.raises(TypeError):
            q2237dask.pretrain(**options)
    monkeypatch.setattr("q2237dask.neural.pretrained.pretraining_tasks.read_field", None)
    weights = q2237dask.pretrain(**options)
    with pytest.raises(InputError, match="another seed or scale"):
        q2237dask.pretrain(**options, seed=1)
    own, shipped = (
        Pretrained(
            q2237dask.load_config("quick", overrides={"pretrained.weights": one}),
            made_up_photometry(),
        ).posterior()
        for one in (str(weights), None)
    )
    assert own.attrs["weights"] != shipped.attrs["weights"]
    assert own["weight"].sum() == pytest.approx(1)
