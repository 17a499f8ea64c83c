"""A table with rows of many lenses, which is read once and handed out lens by lens.

Arrow reads Parquet and plain CSV, of any length. Every other format goes through the reader of
photometry, within its limits.
"""

import csv
import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from pyarrow import compute, parquet
from pyarrow import csv as arrow_csv

from q2237dask import textfile
from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.photometry.columns import rename_columns
from q2237dask.photometry.filters import identify, pivot_angstrom
from q2237dask.photometry.formats import read_tables
from q2237dask.photometry.magnitudes import put_on_one_scale
from q2237dask.photometry.nights import ONLY_DATA_SET, make_photometry
from q2237dask.photometry.options import for_file
from q2237dask.photometry.read import _read_one_epoch, _read_points
from q2237dask.photometry.table import (
    MAX_FILE_BYTES,
    MAX_LINE_CHARACTERS,
    Reading,
    Table,
    UndatedError,
)

_ROWS_HASHED_AT_ONCE = 2**20
_REFERENCE_ANGSTROM = 6500  # a lens's sizes refer to its band that is nearest to this


@dataclass(frozen=True)
class LensRows:
    """One lens's rows of a table of photometry, as a worker gets them."""

    name: str
    heading: Table  # with no cells
    cells: pa.Table  # without the column of lenses
    lens_column: int

    def photometry(self, config: Config) -> xr.Dataset:
        """Every point, read as a file's would be. None is averaged or checked with others yet."""
        if config.data.regress_seeing:
            raise InputError("data.regress_seeing needs a lens's own files, in a [[lenses]] entry")
        columns = [as_text(column) for column in self.cells.columns]
        columns.insert(self.lens_column, [self.name] * self.cells.num_rows)
        table = replace(self.heading, columns=columns, chosen={}, notes={}, unapplied=set())
        rename_columns([table], config.data.columns)
        try:
            points = _read_points(table, for_file(config.data.time_offset_days, table.path))
        except UndatedError as lack:
            points = _read_one_epoch(table, lack)
        if (points["image"] == "").any():
            raise table.error("it needs a column 'image', or columns such as mag_A and err_A")
        points["data_set"] = points["telescope"].replace("", ONLY_DATA_SET)
        reading = Reading([table], points.assign(source=0), [])
        put_on_one_scale(reading)
        notes = [f"{table.name}: {note}" for note in table.written_notes()]
        photometry = _by_epoch(reading.points)
        return photometry.assign_attrs(notes=notes)


class LongTable:
    """The rows of a file that has a column ``lens``."""

    def __init__(self, heading: Table, cells: pa.Table) -> None:
        self.heading = heading
        self.name = heading.name
        self.lens_column = [_plain(name) for name in heading.names].index("lens")
        names = compute.utf8_trim_whitespace(cells[self.lens_column].cast(pa.string()))
        coded = names.fill_null("").combine_chunks().dictionary_encode()
        self.cells = cells.remove_column(self.lens_column).combine_chunks()
        codes = coded.indices.to_numpy()
        order = np.argsort(codes, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        # Each lens's rows, in the order in which the lenses first appear.
        self.lenses = dict(zip(coded.dictionary.to_pylist(), groups, strict=False))
        for row in self.lenses.pop("", ()):
            if any(as_text(column[row : row + 1])[0] for column in self.cells.columns):
                raise heading.error("the column 'lens' is empty", row)
        self.lenses = {name: rows for name, rows in self.lenses.items() if name[0] != "#"}
        if not self.lenses:
            raise heading.error("it has no rows")

    @classmethod
    def read(cls, path: Path, role: str) -> Self:
        """Of a file's several sheets or tables with such a column, take the one named ``role``."""
        if not path.is_file():
            raise InputError(f"tables.{role}: there is no file {path}")
        return cls(*(_read_by_arrow(path, role) or _read_as_photometry(path, role)))

    def rows_of(self, lens: str) -> LensRows | None:
        """The rows of one lens, if it has any."""
        if lens not in self.lenses:
            return None
        rows = self.lenses[lens]
        heading = replace(self.heading, row_numbers=self.heading.row_numbers[rows])
        return LensRows(lens, heading, self.cells.take(rows), self.lens_column)

    def digest_of(self, lens: str) -> str:
        """It changes with a lens's rows or their meaning, and not with their order."""
        heading = self.heading
        meaning = repr([heading.header, heading.units, heading.comments]).encode()
        hashes = np.sort(self._row_hashes[self.lenses.get(lens, [])])
        return hashlib.sha256(meaning + hashes.tobytes()).hexdigest()

    @cached_property
    def _row_hashes(self) -> np.ndarray:
        batches = self.cells.to_batches(_ROWS_HASHED_AT_ONCE)
        frames = (batch.to_pandas(use_threads=False) for batch in batches)
        return np.concatenate([pd.util.hash_pandas_object(one, index=False) for one in frames])


def as_text(column: pa.ChunkedArray) -> list[str]:
    """A column's cells as a text file would have them. A list has commas between its values."""
    if pa.types.is_nested(column.type):
        return [", ".join(map(str, cell or ())) for cell in column.to_pylist()]
    if "binary" in str(column.type):
        return [""] * len(column)
    cells = compute.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))
    return cells.to_numpy().tolist()


def _plain(name: str) -> str:
    return name.strip().lower()


def _read_by_arrow(path: Path, role: str) -> tuple[Table, pa.Table] | None:
    """None unless the file is flat Parquet, or delimited text with its header on the first line."""
    try:
        with path.open("rb") as file:
            first_line = file.readline(MAX_LINE_CHARACTERS)
        if first_line.startswith(b"PAR1"):
            cells = parquet.read_table(path, use_threads=False)
            cells = cells.select([name for name in cells.column_names if name[:2] != "__"])
            if role == "photometry" and any(map(pa.types.is_nested, cells.schema.types)):
                return None
            first_row, row_word = 1, "row"
        else:
            header = next(csv.reader([first_line.decode("utf-8-sig")]), [])
            if "lens" not in map(_plain, header) or header[0].startswith("#"):
                return None
            cells = arrow_csv.read_csv(
                path,
                arrow_csv.ReadOptions(use_threads=False),
                arrow_csv.ParseOptions(ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(header, pa.string())),
            )
            first_row, row_word = 2, "line"
    except (OSError, ValueError, csv.Error, pa.ArrowException):
        return None  # the other reader says what is wrong
    names = [name.strip() for name in cells.column_names]
    if "lens" not in map(_plain, names):
        raise _no_lens_column(path, names)
    return Table(path, names, [], first_row + np.arange(cells.num_rows), row_word), cells


def _read_as_photometry(path: Path, role: str) -> tuple[Table, pa.Table]:
    try:
        tables = read_tables(path, textfile.read_bytes(path, MAX_FILE_BYTES))
    except InputError as error:
        raise InputError(
            f"{error} (tables.{role} needs a header with a column 'lens', and may be of any length"
            " as Parquet or plain CSV)"
        ) from None
    found = [table for table in tables if "lens" in map(_plain, table.names)]
    if not found:
        raise _no_lens_column(path, tables[0].names)
    if len(found) > 1:
        found = [table for table in found if _plain(table.part) == role]
    if len(found) != 1:
        raise InputError(f"{path} has several tables with a column 'lens'. Name one {role!r}")
    table = found[0]
    cells = pa.table([pa.array(column, pa.string()) for column in table.columns], table.names)
    if table.row_widths is not None and (table.row_widths < len(table.columns)).any():
        raise table.error(
            "cells are missing, and spaces do not show which. Write nan for each",
            np.argmin(table.row_widths),
        )
    return replace(table, columns=[], row_widths=None, headings={}), cells


def _no_lens_column(path: Path, names: list[str]) -> InputError:
    listing = ", ".join(filter(None, names[:20])) or "no header"
    return InputError(f"{path} needs a column 'lens', with each row's lens. It has {listing}")


def _by_epoch(points: pd.DataFrame) -> xr.Dataset:
    """An epoch for each time, band and telescope, and another where an image comes twice there."""
    keys = [points[key] for key in ("jd", "band", "data_set")]
    image, images = pd.factorize(points["image"])
    repeat = points.groupby([*keys, image], sort=False).cumcount()
    epoch = points.groupby([*keys, repeat], sort=False).ngroup().to_numpy()
    first = points.iloc[np.unique(epoch, return_index=True)[1]]
    mag, err = np.full((2, len(first), len(images)), np.nan)
    mag[epoch, image] = points["mag"]
    err[epoch, image] = points["err"]
    bands = sorted(set(first["band"]) - {""}, key=_order_of_band)
    labels = first["band"] if bands else None
    photometry = make_photometry(first["jd"], mag, err, list(images), first["data_set"], labels)
    return photometry.assign_attrs(bands=bands)


def _order_of_band(band: str) -> tuple[float, str]:
    known = identify(band)
    return (abs(pivot_angstrom(*known) - _REFERENCE_ANGSTROM) if known else np.inf), band
