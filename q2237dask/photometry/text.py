"""Delimited text: its separator, its header, and its rows with their line numbers.

A cell may hold a value with its error, as journals print them.
"""

import re
from collections import Counter
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import numpy as np

from q2237dask.errors import InputError
from q2237dask.photometry.names import is_filter, is_lettered, time_rank
from q2237dask.photometry.table import (
    MAX_CELLS,
    MAX_IMAGES,
    NotALightCurveError,
    Table,
    check_limit,
    check_shape,
    list_rows,
    option,
)
from q2237dask.photometry.vocabulary import PLUS_MINUS
from q2237dask.textfile import COMMENT, RULE, SPACES, find_separator, is_missing, is_number, split

_COMMENT = re.compile(rf"\s*{COMMENT}+\s*(?:columns?\s*:)?", re.I)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
_CLOCK_AFTER_DATE = re.compile(r"(\d[-/.]\d\d(?:\d\d)?) (\d\d?:\d\d)")
_NUMBERED_NAME = re.compile(r"(?:col(?:umn)?\s*)?(\d+)[\s:.)=]+(\S+)", re.I)
_COUNT = re.compile(r"\s*[0-9]{1,9}\s*")
_ONE_CELL = re.compile(r'"[^"]*"')
_DATE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d")

_MARK = "\u00b1"
_NUMBER = r"\d*[.,]?\d+"
_PLAIN = re.compile(r"[\w\s.,;:|-]*", re.ASCII)
_SIGN = re.compile(rf"(?<=[\d:.]) *\$? *(?:{PLUS_MINUS}) *\$? *(?=[\d.])")
_IN_BRACKETS = re.compile(r"(?<![\w.])(\d+\.(\d+)) ?\((\d*\.?\d+)\)")
_UP, _DOWN = r"\^?\{?\+(\d*\.\d+)\}?", r"_?\{?[-\u2212](\d*\.\d+)\}?"
_TWO_SIDED = re.compile(rf"(?<=\d)(?:\$?{_UP}/?{_DOWN}|\$?(?=_){_DOWN}{_UP}| {_UP}/{_DOWN})")
_JOINED = re.compile(rf"\$?([-+\u2212]?{_NUMBER}(?:[eE][-+]?\d+)?:?){_MARK}(\d\S*?|\.\d\S*?)\$?")


class NoRowsError(InputError):
    """A file that is empty, or has only a header."""


def read_text_table(
    path: Path, lines: list[str], separator: str | None = None, row_word: str = "line"
) -> Table:
    """Split lines into a table, passing over titles, comments, rules and units.

    The `separator` is found unless it is given. `row_word` is what messages call a row.
    """
    comments = {}
    content = {}
    for number, line in enumerate(_close_quotes(lines), 1):
        # A spreadsheet that expects another separator keeps each line in one cell.
        if separator is None and _ONE_CELL.fullmatch(line):
            line = line[1:-1]
        marker = _COMMENT.match(line)
        if marker:
            comments[number] = line[marker.end() :]
        elif not RULE.fullmatch(line):
            content[number] = _normalise_errors(line)
    separator = separator or _find_separator(list(content.values()))
    rows = {}  # each line's cells, by its number
    cells = 0
    for number, line in content.items():
        rows[number] = _split(line, separator)
        cells += len(rows[number])
        check_limit(f"{path}, line {number}", cells, MAX_CELLS, "cells")

    first = next((number for number, row in rows.items() if _is_data(row)), None)
    if first is None:
        blank = not rows or any(len(row) > 2 and _names_a_time(row) for row in rows.values())
        raise (NoRowsError if blank else NotALightCurveError)(f"{path}: no rows of photometry")
    apart = rows | {
        number: [part for cell in rows[number] for part in _value_and_error(cell)]
        for number, line in content.items()
        if _MARK in line
    }
    end = next(number for number in reversed(rows) if _is_data(rows[number]))
    body = [number for number in rows if first <= number <= end]
    widths = Counter(len(form[number]) for form in (rows, apart) for number in body)
    above = {n: line for n, line in sorted((comments | content).items()) if n < first}
    header_line, header = _find_header(above, comments, separator, widths)
    # A value with its error may stand under one name or under two.
    names_errors = header and max(len(apart[n]) for n in body) == len(header)
    if names_errors or (not header and separator == SPACES):
        rows = apart

    # R gives its row names no heading.
    named = re.match(r'\s*("|\d{1,3}[\s,;])', content[first])
    if header and named and {len(rows[n]) for n in body} == {len(header) + 1}:
        header = ["", *header]

    table = Table(path, header, [], np.empty(0, np.intp), row_word)
    table.comments = [line for number, line in above.items() if number != header_line]
    table.comments += [line for number, line in comments.items() if number > end]
    last = next(n for n in reversed(rows) if _is_data(rows[n]) or _could_be_data(rows[n], header))
    kept = {}
    skipped = [number for number in comments if first < number < last]
    for number, row in rows.items():
        below_header = header is not None and number > header_line
        if number == header_line:
            continue
        inside = first <= number <= last and row != header
        if inside or (number < first and below_header and _could_be_data(row, header)):
            kept[number] = row
        else:
            skipped.append(number)
            if number < first and below_header and len(row) == len(header or []):
                table.units = dict(enumerate(cell.strip("()[]") for cell in row))
    if skipped:
        listing = list_rows(sorted(skipped), row_word)
        table.note(f"skipped text that is not a row of the table ({listing})")
    table.row_numbers = np.array(list(kept))
    for number in sorted(n for n in comments if first < n < last):
        row_below = int(np.searchsorted(table.row_numbers, number))
        table.headings[row_below] = f"{table.headings.get(row_below, '')}\n{comments[number]}"
    _fill(table, list(kept.values()), [content[number] for number in kept], separator)
    return table


def read_blocks(path: Path, lines: list[str]) -> list[Table]:
    """JAVELIN's layout: a count of curves, then each one's count of rows and those rows."""
    filled = [i for i, line in enumerate(lines) if line.strip() and not _COMMENT.match(line)]
    starts = [n for n, i in enumerate(filled) if _COUNT.fullmatch(lines[i])]
    if starts[:2] != [0, 1]:
        return []
    blocks = [filled[a + 1 : b] for a, b in pairwise([*starts[1:], len(filled)])]
    if [int(lines[filled[n]]) for n in starts] != [len(blocks), *map(len, blocks)]:
        raise InputError(f"{path}: laid out in blocks, but the counts do not match their rows")
    check_limit(path, len(blocks), MAX_IMAGES, "blocks")
    tables = []
    for place, block in enumerate(blocks):
        others = set(filled) - set(block)
        own = ["" if index in others else line for index, line in enumerate(lines)]
        tables.append(read_text_table(path, own))
        tables[-1].block = place if len(blocks) > 1 else None
    return tables


def _close_quotes(lines: list[str]) -> list[str]:
    """Put a quoted cell that runs over a few lines on the first, keeping the lines' numbers."""
    lines = list(lines)
    for start, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not _COMMENT.match(line):
            rest = lines[start + 1 : start + 6]
            count = next((n for n, text in enumerate(rest, 1) if text.count('"') % 2), 0)
            lines[start : start + count + 1] = [" ".join([line, *rest[:count]]), *[""] * count]
    return lines


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = re.sub(r"\s#\s.*|(?<!\S)(\u00b1|\+/-)(?!\S)", " ", line)
        line = _CLOCK_AFTER_DATE.sub(r"\1T\2", line)
    elif " # " in line and '"' not in line:
        line = re.sub(r"\s#\s.*", "", line)
    if separator == "&":
        line = re.sub(r"\$|\\\\.*", "", line)
    return split(line, separator)


def _is_value(cell: str) -> bool:
    return is_number(_value_and_error(cell)[0])


def _names_a_time(row: list[str]) -> bool:
    return any(time_rank(cell) is not None for cell in row)


def _is_data(row: list[str]) -> bool:
    """True for a row with a time and a measurement's worth of numbers, which no title has."""
    values = [part for cell in row for part in _value_and_error(cell) if is_number(part)]
    count = len(values) + sum(bool(_DATE.match(cell)) for cell in row)
    decimals = sum(not cell.isdigit() for cell in values)
    mostly = 2 * count > sum(not is_missing(cell) for cell in row)
    # A single epoch's row may have no time, and only an image, a band, a magnitude and its error.
    undated = count == 2 and any(map(is_lettered, row)) and any(map(is_filter, row))
    signs = [count >= 3, decimals >= 2, mostly or undated]
    return signs.count(True) >= 2


def _could_be_data(row: list[str], header: list[str] | None) -> bool:
    """True for a row that is damaged or nearly empty, which must not pass for a title."""
    has_value = any(_is_value(cell) or _DATE.match(cell) for cell in row)
    return bool(row) and ((has_value and len(row) == len(header or [])) or row[0][:4].isdigit())


def _find_separator(lines: list[str]) -> str:
    """The separator that gives the most numbers."""
    sample = lines[:: max(1, len(lines) // 40)]
    separator = find_separator(
        [re.sub(rf"{_MARK}[\d.]+(,\d+(?![^;\s]))?|\$|\\\\.*|\s#\s.*", "", s) for s in sample]
    )
    # A remark between tabs may hold numbers of its own.
    tabbed = [line.split("\t") for line in sample if "\t" in line]
    if separator == SPACES and len({len(row) for row in tabbed}) == 1 < len(tabbed):
        cells = [cell.split() for row in tabbed for cell in row]
        remarks = [words for words in cells if len(words) > 1 and any(map(_is_value, words))]
        if remarks and not any(all(map(_is_value, words)) for words in remarks):
            separator = "\t" if all(len(row) > 2 for row in tabbed) else separator
    # Tabs may only line the columns up, several to a gap.
    if separator == "\t" and len({line.rstrip().count("\t") for line in lines}) > 1:
        return SPACES if len({len(line.split()) for line in lines}) == 1 else separator
    return separator


def _find_header(
    above: dict[int, str], comments: dict[int, str], separator: str, widths: Counter[int]
) -> tuple[int, list[str] | None]:
    """The header's line number and names, from the lines above the first row."""
    fitting = []
    misfit = None
    for number, line in above.items():
        own = _split(line, "," if separator == SPACES and ", " in line else separator)
        splits = [own, _split(line, ","), re.split(r"\t+|\s\s+", line.strip())]
        # In the rows, a date and the time of day after it have become one cell.
        splits.append(re.sub(r"(?i)(?<=date)\s+(time|utc?)\b", "", line).split())
        splits.append(re.findall(r"\S+(?: - \d{5}\S*)?(?: [(\[][^)\]]*[)\]])?", line))
        names = next((names for names in splits if len(names) in widths), None)
        if names and (number not in comments or _names_a_time(names)):
            fitting.append((number, names))
        elif number not in comments and len(own) > 2 and _names_a_time(own):
            misfit = number, own
    # Units follow the names, and may themselves be times: 'MJD' below 'time'.
    timed = [(number, names) for number, names in fitting if _names_a_time(names)]
    if timed:
        return max(timed, key=lambda t: (t[0] not in comments, len(set(t[1]) - {""}), t[0]))
    if misfit:
        return misfit
    numbered = [m for line in above.values() if (m := _NUMBERED_NAME.match(line))]
    if [int(m[1]) for m in numbered] == list(range(1, max(widths) + 1)):
        return 0, [m[2] for m in numbered]
    # A spreadsheet pads a title with empty cells, to the table's width.
    named = [(n, names) for n, names in fitting if len(set(names) - {""}) > 2]
    named = [(n, names) for n, names in named if not any(map(_is_value, names))]
    return named[0] if named else (0, None)


def _fill(table: Table, rows: list[list[str]], lines: list[str], separator: str) -> None:
    """Store the rows by column, refusing any whose cells cannot be placed."""
    width = len(table.header) if table.header else max(map(len, rows))
    check_shape(table.path, len(rows), width)
    if separator == SPACES and any(len(row) != width for row in rows):
        aligned = _split_aligned(lines, rows, width)
        if aligned:
            rows = aligned
        else:
            table.row_widths = np.array([len(row) for row in rows])
    for index, row in enumerate(rows):
        if any(row[width:]):
            raise table.error(
                f"{len(row)} cells, but the header has {width} names. Correct the line, or remove "
                f"the header and name the columns with {option('columns')}.",
                index,
            )
    if separator != SPACES:
        table.note_rows(np.array([len(row) < width for row in rows]), "last cells taken as empty")
    table.columns = [[row[i] if i < len(row) else "" for row in rows] for i in range(width)]
    sample = [cell for row in rows[:: max(1, len(rows) // 40)] for cell in row]
    commas, points = (
        sum(bool(re.fullmatch(rf"\S*\d[{mark}]\d+([eE]\S+)?", cell)) for cell in sample)
        for mark in ",."
    )
    table.decimal_comma = commas > points
    if table.decimal_comma:
        table.note("commas are taken as decimal marks")


def _split_aligned(lines: list[str], rows: list[list[str]], width: int) -> list[list[str]] | None:
    """Cut fixed-width lines at the gutters that they all share, so that a blank keeps its place."""
    ink = np.zeros(max(map(len, lines)), bool)  # where any line has a character
    for line in lines:
        ink[: len(line)] |= np.frombuffer(line.encode("ascii", "replace"), np.uint8) > ord(" ")
    spans = np.flatnonzero(np.diff(np.r_[False, ink, False])).reshape(-1, 2).tolist()
    if len(spans) != width:
        return None
    cut = [[line[start:stop].strip() for start, stop in spans] for line in lines]
    if any([cell for cell in new if cell] != old for new, old in zip(cut, rows, strict=True)):
        return None
    # With blanks only at the ends of lines, nothing shows that the columns are really fixed.
    fixed = any(not all(new[: len(old)]) for new, old in zip(cut, rows, strict=True))
    return cut if fixed else None


def _normalise_errors(text: str) -> str:
    """Spell 18.41 +/- 0.02, 18.41(2), 18.41 (0.02) and 18.41^{+0.03}_{-0.01} in one way."""
    if _PLAIN.fullmatch(text):
        return text

    def bracketed(found: re.Match[str]) -> str:
        value, decimals, error = found.groups()
        return f"{value}{_MARK}{error if '.' in error else Decimal(error).scaleb(-len(decimals))}"

    def two_sided(found: re.Match[str]) -> str:
        return f"{_MARK}{sum(Decimal(side) for side in found.groups() if side) / 2}"

    return _SIGN.sub(_MARK, _TWO_SIDED.sub(two_sided, _IN_BRACKETS.sub(bracketed, text)))


def _value_and_error(cell: str) -> list[str]:
    """The value and the error of a cell after `_normalise_errors`, or else the whole cell."""
    found = _JOINED.fullmatch(cell) if _MARK in cell else None
    return list(found.groups()) if found else [cell]


def split_joined_columns(table: Table) -> None:
    """Give the errors in each column of joined cells a column of their own, next to it."""
    for index in reversed(range(len(table.columns))):
        cells = table.columns[index]
        if not any(
            len(_value_and_error(_normalise_errors(cell))) == 2
            for cell in cells[:: max(1, len(cells) // 200)]
        ):
            continue
        pairs = [[*_value_and_error(_normalise_errors(cell)), ""] for cell in cells]
        table.columns[index : index + 1] = [[pair[side] for pair in pairs] for side in (0, 1)]
        if table.header:
            table.header[index] = re.sub(rf" *(?:{PLUS_MINUS}).*", "", table.header[index])
            table.header.insert(index + 1, _MARK + table.header[index])
        table.units = _with_column_doubled(table.units, index)
        table.descriptions = _with_column_doubled(table.descriptions, index)
        if table.row_widths is not None:
            table.row_widths[table.row_widths > index] += 1


def _with_column_doubled(texts: dict[int, str], column: int) -> dict[int, str]:
    """The texts by column, once a copy of `column` has been put after it."""
    up_to = {index: text for index, text in texts.items() if index <= column}
    return up_to | {index + 1: text for index, text in texts.items() if index >= column}
