"""The catalogue's flux ratios, single epochs and imaging models, and how a user asks for them."""

import numpy as np
import pandas as pd
import pytest

from q2237dask.api.inputs.gathering import photometry_to_fit
from q2237dask.api.inputs.settings import resolve_config, resolve_lens
from q2237dask.api.surveys.survey_file import read_survey
from q2237dask.config import to_toml
from q2237dask.config.files import packaged_folder
from q2237dask.errors import InputError
from q2237dask.lenses.assumptions import model_notes
from q2237dask.lenses.catalogue import SINGLE_EPOCHS_FILE, catalogue
from q2237dask.simulation.nights import Nights

USE = {"data.use_flux_ratios": True}
SAMPLE = read_survey(packaged_folder("workflows") / "surveys/single-epochs.toml").entries


def fluxes(config="quick", lens="HE0435", **overrides):
    return resolve_lens(config, lens, overrides).lens.unmicrolensed_fluxes


def test_the_catalogues_fluxes_are_used_only_on_request(tmp_path):
    assert fluxes() == {}
    used = fluxes(**USE)
    assert used["D"] == (0.585, 0.0132)
    (tmp_path / "mine.toml").write_text('extends = "quick"\n[data]\nuse_flux_ratios = true\n')
    assert fluxes(tmp_path / "mine.toml") == used
    assert fluxes(tmp_path / "mine.toml", **{"data.use_flux_ratios": False}) == {}
    assert fluxes(resolve_lens("quick", "HE0435", {}), None, **USE) == used
    resolved = resolve_lens("quick", "HE0435", USE)
    assert fluxes(resolved, None) == used
    assert fluxes(resolved, None, **{"data.use_flux_ratios": False}) == {}
    assert fluxes(resolved, "RXJ1131") == fluxes(lens="RXJ1131", **USE) != used


def test_the_users_fluxes_are_never_mixed_with_the_catalogues():
    own = {f"lens.images.{name}.unmicrolensed_flux": 50 for name in "AB"}
    own |= {f"lens.images.{name}.unmicrolensed_flux_error": 2 for name in "AB"}
    assert fluxes(**own, **USE) == fluxes(**own) == {"A": (50, 2), "B": (50, 2)}
    wider = fluxes(**USE, **{"lens.images.D.unmicrolensed_flux_error": 0.1})
    assert wider == fluxes(**USE) | {"D": (0.585, 0.1)}


def test_a_weak_flux_is_mentioned_only_where_it_is_used():
    def notes(overrides):
        return " ".join(model_notes(resolve_lens("quick", "MG0414", overrides).lens))

    assert "dust" in notes(USE)
    assert "dust" not in notes({})


def test_a_redshift_of_the_users_drops_the_catalogues_range():
    assert resolve_lens("quick", "J0405", {}).lens.redshift_range == [0.2, 1.0]
    assert resolve_lens("quick", "J0405", {"lens.redshift": 1.1}).lens.redshift_range is None


def test_the_survey_lists_every_single_epoch():
    having = [name for name, entry in catalogue().items() if entry.single_epoch_bands]
    assert [entry.name for entry in SAMPLE] == having
    assert not {"SDSSJ1251+2935", "J1537-3010"} & set(having)


@pytest.mark.parametrize("entry", SAMPLE, ids=lambda entry: entry.name)
def test_each_single_epoch_is_ready_to_fit(entry):
    config, observed = photometry_to_fit(resolve_config(seed=None, **entry.arguments({})))
    assert len(config.lens.unmicrolensed_fluxes) == observed.sizes["image"]
    assert observed.sizes["image"] == (3 if config.lens.name == "B1422+231" else 4)
    rows = pd.read_csv(SINGLE_EPOCHS_FILE).query("lens == @entry.name")
    published = rows.pivot(index="band", columns="image", values="mag")
    expected = published.loc[observed["band"].values, observed["image"].values]
    np.testing.assert_array_equal(observed["mag"], expected)
    nights = Nights.from_photometry(config, observed)
    assert np.isfinite([*nights.error_mag, *nights.delays_days]).all()
    assert observed.attrs["doubts"] == []


def test_a_single_epochs_settings_repeat_it_and_yield_to_the_users(tmp_path):
    config, observed = photometry_to_fit(resolve_config("quick", "catalogue", 0, {}, lens="J0405"))
    assert config.data.bands == ["F814W", "F475X", "F160W"]
    assert config.data.credit.startswith("Schmidt et al. (2023)")
    (tmp_path / "config.toml").write_text(to_toml(config))
    again = photometry_to_fit(resolve_config(tmp_path / "config.toml", None, None, {}))
    assert again[0] == config
    assert again[1].equals(observed)
    for choice in ({"data.band": "F160W"}, {"data.bands": ["F160W"]}):
        one = photometry_to_fit(resolve_config("quick", "catalogue", 0, choice, lens="J0405"))[1]
        assert (one.attrs["bands"], one.sizes["epoch"]) == (["F160W"], 1)


@pytest.mark.parametrize(
    ("data", "lens", "message"),
    [
        ("catalogue", None, "name a lens with --lens"),
        ("catalogue", "J1537", "no single epoch of J1537-3010. The catalogue has one for RXJ1131"),
        (["catalogue", "curves.csv"], "HE0435", "cannot be fitted with other photometry"),
    ],
)
def test_a_single_epoch_that_cannot_be_had_is_refused(data, lens, message):
    with pytest.raises(InputError, match=message):
        resolve_config("quick", data, None, {}, lens=lens)


@pytest.mark.parametrize("name", [name for name, one in catalogue().items() if one.imaging_model])
def test_an_imaging_model_can_be_chosen_and_points_as_the_fitted_one_does(name):
    config = resolve_lens("quick", name, {"lens.macro_model": "imaging"})
    fitted = resolve_lens("quick", name, {}).lens
    assert config.lens.stellar_mass_fractions == (0.1, 1.0)
    assert config.lens.stellar_dispersion_kms == fitted.stellar_dispersion_kms
    assert "the imaging model's kappa" in model_notes(config.lens)[0]
    assert resolve_lens(config, None, {}) == config
    for label, image in config.lens.at(0.6).images.items():
        assert image.kappa == pytest.approx(catalogue()[name].imaging_model[label]["kappa"])
        turn_deg = image.position_angle_deg - fitted.images[label].position_angle_deg
        assert abs((turn_deg + 90) % 180 - 90) < 25


def test_an_imaging_model_that_cannot_be_had_is_refused():
    imaging = {"lens.macro_model": "imaging"}
    for config, lens, more, message in [
        ("quick", "HE0435", {}, "HE0435-1223 has no imaging model"),
        ("quick", None, {}, "needs --lens"),
        ("quick", "PG1115", {"lens.effective_radius_arcsec": 1.0}, "would not follow"),
        (resolve_lens("quick", "PG1115", {}), None, {}, "fitted already"),
    ]:
        with pytest.raises(InputError, match=message):
            resolve_lens(config, lens, imaging | more)


def test_the_fluxes_and_magnitudes_give_the_tabulated_microlensing(shared_data):
    """That table was matched by position apart from the catalogue, and has its own letters."""
    table = pd.read_csv(shared_data / "flux-ratios/microlensing-magnitudes.csv")
    table = table.replace({"WFI2026-4536": "WFIJ2026-4536", "160W": "F160W"})
    compared = 0
    for (name, band), rows in pd.read_csv(SINGLE_EPOCHS_FILE).groupby(["lens", "band"]):
        if len(rows) < 4:
            continue
        flux = [catalogue()[name].fluxes[image][0] for image in rows["image"]]
        level_mag = rows["mag"].values + 2.5 * np.log10(flux)
        ours = np.sort(level_mag - level_mag.mean())
        own = table[(table["lens"] == name) & (table["filter"] == band)]
        theirs = own.groupby(["baseline", "baseline_set", "table"])["dm_minus_mean"]
        assert any(np.allclose(ours, np.sort(one), atol=0.003) for _, one in theirs), (name, band)
        compared += 1
    assert compared > 60


def test_each_ratio_keeps_its_published_error(shared_data):
    table = pd.read_csv(shared_data / "flux-ratios/unmicrolensed.csv")
    table = table[table["tracer"] == "warm dust"].replace({"WFI2026-4536": "WFIJ2026-4536"})
    table = table[table["catalogue_image"].notna()]
    assert table["lens"].nunique() > 10
    for name, rows in table.groupby("lens"):
        flux, error = np.array([catalogue()[name].fluxes[one] for one in rows["catalogue_image"]]).T
        assert flux == pytest.approx(rows["flux_ratio"].values)
        ratio_errors = np.hypot(error, flux * error[0])[1:]
        assert ratio_errors == pytest.approx(rows["error"].values[1:], abs=2e-4)


@pytest.mark.parametrize(
    ("lens", "file"),
    [
        ("HE0435", "HE0435_Courbin2011.rdb"),
        ("HE0435", "he0435_JAA703A250_R.csv"),
        ("RXJ1131", "RXJ1131_Tewes2013.rdb"),
        ("WFI2033", "WFI2033_Euler-SMARTS.rdb"),
        ("PG1115", "PG1115_Bonvin2018.dat"),
        ("SDSSJ0924", "dux2025_photometry.db"),
    ],
)
def test_real_light_curves_have_levels_that_microlensing_gives(shared_data, lens, file):
    config = resolve_config("quick", shared_data / "other-lenses" / file, None, USE, lens=lens)
    config, observed = photometry_to_fit(config)
    assert len(config.lens.unmicrolensed_fluxes) == observed.sizes["image"]
    assert "flux ratios" not in " ".join(observed.attrs["doubts"])
