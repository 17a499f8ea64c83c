"""Read light curves from files and folders: each table's measurements, then nightly means."""

import hashlib
import re
from collections.abc import Collection, Iterable, Mapping
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from q2237dask.errors import InputError
from q2237dask.photometry import checks, grouping
from q2237dask.photometry.columns import (
    Layout,
    find_identifiers,
    find_layout,
    plain_names,
    rename_columns,
)
from q2237dask.photometry.flags import flagged_rows
from q2237dask.photometry.formats import read_tables
from q2237dask.photometry.labels import ROLES, check_other_columns, read_labels
from q2237dask.photometry.magnitudes import put_on_one_scale, read_magnitudes, read_scale
from q2237dask.photometry.names import band_in_text
from q2237dask.photometry.nights import ONLY_DATA_SET, nightly_means
from q2237dask.photometry.options import Names, as_list, check_options, for_file, image_choices
from q2237dask.photometry.paths import list_files, name_from_files
from q2237dask.photometry.positions import merge_by_place, place_columns, read_places
from q2237dask.photometry.selection import choose_bands, choose_lens, stated_lens
from q2237dask.photometry.systematics import take_out_seeing
from q2237dask.photometry.table import (
    MAX_CELLS,
    MAX_DATA_SETS,
    MAX_FILE_BYTES,
    MAX_IMAGES,
    MAX_NIGHTS,
    NotALightCurveError,
    Reading,
    Table,
    UndatedError,
    check_limit,
    option,
)
from q2237dask.photometry.times import join_dates, julian_dates
from q2237dask.photometry.vocabulary import BAND, LETTERED_IMAGE
from q2237dask.textfile import read_bytes, to_number

_IMAGE_HEADING = rf"(^|(?i:image|component))\W*\b({LETTERED_IMAGE}|{BAND})\W*$"
_UNDATED_JD = "2451545.0"  # 1 January 2000


def read_photometry(
    paths: str | PathLike[str] | Iterable[str | PathLike[str]],
    *,
    band: str | Mapping[str, str] | None = None,
    bands: Names | None = None,
    lens: str | None = None,
    columns: Names | Mapping[str, Names] | None = None,
    time_offset_days: float | Mapping[str, float] | None = None,
    images: Names | None = None,
    data_sets: str | Mapping[str, str] | None = None,
    regress_seeing: bool | None = None,
) -> xr.Dataset:
    """Read light curves and average them by night, with inverse-variance weights.

    `paths` are files, and folders that stand for the light curves in them. The options are the
    keys of ``[data]`` in docs/input-formats.md, and a list may also be text with commas.
    `band`, `columns`, `time_offset_days` and `data_sets` may map the names of files or folders to
    values: for `band` what the files are in, and for `data_sets` labels.

    Returns ``mag`` and ``err`` over (epoch, image), with ``jd`` and ``data_set`` along epoch, and
    ``band`` too if `bands` is given. Its attributes are ``bands``, where known; ``notes``, on the
    guesses made and the rows dropped; and ``files``, with each one's name and SHA-256. Where they
    apply, it also has ``designation``, the lens that the files name; ``usual_band``, of a
    simulation; ``wavelengths_angstrom``, for a band that is not its name's usual filter;
    ``positions_deg``, the right ascension and declination of each identifier; and
    ``blends_within_arcsec``, for fluxes that are not deblended.

    Raises `InputError` if a file is missing, damaged or ambiguous.
    """
    options = {
        "band": band,
        "bands": bands,
        "lens": lens,
        "columns": columns,
        "time_offset_days": time_offset_days,
        "images": images,
        "data_sets": data_sets,
        "regress_seeing": regress_seeing,
    }
    notes: list[str] = []
    files = list_files(map(Path, [paths] if isinstance(paths, str | PathLike) else paths), notes)
    check_options(list(files), options)
    wanted, renames = image_choices(images)
    reading, digests = _read_files(files, columns, time_offset_days, renames, notes)
    designation = choose_lens(reading, lens)
    name_from_files(reading, wanted)
    photometry = combine(reading, (wanted, renames), band, bands, data_sets, regress_seeing)
    used = dict.fromkeys(table.path for table, _ in reading)
    photometry.attrs["files"] = [{"name": path.name, "sha256": digests[path]} for path in used]
    usual_bands = {table.usual_band for table, _ in reading}
    findings = {
        "designation": designation,
        "usual_band": usual_bands.pop() if len(usual_bands) == 1 else None,
    }
    return photometry.assign_attrs({key: value for key, value in findings.items() if value})


def combine(
    reading: Reading,
    images: tuple[list[str], dict[str, str]],
    band: str | Mapping[str, str] | None,
    bands: Names | None,
    data_sets: str | Mapping[str, str] | None,
    regress_seeing: bool | None,
) -> xr.Dataset:
    """From one lens's measurements to checked nightly means.

    ``images`` is what `image_choices` returns, and the rest are `read_photometry`'s options.
    """
    wanted, renames = images
    grouping.rename_images(reading, renames)
    positions = merge_by_place(reading)
    checks.refuse_odd_names(reading)
    kept_bands, wavelengths = choose_bands(reading, band, as_list(bands) if bands else None)
    for role in ("image", "telescope"):
        grouping.merge_spellings(reading, role)
    kept = grouping.choose_images(reading, wanted)
    tables = [table for table, _ in reading]
    where = tables[0].path
    check_limit(where, len(kept), MAX_IMAGES, "images", f"See {option('images')}.")
    grouping.label_data_sets(reading, data_sets or "auto")
    put_on_one_scale(reading)
    checks.drop_repeats(reading, independent=data_sets not in (None, "auto", "one"))
    checks.check_guessed_times(reading)
    count = reading.points["data_set"].nunique()
    advice = f"See {option('data_sets')}."
    check_limit(where, count, MAX_DATA_SETS, "data sets", advice)
    if count == 1:
        reading.points["data_set"] = ONLY_DATA_SET
    checks.check_curves(reading)
    checks.check_nights(reading)
    take_out_seeing(reading, regress_seeing)
    photometry = nightly_means(reading.points, kept)
    check_limit(where, photometry.sizes["epoch"], MAX_NIGHTS, "nights")
    photometry.attrs |= {"bands": kept_bands, "notes": _merge_notes(tables) + reading.notes}
    findings = {
        "wavelengths_angstrom": wavelengths,
        "positions_deg": {name: positions[name] for name in kept if name in positions},
        "blends_within_arcsec": max(table.survey.blends_within_arcsec for table in tables),
    }
    photometry.attrs |= {key: value for key, value in findings.items() if value}
    return photometry.drop_vars("band") if bands is None else photometry


def _merge_notes(tables: list[Table]) -> list[str]:
    """Say each thing once, after the names of the files that it holds for."""
    names: dict[str, dict[str, None]] = {}
    for table in tables:
        for note in table.written_notes():
            names.setdefault(note, {})[table.name] = None
    return [f"{', '.join(files)}: {note}" for note, files in names.items()]


def _take_usual_band(table: Table) -> None:
    """A simulated file says what band to assume, unless an option names another."""
    if table.header and "usual_band" in table.header:
        column = table.header.index("usual_band")
        table.chosen[column] = "skip"
        table.usual_band = next(iter(table.columns[column]), "")


def _read_files(
    files: dict[Path, bool],
    columns: Names | Mapping[str, Names] | None,
    time_offset_days: float | Mapping[str, float] | None,
    identifiers: Collection[str],
    notes: list[str],
) -> tuple[Reading, dict[Path, str]]:
    """Read each distinct file. One that is no light curve is skipped, unless it was named."""
    digests: dict[Path, str] = {}
    tables: list[Table] = []
    refusals: dict[Path, InputError] = {}
    for path in files:
        content = read_bytes(path, MAX_FILE_BYTES)
        digest = hashlib.sha256(content).hexdigest()
        twin = next((other for other in digests if digests[other] == digest), None)
        if twin:
            notes.append(f"{path.name}: counted once, being the same as {twin.name}")
            continue
        digests[path] = digest
        try:
            tables += read_tables(path, content)
        except NotALightCurveError as error:
            refusals[path] = error
        cells = sum(len(table.columns) * table.row_numbers.size for table in tables)
        check_limit(path, cells, MAX_CELLS, "cells in all files")

    rename_columns(tables, columns)
    shares_offset = len(digests) > 1 and not isinstance(time_offset_days, Mapping)
    frames = {}
    undated: dict[int, UndatedError] = {}
    for index, table in enumerate(tables):
        find_identifiers(table, identifiers)
        _take_usual_band(table)
        table.shares_offset = shares_offset
        try:
            points = _read_points(table, for_file(time_offset_days, table.path))
            frames[index] = points.assign(source=index)
        except NotALightCurveError as error:
            refusals[table.path] = error
        except UndatedError as error:
            undated[index] = error
    if not frames:
        for index in list(undated):
            frames[index] = _read_one_epoch(tables[index], undated.pop(index)).assign(source=index)
    for index, lack in undated.items():
        # A database or archive may hold a catalogue of objects beside their light curves.
        if tables[index].row_word != "row":
            raise InputError(str(lack))
        refusals[tables[index].path] = lack
    read = {tables[index].path for index in frames}
    for path, refusal in refusals.items():
        if not read or (files[path] and path not in read):
            raise InputError(str(refusal))
        what = "one of its tables" if path in read else "it"
        notes.append(f"{path.name}: skipped {what}, as no light curve")
    if not frames:
        raise InputError(f"{next(iter(files))}: no table")
    return Reading(tables, pd.concat(frames.values(), ignore_index=True), notes), digests


def _read_points(table: Table, offset_days: float | None) -> pd.DataFrame:
    """A table's measurements, a row for each: jd, mag, err, image, band, telescope and lens.

    A label that the table does not give is empty. `row` is the measurement's row in the table.
    """
    names = join_dates(table, plain_names(table))
    layout = find_layout(table, names)
    _refuse_shifted_rows(table, layout)
    times = {
        column: julian_dates(table, column, layout.clock, names, offset_days)
        for column in dict.fromkeys(layout.times.values())
    }
    for jd in times.values():
        table.note_rows(np.isnan(jd), "dropped for lack of a time")
    places = read_places(table)
    labels, label_columns = read_labels(table, layout, next(iter(times.values())), places)
    _refuse_headed_blocks(table, next(iter(times.values())), labels)
    flagged = flagged_rows(table, layout.flags, layout.curves)
    frames = []
    for curve in layout.curves:
        jd = times[layout.times[curve]]
        mag, err = read_magnitudes(table, curve, flagged[curve])
        values = {"jd": jd, "err": err, **read_scale(table, curve, layout.calibrations, mag)}
        kept = ~np.isnan(jd + values["mag"] + err)
        for role in label_columns.keys() - {"telescope"}:
            blank = kept & (labels[role] == "").to_numpy()
            if blank.any() and labels[role].any():
                raise table.error(f"{table.title(label_columns[role])} is empty", blank.argmax())
        own = {role: name for role, name in (("image", curve.image), ("band", curve.band)) if name}
        frames.append(labels.assign(row=range(jd.size), **values, **own, **places)[kept])
    points = pd.concat(frames, ignore_index=True)
    if points.empty:
        raise table.error("no row has a time, a magnitude and an error, with no flag against it")
    if "image" in label_columns:
        points = points.sort_values("image", kind="stable")
    if "lens" not in label_columns:
        points["lens"] = stated_lens(table)
    else:
        table.row_lenses = labels["lens"]

    used = {*_needed(layout), *label_columns.values(), layout.clock, *place_columns(table)}
    used |= {flag.column for flag in layout.flags + layout.calibrations} - {*layout.unknown}
    used |= {index for index, name in enumerate(names) if name == "-"}
    others = [column for column, _ in layout.labels] + layout.unknown
    check_other_columns(table, [column for column in others if column not in used], points)
    unnoted = ("", "skip", "usual_band")
    unused = [n for i, n in enumerate(table.names) if i not in used and n not in unnoted]
    if unused:
        table.note(f"columns that are empty or not used: {', '.join(unused)}")
    return points


def _read_one_epoch(table: Table, lack: UndatedError) -> pd.DataFrame:
    """`_read_points` of a table with no times, if it has just one value for each image and band."""
    if table.renamed:
        table.renamed = [*table.renamed, "jd"]
    if table.header:
        table.header = [*table.header, "jd"]
    # With spaces between cells, a short row does not show which of them it lacks.
    if table.row_widths is not None:
        table.row_widths = table.row_widths + 1
    table.columns = [*table.columns, [_UNDATED_JD] * table.row_numbers.size]
    try:
        points = _read_points(table, None)
    except InputError as error:
        raise InputError(f"{lack} As a single epoch it fails too: {error}") from None
    if points.duplicated(ROLES).any():
        raise InputError(str(lack))
    table.note(f"has no times, so it is taken for a single epoch, and dated JD {_UNDATED_JD}")
    return points


def _needed(layout: Layout) -> list[int]:
    return [i for c in layout.curves for i in (layout.times[c], *c.columns)]


def _refuse_headed_blocks(table: Table, jd: np.ndarray, labels: pd.DataFrame) -> None:
    """Where time starts again below a comment that names an image or band, so does a curve."""
    for row, text in table.headings.items():
        named = band_in_text(text) or re.search(_IMAGE_HEADING, text, re.M)
        if named and jd[row] <= jd[row - 1] and labels.iloc[row].equals(labels.iloc[row - 1]):
            raise table.error(
                f"a new block starts under {text.strip()[:40]!r}. Give each block its own file, or "
                "add a column 'image' or 'band'.",
                row,
            )


def _refuse_shifted_rows(table: Table, layout: Layout) -> None:
    """With spaces between cells, only columns after all that are used may be left out."""
    if table.row_widths is None:
        return
    needed = max(_needed(layout) + [i for i, kind in layout.labels if kind in ROLES]) + 1
    if table.header and len(layout.curves) > 1:
        # Numbers could have slid left from any named column, where words would be noticed.
        others = set(range(len(table.columns))) - {flag.column for flag in layout.flags}
        numeric = (i for i in others if any(map(to_number, set(table.columns[i]) - {""})))
        needed = max(needed, *(i + 1 for i in numeric))
    short = table.row_widths < needed
    if short.any():
        row = short.argmax()
        raise table.error(
            f"{table.row_widths[row]} cells where {len(table.columns)} are expected, and spaces "
            "do not show which are missing. Write nan for each missing value.",
            row,
        )
