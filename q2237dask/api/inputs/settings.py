"""A run's settings, from what the user gave.

Each of these takes the place of those before it: the defaults; a preset; what follows from the
lens; the user's own files; ``overrides``; and the command's other options.
"""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from q2237dask.config import Config
from q2237dask.config import load_config as load_as_written
from q2237dask.config.files import Settings, Written, assign, by_key, preset_files, read_settings
from q2237dask.config.lens import DELAY_DOUBTS, LocalModel, needs_fitting
from q2237dask.errors import InputError
from q2237dask.lenses.catalogue import PAPER_LENS, SINGLE_EPOCHS_FILE, Entry, catalogue, find_lens
from q2237dask.lenses.completion import complete_lens
from q2237dask.lenses.priors import USUAL_SIZES, settings_for
from q2237dask.neural.pretrained.scope import OutOfScopeError, takes_settings
from q2237dask.neural.pretrained.shipped_network import ShippedNetwork
from q2237dask.photometry.filters import wavelengths_angstrom
from q2237dask.photometry.nights import has_few_nights
from q2237dask.photometry.options import as_list
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.ridges import evened_side_re
from q2237dask.physics.sources import free_shape

_FITTED_FROM = (
    "east_arcsec",
    "north_arcsec",
    "effective_radius_arcsec",
    "second_galaxy",
    "macro_model",
)
_WHOLE_LENS = {"lens.name", "lens.images"}
_ANOTHER_LENS = {"lens", "lens.redshift", "lens.source_redshift"}
_WIDEST_SIDE_RE = 100
_CATALOGUE_DATA = "catalogue"  # in place of a path: the lens's single epoch
_USE_FLUX_RATIOS = "data.use_flux_ratios"
_FLUX, _ERROR = "unmicrolensed_flux", "unmicrolensed_flux_error"

Paths = str | Path | Sequence[str | Path]
Data = Paths | xr.Dataset


@dataclass(frozen=True)
class RunOptions:
    """What `run`, `plan` and `calibrate` share. `run` says what each one means."""

    config: Settings
    data: Data | None = None
    seed: int | None = None
    overrides: Mapping[str, Any] | None = None
    patterns: str | Path | None = None
    estimator: str | None = None
    lens: str | None = None
    bands: str | Sequence[str] | None = None


def load_config(
    config: str | Path | Config, *, overrides: Mapping[str, Any] | None = None
) -> Config:
    """Read and validate the settings of a run, with the priors that follow from its lens.

    Parameters
    ----------
    config
        A preset's name, a TOML file, or settings that are already loaded.
    overrides
        Values by dotted key, such as ``{"search.batches": 14}``.

    Examples
    --------
    >>> load_config("quick", overrides={"search.batches": 14}).search.batches
    14
    """
    return _with_estimator(config, None, overrides or {})


def resolve_config(
    config: Settings,
    data: Paths | None,
    seed: int | None,
    overrides: Mapping[str, Any] | None,
    *,
    patterns: str | Path | None = None,
    estimator: str | None = None,
    lens: str | None = None,
    bands: str | Sequence[str] | None = None,
) -> Config:
    """The settings with the command's options folded in, so that they alone repeat it."""
    options = {
        "seed": seed,
        "estimator": estimator,
        "data.bands": None if bands is None else as_list(bands),
        "library.path": None if patterns is None else str(patterns),
    }
    changes = dict(overrides or {}) | {k: v for k, v in options.items() if v is not None}
    paths = [data] if isinstance(data, str | Path) else data
    if paths:
        changes["data.paths"] = [str(path) for path in paths]
    written = read_settings(config)
    loaded = _with_estimator(written, lens, changes | _single_epoch(written, lens, changes))
    absolute: dict[str, Any] = {"data.paths": [_absolute(path) for path in loaded.data.paths]}
    if loaded.library.path is not None:
        absolute["library.path"] = _absolute(loaded.library.path)
    if loaded.pretrained.weights is not None:
        absolute["pretrained.weights"] = _absolute(loaded.pretrained.weights)
    if loaded.data.bands:
        wavelengths_angstrom(loaded.data.bands, loaded.data.wavelengths_angstrom)
    return load_as_written(loaded, overrides=absolute)


def _single_epoch(
    written: Written, lens: str | None, overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """The settings that ``--data catalogue`` stands for. With any other photometry there are none.

    A file of settings or a survey puts its folder before the word, so only a path's end counts.
    """
    given = by_key(written.tables)
    chosen = {key: given[key] for key in written.own_keys & given.keys()} | by_key(overrides)
    paths = (given | chosen).get("data.paths")
    files = [Path(str(path)) for path in paths] if isinstance(paths, list) else []
    if not any(file.name == _CATALOGUE_DATA and not file.exists() for file in files):
        return {}
    if len(files) > 1:
        raise InputError(
            f"--data {_CATALOGUE_DATA} has no date, so it cannot be fitted with other photometry"
        )
    entry = None if lens is None else find_lens(lens)
    if entry is None and given.get("lens.origin") == "catalogue":
        entry = catalogue().get(str(given.get("lens.name")))
    if entry is None or not entry.single_epoch_bands:
        having = ", ".join(name for name, one in catalogue().items() if one.single_epoch_bands)
        lack = f"there is no single epoch of {entry.name}" if entry else "name a lens with --lens"
        raise InputError(f"--data {_CATALOGUE_DATA}: {lack}. The catalogue has one for {having}")
    usual = {
        "data.bands": None if chosen.get("data.band") else entry.single_epoch_bands,
        "data.credit": entry.sources["single_epoch"].partition(";")[0],
        _USE_FLUX_RATIOS: True,
    }
    unchosen = {key: value for key, value in usual.items() if key not in chosen}
    return unchosen | {"data.paths": [str(SINGLE_EPOCHS_FILE)]}


def _absolute(path: str | Path) -> str:
    return str(Path(path).expanduser().resolve())


def _with_estimator(config: Settings, lens: str | None, overrides: Mapping[str, Any]) -> Config:
    """`resolve_lens`, with the estimator chosen. Only `for_photometry` may change that choice.

    The user's choice stands. A preset's is for one band of its own lens, so other lenses and
    sources get a network: the pretrained one, unless it cannot take the settings or the user gave
    some for the learned one. With no choice at all, the search runs wherever it can.
    """
    written = read_settings(config)
    loaded = _with_even_ridges(resolve_lens(written, lens, overrides))
    is_beyond = beyond_search(loaded)  # this also refuses a profile that patterns cannot hold
    given = {*written.own_keys, *by_key(overrides)}
    is_named = "estimator" in given and loaded.estimator is not None
    if is_named or not (is_beyond or lens or overrides.get("data.bands")):
        return loaded
    is_for_learned = any(key.startswith(("learned.", "library.")) for key in given)
    choice = "learned" if is_for_learned or not takes_settings(loaded) else "pretrained"
    return load_as_written(loaded, overrides={"estimator": choice})


def for_photometry(config: Config, photometry: xr.Dataset) -> tuple[Config, list[str]]:
    """Settings whose estimator nobody named, with one that can take the photometry, and notes."""
    if has_few_nights(photometry):
        return load_as_written(config, overrides={"estimator": "pretrained"}), []
    if config.estimator == "pretrained":
        try:
            ShippedNetwork(config, photometry)
        except OutOfScopeError as reason:
            note = f"The learned estimator runs, since {reason.without_advice}."
            return load_as_written(config, overrides={"estimator": "learned"}), [note]
    return config, []


def _with_even_ridges(config: Config) -> Config:
    """With flux ratios the mean level counts, so patterns must scatter as an endless field's do."""
    if not config.lens.unmicrolensed_fluxes or config.animation.even_ridges is not None:
        return config
    sides_re = [
        evened_side_re(MacroModel(one.kappa, one.gamma), one.kappa * one.stellar_fraction)
        for one in config.lens.images.values()
    ]
    side_re = min(math.ceil(max(config.animation.side_re, *sides_re)), _WIDEST_SIDE_RE)
    changes = {"animation.even_ridges": True, "animation.side_re": float(side_re)}
    return load_as_written(config, overrides=changes)


def beyond_search(config: Config) -> bool:
    """Whether there are several bands, a sequence of macro models, or a source of free shape."""
    has_free_shape = bool(free_shape(config))
    return has_free_shape or len(config.data.bands or ()) > 1 or bool(config.lens.models)


def resolve_lens(config: Settings, lens: str | None, overrides: Mapping[str, Any]) -> Config:
    """Load settings, and derive what follows from a catalogue lens, image positions or a model.

    What the user's own file or ``overrides`` set stays. A lens that was resolved before is loaded
    as it is, and so is one that sets ``derive_priors`` to false.
    """
    entry = None if lens is None else find_lens(lens)
    config = read_settings(config)
    tables = config.tables
    written = tables["lens"] if isinstance(tables.get("lens"), dict) else {}
    if entry and (written.get("origin"), written.get("name")) == ("catalogue", entry.name):
        entry = None
    own = set(config.own_keys)
    table = written if entry is None else _from_catalogue(entry, written, own)
    edits = {key: value for key, value in overrides.items() if key.split(".")[0] == "lens"}
    table = _edited(table, edits, entry)
    fluxes = _catalogue_fluxes(table, entry, tables, overrides)
    table, overrides, edits = _edited(table, fluxes, entry), {**overrides, **fluxes}, edits | fluxes
    if entry is None and not needs_fitting(table) and not _has_own_model(table):
        return _as_written(config, written, overrides)

    if (entry or edits.keys() & _ANOTHER_LENS) and own >= _WHOLE_LENS:
        # Settings that came with another whole lens were made for it, unless they were changed.
        own = set() if "origin" in written else own - _keys_as_in_a_preset(tables)
    values = by_key(tables)
    dropped: dict[str, Any] = {} if "data.credit" in own else {"data.credit": None}
    dropped["segments"] = {
        key.removeprefix("segments."): value
        for key, value in values.items()
        if key.startswith("segments.") and key in own
    }
    others = {key: value for key, value in overrides.items() if key not in edits}

    def load(table: dict[str, Any], derived: Mapping[str, Any] | None = None) -> Config:
        changes = dropped | dict(derived or {}) | others | {"lens": table}
        return load_as_written(config, overrides=deepcopy(changes))

    # A preset's sizes must not clash with the user's.
    sizes = {key: value for key, value in USUAL_SIZES.items() if key not in own}
    complete = complete_lens(table, entry, lambda one: load(one, sizes))
    table = complete.model_dump(exclude_none=True)
    derived = settings_for(complete)
    return load(table, {key: value for key, value in derived.items() if key not in own})


def _catalogue_fluxes(
    table: dict[str, Any],
    entry: Entry | None,
    tables: Mapping[str, Any],
    overrides: Mapping[str, Any],
) -> dict[str, float | None]:
    """The edits to a lens's ``table`` that ``data.use_flux_ratios`` asks for.

    If the user gives any flux, none is the catalogue's, since their units would differ.
    """
    was_used = by_key(tables).get(_USE_FLUX_RATIOS) is True
    is_used = by_key(overrides).get(_USE_FLUX_RATIOS, was_used) is True
    images = table.get("images")
    if not (was_used or is_used) or not isinstance(images, dict):
        return {}
    if table.get("origin") == "catalogue":
        entry = catalogue().get(str(table.get("name")))
    published = entry.fluxes if entry else {}
    images = {name: image for name, image in images.items() if isinstance(image, dict)}
    given = {name: image[_FLUX] for name, image in images.items() if image.get(_FLUX) is not None}
    if not is_used:
        are_copies = all(published.get(name, [None])[0] == flux for name, flux in given.items())
        copies = given if are_copies else {}
        return {f"lens.images.{name}.{key}": None for name in copies for key in (_FLUX, _ERROR)}
    if given:
        return {}
    if not published:
        having = ", ".join(name for name, one in catalogue().items() if one.fluxes)
        lack = "has no flux ratios for" if entry else "gives flux ratios only with --lens, not for"
        raise InputError(
            f"{_USE_FLUX_RATIOS}: the catalogue {lack} {table.get('name')}. Give each image its"
            f" {_FLUX} and {_ERROR}, or leave that key out. The catalogue has them for {having}"
        )
    return {
        f"lens.images.{name}.{key}": value
        for name in images.keys() & published
        for key, value in zip((_FLUX, _ERROR), published[name], strict=True)
        if images[name].get(key) is None
    }


def _keys_as_in_a_preset(tables: Mapping[str, Any]) -> set[str]:
    """The keys whose value is that of some preset."""
    presets = [by_key(read_settings(load_as_written(name)).tables) for name in preset_files()]
    values = by_key(tables)
    return {key for key in values if any(one.get(key) == values[key] for one in presets)}


def _has_own_model(table: dict[str, Any]) -> bool:
    """Whether a lens with its own kappa and gamma still needs its priors and errors derived.

    Q2237+0305 as the presets give it does not, since theirs are its own.
    """
    if "origin" in table or table.get("models") or not isinstance(table.get("images"), dict):
        return False
    choice = table.get("derive_priors")
    if isinstance(choice, bool):
        return choice
    paper = catalogue()[PAPER_LENS].table
    same_redshifts = all(
        isinstance(table.get(key), float) and math.isclose(table[key], paper[key], rel_tol=0.03)
        for key in ("redshift", "source_redshift")
    )
    has_errors = all(
        isinstance(image, dict) and "systematic_error_mag" in image
        for image in table["images"].values()
    )
    return not (same_redshifts and has_errors)


def _from_catalogue(entry: Entry, written: dict[str, Any], own: set[str]) -> dict[str, Any]:
    """The entry's table. A file's ``[lens]`` that names no lens holds changes to it."""
    if own >= _WHOLE_LENS or not any(key.startswith("lens.") for key in own):
        return entry.table
    changes = {f"lens.{key}": value for key, value in written.items() if key != "images"}
    images = written.get("images", {})
    if isinstance(images, dict):
        changes |= {f"lens.images.{key}": value for key, value in by_key(images).items()}
    return _edited(entry.table, changes, entry)


def _edited(table: dict[str, Any], edits: Mapping[str, Any], entry: Entry | None) -> dict[str, Any]:
    tables = {"lens": deepcopy(table)}
    for key, value in edits.items():
        parts = key.split(".")
        if entry and parts[1:2] == ["images"] and parts[2:] and parts[2] not in table["images"]:
            raise InputError(f"{key}: {entry.name} has the images {', '.join(table['images'])}")
        assign(tables, key, deepcopy(value))
    if not isinstance(tables["lens"], dict):
        raise InputError("lens is a table of settings; --lens takes a lens's name")
    if entry and "lens.redshift" in edits and "lens.redshift_range" not in edits:
        # The catalogue's range does not go with the user's redshift.
        lens = tables["lens"]
        if lens.get("redshift_range") == entry.table.get("redshift_range"):
            lens.pop("redshift_range", None)
    for name, published in entry.table["images"].items() if entry else ():
        if any(f"lens.images.{name}.{key}" in edits for key in ("delay_days", *DELAY_DOUBTS)):
            image = tables["lens"]["images"][name]
            for key in DELAY_DOUBTS:
                # The catalogue's error does not go with the user's delay, or with the user's range.
                if f"lens.images.{name}.{key}" not in edits and image.get(key) == published.get(
                    key
                ):
                    image.pop(key, None)
    return tables["lens"]


def _as_written(config: Written, written: dict[str, Any], overrides: Mapping[str, Any]) -> Config:
    """Load settings whose lens is complete, refusing a change that would have no effect."""
    loaded = load_as_written(config, overrides=overrides)
    lens, fraction = loaded.lens, loaded.lens.stellar_mass_fraction
    if lens.macro_model and lens.origin != "catalogue":
        raise InputError(
            "lens.macro_model chooses among the catalogue's models, so it needs --lens"
        )
    chosen_before = lens.origin is not None and fraction == written.get("stellar_mass_fraction")
    if fraction is not None and not written.get("models") and not chosen_before:
        raise InputError(
            f"lens.stellar_mass_fraction chooses from a sequence of models, and {lens.name} "
            "has one model here. Start from --lens, or from a file of positions"
        )
    if lens.origin is None and not written.get("models"):
        return loaded
    settled: dict[str, Any] = {}
    for key in overrides:
        *parents, leaf = key.split(".")
        if parents[:1] != ["lens"]:
            continue
        if leaf in _FITTED_FROM or (leaf in LocalModel.model_fields and written.get("models")):
            raise InputError(
                f"{key}: the models of {lens.name} are fitted already, and would not follow. "
                "Start from --lens, or from the file of positions"
            )
        if parents[1:2] == ["images"] and len(parents) == 3:
            mark = ".".join([*parents, "unknown"])
            unknown = settled.get(mark, lens.images[parents[2]].unknown) or []
            settled[mark] = [one for one in unknown if one != leaf] or None
    return load_as_written(loaded, overrides=settled)
