"""A table of text cells, which every format becomes, and the numbers in its cells."""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from q2237dask.errors import InputError

_MISSING = re.compile(r"|[-\u2013\u2014.*?]+|\u2026|#?n/?a|nan|null|none|indef|\\nodata", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([, '])\d{3}(?:\1\d{3})*)(\.\d*)?")
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)[dD](?=[+-]\d+$)")
_SWAP_MARKS = str.maketrans(",.", ".,")


class NotALightCurveError(InputError):
    """A file that is something else altogether, which a folder may hold."""


def option(key: str) -> str:
    """Both spellings of an option, for messages."""
    return f"--{key.replace('_', '-')} (or `{key}` under [data])"


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def to_number(cell: str, decimal_comma: bool = False) -> float | None:
    """The number in a cell: NaN if it is marked as missing, None if it is something else."""
    if decimal_comma:
        cell = cell.translate(_SWAP_MARKS)
    try:
        # float() would take a frame's name, such as 2020_01, for a number.
        return None if "_" in cell else float(cell)
    except ValueError:
        if is_missing(cell):
            return np.nan
    # Astronomers mark a doubtful value with a colon.
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").removesuffix(":")
    if (grouped := _GROUPED.fullmatch(cell)) and (grouped[2] or cell.count(grouped[1]) > 1):
        cell = cell.replace(grouped[1], "")
    try:
        return float(_FORTRAN_EXPONENT.sub("e", cell))
    except ValueError:
        return None


@dataclass
class Table:
    """Cells by column, with what a message needs to point at one."""

    path: Path
    header: list[str] | None
    columns: list[list[str]]
    row_numbers: NDArray[np.intp]
    row_word: str = "line"
    renamed: list[str] | None = None  # the names that the user gave
    part: str = ""  # the extension, in a FITS file with several tables
    units: dict[int, str] = field(default_factory=dict)
    descriptions: dict[int, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    decimal_comma: bool = False
    # Cells in each row, where spaces part them and a short row may have shifted.
    row_widths: NDArray[np.intp] | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.path.name + (f"[{self.part}]" if self.part else "")

    @property
    def names(self) -> list[str]:
        return self.renamed or self.header or [""] * len(self.columns)

    def title(self, column: int) -> str:
        name = self.names[column]
        return f"column {name!r}" if name else f"column {column + 1}"

    def error(self, message: str, row: int | np.integer | None = None) -> InputError:
        place = "" if row is None else f", {self.row_word} {self.row_numbers[row]}"
        return InputError(f"{self.path.parent / self.name}{place}: {message}")

    def note(self, message: str) -> None:
        self.notes.append(message)

    def note_rows(self, rows: NDArray[np.bool_], message: str) -> None:
        if rows.any():
            self.note(f"{message} ({list_rows(self.row_numbers[rows].tolist(), self.row_word)})")

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column's numbers, with NaN where there is none that is finite."""
        values = [to_number(cell, self.decimal_comma) for cell in self.columns[column]]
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


def list_rows(numbers: list[int], word: str = "line") -> str:
    """'line 3', or 'lines 3, 8, 9', cut short after ten."""
    rest = f" and {len(numbers) - 10} more" if len(numbers) > 10 else ""
    return f"{word}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:10]))}{rest}"
