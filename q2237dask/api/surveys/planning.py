"""What a survey would take, before anything is fitted."""

import shutil
import uuid
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from q2237dask.api.plan import plan
from q2237dask.api.surveys import work
from q2237dask.api.surveys.entries import Entry
from q2237dask.api.surveys.requests import MOST_CHECKED_FIRST, Requests
from q2237dask.config import load_config
from q2237dask.config.files import Written, assign, read_settings
from q2237dask.config.lens import needs_fitting
from q2237dask.errors import InputError
from q2237dask.lenses.catalogue import find_lens
from q2237dask.posteriors.estimator import PROCESS_BYTES
from q2237dask.units import GIB

_CHECKED_IN_FULL = 8  # of a large survey's pretrained lenses
# A pretrained lens with no run of its own, as `python -m benchmarks.survey` measures it.
_FIT_SECONDS = 0.9
_POPULATION_SECONDS = 0.05
_MACRO_MODEL_SECONDS = 1.0
_RECORD_BYTES = 80_000
_BYTES_A_POINT = 20
_USUAL_POINTS = 2000
_FILES_A_LENS = 0.07
_FILES_OF_A_SURVEY = 50
_RUN_SECONDS = {False: 10.0, True: 20.0}  # without and with figures
_RUN_BYTES = 5e6
_RUN_FILES = 200
# Any valid model stands in for one that is still to be fitted.
_ANY_MODEL = {"kappa": 0.4, "gamma": 0.4, "position_angle_deg": 0.0}


def plan_of(requests: Requests, out: Path | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """`plan_survey`'s result. ``options`` are `plan`'s ``cluster`` and ``workers``."""
    entries = requests.file.entries
    sample = set(np.linspace(0, len(entries) - 1, _CHECKED_IN_FULL).astype(int).tolist())
    read = cache(read_settings)
    lenses: list[dict[str, Any]] = []
    for number, entry in enumerate(entries):
        try:
            if requests.is_unchanged(entry):
                own = _pretrained_costs(requests, entry) | {"cpu_hours": 0.0, "checked": "before"}
            elif len(entries) <= MOST_CHECKED_FIRST or number in sample:
                own = _in_full(requests, entry, out, options)
            else:
                own = _by_settings(requests, entry, read) or _in_full(requests, entry, out, options)
            lenses.append({"lens": entry.name, "status": "ready"} | own)
        except InputError as error:
            lenses.append({"lens": entry.name, "status": str(error)})
    ready = [one for one in lenses if one["status"] == "ready"]
    # A lens's library is deleted before the next is made.
    largest_gib = max((one["disk_gib"] - one["kept_gib"] for one in ready), default=0)
    disk_gib = sum(one["kept_gib"] for one in ready)
    # The batches, or the last store, stay until the new store is whole.
    peak_gib = disk_gib + max(largest_gib, sum(one["record_gib"] for one in ready))
    warnings = list(requests.file.warnings)
    home = next(path for path in (out or Path.cwd() / "new").parents if path.exists())
    if peak_gib * GIB > shutil.disk_usage(home).free:
        warnings.append(f"{home} has only {shutil.disk_usage(home).free / GIB:.3g} GiB free.")
    return {
        "cpu_hours": sum(one["cpu_hours"] + _POPULATION_SECONDS / 3600 for one in ready),
        "files": round(_FILES_OF_A_SURVEY + sum(one["files"] for one in ready)),
        "worker_gib": max((one["worker_gib"] for one in ready), default=0),
        "disk_gib": disk_gib,
        "peak_disk_gib": peak_gib,
        "warnings": warnings,
        "lenses": lenses,
    }


def _in_full(
    requests: Requests, entry: Entry, out: Path | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Every check that the survey would make."""
    config, photometry = work.inputs_of(requests.request(entry))
    own, _ = work.in_folder_or_afresh(
        out or Path(f".{uuid.uuid4().hex}"),
        entry,
        lambda run: plan(
            config, out=run.path, data=photometry, estimator=requests.estimator, **options
        ),
    )
    costs = _pretrained_costs(requests, entry, config.lens.origin == "positions")
    if own["estimators"] != ["pretrained"]:
        kept_gib = own["disk_gib"] - (own["library"] or {}).get("added_gib", 0)
        costs = {"record_gib": costs["record_gib"], "kept_gib": kept_gib}
    return own | costs | {"checked": "in full"}


def _by_settings(
    requests: Requests, entry: Entry, read: Callable[[str], Written]
) -> dict[str, Any] | None:
    """The checks that read no photometry and fit no model. None unless the lens is pretrained."""
    arguments = entry.arguments(requests.overrides)
    overrides = arguments["overrides"]
    written = read(arguments["config"])
    named = overrides.get("estimator")
    if named is None and "estimator" in written.own_keys:
        named = written.tables["estimator"]
    usual = requests.stored(entry).get("estimator", requests.file.usual_estimator)
    if (requests.estimator or named or usual) != "pretrained":
        return None
    for path in arguments.get("data") or ():
        if not path.exists() and path.name != "catalogue":
            raise InputError(f"{path}: no such file or folder")
    photometry = requests.file.photometry
    if photometry is not None and entry.name not in photometry.lenses:
        raise InputError("the table of photometry has no row of this lens")
    has_positions = False
    if arguments.get("lens"):
        find_lens(arguments["lens"])
    elif "lens" in overrides:
        tables: dict[str, Any] = {}
        for key, value in overrides.items():
            assign(tables, key, value)
        lens = {"stellar_dispersion_kms": 0.0} | tables["lens"]
        has_positions = needs_fitting(lens)
        if has_positions:
            lens["images"] = {name: _ANY_MODEL | one for name, one in lens["images"].items()}
        others = {key: value for key, value in overrides.items() if not key.startswith("lens.")}
        load_config(written, overrides=others | {"lens": lens})
    return _pretrained_costs(requests, entry, has_positions) | {"checked": "settings"}


def _pretrained_costs(
    requests: Requests, entry: Entry, has_positions: bool = False
) -> dict[str, Any]:
    photometry = requests.file.photometry
    points = _USUAL_POINTS if photometry is None else len(photometry.lenses[entry.name])
    record_gib = (_RECORD_BYTES + _BYTES_A_POINT * points) / GIB
    seconds = _FIT_SECONDS
    if has_positions and not requests.stored(entry).get("has_macro_model"):
        seconds += _MACRO_MODEL_SECONDS
    disk_gib = record_gib
    files = _FILES_A_LENS
    if requests.wants_runs:
        seconds += _RUN_SECONDS[requests.wants_figures]
        disk_gib += _RUN_BYTES / GIB
        files += _RUN_FILES
    return {
        "estimators": ["pretrained"],
        "cpu_hours": seconds / 3600,
        "worker_gib": PROCESS_BYTES / GIB,
        "files": files,
        "disk_gib": disk_gib,
        "kept_gib": disk_gib,
        "record_gib": record_gib,
    }
