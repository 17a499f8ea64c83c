"""Mean levels, dust and evened ridges, against closed forms."""

import numpy as np
import pytest
from scipy import integrate

from q2237dask.config.schema import Nuisances
from q2237dask.neural.encoding import DUST, LEVEL, Encoded, Encoder, Standardiser
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.ridges import EvenedStars, kept_power
from q2237dask.physics.stars import draw_stars
from q2237dask.simulation import effects
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.simulator import Simulator

RATIOS = np.array([1.0, 0.47, 2.1])


def epoch(ratio_errors_mag=(0.0, 0.04, np.nan)):
    """Three images in three bands, of which the first is V in the lens's frame."""
    band, curve = np.divmod(np.arange(9), 3)
    return Nights(
        np.ones((3, 3), bool),
        np.full(9, 2_459_000.5),
        curve,
        band,
        band,
        np.full(9, 0.01),
        np.zeros(3),
        RATIOS,
        0.0,
        ratio_errors_mag=None if ratio_errors_mag is None else np.array(ratio_errors_mag),
        lens_frame_angstrom=5500.0,
    )


def offsets_mag(nights, effect, **levels):
    """[band, light curve, simulation]."""
    truths = {name: np.full(40_000, value) for name, value in (levels or {"any": 0}).items()}
    terms = Simulator(nights, Nuisances(), 0.7, [effect]).draw(np.random.default_rng(0), truths)
    return terms.offset_mag.reshape(3, 3, -1)


def test_dust_dims_by_its_reddening_and_most_in_the_blue():
    found = offsets_mag(epoch(), effects.Dust, dust_mag=0.08)
    assert found[0].mean() == pytest.approx(3.1 * 0.08, rel=0.02)
    assert np.median(found / found[0], axis=(1, 2)) == pytest.approx(RATIOS**-1.25, rel=0.01)
    assert not offsets_mag(epoch(None), effects.Dust, dust_mag=0.08).any()


def test_the_floor_and_the_ratios_errors_have_their_sizes():
    floor = offsets_mag(epoch(), effects.ErrorFloor, error_floor_mag=0.13)
    assert floor.std(axis=2) == pytest.approx(0.13, rel=0.02)
    offsets = offsets_mag(epoch(), effects.Offsets)
    assert offsets[0].std(axis=1) == pytest.approx([0, 0.04, 0.7], rel=0.02)
    assert np.array_equal(offsets[0], offsets[2])


def test_levels_and_colours_are_read_whatever_the_zero_points():
    nights = epoch()
    macro_mag = np.array([-1.9, -0.4, 0.3])
    level_mag, colour_mag = np.array([[0.5, -0.1, -0.4], [-0.2, 0.3, -0.1]])
    log_ratio = np.log(RATIOS / nights.middle_ratio)[nights.band]
    mag = (macro_mag + level_mag)[nights.curve] + colour_mag[nights.curve] * log_ratio
    mag += np.array([21.3, 17.0, -4.0])[nights.band]
    [numbers] = Encoder.for_nights(nights, macro_mag, 1.0).encode(mag[:, None]).numbers
    assert numbers[:, LEVEL] == pytest.approx(level_mag, abs=0.005)
    assert numbers[:, DUST] == pytest.approx(np.log(5500 * nights.middle_ratio / 5000))
    assert numbers[:, LEVEL + 1] == pytest.approx(colour_mag, abs=0.005)


def test_the_channels_are_levels_changes_and_coverage():
    rng = np.random.default_rng(0)
    steps = rng.integers(-32767, 32767, (2, 3, 2, 8), np.int16)
    coverage = rng.integers(256, size=(2, 3, 8)).astype(np.uint8)
    numbers = np.array([[[np.nan, 9.0, 0.5]] * 3] * 2)
    standardiser = Standardiser(np.zeros(3, np.float32), np.ones(3, np.float32))
    curves, scores = standardiser.inputs(Encoded(steps, coverage, numbers, numbers))
    mag = 2e-4 * steps.swapaxes(2, 3)
    changes = np.diff(mag, axis=2, prepend=mag[:, :, :1])
    slow = np.concatenate([mag / 0.05, changes / 0.004, coverage[..., None] / 48 - 1], axis=3)
    assert curves == pytest.approx(slow, rel=1e-5, abs=1e-6)
    assert scores[0, 0].tolist() == [0, 6, 0.5]


@pytest.mark.parametrize("macro", [MacroModel(0.48, 0.47), MacroModel(0.55, 0.6)])
@pytest.mark.parametrize("waves", [0.05, 0.37, 1.3])
def test_the_weakened_wave_gives_a_box_the_variance_of_an_endless_field(macro, waves):
    along_x, along_y = macro.eigenvalues

    def power(across):
        """Less its limit far from the axis, which a sum and an integral count alike."""
        return (along_x + (along_y - along_x) * waves**2 / (waves**2 + across**2)) ** 2 - along_x**2

    in_box = power(np.arange(-(10**6), 10**6)).sum() - (1 - kept_power(macro, waves)) * along_y**2
    assert in_box == pytest.approx(2 * integrate.quad(power, 0, np.inf)[0], abs=1e-5)


def test_evening_weakens_the_long_waves_of_moving_stars():
    macro = MacroModel(0.48, 0.47)
    stars = draw_stars(np.random.default_rng(1), macro, 40.0)
    evened = EvenedStars.in_box(stars, macro, 40.0)
    before, after = (
        np.exp(-1j * np.outer(evened.wavenumbers, one.at(3.7).x)) @ stars.mass
        for one in (stars, evened)
    )
    misses = np.abs(after - (1 - evened.removed) * before)
    # The nudges shuffle the short waves, which keep their strength.
    assert misses[:5].mean() < 0.1 * np.abs(before[:5]).mean()
    assert evened.removed[0] > 0.6
    assert np.array_equal(evened.at(3.7).y, stars.at(3.7).y)
