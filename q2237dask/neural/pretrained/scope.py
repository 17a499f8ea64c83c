"""Whether a run lies within what the network was trained on. Outside, it is confidently wrong."""

from typing import Any, NoReturn

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.model.prior import Prior
from q2237dask.neural.encoding import delay_sigmas_days
from q2237dask.neural.pretrained import ranges
from q2237dask.neural.pretrained.scaled_lenses import IMAGES, Lenses
from q2237dask.neural.pretrained.weights import weights_of
from q2237dask.simulation.nights import Nights
from q2237dask.units import YEAR_DAYS

_ADVICE = "; use --estimator learned"
_SLACK = 1e-6


class OutOfScopeError(InputError):
    """Something that the pretrained network was not trained on, and the learned one may take."""

    @property
    def without_advice(self) -> str:
        """The reason alone."""
        return str(self).removesuffix(_ADVICE)


def refuse(reason: str) -> NoReturn:
    """Raise `OutOfScopeError`. The ``reason`` follows the words "the pretrained estimator"."""
    raise OutOfScopeError(f"the pretrained estimator {reason}{_ADVICE}")


def takes_settings(config: Config) -> bool:
    """Whether the network can follow all of these settings, whatever the photometry."""
    try:
        return not check_settings(config, weights_of(config).about["settings"])
    except InputError:
        return False


def check_settings(config: Config, trained: dict[str, Any]) -> list[str]:
    """Refuse settings beyond the ``trained`` ones, and return warnings about narrower ones."""
    lens, stars = config.lens, config.stars
    if lens.has_maps:
        raise InputError("the pretrained estimator reads no gerlumph_map; use --estimator search")
    if len(lens.images) > IMAGES:
        refuse(f"knows up to {IMAGES} images, and lens.images has {len(lens.images)}")
    if config.disks.profile != "thin-disk":
        refuse(f"knows thin disks, and disks.profile is {config.disks.profile}")
    if lens.stellar_mass_fractions and len(stars.fraction_scales) > 1:
        refuse("cannot vary stars.fraction_scales beside a sequence of macro models")
    for key, value in trained["stars"].items():
        if getattr(stars, key) != value:
            refuse(f"was trained with stars.{key} = {value}, and this is {getattr(stars, key)}")
    _within("pretrained.macro_error", config.pretrained.macro_error, (0, ranges.MOST_MACRO_ERROR))
    narrower = []
    for key, (low, high) in trained["nuisances"].items():
        _within(f"nuisances.{key}", getattr(config.nuisances, key), (low, high))
        if key not in ranges.OUTPUTS and getattr(config.nuisances, key) != [low, high]:
            narrower.append(key)
    if not narrower:
        return []
    return [
        f"The pretrained network keeps its own, wider ranges of {', '.join(narrower)} in"
        " [nuisances]. --estimator learned would use the run's."
    ]


def check_bands(config: Config, photometry: xr.Dataset) -> None:
    """Refuse photometry whose bands are not those of the settings."""
    found = set(photometry["band"].values.tolist()) if "band" in photometry.variables else set()
    wanted = config.data.bands or []
    if len(found) > 1 >= len(wanted):
        raise InputError(
            f"the run fits one band, and the photometry has {len(found)}; start a run with --bands"
        )
    if len(wanted) > 1 and found != set(wanted):
        raise InputError(
            f"the run fits the bands {', '.join(wanted)}, and the photometry has"
            f" {', '.join(sorted(found)) or 'none by name'}; read it with bands={wanted}"
        )


def check_priors(config: Config, prior: Prior, einstein_cm: float) -> None:
    """Refuse priors beyond the network's. ``einstein_cm`` is that of one solar mass."""
    ends = prior.at(np.array([[0.0], [1.0]]).repeat(len(prior.varied), axis=1))
    masses = 10.0 ** np.array(ranges.LOG_MASS_MSUN.values)
    _within("the mean mass that stars.mean_masses_msun allows", ends["mean_mass_msun"], masses)
    # A prior may reach past the trained sizes, as `ranges.LOG_RADIUS` says, but not lie there.
    trained_cm = einstein_cm * 10.0 ** np.array(ranges.LOG_RADIUS.values)
    middle_cm = np.sqrt(10 ** ends["log_disk_area_cm2"].mean() / np.pi)
    _within("the middle of the prior on the disk's radius in cm", middle_cm, trained_cm)
    if "size_slope" in ends:
        _within("prior.size_slope", ends["size_slope"], ranges.SIZE_SLOPE.values)
    _within("disks.cos_inclinations", config.disks.cos_inclinations, ranges.COS_INCLINATION)
    _within("prior.offset_mag", config.prior.offset_mag, ranges.OFFSET_MAG)


def check_lens(config: Config, lenses: Lenses) -> None:
    """Refuse a lens that lies outside `LENS_RANGES`."""
    for label, values in ranges.measures(lenses).items():
        if values.ndim == 1:
            _within(f"the {label}", values, ranges.LENS_RANGES[label])
            continue
        for name, own in zip(config.lens.images, values[0], strict=False):
            _within(f"image {name}'s {label}", own, ranges.LENS_RANGES[label])


def check_nights(config: Config, nights: Nights) -> None:
    """Refuse nights, errors and delays that are unlike those of the training."""
    for curve, name in enumerate(config.lens.light_curves):
        own = nights.curve == curve
        _within(f"image {name}'s number of nights", np.unique(nights.jd[own]).size, ranges.NIGHTS)
        _within(
            f"image {name}'s median error in mag",
            np.median(nights.error_mag[own]),
            ranges.ERROR_MAG,
        )
        if nights.ratio_errors_mag is not None:
            error_mag = np.nan_to_num(nights.ratio_errors_mag[curve])
            _within(f"image {name}'s unmicrolensed error in mag", error_mag, ranges.RATIO_ERROR_MAG)
    if nights.ratio_errors_mag is not None:
        angstrom = nights.lens_frame_angstrom * nights.middle_ratio
        _within("the wavelength at the lens in angstrom", angstrom, ranges.LENS_FRAME_ANGSTROM)
    measures = (
        np.ptp(nights.jd) / YEAR_DAYS,
        nights.bands,
        nights.wavelength_ratios.max() / nights.wavelength_ratios.min(),
        nights.groups,
        np.ptp(nights.delays_days),
        delay_sigmas_days(nights),
        nights.source_redshift,
    )
    for (label, ends), values in zip(ranges.NIGHTS_RANGES.items(), measures, strict=True):
        _within(label, values, ends)


def _within(label: str, values: Any, ends: Any) -> None:
    low = ends[0]
    high = ends[-1]
    for value in np.ravel(values):
        if not low - _SLACK * abs(low) <= value <= high + _SLACK * abs(high):
            refuse(
                f"was trained where {label} is from {low:.4g} to {high:.4g},"
                f" and here it is {value:.4g}"
            )
