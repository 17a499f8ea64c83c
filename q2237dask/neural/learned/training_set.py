"""A run's stored truths, and photometry that is drawn afresh from them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.model.prior import Prior
from q2237dask.neural.encoding import Encoded, Encoder
from q2237dask.neural.features import GRID
from q2237dask.neural.learned.library_tracks import LibraryTracks
from q2237dask.neural.track_set import TrackSet
from q2237dask.simulation.light_curves import macro_fluxes_of, macro_magnitudes
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.simulator import Simulator

_AT_ONCE = 256  # so many stay in the processor's cache
_NODES_A_STEP = 1.6


def nights_of(config: Config, photometry: xr.Dataset) -> Nights:
    """The photometry's nights, with nodes somewhat closer than the filter's times."""
    return Nights.from_photometry(
        config, photometry, np.ptp(photometry["jd"].values) / GRID / _NODES_A_STEP
    )


@dataclass(frozen=True)
class TrainingSet(LibraryTracks):
    """Tracks on a run's nights, with all that turns them into the networks' inputs."""

    weights: np.ndarray  # [truth, network]
    tracks: TrackSet
    encoder: Encoder

    @classmethod
    def from_table(
        cls, config: Config, photometry: xr.Dataset, table: xr.Dataset, prior: Prior
    ) -> Self:
        """From the run's photometry and its stored ``table``, opened without decoding."""
        nights = nights_of(config, photometry)
        truths = prior.at(table["prior_quantile"].values)
        codes = table["microlensing_mag"].values
        simulator = Simulator(nights, config.nuisances, config.prior.offset_mag)
        return cls(
            table["prior_quantile"].values.astype(np.float32),
            table["field"].values,
            table["fold"].values,
            codes,
            table["training_weight"].values,
            TrackSet(truths, codes, macro_fluxes_of(config, truths), nights, simulator),
            Encoder.for_nights(nights, macro_magnitudes(config), config.prior.offset_mag),
        )

    def encoded(
        self, rng: np.random.Generator, rows: np.ndarray, with_checks: bool = False
    ) -> Encoded:
        """New photometry of the truths in ``rows``, encoded."""
        parts = [
            self.encoder.encode(self.tracks.magnitudes(rng, some), with_checks)
            for some in np.array_split(rows, math.ceil(rows.size / _AT_ONCE))
        ]
        return parts[0] if len(parts) == 1 else Encoded.joined(parts)
