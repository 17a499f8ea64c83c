"""The search's part of a run's folder: a checkpoint for each batch, and the table of them all."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
import xarray as xr

from q2237dask.errors import InputError
from q2237dask.patterns.library.record import LibraryUse
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.stored.animations import group_name
from q2237dask.search.stored.trial_table import (
    Record,
    concatenate_tables,
    trial_table,
    weighing_settings,
)
from q2237dask.store import files
from q2237dask.store.files import lazy_rows, replacing
from q2237dask.store.run_folder import RunFolder

_BEST = "best_chi2"  # beside a checkpoint's record, so that a summary need not read the trials
_Read = TypeVar("_Read")

_TRIALS_AT_ONCE = 2**19
_MOST_HELD_TRIALS = 2**22

_KEPT_PARTS = 5  # a reader takes one column after another from the same few


@dataclass(frozen=True)
class BatchSummary:
    """A finished batch's CPU time, and its lowest chi-square in each segment."""

    cpu_seconds: float
    best_chi2: np.ndarray  # [segment]

    @classmethod
    def from_record(cls, record: Mapping[str, np.ndarray]) -> Self:
        """Summarise a batch's arrays. Its trials are read only if the record has no summary."""
        best = record[_BEST] if _BEST in record else _best_chi2(record)
        return cls(float(record["cpu_seconds"].sum()), best)


def _best_chi2(record: Mapping[str, np.ndarray]) -> np.ndarray:
    best = np.full(record["tried"].shape[1], np.inf)
    np.minimum.at(best, record["segment_index"], record["chi2"].astype(float))
    return best


@dataclass(frozen=True)
class Checkpoints:
    """A folder with one .npz file for each finished batch."""

    folder: Path

    def file(self, batch: int) -> Path:
        """Return the path of a batch's checkpoint."""
        return self.folder / f"{batch:07d}.npz"

    def save(self, batch: int, record: Mapping[str, np.ndarray]) -> None:
        """Write a batch's arrays and its lowest chi-squares, by an atomic rename."""
        with replacing(self.file(batch)) as temporary, temporary.open("wb") as file:
            np.savez(file, allow_pickle=False, **record, **{_BEST: _best_chi2(record)})

    def load(self, batch: int) -> dict[str, np.ndarray] | None:
        """Read a finished batch. Return None if it is missing or fails its checksums."""
        return self._read(batch, lambda saved: {k: saved[k] for k in saved if k != _BEST})

    def summaries(self, batches: int, *, checked: bool) -> dict[int, BatchSummary]:
        """Summarise each undamaged batch among the first ``batches``, by number.

        Unless every byte is ``checked``, a file that is cut short is noticed but not a changed bit.
        """

        def summary(saved: Mapping[str, np.ndarray]) -> BatchSummary:
            return BatchSummary.from_record(dict(saved) if checked else saved)

        numbers = sorted(int(path.stem) for path in self.folder.glob("[0-9]*.npz"))
        found = ((batch, self._read(batch, summary)) for batch in numbers if batch < batches)
        return {batch: one for batch, one in found if one}

    def _read(self, batch: int, read: Callable[[Mapping[str, np.ndarray]], _Read]) -> _Read | None:
        try:
            with self.file(batch).open("rb") as file, np.load(file) as saved:
                return read(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, TypeError, KeyError):
            return None


class SearchFolder(RunFolder):
    """A run's folder, with the reading and writing of the search's batches and trials."""

    def problem(self) -> Problem:
        """Return what this run's batches fit."""
        config = self.config()
        use = LibraryUse.read(self.path)
        problem = Problem.from_photometry(config, self.fitted())
        if use is None or not use.serves_search:
            return problem
        return replace(problem, bank=use.bank(config, self.path))

    def save_batch(self, batch: int, record: Record) -> None:
        """Write a finished batch's checkpoint."""
        Checkpoints(self.checkpoints).save(batch, record)

    def load_batch(self, batch: int) -> Record | None:
        """Read a batch's checkpoint. Return None if it is missing or damaged."""
        return Checkpoints(self.checkpoints).load(batch)

    def finished_batches(self, batches: int) -> dict[int, BatchSummary]:
        """Summarise each undamaged batch among the first ``batches``, checking every byte."""
        return Checkpoints(self.checkpoints).summaries(batches, checked=True)

    def batch_summaries(self, batches: int) -> dict[int, BatchSummary]:
        """Summarise each finished batch among the first ``batches``, without reading its trials."""
        return Checkpoints(self.checkpoints).summaries(batches, checked=False)

    def has_animations(self, problem: Problem, batch: int) -> bool:
        """Whether every animation of a batch is stored whole."""
        places = product(range(len(problem.segments)), range(problem.config.search.disks))
        try:
            for segment, disk in places:
                files.open_dataset(self.patterns / group_name(segment, batch, disk))
        except files.DamagedStoreError:
            return False
        return True

    def trial_tables(self, problem: Problem, batches: Sequence[int]) -> Iterator[xr.Dataset]:
        """The trial table in consecutive parts, so that memory stays flat."""
        at_once = _batches_at_once(problem)
        for begin in range(0, len(batches), at_once):
            yield self._table(problem, batches, slice(begin, begin + at_once))

    def collect_trials(self, problem: Problem) -> None:
        """Write the trials of all batches to trials.zarr."""
        tables = self.trial_tables(problem, range(problem.config.search.batches))
        files.write_dataset(self.trials, next(tables), more=tables)

    def open_trials(self) -> xr.Dataset:
        """The trial table. For an unfinished run, that of the batches done so far."""
        config = self.config()
        search = config.search
        if self.trials.exists():
            trials = files.open_dataset(self.trials).assign_attrs(weighing_settings(config))
            if trials.sizes["draw"] == search.batches * search.disks * search.velocities:
                return trials
        batches = list(self.finished_batches(search.batches))
        if not batches:
            raise InputError(f"no batch has finished yet in {self.path}")
        problem = self.problem()
        if len(batches) * problem.trials_a_batch <= _MOST_HELD_TRIALS:
            return concatenate_tables(list(self.trial_tables(problem, batches)))
        at_once = _batches_at_once(problem)
        return _lazily_joined(
            lambda part: self._table(problem, batches, slice(part * at_once, (part + 1) * at_once)),
            math.ceil(len(batches) / at_once),
        )

    def _table(self, problem: Problem, batches: Sequence[int], places: slice) -> xr.Dataset:
        records = []
        search = problem.config.search
        for batch in batches[places]:
            record = self.load_batch(batch)
            if record is None:
                raise files.DamagedStoreError(
                    Checkpoints(self.checkpoints).file(batch), "cannot be read"
                )
            records.append(record)
        return trial_table(problem, records, places.start * search.disks * search.velocities)


def _batches_at_once(problem: Problem) -> int:
    return max(_TRIALS_AT_ONCE // problem.trials_a_batch, 1)


def _lazily_joined(part: Callable[[int], xr.Dataset], parts: int) -> xr.Dataset:
    """Join the trial tables that ``part`` makes from their numbers, without holding them all.

    The draws are held in memory. A part is made again whenever its trials are read.
    """
    part = lru_cache(_KEPT_PARTS)(part)
    bare = []
    edges = np.zeros(parts + 1, int)
    for number in range(parts):
        bare.append(part(number).isel(trial=slice(0)).copy(deep=True))
        edges[number + 1] = edges[number] + part(number).sizes["trial"]
    table = concatenate_tables(bare)

    def read(name: str, rows: slice) -> np.ndarray:
        touched = np.flatnonzero((edges[:-1] < rows.stop) & (edges[1:] > rows.start)).tolist()
        return np.concatenate(
            [
                part(n)[name].values[max(rows.start - edges[n], 0) : rows.stop - edges[n]]
                for n in touched
            ]
        )

    columns = {}
    for name, empty in table.data_vars.items():
        if "trial" in empty.dims:
            shape = (int(edges[-1]), *empty.shape[1:])
            columns[name] = lazy_rows(empty.dims, shape, empty.dtype, partial(read, str(name)))
            columns[name].attrs = empty.attrs
    return table.drop_dims("trial").assign(columns)
