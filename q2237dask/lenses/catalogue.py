"""Lenses that are known by name: their published facts, and the models fitted to those."""

import csv
import difflib
import json
import re
import tomllib
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from q2237dask.errors import InputError
from q2237dask.lenses.sequence import ModelSequence
from q2237dask.photometry.names import squeeze

FACTS_FILE = Path(__file__).with_name("catalogue.toml")
MODELS_FILE = Path(__file__).with_name("models.json")
SINGLE_EPOCHS_FILE = Path(__file__).with_name("single_epochs.csv")
PAPER_LENS = "Q2237+0305"  # that of the presets


@dataclass(frozen=True)
class Published:
    """Published light curves whose files name no band."""

    band: str
    spans_jd: list[list[float]]  # the first and last night of each
    # Where the first of them was published with shifts for a figure: those, and each image's
    # median without them, less the mean of the medians.
    shifts_mag: dict[str, float] = field(default_factory=dict)
    levels_mag: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Entry:
    """One lens of the catalogue."""

    name: str
    table: dict[str, Any]  # as a configuration's [lens]
    sources: dict[str, str]  # by kind of fact
    weak: list[str]  # the facts that are doubtful, and why
    published: Published | None
    summed: list[str]  # images whose light is safer to fit together
    fluxes: dict[str, list[float]]  # each image's unmicrolensed flux and its error, if known
    weak_fluxes: list[str]
    imaging_model: dict[str, dict[str, float]]  # each image's kappa, gamma and angle, if known
    weak_imaging: list[str]

    @property
    def sequence(self) -> ModelSequence | None:
        """The shipped fit. None where the table has a published model instead."""
        stored = _parsed(MODELS_FILE).get(self.name)
        return None if stored is None else ModelSequence.model_validate(stored)

    @property
    def single_epoch_bands(self) -> list[str]:
        """The bands in which `SINGLE_EPOCHS_FILE` has this lens. Sizes refer to the first."""
        with SINGLE_EPOCHS_FILE.open(encoding="utf-8") as file:
            bands = [row["band"] for row in csv.DictReader(file) if row["lens"] == self.name]
        return list(dict.fromkeys(bands))


def catalogue() -> dict[str, Entry]:
    """Every entry by name, as a copy, so that a caller may change its table."""
    entries = {}
    for name, table in deepcopy(_parsed(FACTS_FILE)).items():
        published = Published(**table.pop("published")) if "published" in table else None
        entries[name] = Entry(
            name,
            sources=table.pop("sources"),
            weak=table.pop("weak", []),
            published=published,
            summed=table.pop("summed", []),
            fluxes=table.pop("unmicrolensed_fluxes", {}),
            weak_fluxes=table.pop("weak_fluxes", []),
            imaging_model=table.pop("imaging_model", {}),
            weak_imaging=table.pop("weak_imaging", []),
            table={"name": name} | table,  # what is left
        )
    return entries


@cache
def _parsed(file: Path) -> dict[str, Any]:
    parse = json.loads if file.suffix == ".json" else tomllib.loads
    return dict(parse(file.read_text(encoding="utf-8")))


def find_lens(name: str) -> Entry:
    """The entry of a name in any case, or of the start of just one, with or without its letters.

    >>> find_lens("he 0435").name
    'HE0435-1223'
    """
    entries = {squeeze(key): entry for key, entry in catalogue().items()}
    typed = squeeze(name)
    found = [entry for key, entry in entries.items() if typed and key.startswith(typed)]
    # Surveys differ in the letters: SDSSJ0924+0219 is also J0924.
    number = _unlettered(typed)
    if not found and len(number) >= 4 and typed.removesuffix(number) in ("", "j"):
        found = [entry for key, entry in entries.items() if _unlettered(key).startswith(number)]
    elif not found and len(number) > 6:
        found = [entry for key, entry in entries.items() if _unlettered(key) == number]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{name!r} could be {' or '.join(entry.name for entry in found)}")
    # People shorten a name to its first number, with or without the survey's letters.
    forms = {form: entry for key, entry in entries.items() for form in _short_forms(key)}
    close = difflib.get_close_matches(typed, forms, n=1, cutoff=0.65)
    hint = f" Did you mean {forms[close[0]].name}?" if close else ""
    raise InputError(
        f"the catalogue has no lens {name!r}.{hint} It has "
        f"{', '.join(entry.name for entry in entries.values())}. "
        "For another lens, start with `q2237dask init`"
    )


def _unlettered(bare: str) -> str:
    return re.sub(r"^(w?2m)?\D*", "", bare)


def _short_forms(bare: str) -> list[str]:
    digits = re.sub(r"\D", "", bare)
    return [bare, bare.removesuffix(digits[4:]), digits[:4]]
