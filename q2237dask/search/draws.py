"""The physical parameters that a batch tries. They follow from the seed and its number alone."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from q2237dask.config import Config
from q2237dask.physics.disk import Disk, log_area_grid
from q2237dask.physics.geometry import Geometry

# Most velocities follow the prior, a little widened; the rest keep a wide prior within reach.
_WIDE_SHARE, _WIDENING = 0.25, 1.15


class Stream(IntEnum):
    """What a random stream is for. No two uses share one."""

    PARAMETERS = 0
    STARS = 1
    SEARCH = 2
    REFINEMENT = 3
    SIMULATION = 4
    TRUTH = 5


def random_stream(seed: int, purpose: Stream, *place: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *place)))


@dataclass(frozen=True)
class Draws:
    """One mean mass, several disks, and several velocities for each disk."""

    mean_mass_msun: float
    fraction_scale: float
    disks: list[Disk]
    log_areas_cm2: np.ndarray  # [disk]
    velocities_kms: np.ndarray  # [disk, velocity, (East, North)]
    log_proposal: np.ndarray  # [disk, velocity]: the density they came from, per (km/s)^2


def draw_parameters(config: Config, geometry: Geometry, batch: int) -> Draws:
    """Masses and stellar fractions take turns; areas are stratified, and the rest is random."""
    rng = random_stream(config.seed, Stream.PARAMETERS, batch)
    search, masses = config.search, config.stars.mean_masses_msun
    grid = log_area_grid(config.disks)
    strata = (np.arange(search.disks) + rng.random(search.disks)) / search.disks
    log_areas = grid[(strata * grid.size).astype(int)]
    cosines = rng.choice(config.disks.cos_inclinations, search.disks)
    angles_deg = rng.integers(config.disks.angles, size=search.disks) * 180 / config.disks.angles
    disks = [Disk.from_area(*own) for own in zip(log_areas, cosines, angles_deg, strict=True)]

    narrow_kms = _WIDENING * geometry.prior_sigma_kms(config.prior)
    wide_kms = max(search.wide_velocity_kms, narrow_kms)
    shape = (search.disks, search.velocities)
    is_wide = (np.arange(search.velocities) + rng.random(shape)) < _WIDE_SHARE * search.velocities
    offsets = rng.standard_normal((*shape, 2)) * np.where(is_wide, wide_kms, narrow_kms)[..., None]
    squared = (offsets**2).sum(axis=-1)
    log_proposal = np.logaddexp(
        np.log(_WIDE_SHARE) + log_gaussian(squared, wide_kms),
        np.log1p(-_WIDE_SHARE) + log_gaussian(squared, narrow_kms),
    )
    velocities_kms = offsets + geometry.prior_centre_kms
    turn, mass = divmod(batch, len(masses))
    scales = config.stars.fraction_scales
    return Draws(
        masses[mass],
        scales[(turn + mass) % len(scales)],
        disks,
        log_areas,
        velocities_kms,
        log_proposal,
    )


def log_gaussian(squared_offset: np.ndarray, sigma: float) -> np.ndarray:
    """The log density of a round Gaussian in two dimensions."""
    return -squared_offset / (2 * sigma**2) - np.log(2 * np.pi * sigma**2)
