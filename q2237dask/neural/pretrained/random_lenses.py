"""Made-up lenses to train on. They scatter widely about galaxy lenses, and copy none."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from q2237dask.model.distributions import Rayleigh
from q2237dask.neural.pretrained import ranges
from q2237dask.neural.pretrained.scaled_lenses import IMAGES, MODELS, Lenses

# Which light curve holds each image, and how often. Even images are minima, and odd ones saddles.
_LAYOUTS = {
    (0, 1, 2, 3): 0.42,
    (0, 1, -1, -1): 0.36,
    (0, 0, 1, 2): 0.10,
    (0, 1, 2, -1): 0.03,
    (0, 1, -1, 2): 0.02,
    (0, 0, 1, 1): 0.02,
    (0, 0, 0, 1): 0.02,
    (0, 0, 1, -1): 0.01,
    (0, -1, 1, -1): 0.01,
    (-1, 0, -1, 1): 0.01,
}
SPAN_YEARS = ranges.WidePrior(
    tuple(np.log([0.035, 0.2, 2, 6, 18, 27])), (0.0, 0.02, 0.12, 0.35, 0.88, 1.0)
)
_EXACT_SHARE = 0.45  # of the lenses, whose macro model has no error
# The distance that a unit of speed covers in a year. The fast tail is that of nearby galaxies.
_YEARLY_TRAVEL = ranges.WidePrior(
    tuple(np.log([0.005, 0.011, 0.028, 0.05, 0.075, 0.11])), (0.0, 0.06, 0.7, 0.8, 0.98, 1.0)
)


@dataclass(frozen=True)
class LensTruths:
    """Lenses, each with a truth from the network's wide prior. Indexing selects lenses."""

    lenses: Lenses
    years: np.ndarray  # [lens]: the span of its light curves, and 0 for a single epoch
    quantiles: np.ndarray  # [lens, output], of `ranges.OF_TRACKS`
    band_reach: np.ndarray  # [lens]: one of `ranges.BAND_REACHES`
    eigenvalue_factors: np.ndarray  # [lens, image, 2]: the true ones over the stated ones

    @classmethod
    def draw(cls, rng: np.random.Generator, count: int, single_epoch: bool = False) -> Self:
        """So many random lenses within `LENS_RANGES`, with their truths."""
        years = np.exp(SPAN_YEARS.at(rng.random(2 * count + 100)))
        if single_epoch:
            years[:] = 0
        lenses = _random_lenses(rng, years)
        kept = np.flatnonzero(ranges.within_ranges(lenses))[:count]
        reaches = ranges.BAND_REACHES
        # A single epoch costs little in many bands, and often has ultraviolet and infrared ones.
        shares = (0, 0.3, 0.7) if single_epoch else list(reaches.values())
        return cls(
            lenses[kept],
            years[kept],
            rng.random((count, len(ranges.OF_TRACKS))),
            rng.choice(list(reaches), count, p=shares),
            eigenvalue_factors(rng, lenses.macro_error[kept]),
        )

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def quantile(self, name: str) -> np.ndarray:
        """Where each truth lies in the wide prior of one of `ranges.OF_TRACKS`."""
        return self.quantiles[:, ranges.OF_TRACKS.index(name)]

    @property
    def macro(self) -> np.ndarray:
        """The true macro models [lens, image, 3], of which the network is told with errors."""
        macro = self.lenses.macro_at(self.quantile("stellar_mass_fraction"))
        macro[..., :2] *= self.eigenvalue_factors
        macro[..., 0] = np.minimum(macro[..., 0], macro[..., 1])  # so that the shear is positive
        return macro

    @property
    def size_reach(self) -> np.ndarray:
        """How far in ln size the truth's tracks reach to either side of `radius`."""
        return self.band_reach * ranges.SIZE_SLOPE.at(self.quantile("size_slope"))

    @property
    def einstein_radius(self) -> np.ndarray:
        """That of the mean mass, in Einstein radii of one solar mass."""
        return 10 ** (ranges.LOG_MASS_MSUN.at(self.quantile("mean_mass_msun")) / 2)

    @property
    def radius(self) -> np.ndarray:
        """That of the face-on disk with the same area, in Einstein radii of one solar mass."""
        return 10 ** ranges.LOG_RADIUS.at(self.quantile("log_disk_area_cm2"))

    @property
    def velocity(self) -> np.ndarray:
        """The lens's, as [lens, (East, North)], in widths of the velocity prior."""
        reference = np.empty(len(self.years))
        curves = self.lenses.curves
        for count in np.unique(curves):
            reference[curves == count] = self.lenses[curves == count].reference_rad()
        angle = 2 * np.pi * self.quantile("peculiar_angle_deg") + reference
        speed = Rayleigh(1.0).at(self.quantile("peculiar_speed_kms"))
        return self.lenses.centre + (speed * [np.sin(angle), np.cos(angle)]).T


def eigenvalue_factors(rng: np.random.Generator, macro_error: np.ndarray) -> np.ndarray:
    """Draw the factors [lens, image, (tangential, radial)] by which macro models are wrong.

    Most of the error is a sheet of mass, which scales all of a lens's eigenvalues alike. In an
    isothermal quad they move kappa and gamma by each lens's ``macro_error``, as an rms.
    """
    sheet = rng.normal(0, 1.8, (macro_error.size, 1, 1))
    own = rng.normal(0, (2.0, 0.9), (macro_error.size, IMAGES, 2))
    return np.exp(macro_error[:, None, None] * (sheet + own))


def _random_lenses(rng: np.random.Generator, years: np.ndarray) -> Lenses:
    count = years.size
    curve = np.array(list(_LAYOUTS))[rng.choice(len(_LAYOUTS), count, p=list(_LAYOUTS.values()))]
    # Ridges point at the galaxy, so those of a double lie along one line, and a quad's in a cross.
    double = curve[:, 2:].max(axis=1, keepdims=True) < 0
    ridge_rad = rng.uniform(0, np.pi, (count, 1)) + np.where(
        double, 0, np.pi / 2 * (np.arange(IMAGES) % 2)
    )
    ridge_rad += rng.normal(size=curve.shape) * rng.uniform(0.05, 1.0, (count, 1))
    rotation = rng.uniform(-0.75, 0.75, (count, 1)) * rng.random((count, 1))
    rotates = rng.random((count, 1)) < 0.2
    rotation = np.where(rotates, rotation, 0) * rng.uniform(0.7, 1, curve.shape)
    streaming_rad = ridge_rad + np.pi * (rng.integers(2, size=curve.shape) + 0.5)
    streaming_rad += rng.normal(size=curve.shape) * rng.random((count, 1))
    centre_rad = rng.uniform(0, 2 * np.pi, count)
    centre = ranges.WidePrior((0, 0.8, 1.6), (0, 0.85, 1)).at(rng.random(count))
    dispersion = ranges.WidePrior((0, 0, 0.45, 1.1, 1.7), (0, 0.02, 0.08, 0.9, 1))
    return Lenses(
        _random_macro_models(rng, double, curve[:, :1] == curve[:, 1:2]).astype(np.float32),
        curve.astype(np.int8),
        ridge_rad,
        rotation[..., None] * np.stack([np.sin(streaming_rad), np.cos(streaming_rad)], axis=-1),
        (centre * [np.sin(centre_rad), np.cos(centre_rad)]).T,
        dispersion.at(rng.random(count)),
        years * np.exp(_YEARLY_TRAVEL.at(rng.random(count))),
        ranges.MOST_MACRO_ERROR * np.where(rng.random(count) < _EXACT_SHARE, 0, rng.random(count)),
    )


def _random_macro_models(
    rng: np.random.Generator, double: np.ndarray, blended: np.ndarray
) -> np.ndarray:
    """Sequences from dark matter to stars, single members of those, and unrelated values."""
    count = len(double)
    saddle = np.arange(IMAGES) % 2 == 1

    def of_lens(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, (count, 1))

    def scatter(by_lens: float, by_image: float) -> np.ndarray:
        return np.exp(rng.normal(0, by_lens, (count, 1)) + rng.normal(0, by_image, (count, IMAGES)))

    # With all the mass in stars. A double's images, and inner saddles, are the least magnified.
    distance = np.where(double, 0.75, 0.32) * scatter(0.4, 0.5)
    distance *= np.where(blended & (np.arange(IMAGES) < 2), 0.45, 1)
    tangential = np.where(saddle, -distance * (1 + distance / 3), distance / (1 + distance))
    kappa = np.where(saddle, 0.2 - 0.4 * tangential, 0.24 * (1 - tangential)) * scatter(0.35, 0.2)
    stars = np.stack([tangential, 2 - 2 * kappa - tangential, kappa], axis=-1)
    # A halo alone acts much as a sheet of mass, which scales both eigenvalues.
    sheet = 0.25 * scatter(0.25, 0.08)
    radial = sheet * 1.8 / (1 - 0.5 * np.minimum(tangential, 0)) * scatter(0.1, 0.15)
    halo = np.stack([sheet * tangential, radial, 0 * kappa], axis=-1)

    kind = of_lens(0, 1)
    low = of_lens(0.03, 0.6)
    high = of_lens(0.6, 1.0)
    low = np.where(kind < 0.45, 0.1, low)
    high = np.where(kind < 0.5, 1.0, high)
    single = np.minimum(of_lens(0.05, 1.1), 1)
    low = np.where(kind > 0.56, single, low)
    high = np.where(kind > 0.56, single, high)
    fraction = (low + (high - low) * MODELS)[:, None, :, None]
    macro = halo[:, :, None] * (1 - fraction) + stars[:, :, None] * fraction

    # Values that a user gives: about isothermal, with any share in stars, or a range of shares.
    tangential = tangential * of_lens(0.4, 1.1)
    radial = np.clip(scatter(0.2, 0.1), tangential, 1.96 - tangential)
    share = np.minimum(np.exp(of_lens(np.log(0.03), np.log(6))) * scatter(0, 0.3), 1)
    kappa_stars = share * (1 - (tangential + radial) / 2)
    given = np.repeat(np.stack([tangential, radial, kappa_stars], axis=-1)[:, :, None], 3, axis=2)
    least = np.where(kind > 0.96, of_lens(0.05, 0.6), 1)
    given[..., 2] *= (least + (1 - least) * MODELS)[:, None]
    return np.where(kind[..., None, None] > 0.7, given, macro)
