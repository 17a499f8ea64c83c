"""The stretches of the light curves that are fitted: their epochs, weights and noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.photometry.alignment import close_gaps
from q2237dask.physics.kinematics import Kinematics
from q2237dask.simulation.light_curves import blended

_FEWEST_EPOCHS = 4
_MOST_EPOCHS = 10_000


@dataclass(frozen=True)
class Segment:
    """One stretch of the data, less the macro model, with what its chi-square needs.

    The "images" of its arrays are light curves, and one of those may hold several lensed images.
    """

    name: str
    jd: np.ndarray  # [epoch]
    mag: np.ndarray  # [image, epoch]; any finite value where the weight is zero
    weight: np.ndarray  # [image, epoch]: 1 / error^2, or zero for a missing point
    data_set: np.ndarray  # [epoch]: which offsets apply
    offset_solver: np.ndarray  # [data set, image, image]: weighted residual sums to offsets
    kinematics: Kinematics
    flux_shares: np.ndarray | None = None  # [light curve, image], where images are blended

    @classmethod
    def from_magnitudes(
        cls,
        name: str,
        *,
        jd: np.ndarray,
        mag: np.ndarray,
        err: np.ndarray,
        data_set: np.ndarray,
        data_sets: int,
        offset_prior_mag: float,
        kinematics: Kinematics,
        flux_shares: np.ndarray | None = None,
    ) -> Self:
        """Build a segment from [image, epoch] magnitudes and errors, NaN at a missing point.

        ``data_set`` numbers each epoch's data set, of which the run has ``data_sets``.
        ``offset_prior_mag`` is the width of the Gaussian prior on each offset.
        """
        seen = np.isfinite(mag)
        weight = np.ascontiguousarray(np.where(seen, err**-2.0, 0.0))
        solvers = []
        for index in range(data_sets):
            own = weight[:, data_set == index]
            # The normal equations of the offsets, once the source curve is eliminated.
            normal = np.diag(own.sum(axis=1)) - (own / own.sum(axis=0)) @ own.T
            solvers.append(np.linalg.inv(normal + np.eye(len(mag)) / offset_prior_mag**2))
        mag = np.ascontiguousarray(np.where(seen, mag, 0.0))
        labels = data_set.astype(np.int64)
        return cls(name, jd, mag, weight, labels, np.array(solvers), kinematics, flux_shares)

    @property
    def dof(self) -> int:
        """The degrees of freedom: (images - 1) x epochs, less the missing points."""
        return int(np.count_nonzero(self.weight)) - self.jd.size

    def members(self, curve: int) -> list[int]:
        """Return the indices of the lensed images that a light curve holds."""
        if self.flux_shares is None:
            return [curve]
        return np.flatnonzero(self.flux_shares[curve]).tolist()

    def blend(self, microlensing_mag: np.ndarray) -> np.ndarray:
        """The light curves' microlensing from the lensed images', [..., image, epoch]."""
        return blended(microlensing_mag, self.flux_shares)


def degrees_of_freedom(config: Config, photometry: xr.Dataset) -> dict[str, int]:
    """Return each segment's degrees of freedom by name, from the photometry that a run stores."""
    seen = np.isfinite(photometry["mag"].transpose("image", "epoch").values)
    segments = epochs_of_segments(config, photometry["jd"].values, seen)
    return {name: int(seen[:, used].sum() - used.sum()) for name, used in segments.items()}


def epochs_of_segments(config: Config, jd: np.ndarray, seen: np.ndarray) -> dict[str, np.ndarray]:
    """Return a mask of each segment's epochs by name, and refuse a segment that cannot be fitted.

    ``seen`` is [light curve, epoch], and true where there is a point.
    """
    # The source curve absorbs a night with one image, so such a night says nothing.
    useful = seen.sum(axis=0) >= 2
    segments = {
        name: useful & (jd >= window.start_jd) & (jd < window.end_jd)
        for name, window in config.segments.items()
    } or {"all": useful}
    for name, used in segments.items():
        count = np.unique(np.floor(jd[used])).size
        if count < _FEWEST_EPOCHS:
            raise InputError(
                f"segments.{name} has {count or 'no'} epochs with two or more images, and a fit"
                f" needs {_FEWEST_EPOCHS}; the photometry runs from JD {jd[0]:.1f} to {jd[-1]:.1f}"
            )
        if used.sum() > _MOST_EPOCHS:
            raise InputError(
                f"segments.{name} has {used.sum()} epochs, over the limit of {_MOST_EPOCHS};"
                " split it"
            )
        for image, own in zip(config.lens.light_curves, seen, strict=True):
            if not own[used].any():
                raise InputError(f"segments.{name} has no photometry of image {image}")
    return segments


def noise_floor_chi2_dof(segment: Segment) -> float:
    """Estimate the chi-square/dof that the scatter between nights would leave a perfect model.

    Each night is compared with the line through its two neighbours, with the source solved for. The
    result is 1 where the errors are right and white, and NaN without three close nights in a row.
    """
    chi2 = 0.0
    dof = 0
    for label in np.unique(segment.data_set):
        own = segment.data_set == label
        if own.sum() < 3:
            continue
        mag = segment.mag[:, own]
        weight = segment.weight[:, own]
        gaps = np.diff(segment.jd[own])
        close = close_gaps(gaps) & (gaps > 0)
        middle = np.flatnonzero(close[:-1] & close[1:]) + 1
        later = gaps[middle - 1] / (gaps[middle - 1] + gaps[middle])
        nights = middle + np.array([[-1], [0], [1]])
        factors = np.array([later - 1, np.ones(later.size), -later])
        variance = np.divide(1, weight, out=np.full(weight.shape, np.nan), where=weight > 0)
        bend = (mag[:, nights] * factors).sum(axis=1)
        precision = np.nan_to_num(1 / (variance[:, nights] * factors**2).sum(axis=1))
        seen = precision.any(axis=0)
        bend = bend[:, seen]
        precision = precision[:, seen]
        source = (precision * bend).sum(axis=0) / precision.sum(axis=0)
        chi2 += float((precision * (bend - source) ** 2).sum())
        dof += int(np.count_nonzero(precision) - seen.sum())
    return chi2 / dof if dof else np.nan
