"""What a run keeps of either network: its posterior, its checks, and the fit that explains it."""

import json
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from q2237dask.errors import InputError
from q2237dask.neural.conditioned import ConditionedNetwork
from q2237dask.neural.explaining.explanation import FILE_NAME, can_be_explained, explain
from q2237dask.neural.explaining.matching import Fit, Matches
from q2237dask.neural.features import LAGS
from q2237dask.neural.typicality import Comparison
from q2237dask.posteriors.estimator import Outcome
from q2237dask.simulation.nights import Nights
from q2237dask.store.arrays import read_arrays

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

        It is empty where the network is lost, or the nights are too few.
        """
        found = read_arrays(self.path / FILE_NAME) or {}
        if "chosen" not in found and can_be_explained(self.nights()):
            with suppress(InputError):
                return explain(self.path, *self.network())
        return found
