"""Sources that are sums of thin disks: the library and the search, against fine shooting."""

import numpy as np
import pytest

from q2237dask.config.schema import Simulation
from q2237dask.model.prior import Prior
from q2237dask.patterns.library.field_resolution import FieldResolution, Place
from q2237dask.patterns.library.library_folder import Field
from q2237dask.patterns.library.spec import FieldSpec
from q2237dask.patterns.rays.animation import draw_star_fields
from q2237dask.physics.geometry import lens_geometry
from q2237dask.physics.profiles import TwoDisks
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.problem import Problem
from q2237dask.simulation import microlensing
from q2237dask.simulation.fine import true_microlensing
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.tracks import follow
from tests.builders import FIRST_JD, made_up_photometry, tiny_config

IMAGES = {
    "A": {"kappa": 0.4, "gamma": 0.37, "position_angle_deg": 32.0},
    "B": {"kappa": 0.7, "gamma": 0.6, "position_angle_deg": 101.0},
}
CORE = {"core_share": 0.37, "core_size": 0.13}


class CoredExponential:
    def brightness(self, radius):
        return np.exp(-radius) + 30 * np.exp(-8 * radius)


def config_with(profile, shape):
    return tiny_config(
        lens__images=IMAGES,
        stars__mean_masses_msun=[1.0],
        disks__profile=profile,
        disks__min_log_area_cm2=32.4,
        disks__max_log_area_cm2=32.4,
        disks__cos_inclinations=[0.7],
        animation__error_mag=0.02,
        animation__resolved_radius_cm=1.5e15,
        **{f"prior__{name}": [value] * 2 for name, value in shape.items()},
    )


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_a_finely_shot_core_and_halo_is_the_sum_of_two_thin_disks():
    thin = config_with("thin-disk", {})
    cored = config_with("core-halo", CORE)
    stars = draw_star_fields(np.random.default_rng(1), thin, 1.0)
    jd = FIRST_JD + np.linspace(0, 2500, 30)
    halo_cm = 6e15 * TwoDisks(**CORE).halo_radius
    halo, core = (
        true_microlensing(thin, Simulation(disk_radius_cm=radius_cm), stars, jd)
        for radius_cm in (halo_cm, 0.13 * halo_cm)
    )
    expected = -2.5 * np.log10(0.63 * 10 ** (-0.4 * halo) + 0.37 * 10 ** (-0.4 * core))
    assert rms(true_microlensing(cored, Simulation(), stars, jd) - expected) < 0.005
    assert rms(true_microlensing(thin, Simulation(), stars, jd) - expected) > 0.02


def test_the_search_convolves_with_the_whole_source():
    config = config_with("core-halo", CORE)
    batch = Batch(Problem.from_photometry(config, made_up_photometry("AB")), 0, 1)
    animation = batch.remake(0)
    segment = batch.problem.segments[1]
    disk = batch.draws.disks[0]
    truth = Simulation(
        mean_mass_msun=1.0,
        disk_radius_cm=disk.radius_cm,
        cos_inclination=disk.cos_inclination,
        disk_angle_deg=disk.angle_deg,
    )
    starts_cm = animation.side_cm * np.random.default_rng(0).uniform(0.35, 0.65, (6, 2, 2))
    [read] = follow(animation, segment.kinematics, [(np.array([350.0, 150.0]), starts_cm)])
    cored, thin = (
        [true_microlensing(one, truth, batch.star_fields(), segment.jd, own) for own in starts_cm]
        for one in (config, config_with("thin-disk", {}))
    )
    assert rms(read - cored) < config.animation.error_mag < rms(read - thin) / 2


@pytest.fixture(scope="module")
def thin_field():
    config = config_with("thin-disk", {})
    geometry = lens_geometry(config.lens, config.cosmology)
    resolution = FieldResolution.needed(config_with("power-law", {}), geometry, 1200.0, 0.0)
    spec = FieldSpec(config, Prior(config, geometry), resolution, Place(0, 0))
    return Field(spec, spec.convolve(spec.shoot()))


@pytest.mark.parametrize(
    ("profile", "shape"),
    [
        ("core-halo", CORE),
        ("power-law", {"temperature_slope": 0.43, "inner_edge": 0.01}),
        ("power-law", {"temperature_slope": 1.07, "inner_edge": 0.19}),
        (CoredExponential(), {}),
    ],
)
def test_a_thin_disk_s_field_gives_the_source_s_own_curves(thin_field, profile, shape, monkeypatch):
    """At the places and times that were read, the same stars are convolved with it exactly."""
    config = config_with(profile, shape)
    spec = thin_field.spec
    geometry = lens_geometry(config.lens, config.cosmology)
    field = Field(FieldSpec(config, spec.prior, spec.resolution, spec.place), thin_field.animations)
    radius_re = spec.radii_re[3] * 1.3
    asked = {}
    add = microlensing.add_scattered

    def watched(curves, animation, image, places, times, *others):
        asked[image] = places, times
        add(curves, animation, image, places, times, *others)

    monkeypatch.setattr(microlensing, "add_scattered", watched)
    einstein_cm = geometry.solar_einstein_radius_cm
    truths = {
        "mean_mass_msun": 1.0,
        "log_disk_area_cm2": np.log10(np.pi * (radius_re * einstein_cm) ** 2),
        "velocity_east_kms": 410.0,
        "velocity_north_kms": -230.0,
        **shape,
    }
    truths = {name: np.array([value]) for name, value in truths.items()}
    nights = Nights.from_photometry(config, made_up_photometry("AB", epochs=4))
    rng = np.random.default_rng(0)
    [read] = microlensing.read_microlensing(rng, field, geometry, nights.nodes, truths, 8)
    cosine = spec.traits["cos_inclination"]
    truth = Simulation(
        mean_mass_msun=1.0,
        disk_radius_cm=radius_re * einstein_cm / cosine**0.5,
        cos_inclination=cosine,
        disk_angle_deg=spec.traits["disk_angle_deg"],
    )
    errors = {"own": [], "thin": []}
    for track in range(8):
        stars = [one.at(asked[n][1][track, 0]) for n, one in enumerate(spec.stars(0.0))]
        starts_cm = einstein_cm * np.array([asked[n][0][track, :, 0] for n in range(2)])
        for name, one in (("own", config), ("thin", spec.config)):
            fine = true_microlensing(one, truth, stars, FIRST_JD + np.arange(2), starts_cm)
            errors[name].append(read[track, :, 0] - fine[:, 0])
    assert rms(errors["own"]) < config.animation.error_mag
    # The user's profile microlenses within the budget of a thin disk, and the others do not.
    assert rms(errors["own"]) < rms(errors["thin"]) or not isinstance(profile, str)
