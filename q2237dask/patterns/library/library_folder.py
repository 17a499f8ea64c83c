"""A library's folder: whose it is, its resolutions, and the fields that are there.

Every field follows from its seed, so the folder is only a cache. Each of a field's images appears
by one rename, and whoever finds one missing or damaged makes it again. Runs need no lock.
"""

import json
import os
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.patterns.library.chunks import blank_animations, read_image, write_image
from q2237dask.patterns.library.field_resolution import FieldResolution
from q2237dask.patterns.library.spec import FieldSpec
from q2237dask.patterns.rays.animation import Animation, Spectra
from q2237dask.store import files
from q2237dask.store.identity import Product, changes, settings_of

LIBRARY_VERSION = 3
_ABANDONED_SECONDS = 3600.0
_ZIPPED = ".zarr.zip"


@dataclass(frozen=True)
class Field:
    """A star field's animations, one for each stored size of disk, held in memory."""

    spec: FieldSpec
    animations: list[Animation]


class LibraryFolder:
    """The folder of a pattern library, which need not exist yet."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().absolute()
        self._manifest_file = self.path / "library.json"

    def check(self, config: Config) -> None:
        """Refuse anything but a library that suits, or room for one. Nothing is written."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file; --patterns needs a folder")
        crowded = any(not entry.name.startswith(".") for entry in self.path.glob("*"))
        if not self._manifest_file.exists():
            if crowded:
                raise InputError(
                    f"{self.path} is not empty and holds no library; choose another --patterns"
                )
            return
        try:
            stored = json.loads(self._manifest_file.read_text(encoding="utf-8"))
            version, lens, settings = (stored[k] for k in ("library_version", "lens", "settings"))
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._manifest_file} is damaged; delete the library, and it is made again"
            ) from None
        if version != LIBRARY_VERSION:
            raise InputError(
                f"{self.path} is a library of format {version}, and this q2237dask adds only to"
                f" format {LIBRARY_VERSION}; for new work, start a run with another --patterns"
            )
        if isinstance(settings, dict):
            settings |= {"lens": settings_of(Product.FIELDS, config)["lens"]}
        changed = changes(Product.FIELDS, {"settings": settings}, config)
        if changed:
            raise InputError(
                f"{self.path} is a library of {lens}, and does not suit this run of"
                f" {config.lens.name} ({changed}); choose another --patterns"
            )

    def resolution_for(self, need: FieldResolution) -> FieldResolution:
        """Return the stored resolution with the most fields that serves ``need``, or else that."""
        found = []
        for path in sorted(self.path.glob("shelf_*/shelf.json")):
            with suppress(OSError, ValueError, TypeError):
                found.append(FieldResolution(**json.loads(path.read_text(encoding="utf-8"))))
        serving = [resolution for resolution in found if resolution.serves(need)]
        return max(serving, key=self._fields_in, default=need)

    def _fields_in(self, resolution: FieldResolution) -> int:
        paths = (self.path / resolution.name).glob(f"class*{_ZIPPED}")
        return len({path.name.partition("_image")[0] for path in paths})

    def prepare(self, config: Config, resolution: FieldResolution) -> None:
        """Make the folder and the resolution's, where they are not there yet."""
        manifest = {
            "library_version": LIBRARY_VERSION,
            "lens": config.lens.name,
            "settings": settings_of(Product.FIELDS, config) | {"lens": {}},
        }
        self.check(config)
        try:
            for path, content in (
                (self._manifest_file, manifest),
                (self.path / resolution.name / "shelf.json", resolution.record()),
            ):
                if not path.exists():
                    path.parent.mkdir(parents=True, exist_ok=True)
                    files.write_text(path, json.dumps(content, indent=1))
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None
        self.check(config)  # another run may have begun it at the same moment
        for leftover in (self.path / resolution.name).glob(f".*{files.PARTIAL_SUFFIX}"):
            with suppress(OSError):
                if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                    files.remove(leftover)

    def image_path(self, spec: FieldSpec, image: int) -> Path:
        """Return the file of one image of a field.

        A library of format 2 may have the whole field as one folder, which is then returned.
        """
        own = self._own_path(spec, image)
        if spec.resolution.by_image or own.exists():
            return own
        whole = own.with_name(f"{spec.place.name}.zarr")
        return whole if whole.is_dir() else own

    def _own_path(self, spec: FieldSpec, image: int) -> Path:
        return self.path / spec.resolution.name / f"{spec.names[image]}{_ZIPPED}"

    def lacking(self, spec: FieldSpec) -> FieldSpec:
        """The field with only those of its images that are not stored."""
        absent = tuple(n for n in spec.images if not self.image_path(spec, n).exists())
        return spec if absent == spec.images else replace(spec, only=absent)

    def is_read_only(self, resolution: FieldResolution) -> bool:
        """Whether a resolution's folder is there and may not be written to."""
        path = self.path / resolution.name
        return path.is_dir() and not os.access(path, os.W_OK)

    def keep(self, spec: FieldSpec, shot: list[Spectra]) -> list[Animation]:
        """Convolve the frames that were ``shot``, store the animations, and return them.

        Nothing is stored in a library that was deleted, or that may only be read.
        """
        animations = spec.convolve(shot)
        if os.access(self.path / spec.resolution.name, os.W_OK):
            for row, image in enumerate(spec.images):
                with files.replacing(self._own_path(spec, image)) as temporary:
                    write_image(temporary, spec, animations, row)
        return animations

    def field(self, spec: FieldSpec) -> Field:
        """Read a field, and make whichever of its images cannot be read."""
        animations = blank_animations(spec)
        lost = [n for n in spec.images if not read_image(self.image_path(spec, n), animations, n)]
        if lost:
            part = replace(spec, only=tuple(lost))
            for whole, made in zip(animations, self.keep(part, part.shoot()), strict=True):
                whole.codes[lost] = made.codes
        return Field(spec, animations)

    def size_bytes(self) -> int:
        """Return the total size of the library's files."""
        total = 0
        for parent, _, names in os.walk(self.path):
            with suppress(OSError):
                total += sum(Path(parent, name).stat().st_size for name in names)
        return total
