"""The errors of delayed images, and the data's own noise floor."""

import json

import numpy as np
import pytest

from q2237dask.photometry.alignment import BRIDGE_ERROR, quasar_mag2_per_day
from q2237dask.search.fitting.goodness_of_fit import chi_square
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.segment import noise_floor_chi2_dof
from q2237dask.search.stored.search_folder import SearchFolder
from q2237dask.simulation.light_curves import as_fitted
from q2237dask.upgrade import upgrade
from tests.builders import FIRST_JD, made_up_photometry, tiny_config

ALL = {"all": {"start_jd": FIRST_JD - 1, "end_jd": FIRST_JD + 20_000}}


def double(delay_days):
    image = {"kappa": 0.3, "gamma": 0.3, "position_angle_deg": 10.0, "systematic_error_mag": 0.0}
    images = {"A": image, "B": image | {"delay_days": float(delay_days)}}
    return tiny_config(lens__images=images, segments=ALL)


def quasar(delay_days, mag2_per_day, *, error_mag=0.008, true_error_mag=None, nights=1500):
    """A random walk seen twice, every ten days for two thirds of each year."""
    rng = np.random.default_rng(abs(delay_days))
    days = 10 * np.arange(nights)
    walk = np.cumsum(rng.normal(0, mag2_per_day**0.5, days[-1] + 200))
    photometry = made_up_photometry("AB", nights, float(days[-1]))
    photometry["mag"][:] = 18 + walk[100 + days[:, None] - [0, delay_days]]
    photometry["mag"] += rng.normal(0, true_error_mag or error_mag, (nights, 2))
    photometry["err"][:] = error_mag
    return photometry.isel(epoch=days % 365 < 240)


def true_chi2_dof(config, photometry):
    segment = Problem.from_photometry(config, photometry).segments[0]
    return chi_square(segment, np.zeros((1, *segment.mag.shape)))[0][0] / segment.dof


@pytest.mark.parametrize("delay_days", [30, 33, 35, -17])
def test_the_true_model_fits_at_any_delay(delay_days):
    config = double(delay_days)
    aligned = as_fitted(config, quasar(delay_days, 1.6e-4))
    # Interpolation averages B's noise, which the errors leave as it is.
    share = delay_days % 10 / 10
    stated = 2 * 0.008**2 + 1.6e-4 * 10 * share * (1 - share)
    expected = 1 - 2 * share * (1 - share) * 0.008**2 / stated
    assert true_chi2_dof(config, aligned) == pytest.approx(expected, abs=0.13)
    assert (true_chi2_dof(config, aligned.drop_vars(BRIDGE_ERROR)) > 2.5) == (share > 0)


@pytest.mark.parametrize("true_error_mag", [0.004, 0.03])
@pytest.mark.parametrize("mag2_per_day", [0.0, 2e-5, 1e-3])
def test_the_quasars_variability_is_told_from_misstated_noise(mag2_per_day, true_error_mag):
    found = quasar_mag2_per_day(quasar(35, mag2_per_day, true_error_mag=true_error_mag))
    assert found == pytest.approx(mag2_per_day, rel=0.25, abs=2e-6)


def test_a_run_of_format_1_has_the_errors_it_began_with(tmp_path):
    config = double(35)
    folder = SearchFolder(tmp_path)
    aligned = as_fitted(config, quasar(35, 1.6e-4, nights=100))
    released = aligned.drop_vars(BRIDGE_ERROR)
    with folder.claimed(config, aligned):
        manifest = folder.manifest()
    for version, photometry in ((1, released), (2, aligned)):
        folder.manifest_file.write_text(json.dumps(manifest | {"format_version": version}))
        expected = Problem.from_photometry(config, photometry).segments[0].weight
        assert SearchFolder(upgrade(tmp_path).path).problem().segments[0].weight == pytest.approx(
            expected
        )


@pytest.mark.parametrize("noise_over_error", [0.6, 1.0, 2.0])
def test_the_noise_floor_sees_neither_the_quasar_nor_the_microlensing(noise_over_error):
    rng = np.random.default_rng(0)
    photometry = made_up_photometry(epochs=900, span_days=5000.0).isel(epoch=rng.random(900) < 0.7)
    days = photometry["jd"].values[:, None]
    err = photometry["err"].values
    mag = 18 + rng.normal(0, 0.3, days.shape) + 0.5 * np.sin(days / [90, 130, 170, 210])
    mag += noise_over_error * err * rng.standard_normal(err.shape)
    photometry["mag"][:] = np.where(rng.random(err.shape) < 0.1, np.nan, mag)
    bare = {f"lens__images__{name}__systematic_error_mag": 0.0 for name in "ABCD"}
    segment = Problem.from_photometry(tiny_config(segments=ALL, **bare), photometry).segments[0]
    assert noise_floor_chi2_dof(segment) == pytest.approx(noise_over_error**2, rel=0.15)
