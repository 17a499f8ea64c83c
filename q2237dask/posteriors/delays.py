"""The distribution of the microlensing time delay under a posterior or a prior, and its store."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.special import ndtri
from scipy.stats.qmc import LatinHypercube

from q2237dask.config import Config
from q2237dask.model.prior import Prior
from q2237dask.model.streams import Stream, random_stream
from q2237dask.physics.disk import Disk
from q2237dask.physics.geometry import lens_geometry
from q2237dask.physics.reverberation import MEAN_PATH_RADII, crossing_days
from q2237dask.posteriors.marginals import values_of
from q2237dask.posteriors.samples import samples
from q2237dask.posteriors.verdicts import MEASURED, NOT_MEASURED, findings
from q2237dask.simulation.delays import PLACES, Box, delays_on_fresh_stars
from q2237dask.store.files import open_dataset, write_dataset
from q2237dask.store.variables import described

STORE = "delays.zarr"
_CANDIDATES = 32  # samples of the posterior for each that is used
_ROUGH_SHARE = 0.02  # a small share, since the largest disks dominate the scatter
_RECORDED = ("disk_radius_cm", "mean_mass_msun", "cos_inclination", "speed_kms")
_DAYS = {
    "delay_days": "an image's mean lag less the unlensed disk's; positive is later",
    "pair_delay_days": "microlensing delay of a pair's first light curve less that of its second",
    "unlensed_lag_days": "mean lag of the unlensed disk behind its lamp",
}


def delay_draws(
    config: Config,
    posterior: xr.Dataset,
    fixed: dict[str, float],
    *,
    span_days: float,
    draws: int,
    seed: int,
    progress: Callable[[range], Iterable[int]] = iter,
) -> xr.Dataset:
    """Draw each image's microlensing delay in days, averaged over ``span_days``.

    Each fresh star field takes one sample of the ``posterior``, and gives many of the ``draws``.
    ``fixed`` gives parameters whose values replace the samples'. ``progress`` wraps the loop over
    the fields.
    """
    fields = math.ceil(draws / PLACES)
    values = _spread_samples(posterior, fields, seed)
    values |= {name: np.full(fields, value) for name, value in fixed.items()}
    found = _delays_at(config, values, span_days, draws, seed, progress)
    found.attrs["posterior_moments"] = _moments(posterior)
    verdict = findings(posterior)["disk_radius_cm"]["verdict"]
    if "disk_radius_cm" not in fixed and verdict != MEASURED:
        said = "do not measure" if verdict == NOT_MEASURED else f"set only the {verdict} of"
        found.attrs["warnings"].append(
            f"The data {said} the disk's radius, so these delays rest on its prior, which"
            " disks.min_radius_cm and disks.max_radius_cm set."
        )
    return found


def prior_delay_draws(
    config: Config,
    fixed: dict[str, float],
    *,
    size_scatter_dex: float,
    span_days: float,
    draws: int,
    seed: int,
    progress: Callable[[range], Iterable[int]] = iter,
) -> xr.Dataset:
    """As `delay_draws`, for a lens with no photometry, whose parameters come from their priors.

    ``fixed`` must have ``disk_radius_cm``. That is the median of a log-normal distribution, whose
    standard deviation is ``size_scatter_dex``.
    """
    fields = math.ceil(draws / PLACES)
    rng = random_stream(seed, Stream.DELAYS)
    prior = Prior(config, lens_geometry(config.lens, config.cosmology))
    # Each equal share of each parameter's probability is sampled once.
    quantiles = LatinHypercube(len(prior.varied) + 1, scramble=False, rng=rng).random(fields)
    values = prior.at(quantiles[:, 1:])
    values |= {name: np.full(fields, value) for name, value in fixed.items()}
    values["disk_radius_cm"] *= 10 ** (size_scatter_dex * ndtri(quantiles[:, 0]))
    return _delays_at(config, values, span_days, draws, seed, progress)


def _delays_at(
    config: Config,
    values: dict[str, np.ndarray],
    span_days: float,
    draws: int,
    seed: int,
    progress: Callable[[range], Iterable[int]],
) -> xr.Dataset:
    """The delays on fresh star fields. ``values`` has each parameter's value for each field."""
    geometry = lens_geometry(config.lens, config.cosmology)
    fields = len(values["disk_radius_cm"])
    found = []
    rough = 0
    for field in progress(range(fields)):
        rng = random_stream(seed, Stream.DELAYS, field)
        one = {name: float(column[field]) for name, column in values.items()}
        # No light curve says which side of the disk is nearer.
        angle_deg = one["disk_angle_deg"] + 180 * rng.integers(2)
        modelled = config.with_macro_model(one.get("stellar_mass_fraction"))
        radius_re = one["disk_radius_cm"] / geometry.einstein_radius_cm(one["mean_mass_msun"])
        if Box.for_disk(modelled, radius_re).rough:
            rough += 1
        found.append(
            delays_on_fresh_stars(
                rng,
                modelled,
                geometry,
                Disk(one["disk_radius_cm"], one["cos_inclination"], angle_deg),
                mass_msun=one["mean_mass_msun"],
                velocity_kms=(one["velocity_east_kms"], one["velocity_north_kms"]),
                fraction_scale=one.get("fraction_scale", 1.0),
                span_days=span_days,
            )
        )
    # Neighbouring draws are of different fields, so that the first few are a fair sample.
    delay_days, magnification = np.stack(found, axis=2).reshape(2, PLACES * fields, -1)[:, :draws]
    field_of = np.arange(draws) % fields
    pairs = pair_delays(config, delay_days, magnification)
    unlensed_days = MEAN_PATH_RADII * crossing_days(1.0, config.lens.source_redshift)
    dataset = xr.Dataset(
        {
            "delay_days": (("draw", "image"), delay_days),
            "pair_delay_days": (("draw", "pair"), np.column_stack([own for _, own in pairs])),
            "unlensed_lag_days": ("draw", unlensed_days * values["disk_radius_cm"][field_of]),
            **{name: ("draw", values[name][field_of]) for name in _RECORDED},
            "field": ("draw", field_of),
        },
        {"image": list(config.lens.images), "pair": [name for name, _ in pairs]},
        {"span_days": span_days, "seed": seed, "warnings": _warnings(config, rough / fields)},
    )
    dataset["covariance_days2"] = _covariance(dataset, len(config.lens.light_curves))
    for name, meaning in _DAYS.items():
        dataset[name].attrs.update(units="d", long_name=meaning)
    return described(dataset)


def _covariance(delays: xr.Dataset, curves: int) -> xr.DataArray:
    """The covariance of each later light curve's delay after the first, as hierArc takes it."""
    after_first = delays["pair_delay_days"].isel(pair=slice(curves - 1))
    label = {"units": "1", "long_name": "a light curve's delay after the first"}
    dims = ("delay", "other_delay")
    return xr.DataArray(
        np.atleast_2d(np.cov(after_first.values, rowvar=False, bias=True)),
        {dim: (dim, after_first["pair"].values, label) for dim in dims},
        dims,
        attrs={"units": "d2", "long_name": "covariance of the delays after the first light curve"},
    )


def pair_delays(
    config: Config, delay_days: np.ndarray, magnification: np.ndarray
) -> list[tuple[str, np.ndarray]]:
    """Return the name and the relative delay, in days, of each pair of light curves.

    Both arrays are [draw, image]. A blend lags by the mean of its images, weighted by the
    ``magnification`` of their varying light.
    """
    names = list(config.lens.images)
    curves = {}
    for curve, members in config.lens.light_curves.items():
        own = [names.index(member) for member in members]
        curves[curve] = np.average(delay_days[:, own], axis=1, weights=magnification[:, own])
    return [(f"{b}-{a}", curves[b] - curves[a]) for a, b in combinations(curves, 2)]


def store_delays(run_path: Path, delays: xr.Dataset) -> None:
    """Write the result of `delay_draws` into a run's folder."""
    write_dataset(run_path / STORE, delays)


def stored_delays(run_path: Path) -> xr.Dataset | None:
    """Read the delays in a run's folder. Return None if it has none."""
    return open_dataset(run_path / STORE).load() if (run_path / STORE).exists() else None


def are_of(delays: xr.Dataset, posterior: xr.Dataset) -> bool:
    """Whether the delays were drawn from this posterior. Extending or reweighting changes it."""
    return np.allclose(delays.attrs["posterior_moments"], _moments(posterior), rtol=0, atol=1e-3)


def _moments(posterior: xr.Dataset) -> list[float]:
    values = values_of(posterior)
    logarithms = np.log([values[name] + 1e-9 for name in _RECORDED])
    means = np.average(logarithms, axis=1, weights=posterior["weight"].values)
    squares = (logarithms - means[:, None]) ** 2
    return [*means, *np.average(squares, axis=1, weights=posterior["weight"].values)]


def _spread_samples(posterior: xr.Dataset, count: int, seed: int) -> dict[str, np.ndarray]:
    """Sample each equal share of the radius's probability once, as the delays follow the radius."""
    rng = random_stream(seed, Stream.DELAYS)
    many = samples(posterior, count * _CANDIDATES, seed=seed)
    ranks = _CANDIDATES * rng.permutation(count) + rng.integers(_CANDIDATES, size=count)
    chosen = np.argsort(many["disk_radius_cm"].values)[ranks]
    return {str(name): column.values[chosen] for name, column in many.items()}


def _warnings(config: Config, rough_share: float) -> list[str]:
    warnings = []
    if rough_share > _ROUGH_SHARE:
        warnings.append(
            f"{rough_share:.0%} of these draws are of disks too large for the widest pattern that"
            " can be made of so magnified an image. Their scatter is only rough."
        )
    if config.lens.has_maps:
        warnings.append(
            "These delays are not from the gerlumph_map files, but from new patterns with each"
            " image's kappa, gamma and stellar_fraction. Check that the last is the map's."
        )
    return warnings
