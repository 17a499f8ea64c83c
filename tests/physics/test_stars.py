import numpy as np
import pytest
import scipy.integrate
import scipy.stats

from q2237dask.errors import InputError
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.stars import StarField, draw_stars, mass_limits

IMAGE_A = MacroModel(0.4, 0.4)


def draw(side_re=20.0, macro=IMAGE_A, **options):
    return draw_stars(np.random.default_rng(0), macro, side_re, **options)


def test_reference_mass_limits():
    assert mass_limits(-1.3, 50) == pytest.approx((0.11144, 5.5722), rel=5e-5)


@pytest.mark.parametrize(
    ("kappa", "gamma", "count"),
    [(0.40, 0.40, 255), (0.38, 0.39, 208), (0.73, 0.72, 209), (0.62, 0.62, 329)],
)
def test_reference_counts(kappa, gamma, count):
    assert len(draw(macro=MacroModel(kappa, gamma))) == count


@pytest.mark.parametrize("slope", [-2.35, -2.0, -1.3, -1.0, 0.0])
def test_masses_follow_the_power_law_with_mean_one(slope):
    mass = draw(400.0, mass_slope=slope).mass
    grid = np.geomspace(*mass_limits(slope, 50), 2000)
    cumulative = scipy.integrate.cumulative_trapezoid(grid**slope, grid, initial=0)
    test = scipy.stats.kstest(mass, lambda m: np.interp(m, grid, cumulative / cumulative[-1]))
    assert test.pvalue > 1e-3
    assert mass.mean() == pytest.approx(1, abs=0.015)


def test_equal_masses_and_smooth_matter():
    stars = draw(mass_range=1, stellar_fraction=0.2)
    assert stars.mass.tolist() == [1.0] * 51
    assert len(draw(stellar_fraction=0)) == 0


def test_stars_fill_the_cell_with_unit_dispersion():
    stars = draw(200.0)
    for values, law in [
        (stars.x / 1000, "uniform"),
        (stars.y / 200, "uniform"),
        (stars.vx, "norm"),
        (stars.vy, "norm"),
    ]:
        assert scipy.stats.kstest(values, law).pvalue > 1e-3
    correlation = np.corrcoef([stars.x, stars.y, stars.mass, stars.vx, stars.vy])
    assert np.abs(correlation - np.eye(5)).max() < 0.03


def test_motion():
    stars = StarField([1.0], [2.0], [3.0], [0.5], [-1.0])
    moved = stars.at(4.0)
    assert (moved.x[0], moved.y[0], moved.mass[0]) == (3.0, -2.0, 3.0)
    assert stars.x[0] == 1.0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stellar_fraction": 1.1}, "stellar_fraction"),
        ({"mass_range": 0.5}, "mass_range"),
        ({"mass_slope": np.nan}, "mass_slope"),
        ({"side_re": 1e4}, "limit"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        draw(**options)


@pytest.mark.parametrize("mass", [[1.0, 2.0], [np.nan]])
def test_ragged_or_missing_values_are_refused(mass):
    with pytest.raises(InputError, match="mass"):
        StarField([0.0], [0.0], mass, [0.0], [0.0])
