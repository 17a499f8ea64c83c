import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from q2237dask.patterns.rays.animation import Animation
from q2237dask.patterns.rays.coding import decode
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.starts import draw_starts, misfit_of_starts
from q2237dask.simulation.tracks import Path, frames_at, image_curves
from tests.builders import made_up_photometry, tiny_config

RNG = np.random.default_rng(0)
CODES = RNG.integers(32000, 33500, (2, 3, 40, 40)).astype(np.uint16)
DAYS = np.array([0.0, 3.0, 10.0, 26.0, 40.0])


def animation_and_path(margin_cm, reach_cm):
    animation = Animation(CODES, np.array([0.0, 10.0, 40.0]), 2.0, 0.002, margin_cm)
    displacement_cm = np.random.default_rng(1).uniform(-reach_cm, reach_cm, (2, DAYS.size, 2))
    return animation, Path.across(animation, DAYS, displacement_cm), displacement_cm


def test_curves_against_scipy_round_the_pattern_many_times():
    animation, path, displacement_cm = animation_and_path(None, 500.0)
    starts_px = np.random.default_rng(2).uniform(0, 40, (20, 2))
    x, y = np.moveaxis(starts_px[:, None] + displacement_cm[1] / 2.0 - 0.5, -1, 0)
    frame = np.broadcast_to(np.interp(DAYS, animation.days, [0, 1, 2]), x.shape)
    expected = map_coordinates(decode(CODES[1], 0.002), [frame, y, x], order=1, mode="grid-wrap")
    assert image_curves(animation, path, 1, starts_px) == pytest.approx(expected, abs=3e-5)


@pytest.mark.parametrize(("margin_cm", "reach_cm"), [(None, 500.0), (6.0, 15.0)])
def test_reading_whole_rows_agrees_with_reading_each_track(margin_cm, reach_cm):
    animation, path, _ = animation_and_path(margin_cm, reach_cm)
    rng = np.random.default_rng(3)
    starts = draw_starts(rng, animation, path, 300)[1]
    matrix = rng.normal(size=(3, DAYS.size))
    aim = rng.normal(size=3)
    curves = image_curves(animation, path, 1, starts.positions_px(np.arange(len(starts))))
    expected = ((curves @ matrix.T - aim) ** 2).sum(axis=1)
    found = misfit_of_starts(animation, path, 1, starts, matrix, aim)
    assert found.ravel() == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_tracks_keep_clear_of_a_windows_edges():
    animation, path, displacement_cm = animation_and_path(6.0, 15.0)
    for image, starts in enumerate(draw_starts(np.random.default_rng(4), animation, path, 5000)):
        starts_cm = 2.0 * starts.positions_px(np.arange(len(starts)))
        visited_cm = starts_cm[:, None] + displacement_cm[image]
        assert 6.0 <= visited_cm.min() < 8.0
        assert animation.side_cm - 8.0 < visited_cm.max() <= animation.side_cm - 6.0


def test_the_reach_is_that_of_the_longest_track():
    motion = Problem.from_photometry(tiny_config(), made_up_photometry()).segments[0].kinematics
    velocities_kms = np.random.default_rng(0).normal(0, 40, (30, 2))
    expected = max(np.ptp(motion.displacement_cm(one), axis=1).max() for one in velocities_kms)
    assert motion.reach_cm(velocities_kms) == pytest.approx(expected, rel=1e-12)


def test_frames_made_at_a_paths_times_give_the_same_curves_and_misfits():
    animation, path, displacement_cm = animation_and_path(None, 500.0)
    made = frames_at(animation, DAYS[::-1])
    on_frames = Path.across(made, DAYS, displacement_cm)
    assert not on_frames.blend.any()
    starts = draw_starts(np.random.default_rng(5), made, on_frames, 300)[1]
    positions_px = starts.positions_px(np.arange(len(starts)))
    curves = image_curves(made, on_frames, 1, positions_px)
    assert curves == pytest.approx(image_curves(animation, path, 1, positions_px), abs=0.0011)
    upper = np.triu(np.ones((3, DAYS.size)))
    found = misfit_of_starts(made, on_frames, 1, starts, upper, np.ones(3))
    assert found.ravel() == pytest.approx(((curves @ upper.T - 1) ** 2).sum(axis=1), abs=2e-3)
