"""The learned estimator's part of a run's folder. Nothing in it is a pickle."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.neural.typicality import ReferenceDistribution
from q2237dask.store import files
from q2237dask.store.arrays import ArrayFolder
from q2237dask.store.identity import Product, changes, record_of
from q2237dask.store.run_folder import RunFolder

REFERENCE = "yardstick"  # the name under which the `ReferenceDistribution` is stored


class LearnedFolder(ArrayFolder):
    """The folder ``learned`` of a run: its training set, networks, checks and posterior."""

    def __init__(self, run_path: str | Path) -> None:
        self.run = RunFolder(run_path)
        self.path = self.run.path / "learned"
        self.photometry = self.path / "photometry.zarr"
        self.training_set = self.path / "training.zarr"
        self.posterior = self.path / "posterior.zarr"
        self.checks_file = self.path / "checks.json"
        self._record_file = self.path / "settings.json"

    def start(self, config: Config, **inputs: Any) -> str:
        """Drop what was made from other settings or inputs, and return what has changed."""
        changed = self.changes(Product.NETWORKS, config, **inputs) if self.path.exists() else ""
        if self.changes(Product.TRACKS, config, **inputs):
            files.remove(self.path)
        elif changed:
            for path in (self.checks_file, self.posterior, *self.path.glob("*.npz")):
                files.remove(path)
        self.path.mkdir(parents=True, exist_ok=True)
        for leftover in self.path.glob(f"**/.*{files.PARTIAL_SUFFIX}"):
            files.remove(leftover)
        files.write_text(self._record_file, json.dumps(record_of(config, **inputs), indent=1))
        return changed

    def changes(self, product: Product, config: Config, **inputs: Any) -> str:
        """What has changed since the tracks or the networks were made."""
        record = files.sound_json(self._record_file) or {}
        if product is Product.TRACKS:
            inputs.pop("steps", None)
        return changes(product, record, config, **inputs)

    def staleness(self, product: Product = Product.NETWORKS) -> str:
        """Why it is not that of the run's config.toml and photometry. Empty if it is."""
        changed = self.changes(product, self.run.config(), **self.run.inputs())
        if changed:
            return (
                f"the learned estimator is not that of this run's settings ({changed}); repeat the"
                " run's command with --estimator both or learned"
            )
        return ""

    def refuse_stale(self, product: Product = Product.NETWORKS) -> None:
        """Raise `InputError` if there is any `staleness`."""
        reason = self.staleness(product)
        if reason:
            raise InputError(f"{self.run.path}: {reason}")

    def observed(self) -> xr.Dataset:
        """The photometry on its own nights, with no delay taken out."""
        return files.open_dataset(self.photometry).load()

    def checks(self) -> dict[str, Any] | None:
        """The contents of checks.json, or None until the networks are trained and checked."""
        return files.read_json(self.checks_file)

    def reference(self) -> ReferenceDistribution:
        """The simulations' features, against which the data's typicality is measured."""
        return ReferenceDistribution.from_arrays(self.require(REFERENCE))

    def is_trained(self) -> bool:
        """Whether the networks are trained and checked. Damaged checks count as none."""
        return files.sound_json(self.checks_file) is not None

    def stage(self, networks: int) -> str:
        """How far the work has come, in words, for a run of so many ``networks``."""
        if self.is_trained():
            return "trained and checked"
        if self.training_set.exists():
            begun = len(list(self.path.glob("network*.npz")))
            return f"training; {begun} of {networks} networks have a checkpoint"
        return f"tracks read from {len(list(self.path.glob('tracks/[0-9]*.npz')))} star fields"
