"""Which of the lens's images each observed light curve holds, and on whose clock."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.photometry.alignment import on_source_clock
from q2237dask.photometry.nights import has_few_nights
from q2237dask.physics.macro import MacroModel
from q2237dask.units import MAG_PER_LN


def macro_fluxes(config: Config) -> np.ndarray:
    """Return the macro magnification of the images in each light curve, as [light curve, image].

    It is zero where a light curve does not hold an image. Unmicrolensed fluxes take the place of
    the model's, and are scaled so that their light curves keep the model's geometric mean.
    """
    fluxes = np.zeros((len(config.lens.light_curves), len(config.lens.images)))
    for row, members in zip(fluxes, config.lens.light_curves.values(), strict=True):
        for column, (name, image) in enumerate(config.lens.images.items()):
            try:
                magnification = abs(MacroModel(image.kappa, image.gamma).magnification)
            except InputError as error:
                raise InputError(f"lens.images.{name}: {error}") from None
            if name in members:
                row[column] = magnification
    measured = _unmicrolensed(config)[:, 0]
    has_flux = np.isfinite(measured)
    if has_flux.any():
        ratios = measured[has_flux] / fluxes[has_flux].sum(axis=1)
        fluxes[has_flux] *= ratios[:, None] / np.exp(np.log(ratios).mean())
    return fluxes


def ratio_errors_mag(config: Config) -> np.ndarray | None:
    """The error of each light curve's unmicrolensed flux: NaN if it has none, None if none has."""
    fluxes, errors = _unmicrolensed(config).T
    return MAG_PER_LN * errors / fluxes if np.isfinite(fluxes).any() else None


def _unmicrolensed(config: Config) -> np.ndarray:
    """[light curve, (flux, error)], and NaN where a light curve has none."""
    given = config.lens.unmicrolensed_fluxes
    return np.array([given.get(name, (np.nan, np.nan)) for name in config.lens.light_curves])


def macro_fluxes_of(config: Config, truths: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the `macro_fluxes` of each truth's macro model, as [truth, light curve, image]."""
    count = len(next(iter(truths.values())))
    if "stellar_mass_fraction" not in truths:
        return macro_fluxes(config.with_macro_model(None))[None].astype(np.float32).repeat(count, 0)
    fractions, which = np.unique(truths["stellar_mass_fraction"], return_inverse=True)
    fluxes = [macro_fluxes(config.with_macro_model(one)) for one in fractions]
    return np.array(fluxes, np.float32)[which]


def macro_magnitudes(config: Config) -> np.ndarray:
    """What the smooth lens adds to each light curve's magnitude."""
    return -2.5 * np.log10(macro_fluxes(config).sum(axis=1))


def flux_shares(config: Config) -> np.ndarray | None:
    """Return each image's share of its light curve, [light curve, image], or None with no blend."""
    fluxes = macro_fluxes(config)
    return None if len(fluxes) == fluxes.shape[1] else fluxes / fluxes.sum(axis=1, keepdims=True)


def in_order_of_lens(config: Config, photometry: xr.Dataset) -> xr.Dataset:
    """Put the photometry's light curves in the lens's order, and refuse any that do not match."""
    found = photometry["image"].values.tolist()
    names = list(config.lens.light_curves)
    if set(found) != set(names):
        raise InputError(
            f"the photometry has images {found}, but lens.images has {names}; rename them, choose"
            " with data.images, or give blended images one light_curve"
        )
    return photometry.sel(image=names).transpose("epoch", "image")


def as_fitted(config: Config, photometry: xr.Dataset) -> xr.Dataset:
    """The light curves in the lens's order, on the clock of the first image."""
    if len(config.data.bands or ()) > 1 or has_few_nights(photometry):
        return in_order_of_lens(config, photometry)  # only the search needs one clock
    delays_days = np.array([image.delay_days for image in config.lens.leading_images])
    return on_source_clock(in_order_of_lens(config, photometry), delays_days - delays_days[0])


def blended(microlensing_mag: np.ndarray, flux_shares: np.ndarray | None) -> np.ndarray:
    """Add up the images' microlensing, [..., image, epoch], into each light curve's, as fluxes."""
    if flux_shares is None:
        return microlensing_mag
    flux = flux_shares.astype(microlensing_mag.dtype) @ 10 ** (-0.4 * microlensing_mag)
    return -2.5 * np.log10(flux)
