"""The nights that a forecast starts from."""

import hashlib
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.simulation.light_curves import in_order_of_lens
from q2237dask.simulation.nights import Nights

_FEWEST_NIGHTS = 5


@dataclass(frozen=True)
class History:
    """The photometry up to the last night.

    Telescopes differ in their offsets, so a forecast continues one *reference* group. That is the
    first band's data set that last saw every image.
    """

    nights: Nights
    mag: np.ndarray  # [point]
    reference: int
    data_set: str  # the reference's name

    @classmethod
    def of(cls, config: Config, photometry: xr.Dataset, past_days: float) -> Self:
        """The last ``past_days`` of the photometry. Too few nights raise `InputError`."""
        photometry = in_order_of_lens(config, photometry)
        jd = photometry["jd"].values
        seen = np.isfinite(photometry["mag"].values + photometry["err"].values)
        order = np.argsort(jd, kind="stable")
        order = order[seen.any(axis=1)[order]]
        if not order.size:
            raise InputError("the photometry has no magnitudes")
        photometry = photometry.isel(epoch=order[jd[order] >= jd[order[-1]] - past_days])
        nights = Nights.from_photometry(config, photometry)
        if not (nights.error_mag > 0).all():
            raise InputError("the photometry has errors of zero; give it real ones")
        epoch = np.nonzero(nights.seen)[0]
        whole = np.bincount(epoch)[epoch] == nights.curves
        whole &= (nights.band == 0) & (nights.curve == 0)
        enough = np.bincount(nights.group, whole)[nights.group] >= _FEWEST_NIGHTS
        if not (whole & enough).any():
            band = f" in band {config.data.bands[0]}" if config.data.bands else ""
            raise InputError(
                f"a forecast needs {_FEWEST_NIGHTS} nights of one data set with every image{band},"
                f" within {past_days:.0f} days of the last night"
            )
        last = np.flatnonzero(whole & enough)[-1]
        name = str(photometry["data_set"].values[epoch[last]])
        return cls(nights, photometry["mag"].values[nights.seen], int(nights.group[last]), name)

    @property
    def last_jd(self) -> float:
        """The Julian date of the last night."""
        return float(self.nights.jd.max())

    @property
    def days(self) -> np.ndarray:
        """Each point's date, counted from the last night."""
        return self.nights.jd - self.last_jd

    @property
    def table(self) -> np.ndarray:
        """Each point's index as [night, light curve], with -1 where there is no point."""
        table = np.full(self.nights.seen.shape, -1)
        table[self.nights.seen] = np.arange(self.mag.size)
        return table

    @property
    def digest(self) -> str:
        """A hash of the nights and errors, which are all that a network is trained for."""
        own = self.nights
        columns = np.array([own.jd, own.curve, own.band, own.group, own.error_mag], float)
        return hashlib.sha256(columns.tobytes()).hexdigest()[:16]


def pair_signs(curves: int) -> np.ndarray:
    """A matrix [pair, light curve] that gives the first of each pair less the second."""
    unit = np.eye(curves, dtype=np.float32)
    return np.array([unit[a] - unit[b] for a, b in combinations(range(curves), 2)])
