"""The learned posterior, as an estimator."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from q2237dask.cluster.agenda import REPORT, Stage
from q2237dask.cluster.process import USABLE_SHARE
from q2237dask.cluster.session import Session
from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.neural.batch_source import ROUNDS
from q2237dask.neural.conditioned import ConditionedNetwork
from q2237dask.neural.learned import stages
from q2237dask.neural.learned.findings import resembling, summarise
from q2237dask.neural.learned.fine_check import parts_of
from q2237dask.neural.learned.learned_folder import LearnedFolder
from q2237dask.neural.learned.library_tracks import FIELDS
from q2237dask.neural.learned.training_set import nights_of
from q2237dask.neural.learned.training_tasks import CHECKED_AT_ONCE
from q2237dask.neural.outcome import NetworkOutcome
from q2237dask.patterns.library import costs
from q2237dask.patterns.library.bank import MapBank
from q2237dask.patterns.library.field_resolution import Place
from q2237dask.patterns.library.record import bank_of
from q2237dask.posteriors.estimator import PROCESS_BYTES, Cost, Estimator
from q2237dask.posteriors.scores import summarise_scores
from q2237dask.simulation.light_curves import macro_fluxes
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.track_codes import STARTS
from q2237dask.store.identity import Product
from q2237dask.store.run_folder import RunFolder
from q2237dask.units import GIB

_FEWEST_NIGHTS = 8
_MOST_POINTS = 100_000
_MOST_SERIES = 1000
_FILES = 250
# Usual seconds: of a step for each light curve and point, and of a value of the training set.
_SECONDS_A_CURVE = 2.6e-3
_SECONDS_A_POINT = 2.1e-6
_READING_SECONDS = 8e-8
_COLLECTING_SECONDS = 5e-8
_STARTING_SECONDS = 8.0
_SECONDS_A_ROUND = 0.6
_SECONDS_A_CHECK = 0.5
_REPORTING_SECONDS = 20.0
_FINE_SECONDS = 3.5e-3  # of a task, for each value that one truth has in the training set
_BATCH_BYTES_A_CURVE = 6e7


class Learned(Estimator):
    """Networks that are trained on simulations of one lens, on its own nights."""

    name = "learned"
    needs_library = True
    needs_cluster = True

    def __init__(self, config: Config, observed: xr.Dataset) -> None:
        super().__init__(config, observed)
        if config.lens.has_maps:
            raise InputError(
                "the learned estimator needs many star fields, and a gerlumph_map is one; use"
                " --estimator search"
            )
        macro_fluxes(config)
        self._nights = nights = nights_of(config, observed)
        for index, name in enumerate(config.lens.light_curves):
            count = np.unique(np.floor(nights.jd[nights.curve == index])).size
            if count < _FEWEST_NIGHTS:
                raise InputError(
                    f"image {name} has {count} nights, and the learned estimator needs"
                    f" {_FEWEST_NIGHTS}; use --estimator pretrained"
                )
        if nights.is_single_epoch:
            raise InputError("these nights are a single epoch; use --estimator pretrained")
        if nights.jd.size > _MOST_POINTS or nights.groups * nights.curves > _MOST_SERIES:
            raise InputError(
                f"the photometry has {nights.jd.size:,} points in {nights.groups * nights.curves}"
                f" light curves, and the learned estimator's limits are {_MOST_POINTS:,} and"
                f" {_MOST_SERIES:,}"
            )
        self._values = (
            self.config.learned.simulations
            * STARTS
            * len(config.lens.images)
            * nights.nodes.jd.size
        )

    def cost(self, out: Path, bank: MapBank | None, made: set[Place]) -> Cost:
        """The time, memory and disk of the stages that the folder ``out`` still lacks."""
        assert bank is not None
        settings = self.config.learned
        places = bank.learned_places
        channels = self._nights.curves * min(self._nights.bands, 2)
        training_bytes = 2 * self._values + _BATCH_BYTES_A_CURVE * channels
        held_bytes = max(costs.held_bytes(bank, places), training_bytes)
        worker_bytes = (PROCESS_BYTES + held_bytes) / USABLE_SHARE
        checks = settings.held_out_truths // CHECKED_AT_ONCE
        return Cost(
            "train",
            self._stages_left(out, bank, made),
            places,
            tasks=3 * len(places) + ROUNDS * settings.networks + checks,
            worker_bytes=worker_bytes,
            disk_bytes=4 * self._values,
            files=_FILES + len(places),  # each field's tracks, until they are collected
            check_memory=partial(_check_memory, worker_bytes),
        )

    def _stages_left(self, out: Path, bank: MapBank, made: set[Place]) -> list[Stage]:
        folder = LearnedFolder(out)
        every_stage = self._stages(bank, made)
        inputs = stages.inputs_of(bank, self.observed)
        if folder.changes(Product.TRACKS, self.config, **inputs):
            return every_stage
        if not folder.training_set.exists():
            first = FIELDS
        elif folder.is_trained() and not folder.changes(Product.NETWORKS, self.config, **inputs):
            first = REPORT
        else:
            first = stages.TRAINING
        return list(dropwhile(lambda stage: stage.label != first, every_stage))

    def _stages(self, bank: MapBank, made: set[Place]) -> list[Stage]:
        nights = self._nights
        settings = self.config.learned
        places = bank.learned_places
        fetching = costs.fetching_seconds(bank, places, made)
        by_key = {place.key: seconds for place, seconds in zip(places, fetching, strict=True)}
        reading = self._values * _READING_SECONDS / len(places)
        colours = 1.25 if nights.bands > 1 else 1.0
        step = colours * (_SECONDS_A_CURVE * nights.curves + _SECONDS_A_POINT * nights.jd.size)
        round_seconds = _SECONDS_A_ROUND + step * self.config.learned.steps / ROUNDS
        networks = settings.networks
        tracks = Stage(FIELDS, reading, len(places), extra_seconds=by_key)
        return [
            replace(tracks, parts={"tracks": tracks.seconds}),
            Stage("collecting", _STARTING_SECONDS + self._values * _COLLECTING_SECONDS, width=1),
            Stage(stages.TRAINING, round_seconds, ROUNDS * networks, width=networks),
            Stage(
                stages.CHECKS,
                _SECONDS_A_CHECK,
                math.ceil(settings.held_out_truths / CHECKED_AT_ONCE),
            ),
            Stage(
                stages.FINE,
                _FINE_SECONDS * self._values / self.config.learned.simulations,
                parts_of(self.config),
            ),
            Stage(REPORT, _REPORTING_SECONDS, width=1),
        ]

    def fit(self, session: Session) -> None:
        """Read the tracks, train the networks and check them, or finish doing so."""
        bank = bank_of(session.folder)
        stages.learn(session.connection, session.handle, bank, self.observed, session.terminal)

    def calibrate(self, session: Session, truths: int) -> list[dict[str, Any]]:
        """Train once, and then score the posteriors of the session's truths."""
        self.fit(session)
        checks = LearnedFolder(session.folder.path).checks() or {}
        [scores] = super().calibrate(session, truths)
        return [scores | {"cpu_seconds_a_fit": sum(checks["cpu_seconds"].values())}]

    @classmethod
    def load(cls, folder: RunFolder, config: Config) -> "LearnedOutcome":
        """What it left in a run's folder."""
        return LearnedOutcome(cls, folder, config)


class LearnedOutcome(NetworkOutcome):
    """A run's training set, its networks, their checks and their posterior."""

    @property
    def _own(self) -> LearnedFolder:
        return LearnedFolder(self.folder.path)

    def exists(self) -> bool:
        """Whether there is a checked posterior of the run's present settings."""
        own = self._own
        return own.checks_file.exists() and own.posterior.exists() and not own.staleness()

    def staleness(self) -> str:
        """Why the networks are not those of the run's settings. It is empty if they are."""
        return self._own.staleness() if self._own.checks_file.exists() else ""

    def progress(self) -> dict[str, Any]:
        """How far the training has come, for `status`."""
        return {self.name: self._own.stage(self.config.learned.networks)}

    def is_reported(self, summary: dict[str, Any]) -> bool:
        """Whether the training is finished, and ``summary`` has its answer."""
        return self._own.is_trained() and self.name in summary["estimators"]

    def summarise(self, posterior: xr.Dataset) -> dict[str, Any]:
        """Its part of summary.json."""
        return summarise(self._own, posterior) | self.drivers()

    def infer(self, photometry: xr.Dataset) -> xr.Dataset:
        """The posterior of other magnitudes on the run's own nights."""
        from q2237dask.neural.learned.trained import points_on, trained  # JAX is slow to import

        network = trained(self.folder.path)
        return network.posterior(points_on(self.config, network.observed, photometry))

    def network(self) -> tuple[ConditionedNetwork, np.ndarray]:
        """The run's networks, and its magnitudes [point]."""
        from q2237dask.neural.learned.trained import trained

        network = trained(self.folder.path)
        return network, network.mag

    def nights(self) -> Nights:
        """The run's nights, with the nodes that its training set has."""
        return nights_of(self.config, self._own.observed())

    def held_out_scores(self, posterior: xr.Dataset) -> list[dict[str, Any]]:
        """`summarise_scores` of all held-out truths, and of those nearest the data."""
        held_out = self._own.require("held_out")
        names = (self._own.checks() or {})["parameters"]
        near = resembling(held_out["medians"], posterior, bank_of(self.folder))
        scores, fields = held_out["scores"], held_out["fields"]
        return [summarise_scores(scores[rows], names, fields[rows]) for rows in (slice(None), near)]


def _check_memory(needed_bytes: float, limits_bytes: Sequence[float | None]) -> None:
    least_bytes = min(filter(None, limits_bytes), default=np.inf)
    if least_bytes < needed_bytes:
        raise InputError(
            f"for the learned estimator a worker needs {needed_bytes / GIB:.2f} GiB and has"
            f" {least_bytes / GIB:.2f}; give each more memory, or use --estimator pretrained"
        )
