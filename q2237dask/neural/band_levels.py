"""Each light curve's mean magnitude against wavelength, beside the other light curves'.

With unmicrolensed flux ratios this is the mean microlensing, and all that a single epoch has.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from q2237dask.simulation.nights import Nights

NAMES = ("mean level", "mean colour", "bend of the mean colour", "scatter among the bands")
_FLOOR_MAG = 0.05  # on a series' mean, so that one well observed band does not outweigh the rest
# The prior on each term of a parabola in ln wavelength. It only steadies the fit.
_TERM_SIZES_MAG = np.array([10.0, 1.0, 0.3])
_ZERO_POINT_MAG = 100.0


@dataclass(frozen=True)
class BandLevels:
    """For one set of nights, the statistics in `NAMES` of each light curve."""

    to_means: sparse.csr_array  # [series, point]
    to_terms: np.ndarray  # [term, light curve, series]
    to_residuals: np.ndarray  # [series, series]
    by_curve: np.ndarray  # [light curve, series]: a mean
    known: np.ndarray  # [name]: whether these nights can measure it

    @classmethod
    def for_nights(cls, nights: Nights) -> Self:
        """For nights whose wavelength ratios are over their middle wavelength."""
        labels, series = np.unique(nights.series, return_inverse=True)
        group, curve = np.divmod(labels, nights.curves)
        weight = nights.error_mag**-2.0
        total = np.bincount(series, weight)
        to_means = sparse.csr_array((weight / total[series], (series, np.arange(series.size))))

        # Least squares for each curve's parabola, and each telescope and band's zero point.
        log_ratio = np.log(nights.wavelength_ratios)[nights.band_of_group[group]]
        is_own = curve == np.arange(nights.curves)[:, None]
        powers = log_ratio ** np.arange(_TERM_SIZES_MAG.size)[:, None, None]
        terms = (powers * is_own).reshape(-1, labels.size)
        design = np.vstack([terms, group == np.arange(nights.groups)[:, None]])
        sizes_mag = np.append(
            _TERM_SIZES_MAG.repeat(nights.curves), [_ZERO_POINT_MAG] * nights.groups
        )
        weighted = design / (1 / total + _FLOOR_MAG**2)
        fitted = np.linalg.solve(weighted @ design.T + np.diag(sizes_mag**-2.0), weighted)
        to_terms = fitted[: len(terms)].reshape(-1, nights.curves, labels.size)
        return cls(
            to_means,
            to_terms - to_terms.mean(axis=1, keepdims=True),
            np.eye(labels.size) - design.T @ fitted,
            is_own / is_own.sum(axis=1, keepdims=True),
            np.array(
                [True, nights.bands > 1, nights.bands > 2, nights.groups > min(nights.bands, 3)]
            ),
        )

    def usual_scatter(self, offset_mag: float) -> np.ndarray:
        """The last of `numbers`, if each series had only a random offset with this rms."""
        return _log_rms(self.by_curve @ (self.to_residuals**2).sum(axis=1) * offset_mag**2)

    def numbers(self, mag: np.ndarray) -> np.ndarray:
        """The statistics [name, light curve, simulation] of magnitudes [point, simulation].

        The magnitudes are less the macro model's, and each telescope and band's mean.
        """
        means = self.to_means @ mag
        scatter = _log_rms(self.by_curve @ (self.to_residuals @ means) ** 2)
        found = np.concatenate([self.to_terms @ means, scatter[None]])
        return np.where(self.known[:, None, None], found, np.nan)


def _log_rms(mean_square_mag2: np.ndarray) -> np.ndarray:
    return np.log(np.sqrt(mean_square_mag2) + 0.003)
