"""A run's note of which resolution it uses. With that, its seeds can remake any field."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from q2237dask.cluster.handle import RunHandle
from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.patterns.library.bank import MapBank
from q2237dask.patterns.library.field_resolution import FieldResolution
from q2237dask.patterns.library.library_folder import LibraryFolder
from q2237dask.physics.geometry import lens_geometry
from q2237dask.store import files
from q2237dask.store.run_folder import RunFolder

_FILE = "library-use.json"


@dataclass(frozen=True)
class LibraryUse:
    """Which of a library's resolutions a run reads, and whether its search reads it too."""

    resolution: FieldResolution
    travel: float  # of the stars over the run's light curves, in Einstein radii of one solar mass
    serves_search: bool

    @classmethod
    def from_nights(
        cls,
        config: Config,
        jd: np.ndarray,
        out: Path,
        segment_days: float = 0.0,
        window_pixels: int | None = None,
    ) -> tuple[Self, FieldResolution]:
        """Return the use for the run in the folder ``out``, and the resolution that it needs.

        A run that has begun keeps its use, so that all its work reads the same fields. ``jd`` holds
        its nights, and ``segment_days`` is the longest stretch that a search fits.
        ``window_pixels`` overrides the least width of the windows.
        """
        geometry = lens_geometry(config.lens, config.cosmology)
        need = FieldResolution.needed(config, geometry, float(np.ptp(jd)), segment_days)
        need = replace(need, window_pixels=window_pixels or need.window_pixels)
        library = library_of(config, out)
        return cls.read(out) or cls(library.resolution_for(need), need.travel, False), need

    @classmethod
    def read(cls, run_path: Path) -> Self | None:
        """Read a run's use from its folder. Return None if the run has no library.

        It cannot be worked out again once the run has begun, so it is kept in two files.
        """
        manifest = files.sound_json(RunFolder(run_path).manifest_file) or {}
        stored: Any
        for stored in (manifest.get("library_use"), files.sound_json(run_path / _FILE)):
            with suppress(KeyError, TypeError):
                resolution = FieldResolution(**stored["shelf"])
                return cls(resolution, stored["travel"], stored["serves_search"])
        if (run_path / _FILE).exists():
            raise InputError(
                f"{run_path / _FILE} is damaged, and nothing else says which star fields the run"
                " used; restore it from a copy, or choose another --out"
            )
        return None

    def write(self, run_path: Path) -> None:
        """Record the use in a run's folder: in run.json, and in a file of its own."""
        stored = asdict(self) | {"shelf": self.resolution.record()}  # the format's name for it
        del stored["resolution"]
        RunFolder(run_path).add_to_manifest(library_use=stored)
        files.write_text(run_path / _FILE, json.dumps(stored, indent=1))

    def bank(self, config: Config, run_path: Path) -> MapBank:
        """Return the library as the run in ``run_path`` sees it."""
        geometry = lens_geometry(config.lens, config.cosmology)
        return MapBank(config, geometry, library_of(config, run_path), self.resolution, self.travel)


def library_of(config: Config, run_path: Path) -> LibraryFolder:
    """Return the library that the settings name, or else the one inside the run's folder."""
    return LibraryFolder(config.library.path or run_path / "library")


def bank_of(folder: RunFolder) -> MapBank:
    """Return the library of a run that is known to have one."""
    use = LibraryUse.read(folder.path)
    if use is None:
        raise files.DamagedStoreError(folder.path / _FILE, "is missing")
    return use.bank(folder.config(), folder.path)


@lru_cache(maxsize=4)
def load_bank(run: RunHandle) -> MapBank:
    """Return a run's library, read once in each worker."""
    run.check()
    return bank_of(RunFolder(run.path))
