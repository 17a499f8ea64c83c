"""An estimator that is one class and one line runs, reports, calibrates and exports."""

import numpy as np
import pytest
import xarray as xr

import q2237dask
from q2237dask.config.estimators import ESTIMATORS
from q2237dask.model.prior import Prior
from q2237dask.physics.geometry import lens_geometry
from q2237dask.posteriors.estimator import Estimator
from q2237dask.posteriors.weighted_draws import with_estimates
from q2237dask.report.terminal import calibration_lines, summary_lines
from tests.builders import made_up_photometry, tiny_config


class Toy(Estimator):
    """It takes the mean mass to be a hundredth of the number of nights."""

    name = "toy"

    def posterior(self):
        config, photometry = self.config, self.observed
        prior = Prior(config, lens_geometry(config.lens, config.cosmology))
        values = prior.draw(np.random.default_rng(0), 8000)
        dex = np.log10(values["mean_mass_msun"] / (photometry.sizes["epoch"] / 100))
        likelihood = np.exp(-0.5 * (dex / 0.05) ** 2)
        variables = {name: ("draw", own) for name, own in values.items()} | {
            "network_weight": (("network", "draw"), [likelihood] * 2),
            "prior_weight": ("draw", np.ones(dex.size)),
        }
        attrs = {
            "estimator": self.name,
            "prior_sigma_kms": prior.sigma_kms,
            "trained_sigma_kms": prior.sigma_kms,
            "prior_centre_kms": list(prior.centre_kms),
            "cos_inclinations": config.disks.cos_inclinations,
            "fraction_scales": config.stars.fraction_scales,
            "disk_angles": config.disks.angles,
            "reweighted": False,
            "warnings": [],
        }
        return with_estimates(xr.Dataset(variables, attrs=attrs))


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(ESTIMATORS, "toy", f"{__name__}:Toy")


def _median_msun(posterior):
    return float(posterior["estimate"].sel(parameter="mean_mass_msun", statistic="median"))


@pytest.mark.slow
def test_it_runs_with_no_cluster_or_library_and_is_reported_and_exported(tmp_path, monkeypatch):
    monkeypatch.setattr("q2237dask.cluster.connection.connect", lambda *_: pytest.fail("a cluster"))
    options = {"out": tmp_path / "run", "data": made_up_photometry(), "estimator": "toy"}
    assert q2237dask.plan(tiny_config(), **options)["library"] is None
    run = q2237dask.run(tiny_config(), **options, quiet=True)
    assert (run.estimators, q2237dask.status(run.path)["state"]) == (["toy"], "finished")
    assert not (run.path / "library").exists()
    mass = run.summary["posterior"]["mean_mass_msun"]
    assert (mass["median"], mass["verdict"]) == (pytest.approx(0.3, rel=0.03), "measured")
    assert next(summary_lines(run.summary)).startswith("The toy estimator")
    page = (run.path / "report.html").read_text()
    assert "The posterior that we quote came from the toy estimator." in page
    assert "learned estimator" not in page

    q2237dask.export(run.path, "samples", out=tmp_path / "samples.nc")
    exported = xr.load_dataset(tmp_path / "samples.nc")["mean_mass_msun"]
    assert exported.median() == pytest.approx(0.3, rel=0.03)
    other = q2237dask.infer(run, made_up_photometry(epochs=50))
    assert _median_msun(other) == pytest.approx(0.5, rel=0.03)
    heavier = q2237dask.posterior(run.posterior, prior=lambda d: d["mean_mass_msun"] > 0.33)
    assert _median_msun(heavier) > 0.33

    file = run.path / "config.toml"
    file.write_text(file.read_text().replace("held_out_truths = ", "held_out_truths = 1"))
    with pytest.raises(q2237dask.InputError, match="toy estimator is not that of this run's"):
        q2237dask.write_report(run.path)


@pytest.mark.slow
def test_calibration_catches_its_false_confidence(client, tmp_path):
    image = {"kappa": 0.4, "gamma": 0.2, "position_angle_deg": 20.0}
    config = tiny_config(estimator="toy", lens__images={"A": image, "B": image})
    nights = made_up_photometry("AB", epochs=12)
    result = q2237dask.calibrate(
        config, out=tmp_path, data=nights, truths=8, cluster=client, quiet=True
    )
    mass = result["estimators"]["toy"]["parameters"]["mean_mass_msun"]
    assert mass["medians"] == pytest.approx([0.12] * 8, rel=0.05)
    assert not mass["covers"]
    assert next(calibration_lines(result)).startswith("Toy")
    assert (tmp_path / "ranks.png").exists()


def test_an_unknown_estimator_is_refused_with_the_choices():
    with pytest.raises(q2237dask.InputError, match=r"estimator.*search, .*toy, both"):
        tiny_config(estimator="guess")
