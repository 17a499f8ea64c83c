"""What the shipped network was trained on: its parameters' priors, and the lenses that it saw."""

from typing import NamedTuple

import numpy as np

from q2237dask.config.schema import Nuisances
from q2237dask.model.levels import level_priors
from q2237dask.neural.pretrained.scaled_lenses import Lenses, without_smooth_matter
from q2237dask.simulation.nights import BAND_REACH, Nights


class WidePrior(NamedTuple):
    """A prior that is even between its knots, and denser where most runs' priors lie."""

    values: tuple[float, ...]
    quantiles: tuple[float, ...] = (0.0, 1.0)

    def at(self, quantile: np.ndarray) -> np.ndarray:
        """The value at a quantile."""
        return np.interp(quantile, self.quantiles, self.values)

    def quantile(self, value: np.ndarray) -> np.ndarray:
        """The quantile of a value. It is 0 or 1 beyond the ends."""
        return np.interp(value, self.values, self.quantiles)


LOG_MASS_MSUN = WidePrior((-2.3, -1.3, 0.3, 1.3), (0.0, 0.17, 0.86, 1.0))
# Of the face-on disk with the same projected area, in Einstein radii of one solar mass. A smaller
# disk is all but a point, and a larger one is hardly microlensed, so each has its end's likelihood.
LOG_RADIUS = WidePrior((-3.1, -2.5, 0.1, 0.5), (0.0, 0.11, 0.96, 1.0))
SIZE_SLOPE = WidePrior((0.0, 2.5))
UNMICROLENSED_SHARE = WidePrior((0.0, 0.7, 0.9), (0.0, 0.9, 1.0))
# The parameters that a track depends on. The size is that at the photometry's middle wavelength,
# and the speed's prior is each lens's own.
OF_TRACKS = (
    "log_disk_area_cm2",
    "size_slope",
    "mean_mass_msun",
    "peculiar_speed_kms",
    "stellar_mass_fraction",
    "peculiar_angle_deg",
)
NUISANCES = Nuisances(unmicrolensed_share=[0.0, 0.9])
LEVELS = level_priors(NUISANCES)
# The network's outputs, in order.
OUTPUTS = (*OF_TRACKS[:2], "unmicrolensed_share", *OF_TRACKS[2:], *LEVELS)
MAIN_OUTPUTS = OUTPUTS.index("peculiar_angle_deg")  # those before it bear on the headline results
# The network is told nothing of a disk's shape, so these keep the run's prior, or follow above.
PASSED_ON = ("cos_inclination", "disk_angle_deg", "fraction_scale")
COS_INCLINATION = (0.2, 1.0)
OFFSET_MAG = (0.1, 3.0)
MOST_MACRO_ERROR = 0.16
# How far in ln wavelength a truth's tracks reach to either side, and the share of truths that do.
BAND_REACHES = {0.0: 0.4, 0.65: 0.48, BAND_REACH: 0.12}

# Light curves in one band, those in several, a single epoch, and light curves of few nights. Each
# kind is scored, and tested for typicality, among its own.
KINDS = ("band", "bands", "epoch", "sparse")
_FEWEST_DENSE_NIGHTS = 24  # of each light curve, for each band

# Somewhat inside what `random_nights` makes.
NIGHTS = (1, 2500)  # of each light curve, with each band's counted apart
ERROR_MAG = (0.0, 0.25)  # each light curve's median
LEAST_ERROR_MAG = 0.001  # a smaller error is taken to be this
RATIO_ERROR_MAG = (0.0, 0.4)
LENS_FRAME_ANGSTROM = (1500.0, 25000.0)  # the middle wavelength, as the lens galaxy's dust sees it
NIGHTS_RANGES = {
    "the light curves' span in years": (0.0, 26.0),
    "the number of bands": (1, 8),
    "the longest wavelength, over the shortest,": (1.0, float(np.exp(2 * BAND_REACH))),
    "the number of pairs of telescope and band": (1, 24),
    "the longest delay in days": (0.0, 600.0),
    "a delay's standard deviation in days": (0.0, 80.0),
    "the source's redshift": (0.3, 5.2),
}

LENS_RANGES = {
    "macro magnification": (0.1, 100.0),
    "radial eigenvalue, 1 - kappa + gamma,": (0.1, 3.0),
    "convergence in stars": (0.002, 2.0),
    "convergence in stars, over that plus the radial eigenvalue,": (0.003, 0.75),
    "tangential eigenvalue, over the radial one plus the convergence in stars,": (0.005, 5.0),
    "rotation speed, over the width of the velocity prior,": (0.0, 0.8),
    "centre of the velocity prior, over its width,": (0.0, 1.6),
    "stars' dispersion, over the width of the velocity prior,": (0.0, 1.7),
    "usual length of a track, in Einstein radii of one solar mass,": (0.0, 2.0),
}


def applies(nights: Nights) -> np.ndarray:
    """For each of `OUTPUTS`, whether photometry on these nights can depend on it."""
    has_span = not nights.is_single_epoch
    conditions = {
        "size_slope share_scatter": nights.bands > 1,
        "peculiar_speed_kms peculiar_angle_deg echo_days season_mag constant_flux": has_span,
        "dust_mag error_floor_mag": nights.ratio_errors_mag is not None,
    }
    by_name = {name: holds for names, holds in conditions.items() for name in names.split()}
    return np.array([by_name.get(name, True) for name in OUTPUTS])


def kind_of(nights: Nights) -> str:
    """Which of `KINDS` some nights are."""
    if nights.is_single_epoch:
        return "epoch"
    if np.bincount(nights.curve).min() < _FEWEST_DENSE_NIGHTS * nights.bands:
        return "sparse"
    return "bands" if nights.bands > 1 else "band"


def measures(lenses: Lenses) -> dict[str, np.ndarray]:
    """What `LENS_RANGES` bounds, each as [lens, image, model] or [lens, image] or [lens]."""
    macro = lenses.macro
    reduced, _ = without_smooth_matter(lenses.macro)
    values = (
        1 / np.abs(macro[..., 0] * macro[..., 1]),
        macro[..., 1],
        macro[..., 2],
        reduced[..., 2],
        np.abs(reduced[..., 0]),
        np.linalg.norm(lenses.rotation, axis=-1),
        np.linalg.norm(lenses.centre, axis=-1),
        lenses.dispersion,
        lenses.travel,
    )
    return dict(zip(LENS_RANGES, values, strict=True))


def within_ranges(lenses: Lenses) -> np.ndarray:
    """For each lens, whether all of its `measures` lie within `LENS_RANGES`."""
    inside = [
        ((low <= values) & (values <= high)).reshape(len(values), -1).all(axis=1)
        for values, (low, high) in zip(measures(lenses).values(), LENS_RANGES.values(), strict=True)
    ]
    return np.all(inside, axis=0)
