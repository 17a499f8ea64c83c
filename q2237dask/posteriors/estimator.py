"""What runs, reports, calibrations and exports ask of an estimator.

An `Estimator` does the work, and an `Outcome` reads what it left in a run's folder. A quick one
needs only a ``name`` and a `posterior`: the defaults suit one that works in the calling process
and reads no library.
"""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, ClassVar

import xarray as xr

from q2237dask.cluster.agenda import REPORT, Stage
from q2237dask.cluster.session import Session
from q2237dask.config import Config
from q2237dask.config.estimators import ESTIMATORS, title_of
from q2237dask.errors import InputError
from q2237dask.patterns.library.bank import MapBank
from q2237dask.patterns.library.field_resolution import Place
from q2237dask.posteriors.calibration import inferred_scores
from q2237dask.posteriors.marginals import intervals
from q2237dask.posteriors.weighted_draws import reweighted
from q2237dask.store.files import (
    DamagedStoreError,
    add_attrs,
    open_dataset,
    replace_folder,
    sound_json,
    write_dataset,
    write_text,
)
from q2237dask.store.identity import Product, changes, record_of
from q2237dask.store.run_folder import RunFolder
from q2237dask.units import GIB

PROCESS_BYTES = 0.6 * GIB
_REPORT_SECONDS = 10.0


@dataclass(frozen=True)
class Cost:
    """What an estimator has still to do in a folder. The defaults are those of a report alone."""

    work: str  # what `plan` calls the CPU time that no stage names apart
    stages: list[Stage]
    places: list[Place] = field(default_factory=list)  # the library's star fields that it reads
    tasks: float = 0
    worker_bytes: float = PROCESS_BYTES
    disk_bytes: float = 2**23  # outside the library, as are the files
    files: float = 160
    # It refuses workers, given by their memory limits in bytes, that are too small.
    check_memory: Callable[[Sequence[float | None]], None] | None = None
    plan: dict[str, Any] = field(default_factory=dict)  # entries of its own for `plan`
    notes: list[str] = field(default_factory=list)


class Estimator:
    """A way from photometry to a posterior.

    Making one checks the settings and the photometry, which is on its own nights, and raises
    `InputError` for what it cannot handle.
    """

    name: ClassVar[str]  # as in `ESTIMATORS`
    needs_library: ClassVar[bool] = False
    needs_cluster: ClassVar[bool] = False  # a survey makes one task of a lens that needs none

    def __init__(self, config: Config, observed: xr.Dataset) -> None:
        self.config = config
        self.observed = observed

    def cost(self, out: Path, bank: MapBank | None, made: set[Place]) -> Cost:
        """What is left to do in the folder ``out``, with the star fields of ``bank``.

        ``made`` holds the fields that earlier work will have made, and gains those made here.
        """
        return Cost(self.name, [Stage(REPORT, _REPORT_SECONDS, width=1)])

    def fit(self, session: Session) -> None:
        """Do, or finish, the long work, and leave it in the session's folder."""
        self.load(session.folder, self.config).keep(self.posterior())

    def calibrate(self, session: Session, truths: int) -> list[dict[str, Any]]:
        """Scores on the truths in the session's folder, for each budget that is tried."""
        return [inferred_scores(session, truths, self.load(session.folder, self.config).infer)]

    @classmethod
    def load(cls, folder: RunFolder, config: Config) -> "Outcome":
        """Open its part of the folder of a run with these settings. Nothing is read yet."""
        return Outcome(cls, folder, config)

    def posterior(self) -> xr.Dataset:
        """Weighted draws, from an estimator that is quick enough to need no `fit` of its own."""
        raise NotImplementedError


class Outcome:
    """One estimator's part of a run's folder, whether or not its work is finished."""

    def __init__(self, estimator: type[Estimator], folder: RunFolder, config: Config) -> None:
        self.estimator = estimator
        self.folder = folder
        self.config = config
        self.name = estimator.name
        self.path = folder.path / estimator.name
        self._own_store = self.path / "posterior.zarr"
        self._reported_store = folder.path / "posterior.zarr"

    def keep(self, posterior: xr.Dataset) -> None:
        """Store a posterior, with a record of what it was made from."""
        self.path.mkdir(exist_ok=True)
        record = record_of(self.config, **self.folder.inputs())
        (self.path / "settings.json").unlink(missing_ok=True)
        write_dataset(self._own_store, posterior.assign_attrs(estimator=self.name))
        write_text(self.path / "settings.json", json.dumps(record))

    def lend_posterior(self, attrs: dict[str, Any]) -> bool:
        """Make the stored posterior the report's, with more ``attrs``, so that it is written once.

        Returns False if there is none to lend. An estimator with long work keeps its own.
        """
        if self.estimator.needs_cluster or not self._own_store.exists():
            return False
        add_attrs(self._own_store, attrs)
        replace_folder(self._own_store, self._reported_store)
        return True

    def take_back_posterior(self) -> None:
        """Undo `lend_posterior`, before another estimator's posterior takes that place."""
        with suppress(DamagedStoreError):
            if self._is_lent():
                self._reported_store.rename(self._own_store)

    def _is_lent(self) -> bool:
        if self.estimator.needs_cluster or self._own_store.exists() or not self.path.exists():
            return False
        return open_dataset(self._reported_store).attrs.get("estimator") == self.name

    def _stored_posterior(self) -> xr.Dataset:
        return open_dataset(self._reported_store if self._is_lent() else self._own_store)

    def exists(self) -> bool:
        """Whether there is a posterior that was made with the run's present settings."""
        return (self.path / "settings.json").exists() and not self.staleness()

    def staleness(self) -> str:
        """Say why the stored posterior does not suit the run's settings.

        The text is empty if it does, or if nothing is stored.
        """
        file = self.path / "settings.json"
        if not file.exists():
            return ""
        record = sound_json(file) or {}
        changed = changes(Product.POSTERIOR, record, self.config, **self.folder.inputs())
        if not changed:
            return ""
        return (
            f"{title_of(self.name)} is not that of this run's settings ({changed}); repeat the"
            f" run's command with --estimator {self.name}"
        )

    def progress(self) -> dict[str, Any]:
        """Return this estimator's own entries for `status`."""
        return {}

    def is_reported(self, summary: dict[str, Any]) -> bool:
        """Whether the work is finished, and ``summary`` has all of it."""
        return self.exists() and self.name in summary["estimators"]

    def weigh(self, *, extinction: bool = False, **prior: Any) -> tuple[xr.Dataset, dict[str, Any]]:
        """The posterior under ``prior``, as `reweighted` takes it, and its part of summary.json."""
        if extinction:
            raise InputError("--extinction reweights the search's trials, and this run has none")
        reason = self.staleness()
        if reason:
            raise InputError(f"{self.folder.path}: {reason}")
        posterior = reweighted(self._stored_posterior().load(), **prior)
        return posterior, self.summarise(posterior)

    def summarise(self, posterior: xr.Dataset) -> dict[str, Any]:
        """Return its part of summary.json. A network adds the keys of `neural.checks.checked`."""
        return {
            "posterior": intervals(posterior["estimate"]),
            "cpu_seconds": posterior.attrs.get("cpu_seconds", 0.0),
            "prior_sigma_kms": posterior.attrs["prior_sigma_kms"],
            "warnings": list(posterior.attrs["warnings"]),
        }

    def infer(self, photometry: xr.Dataset) -> xr.Dataset:
        """The posterior of other photometry, under the run's settings."""
        return self.estimator(self.config, photometry).posterior()


def estimator_named(name: str) -> type[Estimator]:
    """The class of one of `ESTIMATORS`, which is imported now."""
    return resolve_name(ESTIMATORS[name])
