"""A single epoch passes the readers and the checks, and gets usable delays and errors."""

import numpy as np
import pytest

import q2237dask
from q2237dask.api.inputs.gathering import photometry_to_fit
from q2237dask.api.inputs.settings import resolve_config, resolve_lens
from q2237dask.config import to_toml
from q2237dask.config.files import packaged_folder
from q2237dask.errors import InputError
from q2237dask.lenses.catalogue import catalogue
from q2237dask.lenses.model_delays import model_delays_days
from q2237dask.photometry import make_photometry, read_photometry, to_csv
from q2237dask.physics.geometry import lens_geometry
from q2237dask.simulation.nights import Nights

MAG = np.array([18.0, 18.4, 19.0, 20.6])
BANDS = ["F814W", "F475X", "F160W"]


def epoch(nights=1, bands=BANDS, band_step_days=0.0, images="A B C D"):
    images = images.split()
    jd = 2458000.6 + np.add.outer(band_step_days * np.arange(len(bands)), 3.0 * np.arange(nights))
    mag = MAG[: len(images)] + np.random.default_rng(0).normal(0, 0.02, (jd.size, len(images)))
    labels = np.repeat(bands, nights)
    return make_photometry(jd.ravel(), mag, np.full(mag.shape, 0.02), images, band=labels)


@pytest.fixture
def prepared(tmp_path):
    def prepared(photometry, lens="RXJ1131", config="quick", **overrides):
        (tmp_path / "epoch.csv").write_text(to_csv(photometry))
        bands = photometry.attrs["bands"]
        settings = resolve_config(
            config, tmp_path / "epoch.csv", None, overrides, lens=lens, bands=bands
        )
        return photometry_to_fit(settings)

    return prepared


@pytest.mark.parametrize("bands", [BANDS, ["r"]])
@pytest.mark.parametrize(("nights", "band_step_days"), [(1, 0), (1, 400), (2, 0), (3, 1), (7, 0)])
def test_a_few_nights_pass_untouched_and_get_no_scatter(prepared, bands, nights, band_step_days):
    given = epoch(nights, bands, band_step_days)
    config, observed = prepared(given)
    np.testing.assert_allclose(observed["mag"], given["mag"])
    assert np.allclose(Nights.from_photometry(config, observed).error_mag, 0.02)
    assert config.lens.images["D"].delay_days == 92.5
    assert [doubt[:24] for doubt in observed.attrs["doubts"]] == ["so few nights say little"]


@pytest.mark.parametrize(
    ("config", "images"),
    [("quick", "A B C D"), (packaged_folder("workflows") / "examples/double.toml", "A B")],
)
def test_a_lens_with_its_own_model_takes_one_row(prepared, config, images):
    config, observed = prepared(epoch(bands=["V"], images=images), None, config)
    assert np.isfinite(Nights.from_photometry(config, observed).error_mag).all()


@pytest.mark.parametrize("estimator", ["search", "learned"])
def test_an_estimator_that_needs_light_curves_says_so(tmp_path, estimator):
    fixed = {"lens.stellar_mass_fraction": 0.3}
    with pytest.raises(InputError, match=r"nights|epochs"):
        q2237dask.run(
            "quick",
            data=epoch(bands=["r"]),
            lens="RXJ1131",
            estimator=estimator,
            overrides=fixed,
            out=tmp_path / "run",
        )


def without_delays(name, images):
    places = catalogue()[name].table["images"]
    return {
        f"lens.images.{one}": {key: places[one][key] for key in ("east_arcsec", "north_arcsec")}
        for one in images
    }


@pytest.mark.parametrize("images", ["A B C D", "B C D"])
def test_unknown_delays_become_ranges_that_hold_the_measured_ones(prepared, tmp_path, images):
    unknown = without_delays("RXJ1131-1231", "BCD")
    config, observed = prepared(epoch(images=images), **unknown)
    first = config.lens.leading_images[0]
    assert (first.delay_days, first.delay_range_days) == (0, None)
    low, high = config.lens.images["D"].delay_range_days
    assert 20 < low < 92.5 < high < 170
    assert "come from the macro model" in " ".join(observed.attrs["notes"])
    (tmp_path / "saved.toml").write_text(to_toml(config))
    assert prepared(epoch(images=images), None, tmp_path / "saved.toml")[0] == config


def test_a_lens_with_no_positions_gets_delays_too(prepared, tmp_path):
    (tmp_path / "lens.toml").write_text(
        'extends = "quick"\n[lens]\nname = "Mine"\nredshift = 0.729\nsource_redshift = 2.32\n'
        "ra_deg = 10.0\ndec_deg = 0.0\nstellar_dispersion_kms = 320.0\n"
        "images.A = { kappa = 0.33, gamma = 0.21, position_angle_deg = 113.0 }\n"
        "images.B = { kappa = 0.64, gamma = 0.52, position_angle_deg = 117.0 }\n"
    )
    config, _ = prepared(epoch(images="A B"), None, tmp_path / "lens.toml")
    low, high = config.lens.images["B"].delay_range_days
    # These are HE 1104's models, and its saddle trails by 176 days.
    assert low < 176 < high
    assert 176 / 2 < config.lens.images["B"].delay_days < 2 * 176


def test_the_models_ranges_hold_most_measured_delays():
    held = []
    for name in list(catalogue())[1:]:
        config = resolve_lens("quick", name, {})
        lens = config.lens
        arrivals_days, reach_days = model_delays_days(lens, lens_geometry(lens, config.cosmology))
        first_days = next(iter(arrivals_days.values()))
        held += [
            abs(arrivals_days[one] - first_days - image.delay_days) < reach_days
            for one, image in lens.images.items()
            if image.delay_error_days
        ]
    assert len(held) > 60
    assert np.mean(held) > 0.9


@pytest.mark.parametrize(
    ("lens", "images", "summed"),
    [("PG1115", "A1 A2 B C", ["A", "B", "C"]), ("RXJ0911", "A B C D", ["ABC", "D"])],
)
def test_close_images_are_summed_only_from_the_ground(prepared, lens, images, summed):
    def curves(bands, **overrides):
        config, _ = prepared(epoch(bands=bands, images=images), lens, **overrides)
        return list(config.lens.light_curves)

    assert curves(["r"]) == summed
    assert curves(BANDS) == curves(["r"], **{"data.images": images.split()}) == images.split()


@pytest.mark.parametrize(
    "text",
    [
        "band,mag_A,err_A,mag_B,err_B\nF814W,18.1,0.01,19.2,0.02\nF160W,17.1,0.01,18.2,0.02\n",
        "image filter mag err\nA F814W 18.1 0.01\nB F814W 19.2 0.02\nA F160W 17.1 0.01\n"
        "B F160W 18.2 0.02\n",
        "image,F814W,F814W_err,F160W,F160W_err\nA,18.1,0.01,17.1,0.01\nB,19.2,0.02,18.2,0.02\n",
    ],
)
def test_one_epoch_needs_no_date(tmp_path, text):
    (tmp_path / "epoch.txt").write_text(text)
    photometry = read_photometry(tmp_path / "epoch.txt", bands="F814W,F160W")
    assert photometry["band"].values.tolist() == ["F160W", "F814W"]
    assert photometry["mag"].values.tolist() == [[17.1, 18.2], [18.1, 19.2]]
    assert "taken for a single epoch" in " ".join(photometry.attrs["notes"])


def test_light_curves_still_need_their_dates(tmp_path):
    (tmp_path / "undated.csv").write_text("mag_A,err_A,mag_B,err_B\n18.1,0.01,19.2,0.02\n")
    (tmp_path / "dated.csv").write_text(to_csv(epoch(bands=["r"], images="A B")))
    with pytest.raises(InputError, match=r"undated\.csv: no column holds a time"):
        read_photometry(tmp_path)
    with (tmp_path / "undated.csv").open("a") as file:
        file.write("18.2,0.01,19.3,0.02\n")
    with pytest.raises(InputError, match="no column holds a time"):
        read_photometry(tmp_path / "undated.csv")
