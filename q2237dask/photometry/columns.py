"""What each column of a table holds.

Its name is the user's, its survey's or a guess where there is no header. The vocabulary then gives
that name a role.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from string import ascii_uppercase

import numpy as np

from q2237dask.errors import InputError
from q2237dask.photometry import vocabulary
from q2237dask.photometry.curves import Curve, find_curves
from q2237dask.photometry.flags import Flag, read_flag
from q2237dask.photometry.names import (
    are_bands,
    is_band,
    is_filter,
    is_lettered,
    mentions,
    split_unit,
    squeeze,
    time_rank,
    words_in,
)
from q2237dask.photometry.options import Names, as_list, for_file
from q2237dask.photometry.table import (
    MAX_IMAGES,
    MAX_NAME_CHARACTERS,
    NAME_THE_COLUMNS,
    NotALightCurveError,
    Table,
    UndatedError,
    check_limit,
    option,
)
from q2237dask.photometry.vocabulary import (
    DIFFERENCE,
    FLUX,
    LABELS,
    LETTERED_IMAGE,
    MAGNITUDE,
    NAMED_FLUX_UNIT,
    find_survey,
)
from q2237dask.textfile import is_missing, is_number, to_number

# A broker or a nested table may put a prefix before a survey's name, and a user an image after it.
_NAME = re.compile(rf"(?s)(?:[a-z]:|(candidate|\w*Source)\.)?(.*?)((?:_{LETTERED_IMAGE})?)")
_MAX_ERROR_MAG = 0.5
_MAX_MAG = 35
_IMAGES_WITHIN_MAG = 6

_PLAIN_MEASURE = rf"(?i:(mag|flux)_?(err)?|err)(_{LETTERED_IMAGE})?"


def rename_columns(tables: list[Table], columns: Names | Mapping[str, Names] | None) -> None:
    """Put the user's names on each table that they are meant for."""
    unfitted = []
    matched: dict[str, bool] = {}
    for table in tables:
        given = for_file(columns, table.path)
        if given is None:
            continue
        names = as_list(given)
        width = len(table.columns)
        if all("=" in name for name in names):
            for rule in names:
                matched[rule] = _rename_some(table, rule) or matched.get(rule, False)
            continue
        # Columns that only some rows have need no names.
        needed = width if table.row_widths is None else table.row_widths.min()
        while needed and not any(table.columns[needed - 1]):
            needed -= 1
        if needed <= len(names) <= width:
            table.renamed = names + ["skip"] * (width - len(names))
            table.chosen = dict(enumerate(table.renamed))
            table.note(f"the columns are {','.join(names)}, as asked")
            continue
        unfitted.append(table)
        if isinstance(columns, Mapping) or len(unfitted) == len(tables):
            raise table.error(
                f"{width} columns, but {option('columns')} has {len(names)} names. "
                "Name every column, with 'skip' for one to leave out, or only some as OLD=NEW."
            )
        table.note(f"has {width} columns, so the {len(names)} names given are not used for it")
    idle = [rule for rule in matched if not matched[rule]]
    if idle:
        known = list(dict.fromkeys(name for table in tables for name in table.header or []))
        raise InputError(
            f"{option('columns')}: {idle[0]!r} fits no column. The headers have: "
            f"{', '.join(known[:40]) or 'no names, so name every column'}."
        )


def _rename_some(table: Table, rule: str) -> bool:
    """Apply OLD=NEW, where a * in NEW stands for what the * in OLD matched."""
    old, _, new = (part.strip() for part in rule.rpartition("="))
    pattern = "(.*)".join(map(re.escape, old.split("*", 1)))
    hits = {i: m for i, name in enumerate(table.header or []) if (m := re.fullmatch(pattern, name))}
    for index, found in hits.items():
        table.chosen[index] = new.replace("*", "".join(found.groups()))
        table.note(f"{table.title(index)} is taken as {table.chosen[index]}, as asked")
    return bool(hits)


def find_identifiers(table: Table, identifiers: Collection[str]) -> None:
    """Take the column that holds some of the user's `identifiers` to name each row's image."""
    known = " ".join(LABELS[kind] for kind in ("image", "object", "oid", "source")).split()
    for index, name in enumerate(table.names):
        is_label = squeeze(_NAME.sub(r"\2", name)) in known and index not in table.chosen
        if is_label and not set(identifiers).isdisjoint(table.columns[index]):
            table.chosen[index] = "image"
            return


def plain_names(table: Table) -> list[str]:
    """Each column's name in the vocabulary's own words."""
    if not table.header:
        return table.renamed or _guess_names(table)
    parts = [found.groups("") for found in map(_NAME.fullmatch, table.header) if found]
    marks = [word for nest, stem, _ in parts for word in (nest, stem)] + [table.kind]
    marks += re.findall(r"(?i)(?<![a-z])(?:ztf|rdb)(?![a-z])", table.path.name)
    table.survey = survey = find_survey(marks)
    if table.renamed or not survey.name:
        return [table.chosen.get(index, name) for index, name in enumerate(table.names)]
    plain = dict(table.chosen)
    for new, forms in ({DIFFERENCE: survey.differences} | survey.columns).items():
        for form, (index, (_, stem, image)) in product(forms.split(), enumerate(parts)):
            found = re.fullmatch(form, stem, re.I)
            if found and index not in plain:
                name = new.format(*map(str.upper, found.groups(""))) + image
                taken = name in plain.values() and not new.startswith(("bad", DIFFERENCE))
                plain[index] = "skip" if taken or new == "skip" else name
    changes = [f"{table.header[i]} is {new}" for i, new in plain.items() if new != "skip"]
    table.note(", ".join([f"read as a table of {survey.name}", *changes]))
    return [plain.get(index, stem + image) for index, (_, stem, image) in enumerate(parts)]


def _guess_names(table: Table) -> list[str]:
    """Names for a table with no header: a time, then magnitudes and errors, if that is plain."""
    if table.readme:
        raise table.error(f"no header, and {table.readme} does not describe it. {NAME_THE_COLUMNS}")
    kinds, medians = zip(*(_kind_of_column(table, cells) for cells in table.columns), strict=True)
    names = [kind if kind in ("image", "band", "telescope", "flag") else "" for kind in kinds]
    pairs = _magnitude_error_pairs(kinds)
    time = _time_column(kinds[: pairs[0][0]], medians) if pairs else None
    mags = np.array([medians[value] for value, _ in pairs])
    spare = [medians[i] for i, kind in enumerate(kinds) if kind == "mag" and i not in dict(pairs)]
    comments = " ".join(table.comments)
    if (
        time is None
        or len(pairs) > MAX_IMAGES
        or "empty empty" in " ".join(kinds[time : pairs[-1][0]])  # would shift the letters
        or np.ptp(mags) > _IMAGES_WITHIN_MAG  # a pair may be the seeing and its error
        or any(np.abs(mags - median).min() < _IMAGES_WITHIN_MAG for median in spare)
        or (mentions(f"{FLUX}|{NAMED_FLUX_UNIT}", comments) and not mentions(MAGNITUDE, comments))
        or ("image" if len(pairs) > 1 else "telescope") in names  # which do the words name?
    ):
        raise table.error(f"no header, and the columns' meaning is not plain. {NAME_THE_COLUMNS}")

    names[time] = "date" if kinds[time] == "date" else "time"
    for letter, (value, error) in zip(ascii_uppercase, pairs, strict=False):
        suffix = f"_{letter}" if len(pairs) > 1 else ""
        names[value], names[error] = "mag" + suffix, "err" + suffix
    listing = ",".join(name or "skip" for name in names)
    table.note(f"no header, so the columns are taken as {listing}; {option('columns')} overrides")
    return names


def _magnitude_error_pairs(kinds: Sequence[str]) -> list[tuple[int, int]]:
    """Magnitudes each followed by its error, or all the magnitudes and then all the errors."""
    columns = [i for i, kind in enumerate(kinds) if kind in ("mag", "err", "other number")]
    pattern = "".join(kinds[i][0] for i in columns)
    half = len(columns) // 2
    if pattern == "m" * half + "e" * half:
        return list(zip(columns[:half], columns[half:], strict=True))
    found = re.fullmatch(r"[mo]*?((?:me)+)[mo]*", pattern)
    block = columns[found.start(1) : found.end(1)] if found else []
    return list(zip(block[::2], block[1::2], strict=True))


def _time_column(kinds: Sequence[str], medians: Sequence[float]) -> int | None:
    """The one column that looks most like a time. Whole numbers may be frames or exposures."""
    for wanted in ("large", "date", "large whole"):
        found = [i for i, kind in enumerate(kinds) if kind == wanted]
        dates = [i for i in found if 5e4 < medians[i] < 7e4 or 2.4e6 < medians[i] < 2.5e6]
        if found:
            return next(iter(dates if len(found) > 1 else found), None)
    return None


def _kind_of_column(table: Table, cells: list[str]) -> tuple[str, float]:
    """What a column looks like, and its median."""
    filled = [cell for cell in cells if not is_missing(cell)]
    numbers = [to_number(cell, table.decimal_comma) for cell in filled]
    values = np.array([number for number in numbers if number is not None], float)
    if 2 * values.size <= len(filled):
        return _kind_of_text(filled), np.nan
    sentinel = (np.abs(np.abs(values) - 99.5) <= 0.5) | np.isin(values, [0, 9.99, 9.999])
    measured = values[np.isfinite(values) & ~sentinel]
    if not measured.size:
        return "empty", np.nan
    median = float(np.median(measured))
    if values.size > 1 and values[0] in (0, 1) and np.all(np.diff(values) == 1):
        return "row number", median
    if median > 100:
        return "large whole" if np.all(measured % 1 == 0) else "large", median
    if 0 < median < _MAX_ERROR_MAG:
        return "err", median
    return "mag" if 0 < abs(median) < _MAX_MAG else "other number", median


def _kind_of_text(cells: list[str]) -> str:
    labels = set(cells)
    if not labels:
        return "empty"
    if len(labels) > 1 and all(is_lettered(label.upper()) for label in labels):
        return "image"
    if all(map(is_band, labels)) or are_bands(labels):
        return "band"
    if {label.lower() for label in labels} <= {"true", "false"}:
        return "flag"
    if re.match(r"\d+[-/.]\w+[-/.]\d", cells[0]):
        return "date"
    return "telescope" if 1 < len(labels) <= len(cells) / 2 else "text"


@dataclass(frozen=True)
class Layout:
    """The role of each of a table's columns, which are given by their index."""

    curves: list[Curve]
    times: dict[Curve, int]
    clock: int | None  # the time of day, beside a calendar date
    labels: list[tuple[int, str]]  # each with its key in vocabulary.LABELS, best first
    flags: list[Flag]
    calibrations: list[Flag]
    unknown: list[int]


def find_layout(table: Table, names: list[str]) -> Layout:
    """Give each name its role."""
    longest = max(map(len, names))
    check_limit(table.path, longest, 2 * MAX_NAME_CHARACTERS, "characters in a column's name")
    odd = [name for name in names if re.search(r"[\x00-\x08\x0e-\x1f\x7f-\x9f]", name)]
    if odd:
        raise table.error(f"the column's name {odd[0]!r} has a control character")
    free = {}  # the names that have no role yet
    flags = []
    loose = []
    for index, name in enumerate(names):
        cells = table.columns[index]
        if name.lower() in ("skip", "-") or (not name and table.renamed):
            continue
        kind = _loose_label(name, cells)
        flag = read_flag(name, index, vocabulary.FLAGS)
        if kind and not _is_measured(cells):
            loose.append((index, kind))
        elif flag and not _is_measured(cells):
            flags.append(flag)
        elif not all(map(is_missing, cells)):
            free[index], unit = split_unit(re.sub(vocabulary.IMAGE_WORD, "", name))
            table.units[index] = unit or table.units.get(index, "")

    def take(form: str) -> list[int]:
        found = [i for i in free if re.fullmatch(form, squeeze(free[i]))]
        for index in found:
            del free[index]
        return found

    ranks = {i: rank for i in free if (rank := time_rank(names[i])) is not None}
    times = sorted(ranks, key=lambda i: (i not in table.chosen, ranks[i]))
    own_times = {owner: i for i in free if i not in times and (owner := _whose_time(free[i]))}
    for index in [*times, *own_times.values()]:
        del free[index]
    labels = []
    for kind, words in vocabulary.LABELS.items():
        labels += [(index, kind) for word in words.split() for index in take(word)]
    labels += loose
    labels.sort(key=lambda label: label[0] not in table.chosen)
    calibrations = [c for i in free if (c := read_flag(free[i], i, vocabulary.CALIBRATIONS))]
    for calibration in calibrations:
        del free[calibration.column]
    differences = take(vocabulary.DIFFERENCE_FLUX)

    form = _PLAIN_MEASURE if table.survey.closed else "(?s).+"
    possible = {i: n for i, n in free.items() if re.fullmatch(form, n) or i in table.chosen}
    curves = find_curves(table, possible)
    if differences and all(re.search(vocabulary.REFERENCE, names[c.value]) for c in curves):
        raise table.difference(differences[0])
    clocks = [i for i in times if re.fullmatch(r"\d\d?:\d\d.*", max(table.columns[i]))]
    shared = next((i for i in times if i not in clocks), times[0] if times else None)
    found = {c: own_times.get(c.image, own_times.get(c.band, shared)) for c in curves}
    timed = {curve: column for curve, column in found.items() if column is not None}
    if not curves or len(timed) < len(curves):
        lack = "a magnitude or flux with its error"
        if curves or not (times or own_times):
            lack = "a time"
        error = table.error(f"no column holds {lack}, in {table.names[:30]}. {NAME_THE_COLUMNS}")
        if curves and not (times or own_times):
            raise UndatedError(str(error))
        is_catalogue = not times and (not curves or table.row_word == "row")
        if is_catalogue or (table.part and not curves):
            raise NotALightCurveError(str(error))
        raise error
    if shared is not None and [squeeze(names[i]) for i in times].count(squeeze(names[shared])) > 1:
        raise table.error(f"several columns are named {names[shared]!r}. {NAME_THE_COLUMNS}")
    measured = {index for curve in curves for index in curve.columns}
    unknown = [index for index in free if index not in measured]
    doubtful = [i for i in unknown if re.fullmatch(vocabulary.PERHAPS_ZERO_POINT, free[i])]
    calibrations += [Flag(index, "doubtful") for index in doubtful]
    if table.survey.calibrated:
        calibrations = [one for one in calibrations if one.column in table.chosen]
    return Layout(curves, timed, next(iter(clocks), None), labels, flags, calibrations, unknown)


def _loose_label(name: str, cells: list[str]) -> str:
    """The kind of label that one word of a longer name suggests, if the cells bear it out."""
    words = {word.lower() for word in words_in(name)}
    exact = any(squeeze(name) in known.split() for known in vocabulary.LABELS.values())
    for kind, known in vocabulary.LABEL_WORDS.items():
        if words & set(known.split()) and not exact and time_rank(name) is None:
            return kind if len(set(cells)) > 1 or is_filter(cells[0]) else ""
    return ""


def _is_measured(cells: list[str]) -> bool:
    """True for numbers with fractions, which no flag has, whatever the column is called."""
    return any(is_number(cell) and re.search(r"[.,]\d*[1-9]", cell) for cell in set(cells))


def _whose_time(name: str) -> str:
    """The image or band in a name such as mjd_A, for curves that have times of their own."""
    for form in (
        r"(?P<time>.+?)[ _.-]?(?P<owner>[A-Z]P?\d?|(?<=_).)",
        r"(?P<owner>\w+?)_(?P<time>.+)",
    ):
        found = re.fullmatch(form, name)
        if found and time_rank(found["time"]) is not None:
            owner = found["owner"]
            if len(found["time"]) > 1 and (is_lettered(owner) or is_filter(owner)):
                return owner
    return ""
