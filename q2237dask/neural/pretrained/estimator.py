"""The pretrained network, as an estimator."""

import json
import time
from typing import Any

import numpy as np
import xarray as xr

from q2237dask.cluster.session import Session
from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.neural.checks import TOLERANCES, checked
from q2237dask.neural.explaining.explanation import FILE_NAME
from q2237dask.neural.outcome import NetworkOutcome
from q2237dask.neural.pretrained import shipped_scores as scores
from q2237dask.neural.pretrained.random_nights import with_even_nodes
from q2237dask.neural.pretrained.shipped_network import ShippedNetwork
from q2237dask.posteriors.estimator import Estimator
from q2237dask.posteriors.words import how_to_add
from q2237dask.simulation.light_curves import in_order_of_lens
from q2237dask.simulation.nights import Nights
from q2237dask.store.files import open_dataset, sound_json, write_text
from q2237dask.store.run_folder import RunFolder


class Pretrained(Estimator):
    """A network that was trained once, on many lenses and nights, and comes with the package."""

    name = "pretrained"

    def __init__(self, config: Config, observed: xr.Dataset) -> None:
        super().__init__(config, observed)
        self.network = ShippedNetwork(config, observed)
        self.mag = in_order_of_lens(config, observed)["mag"].values[self.network.nights.seen]

    def posterior(self) -> xr.Dataset:
        """Draws from the run's prior, weighted by the network's likelihood."""
        began = time.process_time()
        posterior = self.network.posterior(self.mag)
        return posterior.assign_attrs(cpu_seconds=time.process_time() - began)

    def held_out_scores(self, posterior: xr.Dataset) -> list[dict[str, Any]]:
        """`summarise_scores` of the held-out lenses with such nights, and of those nearest."""
        network = self.network
        return scores.held_out(
            network.weights, network.nights, posterior.attrs["answer"], TOLERANCES
        )

    def fit(self, session: Session) -> None:
        """Store the posterior with its checks, so that the run opens whole beside later weights."""
        weights = self.network.weights
        posterior = self.posterior()
        about = weights.about
        split = "-epochs" if self.network.nights.is_single_epoch else ""
        checks = {
            "scores": self.held_out_scores(posterior),
            "held_out_fields": about["fields"]["stopping" + split],
            "fields": about["fields"]["training" + split],
            "simulations": about["examples"],
            "macro_error": self.config.pretrained.macro_error,
            "steps": about["recipe"]["steps"],
        }
        outcome = self.load(session.folder, self.config)
        outcome.path.mkdir(exist_ok=True)
        if not outcome.exists():
            (outcome.path / FILE_NAME).unlink(missing_ok=True)
        write_text(outcome.path / "checks.json", json.dumps(checks))
        outcome.keep(posterior)

    @classmethod
    def load(cls, folder: RunFolder, config: Config) -> "PretrainedOutcome":
        """What it left in a run's folder."""
        return PretrainedOutcome(cls, folder, config)


def judged(held_out_scores: list[dict[str, Any]], posterior: xr.Dataset) -> dict[str, Any]:
    """A pretrained posterior's checks, whose ``warnings`` end with the posterior's own."""
    overall, nearby = held_out_scores
    found = checked(Pretrained.name, overall, nearby, posterior, "Use --estimator learned.")
    return found | {"warnings": [*found["warnings"], *posterior.attrs["warnings"]]}


class PretrainedOutcome(NetworkOutcome):
    """A pretrained posterior, with the scores of the weights that gave it."""

    def summarise(self, posterior: xr.Dataset) -> dict[str, Any]:
        """Its part of summary.json."""
        checks = self._checks()
        part = super().summarise(posterior)
        found = judged(checks.pop("scores"), posterior)
        return part | found | checks | self.drivers() | {"weights": posterior.attrs["weights"]}

    def held_out_scores(self, posterior: xr.Dataset) -> list[dict[str, Any]]:
        """`summarise_scores` of all held-out truths, and of those nearest the data."""
        return self._checks()["scores"]

    def network(self) -> tuple[ShippedNetwork, np.ndarray]:
        """The network that gave the posterior, and the run's magnitudes [point]."""
        estimator = Pretrained(self.config, self._observed())
        stored = self._stored_posterior().attrs["weights"]
        if stored != estimator.network.weights.name:
            raise InputError(f"the run was made with other weights, {stored}")
        return estimator.network, estimator.mag

    def nights(self) -> Nights:
        """The run's nights, with the nodes that the bank's tracks have."""
        nights = Nights.from_photometry(self.config, self._observed())
        return with_even_nodes(nights, np.ptp(nights.jd))

    def _observed(self) -> xr.Dataset:
        return open_dataset(self.folder.observed_store).load()

    def _checks(self) -> dict[str, Any]:
        file = self.path / "checks.json"
        checks = sound_json(file)
        if checks is None:
            raise InputError(f"{file} is missing or damaged; {how_to_add(self.config, self.name)}")
        return checks
