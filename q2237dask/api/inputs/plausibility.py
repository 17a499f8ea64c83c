"""Settings that are valid and yet absurd, or at odds with the photometry."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.config.lens import Image
from q2237dask.errors import InputError
from q2237dask.lenses.scatter import excess_scatter_mag
from q2237dask.photometry import triplet_systematic_errors
from q2237dask.photometry.lags import Series, better_lag_days
from q2237dask.photometry.nights import has_few_nights
from q2237dask.physics.geometry import lens_geometry

_LIGHT_KMS = 299_792.458
_LIGHT_CM_PER_DAY = _LIGHT_KMS * 1e5 * 86400
# Published delays are uncertain by this much, so the order of closer images says nothing.
_DELAY_SLACK_DAYS = 4.0
_SHORTEST_DELAY_SHARE = 0.002
_MAX_TYPICAL_ERROR_MAG = 0.3
_MAX_FLUX_ANOMALY_MAG = 3.5


@dataclass(frozen=True)
class _Range:
    """Outside `usual` a value is doubtful, and outside `possible` absurd."""

    usual: tuple[float, float]
    possible: tuple[float, float]
    hint: str


_ANY = (-math.inf, math.inf)
_IN_MAG = "Give it in magnitudes, not mmag or per cent"
_IN_KMS = "Give it in km/s"
_RANGES = {
    "lens.images.kappa": _Range((0.05, 2), (0, 5), "Give it as a fraction, not in per cent"),
    "lens.images.gamma": _Range((0, 2), (0, 5), "Give it as a fraction, not in per cent"),
    "lens.images.systematic_error_mag": _Range((0, 0.3), (0, 1), _IN_MAG),
    "lens.images.extinction_mag": _Range((-3, 3), (-10, 10), _IN_MAG),
    "lens.images.extinction_error_mag": _Range((0, 2), (0, 10), _IN_MAG),
    "lens.images.rotation_kms": _Range((0, 600), (0, 3000), _IN_KMS),
    "lens.images.position_angle_deg": _Range((-360, 360), _ANY, "Give it in degrees"),
    "lens.redshift": _Range((0.01, 2.5), (0.001, 7), "Give z, not a velocity or a distance"),
    "lens.source_redshift": _Range((0.1, 7), (0, 15), "Give z, not a velocity or a distance"),
    "lens.stellar_dispersion_kms": _Range(
        (30, 600),
        _ANY,
        "It is that of one galaxy's stars along one axis, in km/s, and not a cluster's",
    ),
    "cosmology.hubble_constant_kms_mpc": _Range((50, 100), (10, 500), "Give H0, not h"),
    "prior.lens_velocity_kms": _Range((20, 3000), _ANY, _IN_KMS),
    "prior.offset_mag": _Range((0, 10), _ANY, _IN_MAG),
    "animation.resolved_radius_cm": _Range((1e13, 1e18), (1e10, 1e21), "Give cm, not a logarithm"),
    "simulation.error_mag": _Range((0, 0.3), (0, 1), _IN_MAG),
}

# A message, and whether it is of something absurd.
_Finding = tuple[str, bool]


def check_plausible(config: Config, photometry: xr.Dataset | None) -> list[str]:
    """Refuse what is absurd, and return a warning for each thing that is doubtful.

    `photometry` is as it was read, with no image shifted by its delay.
    """
    scatter_mag: dict[str, float] = {}
    if photometry is not None:
        # A derived lens's errors come from the first of these, and must not be judged by another.
        measure = excess_scatter_mag if config.lens.origin else triplet_systematic_errors
        scatter_mag = measure(photometry)
    warnings = _refuse_absurd(list(_ranges(config, scatter_mag)))
    findings = [*_angles(config), *_delays_against_physics(config)]
    if photometry is not None:
        curves = dict(zip(config.lens.light_curves, config.lens.leading_images, strict=True))
        curves = {name: image for name, image in curves.items() if name in photometry["image"]}
        photometry = photometry.sel(image=list(curves)).transpose("epoch", "image")
        findings += [*_errors(curves, photometry, scatter_mag), *_fluxes(config, photometry)]
        # A single epoch, or flux ratios, count whether or not the light curves overlap.
        must_overlap = not (has_few_nights(photometry) or config.lens.unmicrolensed_fluxes)
        findings += _delays_against_data(curves, photometry, must_overlap)
    return warnings + _refuse_absurd(findings)


def _refuse_absurd(findings: list[_Finding]) -> list[str]:
    absurd = [message for message, is_absurd in findings if is_absurd]
    if absurd:
        raise InputError("\n  ".join(absurd))
    return [message for message, _ in findings]


def _ranges(config: Config, scatter_mag: dict[str, float]) -> Iterator[_Finding]:
    for key, limits in _RANGES.items():
        place, _, leaf = key.rpartition(".")
        if place == "lens.images":
            tables = {f"{place}.{name}": image for name, image in config.lens.images.items()}
        else:
            tables = {place: getattr(config, place)}
        for name, table in tables.items():
            # Zero switches a thing off, in whatever unit.
            value = getattr(table, leaf, None)
            if leaf == "systematic_error_mag" and value in scatter_mag.values():
                continue  # the photometry gave it, and not the user
            if value and not limits.usual[0] <= value <= limits.usual[1]:
                absurd = not limits.possible[0] <= value <= limits.possible[1]
                yield (
                    f"{name}.{leaf}: {value:g} is {'impossible' if absurd else 'unusual'}; "
                    f"expected {limits.usual[0]:g} to {limits.usual[1]:g}. {limits.hint}.",
                    absurd,
                )


def _angles(config: Config) -> Iterator[_Finding]:
    angles = [image.position_angle_deg for image in config.lens.images.values()]
    # A double's two shears may both point north.
    if len(angles) > 2 and max(map(abs, angles)) <= 2 * math.pi and any(a % 1 for a in angles):
        yield (
            "lens.images: every position_angle_deg is under 6.3. Give degrees, not radians.",
            False,
        )


def _arrives_too_early(late: Image, early: Image) -> bool:
    """True if `late` is a saddle or maximum that leads the minimum `early`."""
    order = late.kappa + late.gamma > 1 > early.kappa + early.gamma
    latest_days = max(late.delay_range_days or [late.delay_days])
    earliest_days = min(early.delay_range_days or [early.delay_days])
    return order and latest_days < earliest_days - _DELAY_SLACK_DAYS


def _has_delay(image: Image) -> bool:
    return "delay_days" not in (image.unknown or ())


def _delays_against_physics(config: Config) -> Iterator[_Finding]:
    curves = zip(config.lens.light_curves, config.lens.leading_images, strict=True)
    timed = {name: image for name, image in curves if _has_delay(image)}
    for name, image in timed.items():
        minima = [other for other in timed if _arrives_too_early(image, timed[other])]
        if minima:
            yield (
                f"lens.images.{name}.delay_days: {name} is a saddle, and should trail the minimum "
                f"{minima[0]}. Check the sign: a delay is positive for an image that trails.",
                False,
            )
            break
    delays = [image.delay_days for image in timed.values()]
    span_days = max(delays, default=0) - min(delays, default=0)
    if not span_days:
        return
    # An isothermal sphere's longest delay, for a generous dispersion.
    geometry = lens_geometry(config.lens, config.cosmology)
    share = geometry.lens_source_distance_cm / geometry.source_distance_cm
    dispersion_kms = max(1.5 * config.lens.stellar_dispersion_kms, 300)
    einstein_rad = 4 * math.pi * (dispersion_kms / _LIGHT_KMS) ** 2 * share
    distance_days = (1 + geometry.lens_redshift) * geometry.lens_distance_cm / _LIGHT_CM_PER_DAY
    longest_days = 2 * einstein_rad**2 * distance_days / share
    if not _SHORTEST_DELAY_SHARE * longest_days < span_days < longest_days:
        yield (
            f"delay_days: the delays span {span_days:g} days, and such a galaxy gives up to "
            f"{longest_days:.0f}. Give them in days, not hours or years.",
            False,
        )


def _errors(
    curves: dict[str, Image], photometry: xr.Dataset, scatters_mag: dict[str, float]
) -> Iterator[_Finding]:
    for name, image in curves.items():
        scatter_mag = scatters_mag[name]
        err = photometry["err"].sel(image=name).dropna("epoch").values
        typical_mag = float(np.median(err)) if err.size else 0.0
        if typical_mag > _MAX_TYPICAL_ERROR_MAG:
            yield (
                f"the errors of image {name} are typically {typical_mag:.2g} mag, which hides "
                "microlensing. Check that they are in magnitudes, and the values too.",
                False,
            )
        allowed_mag = max(0.02, 3 * math.hypot(typical_mag, image.systematic_error_mag))
        if scatter_mag > allowed_mag and "systematic_error_mag" not in (image.unknown or ()):
            yield (
                f"lens.images.{name}.systematic_error_mag: {image.systematic_error_mag:g} is far "
                f"below the {scatter_mag:.2g} by which close nights scatter beyond their errors.",
                False,
            )


def _fluxes(config: Config, photometry: xr.Dataset) -> Iterator[_Finding]:
    def macro_mag(name: str) -> float:
        images = [config.lens.images[member] for member in config.lens.light_curves[name]]
        areas = [max(abs((1 - one.kappa) ** 2 - one.gamma**2), 1e-9) for one in images]
        return -2.5 * math.log10(sum(1 / area for area in areas))

    for one, other in combinations(photometry["image"].values.tolist(), 2):
        mag = photometry["mag"].sel(image=[one, other]).dropna("epoch").values
        if len(mag) < 3:
            continue
        difference = mag[:, 0] - mag[:, 1]
        seen, expected = float(np.median(difference)), macro_mag(one) - macro_mag(other)
        if not difference.any():
            yield f"images {one} and {other} have the same magnitudes on every night.", False
        elif abs(seen - expected) > _MAX_FLUX_ANOMALY_MAG:
            yield (
                f"{one} - {other} is {seen:+.1f} mag in the photometry, and {expected:+.1f} by "
                "kappa and gamma. Check those, and that the images are not swapped.",
                False,
            )


def _delays_against_data(
    curves: dict[str, Image], photometry: xr.Dataset, must_overlap: bool
) -> Iterator[_Finding]:
    series = {name: Series.of(photometry, name) for name in curves if _has_delay(curves[name])}
    names = [name for name in series if series[name].jd.size]
    span_days = np.ptp(photometry["jd"].values)
    for name in names[1:]:
        first, image, key = names[0], curves[name], f"lens.images.{name}.delay_days"
        delay_days = image.delay_days - curves[first].delay_days
        if must_overlap and abs(delay_days) > span_days:
            yield (
                f"{key}: {delay_days:g} days after {first} is more than the {span_days:.0f} days "
                "of photometry, so the two never overlap. Give it in days.",
                True,
            )
            continue
        lag_days = better_lag_days(series[first], series[name], delay_days)
        if lag_days is not None:
            flipped = abs(lag_days + delay_days) < 0.3 * abs(delay_days)
            advice = "It is positive for an image that trails" if flipped else "Give it in days"
            # Either sign alone may mislead, but not the lens and the light curves together.
            backward = _arrives_too_early(image, curves[first])
            backward |= _arrives_too_early(curves[first], image)
            yield (
                f"{key}: {delay_days:g} days after {first}, but the light curves match far better "
                f"near {lag_days:.0f}. Check its {'sign' if flipped else 'value'}. {advice}.",
                flipped and backward,
            )
