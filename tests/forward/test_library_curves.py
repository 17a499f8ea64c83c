"""Light curves from a library, against the fine simulator on the very same stars."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from q2237dask.config.schema import Simulation
from q2237dask.patterns.library.bank import MapBank
from q2237dask.patterns.library.field_resolution import FieldResolution, Place
from q2237dask.patterns.library.library_folder import LibraryFolder
from q2237dask.patterns.rays.coding import ZERO_CODE, decode
from q2237dask.search.fitting.library_batch import batch_of
from q2237dask.search.fitting.problem import Problem
from q2237dask.simulation.fine import true_microlensing
from q2237dask.simulation.microlensing import animation_of, read_microlensing
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.tracks import add_scattered, follow
from tests.builders import made_up_photometry, tiny_config

IMAGES = {
    "A": {"kappa": 0.4, "gamma": 0.37, "position_angle_deg": 32.0},
    "B": {"kappa": 0.7, "gamma": 0.6, "position_angle_deg": 101.0},
}


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    config = tiny_config(
        lens__images=IMAGES,
        stars__mean_masses_msun=[0.7],  # between two classes, so that the field is stretched
        disks__min_log_area_cm2=31.6,
        disks__max_log_area_cm2=32.4,
        animation__error_mag=0.02,
        animation__resolved_radius_cm=2.5e15,
    )
    photometry = made_up_photometry("AB")
    plain = Problem.from_photometry(config, photometry)
    resolution = FieldResolution.needed(config, plain.geometry, 1200.0, 600.0)
    folder = LibraryFolder(tmp_path_factory.mktemp("patterns"))
    folder.prepare(config, resolution)
    return replace(
        plain, bank=MapBank(config, plain.geometry, folder, resolution, resolution.travel)
    )


@pytest.fixture(scope="module")
def field(problem):
    return problem.bank.field(Place(0, 0))


def test_a_batch_s_tracks_are_those_of_its_own_stars(problem):
    errors = []
    changes = []
    for disk in range(2):
        batch = batch_of(problem, 0, 1)
        animation = batch.remake(disk)
        segment = problem.segments[1]
        shape = batch.draws.disks[disk]
        velocity_kms = np.array([410.0, -230.0])
        starts_cm = animation.side_cm * np.array([[0.53, 0.46], [0.48, 0.55]])
        [[read]] = follow(animation, segment.kinematics, [(velocity_kms, starts_cm[None])])
        truth = Simulation(
            mean_mass_msun=0.7,
            velocity_east_kms=410.0,
            velocity_north_kms=-230.0,
            disk_radius_cm=shape.radius_cm,
            cos_inclination=shape.cos_inclination,
            disk_angle_deg=shape.angle_deg,
        )
        stars = batch.star_fields(disk)
        fine = true_microlensing(problem.config, truth, stars, segment.jd, starts_cm)
        errors.append(read - fine)
        changes.append(np.ptp(fine, axis=1))
    assert np.max(changes) > 0.2
    assert np.sqrt(np.mean(np.square(errors))) < 0.02


def slowly(animation, image, places, times):
    """Trilinear interpolation at places [(x, y), ...] from the centre."""
    values = decode(animation.codes[image], animation.step_mag)
    x, y = places / animation.pixel_cm + (values.shape[-1] - 1) / 2
    frames = np.interp(times, animation.days, np.arange(animation.days.size))
    return ndimage.map_coordinates(
        values, np.broadcast_arrays(frames, y, x), order=1, mode="grid-wrap"
    )


def test_scattered_tracks_match_scipy(field):
    rng = np.random.default_rng(0)
    animation = field.animations[1]
    animation = replace(animation, days=animation.days**1.7)
    assert animation.days.size > 3
    places = rng.normal(0, 9, (7, 2, 11))
    times = rng.uniform(0, animation.days[-1], (7, 11))
    found = np.ones((7, 11), np.float32)
    share = rng.random((7, 2))
    band = np.arange(11) // 6
    share[2], share[4, 0] = 0, 0
    add_scattered(found, animation, 1, places, times, share, band)
    expected = share[:, band] * slowly(animation, 1, places.swapaxes(0, 1), times)
    assert found == pytest.approx(1 + expected, abs=1e-4)


@pytest.mark.parametrize("size_index", [0, 2])
def test_a_disk_between_sizes_is_their_blend(field, size_index):
    radius_re = 1.37 * field.spec.radii_re[size_index]
    below, share = field.spec.between_sizes(np.array(radius_re))
    assert below == size_index
    assert 0.1 < share < 0.9
    made = animation_of(field, radius_re, slice(1, 3), 1.0, 1.0)
    lower = field.animations[size_index]
    centres = (np.arange(lower.codes.shape[-1]) - (lower.codes.shape[-1] - 1) / 2) * lower.pixel_cm
    places = np.array(np.meshgrid(centres, centres))
    low, high = (
        slowly(one, 0, places, lower.days[2])
        for one in field.animations[size_index : size_index + 2]
    )
    found = decode(made.codes[0, 1], made.step_mag)
    assert np.abs(found - low - share * (high - low)).max() < 0.51 * made.step_mag


def test_tracks_run_at_the_right_speed_and_stay_where_a_window_is_valid(problem, field):
    """On a pattern whose value is its own x, a light curve is the track itself."""
    ramps = []
    for animation in field.animations:
        pixels = animation.codes.shape[-1]
        x_re = (np.arange(pixels) - (pixels - 1) / 2) * animation.pixel_cm
        codes = np.broadcast_to(np.rint(ZERO_CODE + x_re / 1e-4), animation.codes.shape)
        ramps.append(replace(animation, codes=codes.astype(np.uint16), step_mag=1e-4))
    nights = Nights.from_photometry(problem.config, made_up_photometry("AB"))
    truths = {
        "mean_mass_msun": np.array([0.7]),
        "log_disk_area_cm2": np.array([31.5]),
        "velocity_east_kms": np.array([410.0]),
        "velocity_north_kms": np.array([-230.0]),
    }
    rng = np.random.default_rng(0)
    ramped = replace(field, animations=ramps)
    [x_re] = read_microlensing(rng, ramped, problem.geometry, nights.nodes, truths, 300)
    across = np.radians([32.0 + 90, 101.0 + 90])
    speeds_kms = np.abs(410 * np.sin(across) - 230 * np.cos(across))
    expected = speeds_kms * problem.geometry.cm_per_day_per_kms * 1200
    expected /= problem.geometry.einstein_radius_cm(0.7)
    moved = x_re[..., -1] - x_re[..., 0]
    assert np.abs(np.abs(moved) - expected).max() < 0.003  # Earth's orbit
    assert 0.4 < np.mean(moved > 0) < 0.6
    assert 0.95 < np.abs(x_re).max() / (field.spec.room_re[0] / 2) <= 1.001
