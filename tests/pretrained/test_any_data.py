"""Several bands, single epochs, flux ratios and uncertain lenses, as a user meets them."""

import numpy as np
import pytest

import q2237dask
from q2237dask import InputError
from q2237dask.api.inputs.gathering import gather, photometry_to_fit
from q2237dask.api.inputs.settings import RunOptions, resolve_config
from q2237dask.neural.pretrained.estimator import Pretrained
from q2237dask.photometry import make_photometry
from q2237dask.photometry.visits import read_visits
from q2237dask.simulation.light_curves import macro_magnitudes
from q2237dask.store.run_folder import RunFolder


def median(posterior, name="disk_radius_cm"):
    return float(posterior["estimate"].sel(parameter=name, statistic="median"))


def he0435(**overrides):
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return resolve_config("quick", None, None, changes, lens="HE0435")


def one_epoch(config, microlensing_mag, bands=("F814W",)):
    mag = 21 + macro_magnitudes(config) + np.atleast_2d(microlensing_mag)
    names = list(config.lens.light_curves)
    return make_photometry([2_459_000.5] * len(bands), mag, 0 * mag + 0.01, names, band=bands)


def test_the_catalogue_s_single_epoch_runs_with_one_command(tmp_path):
    run = q2237dask.run("quick", lens="HE0435", data="catalogue", out=tmp_path, quiet=True)
    assert run.summary["estimator"] == "pretrained"
    figures = {file.stem for file in (tmp_path / "figures").glob("*.pdf")}
    assert {"levels", "typicality"} <= figures
    assert not figures & {"fit", "differences", "light_curves"}
    assert "at a single epoch" in (tmp_path / "report.html").read_text("utf-8")
    assert {"dust_mag", "error_floor_mag", "size_slope"} <= set(run.summary["posterior"])
    assert "season_mag" not in run.summary["posterior"]

    fraction = run.summary["posterior"]["stellar_mass_fraction"]["median"]
    for name, image in run.config.lens.at(fraction).images.items():
        assert run.summary["local_stellar_shares"][name]["median"] == pytest.approx(
            image.stellar_fraction
        )


def test_a_strong_anomaly_needs_a_smaller_disk_than_none():
    config = he0435(data__use_flux_ratios=True, data__band="F814W")
    # B is a saddle, which stars can make far fainter.
    quiet, dimmed = (
        Pretrained(config, one_epoch(config, mag)).posterior()
        for mag in ([0] * 4, [-0.3, 1.5, 0, 0])
    )
    assert median(quiet) > 2 * median(dimmed)
    assert median(quiet, "unmicrolensed_share") > median(dimmed, "unmicrolensed_share") + 0.1


def test_only_the_ratios_of_the_fluxes_count():
    config = he0435(data__use_flux_ratios=True, data__band="F814W")
    changes = {
        f"lens.images.{name}.{key}": 37.5 * getattr(image, key)
        for name, image in config.lens.images.items()
        for key in ("unmicrolensed_flux", "unmicrolensed_flux_error")
    }
    photometry = one_epoch(config, [-0.4, 0.6, 0.1, 0])
    found = [
        Pretrained(one, photometry).posterior()
        for one in (config, q2237dask.load_config(config, overrides=changes))
    ]
    assert median(found[0]) == pytest.approx(median(found[1]), rel=1e-3)


@pytest.mark.parametrize("dust_mag", [0.0, 0.15])
def test_a_range_of_redshifts_is_the_mean_over_it(dust_mag):
    config = he0435(
        data__use_flux_ratios=True, data__band="F814W", nuisances__dust_mag=[dust_mag] * 2
    )
    photometry = one_epoch(config, [-0.3, 1.5, 0, 0])

    def chance_of_a_small_disk(changes):
        draws = Pretrained(q2237dask.load_config(config, overrides=changes), photometry).posterior()
        return float(draws["weight"] @ (draws["disk_radius_cm"] < 2e15))

    each = [chance_of_a_small_disk({"lens.redshift": z}) for z in (0.25, 0.55, 0.85, 1.15)]
    either = chance_of_a_small_disk({"lens.redshift": 0.11, "lens.redshift_range": [0.1, 1.3]})
    assert np.ptp(each) > 0.03
    assert either == pytest.approx(np.mean(each), abs=0.01)


@pytest.fixture(scope="module")
def in_bands():
    """Q2237+0305 in three bands, with each slope and the same stars."""
    changes = {
        "data.bands": ["r", "u", "z"],
        "simulation.cadence_days": 21.0,
        "estimator": "pretrained",
    }
    configs = [
        q2237dask.load_config("demo", overrides=changes | {"simulation.size_slope": slope})
        for slope in (0.3, 2.0)
    ]
    return [(config, q2237dask.simulate(config)) for config in configs]


def test_it_tells_slopes_apart(in_bands):
    shallow, steep = (Pretrained(*case).posterior() for case in in_bands)
    assert median(shallow, "size_slope") < 1 < median(steep, "size_slope")


def test_well_calibrated_bands_are_typical():
    changes = {"data.bands": list("rugizy"), "simulation.cadence_days": 60.0}
    config = q2237dask.load_config("demo", overrides=changes)
    attrs = Pretrained(config, q2237dask.simulate(config)).posterior().attrs
    kinds = np.array([kind for kind, _ in attrs["feature_names"]])
    assert np.abs(attrs["surprises"])[kinds == "scatter among the bands"].max() < 2


def test_the_first_band_only_says_which_size_is_quoted(in_bands):
    config, photometry = in_bands[1]
    turned = q2237dask.load_config(config, overrides={"data.bands": ["z", "r", "u"]})
    in_r, in_z = (Pretrained(one, photometry).posterior() for one in (config, turned))
    slope = median(in_r, "size_slope")
    assert median(in_z, "size_slope") == pytest.approx(slope, abs=0.05)
    assert median(in_z) / median(in_r) == pytest.approx((8904 / 6177) ** slope, rel=0.1)


def test_photometry_that_lacks_a_band_is_refused(in_bands):
    config, photometry = in_bands[0]
    with pytest.raises(InputError, match="fits the bands r, u, z, and the photometry has r, z"):
        Pretrained(config, photometry.isel(epoch=photometry["band"] != "u"))


@pytest.mark.parametrize(
    ("years", "changes", "expected"),
    [
        (5, {}, "pretrained"),
        (5, {"nuisances.season_mag": [0, 0.01]}, "pretrained"),
        (5, {"nuisances.white_noise": [1, 1]}, "learned"),
        (5, {"disks.profile": "gaussian"}, "learned"),
        (5, {"learned.steps": 500}, "learned"),
        (29, {}, "learned"),
    ],
)
def test_it_is_the_default_wherever_it_can_serve(tmp_path, years, changes, expected):
    jd = 2_450_000.5 + np.linspace(0, 365 * years, 300)
    noise = np.random.default_rng(0).normal(0, 0.01, (jd.size, 4))
    photometry = make_photometry(
        jd, 20 + macro_magnitudes(he0435()) + noise, 0 * noise + 0.01, list("ABCD")
    )
    options = RunOptions("quick", photometry, overrides=changes, lens="HE0435")
    config, observed = gather(options, RunFolder(tmp_path / "run"), photometry_to_fit)
    assert config.estimator == expected
    assert any("span in years" in note for note in observed.attrs["notes"]) == (years == 29)


@pytest.fixture
def visits(tmp_path):
    days = np.arange(0, 1500, 11.0)
    rows = [f"7,{60_000.2 + day},{'gri'[n % 3]},23.5" for n, day in enumerate(days)]
    lines = [
        "field,observationStartMJD,filter,fiveSigmaDepth",
        "7,60000.22,g,23.5",
        *rows,
        "8,60001,z,22",
    ]
    (tmp_path / "visits.csv").write_text("\n".join(lines))
    return tmp_path / "visits.csv"


def test_a_night_s_visits_add_up_and_one_field_is_read(visits):
    table = read_visits(visits)
    assert set(table["band"]) == set("gri")
    assert table["depth_mag"][:2].tolist() == pytest.approx([23.5 + 1.25 * np.log10(2), 23.5])
    assert table["jd"][0] == pytest.approx(2_460_000.71)
    with pytest.raises(InputError, match="no field '9', only 7, 8"):
        read_visits(visits, "9")
    visits.write_text(visits.read_text().replace("i,23.5", "i,2.35", 1))
    with pytest.raises(InputError, match="line 5: a visit needs"):
        read_visits(visits)


@pytest.mark.slow
def test_a_campaign_takes_visits_and_a_disk(visits):
    found = q2237dask.campaign(
        lens="Q2237", visits=visits, years=[1, 4], disk_radius_cm=4e15, truths=40
    )
    assert found["plan"].values.tolist() == ["1 yr of field 7", "4 yr of field 7"]
    assert (found["disk_radius_cm"] == 4e15).all()
    short, long = found["median_width_dex"].values
    assert 0 < 2 * found["median_width_error_dex"].max() < short - long
