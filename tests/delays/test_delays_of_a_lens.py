"""The microlensing time delay of a lens that has no photometry."""

import numpy as np
import pytest
from typer.testing import CliRunner

import q2237dask
from q2237dask import InputError
from q2237dask.cli import app
from q2237dask.config import to_toml

LIGHT_CM_PER_DAY = 2.59e15


def delays(run=None, **options):
    return q2237dask.microlensing_delays(run, draws=32, quiet=True, **options)


def test_the_disk_is_a_thin_one_for_the_black_holes_mass():
    found = delays(lens="QJ0158")
    # Morgan et al. (2010), equation 2, in the R band at a redshift of 1.29.
    radius_cm = 9.7e15 * (0.6556 / 2.29) ** (4 / 3) * 0.158 ** (2 / 3) * (10 / 3) ** (1 / 3)
    assert found.disk_radius_cm.values == pytest.approx(radius_cm, rel=0.02)
    lag_days = 5.04 * 2.29 * radius_cm / LIGHT_CM_PER_DAY
    assert found.unlensed_lag_days.values == pytest.approx(lag_days, rel=0.02)
    assert found.covariance_days2.shape == (1, 1)
    assert 0 < found.covariance_days2.item() < lag_days**2
    assert "a thin disk's" in found.attrs["assumed"]


def test_a_populations_size_is_scaled_to_the_band_and_scattered(tmp_path):
    (tmp_path / "lens.toml").write_text(to_toml(q2237dask.load_config("quick")))
    size = {"half_light_radius_2500_cm": 4e15, "size_scatter_dex": 0.2}
    found = delays(tmp_path / "lens.toml", band="I", **size)
    logs = np.log10(found.disk_radius_cm.values)
    assert 10 ** logs.mean() == pytest.approx(4e15 / 2.436 * (8047 / 2.695 / 2500) ** (4 / 3), 1e-3)
    # Two star fields take the two quartiles.
    assert logs.std() == pytest.approx(0.2 * 0.6745, 1e-3)
    after_first = found.delay_days.values[:, 1:] - found.delay_days.values[:, :1]
    assert found.covariance_days2.values == pytest.approx(np.cov(after_first.T, bias=True))
    assert found["delay"].values.tolist() == ["B-A", "C-A", "D-A"]


def test_the_command_writes_the_covariance_of_the_light_curves(tmp_path):
    draws, covariance = tmp_path / "draws.csv", tmp_path / "covariance.csv"
    flags = ["--draws", "32", "--out", str(draws), "--covariance", str(covariance)]
    said = CliRunner().invoke(app, ["delays", "--lens", "J0924", *flags], catch_exceptions=False)
    table = np.genfromtxt(draws, delimiter=",", names=True)
    expected = np.cov(table["pair_delay_days_BA"], table["pair_delay_days_CA"], bias=True)
    assert np.loadtxt(covariance, delimiter=",") == pytest.approx(expected, rel=1e-4)
    rows = [line.split() for line in said.output.splitlines()]
    assert ["C-A", *(f"{value:.3g}" for value in expected[1])] in rows


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "give a run's folder, a lens"),
        ({"lens": "J2205"}, "no black hole's mass.*--half-light-radius-2500"),
        ({"lens": "HE0435", "half_light_radius_2500_cm": 15.8}, "must be a number from 1e"),
        ({"lens": "HE0435", "half_light_radius_2500_cm": 1e15, "disk_radius_cm": 1e15}, "already"),
        ({"lens": "HE0435", "band": "purple"}, "band 'purple' is not known"),
        ({"lens": "HE0435", "overrides": {"disks.profile": "gaussian"}}, "only for a thin disk"),
        ({"lens": "HE0435", "run": "folder"}, "lens is for a lens with no photometry"),
    ],
)
def test_bad_input_is_refused_by_its_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        delays(**given)
