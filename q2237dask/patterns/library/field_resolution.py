"""The resolution of a set of star fields: the smallest disk and longest track that they hold.

Patterns are dimensionless, so a field made for the mean mass M and a disk of radius R serves
s^2 M and s R too, with its pixels and days stretched by s. Fields come in classes of mass, and s
is a field's *stretch*. Lengths here are in Einstein radii of one solar mass.
"""

import hashlib
import json
import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from q2237dask.config import Config
from q2237dask.model.parameters import PARAMETERS
from q2237dask.model.prior import Prior
from q2237dask.physics.disk import HALF_LIGHT_RADII
from q2237dask.physics.geometry import Geometry, lens_geometry
from q2237dask.physics.sources import source_for
from q2237dask.units import YEAR_DAYS

CLASS_STRETCH = 10**0.25  # from one class of mass to the next
LEAST_STRETCH = CLASS_STRETCH**-0.5
GROUP = 3  # fields come in groups, of which one resolves the smallest disks
# A field is sampled for a disk this much larger than the smallest that it serves.
COARSENESS = 4 / 3

# The speeds whose tracks fit the finest windows, over all the nights and over a segment.
_SIGMAS = 2.6
_SEGMENT_SIGMAS = 4.5

_WINDOW_PIXELS = 128  # enough to learn from; the search finds closer fits in more
_OVERSAMPLING = 3.0  # where sizes are subtracted; `python -m benchmarks.colours` compares others
_SLACK = 1.25  # fields serve needs this much beyond their own, at a larger stretch

_READINGS = 128  # the networks read a light curve at so many times


def point_like_radius_cm(config: Config, jd: np.ndarray) -> float:
    """The scale radius under which a disk is a point to a fit of these nights.

    At the usual speed, the source then crosses the disk's half-light radius between two readings
    of the light curve. No run needs finer patterns than those that resolve such a disk.
    """
    geometry = lens_geometry(config.lens, config.cosmology)
    speed_kms = math.hypot(
        geometry.prior_sigma_kms(config.prior), config.lens.stellar_dispersion_kms
    )
    nights = np.unique(np.floor(jd))
    # In whole years, as a library's fields are, so that a few more nights need no new ones.
    span_days = max(math.ceil(np.ptp(nights) / YEAR_DAYS), 1) * YEAR_DAYS
    cadence_days = float(np.median(np.diff(nights))) if nights.size > 1 else 0.0
    step_days = max(span_days / _READINGS, cadence_days)
    return speed_kms * geometry.cm_per_day_per_kms * step_days / HALF_LIGHT_RADII


class Place(NamedTuple):
    """Names a star field. Its class has the mean mass 10^(mass_class / 2) solar masses."""

    mass_class: int
    number: int

    @property
    def einstein_radius(self) -> float:
        """The Einstein radius of its class, in Einstein radii of one solar mass."""
        return CLASS_STRETCH**self.mass_class

    @property
    def is_fine(self) -> bool:
        """Whether it is the field of its group that resolves the smallest disks."""
        return (self.number + self.mass_class) % GROUP == 0

    @property
    def group(self) -> int:
        """The number of its group, which is `GROUP` consecutive fields of a class."""
        return self.number // GROUP

    @property
    def key(self) -> int:
        """One number for the field, the same in every run."""
        return self.number * 100 + self.mass_class % 100

    @classmethod
    def from_key(cls, key: int) -> Self:
        """Return the place that has this `key`."""
        return cls((key + 50) % 100 - 50, key // 100)

    @property
    def name(self) -> str:
        """The start of the names of its files."""
        return f"class{self.mass_class}_field{self.number}"


@dataclass(frozen=True)
class FieldResolution:
    """What a set of star fields resolves, and how long a light curve it holds.

    Each has its own folder in a library. Lengths are in Einstein radii of one solar mass.
    """

    resolved_radius: float  # the smallest disk that its fine fields serve unblurred
    reach: float  # the longest track that its finest windows hold
    travel: float  # how far the stars move, at their dispersion, over the longest light curve
    traits: str  # a hash of the priors of the parameters that are built into a field
    window_pixels: int = _WINDOW_PIXELS  # the least width of what is shot for a small disk
    # Larger disks have this many times the pixels and frames that one band needs. See `FieldSpec`.
    oversampling: float = 1.0
    # Each image's stars have their own seed. Fields of format 2 do not, and can only be read.
    by_image: bool = False

    @classmethod
    def needed(
        cls, config: Config, geometry: Geometry, span_days: float, segment_days: float
    ) -> Self:
        """Return the resolution that a run needs for light curves that last ``span_days``.

        ``segment_days`` is the longest stretch that the search fits, or 0 if there is no search.
        """
        prior = Prior(config, geometry)
        unit_cm = geometry.solar_einstein_radius_cm
        days = math.ceil(span_days / YEAR_DAYS) * YEAR_DAYS
        rate = geometry.cm_per_day_per_kms / unit_cm
        drift_kms = math.hypot(*prior.centre_kms) + max(
            image.rotation_kms for image in config.lens.images.values()
        )
        reach = max(
            _SIGMAS * prior.sigma_kms * days,
            (_SEGMENT_SIGMAS * prior.sigma_kms + drift_kms) * segment_days,
            drift_kms * days,
        )
        traits = {n: repr(one) for n, one in prior.distributions.items() if PARAMETERS[n].of_field}
        lengths = (
            config.animation.chosen_radius_cm / unit_cm,
            reach * rate,
            config.lens.stellar_dispersion_kms * days * rate,
        )
        # Rounded, so that the last bits of a cosmology cannot rename their folder.
        resolved, reach, travel = (float(f"{length:.4g}") for length in lengths)
        pixels = config.library.window_pixels or _WINDOW_PIXELS
        bands = config.data.bands or ()
        oversampling = (
            _OVERSAMPLING if len(bands) > 1 or source_for(config.disks.profile).subtracts else 1.0
        )
        return cls(resolved, reach, travel, digest(traits), pixels, oversampling, by_image=True)

    def serves(self, need: Self) -> bool:
        """Whether fields of this resolution are good enough for a run with that ``need``."""
        return (
            self.by_image
            and self.traits == need.traits
            and self.resolved_radius <= 1.05 * need.resolved_radius
            and self.oversampling >= need.oversampling
            and self.window_pixels >= need.window_pixels
            and _SLACK * self.reach >= need.reach
            and _SLACK * self.travel >= need.travel
        )

    def record(self) -> dict[str, Any]:
        """Return it as it is stored.

        Released libraries lack the last two fields, so those are left out where they have their
        defaults, and the folders keep their names.
        """
        record = asdict(self)
        if self.oversampling == 1:
            del record["oversampling"]
        if not self.by_image:
            del record["by_image"]
        return record

    @cached_property
    def name(self) -> str:
        """The name of its folder in the library."""
        return f"shelf_{digest(self.record())}"

    @property
    def coarse_radius(self) -> float:
        """The smallest disk that the fields which are not fine serve unblurred."""
        return 2 * self.resolved_radius

    def sampled_radius(self, place: Place) -> float:
        """The disk for which a field's finest pixels and frames meet the error budget."""
        return COARSENESS * (self.resolved_radius if place.is_fine else self.coarse_radius)

    def least_stretch(self, travel: float) -> float:
        """Return the least stretch at which a field lasts until its stars have moved ``travel``."""
        return LEAST_STRETCH * max(travel / self.travel if travel else 0, 1)

    def class_of(self, mass_msun: Any, travel: float) -> Any:
        """Return the class of fields that serves each mean mass at the least stretch."""
        steps = np.log(np.sqrt(mass_msun) / self.least_stretch(travel)) / math.log(CLASS_STRETCH)
        return np.floor(steps + 1e-9).astype(int)


def digest(value: Any) -> str:
    """Return a short hash of anything that JSON can hold, for a file's name."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]
