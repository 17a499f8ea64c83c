"""Runs of earlier releases, in today's shapes. `upgrade` is the only code that knows the old ones.

An old folder is never written to. Its upgraded copy is a temporary folder, with a few small files
of its own and links to all the rest, so a large run opens as quickly as a small one.

| Format | Release | What it lacks |
|---|---|---|
| 1 | adb1982 | Named estimators; verdicts; observed.zarr; the times of the trials' segments |
| 2 | 67f1417 | Two nuisances; the posteriors' wavelength; the learned record and explanation |
| 2 | 791a2af | The learned features' percentiles. Its grid of disk areas is still a setting. |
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
from q2237dask.photometry.alignment import BRIDGE_ERROR
from q2237dask.posteriors.sizes import with_wavelength
from q2237dask.posteriors.verdicts import MEASURED, NOT_MEASURED, with_limits
from q2237dask.store import files
from q2237dask.store.arrays import read_arrays, write_arrays
from q2237dask.store.identity import photometry_digest
from q2237dask.store.run_folder import RunFolder
from q2237dask.store.variables import FORMAT_VERSION

# An effect that an old run's settings do not name was not simulated.
_LATER_NUISANCES = {"season_mag": [0.0, 0.0], "echo_days": [0.0, 0.0]}
_EARLIER_FEATURES = (
    "night-to-night scatter",
    "scatter with stray points",
    "share in the quasar's variation",
    "lag behind the quasar",
    "mean level",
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
    steps = (_photometry, _learned_record, _explanation, _trials, _summary, _posteriors, _features)
    for step in steps:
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


def _explanation(copy: RunFolder, config: Config) -> None:
    """A report would work out a missing explanation with the old networks, which no longer load.

    The run gets an empty one, and no training set from which to complete it.
    """
    learned = copy.path / "learned"
    if not (learned / "checks.json").exists():
        return
    (learned / "training.zarr").unlink(missing_ok=True)
    if read_arrays(learned / "explanation.npz") is None:
        write_arrays(learned / "explanation.npz", {"drivers": np.array("{}")})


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


def _features(copy: RunFolder, config: Config) -> None:
    """A learned posterior lacked the simulations' features, and at first the features' names."""
    learned = copy.path / "learned"
    held_out = read_arrays(learned / "held_out.npz")
    reference = read_arrays(learned / "yardstick.npz")
    if held_out is None or reference is None:
        return
    from q2237dask.neural.features import GRID, LAGS  # they are slow to import
    from q2237dask.neural.lag_statistics import NAMES
    from q2237dask.neural.typicality import PERCENTILES, ReferenceDistribution
    from q2237dask.simulation.nights import Nights

    nights = Nights.of(config, files.open_dataset(learned / "photometry.zarr"))
    step_days = float(np.ptp(nights.source_jd) / (GRID - 1))
    curves = list(config.lens.light_curves)
    channels = curves + [f"{name}'s colour" for name in curves if nights.bands > 1]
    changes = [f"change over {lag * step_days:.0f} days" for lag in LAGS]
    names = [*product([*changes, "amplitude", "steepest change"], channels)]
    names += product([*_EARLIER_FEATURES, *NAMES], curves)
    for store in [learned / "posterior.zarr", *sorted(copy.path.glob("posterior*.zarr"))]:
        attrs = files.open_dataset(store).attrs if store.exists() else {}
        if attrs.get("estimator") == "learned":
            features = np.array([attrs["features"]])
            added = {
                "feature_names": names,
                "feature_percentiles": np.percentile(held_out["numbers"], PERCENTILES, 0).tolist(),
                "surprises": ReferenceDistribution.from_arrays(reference)
                .surprises(features)[0]
                .tolist(),
                "step_days": step_days,
            }
            _add_attrs(store, added)


def _add_attrs(link: Path, attrs: dict[str, Any]) -> None:
    """Replace a link to a store with a store that has more attributes, and the same arrays."""
    if link.is_symlink():
        original = link.resolve()
        link.unlink()
        _link_entries(original, link)
    files.add_attrs(link, attrs)
