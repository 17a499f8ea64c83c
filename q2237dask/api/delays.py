"""The error that microlensing adds to a measured time delay."""

import csv
from collections.abc import Mapping
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rich.progress import track

from q2237dask.api.explore import Run
from q2237dask.api.inputs.gathering import refuse_existing
from q2237dask.api.inputs.settings import resolve_lens
from q2237dask.cluster.progress import console
from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.lenses.sizes import REFERENCE_ANGSTROM, thin_disks
from q2237dask.photometry.filters import wavelengths_angstrom
from q2237dask.physics.disk import HALF_LIGHT_RADII, THIN_DISK_SLOPE
from q2237dask.posteriors.delays import delay_draws, prior_delay_draws, store_delays
from q2237dask.store.files import replacing

_MONITORING_BAND = "R"  # that of most campaigns
_RANGES = {
    "disk_radius_cm": (1e12, 1e20),
    "half_light_radius_2500_cm": (1e12, 1e20),
    "size_scatter_dex": (0, 1),
    "mass_msun": (1e-4, 1e3),
    "cos_inclination": (0.01, 1),
    "span_days": (0, 36525),
    "draws": (32, 1_000_000),
    "seed": (0, 2**63),
}


def microlensing_delays(
    run: Run | str | Path | None = None,
    disk_radius_cm: float | None = None,
    mass_msun: float | None = None,
    cos_inclination: float | None = None,
    *,
    lens: str | None = None,
    band: str | None = None,
    half_light_radius_2500_cm: float | None = None,
    size_scatter_dex: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    span_days: float | None = None,
    draws: int = 2048,
    seed: int = 0,
    out: str | Path | None = None,
    covariance_out: str | Path | None = None,
    quiet: bool = False,
) -> xr.Dataset:
    """Draw the delay that microlensing adds to each image of a thin disk that reverberates.

    The source lies at random on new patterns. Unless a parameter is fixed, a run's result is also
    kept in its folder, for its report.

    Parameters
    ----------
    run
        A finished run of any estimator, or its folder. For a lens with no photometry, its ``.toml``
        file of settings, or nothing if ``lens`` names it.
    disk_radius_cm, mass_msun, cos_inclination
        Fix the scale radius of the disk's major axis in the observed band, the mean stellar mass,
        or the inclination. The rest are drawn from the run's leading posterior as it stands, or
        with no run from the lens's priors.
    lens, overrides
        In place of a run: a lens of the catalogue, and settings by dotted key.
    band
        With no run, the band in which the delays are measured. By default the lens's, or else R.
    half_light_radius_2500_cm
        With no run, the disk's half-light radius at 2500 A, such as a population's. By default it
        is a thin disk's, from the black hole's mass.
    size_scatter_dex
        With no run, the standard deviation of log10 of the size. By default there is none.
    span_days
        Average each delay over so long a campaign, while the source and the stars move. By
        default that is the span of the run's light curves. With 0 the delays are those of one
        night, which scatter most. That is the default with no run.
    draws, seed
        How many draws, and their random seed. Each star field gives 16 draws.
    out
        A new .csv file, to get a row for each draw.
    covariance_out
        A new .csv file, to get ``covariance_days2`` as bare numbers.
    quiet
        Show no progress.

    Returns
    -------
    xarray.Dataset
        ``delay_days`` (draw, image) is each image's mean lag less the unlensed disk's, in the
        observer's days. ``pair_delay_days`` (draw, pair) is what that adds to the delay measured
        between two light curves: for ``"B-A"``, to the time by which B follows A.
        ``covariance_days2`` is the covariance of the pairs that count from the first light curve,
        to be added to hierArc's ``cov_td_measured``. Read ``attrs["warnings"]`` before you trust
        any of it.
    """
    parameters = {
        "disk_radius_cm": disk_radius_cm,
        "mass_msun": mass_msun,
        "cos_inclination": cos_inclination,
    }
    given = {name: value for name, value in parameters.items() if value is not None}
    size = {
        "half_light_radius_2500_cm": half_light_radius_2500_cm,
        "size_scatter_dex": size_scatter_dex,
    }
    for name, value in (given | size | {"span_days": span_days}).items():
        if value is not None:
            _check(name, value)
    _check("draws", draws)
    _check("seed", seed)
    fixed = {name.replace("mass", "mean_mass"): float(value) for name, value in given.items()}
    out, covariance_out = _new_csv(out), _new_csv(covariance_out)
    if out is not None and out == covariance_out:
        raise InputError(f"{out} cannot hold both the draws and their covariance")
    if not isinstance(run, Run | str | Path | None):
        raise InputError(f"run must be a run or its folder, not {type(run).__name__}")
    progress = partial(track, description="Star fields", console=console(quiet), transient=True)
    work: dict[str, Any] = {"draws": int(draws), "seed": int(seed), "progress": progress}

    is_settings = (
        isinstance(run, str | Path)
        and Path(run).suffix == ".toml"
        and not Path(run).expanduser().is_dir()
    )
    if run is None or is_settings:
        if run is None and lens is None:
            raise InputError("give a run's folder, a lens with --lens, or a lens's .toml file")
        config = resolve_lens(str(run or "quick"), lens, overrides or {})
        _require_thin_disk(config)
        fixed["disk_radius_cm"], assumed = _disk_of_lens(
            config, band, disk_radius_cm, half_light_radius_2500_cm
        )
        scatter_dex = float(size_scatter_dex or 0)
        found = prior_delay_draws(
            config, fixed, size_scatter_dex=scatter_dex, span_days=float(span_days or 0), **work
        )
        scatter = f" Its size scatters by {scatter_dex:g} dex." if scatter_dex else ""
        found.attrs["assumed"] = f"{config.lens.name}: {assumed}{scatter}"
        found.attrs["warnings"] += _doubts_of_lens(
            config, is_thin_disk=not (disk_radius_cm or half_light_radius_2500_cm)
        )
    else:
        of_a_lens = size | {"lens": lens, "band": band, "overrides": overrides or None}
        for name, one in of_a_lens.items():
            if one is not None:
                raise InputError(f"{name} is for a lens with no photometry, and a run has its own")
        run = run if isinstance(run, Run) else Run(run)
        found = _delays_of_run(run, fixed, span_days, work)
    found.attrs["fixed"] = list(given)
    if out is not None:
        _write_csv(found, out)
    if covariance_out is not None:
        with replacing(covariance_out) as temporary:
            np.savetxt(temporary, found["covariance_days2"].values, fmt="%.6g", delimiter=",")
    if isinstance(run, Run) and not given:
        try:
            store_delays(run.path, found)
        except OSError as error:
            found.attrs["warnings"].append(f"{run.path} cannot keep them: {error.strerror}.")
    return found


def _delays_of_run(
    run: Run, fixed: dict[str, float], span_days: float | None, work: dict[str, Any]
) -> xr.Dataset:
    _require_thin_disk(run.config)
    if span_days is None:
        span_days = np.ptp(run.observed["jd"].values)
    summary = run.summary
    found = delay_draws(run.config, run.posterior.load(), fixed, span_days=float(span_days), **work)
    if summary["warnings"]:
        found.attrs["warnings"].append("The run has warnings of its own, which its report lists.")
    return found


def _require_thin_disk(config: Config) -> None:
    if config.disks.profile != "thin-disk":
        raise InputError(
            f"disks.profile is {config.disks.profile}, and the microlensing time delay is worked"
            " out only for a thin disk, whose temperatures say how each part answers the quasar's"
            " flickering; use --set disks.profile=thin-disk"
        )


def _disk_of_lens(
    config: Config,
    band: str | None,
    radius_cm: float | None,
    half_light_radius_2500_cm: float | None,
) -> tuple[float, str]:
    """The disk's scale radius in the observed band, and a sentence on where it came from."""
    if radius_cm is not None:
        if half_light_radius_2500_cm is not None or band is not None:
            raise InputError(
                "disk_radius_cm is the size in the observed band already, so give no band and no"
                " half_light_radius_2500_cm with it"
            )
        return float(radius_cm), f"the disk's scale radius is {radius_cm:.2g} cm, as given."
    named = config.data.band if isinstance(config.data.band, str) else None
    band = band or named or config.lens.usual_band or _MONITORING_BAND
    rest_angstrom = wavelengths_angstrom([band], config.data.wavelengths_angstrom)[0]
    rest_angstrom /= 1 + config.lens.source_redshift
    thin_disk = thin_disks(config, rest_angstrom).get("from_black_hole_mass")
    if half_light_radius_2500_cm is not None:
        radius_cm = half_light_radius_2500_cm / HALF_LIGHT_RADII
        radius_cm *= (rest_angstrom / REFERENCE_ANGSTROM) ** THIN_DISK_SLOPE
        origin = f"from a half-light radius of {half_light_radius_2500_cm:.2g} cm at 2500 A."
    elif thin_disk is not None:
        radius_cm = float(thin_disk["at_rest_wavelength"]["scale_radius_cm"])
        origin = f"a thin disk's for {thin_disk['assumes']}"
    else:
        raise InputError(
            f"{config.lens.name} has no black hole's mass, from which a thin disk's size would"
            " follow. Give a size with --half-light-radius-2500, such as a population's, or a mass"
            " with --set lens.black_hole_mass_msun=5e8"
        )
    return radius_cm, f"the disk's scale radius in {band} is {radius_cm:.2g} cm, {origin}"


def _doubts_of_lens(config: Config, is_thin_disk: bool) -> list[str]:
    doubts = []
    if is_thin_disk:
        doubts.append(
            "Microlensing often finds disks several times as large as a thin disk's, and the delays"
            " grow with the size. Try a population's too, with --half-light-radius-2500."
        )
    if config.lens.redshift_range:
        doubts.append(
            f"The lens's redshift is uncertain, and is taken as {config.lens.redshift:g}."
        )
    return doubts


def _new_csv(path: str | Path | None) -> Path | None:
    if path is None:
        return None
    path = Path(path).expanduser()
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path} must end in .csv")
    refuse_existing(path)
    return path


def _check(name: str, value: object) -> None:
    (low, high), whole = _RANGES[name], name in ("draws", "seed")
    if not (isinstance(value, Integral if whole else Real) and low <= float(value) <= high):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {kind} from {low:g} to {high:g}, not {value!r}")


def _write_csv(delays: xr.Dataset, path: Path) -> None:
    """Names become suffixes, so no cell starts with a user's text."""
    columns: list[tuple[str, np.ndarray]] = []
    for name, variable in delays.drop_vars("covariance_days2").items():
        labels = [f"_{label}" for dim in variable.dims[1:] for label in delays[dim].values] or [""]
        values = np.atleast_2d(variable.values.T)
        columns += [(f"{name}{label}", own) for label, own in zip(labels, values, strict=True)]
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(zip(*([name, *own] for name, own in columns), strict=True))
