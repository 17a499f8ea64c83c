"""Ordinary mistakes and faults in photometry are refused or mended, with no option."""

import numpy as np
import pytest

import q2237dask
from q2237dask import InputError
from q2237dask.api.inputs.gathering import photometry_to_fit
from q2237dask.api.inputs.safeguards import mended
from q2237dask.api.inputs.settings import resolve_config
from q2237dask.api.inputs.smallest_disk import with_resolved_radius
from q2237dask.neural.pretrained.shipped_network import ShippedNetwork
from q2237dask.patterns.library.field_resolution import point_like_radius_cm
from q2237dask.photometry import make_photometry, to_csv
from q2237dask.photometry.filters import band_of
from q2237dask.simulation.light_curves import macro_fluxes_of
from q2237dask.simulation.simulator import Simulator
from q2237dask.simulation.track_codes import STEP_MAG
from tests.builders import FIRST_JD, tiny_config
from tests.pretrained.frozen_simulations import LENSES, setting_of
from tests.pretrained.test_coverage import frozen

DELAYS_DAYS = np.array([0.0, 9.0, 0.8, 13.8])  # HE 0435's


def campaign(mag=(18.0, 18.5, 18.6, 19.3), delays_days=DELAYS_DAYS, opens_jd=FIRST_JD + 60):
    """Six seasons of a flickering quasar, with slow microlensing and errors from photon noise."""
    rng = np.random.default_rng(1)
    days = np.arange(0, 6 * 365, 4)
    jd = opens_jd + days[days % 365 < 230]
    jd += rng.normal(0, 0.05, jd.size)
    grid_jd = np.arange(jd[0] - 50, jd[-1] + 50)
    quasar_mag = np.cumsum(rng.normal(0, 0.008, grid_jd.size))
    true_mag = np.array(mag) + np.interp(jd[:, None] - delays_days, grid_jd, quasar_mag)
    true_mag += 0.08 * np.sin(jd[:, None] / [500, 700, 900, 1100])
    err = 0.008 * 10 ** (0.25 * (true_mag - 18))
    return make_photometry(jd, true_mag + err * rng.standard_normal(err.shape), err, list("ABCD"))


@pytest.fixture
def prepared(tmp_path):
    def prepared(photometry, lens="HE0435", name="curves.csv", **overrides):
        (tmp_path / name).write_text(to_csv(photometry))
        changes = {key.replace("__", "."): value for key, value in overrides.items()}
        return photometry_to_fit(resolve_config("quick", tmp_path / name, None, changes, lens=lens))

    return prepared


def test_sound_photometry_passes_untouched_and_takes_no_band(prepared):
    config, observed = prepared(campaign())
    assert observed.equals(campaign())
    assert config.lens.usual_band is None


@pytest.mark.parametrize("lens", [None, "RXJ1131"])
def test_a_file_that_is_named_for_another_lens_is_refused(prepared, lens):
    with pytest.raises(InputError, match=r"is of HE0435.*--lens"):
        prepared(campaign(), lens, "HE0435_R.csv")


def test_the_presets_lens_is_refused_for_delays_or_nights_that_it_cannot_have(prepared):
    in_autumn, in_spring = FIRST_JD, FIRST_JD + 180
    prepared(campaign(delays_days=0 * DELAYS_DAYS, opens_jd=in_autumn), None)
    with pytest.raises(InputError, match=r"delays are under a day, but . follows A"):
        prepared(campaign(delays_days=2 * DELAYS_DAYS, opens_jd=in_autumn), None)
    beside_the_sun = campaign(delays_days=0 * DELAYS_DAYS, opens_jd=in_spring)
    with pytest.raises(InputError, match="beside the Sun"):
        prepared(beside_the_sun, None)
    prepared(beside_the_sun, None, data__lens="Q2237")


@pytest.mark.parametrize("unit_mag", [16.4, 19.0, 21.0])
def test_fluxes_in_columns_named_mag_are_refused(prepared, unit_mag):
    photometry = campaign()
    flux = 10 ** (-0.4 * (photometry["mag"] - unit_mag))
    fluxes = photometry.assign(mag=flux, err=flux * photometry["err"] / 1.086)
    with pytest.raises(InputError, match="are fluxes"):
        prepared(fluxes)


@pytest.mark.parametrize("zero_mag", [0.0, 18.0, 30.0])
def test_magnitudes_with_the_wrong_sign_are_refused(prepared, zero_mag):
    photometry = campaign()
    prepared(photometry.assign(mag=photometry["mag"] - zero_mag))
    negated = photometry.assign(mag=zero_mag - photometry["mag"])
    with pytest.raises(InputError, match="wrong sign"):
        prepared(negated)
    prepared(negated, data__are_magnitudes=True)


def test_a_wild_night_is_set_aside_by_name_and_leaves_the_errors_alone(prepared):
    photometry = campaign()
    photometry["mag"][100, 1] += 0.9
    config, observed = prepared(photometry)
    assert np.argwhere(np.isnan(observed["mag"].values)).tolist() == [[100, 1]]
    assert f"B on JD {float(photometry['jd'][100]):.2f}" in " ".join(observed.attrs["notes"])
    clean_mag = prepared(campaign())[0].lens.images["B"].systematic_error_mag
    assert config.lens.images["B"].systematic_error_mag == pytest.approx(clean_mag, abs=0.002)
    assert prepared(photometry, data__keep_glitches=True)[1].equals(photometry)


@pytest.mark.parametrize("between_seasons", [False, True])
@pytest.mark.parametrize("step_mag", [0.3, -0.3])
def test_a_step_in_one_image_begins_a_data_set(prepared, between_seasons, step_mag):
    photometry = campaign()
    row = 1 + np.flatnonzero(np.diff(photometry["jd"]) > 100)[2] + (0 if between_seasons else 23)
    photometry["mag"][row:, 2] += step_mag
    observed = prepared(photometry)[1]
    labels = observed["data_set"].values
    assert np.flatnonzero(labels[1:] != labels[:-1]).tolist() == [row - 1]
    assert any(note.startswith("C steps by") for note in observed.attrs["notes"])


def test_a_caustic_crossing_is_neither_a_step_nor_wild(prepared):
    photometry = campaign()
    days = photometry["jd"].values - float(photometry["jd"][140]) + 2
    fold = np.where(days > 0, 1 / np.sqrt(np.abs(days)), 0)
    photometry["mag"][:, 0] -= 2.5 * np.log10(1 + 2 * fold)
    assert prepared(photometry)[1].equals(photometry)


@pytest.mark.parametrize("kind", LENSES)
def test_finely_shot_microlensing_is_not_taken_for_steps(kind):
    config, prior, photometry = setting_of(kind)
    stored, nights = frozen(kind), ShippedNetwork(config, photometry).nights
    truths = prior.at(stored["quantiles"])
    simulator = Simulator(nights, config.nuisances, config.prior.offset_mag)
    terms = simulator.draw(np.random.default_rng(11), truths)
    microlensing_mag = stored["codes"] * np.float32(STEP_MAG)
    curves = simulator.magnitudes(terms, microlensing_mag, macro_fluxes_of(config, truths))
    split = 0
    for mag in curves.T:
        simulated = photometry.assign(
            mag=photometry["mag"].copy(data=mag.reshape(nights.seen.shape))
        )
        split += np.unique(mended(config, simulated)["data_set"]).size > 1
    assert split <= 2


def test_a_step_on_sparse_nights_stays_with_a_warning(prepared):
    photometry = campaign().isel(epoch=slice(None, None, 5))
    photometry["mag"][41:, 2] += 0.6
    observed = prepared(photometry)[1]
    assert observed.equals(photometry)
    assert [doubt for doubt in observed.attrs["doubts"] if doubt.startswith("C steps by +0.")]


def test_close_images_are_summed_unless_they_are_asked_for(prepared):
    photometry = campaign(delays_days=0 * DELAYS_DAYS)
    config, observed = prepared(photometry, "GRALJ1131")
    assert config.lens.light_curves == {"AB": ["A", "B"], "C": ["C"], "D": ["D"]}
    fluxes = 10 ** (-0.4 * photometry["mag"].values)
    assert 10 ** (-0.4 * observed["mag"].values[:, 0]) == pytest.approx(fluxes[:, :2].sum(axis=1))
    assert prepared(photometry, "GRALJ1131", data__images="A,B,C,D")[1].sizes["image"] == 4


def test_a_simulated_file_keeps_its_band_unless_another_is_named(tmp_path):
    def band(**overrides):
        config = resolve_config("quick", tmp_path / "simulated.csv", None, overrides)
        return band_of(*photometry_to_fit(config))[0]

    q2237dask.simulate(tiny_config(lens__usual_band=None), out=tmp_path / "simulated.csv")
    assert (band(), band(**{"data.band": "I"})) == ("V", "I")


def test_the_patterns_resolve_the_disks_that_the_posterior_reaches(prepared):
    config, observed = prepared(campaign())
    chosen_cm = {
        floor_cm: with_resolved_radius(
            q2237dask.load_config(config, overrides={"disks.min_radius_cm": floor_cm}),
            observed,
            measured=False,
        ).animation.resolved_radius_cm
        for floor_cm in (1e13, 2e15)
    }
    assert chosen_cm[1e13] == pytest.approx(
        point_like_radius_cm(config, observed["jd"].values), 0.05
    )
    assert 2e15 / 2 < chosen_cm[2e15] < 2e15
    # Such quiet light curves rule the smallest disks out.
    fitted = with_resolved_radius(config, observed, measured=True)
    assert fitted.animation.resolved_radius_cm > chosen_cm[1e13]


def test_published_files_keep_their_band_and_are_known_under_any_name(shared_data, tmp_path):
    def fitted(path, lens):
        return photometry_to_fit(resolve_config("quick", path, None, None, lens=lens))

    assert fitted(shared_data / "ogle", None)[0].lens.usual_band == "V"
    renamed = tmp_path / "curves.rdb"
    renamed.write_bytes((shared_data / "other-lenses/HE0435_Bonvin2016.rdb").read_bytes())
    assert fitted(renamed, "HE0435")[0].lens.usual_band == "R"
    with pytest.raises(InputError, match="published nights of HE0435"):
        fitted(renamed, None)
