"""lenses.csv: a row for each entry of a survey, and whatever columns the user has added."""

import csv
import hashlib
import io
import json
import math
import re
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from q2237dask import textfile
from q2237dask.api.surveys.covariates import COLUMNS, number_in
from q2237dask.errors import InputError
from q2237dask.populations.members import SIZE
from q2237dask.store.files import replacing, sound_json, write_text
from q2237dask.store.variables import FORMAT_VERSION

DONE = "done"  # the status of a fitted lens
FILE = "lenses.csv"
RECORD = "survey.json"  # what the survey last wrote, by which it knows the user's changes
PARAMETERS = (SIZE, "mean_mass_msun", "stellar_mass_fraction")  # those of the populations
ESTIMATED = (*PARAMETERS, "speed_kms")
STATISTICS = ("", "_low68", "_high68", "_verdict", "_limit95")
_KEYS = {"lens", "status", "folder"}
_COVARIATE_COLUMNS = {column + end for column in COLUMNS.values() for end in ("", "_error")}
SURVEY_COLUMNS = {
    *_KEYS,
    *("estimator", "checks_passed", "typicality", "band", "nights", "years", "warnings"),
    *(name + statistic for name in ESTIMATED for statistic in STATISTICS),
    *_COVARIATE_COLUMNS,
}
_FORMULA_STARTS = tuple("=+-@\t\r'")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_SEPARATOR_LINE = re.compile(r'\A"?sep=.*\n')  # by which Excel can be told the separator
_SPREADSHEET_ROUNDING = 0.01
_MOST_BYTES = 200_000_000

Row = dict[str, Any]


def distinct_names(rows: Sequence[Row]) -> list[str]:
    """Each row's lens, with the row's number where several have that name."""
    counts = Counter(row["lens"] for row in rows)
    return [
        f"{row['lens']} ({number})" if counts[row["lens"]] > 1 else row["lens"]
        for number, row in enumerate(rows, 1)
    ]


def has_covariates(row: Row) -> bool:
    """Whether a row has every column of `COLUMNS`. An earlier release's may not."""
    return all(column in row for column in COLUMNS.values())


def begin_record(folder: Path) -> None:
    """Mark the folder as a survey's."""
    if not (folder / RECORD).exists():
        write_text(folder / RECORD, json.dumps({"format_version": FORMAT_VERSION}))


def update_table(folder: Path, rows: Sequence[Row]) -> tuple[list[Row], Path | None]:
    """Write ``rows`` with the cells that the user added to the table that is there.

    Returns the whole rows, and the path of a copy of that table if the user had changed it. The
    copy keeps what has no place in the new one, such as an edit to one of the survey's columns.
    """
    record = sound_json(folder / RECORD) or {}
    added = added_cells(folder)
    folders = {row["folder"] for row in rows}
    copy = None
    if (folder / FILE).exists():
        drops_cells = any(any(added[name].values()) for name in added.keys() - folders)
        if drops_cells or _digest(folder / FILE) != record.get("table_sha256"):
            copy = earlier_path(folder, "lenses", ".csv")
            copy.parent.mkdir(exist_ok=True)
            with replacing(copy) as temporary:
                shutil.copyfile(folder / FILE, temporary)
    # The user's own cells go back as they were typed.
    whole = [_filled(row, added.get(row["folder"], {})) for row in rows]
    written = [
        own | {key: _written(key, row[key]) for key in row}
        for own, row in zip(whole, rows, strict=True)
    ]
    columns = dict.fromkeys(key for row in [*rows, *whole] for key in row)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writerow({name: as_cell(name) for name in columns})
    writer.writerows(written)
    write_text(folder / FILE, text.getvalue())
    record = {
        "format_version": FORMAT_VERSION,
        "table_sha256": _digest(folder / FILE),
        "covariates": {row["folder"]: _covariates(row) for row in rows},
    }
    write_text(folder / RECORD, json.dumps(record))
    return whole, copy


def _covariates(row: Row) -> dict[str, Any]:
    """The cells that the survey took from a lens's facts and from its entry."""
    return {key: row[key] for key in row if key in _COVARIATE_COLUMNS or key not in SURVEY_COLUMNS}


def _written_covariates(folder: Path) -> dict[str, dict[str, Any]]:
    """What `_covariates` gave when the table was written, by each row's folder."""
    return (sound_json(folder / RECORD) or {}).get("covariates", {})


def refuse_altered(folder: Path, rows: Sequence[Row], columns: Sequence[str]) -> None:
    """Refuse a table whose numbers in these columns are not those that the survey wrote.

    A spreadsheet that expects decimal commas reads 1.23457 as 123457, and saves that.
    """
    written = _written_covariates(folder)
    for row in rows:
        own = written.get(row["folder"], {})
        for column in columns:
            number = own.get(column)
            if not isinstance(number, int | float) or not row.get(column):
                continue
            if not math.isclose(
                number_in(row, column), number, rel_tol=_SPREADSHEET_ROUNDING, abs_tol=1e-4
            ):
                raise InputError(
                    f"{folder / FILE} has {column} = {row[column]} for {row['lens']}, where the"
                    f" survey wrote {number:.6g}. Repeat the survey, which keeps your own columns."
                    " To change that number, change it in the survey's file"
                )


def added_cells(folder: Path) -> dict[str, dict[str, str]]:
    """By each row's folder, the cells that came from neither a fit nor the survey's file."""
    try:
        rows = read_table(folder)
    except _NotATableError:
        return {}
    written = _written_covariates(folder)
    added = {}
    for row in rows:
        known = SURVEY_COLUMNS.union(written.get(row["folder"], ()))
        added[row["folder"]] = {key: cell for key, cell in row.items() if key not in known}
    return added


def earlier_path(folder: Path, stem: str, suffix: str = "") -> Path:
    """An unused name under which a survey keeps something that it replaces."""
    paths = (folder / "earlier" / f"{stem}-{number}{suffix}" for number in count(1))
    return next(path for path in paths if not path.exists())


class _NotATableError(InputError):
    """The folder has no table that a survey could have written."""


def read_table(folder: Path) -> list[Row]:
    """The rows of a survey's table, with every cell as text, however a spreadsheet saved it."""
    path = folder / FILE
    if not path.is_file():
        raise _NotATableError(f"{folder} has no {FILE}, so it is not the folder of a survey")
    content = textfile.read_bytes(path, _MOST_BYTES)
    try:
        text = _SEPARATOR_LINE.sub("", textfile.decode(path, content)[0])
        for separator in ",;\t":
            reader = csv.DictReader(io.StringIO(text), delimiter=separator, restval="")
            if set(reader.fieldnames or ()) >= _KEYS:
                return [_as_read(row, separator) for row in reader if row["folder"]]
    except (InputError, csv.Error) as error:
        raise _NotATableError(f"{path} cannot be read ({error}); run the survey again") from None
    raise _NotATableError(f"{path} lacks its columns lens, status and folder; run the survey again")


def _as_read(row: Mapping[str, str], separator: str) -> Row:
    cells = {key.removeprefix("'"): cell for key, cell in row.items() if key}
    if separator == ";":  # as where a comma marks the decimals
        for key, cell in cells.items():
            if _DECIMAL_COMMA.fullmatch(cell):
                cells[key] = cell.replace(",", ".")
    return cells | {"lens": cells["lens"].removeprefix("'")}


def _filled(row: Row, added: Mapping[str, str]) -> Row:
    return row | {key: cell for key, cell in added.items() if key not in row}


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def as_cell(value: Any) -> Any:
    """A value as a survey's CSV files have it."""
    if isinstance(value, float):
        return f"{value:.6g}"
    # A spreadsheet would run such text as a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _written(column: str, value: Any) -> Any:
    """The user's own numbers keep all of their digits."""
    is_users = column not in SURVEY_COLUMNS and isinstance(value, float)
    return f"{value:.15g}" if is_users else as_cell(value)
