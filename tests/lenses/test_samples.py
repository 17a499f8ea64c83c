"""What a sample of real lenses needs: second galaxies, published models, and their own errors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate

import q2237dask
from q2237dask import InputError
from q2237dask.api.inputs.safeguards import match_photometry
from q2237dask.api.inputs.settings import resolve_lens
from q2237dask.config import load_config, to_toml
from q2237dask.config.lens import Image, SecondGalaxy
from q2237dask.lenses.catalogue import catalogue, find_lens
from q2237dask.lenses.sequence import fit_isothermal, positions_of, published_sequence
from q2237dask.simulation.nights import Nights
from tests.builders import made_up_photometry

PUBLISHED = """
extends = "quick"
[lens]
name = "Mine"
redshift = 0.45
source_redshift = 1.7
ra_deg = 69.5
dec_deg = -12.3
stellar_dispersion_kms = 220
images.A = { kappa = 0.44, gamma = 0.39, position_angle_deg = 63 }
images.B = { kappa = 0.61, gamma = 0.66, position_angle_deg = 171, delay_days = 9 }
"""


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("J0924", "SDSSJ0924+0219"),
        ("J0924+0219", "SDSSJ0924+0219"),
        ("0957", "Q0957+561"),
        ("DESJ2038-4008", "DES2038-4008"),
        ("2M1310", "2M1310-1714"),
        ("J1042", "W2MJ1042+1641"),
        ("RXJ1", "RXJ1131-1231"),
    ],
)
def test_a_lens_is_found_under_any_survey_s_letters(typed, name):
    assert find_lens(typed).name == name


def test_two_lenses_at_one_right_ascension_are_not_confused():
    with pytest.raises(InputError, match="could be"):
        find_lens("J1131")


def test_the_sample_s_facts_and_models_are_the_tabulated_ones(shared_data):
    table, names = pd.read_csv(shared_data / "sample/images.csv"), list(catalogue())[10:31]
    assert len(names) >= 20
    for name in names:
        entry, rows = find_lens(name), table[table["lens"] == name].set_index("image")
        images = pd.DataFrame(entry.table["images"]).T.fillna(0)
        if name == "J0659+1629":  # a range covers both of D's delays, in place of one's error
            low, high = images.pop("delay_range_days")["D"]
            assert low < -312 < rows["delay_days"]["D"] < high
            rows.loc["D", "delay_error_days"] = 0
        assert images.to_numpy(float) == pytest.approx(
            rows[images.columns].fillna(0).to_numpy(float)
        )
        assert entry.weak
    entry, rows = find_lens("HE0230"), table[table["lens"] == "HE0230-2130"]
    fit = fit_isothermal(
        positions_of(entry.table["images"]), SecondGalaxy(**entry.table["second_galaxy"])
    )
    assert fit.kappa == pytest.approx(rows["check_kappa"].values, abs=0.02)
    assert fit.gamma == pytest.approx(rows["check_gamma"].values, abs=0.02)


def test_a_lens_that_one_galaxy_cannot_make_is_fitted_with_two():
    entry = find_lens("2M1310")
    positions = positions_of(entry.table["images"])
    with pytest.raises(InputError, match=r"lens\.second_galaxy"):
        fit_isothermal(positions)
    assert (
        fit_isothermal(positions, SecondGalaxy(**entry.table["second_galaxy"])).miss_arcsec < 0.01
    )


def test_a_published_model_gets_priors_of_its_own_unless_it_declines_them(tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text(PUBLISHED)
    declined = {"lens.derive_priors": False}
    assert resolve_lens(file, None, declined) == load_config(file, overrides=declined)
    derived = resolve_lens(file, None, {})
    assert derived.stars.mean_masses_msun == [0.1, 0.3, 1.0]
    assert derived.prior.lens_velocity_kms < 300
    assert q2237dask.load_config(file, overrides={"estimator": derived.estimator}) == derived
    found = q2237dask.plan(file, data=made_up_photometry("AB"), estimator="pretrained")
    assert [one for one in found["notes"] if "band is not known" in one]
    assert (found["images"]["B"]["kappa"], found["images"]["B"]["stellar_fraction"][-7:]) == (
        "0.61",
        "to 1.00",
    )
    file.write_text(to_toml(derived))
    assert resolve_lens(file, None, {}) == derived


def test_a_published_model_s_stars_follow_the_two_profiles():
    def stars(radius):
        return np.exp(-7.669 * (1.5 * radius) ** 0.25)

    def halo(radius):
        return integrate.quad(
            lambda z: 1 / (r := np.hypot(radius / 10, z)) / (1 + r) ** 2, 0, np.inf
        )[0]

    own = [
        one(0.5 / 0.61) / integrate.quad(lambda r, one=one: r * one(r), 0, 1)[0]
        for one in (stars, halo)
    ]
    model = published_sequence({"B": Image(kappa=0.61, gamma=0.66, position_angle_deg=0)})[2]
    share = 0.3 * own[0] / (0.3 * own[0] + 0.7 * own[1])
    assert model.images["B"].stellar_fraction == pytest.approx(share, rel=0.01)


def test_each_telescope_gets_its_own_systematic_error():
    rng, parts = np.random.default_rng(0), []
    for name, extra_mag in (("calm", 0.0), ("noisy", 0.07)):
        one = made_up_photometry("AB", epochs=300, seed=len(parts))
        one["mag"] += rng.normal(0, extra_mag, one["mag"].shape)
        parts.append(one.assign_coords(data_set=("epoch", [name] * 300)))
    config, photometry = match_photometry(
        resolve_lens("quick", "HE1104", {}), xr.concat(parts, "epoch")
    )
    nights = Nights.from_photometry(config, photometry)
    errors_mag = nights.mean_by(nights.group) @ nights.error_mag
    assert errors_mag == pytest.approx([0.02, np.hypot(0.02, 0.07)], rel=0.12)
