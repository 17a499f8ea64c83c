"""Everything that a task needs to know, checked before any work starts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.patterns.coding import FINEST_STEP_MAG
from q2237dask.physics.geometry import Geometry, lens_geometry
from q2237dask.physics.kinematics import Kinematics
from q2237dask.physics.macro import MacroModel
from q2237dask.search.segment import Segment
from q2237dask.search.trials import Target

_FEWEST_EPOCHS = 4


@dataclass(frozen=True)
class Problem:
    config: Config
    geometry: Geometry
    targets: list[Target]
    data_sets: list[str]
    step_mag: float

    @property
    def segments(self) -> list[Segment]:
        return [target.segment for target in self.targets]

    @property
    def star_speed_cm_per_day(self) -> float:
        """The stars' dispersion in each coordinate, projected to the source plane."""
        return self.config.lens.stellar_dispersion_kms * self.geometry.cm_per_day_per_kms

    @classmethod
    def of(cls, config: Config, photometry: xr.Dataset) -> Self:
        """Match the photometry to the lens, add the systematic errors, and cut the segments."""
        images = config.lens.images
        ordered = in_order_of_lens(config, photometry).transpose("image", "epoch")
        mag = ordered["mag"].values - macro_magnitudes(config)[:, None]
        systematic = np.array([image.systematic_error_mag for image in images.values()])
        err = np.hypot(ordered["err"].values, systematic[:, None])
        jd = ordered["jd"].values
        data_sets, data_set = np.unique(ordered["data_set"].values.astype(str), return_inverse=True)
        geometry = lens_geometry(config.lens, config.cosmology)
        segments = [
            Segment.of(
                name,
                jd=jd[used],
                mag=mag[:, used],
                err=err[:, used],
                data_set=data_set[used],
                data_sets=data_sets.size,
                offset_prior_mag=config.prior.offset_mag,
                kinematics=Kinematics.of(config.lens, geometry, jd[used], config.search.parallax),
            )
            for name, used in _epochs_of_segments(config, jd, np.isfinite(mag)).items()
        ]
        targets = [Target.of(segment, config.search.time_bins) for segment in segments]
        smallest_mag = float(max(segment.weight.max() for segment in segments) ** -0.5)
        if smallest_mag < 10 * FINEST_STEP_MAG:
            raise InputError(
                f"the smallest error is {smallest_mag:.2g} mag, and animations cannot be coded to a"
                f" tenth of that; set each image's systematic_error_mag to {10 * FINEST_STEP_MAG}"
                " or more"
            )
        step_mag = max(min(smallest_mag, config.animation.error_mag) / 10, FINEST_STEP_MAG)
        return cls(config, geometry, targets, data_sets.tolist(), step_mag)


def in_order_of_lens(config: Config, photometry: xr.Dataset) -> xr.Dataset:
    found, names = photometry["image"].values.tolist(), list(config.lens.images)
    if set(found) != set(names):
        raise InputError(f"the photometry has images {found}, but lens.images has {names}")
    return photometry.sel(image=names).transpose("epoch", "image")


def macro_magnitudes(config: Config) -> np.ndarray:
    """What the smooth lens adds to each image's magnitude."""
    magnifications = []
    for name, image in config.lens.images.items():
        try:
            magnifications.append(MacroModel(image.kappa, image.gamma).magnification)
        except InputError as error:
            raise InputError(f"lens.images.{name}: {error}") from None
    return -2.5 * np.log10(np.abs(magnifications))


def _epochs_of_segments(config: Config, jd: np.ndarray, seen: np.ndarray) -> dict[str, np.ndarray]:
    # The source curve absorbs a night with one image, so such a night says nothing.
    useful = seen.sum(axis=0) >= 2
    segments = {
        name: useful & (jd >= window.start_jd) & (jd < window.end_jd)
        for name, window in config.segments.items()
    } or {"all": useful}
    for name, used in segments.items():
        if (count := np.unique(np.floor(jd[used])).size) < _FEWEST_EPOCHS:
            raise InputError(
                f"segments.{name} has {count or 'no'} epochs with two or more images, and a fit"
                f" needs {_FEWEST_EPOCHS}; the photometry runs from JD {jd[0]:.1f} to {jd[-1]:.1f}"
            )
        for image, own in zip(config.lens.images, seen, strict=True):
            if not own[used].any():
                raise InputError(f"segments.{name} has no photometry of image {image}")
    return segments
