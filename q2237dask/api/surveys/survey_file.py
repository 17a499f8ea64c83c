"""A survey's file: the settings that its lenses share, and their list or their two tables."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from q2237dask.api.surveys.entries import Entry, ListedEntry, TabledEntry, dotted, preset_or_path
from q2237dask.api.surveys.lens_table import read_lenses
from q2237dask.api.surveys.long_table import LongTable
from q2237dask.config import Config
from q2237dask.config.files import parse_toml, read_settings
from q2237dask.errors import InputError
from q2237dask.populations.relation import some_of
from q2237dask.textfile import read_bytes

MOST_LENSES = 100_000
_MOST_BYTES = 1000 * MOST_LENSES
_LONGEST_NAME = 60
_OF_THE_POPULATION = ("x", "x_error", "slope", "priors")


@dataclass(frozen=True)
class SurveyFile:
    """All that a survey's file says."""

    entries: list[Entry]
    relation: dict[str, Any]  # its ``[population]`` table
    photometry: LongTable | None = None  # None where each entry names its own files
    usual_estimator: str | None = None  # in place of a preset's, where the user names none
    warnings: list[str] = field(default_factory=list)


def read_survey(file: str | Path) -> SurveyFile:
    """Read a survey's file, and any tables that it names."""
    path = Path(file).expanduser().absolute()
    if not path.is_file():
        raise InputError(f"there is no survey file {file}")
    # So many entries take seconds to parse.
    _check_count(file, len(re.findall(rb"(?m)^\[\[lenses\]\]", read_bytes(path, _MOST_BYTES))))
    settings = parse_toml(path, _MOST_BYTES)
    listed = settings.pop("lenses", None)
    tables = settings.pop("tables", None)
    relation = settings.pop("population", {})
    if listed is not None and tables is not None:
        raise InputError(f"{file} has both [[lenses]] and [tables]. Keep one of them")
    is_list = listed and isinstance(listed, list) and all(isinstance(one, dict) for one in listed)
    if tables is None and not is_list:
        raise InputError(
            f"{file} lists no lens. Begin each with a line [[lenses]], or name two tables under"
            " [tables]"
        )
    if not isinstance(relation, dict) or set(relation) - set(_OF_THE_POPULATION):
        raise InputError(f"{file}: [population] takes {some_of(_OF_THE_POPULATION)}")
    base = preset_or_path(str(settings.pop("extends", "quick")), path.parent)
    names_estimator = "estimator" in {*read_settings(base).own_keys, *settings}
    strangers = set(settings) - set(Config.model_fields)
    if strangers:
        raise InputError(f"{file}: {min(strangers)} is not a setting; see docs/configuration.md")
    shared = dotted(settings, path.parent)
    if tables is None:
        _check_count(file, len(listed))
        return SurveyFile(_listed_entries(listed, base, shared, path.parent), relation)

    is_pair = isinstance(tables, dict) and set(tables) == {"lenses", "photometry"}
    if not is_pair or not all(isinstance(one, str) for one in tables.values()):
        raise InputError(
            f'{file}: [tables] takes two files, as lenses = "images.csv" and photometry ='
            ' "curves.parquet"'
        )
    paths = {key: path.parent / Path(name).expanduser() for key, name in tables.items()}
    images = LongTable.read(paths["lenses"], "lenses")
    _check_count(paths["lenses"], len(images.lenses))
    lenses = read_lenses(images)
    photometry = LongTable.read(paths["photometry"], "photometry")
    usual = None if names_estimator else "pretrained"
    entries: list[Entry] = [
        TabledEntry(name, folder_name, base, shared, path.parent, *lenses[name])
        for name, folder_name in zip(lenses, _folder_names(lenses), strict=True)
    ]
    return SurveyFile(entries, relation, photometry, usual, _unmatched(images, photometry))


def _check_count(file: str | Path, count: int) -> None:
    if count > MOST_LENSES:
        raise InputError(f"{file} lists {count:,} lenses, and the limit is {MOST_LENSES:,}")


def _listed_entries(
    listed: list[dict[str, Any]], base: str, shared: dict[str, Any], home: Path
) -> list[Entry]:
    names = []
    for number, table in enumerate(listed, 1):
        given = (table.get("name"), table.get("lens"), Path(str(table.get("config", ""))).stem)
        names.append(
            next((one for one in given if one and isinstance(one, str)), f"entry {number}")
        )
    return [
        ListedEntry(name, folder_name, base, shared, home, table)
        for name, folder_name, table in zip(names, _folder_names(names), listed, strict=True)
    ]


def _folder_names(names: Iterable[str]) -> Iterator[str]:
    """They differ in more than their case, which some file systems ignore."""
    taken = Counter[str]()
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9+-]+", "_", name).strip("_-")[:_LONGEST_NAME] or "lens"
        taken[stem.lower()] += 1
        count = taken[stem.lower()]
        yield stem if count == 1 else f"{stem}.{count}"


def _unmatched(images: LongTable, photometry: LongTable) -> list[str]:
    """A warning of any photometry whose lens is not listed."""
    strangers = [repr(name) for name in photometry.lenses if name not in images.lenses]
    if len(strangers) == len(photometry.lenses):
        raise InputError(
            f"{photometry.name} has none of the lenses of {images.name}. It has"
            f" {some_of(strangers)}"
        )
    if not strangers:
        return []
    return [
        f"The photometry of {some_of(strangers)} is not fitted, as {images.name} has no such lens."
    ]
