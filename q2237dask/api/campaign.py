"""How well planned observations would measure a lens's disk."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from q2237dask.api.inputs.gathering import with_photometry
from q2237dask.api.inputs.settings import Paths, resolve_config
from q2237dask.config import Config, load_config
from q2237dask.errors import InputError
from q2237dask.neural.pretrained.planning import weigh_plans
from q2237dask.neural.pretrained.scope import OutOfScopeError
from q2237dask.neural.pretrained.shipped_network import ShippedNetwork
from q2237dask.photometry import make_photometry
from q2237dask.photometry.filters import wavelengths_angstrom
from q2237dask.photometry.visits import read_visits
from q2237dask.posteriors.verdicts import LOWER_LIMIT, MEASURED, UPPER_LIMIT
from q2237dask.simulation.light_curves import macro_magnitudes
from q2237dask.units import MAG_PER_LN, YEAR_DAYS

Choices = float | Sequence[float]
_FIRST_JD, _MOST_PLANS = 2_461_000.75, 24
_FLOOR_MAG = 0.005  # what calibration leaves, however bright the image
_BRIGHTEST_MAG = 20.0  # of the images, where visits come with no magnitudes
_RESAMPLINGS = 400
_LIMITS: dict[str, tuple[float, float]] = {
    "years": (0.1, 30),
    "cadence_days": (1, 365),
    "season_days": (10, 366),
}
_LIMITS |= {"error_mag": (1e-3, 1), "depth_mag": (15, 32), "truths": (20, 5000)}
_LIMITS |= {"disk_radius_cm": (1e12, 1e20)}


def campaign(
    config: str | Path | Config = "quick",
    *,
    lens: str | None = None,
    data: Paths | None = None,
    years: Choices = 10.0,
    cadence_days: Choices = 4.0,
    season_days: Choices = 210.0,
    error_mag: Choices | None = None,
    depth_mag: Choices | None = None,
    magnitudes: Sequence[float] | None = None,
    truths: int = 200,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    bands: str | Sequence[str] | None = None,
    visits: str | Path | None = None,
    field: str | None = None,
    disk_radius_cm: float | None = None,
) -> xr.Dataset:
    """Simulate planned observations of a lens, and fit each with the pretrained estimator.

    Parameters
    ----------
    config, lens, seed, overrides, bands
        As for :func:`run`. Each planned night has all of the ``bands``.
    data
        Existing photometry. The plans then add to its nights, and it is also judged alone. Only its
        dates and errors count.
    years, cadence_days, season_days
        How long to observe, how often, and for how many days of each year. Each may be a list, and
        every combination is a plan.
    error_mag
        Each point's error, or a list of them. The default is 0.02.
    depth_mag, magnitudes
        In place of ``error_mag``: a night's 5-sigma limiting magnitude, or a list of them, and the
        mean magnitude of each light curve.
    truths
        How many disks, masses and velocities to draw from the prior.
    visits, field
        In place of a cadence: a table of times, bands and 5-sigma depths, and which of its fields
        to take if not the first. Each plan has its first ``years``, in all of its bands or in
        ``bands``. Without ``magnitudes``, the brightest image has 20 and the others follow the
        macro model.
    disk_radius_cm
        The scale radius that every simulated disk has in the first band. The fit keeps its prior.

    Returns
    -------
    xarray.Dataset
        By ``plan`` and ``truth``, the ``width_dex`` of the radius's 68% interval and its
        ``verdict``. By plan, the ``median_width_dex`` with its ``median_width_error_dex``, and the
        chances ``measured``, ``limit`` and
        ``not_measured``.
    """
    _checked("truths", truths)
    if disk_radius_cm is not None:
        _checked("disk_radius_cm", disk_radius_cm)
    settings = resolve_config(config, data, seed, overrides, lens=lens, bands=bands)
    if visits is not None and (data or error_mag is not None or depth_mag is not None):
        raise InputError("--visits has its own nights and depths; leave out --data and the errors")
    settings, existing = with_photometry(settings, to_fit=False)
    names = list(settings.lens.light_curves)
    if magnitudes is not None and len(magnitudes) != len(names):
        raise InputError(f"--magnitudes needs one for each of {', '.join(names)}")
    if visits is None:
        axes = {"years": years, "cadence_days": cadence_days, "season_days": season_days}
        nights = _regular_plans(settings, existing, axes, error_mag, depth_mag, magnitudes)
    else:
        table = read_visits(Path(visits).expanduser(), field)
        settings, nights = _plans_of_visits(settings, table, _checked("years", years), magnitudes)
    networks = []
    for label, one in nights.items():
        try:
            networks.append(ShippedNetwork(settings, one))
        except OutOfScopeError as error:
            raise InputError(f"for {label}, {error.without_advice}") from None
    found = weigh_plans(networks, truths, disk_radius_cm)
    resampled = np.random.default_rng(0).integers(truths, size=(_RESAMPLINGS, truths))
    medians_dex = np.median(found["width_dex"][:, resampled], axis=2)
    measured, limit = (
        found["verdict"] == MEASURED,
        np.isin(found["verdict"], [UPPER_LIMIT, LOWER_LIMIT]),
    )
    variables = {
        **{name: (("plan", "truth"), found[name]) for name in ("width_dex", "verdict")},
        "disk_radius_cm": ("truth", found["disk_radius_cm"]),
        "nights": ("plan", [one.sizes["epoch"] for one in nights.values()]),
        "median_width_dex": ("plan", np.median(found["width_dex"], axis=1)),
        "median_width_error_dex": ("plan", medians_dex.std(axis=1)),
        "measured": ("plan", measured.mean(axis=1)),
        "limit": ("plan", limit.mean(axis=1)),
        "not_measured": ("plan", (~measured & ~limit).mean(axis=1)),
    }
    attrs = {"lens": settings.lens.name, "prior_width_dex": float(found["prior_width_dex"])}
    return xr.Dataset(
        variables, {"plan": list(nights)}, attrs | {"weights": networks[0].weights.name}
    )


def _checked(name: str, values: Choices) -> list[float]:
    (low, high), found = _LIMITS[name], list(dict.fromkeys(np.ravel(values).tolist()))
    if not found or not all(isinstance(one, int | float) and low <= one <= high for one in found):
        raise InputError(f"--{name.replace('_', '-')} must be from {low} to {high}, not {values}")
    return found


def _errors_mag(magnitudes: Sequence[float] | np.ndarray, depth_mag: Any) -> np.ndarray:
    """Those of sources that are limited by the sky, as faint ones are, at a 5-sigma depth."""
    photons_mag = MAG_PER_LN / 5 * 10 ** (0.4 * (np.array(magnitudes) - depth_mag))
    return np.hypot(photons_mag, _FLOOR_MAG)


def _plans_of_visits(
    settings: Config, visits: pd.DataFrame, spans: list[float], magnitudes: Sequence[float] | None
) -> tuple[Config, dict[str, xr.Dataset]]:
    """The settings with the visits' bands, and the nights of their first years, by label."""
    present = visits["band"].value_counts().index.tolist()  # the best observed comes first
    bands = settings.data.bands or present
    if not set(bands) <= set(present):
        raise InputError(f"the visits have the bands {', '.join(present)}, and not all of --bands")
    if len(bands) > 1:
        wavelengths_angstrom(bands, settings.data.wavelengths_angstrom)
    settings = load_config(settings, overrides={"data.bands": bands})
    macro_mag = macro_magnitudes(settings)
    levels_mag = macro_mag - macro_mag.min() + _BRIGHTEST_MAG if magnitudes is None else magnitudes
    field = visits.attrs["field"]
    plans = {}
    for years in spans:
        kept = visits[visits["band"].isin(bands)]
        kept = kept[kept["jd"] <= kept["jd"].min() + years * YEAR_DAYS]
        err = _errors_mag(levels_mag, kept[["depth_mag"]].to_numpy())
        label = f"{years:g} yr of the visits" if field is None else f"{years:g} yr of field {field}"
        names = list(settings.lens.light_curves)
        plans[label] = make_photometry(kept["jd"], 0 * err, err, names, band=kept["band"])
    return settings, plans


def _regular_plans(
    settings: Config,
    existing: xr.Dataset | None,
    axes: dict[str, Choices],
    error_mag: Choices | None,
    depth_mag: Choices | None,
    magnitudes: Sequence[float] | None,
) -> dict[str, xr.Dataset]:
    """The nights of every combination of the ``axes`` and the errors, by label."""
    if (depth_mag is None) != (magnitudes is None) or None not in (depth_mag, error_mag):
        raise InputError("give --error-mag, or else --depth-mag with the images' --magnitudes")
    noise = {"error_mag": 0.02 if error_mag is None else error_mag}
    axes = axes | (noise if depth_mag is None else {"depth_mag": depth_mag})
    plans = list(product(*(_checked(name, values) for name, values in axes.items())))
    if len(plans) > _MOST_PLANS:
        raise InputError(f"these choices make {len(plans)} plans, and the limit is {_MOST_PLANS}")
    nights = {} if existing is None else {"the nights so far": existing}
    for years, cadence_days, season_days, quality in plans:
        errors_mag, words = np.full(len(settings.lens.light_curves), quality), f"{quality:g} mag"
        if magnitudes is not None:
            errors_mag, words = _errors_mag(magnitudes, quality), f"depth {quality:g}"
        label = "" if existing is None else "+"
        label += f"{years:g} yr, every {cadence_days:g} d for {season_days:g} d, {words}"
        nights[label] = _planned(settings, existing, years, cadence_days, season_days, errors_mag)
    return nights


def _planned(
    settings: Config,
    existing: xr.Dataset | None,
    years: float,
    cadence_days: float,
    season_days: float,
    errors_mag: np.ndarray,
) -> xr.Dataset:
    """New seasons are centred where the existing ones are, and come from another telescope."""
    days, first_jd, opens_jd = np.arange(0, years * YEAR_DAYS, cadence_days), _FIRST_JD, _FIRST_JD
    if existing is not None:
        jd = existing["jd"].values
        turn = np.angle(np.exp(2j * np.pi * jd / YEAR_DAYS).sum()) / (2 * np.pi)
        first_jd, opens_jd = jd.max() + cadence_days, turn * YEAR_DAYS - season_days / 2
    jd = first_jd + days[(first_jd - opens_jd + days) % YEAR_DAYS < season_days]
    bands = settings.data.bands or []
    band = None
    if len(bands) > 1:
        jd, band = jd.repeat(len(bands)), np.tile(bands, jd.size)
    err = np.tile(errors_mag, (jd.size, 1))
    new = make_photometry(jd, 0 * err, err, list(settings.lens.light_curves), band=band)
    if existing is None:
        return new
    new = new.assign_coords(data_set=("epoch", np.full(jd.size, "planned nights")))
    earlier = existing[["mag", "err"]]
    if band is None:
        earlier = earlier.drop_vars("band", errors="ignore")
    return xr.concat([earlier, new], "epoch")
