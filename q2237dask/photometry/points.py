"""The measurements in one table: magnitudes from fluxes, and what counts as missing."""

import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from q2237dask.photometry import limits
from q2237dask.photometry.headerless import guess_names
from q2237dask.photometry.layout import NAME_THE_COLUMNS, Curve, Layout, find_layout
from q2237dask.photometry.table import Table, to_number
from q2237dask.photometry.times import julian_dates

_MAG_PER_LOG_FLUX = 2.5 / np.log(10)
_SENTINEL_MAG = 50
_SENTINEL_ERROR_MAG = 9
_SENTINEL = re.compile(r"9+(\.9+)?|\d0*|1e\+\d+|-.*")
_SENTINEL_FLUXES = [99.9, 99.99, 99.999, -99, -99.9, -99.99, -999, -9999]


def read_points(table: Table, offset_days: float | None) -> pd.DataFrame:
    """One row a measurement: jd, mag, err, image, band, telescope, and `row` in the table.

    A label that the table does not give is empty.
    """
    names = table.renamed or table.header or guess_names(table)
    layout = find_layout(table, names)
    _refuse_shifted_rows(table, layout)
    jd = julian_dates(table, layout, names[layout.time], offset_days)
    table.note_rows(np.isnan(jd), "dropped for lack of a time")
    labels = {role: _labels(table, column) for role, column in layout.labels.items()}
    frames = []
    for curve in layout.curves:
        mag, err = _magnitudes(table, curve)
        kept = ~np.isnan(jd + mag + err)
        for role in labels.keys() - {"telescope"}:
            if (blank := kept & (labels[role] == "")).any():
                raise table.error(f"{table.title(layout.labels[role])} is empty", blank.argmax())
        fixed = {
            role: name for role, name in (("image", curve.image), ("band", curve.band)) if name
        }
        columns = {"image": "", "band": "", "telescope": ""} | labels | fixed
        frame = pd.DataFrame({"jd": jd, "mag": mag, "err": err, "row": range(jd.size), **columns})
        frames.append(frame[kept])
    points = pd.concat(frames, ignore_index=True)
    if points.empty:
        raise table.error("no row has a time, a magnitude and an error")
    if "image" in labels:
        points = points.sort_values("image", kind="stable")
    for role in ("image", "band", "telescope"):
        for name in points[role].unique():
            control = any(unicodedata.category(character) == "Cc" for character in name)
            if control or len(name) > limits.MAX_NAME_CHARACTERS:
                raise table.error(
                    f"the {role} name {name[:40]!r} has a control character, or over "
                    f"{limits.MAX_NAME_CHARACTERS} characters"
                )
    return points


def _labels(table: Table, column: int) -> NDArray[np.object_]:
    # An apostrophe is how to_csv and spreadsheets keep a formula as text.
    cells = (" ".join(cell.removeprefix("'").split()) for cell in table.columns[column])
    return np.array([unicodedata.normalize("NFC", cell) for cell in cells], dtype=object)


def _refuse_shifted_rows(table: Table, layout: Layout) -> None:
    """With spaces between cells, only columns after all that are used may be left out."""
    if table.row_widths is None:
        return
    used = [layout.time, *layout.labels.values()]
    used += [index for curve in layout.curves for index in (curve.value, curve.error)]
    needed = max(used) + 1
    if table.header and len(layout.curves) > 1:
        # Numbers could have slid left from any named column, where words would be noticed.
        numeric = [
            i for i, cells in enumerate(table.columns) if any(map(to_number, set(cells) - {""}))
        ]
        needed = max(needed, numeric[-1] + 1)
    if (short := table.row_widths < needed).any():
        row = short.argmax()
        raise table.error(
            f"{table.row_widths[row]} cells where {len(table.columns)} are expected, and spaces "
            "do not show which are missing. Write nan for each missing value.",
            row,
        )


def _magnitudes(table: Table, curve: Curve) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A curve's magnitudes and errors, with NaN for each point that is dropped."""
    title = table.title(curve.value)
    cells = table.columns[curve.value]
    limit = np.array([cell.startswith(("<", ">")) for cell in cells])
    for name, flags in zip(table.header or [], table.columns, strict=False):
        if table.header and name == f"l_{table.header[curve.value]}":
            limit |= np.isin(flags, ["<", ">", "<=", ">="])
    table.note_rows(limit, f"{title}: dropped upper or lower limits")
    table.columns[curve.value] = ["" if flag else c for c, flag in zip(cells, limit, strict=True)]

    value, error = table.numbers(curve.value), table.numbers(curve.error)
    value_unit, error_unit = (table.units.get(i, "") for i in (curve.value, curve.error))
    if curve.flux:
        if error_unit not in ("", value_unit):
            raise table.error(f"{title} and its error are in different units. Convert one.")
        sentinel = (value <= 0) | (
            np.isin(value, _SENTINEL_FLUXES) & np.isin(error, [0, 9.99, 9.999])
        )
        sentinel |= np.isin(error, _SENTINEL_FLUXES)
    else:
        if error_unit == "%":
            raise table.error(f"{table.title(curve.error)} is in per cent. Convert it to mag.")
        value, error = (
            array / 1000 if unit.lower() == "mmag" else array
            for array, unit in ((value, value_unit), (error, error_unit))
        )
        sentinel = (np.abs(value) >= _SENTINEL_MAG) | (np.abs(error) >= _SENTINEL_ERROR_MAG)
        sentinel |= (error <= 0) & ((value == error) | np.isin(value, [0, -9.99, -9.999]))
        # A sentinel is all nines or a round number. Anything else is a flux, or a slip.
        large = np.where(np.abs(value) >= _SENTINEL_MAG, value, error)[sentinel]
        if (wrong := np.array([not _SENTINEL.fullmatch(f"{x:.7g}") for x in large], bool)).any():
            row = np.flatnonzero(sentinel)[wrong.argmax()]
            raise table.error(
                f"{value[row]:g} +- {error[row]:g} in {title} is not a magnitude. "
                f"{NAME_THE_COLUMNS} Call a column of fluxes flux_A.",
                row,
            )
    absent = ~limit & np.isnan(value)
    table.note_rows(absent, f"{title}: no value")
    table.note_rows(~limit & ~absent & sentinel, f"{title}: dropped as marks for missing values")
    table.note_rows(~np.isnan(value) & ~sentinel & np.isnan(error), f"{title}: dropped, no error")
    value = np.where(sentinel | np.isnan(error), np.nan, value)
    if (bad := ~np.isnan(value) & ~(error > 1e-12 * np.abs(value))).any():
        row = bad.argmax()
        raise table.error(
            f"the error {table.columns[curve.error][row]} in {table.title(curve.error)} must be "
            "positive. Correct it, or write nan to drop the point.",
            row,
        )
    if curve.flux:
        table.note(f"{title} is taken as a flux, and becomes -2.5 log10(flux)")
        return -2.5 * np.log10(value), _MAG_PER_LOG_FLUX * error / value
    return value, error
