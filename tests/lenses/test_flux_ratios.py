"""Unmicrolensed fluxes in the settings, and the levels that they rule out."""

import numpy as np
import pytest

from q2237dask.api.inputs.gathering import photometry_to_fit
from q2237dask.api.inputs.settings import resolve_config, resolve_lens
from q2237dask.errors import InputError
from q2237dask.photometry import make_photometry, read_photometry

RXJ1131 = {"A": 1.0, "B": 0.553, "C": 0.41, "D": 0.053}
HE0435 = {"A": 1.0, "B": 1.009, "C": 0.928, "D": 0.585}


def own(fluxes):
    settings = {}
    for name, flux in fluxes.items():
        settings[f"lens.images.{name}.unmicrolensed_flux"] = flux
        settings[f"lens.images.{name}.unmicrolensed_flux_error"] = 0.03 * flux
    return settings


def observed_as(fluxes, nights=1, band="R", **shifts_mag):
    mag = [18 - 2.5 * np.log10(flux) + shifts_mag.get(name, 0) for name, flux in fluxes.items()]
    mag = mag + np.random.default_rng(0).normal(0, 0.01, (nights, len(fluxes)))
    jd = 2458000.6 + 9 * np.arange(nights)
    return make_photometry(jd, mag, np.full(mag.shape, 0.01), list(fluxes), band=band)


def prepared(lens, photometry, overrides):
    return photometry_to_fit(resolve_lens("quick", lens, overrides), photometry)


@pytest.mark.parametrize(
    ("lens", "overrides", "message"),
    [
        ("HE0435", {"lens.images.A.unmicrolensed_flux": 1}, "A: give unmicrolensed_flux and"),
        ("HE0435", {"lens.images.A.unmicrolensed_flux_error": 1}, "or neither"),
        ("HE0435", own(HE0435) | {"lens.images.A.unmicrolensed_flux_error": 3}, "not in per cent"),
        ("HE0435", own({"B": 1}), "only light curve B has"),
        ("PG1115", own({"A1": 1, "A2": 1}), "only light curve A has"),
        ("PG1115", own({"A1": 1, "B": 1, "C": 1}), "A2 has no unmicrolensed_flux"),
        ("HE0435", {"lens.redshift_range": [0.5, 0.6]}, "outside redshift_range"),
        ("HE0435", {"lens.redshift_range": [0.3, 1.7]}, "must end below source_redshift"),
        ("HE1104", {"data.use_flux_ratios": True}, "has no flux ratios for HE1104"),
        (None, {"data.use_flux_ratios": True}, "only with --lens"),
    ],
)
def test_settings_that_cannot_be_used_are_refused(lens, overrides, message):
    with pytest.raises(InputError, match=message):
        resolve_lens("quick", lens, overrides)


@pytest.mark.parametrize(
    ("lens", "fluxes", "seen", "expected"),
    [
        ("HE0435", HE0435, "C B A", {"A": 1.0, "B": 1.009, "C": 0.928}),
        ("HE0435", {"A": 5, "D": 3}, "A B C D", {"A": 5, "D": 3}),
        ("WFI2033", {"A1": 4, "A2": 3, "B": 2, "C": 1}, "a b c", {"a": 7, "b": 2, "c": 1}),
        ("RXJ0911", {"A": 2, "B": 4, "C": 2, "D": 1}, "A B C D", {"ABC": 8, "D": 1}),
        (None, HE0435, "A B C D", HE0435),
    ],
)
def test_the_users_fluxes_follow_their_images(lens, fluxes, seen, expected):
    photometry = observed_as(dict.fromkeys(seen.split(), 1.0), nights=20)
    config, _ = prepared(lens, photometry, own(fluxes))
    for one in (config, config.with_macro_model(0.5)):
        found = one.lens.unmicrolensed_fluxes
        assert {name: flux for name, (flux, _) in found.items()} == expected
    if lens == "WFI2033":
        assert found["a"][1] == pytest.approx(0.03 * 5)


def test_fluxes_that_the_photometry_leaves_without_a_ratio_are_refused():
    with pytest.raises(InputError, match="with the photometry's light curves, only light curve A"):
        prepared("HE0435", observed_as({"A": 1, "B": 1}), own({"A": 1, "D": 1}))


@pytest.mark.parametrize("nights", [1, 30])
@pytest.mark.parametrize(
    ("shifts_mag", "message"),
    [
        ({"C": 4.0}, r"image C is 4\.0 mag fainter.*shifted for a figure"),
        ({"B": -4.0}, r"image B is 4\.0 mag brighter.*shifted for a figure"),
        ({"B": 2.0, "C": 4.0, "D": 6.0}, "no microlensing could give"),
    ],
)
def test_a_level_beyond_microlensing_is_refused(nights, shifts_mag, message):
    with pytest.raises(InputError, match=message):
        prepared("HE0435", observed_as(HE0435, nights, **shifts_mag), own(HE0435))


def test_a_saddle_may_fade_further_than_a_minimum_and_dust_further_still():
    def doubts(overrides, **shifts_mag):
        photometry = observed_as(HE0435, **shifts_mag)
        return prepared("HE0435", photometry, own(HE0435) | overrides)[1].attrs["doubts"]

    assert doubts({}, A=-1.0, B=1.5) == []
    assert "image B is 4.0 mag fainter" in doubts({}, B=4.0)[0]
    assert "seldom gives" in doubts({"nuisances.dust_mag": [0.0, 0.5]}, C=4.0)[0]


def test_swapped_labels_are_named():
    swapped = observed_as(RXJ1131 | {"A": RXJ1131["D"], "D": RXJ1131["A"]})
    with pytest.raises(InputError, match="labels A and D may be swapped"):
        prepared("RXJ1131", swapped, own(RXJ1131))


def test_curves_that_each_count_from_their_own_mean_are_refused():
    photometry = observed_as(HE0435, nights=30)
    photometry["mag"] -= photometry["mag"].mean("epoch")
    prepared("HE0435", photometry, {})
    with pytest.raises(InputError, match="a zero of their own"):
        prepared("HE0435", photometry, own(HE0435))


@pytest.mark.parametrize("bands", [None, "R"])
def test_the_file_that_was_shifted_for_a_figure_is_known(shared_data, tmp_path, bands):
    def fitted(name, overrides):
        (tmp_path / "curves.rdb").write_bytes((shared_data / "other-lenses" / name).read_bytes())
        path = tmp_path / "curves.rdb"
        config = resolve_config("quick", path, None, overrides, lens="HE0435", bands=bands)
        return photometry_to_fit(config)[1]

    with pytest.raises(InputError, match=r"shifted for a figure: B by -0\.2 mag, C by \+0\.3"):
        fitted("HE0435_Bonvin2016.rdb", own(HE0435))
    assert fitted("HE0435_Bonvin2016_unshifted.rdb", own(HE0435)).attrs["doubts"] == []


def test_the_shifted_file_is_still_fitted_without_ratios(shared_data):
    photometry = read_photometry(shared_data / "other-lenses/HE0435_Bonvin2016.rdb")
    assert prepared("HE0435", photometry, {})[1].attrs["doubts"] == []
