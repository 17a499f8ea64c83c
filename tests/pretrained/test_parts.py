"""What the pretrained network is made from, against the slow and obvious."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.stats import qmc

from q2237dask.config import load_config
from q2237dask.neural import features
from q2237dask.neural.pretrained import ranges, track_bank
from q2237dask.neural.pretrained.proposal import Proposal
from q2237dask.neural.pretrained.random_lenses import LensTruths, eigenvalue_factors
from q2237dask.neural.pretrained.random_nights import random_nights
from q2237dask.neural.pretrained.scaled_lenses import without_smooth_matter
from q2237dask.neural.pretrained.shipped_network import ShippedNetwork
from q2237dask.neural.pretrained.track_bank import TrackGeometry, add_along_lines
from q2237dask.physics.geometry import lens_geometry
from q2237dask.physics.kinematics import Kinematics
from q2237dask.posteriors.weights import effective_draws
from q2237dask.simulation.track_codes import encode_tracks
from tests.builders import made_up_photometry


def test_lines_through_frames_are_interpolated_and_wrap():
    rng = np.random.default_rng(0)
    frames = rng.random((5, 7, 7)).astype(np.float32)
    starts = rng.random((20, 3)) * [2, 7, 7]
    steps = rng.uniform([0, -9, -9], [2, 9, 9], (20, 3))
    shares = (rng.random((20, 3)) * (rng.random((20, 3)) < 0.5)).astype(np.float32)
    places = starts[..., None] + steps[..., None] * np.linspace(0, 1, 11)
    slow = ndimage.map_coordinates(frames, places.swapaxes(0, 1), order=1, mode="grid-wrap")
    flux = np.ones((20, 3, 11), np.float32)
    add_along_lines(flux, frames, starts, steps, shares)
    assert flux == pytest.approx(1 + shares[..., None] * slow[:, None], abs=1e-5)


def test_sizes_that_are_read_from_different_views_lie_on_one_track(monkeypatch):
    count = 30
    tracks = TrackGeometry(
        np.tile([-0.21, 0.7, 0.3], (count, 1)),
        np.full(count, 0.06),
        np.full(count, 1.4),
        np.random.default_rng(1).uniform(-0.9, 0.9, (count, 2)),
        np.zeros(count),  # the stars stand still, so that only the views differ
    )
    views = []
    magnifications = track_bank._Field.magnifications

    def noted(field, view, *others):
        views.append(view)
        return magnifications(field, view, *others)

    monkeypatch.setattr(track_bank._Field, "magnifications", noted)
    nested = track_bank.read_field(np.random.default_rng(2), tracks) * 4e-4
    assert len(views) > 1

    def whole(field, tracks, radii_re):
        """The same room for the tracks, in one fine view of the whole pattern."""
        room_re = views[0].side_re - 2 * field.margin_re(views[0].radii_re[-1], tracks.pixel_re[0])
        yield track_bank._View(field.side_re, 1024, radii_re, True), room_re

    monkeypatch.setattr(track_bank._Field, "views", whole)
    slow = track_bank.read_field(np.random.default_rng(2), tracks) * 4e-4
    changes = [one - one.mean(axis=2, keepdims=True) for one in (nested, slow)]
    assert (np.std(changes[0] - changes[1], (0, 2)) < 0.1 * np.std(changes[1], (0, 2))).all()
    assert np.abs(nested - slow).mean() < 0.05


def test_a_band_s_track_is_interpolated_between_the_sizes():
    parabola = 0.3 - 0.2 * track_bank.SIZE_PLACES + 0.1 * track_bank.SIZE_PLACES**2
    codes = encode_tracks(np.broadcast_to(parabola[:, None], (2, 3, 5, 4)))
    places = np.array([0.37, -0.91, 0.0])
    found = track_bank.microlensing_mag(np.random.default_rng(0), codes, places)
    assert found[1, 2] == pytest.approx((0.3 - 0.2 * places + 0.1 * places**2).repeat(4), abs=5e-4)


def test_wrong_macro_models_miss_kappa_and_gamma_by_their_error():
    isothermal = np.array([0.15, 1.0])
    errors = isothermal * (eigenvalue_factors(np.random.default_rng(0), np.full(5000, 0.11)) - 1)
    for combination in ([-0.5, -0.5], [-0.5, 0.5]):
        assert np.std(errors @ combination) == pytest.approx(0.11, abs=0.02)


@pytest.mark.parametrize("years", [0, 0.04, 7.3])
@pytest.mark.parametrize("band_reach", ranges.BAND_REACHES)
def test_made_up_nights_stay_within_their_tracks(years, band_reach):
    rng = np.random.default_rng(4)
    for curves in (2, 3, 4) * 4:
        nights = random_nights(rng, years, curves, band_reach)
        assert nights.is_single_epoch == (years == 0)
        assert (
            np.abs(np.log(nights.wavelength_ratios / nights.middle_ratio)).max()
            <= band_reach + 1e-6
        )
        assert np.unique(nights.curve).size == curves


def test_the_filter_s_covariances_are_the_closed_forms():
    first, second = np.random.default_rng(1).uniform(0, 11_000, (2, 3, 17))
    lag = np.abs(first[:, :, None] - second[:, None])
    kinds = [(0.6, 1500, 0.15, 400), (0.5, 150, 0.4, 800)]
    for found, (a, slow, b, fast) in zip(features._lagged(first, second), kinds, strict=True):
        x = 3**0.5 * lag / slow
        assert found == pytest.approx(a**2 * (1 + x) * np.exp(-x) + b**2 * np.exp(-lag / fast))


def test_taking_out_smooth_matter_keeps_the_lens_equation():
    tangential, radial, stars = macro = np.array([-0.13, 0.71, 0.09])
    reduced, scale = without_smooth_matter(macro)
    assert reduced[1] + reduced[2] == pytest.approx(1)
    assert scale * reduced == pytest.approx([tangential, radial, stars])


def test_a_run_s_parameters_give_the_tracks_that_the_fine_simulator_follows():
    config = load_config("quick")
    photometry = made_up_photometry(span_days=2345.0)
    network = ShippedNetwork(config, photometry)
    rng = np.random.default_rng(2)
    values = network.prior.draw(rng, 1)
    quantiles = np.nan_to_num(network.quantiles(network.stated, values, np.zeros(1)))
    of_tracks = quantiles[:, [ranges.OUTPUTS.index(name) for name in ranges.OF_TRACKS]]
    truths = LensTruths(
        network.stated.lenses, np.ones(1), of_tracks, np.zeros(1), np.ones((1, 4, 2))
    )
    tracks = TrackGeometry.from_truths(truths)
    geometry = lens_geometry(config.lens, config.cosmology)
    images = config.lens.images.values()
    # Each image's field is scaled by the root of its smooth radial eigenvalue.
    unit_cm = geometry.einstein_radius_cm(values["mean_mass_msun"]) * np.sqrt(
        [1 + one.gamma for one in images]
    )
    motion = Kinematics.of(config.lens, geometry, photometry["jd"].values[[0, -1]], "off")
    velocity_kms = np.concatenate([values["velocity_east_kms"], values["velocity_north_kms"]])
    assert tracks.path_re * unit_cm[:, None] == pytest.approx(
        motion.displacement_cm(velocity_kms)[:, 1], rel=1e-4
    )
    radius_cm = values["disk_radius_cm"] * values["cos_inclination"] ** 0.5
    assert tracks.radius_re * unit_cm == pytest.approx(radius_cm.repeat(4), rel=1e-6)


def test_every_track_is_in_one_field_with_its_own_parity():
    truths = LensTruths.draw(np.random.default_rng(3), 500)
    tracks = TrackGeometry.from_truths(truths)
    groups = tracks.groups(60)
    assert ranges.within_ranges(truths.lenses).all()
    assert sorted(np.concatenate(groups)) == list(range((truths.lenses.curve >= 0).sum()))
    assert all(np.ptp(np.sign(tracks.macro[rows, 0])) == 0 for rows in groups)


def test_a_proposal_finds_a_narrow_peak_and_still_stands_for_the_even_cube():
    even = qmc.Sobol(5, rng=0).random_base2(13)
    proposal = Proposal.even(5)
    for _ in range(3):
        points, density = proposal.moved(even)
        weight = (
            np.exp(-(((points[:, :3] - [0.3, 0.0, 0.8]) / 0.06) ** 2).sum(axis=1) / 2) / density
        )
        proposal = Proposal.following(points, weight)
    assert effective_draws(weight) > 0.3 * len(even)
    assert weight.mean() == pytest.approx((2 * np.pi * 0.06**2) ** 1.5 / 2, rel=0.02)
    assert np.average(points, 0, 1 / density) == pytest.approx(0.5, abs=0.01)
