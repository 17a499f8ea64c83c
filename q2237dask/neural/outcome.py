"""What a run keeps of either network: its posterior, its checks, and the fit that explains it."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import xarray as xr

from q2237dask.errors import InputError
from q2237dask.model.streams import Stream, random_stream
from q2237dask.neural.conditioned import ConditionedNetwork
from q2237dask.neural.explaining.drivers import find_drivers
from q2237dask.neural.explaining.matching import Fit, Matches, match_tracks
from q2237dask.neural.features import LAGS
from q2237dask.neural.typicality import Comparison
from q2237dask.posteriors.estimator import Outcome
from q2237dask.simulation.nights import Nights
from q2237dask.store.arrays import read_arrays, write_arrays

_PREDICTIONS = 512
_FEWEST_NIGHTS = 8  # of each light curve; fewer have no fast variation to show or to take out
_SHOWN = ("lags_days", "structure_mag", "predicted_mag")


class NetworkOutcome(Outcome, ABC):
    """A network's part of a run's folder. The explanation is worked out once, and kept there."""

    @abstractmethod
    def network(self) -> tuple[ConditionedNetwork, np.ndarray]:
        """The network that gave the posterior, and the run's magnitudes [point].

        It raises `InputError` if that network is lost, or is of another version.
        """

    @abstractmethod
    def nights(self) -> Nights:
        """The run's nights, with the nodes that its tracks have."""

    def comparison(self, posterior: xr.Dataset) -> Comparison:
        """The data's features beside the simulations'."""
        attrs = posterior.attrs
        return Comparison(
            [(kind, curve) for kind, curve in attrs["feature_names"]],
            attrs["step_days"] * np.array(LAGS),
            *(np.array(attrs[name]) for name in ("features", "feature_percentiles", "surprises")),
        )

    def drivers(self) -> dict[str, Any]:
        """The entries of summary.json that say what the answer rests on, if that is known."""
        found = self.explanation()
        return dict(json.loads(str(found["drivers"]))) if found else {}

    def simulated_fit(self, posterior: xr.Dataset) -> Fit:
        """Simulations from the posterior, beside the run's own photometry."""
        if posterior.attrs.get("of_other_photometry"):
            raise InputError("this figure is of the run's own photometry, and the posterior is not")
        found = self.explanation()
        if "chosen" not in found:
            raise InputError(
                "this figure needs light curves, and the run's network with its simulations; repeat"
                " the run's command, in a new folder if it is of an earlier version"
            )
        matches = Matches(**{one.name: found[one.name] for one in fields(Matches)})
        return Fit(self.nights(), found["mag"], matches, *(found[name] for name in _SHOWN))

    def explanation(self) -> dict[str, np.ndarray]:
        """The stored explanation, which is worked out first if there is none.

        It has ``drivers`` as JSON, and the fit where there are tracks. It is empty where the
        network is lost, or the nights are too few.
        """
        file = self.path / "explanation.npz"
        found = read_arrays(file) or {}
        if "chosen" in found or np.bincount(self.nights().curve).min() < _FEWEST_NIGHTS:
            return found
        with suppress(InputError):
            network, mag = self.network()
            if network.nights.is_single_epoch:
                return found
            if not found:
                found["drivers"] = np.array(json.dumps(self.find_drivers(network, mag)))
            with suppress(InputError):
                found |= _fit(network, mag)
            with suppress(OSError):  # someone else's run can still be reported
                write_arrays(file, found)
        return found

    def find_drivers(self, network: ConditionedNetwork, mag: np.ndarray) -> dict[str, Any]:
        """Work out the entries of `drivers`."""

        def posteriors(versions: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
            return network.quick_draws(network.encoder.encode(versions))

        return find_drivers(posteriors, network.nights, mag, list(self.config.lens.light_curves))


def _fit(network: ConditionedNetwork, mag: np.ndarray) -> dict[str, np.ndarray]:
    config = network.config
    encoder = network.encoder
    encoded = encoder.encode(mag[:, None])
    rng = random_stream(config.seed, Stream.POSTERIOR, 2)
    tracks, rows = network.likely_tracks(rng, encoded)
    tracks_mag = tracks.light_curves_mag(np.unique(rows))
    tracks_mag -= network.macro_mag[:, None].astype(np.float32)
    mag = mag - network.macro_mag[tracks.nights.curve]
    offset_mag = float(np.hypot(np.median(encoder.level_errors_mag), 0.1))
    return {
        **asdict(match_tracks(tracks.nights, mag, tracks_mag, offset_mag)),
        "mag": mag,
        "lags_days": encoder.step_days * np.array(LAGS),
        "structure_mag": encoded.structure_mag[0],
        "predicted_mag": encoder.encode(tracks.magnitudes(rng, rows[:_PREDICTIONS])).structure_mag,
    }
