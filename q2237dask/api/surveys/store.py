"""lenses.zarr: the records of all of a survey's lenses, in chunks along ``lens``.

While a survey runs, new records wait in small stores of the same form, under ``batches``. At its
end, all are written as one, which takes the place of the last.
"""

import json
import time
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import dask
import dask.array
import numcodecs
import numpy as np
import xarray as xr

from q2237dask.api.surveys.admission import FAILED_CHECKS, Provenance
from q2237dask.api.surveys.records import (
    GRIDDED,
    QUANTITIES,
    SHAPES,
    Record,
    Unpacked,
    posterior_from,
)
from q2237dask.api.surveys.table import Row, distinct_names
from q2237dask.errors import InputError
from q2237dask.populations.likelihoods import LIKELIHOOD_ATTRS, grid_of, labelled
from q2237dask.populations.members import SIZE, LeftOutError, Member
from q2237dask.posteriors.marginals import LEVELS
from q2237dask.store import files
from q2237dask.store.variables import described

FILE = "lenses.zarr"
_LENSES_IN_A_CHUNK = 64
_CHUNKS_KEPT = 16  # of the variables that were last read
_LONGEST_WAIT_SECONDS = 60  # before records that are only in memory are written as a batch
_VARIABLES = {
    "estimate": (("parameter", "statistic"), {"units": "as the parameter"}),
    "likelihood": (("parameter", "bin"), LIKELIHOOD_ATTRS),
    "draws": (("quantity", "draw"), {"units": "as the quantity", "long_name": "weighted draws"}),
    "packed": (("byte",), {"units": "1", "long_name": "an .npz file of the lens's inputs"}),
}


class SurveyStore:
    """The records in a survey's folder, each under the ``folder`` that its row has."""

    def __init__(self, folder: Path, skip_damaged: bool = False) -> None:
        self.path = folder / FILE
        self._batches = folder / "batches"
        self._about: dict[str, dict[str, Any]] = {}
        self._places: dict[str, tuple[Path, int]] = {}  # the store and the index along ``lens``
        self._opened: dict[Path, xr.Dataset] = {}
        self._waiting: dict[str, Record] = {}
        self._written_at = time.monotonic()
        self._is_changed = False
        self._chunk = lru_cache(_CHUNKS_KEPT)(self._read_chunk)
        for path in self._stores():
            try:
                self._open(path)
            except files.DamagedStoreError as error:
                if not skip_damaged:
                    raise InputError(f"{path} {error.arguments[1]}; repeat the survey") from None
                self._is_changed = True

    def _stores(self) -> list[Path]:
        """In the order in which they were written."""
        return [
            path for path in (self.path, *sorted(self._batches.glob("*.zarr"))) if path.exists()
        ]

    def _open(self, path: Path) -> None:
        self._opened[path] = files.open_dataset(path)
        for index, text in enumerate(self._opened[path]["record"].values):
            about = json.loads(text)
            self._about[about["folder"]] = about
            self._places[about["folder"]] = path, index

    def exists(self) -> bool:
        """Whether the folder has any records. A survey of an earlier release has only runs."""
        return bool(self._about)

    def about(self, folder: str) -> dict[str, Any]:
        """A record's ``about``, which is empty if there is no such record."""
        return self._about.get(folder, {})

    def forget_damaged(self) -> None:
        """Read every chunk, and drop the records in any that fails its checksum."""
        for folder in list(self._places):
            try:
                for name in _VARIABLES:
                    self._array(folder, name)
            except files.DamagedStoreError:
                del self._places[folder], self._about[folder]

    def put(self, folder: str, record: Record) -> None:
        """Keep a record in place of any earlier one. It reaches the disk within a minute or so."""
        about = record.about | {"folder": folder}
        if record.arrays is not None:
            about["packed_bytes"] = len(record.arrays.get("packed", ()))
        if about == self._about.get(folder) and not record.arrays:
            return
        self._about[folder] = about
        self._is_changed = True
        if record.arrays is not None:
            self._waiting[folder] = record
        is_overdue = time.monotonic() - self._written_at > _LONGEST_WAIT_SECONDS
        if len(self._waiting) >= _LENSES_IN_A_CHUNK or is_overdue:
            self.write_batch()

    def write_batch(self) -> None:
        """Write the records that are only in memory."""
        self._written_at = time.monotonic()
        if not self._waiting:
            return
        self._batches.mkdir(exist_ok=True)
        last = max((path.stem for path in self._batches.glob("[0-9]*.zarr")), default=0)
        path = self._batches / f"{int(last) + 1:08}.zarr"
        self._write(path, list(self._waiting), list(self._waiting))
        self._open(path)
        self._waiting.clear()

    def write_whole(self, rows: Sequence[Row]) -> None:
        """Write the records of these rows as lenses.zarr, unless that has just them already."""
        folders = [row["folder"] for row in rows]
        names = distinct_names(rows)
        whole = self._opened.get(self.path)
        is_as_stored = whole is not None and whole["lens"].values.tolist() == names
        if self._is_changed or not is_as_stored or self._batches.exists():
            self._write(self.path, folders, names)
            self._waiting.clear()
            self._chunk.cache_clear()
            self._open(self.path)
        files.remove(self._batches)

    def _write(self, path: Path, folders: Sequence[str], names: Sequence[str]) -> None:
        abouts = [self._about[folder] for folder in folders]
        shapes = SHAPES | {"packed": (max(1, *(about["packed_bytes"] for about in abouts)),)}
        grid = np.full(SHAPES["likelihood"], np.nan)
        for row, name in zip(grid, GRIDDED, strict=True):
            centres = grid_of(name)[1]
            row[: centres.size] = centres
        passed = [about["row"].get("checks_passed", False) for about in abouts]
        records = np.array([json.dumps(about) for about in abouts], object)
        dataset = xr.Dataset(
            {"record": ("lens", records, _label("its row of lenses.csv and more, as JSON"))},
            {
                "lens": np.array(names, object),
                "checks_passed": ("lens", passed, _label("it was fitted, and passed its checks")),
                "parameter": list(GRIDDED),
                "statistic": list(LEVELS),
                "quantity": ("quantity", list(QUANTITIES), _label("name of a column of the draws")),
                "grid": (
                    ("parameter", "bin"),
                    grid,
                    _label("centre of the bin", "as the parameter"),
                ),
            },
        )
        compressor = numcodecs.Blosc("zstd", clevel=1, shuffle=numcodecs.Blosc.SHUFFLE)
        encoding = {}
        for name, (dims, attrs) in _VARIABLES.items():
            dataset[name] = ("lens", *dims), self._lazily(folders, name, shapes[name]), attrs
            encoding[name] = {"chunks": dataset[name].data.chunksize, "compressors": [compressor]}
        with dask.config.set(scheduler="synchronous"):  # only this process has the records
            files.write_dataset(path, described(dataset), encoding=encoding)

    def _lazily(self, folders: Sequence[str], name: str, shape: tuple[int, ...]) -> Any:
        """One variable of these records, which is put together a chunk at a time."""
        blank = (
            np.zeros(shape, np.uint8) if name == "packed" else np.full(shape, np.nan, np.float32)
        )

        def chunk(own: np.ndarray) -> np.ndarray:
            values = np.repeat(blank[None], own.size, axis=0)
            for row, index in zip(values, own, strict=True):
                array = self._array(folders[index], name)
                if array is not None:
                    row[: len(array)] = array
            return values

        return dask.array.arange(
            len(folders), chunks=_LENSES_IN_A_CHUNK
        ).map_blocks(
            chunk,
            name=f"{name}-{time.monotonic_ns()}",  # or Dask would pickle all records to name it
            new_axis=range(1, 1 + len(shape)),
            chunks=(*dask.array.core.normalize_chunks(_LENSES_IN_A_CHUNK, (len(folders),)), *shape),
            meta=blank[:0][None],
        )

    def _array(self, folder: str, name: str) -> np.ndarray | None:
        if folder in self._waiting:
            return (self._waiting[folder].arrays or {}).get(name)
        path, index = self._places[folder]
        chunk, row = divmod(index, _LENSES_IN_A_CHUNK)
        array = self._chunk(path, name, chunk)[row]
        return array[: self._about[folder]["packed_bytes"]] if name == "packed" else array

    def _read_chunk(self, path: Path, name: str, chunk: int) -> np.ndarray:
        first = chunk * _LENSES_IN_A_CHUNK
        return self._opened[path].variables[name][first : first + _LENSES_IN_A_CHUNK].values

    def _fitted(self, folder: str, name: str) -> np.ndarray:
        """An array of a lens that the table says was fitted."""
        array = self._array(folder, name) if "marks" in self.about(folder) else None
        if array is None:
            raise InputError(f"{self.path} has no fit of {folder}; repeat the survey")
        return array

    def unpacked(self, folder: str) -> Unpacked:
        """The parts that a record has packed."""
        return Unpacked(np.asarray(self._array(folder, "packed")))

    def candidate(
        self, rows: Sequence[Row], parameter: str, number: int
    ) -> tuple[Member, Provenance]:
        """The lens of a row's number, for a population of this parameter."""
        folder = rows[number]["folder"]
        array = self._fitted(folder, "packed" if parameter == SIZE else "draws")
        record = Record(self._about[folder])
        if not record.row["checks_passed"]:
            raise LeftOutError(FAILED_CHECKS)
        if parameter != SIZE:
            draws = dict(zip(QUANTITIES, array, strict=True))
            return Member.of(posterior_from(record.about, draws), parameter), record.provenance
        if "left_out" in record.about:
            raise LeftOutError(record.about["left_out"])
        return Unpacked(array).member(), record.provenance

    def likelihoods(self, rows: Mapping[str, Row], name: str) -> xr.DataArray:
        """[lens, bin]: one parameter's likelihoods, for these fitted rows under their names."""
        if name not in GRIDDED:
            raise InputError(
                f"a survey keeps the likelihoods of {', '.join(GRIDDED)}. For {name}, give a lens's"
                " own folder"
            )
        folders = [row["folder"] for row in rows.values()]
        place = GRIDDED.index(name), slice(grid_of(name)[1].size)
        values = np.array([self._fitted(folder, "likelihood")[place].copy() for folder in folders])
        passed = [self._about[folder]["row"]["checks_passed"] for folder in folders]
        return labelled(values, name).assign_coords(lens=list(rows), checks_passed=("lens", passed))


def _label(meaning: str, units: str = "1") -> dict[str, str]:
    return {"units": units, "long_name": meaning}
