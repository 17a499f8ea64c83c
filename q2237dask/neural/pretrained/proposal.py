"""Points of the prior's unit cube, crowded where a posterior lies, for importance sampling."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from q2237dask.posteriors.weights import effective_draws

_BINS = 16
_EDGES = np.linspace(0, 1, _BINS + 1)
# So many points stay, which bounds every weight (Hesterberg 1995, Technometrics 37, 185), and
# leaves draws everywhere for another prior or a population.
_STAYING_SHARE = 0.25
_STEADYING_DRAWS = 0.3  # in each bin, so that a few lucky draws cannot empty the others
_NOISY_BINS = 2.0  # a marginal is taken to be flat unless it departs by so many times its noise


@dataclass(frozen=True)
class Proposal:
    """A product of one histogram for each dimension, mixed with the even cube."""

    shares: np.ndarray  # [dimension, bin]

    @classmethod
    def even(cls, dimensions: int) -> Self:
        """The one that moves nothing."""
        return cls(np.full((dimensions, _BINS), 1 / _BINS))

    @classmethod
    def following(cls, points: np.ndarray, weight: np.ndarray) -> Self:
        """The one with the marginals of weighted ``points`` [point, dimension]."""
        effective = effective_draws(weight)
        found = np.array([np.histogram(one, _EDGES, weights=weight)[0] for one in points.T])
        counts = effective * found / weight.sum()
        # Chance gives a flat marginal a chi-square of about one for each bin.
        chi2 = ((counts - effective / _BINS) ** 2).sum(axis=1) / (effective / _BINS)
        counts[chi2 < _NOISY_BINS * _BINS] = 1
        counts += _STEADYING_DRAWS
        return cls(counts / counts.sum(axis=1, keepdims=True))

    def moved(self, even: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Draws from it, made of ``even`` points [point, dimension], and its density at each."""
        staying = round(_STAYING_SHARE * len(even))
        points = even.copy()
        product = np.ones(len(even))
        for column, shares in zip(points.T, self.shares, strict=True):
            column[staying:] = np.interp(column[staying:], np.cumsum([0, *shares]), _EDGES)
            product *= _BINS * shares.take((column * _BINS).astype(int), mode="clip")
        return points, _STAYING_SHARE + (1 - _STAYING_SHARE) * product
