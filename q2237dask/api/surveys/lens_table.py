"""A survey's table of lenses, which has a row for each image."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from q2237dask import textfile
from q2237dask.api.surveys.entries import is_surveys_own
from q2237dask.api.surveys.long_table import LongTable, as_text
from q2237dask.config.files import assign
from q2237dask.config.lens import Image, Lens, SecondGalaxy
from q2237dask.errors import InputError

_OF_AN_IMAGE = set(Image.model_fields)
_OF_A_LENS = set(Lens.model_fields) - {"images", "models"}
_OF_A_LENS |= {f"second_galaxy.{key}" for key in SecondGalaxy.model_fields}
_TEXT = {"name", "origin", "usual_band", "light_curve", "gerlumph_map"}
_LISTS_OF_TEXT = {"unobserved", "unknown"}
_TRUTHS = {"true": True, "false": False}


class TabledLens(NamedTuple):
    """What a lens's rows say."""

    lens: dict[str, Any]  # as under ``[lens]``
    own_cells: dict[str, Any]  # of the user's own columns
    mistake: str | None  # which stops only this lens


def read_lenses(table: LongTable) -> dict[str, TabledLens]:
    """Each lens of the table, by its name."""
    heading = table.heading
    names = [name for index, name in enumerate(heading.names) if index != table.lens_column]
    known = {"image", *_OF_AN_IMAGE, *_OF_A_LENS}
    names = [name.lower() if name.lower() in known else name for name in names]
    if "image" not in names:
        raise heading.error("it needs a column 'image', and a row for each image of each lens")
    for name in filter(None, names):
        if names.count(name) > 1:
            raise heading.error(f"it has two columns {name!r}")
    columns = {
        name: as_text(column)
        for name, column in zip(names, table.cells.columns, strict=True)
        if name
    }
    found = {}
    for name, rows in table.lenses.items():
        cells = {key: [column[row] for row in rows.tolist()] for key, column in columns.items()}
        images = cells.pop("image")
        own = {key: cells.pop(key) for key in list(cells) if key not in known}
        own_cells = _own_cells(own, images, heading.decimal_comma)
        try:
            found[name] = TabledLens(_lens(cells, images, heading.decimal_comma), own_cells, None)
        except InputError as error:
            found[name] = TabledLens({}, own_cells, str(heading.error(str(error), rows[0])))
    return found


def _lens(cells: Mapping[str, list[str]], images: list[str], decimal_comma: bool) -> dict[str, Any]:
    for image in images:
        if not image or "." in image:
            raise InputError(f"each row needs its image's name, with no dot, and not {image!r}")
        if images.count(image) > 1:
            raise InputError(f"image {image} has two rows")
    lens: dict[str, Any] = {"images": {image: {} for image in images}}
    for key, column in cells.items():
        given = {
            image: _setting(key, cell, decimal_comma)
            for image, cell in zip(images, column, strict=True)
            if not textfile.is_missing(cell)
        }
        if key in _OF_AN_IMAGE:
            for image, value in given.items():
                lens["images"][image][key] = value
        elif given:
            first, *others = given.values()
            if any(other != first for other in others):
                raise InputError(f"{key} is the lens's, and differs between its rows")
            assign(lens, key, first)
    return lens


def _setting(key: str, cell: str, decimal_comma: bool) -> Any:
    """A cell as the value of a key. What makes no sense stays text, for the settings to refuse."""
    if key in _TEXT:
        return cell
    if key in _LISTS_OF_TEXT or "_range" in key:
        parts = re.findall(r"[^\s;\[\]()]+" if decimal_comma else r"[^\s,;\[\]()'\"]+", cell)
        return parts if key in _LISTS_OF_TEXT else [_number(one, decimal_comma) for one in parts]
    return _TRUTHS.get(cell.lower(), _number(cell, decimal_comma))


def _number(cell: str, decimal_comma: bool) -> float | str:
    number = textfile.to_number(cell, decimal_comma)
    return cell if number is None or not math.isfinite(number) else number


def _own_cells(
    cells: Mapping[str, list[str]], images: list[str], decimal_comma: bool
) -> dict[str, Any]:
    """One cell for each column. Where the images differ in it, it lists them."""
    found: dict[str, Any] = {}
    for key, column in cells.items():
        pairs = zip(images, column, strict=True)
        given = {image: cell for image, cell in pairs if not textfile.is_missing(cell)}
        name = f"own_{key}" if is_surveys_own(key) else key
        distinct = set(given.values())
        if len(distinct) > 1:
            found[name] = "; ".join(f"{image}: {cell}" for image, cell in given.items())
        elif distinct:
            cell = distinct.pop()
            is_identifier = re.fullmatch(r"0\d+|\d{16,}", cell)  # a number would lose digits
            found[name] = cell if is_identifier else _number(cell, decimal_comma)
    return found
