"""Truths with their microlensing on one set of nights, from a run's library or from the bank."""

import math
from dataclasses import dataclass

import numpy as np

from q2237dask.simulation.nights import Nights
from q2237dask.simulation.simulator import Simulator
from q2237dask.simulation.track_codes import STEP_MAG, recombined_mag
from q2237dask.units import MAG_PER_LN

_AT_ONCE = 256


@dataclass(frozen=True)
class TrackSet:
    """Truths, their tracks, and the simulator that makes photometry of them."""

    truths: dict[str, np.ndarray]  # [truth], by parameter
    codes: np.ndarray  # [truth, start, image, node], as `encode_tracks` gives them
    macro_flux: np.ndarray  # [truth, light curve, image]
    nights: Nights
    simulator: Simulator

    def magnitudes(self, rng: np.random.Generator, rows: np.ndarray) -> np.ndarray:
        """New photometry [point, row] of the truths in ``rows``, with every effect."""
        microlensing_mag = recombined_mag(rng, self.codes, rows)
        truths = {name: values[rows] for name, values in self.truths.items()}
        terms = self.simulator.draw(rng, truths)
        return self.simulator.magnitudes(terms, microlensing_mag, self.macro_flux[rows])

    def light_curves_mag(self, rows: np.ndarray) -> np.ndarray:
        """Every start of these truths as [track, light curve, node], with no quasar or noise.

        Blended images share a truth, whose unmicrolensed share dilutes every band.
        """
        _, starts, _, nodes = self.codes.shape
        found = np.empty((rows.size, starts, self.nights.curves, nodes), np.float32)
        for some in np.array_split(np.arange(rows.size), math.ceil(rows.size / _AT_ONCE)):
            own = rows[some]
            share = self.truths["unmicrolensed_share"][own, None, None, None].astype(np.float32)
            lensed = np.exp(self.codes[own] * np.float32(-STEP_MAG / MAG_PER_LN))
            flux = self.macro_flux[own, None] @ (share + (1 - share) * lensed)
            found[some] = -MAG_PER_LN * np.log(flux)
        return found.reshape(-1, *found.shape[2:])
