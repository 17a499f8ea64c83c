"""The learned estimator's part of a run's folder. Nothing in it is a pickle."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from q2237dask.store import files
from q2237dask.store.arrays import read_arrays, write_arrays
from q2237dask.store.folder import RunFolder


class LearnedFolder:
    def __init__(self, run_path: str | Path) -> None:
        self.run = RunFolder(run_path)
        self.path = self.run.path / "learned"
        self.photometry = self.path / "photometry.zarr"
        self.design = self.path / "design.zarr"
        self.training_set = self.path / "training.zarr"
        self.posterior = self.path / "posterior.zarr"
        self.checks_file = self.path / "checks.json"
        self._settings_file = self.path / "settings.json"

    def start(self, settings: dict[str, dict[str, Any]]) -> None:
        """Drop what was made under other settings, of the ``"tracks"`` or the ``"networks"``."""
        before = self._json(self._settings_file) or {}
        if before.get("tracks") != settings["tracks"]:
            files.remove(self.path)
        elif before != settings:
            for path in (*self.path.glob("*.npz"), self.checks_file, self.posterior):
                files.remove(path)
        (self.path / "tracks").mkdir(parents=True, exist_ok=True)
        for leftover in self.path.glob(f"**/.*{files.PARTIAL_SUFFIX}"):
            files.remove(leftover)
        files.write_text(self._settings_file, json.dumps(settings, indent=1))

    def has_settings(self, settings: dict[str, dict[str, Any]]) -> bool:
        return self._json(self._settings_file) == settings

    def observed(self) -> xr.Dataset:
        """The photometry on its own nights, with no delay taken out."""
        return files.open_dataset(self.photometry).load()

    def checks(self) -> dict[str, Any] | None:
        """None until the estimator is trained and checked."""
        return self._json(self.checks_file)

    def stage(self, networks: int) -> str:
        if self.checks() is not None:
            return "trained and checked"
        if self.training_set.exists():
            begun = len(list(self.path.glob("network*.npz")))
            return f"training; {begun} of {networks} networks have a checkpoint"
        return f"tracks read from {len(list(self.path.glob('tracks/*.npz')))} star fields"

    def save(self, name: str, **arrays: Any) -> None:
        write_arrays(self.path / f"{name}.npz", arrays)

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        return read_arrays(self.path / f"{name}.npz")

    def require(self, name: str) -> dict[str, np.ndarray]:
        if (arrays := self.load(name)) is None:
            raise files.DamagedStoreError(self.path / f"{name}.npz", "is missing or damaged")
        return arrays

    @staticmethod
    def _json(path: Path) -> dict[str, Any] | None:
        try:
            return json.loads(path.read_text(encoding="utf-8"))
        except (FileNotFoundError, ValueError):
            return None
