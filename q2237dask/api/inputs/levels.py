"""Whether microlensing could have put the images so far from their unmicrolensed flux ratios.

A light curve's *level* is its median magnitude, less that of its unmicrolensed flux. The levels
share one unknown, the quasar's brightness. What is left is microlensing, dust and errors.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar

from q2237dask.config import Config
from q2237dask.config.lens import Image, LocalModel
from q2237dask.errors import InputError
from q2237dask.lenses.recognition import known_shifts_mag
from q2237dask.photometry.filters import band_of, observed_angstrom
from q2237dask.photometry.nights import has_few_nights, rows_by_series
from q2237dask.units import MAG_PER_LN

# Only a small disk near a caustic is ten times as bright as the macro model, and one night may
# catch it at twenty.
_MOST_BRIGHTENING_MAG, _MOST_BRIEF_BRIGHTENING_MAG = 2.5, 3.25
# A saddle has no floor, but one in mostly smooth matter seldom fades 30 times.
_MOST_FADING_MAG = 3.7
_MACRO_ERROR_MAG = 0.5  # by which a wrong kappa and gamma may lower a minimum's floor
# Dust: an extinction of 3.1 E(B - V) in V that goes as 1 / wavelength, in the galaxy's frame.
_EXTINCTION_ANGSTROM = 3.1 * 5500
_DUSTIEST_OVER_MEAN = 2.0
_BLUEST_USUAL_ANGSTROM = 4400.0  # for a band that is not known
_SIGMAS = 3.0
_DOUBTFUL_STRAIN = 0.6
_NEAR_ZERO_MAG = 0.01
_CURE = (
    "With flux ratios, all images' magnitudes must be on one scale. Correct them, or leave out"
    " data.use_flux_ratios and each unmicrolensed_flux"
)

_WITHOUT_RATIOS = (
    "so few nights say little without unmicrolensed flux ratios, since only the macro model then"
    " says how bright each image should be. Give each image's unmicrolensed_flux, or use the"
    " catalogue's with data.use_flux_ratios = true."
)


class Bounds(NamedTuple):
    """The most by which a light curve may be brighter, and fainter, than its flux ratio says."""

    brighter_mag: float
    fainter_mag: float


def check_levels(config: Config, photometry: xr.Dataset) -> list[str]:
    """Refuse levels that no microlensing could give, and return a warning for doubtful ones.

    ``photometry`` has the lens's light curves. Each band and data set is judged by itself.
    """
    fluxes = config.lens.unmicrolensed_fluxes
    if not fluxes:
        return [_WITHOUT_RATIOS] if has_few_nights(photometry) else []
    _refuse_known_shifts(photometry)
    flux_mag = {name: -2.5 * math.log10(flux) for name, (flux, _) in fluxes.items()}
    doubts = []
    for band, series in _series(config, photometry.sel(image=list(fluxes))):
        _refuse_separate_zeros(series)
        mag = series["mag"].median("epoch").to_series().to_dict()
        bounds = _bounds(config, series, band)
        strain, image, excess_mag = _strain(mag, flux_mag, bounds)
        if strain < _DOUBTFUL_STRAIN:
            continue
        others = "the other images" if len(mag) > 2 else next(one for one in mag if one != image)
        finding = (
            f"image {image} is {abs(excess_mag):.1f} mag"
            f" {'fainter' if excess_mag > 0 else 'brighter'} against {others}"
            f"{f' in {band}' if band else ''} than the unmicrolensed flux ratios say"
        )
        cause = _likely_cause(mag, flux_mag, bounds, strain)
        if strain > 1:
            raise InputError(
                f"{finding}, which no microlensing could give. {cause}. {_CURE}. If dust is the"
                " cause, widen nuisances.dust_mag"
            )
        doubts.append(f"{finding}, which microlensing seldom gives. {cause}.")
    return doubts


def _refuse_known_shifts(photometry: xr.Dataset) -> None:
    shifts_mag = known_shifts_mag(photometry)
    if shifts_mag:
        listing = ", ".join(f"{name} by {shift:+g} mag" for name, shift in shifts_mag.items())
        raise InputError(
            f"these published light curves were shifted for a figure: {listing}. Subtract those"
            f" shifts, which would be taken for microlensing. {_CURE}"
        )


def _refuse_separate_zeros(series: xr.Dataset) -> None:
    mag = series["mag"]
    for zero in (mag.mean("epoch"), mag.median("epoch"), mag.isel(epoch=0)):
        if (abs(zero) < _NEAR_ZERO_MAG).all():
            raise InputError(
                f"the magnitudes of {', '.join(series['image'].values)} each count from a zero of"
                f" their own, such as their mean. {_CURE}"
            )


def _series(config: Config, photometry: xr.Dataset) -> Iterator[tuple[str | None, xr.Dataset]]:
    """Each band and data set that has two light curves or more, with only those."""
    for rows in rows_by_series(photometry):
        series = photometry.isel(epoch=rows).dropna("image", how="all", subset=["mag"])
        if series.sizes["image"] < 2:
            continue
        if "band" in series.coords:
            yield str(series["band"].values[0]), series
        else:
            yield band_of(config, photometry)[0], series


def _bounds(config: Config, series: xr.Dataset, band: str | None) -> dict[str, Bounds]:
    lens, nuisances = config.lens, config.nuisances
    angstrom = observed_angstrom(band, config, series) or _BLUEST_USUAL_ANGSTROM
    dust_mag = _DUSTIEST_OVER_MEAN * nuisances.dust_mag[1]
    dust_mag *= _EXTINCTION_ANGSTROM * (1 + lens.redshift) / angstrom
    is_brief = has_few_nights(series)
    brightening_mag = _MOST_BRIEF_BRIGHTENING_MAG if is_brief else _MOST_BRIGHTENING_MAG
    bounds = {}
    for name in series["image"].values.tolist():
        flux, flux_error = lens.unmicrolensed_fluxes[name]
        quoted_mag = float(series["err"].sel(image=name).median())
        error_mag = _SIGMAS * math.hypot(
            quoted_mag, MAG_PER_LN * flux_error / flux, nuisances.error_floor_mag[1]
        )
        # A blend fades no further than the image of it that can fade most.
        fading_mag = max(_most_fading_mag(config, member) for member in lens.light_curves[name])
        bounds[name] = Bounds(
            math.hypot(brightening_mag, error_mag),
            fading_mag + math.hypot(dust_mag, error_mag),
        )
    return bounds


def _most_fading_mag(config: Config, name: str) -> float:
    """How far stars can dim an image, in any of the lens's macro models.

    A minimum of the arrival time always keeps a minimum among its micro-images. That is magnified
    at least as much as the smooth matter alone would make it, by 1 / (1 - smooth kappa)^2.
    """
    models: list[LocalModel | Image] = [model.images[name] for model in config.lens.models]
    floors_mag = []
    for model in models or [config.lens.images[name]]:
        if model.kappa + model.gamma >= 1:
            return _MOST_FADING_MAG
        smooth_kappa = model.kappa * (1 - model.stellar_fraction)
        macro = 1 / ((1 - model.kappa) ** 2 - model.gamma**2)
        floors_mag.append(2.5 * math.log10(macro * (1 - smooth_kappa) ** 2))
    return min(max(floors_mag) + _MACRO_ERROR_MAG, _MOST_FADING_MAG)


def _strain(
    mag: Mapping[str, float], flux_mag: Mapping[str, float], bounds: Mapping[str, Bounds]
) -> tuple[float, str, float]:
    """How far the levels reach toward their bounds, the oddest image, and how far out it lies.

    Each image uses a share of its bound, and the strain is their sum in quadrature, for the
    quasar's brightness that makes it least. So one image may go to its bound, but not all at once.
    """
    levels = np.array([mag[name] - flux_mag[name] for name in mag])
    levels -= levels.min()
    brighter, fainter = np.array([bounds[name] for name in mag]).T

    def shares(quasar_mag: float) -> np.ndarray:
        return (levels - quasar_mag) / np.where(levels > quasar_mag, fainter, brighter)

    best = minimize_scalar(lambda one: np.linalg.norm(shares(one)), bounds=(0, levels.max() + 1))
    excesses = [level - np.median(np.delete(levels, index)) for index, level in enumerate(levels)]
    oddest = int(np.argmax(np.abs(excesses)))
    return float(best.fun), list(mag)[oddest], float(excesses[oddest])


def _likely_cause(
    mag: Mapping[str, float],
    flux_mag: Mapping[str, float],
    bounds: Mapping[str, Bounds],
    strain: float,
) -> str:
    swaps = {
        (one, other): _strain({**mag, one: mag[other], other: mag[one]}, flux_mag, bounds)[0]
        for one, other in combinations(mag, 2)
    }
    one, other = min(swaps, key=swaps.__getitem__)
    if swaps[one, other] < strain / 3:
        return f"The labels {one} and {other} may be swapped, in the photometry or in the fluxes"
    return "The file may have been shifted for a figure"
