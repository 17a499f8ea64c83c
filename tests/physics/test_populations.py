"""The paper's Mass section, and independent integrals where it cannot be reproduced."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from q2237dask import InputError, stellar_population
from q2237dask.physics.populations import draw_masses, lifetime_gyr


def mean(*args, **options):
    return float(stellar_population(*args, **options)["mean_mass_msun"])


def test_the_papers_means():
    assert mean("chabrier") == pytest.approx(0.20, abs=0.005)
    assert mean("kroupa") == pytest.approx(0.32, abs=0.005)
    assert mean(min_mass_msun=0.001) - mean() == pytest.approx(-0.02, abs=0.005)


@pytest.mark.parametrize(
    ("option", "default", "slope", "rounding"),
    [
        ("white_dwarf_intercept_msun", 0.394, 0.05, 0.005),
        ("neutron_star_msun", 1.35, 0.0035, 0.00005),
        ("black_hole_msun", 5.0, 0.00034, 0.000005),
    ],
)
def test_the_papers_sensitivities(option, default, slope, rounding):
    assert (mean(**{option: default + 0.1}) - mean()) / 0.1 == pytest.approx(slope, abs=rounding)


def test_age_has_the_papers_slope_but_stars_only_lose_mass():
    assert mean(age_gyr=10) - mean(age_gyr=1) == pytest.approx(-0.03, abs=0.005)
    assert lifetime_gyr(np.array(1.0)) == pytest.approx(11, abs=1)


def turn_off_msun():
    return brentq(lambda mass: lifetime_gyr(mass) - 10, 0.5, 2)


def test_white_dwarf_slope_acts_through_the_mean_progenitor():
    # The paper's 0.08 would need progenitors of 1.6 Msun, and a slope of -2.3 gives them 2.2.
    ends = (turn_off_msun(), 8)
    progenitor = quad(lambda m: m**-1.3, *ends)[0] / quad(lambda m: m**-2.3, *ends)[0]
    share = float(stellar_population()["number_share"].sel(kind="white dwarf"))
    slope = (mean(white_dwarf_slope=0.209) - mean()) / 0.1
    assert slope == pytest.approx(share * progenitor, rel=1e-3)


def test_kroupa_to_low_masses_against_quadrature():
    # The paper has 0.15 here.
    def number(m):
        return 0.5**-0.9 * m**-1.3 if m < 0.5 else m**-2.2 if m < 1 else m**-2.7

    last = turn_off_msun()

    def today(m):
        return m if m < last else 0.109 * m + 0.394 if m < 8 else 1.35 if m < 40 else 5

    limits = {"a": 0.01, "b": 100, "points": [0.5, 1, last, 8, 40], "limit": 200}
    expected = quad(lambda m: number(m) * today(m), **limits)[0] / quad(number, **limits)[0]
    assert mean("kroupa", min_mass_msun=0.01) == pytest.approx(expected, rel=2e-4)


def test_binaries():
    newborn = mean(age_gyr=0)
    assert mean(age_gyr=0, binaries="close") == pytest.approx(1.51 * newborn)
    assert mean(binaries="wide") == pytest.approx(mean(binaries="close") / 2)
    assert mean(binaries="wide") - mean() == pytest.approx(-0.05, abs=0.01)


@pytest.mark.parametrize("binaries", [None, "wide", "close"])
def test_the_table_integrates_to_one_and_to_the_mean(binaries):
    population = stellar_population("kroupa", binaries=binaries)
    mass = population["mass_msun"].values
    share = population["number_per_dex"].sum("kind").values * np.log10(mass[1] / mass[0])
    assert share.sum() == pytest.approx(1)
    assert share @ mass == pytest.approx(float(population["mean_mass_msun"]), rel=0.005)


@pytest.mark.parametrize("name", ["chabrier", "kroupa"])
def test_drawn_masses_follow_the_population(name):
    masses = draw_masses(np.random.default_rng(0), name, 400_000)
    assert masses.mean() == pytest.approx(1, abs=4 * masses.std() / masses.size**0.5)
    expected = masses.size * float(
        stellar_population(name)["number_share"].sel(kind="neutron star")
    )
    found = np.isclose(masses * mean(name), 1.35, rtol=1e-9).sum()
    assert found == pytest.approx(expected, abs=4 * expected**0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "salpeter"}, "chabrier or kroupa"),
        ({"age_gyr": -1}, "age_gyr"),
        ({"age_gyr": "old"}, "age_gyr"),
        ({"black_hole_msun": np.nan}, "black_hole_msun"),
        ({"min_mass_msun": 200}, "min_mass_msun"),
        ({"black_hole_above_msun": 5}, "black_hole_above_msun"),
        ({"binaries": True}, "binaries"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        stellar_population(**options)
