"""A table of text cells, which every format becomes, and the measurements read from many."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from q2237dask.errors import InputError
from q2237dask.photometry.vocabulary import Survey
from q2237dask.textfile import to_number

# What the reader accepts: a survey's thousand lenses, and no more than a laptop's memory holds.
MAX_FILES = 500
MAX_FILE_BYTES = 100_000_000
MAX_LINE_CHARACTERS = 20_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 500
MAX_CELLS = 12_000_000
MAX_IMAGES = 16
MAX_NAME_CHARACTERS = 80
MAX_DATA_SETS = 64
MAX_NIGHTS = 50_000

Floats = NDArray[np.float64]
_MAX_WILD_SHARE = 0.05


def check_limit(where: object, count: int, limit: int, what: str, advice: str = "") -> None:
    """Refuse a `count` of `what` that is over its limit. The message begins with `where`."""
    if count > limit:
        raise InputError(f"{where}: over the limit of {limit:,} {what}. {advice}".rstrip())


def check_shape(where: object, rows: int, columns: int) -> None:
    """Refuse a table of too many rows, columns or cells."""
    check_limit(where, rows, MAX_ROWS, "rows")
    check_limit(where, columns, MAX_COLUMNS, "columns")
    check_limit(where, rows * columns, MAX_CELLS, "cells", "Remove the columns that are not used.")


class NotALightCurveError(InputError):
    """A file that is something else altogether, which a folder may hold."""


class UndatedError(InputError):
    """A table that has magnitudes and no times. It may be a single epoch."""


def option(key: str) -> str:
    """Both spellings of an option, for messages."""
    return f"--{key.replace('_', '-')} (or `{key}` under [data])"


def rename_hint(rule: str) -> str:
    """The option that renames some columns, with an example, for messages."""
    return f'--columns "{rule}" (or `columns` under [data])'


NAME_THE_COLUMNS = (
    f"Name every column with {option('columns')}, as in jd,mag_A,err_A,mag_B,err_B, or only some, "
    "as in OLD=mag_A; 'skip' leaves one out."
)


def are_few(count: int | np.integer, total: int | np.integer) -> bool:
    """True if so many odd points are slips to set aside, and no sign of a misread table."""
    return bool(count == 0 or (total > 2 and count <= max(1, _MAX_WILD_SHARE * total)))


@dataclass
class Table:
    """Cells by column, with what a message needs to point at one."""

    path: Path
    header: list[str] | None
    columns: list[list[str]]
    row_numbers: NDArray[np.intp]
    row_word: str = "line"
    renamed: list[str] | None = None  # the names that the user gave to all columns
    chosen: dict[int, str] = field(default_factory=dict)  # or to some
    survey: Survey = field(default_factory=Survey)
    unapplied: set[str] = field(default_factory=set)  # columns that may set the magnitudes' scale
    # A folder, and the words of the file's name that are not its image. Equal for kindred files.
    family: tuple[Path, tuple[str, ...]] = (Path(), ())
    usual_band: str = ""  # to assume where nothing names one
    one_image: bool = False
    readme: Path | None = None  # a CDS ReadMe nearby, none of whose descriptions fits
    band_column: int | None = None  # where bands were found under another name
    block: int | None = None  # its place among a file's unnamed curves
    part: str = ""  # the extension or sheet, in a file with several tables
    kind: str = ""  # that name in any file, which may be that of a survey's table
    units: dict[int, str] = field(default_factory=dict)
    descriptions: dict[int, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    headings: dict[int, str] = field(default_factory=dict)  # comments between rows, by the next
    guessed_zero_jd: float | None = None  # where nothing says what its times count from
    shares_offset: bool = False  # the user gave one time offset for it and for other files
    decimal_comma: bool = False
    # Cells in each row, where spaces part them and a short row may have shifted.
    row_widths: NDArray[np.intp] | None = None
    notes: dict[str, NDArray[np.bool_] | None] = field(default_factory=dict)  # with any rows
    row_lenses: pd.Series | None = None  # the lens that each row names
    ignored_rows: NDArray[np.bool_] | bool = False  # those of other lenses

    @property
    def name(self) -> str:
        """The file's name, with that of its sheet or extension if it has several."""
        return self.path.name + (f"[{self.part}]" if self.part else "")

    @property
    def names(self) -> list[str]:
        """Each column's name: the user's, the header's, or else empty."""
        return self.renamed or self.header or [""] * len(self.columns)

    def title(self, column: int) -> str:
        """What a message calls a column."""
        name = self.names[column]
        return f"column {name!r}" if name else f"column {column + 1}"

    def error(self, message: str, row: int | np.integer | None = None) -> InputError:
        """An error to raise, which names the file and, if it is given, the row's line."""
        place = "" if row is None else f", {self.row_word} {self.row_numbers[row]}"
        return InputError(f"{self.path.parent / self.name}{place}: {message}")

    def difference(self, column: int) -> InputError:
        """The error to raise for a column that was measured on a difference image."""
        advice = self.survey.advice or "Add that flux, and give a table of time, flux and error"
        return self.error(
            f"{self.title(column)} is taken to be measured on a difference image, and to lack the "
            f"reference image's flux. {advice}."
        )

    def note(self, message: str) -> None:
        """Keep a note for the user about the whole table."""
        self.notes[message] = None

    def note_rows(self, rows: NDArray[np.bool_], message: str) -> None:
        """Keep a note for the user about the rows that are true in `rows`, if any are."""
        if rows.any():
            earlier = self.notes.get(message)
            self.notes[message] = rows if earlier is None else rows | earlier

    def written_notes(self) -> Iterator[str]:
        """The notes as text, each with the lines that it is about."""
        for message, rows in self.notes.items():
            if rows is None:
                yield message
                continue
            numbers = np.unique(self.row_numbers[rows & np.logical_not(self.ignored_rows)])
            if numbers.size:
                yield f"{message} ({list_rows(numbers.tolist(), self.row_word)})"

    def numbers(self, column: int, without: NDArray[np.bool_] | None = None) -> Floats:
        """A column's numbers, with NaN where there is none that is finite."""
        values = [to_number(cell, self.decimal_comma) for cell in self.columns[column]]
        for skipped in np.flatnonzero(without) if without is not None else ():
            values[skipped] = np.nan
        if None in values:
            row = values.index(None)
            cell = self.columns[column][row][:40]
            raise self.error(
                f"{cell!r} in {self.title(column)} is not a number. Correct it or, if the column "
                f"holds something else, name the columns with {option('columns')}.",
                row,
            )
        array = np.array(values, dtype=float)
        return np.where(np.isfinite(array), array, np.nan)


@dataclass
class Reading:
    """Tables with all their measurements. A point's `source` is its table's place in the list."""

    tables: list[Table]
    points: pd.DataFrame
    notes: list[str]

    def __iter__(self) -> Iterator[tuple[Table, pd.DataFrame]]:
        return ((self.tables[index], own) for index, own in self.points.groupby("source"))

    def names(self, points: pd.DataFrame) -> str:
        """The names of the tables that some points come from, for messages."""
        names = list(dict.fromkeys(self.tables[i].name for i in points["source"].unique()))
        return ", ".join(names[:10]) + (", ..." if len(names) > 10 else "")

    def error(self, message: str, points: pd.DataFrame | None = None) -> InputError:
        """An error to raise, which names the tables of `points`, or else of all points."""
        return InputError(f"{self.names(self.points if points is None else points)}: {message}")

    def keep(self, rows: pd.Series) -> None:
        """Drop the points that are false in `rows`."""
        self.points = self.points[rows].copy()

    def note_points(self, points: pd.DataFrame, message: str) -> None:
        """Keep a note for the user about some points, with their tables."""
        for index, rows in points.groupby("source")["row"]:
            table = self.tables[index]
            table.note_rows(np.isin(np.arange(table.row_numbers.size), rows), message)


def list_rows(numbers: list[int], word: str = "line") -> str:
    """'line 3', or 'lines 3, 8, 9', cut short after ten."""
    rest = f" and {len(numbers) - 10} more" if len(numbers) > 10 else ""
    plural = "s" if len(numbers) > 1 else ""
    return f"{word}{plural} {', '.join(map(str, numbers[:10]))}{rest}"
