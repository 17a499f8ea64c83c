"""Runs of earlier releases, in today's shapes. `upgrade` is the only code that knows the old ones.

An old folder is never written to. Its upgraded copy is a temporary folder, with a few small files
of its own and links to all the rest, so a large run opens as quickly as a small one.

| Format | Release | What it lacks |
|---|---|---|
| 1 | adb1982 | Named estimators; verdicts; observed.zarr; the times of the trials' segments |
| 2 | 67f1417 | Two nuisances; the posteriors' wavelength; today's learned record |
| 2 | 791a2af | The simulations' features, in the learned posterior |
"""

import atexit
import json
import shutil
import tempfile
from contextlib import suppress
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from q2237dask.config import Config, load_config, to_toml
from q2237dask.errors import InputError
from q2237dask.neural.learned.learned_folder import LearnedFolder
from q2237dask.neural.typicality import PERCENTILES
from q2237dask.photometry.alignment import BRIDGE_ERROR
from q2237dask.posteriors.sizes import with_wavelength
from q2237dask.posteriors.verdicts import MEASURED, NOT_MEASURED, with_limits
from q2237dask.simulation.nights import Nights
from q2237dask.store import files
from q2237dask.store.identity import photometry_digest
from q2237dask.store.run_folder import RunFolder
from q2237dask.store.variables import FORMAT_VERSION

# An effect that an old run's settings do not name was not simulated.
_LATER_NUISANCES = {"season_mag": [0.0, 0.0], "echo_days": [0.0, 0.0]}

# The releases' filter, and the features that their learned estimator took from it.
_FILTER_STEPS = 127
_FILTER_LAGS = (1, 2, 4, 8, 16, 32, 64)
_FEATURES_OF_A_LIGHT_CURVE = (
    "night-to-night scatter",
    "scatter with stray points",
    "share in the quasar's variation",
    "lag behind the quasar",
    "mean level",
    "best match with the other images",
    "gain in that match at another delay",
    "flicker over weeks",
    "flicker over months",
)


def upgrade(path: str | Path) -> RunFolder:
    """The run in ``path`` as today's code reads it: that folder itself, or an upgraded copy.

    The copy lasts until the program ends. Raises `InputError` if there is no run to read.
    """
    original = RunFolder(path)
    if original.manifest()["format_version"] == FORMAT_VERSION:
        return original
    entries = [*original.path.iterdir(), *original.path.glob("learned/*")]
    changed_ns = frozenset((entry, entry.lstat().st_mtime_ns) for entry in entries)
    return _upgraded_copy(original.path, changed_ns)


@lru_cache
def _upgraded_copy(path: Path, changed_ns: frozenset[tuple[Path, int]]) -> RunFolder:
    """``changed_ns`` has each entry's time, so that a new report in the folder gets a new copy."""
    original = RunFolder(path)
    config = _with_later_nuisances_off(original.config())
    temporary = Path(tempfile.mkdtemp(prefix="q2237dask-upgraded-"))
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    copy = RunFolder(temporary / path.resolve().name)
    _link_entries(path, copy.path)
    files.write_text(copy.config_file, to_toml(config))
    for step in (_photometry, _learned_record, _learned_features, _trials, _summary, _posteriors):
        # A part that is lost or damaged stays as it is, and whoever reads it is told.
        with suppress(InputError):
            step(copy, config)
    return copy


def _link_entries(source: Path, target: Path) -> None:
    """Fill a new folder with links. A file that is then written there only replaces its link."""
    target.mkdir()
    for entry in source.iterdir():
        if entry.name == "learned":  # its files are upgraded too
            _link_entries(entry, target / entry.name)
        else:
            (target / entry.name).symlink_to(entry)


def _with_later_nuisances_off(config: Config) -> Config:
    named = config.nuisances.model_fields_set
    if not named:  # the release had no networks
        return config
    off = {f"nuisances.{key}": ends for key, ends in _LATER_NUISANCES.items() if key not in named}
    return load_config(config, overrides=off)


def _photometry(copy: RunFolder, config: Config) -> None:
    """Find the photometry on its own nights, and give the search's its original errors."""
    has_delays = len({image.delay_days for image in config.lens.leading_images}) > 1
    if not copy.observed_store.exists():
        learned = copy.path / "learned/photometry.zarr"
        if learned.exists():
            copy.observed_store.symlink_to(learned)
        elif not has_delays:
            copy.observed_store.symlink_to(copy.photometry)
    # A later release that resumed the run stored this error, and left it out of the fit.
    if copy.manifest()["format_version"] == 1 and BRIDGE_ERROR in copy.fitted():
        fitted = copy.fitted().drop_vars(BRIDGE_ERROR)
        copy.photometry.unlink()
        files.write_dataset(copy.photometry, fitted)


def _learned_record(copy: RunFolder, config: Config) -> None:
    """The first learned/settings.json held only what could change without another run."""
    file = copy.path / "learned/settings.json"
    stored = files.read_json(file) or {}
    if "tracks" not in stored:
        return
    tracks = stored["tracks"]
    nuisances = _LATER_NUISANCES | stored["networks"]
    photometry = files.open_dataset(copy.path / "learned/photometry.zarr")
    inputs = {"photometry": photometry_digest(photometry), "steps": nuisances.pop("steps")}
    inputs |= {key: tracks[key] for key in ("fields", "simulations")}
    settings = config.model_dump(exclude_none=True)
    settings["nuisances"] = nuisances
    settings["learned"] |= {key: tracks[key] for key in ("networks", "held_out_truths")}
    settings["data"] = {
        "bands": tracks["bands"] or [],
        "wavelengths_angstrom": tracks["wavelengths"] or {},
    }
    files.write_text(file, json.dumps({"settings": settings, "inputs": inputs}))


def _learned_features(copy: RunFolder, config: Config) -> None:
    """Give the learned posterior all that the figure of its typicality shows.

    The releases worked that out for each report, from their filter and the held-out simulations.
    """
    learned = LearnedFolder(copy.path)
    if not learned.is_trained():
        return
    held_out = learned.require("held_out")["numbers"]
    step_days = (
        float(np.ptp(Nights.from_photometry(config, learned.observed()).source_jd)) / _FILTER_STEPS
    )
    names = _feature_names(list(config.lens.light_curves), held_out.shape[1], step_days)
    for store in (*copy.path.glob("posterior*.zarr"), *learned.path.glob("posterior.zarr")):
        attrs = files.open_dataset(store).attrs
        if attrs.get("estimator") != "learned":
            continue
        added = {
            "feature_names": names,
            "feature_percentiles": np.percentile(held_out, PERCENTILES, axis=0).tolist(),
            "surprises": learned.reference().surprises(np.array([attrs["features"]]))[0].tolist(),
            "step_days": step_days,
        }
        _add_attrs(store, added | attrs)


def _feature_names(light_curves: list[str], count: int, step_days: float) -> list[list[str]]:
    """What each of the releases' ``count`` features measures, and of which curve."""
    of_light_curves = list(product(_FEATURES_OF_A_LIGHT_CURVE, light_curves))
    kinds = [f"change over {lag * step_days:.0f} days" for lag in _FILTER_LAGS]
    kinds += ["amplitude", "steepest change"]
    channels = light_curves + [f"{name}'s colour" for name in light_curves]
    channels = channels[: (count - len(of_light_curves)) // len(kinds)]  # one band has no colours
    return [list(pair) for pair in (*product(kinds, channels), *of_light_curves)]


def _trials(copy: RunFolder, config: Config) -> None:
    """Add what is needed to weigh segments that are not independent."""
    if not copy.trials.exists() or "segment_middles_jd" in files.open_dataset(copy.trials).attrs:
        return
    from q2237dask.search.stored.search_folder import SearchFolder  # it is slow to import

    _add_attrs(copy.trials, SearchFolder(copy.path).problem().weighing_attrs())


def _summary(copy: RunFolder, config: Config) -> None:
    """An estimate from before the verdicts is shown as it was then, until it is weighed again."""
    file = copy.path / "summary.json"
    summary = files.read_json(file)
    if summary is None:
        return
    summary.setdefault("estimators", {"search": dict(summary)})
    summary.setdefault("estimator", "search")
    for part in (*summary["estimators"].values(), summary):
        unmeasured = part.get("not_measured", ())
        for name, estimate in part["posterior"].items():
            estimate.setdefault("verdict", NOT_MEASURED if name in unmeasured else MEASURED)
    files.write_text(file, json.dumps(summary))


def _posteriors(copy: RunFolder, config: Config) -> None:
    """Add the lens, the wavelength of the sizes, and which parameters are only limits."""
    for store in sorted(copy.path.glob("posterior*.zarr")):
        posterior = files.open_dataset(store)
        if {"lens", "limits"} <= posterior.attrs.keys():
            continue
        posterior = with_limits(with_wavelength(posterior, config, copy.fitted()))
        _add_attrs(store, posterior.attrs)


def _add_attrs(store: Path, attrs: dict[str, Any]) -> None:
    """Give one of the copy's stores more attributes. Its arrays stay links to the original's."""
    if store.is_symlink():
        original = store.resolve()
        store.unlink()
        _link_entries(original, store)
    files.add_attrs(store, attrs)
