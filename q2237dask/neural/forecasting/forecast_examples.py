"""Simulated photometry on a history's nights, each with the future that followed it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from q2237dask.neural.forecasting.forecast_encoding import ForecastEncoder, ForecastInputs
from q2237dask.neural.forecasting.history import History
from q2237dask.neural.forecasting.peaks import highest_peaks_mag
from q2237dask.neural.forecasting.timeline import LEADS_DAYS
from q2237dask.neural.learned.library_tracks import LibraryTracks
from q2237dask.patterns.library.bank import MapBank
from q2237dask.simulation.light_curves import macro_fluxes_of
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.simulator import Simulator
from q2237dask.simulation.track_codes import recombined_mag
from q2237dask.units import MAG_PER_LN

_AT_ONCE = 256


@dataclass(frozen=True)
class ForecastExamples(ForecastInputs):
    """The network's inputs for some simulations, with what came next."""

    future_mag: np.ndarray  # [simulation, light curve, lead]: from the anchor, without noise
    peaks_mag: np.ndarray  # [simulation, light curve, lead]: the highest peak so far
    past_mag: np.ndarray  # [simulation, point], where it was asked for


class ExampleMaker:
    """Observes stored tracks on a history's nights, with every effect, and keeps their futures.

    ``grid_days`` are the tracks' dates, counted from the last night.
    """

    def __init__(
        self,
        bank: MapBank,
        tracks: LibraryTracks,
        grid_days: np.ndarray,
        history: History,
        encoder: ForecastEncoder,
    ) -> None:
        self._tracks = tracks
        self._encoder = encoder
        self._points = history.mag.size
        self._nights = _with_future(history, grid_days)
        config = bank.config
        self._simulator = Simulator(self._nights, config.nuisances, config.prior.offset_mag)
        self._truths = bank.prior.at(tracks.quantiles)
        self._macro_flux = macro_fluxes_of(config, self._truths)

    def examples(
        self, rng: np.random.Generator, rows: np.ndarray, *, past: bool
    ) -> ForecastExamples:
        """One example for each of the truths in ``rows``. With ``past``, it keeps its points."""
        blocks = np.array_split(rows, math.ceil(rows.size / _AT_ONCE))
        parts = [vars(self._simulate(rng, block, past)) for block in blocks]
        return ForecastExamples(
            **{name: np.concatenate([one[name] for one in parts]) for name in parts[0]}
        )

    def _simulate(self, rng: np.random.Generator, rows: np.ndarray, past: bool) -> ForecastExamples:
        points = self._points
        flux = self._macro_flux[rows]
        # Microlensing looks the same backward in time, so half of the tracks are reversed.
        microlensing_mag = recombined_mag(rng, self._tracks.codes, rows)
        backward = rng.random(microlensing_mag.shape[:2]) < 0.5
        microlensing_mag[backward] = microlensing_mag[backward][..., ::-1]

        terms = self._simulator.draw(rng, {name: one[rows] for name, one in self._truths.items()})
        terms.noise_mag[points:] = 0
        by_node = microlensing_mag.reshape(*microlensing_mag.shape[:2], -1)
        mag = self._simulator.magnitudes(terms, by_node, flux)
        inputs = self._encoder.encode(mag[:points])
        future_mag = mag[points:].reshape(-1, self._nights.curves, rows.size).T
        # A peak is as an observer would see it: diluted by smooth light and by any blend.
        smooth = terms.unmicrolensed_share[0][:, None, None]
        lensed = flux @ ((1 - smooth) * np.exp(microlensing_mag[:, :, 0] / -MAG_PER_LN) + smooth)
        return ForecastExamples(
            **vars(inputs),
            future_mag=future_mag - inputs.anchor_mag[..., None],
            peaks_mag=highest_peaks_mag(-MAG_PER_LN * np.log(lensed)).astype(np.float16),
            past_mag=mag[: points if past else 0].T.copy(),
        )


def _with_future(history: History, grid_days: np.ndarray) -> Nights:
    """The history's points, and then the reference's on every lead."""
    nights = history.nights
    lead, curve = np.indices((LEADS_DAYS.size, nights.curves)).reshape(2, -1)
    reference = nights.group == history.reference
    # Slow errors scale with a series' mean error, which the new points must leave as it is.
    errors = [nights.error_mag[reference & (nights.curve == n)] for n in range(nights.curves)]
    added = {
        "seen": np.ones((LEADS_DAYS.size, nights.curves), bool),
        "jd": history.last_jd + LEADS_DAYS[lead],
        "curve": curve,
        "band": np.zeros_like(curve),
        "group": np.full_like(curve, history.reference),
        "error_mag": np.exp([np.log(one).mean() for one in errors])[curve],
    }
    joined: dict = {n: np.concatenate([getattr(nights, n), more]) for n, more in added.items()}
    return replace(nights, **joined, grid_jd=history.last_jd + grid_days)
