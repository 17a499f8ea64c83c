"""One lens of a survey, from a list or from a table, with the settings that it inherits."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from q2237dask.api.surveys.covariates import COVARIATES
from q2237dask.api.surveys.table import SURVEY_COLUMNS
from q2237dask.config import Config
from q2237dask.config.files import by_key, flattened, preset_files, read_settings
from q2237dask.config.profile import names_a_file
from q2237dask.errors import InputError

_OWN = {"name": str, "lens": str, "config": str, "data": str | list, "bands": str | list}
_PATH = re.compile(r"library\.path|pretrained\.weights|lens\.images\..+\.gerlumph_map")
_MASS = "lens.black_hole_mass_msun"
_MASS_ERROR = "lens.black_hole_mass_error_dex"
# An entry's numbers that are facts of its lens too, so that what the table shows is what is fitted.
FACTS = {
    "black_hole_mass": _MASS,
    "black_hole_mass_msun": _MASS,
    "black_hole_mass_error": _MASS_ERROR,
    "black_hole_mass_error_dex": _MASS_ERROR,
    "luminosity_erg_s": "lens.luminosity_erg_s",
    "eddington_ratio": "lens.eddington_ratio",
}
_LEAST_MASS_MSUN = 1e4
_OF_A_WHOLE_LENS = {"lens.source_redshift", "lens.ra_deg", "lens.dec_deg"}
_BUDGETS = ("search.", "learned.", "library.")  # all that a preset gives a lens with its own file


@dataclass(frozen=True)
class Entry:
    """What every entry has."""

    name: str
    folder_name: str
    base: str  # what the survey extends
    shared: dict[str, Any]  # by dotted key
    home: Path  # from which relative paths count

    @property
    def folder(self) -> str:
        """Where its run goes in the survey's folder. The table and the store know it by this."""
        return f"lenses/{self.folder_name}"

    @property
    def columns(self) -> dict[str, Any]:
        """The user's own cells, which the table repeats and a relation may be fitted to."""
        raise NotImplementedError

    def arguments(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of `run` for this lens.

        The command's ``overrides`` outrank the entry's settings, and those the shared ones.
        """
        raise NotImplementedError

    def _with_facts(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The entry's own ``settings``, and those that its numbers give."""
        settings = dict(settings)
        for key in sorted(self.columns.keys() & FACTS):
            setting = FACTS[key]
            value = self.columns[key]
            if isinstance(value, str):
                raise InputError(f"{key} must be a number, not {value!r}")
            value = float(value)
            if setting == _MASS and value < _LEAST_MASS_MSUN:
                raise InputError(
                    f"{key} must be in solar masses, such as 8e8, and {value:g} looks like a"
                    " logarithm or another unit"
                )
            if settings.setdefault(setting, value) != value:
                raise InputError(f"the entry gives {setting} twice, with different values")
        if _MASS in settings and _MASS_ERROR not in self.shared:
            settings.setdefault(_MASS_ERROR, None)  # the catalogue's belongs to another measurement
        return settings


@dataclass(frozen=True)
class ListedEntry(Entry):
    """One ``[[lenses]]`` table of a survey's file."""

    table: dict[str, Any]  # as the user wrote it

    @property
    def columns(self) -> dict[str, Any]:
        """The user's own numbers."""
        return {
            key: value
            for key, value in self.table.items()
            if type(value) in (int, float) and key not in {*_OWN, *Config.model_fields}
        }

    def arguments(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of `run` for this lens."""
        self._refuse_mistakes()
        table = self.table
        config = self.base
        shared = self.shared
        if "config" in table:
            config = preset_or_path(table["config"], self.home)
            shared = self._shared_with(config)
        data = table.get("data", [])
        if isinstance(data, str):
            data = [data]
        own = self._with_facts(dotted(table.get("set", {}), self.home))
        return {
            "config": config,
            "data": [self.home / Path(str(one)).expanduser() for one in data] or None,
            "overrides": shared | own | dict(overrides),
            "lens": table.get("lens"),
            "bands": table.get("bands"),
        }

    def _refuse_mistakes(self) -> None:
        table = self.table
        for key, value in table.items():
            if key in _OWN and not isinstance(value, _OWN[key]):
                advice = ' Change a lens\'s settings as set."lens.KEY".' if key == "lens" else ""
                raise InputError(f"{key} must be text, not {value!r}.{advice}")
            if key not in {*_OWN, *self.columns, "set"}:
                raise InputError(
                    f"an entry has no key {key!r}. It takes {', '.join(_OWN)}, a table `set` of"
                    " settings, and numbers of your own"
                )
        for key in self.columns:
            if is_surveys_own(key):
                raise InputError(f"the survey works out {key} itself; give yours another name")
        if "lens" not in table and "config" not in table:
            raise InputError("an entry needs a lens of the catalogue, or a config")
        if not isinstance(table.get("set", {}), dict):
            raise InputError('set is a table of settings, as in set."data.images" = ["A", "B"]')

    def _shared_with(self, config: str) -> dict[str, Any]:
        """The survey's settings that reach a lens with its own file, which outranks them."""
        own_keys = read_settings(config).own_keys
        base = read_settings(self.base)
        inherited = {}
        if config not in preset_files():
            for key, value in by_key(base.tables).items():
                is_budget = key.startswith(_BUDGETS) and "extends" not in own_keys
                is_of_lens = key.startswith(("lens.", "segments."))
                if (key in base.own_keys or is_budget) and not is_of_lens:
                    inherited[key] = value
        return {
            key: value
            for key, value in (inherited | self.shared).items()
            if ".".join(key.split(".")[:2]) not in own_keys
        }


@dataclass(frozen=True)
class TabledEntry(Entry):
    """The rows that one lens has in a survey's table of images."""

    lens: dict[str, Any]  # as under ``[lens]``, but for its name
    own_cells: dict[str, Any]
    mistake: str | None

    @property
    def columns(self) -> dict[str, Any]:
        """The user's own numbers and text."""
        return self.own_cells

    def arguments(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of `run` for this lens, but for its photometry.

        A lens with neither a source redshift nor a place on the sky is the catalogue's.
        """
        if self.mistake:
            raise InputError(self.mistake)
        own = self._with_facts(dotted({"lens": self.lens}, self.home))
        settings = self.shared | own | dict(overrides)
        if not settings.keys() & _OF_A_WHOLE_LENS:
            return {"config": self.base, "overrides": settings, "lens": self.name}
        # The images keep their order, and one that has only its name is not lost.
        whole = {"name": self.name, "images": {name: {} for name in self.lens["images"]}}
        return {"config": self.base, "overrides": {"lens": whole} | settings}


def is_surveys_own(column: str) -> bool:
    """Whether the survey works out a column of this name itself."""
    return column in SURVEY_COLUMNS or (column in COVARIATES and column not in FACTS)


def preset_or_path(name: str, home: Path) -> str:
    """A preset's name as it is, or else a path counted from the folder ``home``."""
    return name if name in preset_files() else str(home / Path(name).expanduser())


def dotted(tables: Mapping[str, Any], home: Path) -> dict[str, Any]:
    """Settings by dotted key, with their paths counted from the folder ``home``."""
    found = {".".join(key): value for key, value in flattened(tables).items()}
    for key, value in found.items():
        if _PATH.fullmatch(key) or (key == "disks.profile" and names_a_file(value)):
            found[key] = str(home / Path(str(value)).expanduser())
    paths = found.get("data.paths")
    if isinstance(paths, list):
        found["data.paths"] = [str(home / Path(str(one)).expanduser()) for one in paths]
    return found
