"""A run's folder: its files, its lock, and the check that new work belongs to the same run."""

import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

import xarray as xr

from q2237dask.config import Config, load_config, to_toml
from q2237dask.errors import InputError
from q2237dask.store import files, lock
from q2237dask.store.identity import Product, changes, photometry_digest, record_of
from q2237dask.store.variables import FORMAT_VERSION, described

_LIBRARIES = ("q2237dask", "numpy", "scipy", "numba", "dask", "zarr", "xarray", "astropy", "jax")


class RunFolder:
    """The paths in a run's folder, and the settings and photometry that it keeps."""

    kind = "run"
    _OBSERVED = "observed.zarr"

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().absolute()
        self.manifest_file = self.path / "run.json"
        self.config_file = self.path / "config.toml"
        self.lock_file = self.path / ".lock"
        self.checkpoints = self.path / "checkpoints"
        self.photometry = self.path / "photometry.zarr"
        self.observed_store = self.path / self._OBSERVED
        self.given_photometry = self.path / "photometry.csv"
        self._report_record = self.path / "summary-settings.json"
        self.patterns = self.path / "patterns.zarr"
        self.trials = self.path / "trials.zarr"
        self.fits = self.path / "fits.zarr"

    def manifest(self) -> dict[str, Any]:
        """The contents of run.json. Raises `InputError` if the folder holds no readable run."""
        if not os.path.isfile(self.manifest_file):  # noqa: PTH113
            if os.path.isfile(self.path / "lenses.csv"):  # noqa: PTH113
                raise InputError(
                    f"{self.path} holds a survey, which `population` takes. Each lens's run is in"
                    f" {self.path / 'lenses'}"
                )
            raise InputError(f"{self.path} holds no run: it has no readable run.json")
        manifest = files.sound_json(self.manifest_file)
        if manifest is None:
            raise InputError(
                f"{self.manifest_file} is damaged; restore it from a copy, or choose another --out"
            )
        files.check_version(manifest.get("format_version"), self.path)
        return manifest

    def add_to_manifest(self, **entries: Any) -> None:
        """Set entries of run.json. It is written only if they change it."""
        manifest = self.manifest()
        if manifest != manifest | entries:
            files.write_text(self.manifest_file, json.dumps(manifest | entries, indent=1))

    def config(self) -> Config:
        """The run's settings, from config.toml."""
        self.manifest()
        if not self.config_file.exists():
            raise InputError(f"{self.path} has no config.toml: its run has barely begun")
        return load_config(self.config_file)

    def sound_config(self) -> Config | None:
        """The run's settings, from its records if config.toml is lost. None if no run has begun."""
        with suppress(InputError):
            return self.config()
        for read in (lambda: files.sound_json(self._report_record) or {}, self.manifest):
            with suppress(ValueError, KeyError):
                settings = read()["settings"]
                if "estimator" in settings:
                    return Config.model_validate(settings)
        return None

    def fitted(self) -> xr.Dataset:
        """The photometry as the search fits it, with any delays taken out."""
        return files.open_dataset(self.photometry).load()

    def observed(self) -> xr.Dataset | None:
        """The photometry on its own nights, unless the run did not keep that."""
        if not self.observed_store.exists():
            return None
        return files.open_dataset(self.observed_store).load()

    def has_work_of(self, estimator: str) -> bool:
        """Whether an estimator has left anything here. Each but the search has its own folder."""
        if estimator == "search":
            return self.trials.exists() or any(self.checkpoints.glob("*.npz"))
        return (self.path / estimator).exists()

    def inputs(self) -> dict[str, Any]:
        """What the run's products depend on besides settings, as far as that is recorded."""
        return self.manifest().get("inputs", {})

    def record_report(self, config: Config) -> None:
        """Keep the settings from which the summary was written, for `report_changes`."""
        files.write_text(self._report_record, json.dumps(record_of(config, **self.inputs())))

    def report_changes(self, config: Config) -> str:
        """What has changed since the summary was written, as far as that is recorded."""
        if not self._report_record.exists():
            return ""
        record = files.sound_json(self._report_record) or {}
        return changes(Product.REPORT, record, config, **self.inputs())

    @contextmanager
    def claimed(
        self, config: Config, fitted: xr.Dataset, observed: xr.Dataset | None = None
    ) -> Iterator[None]:
        """Start a run here or take up the same one again, and keep others out meanwhile."""
        inputs = {} if observed is None else {"photometry": photometry_digest(observed)}
        self._refuse_another_run(config, fitted, inputs)
        with self.locked("another run is using"):
            self._refuse_another_run(config, fitted, inputs)
            digest = {"photometry_sha256": photometry_digest(fitted, labelled=True)}
            if not self.manifest_file.exists():
                versions = {name: metadata.version(name) for name in _LIBRARIES}
                manifest = {"format_version": FORMAT_VERSION, "versions": versions}
                manifest |= record_of(config, **inputs) | digest
                files.write_text(self.manifest_file, json.dumps(manifest, indent=1))
            self.add_to_manifest(**record_of(config, **self.inputs() | inputs), **digest)
            files.restore_replaced(self.path)
            for folder in (self.path, self.checkpoints, self.patterns):
                for leftover in folder.glob(f".*{files.PARTIAL_SUFFIX}"):
                    files.remove(leftover)
            files.write_dataset(self.photometry, described(fitted.copy()))
            if observed is not None:
                files.write_dataset(self.observed_store, described(observed.copy()))
            files.write_text(self.config_file, to_toml(config))
            self.checkpoints.mkdir(exist_ok=True)
            yield

    def locked(self, refusal: str) -> AbstractContextManager[Any]:
        """Make the folder and take its lock. ``refusal`` begins the error if another has it."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            return lock.acquire(self.lock_file)
        except lock.HeldError as where:
            raise InputError(f"{refusal} {self.path}{where}") from None
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None

    def in_use(self) -> bool:
        """Whether a process holds the folder's lock."""
        return lock.is_held(self.lock_file)

    def refuse(self, difference: str) -> NoReturn:
        """Raise the error that the folder holds a different run, with the ``difference``."""
        raise InputError(
            f"{self.path} holds a different {self.kind} ({difference}); choose another --out"
        )

    def refuse_earlier_format(self) -> None:
        """Refuse new work in a folder of an earlier release, which it would not match."""
        if self.manifest_file.exists() and self.manifest()["format_version"] < FORMAT_VERSION:
            raise InputError(
                f"{self.path} holds a {self.kind} of an earlier release. It can still be opened,"
                " reported and weighed again; for new work, choose another --out"
            )

    def refuse_other_settings(self, config: Config) -> None:
        """Refuse settings with which the folder's run cannot be carried on."""
        self.refuse_earlier_format()
        difference = self.changes_since_start(config) if self.manifest_file.exists() else ""
        if difference:
            self.refuse(difference)

    def changes_since_start(self, config: Config, **inputs: Any) -> str:
        """What keeps these settings and inputs from carrying the run on. Empty if nothing does."""
        record = self.manifest()
        if not self.has_work_of("search") and isinstance(record.get("settings"), dict):
            record["settings"] |= config.model_dump(include={"search", "shards"})
        return changes(Product.TRIALS, record, config, **inputs)

    def _refuse_another_run(
        self, config: Config, fitted: xr.Dataset, inputs: dict[str, str]
    ) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file; --out needs a folder")
        if not self.manifest_file.exists():
            if any(not entry.name.startswith(".") for entry in self.path.glob("*")):
                raise InputError(f"{self.path} is not empty and holds no run; choose another --out")
            return
        self.refuse_other_settings(config)
        same = self.manifest().get("photometry_sha256") == photometry_digest(fitted, labelled=True)
        with suppress(InputError):
            same = same or photometry_digest(self.fitted()) == photometry_digest(fitted)
        if not same or self.changes_since_start(config, **inputs):
            self.refuse("the photometry differs")
