"""The fit of a network's answer and what that answer rests on, worked out once and kept."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from q2237dask.errors import InputError
from q2237dask.model.streams import Stream, random_stream
from q2237dask.neural.conditioned import ConditionedNetwork
from q2237dask.neural.explaining.drivers import find_drivers
from q2237dask.neural.explaining.matching import match_tracks
from q2237dask.neural.features import LAGS
from q2237dask.simulation.nights import Nights
from q2237dask.store.arrays import read_arrays, write_arrays

FILE_NAME = "explanation.npz"
_PREDICTIONS = 512
_FEWEST_NIGHTS = 8  # of each light curve
_LEAST_OFFSET_MAG = 0.1  # dust and the error floor leave about this, however good a flux ratio is


def can_be_explained(nights: Nights) -> bool:
    """Whether the light curves have any fast variation to show, or to take out."""
    return not nights.is_single_epoch and np.bincount(nights.curve).min() >= _FEWEST_NIGHTS


def explain(folder: Path, network: ConditionedNetwork, mag: np.ndarray) -> dict[str, np.ndarray]:
    """Complete the explanation of the magnitudes [point] that ``folder`` keeps, and return it.

    It has ``drivers``, with any odds, as JSON. It has the fit too if the network has tracks.
    """

    def posteriors(versions: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
        return network.quick_draws(network.encoder.encode(versions))

    found = read_arrays(folder / FILE_NAME) or {}
    if not found:
        names = list(network.config.lens.light_curves)
        drivers = find_drivers(posteriors, network.nights, mag, names) | network.profile_odds()
        found["drivers"] = np.array(json.dumps(drivers))
    if "chosen" not in found:
        with suppress(InputError):
            found |= _fit(network, mag)
        with suppress(OSError, InputError):  # someone else's run can still be reported
            write_arrays(folder / FILE_NAME, found)
    return found


def _fit(network: ConditionedNetwork, mag: np.ndarray) -> dict[str, np.ndarray]:
    config = network.config
    encoder = network.encoder
    encoded = encoder.encode(mag[:, None])
    rng = random_stream(config.seed, Stream.POSTERIOR, 2)
    tracks, rows = network.likely_tracks(rng, encoded)
    tracks_mag = tracks.light_curves_mag(np.unique(rows))
    tracks_mag -= network.macro_mag[:, None].astype(np.float32)
    mag = mag - network.macro_mag[tracks.nights.curve]
    offset_mag = float(np.hypot(np.median(encoder.level_errors_mag), _LEAST_OFFSET_MAG))
    return {
        **asdict(match_tracks(tracks.nights, mag, tracks_mag, offset_mag)),
        "mag": mag,
        "lags_days": encoder.step_days * np.array(LAGS),
        "structure_mag": encoded.structure_mag[0],
        "predicted_mag": encoder.encode(tracks.magnitudes(rng, rows[:_PREDICTIONS])).structure_mag,
    }
