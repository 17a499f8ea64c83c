"""Trained networks on one lens and its nights, and the posterior that they give any magnitudes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.model.prior import Prior
from q2237dask.neural.encoding import Encoded, Encoder
from q2237dask.neural.track_set import TrackSet
from q2237dask.posteriors.weighted_draws import posterior_of
from q2237dask.simulation.light_curves import macro_magnitudes
from q2237dask.simulation.nights import Nights


class WeighedDraws(NamedTuple):
    """Draws that cover the prior, and are denser where the posterior lies."""

    values: dict[str, np.ndarray]  # [draw], by parameter
    likelihoods: np.ndarray  # [network, draw]: posterior over prior
    crowding: np.ndarray  # [draw]: the draws' density over the prior's, but for a factor
    attrs: dict[str, Any]  # of the estimator's own, for the posterior


class Typicality(NamedTuple):
    """How photometry compares with simulations, in each of `Encoded.known_tests`."""

    share_odder: float
    percentiles: np.ndarray  # [percentile, test], of the simulations
    surprises: np.ndarray  # [test], in standard deviations


class ConditionedNetwork(ABC):
    """An ensemble with all of its inputs but the magnitudes.

    The learned and pretrained estimators differ in how their networks were trained, and so in the
    methods that are abstract here.
    """

    estimator: ClassVar[str]

    def __init__(self, config: Config, prior: Prior, nights: Nights) -> None:
        self.config = config
        self.prior = prior
        self.nights = nights

    @cached_property
    def macro_mag(self) -> np.ndarray:
        """Each light curve's magnitude without microlensing, from which levels are counted."""
        return macro_magnitudes(self.config)

    @cached_property
    def encoder(self) -> Encoder:
        """What turns magnitudes on these nights into the networks' inputs."""
        return Encoder.for_nights(self.nights, self.macro_mag, self.config.prior.offset_mag)

    @abstractmethod
    def weigh(self, encoded: Encoded) -> WeighedDraws:
        """Draws for the posterior of one set of photometry."""

    @abstractmethod
    def typicality(self, encoded: Encoded) -> Typicality:
        """Whether one set of photometry, encoded with its checks, looks like the simulations."""

    @abstractmethod
    def quick_draws(self, encoded: Encoded) -> Iterator[dict[str, np.ndarray]]:
        """A few hundred equal-weight draws for each of several versions of some photometry.

        They use the same random numbers, so that their medians can be compared.
        """

    @abstractmethod
    def likely_tracks(
        self, rng: np.random.Generator, encoded: Encoded
    ) -> tuple[TrackSet, np.ndarray]:
        """Some tracks, and rows among them that are draws from the photometry's posterior."""

    def profile_odds(self) -> dict[str, Any]:
        """The entries of summary.json that weigh a free profile against a thin disk's, if any."""
        return {}

    def posterior(self, mag: np.ndarray) -> xr.Dataset:
        """Weighted draws from the posterior, given the magnitudes [point]."""
        encoded = self.encoder.encode(mag[:, None], with_checks=True)
        draws = self.weigh(encoded)
        typicality = self.typicality(encoded)
        names = self.encoder.tested_names(list(self.config.lens.light_curves))
        number, curve = np.nonzero(np.isfinite(encoded.tested[0].T))
        return posterior_of(
            self.config,
            self.prior,
            draws.values,
            draws.likelihoods / draws.crowding,
            1 / draws.crowding,
            estimator=self.estimator,
            typicality=typicality.share_odder,
            feature_names=[names[c][n] for c, n in zip(curve, number, strict=True)],
            features=encoded.known_tests[0].tolist(),
            feature_percentiles=typicality.percentiles.tolist(),
            surprises=typicality.surprises,
            step_days=self.encoder.step_days,
            **draws.attrs,
        )
