"""Each draw's likelihood: the weighted sum of its trials (the paper's equation 9)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from q2237dask.inference.likelihood import log_likelihood

_TRIALS_AT_ONCE = 2**20
_NEGLIGIBLE = -690.0


@dataclass(frozen=True)
class SegmentTrials:
    """The few columns of one segment's trials that its likelihood needs."""

    chi2: np.ndarray
    log_factor: np.ndarray  # all that does not depend on the rescaling
    draw: np.ndarray
    dof: int
    draws: int

    @classmethod
    def split(cls, trials: xr.Dataset, log_factor: np.ndarray) -> list[Self]:
        chi2, draw, segment = (trials[n].values for n in ("chi2", "draw_index", "segment_index"))
        return [
            cls(chi2[own], log_factor[own], draw[own], int(dof), trials.sizes["draw"])
            for index, dof in enumerate(trials["dof"].values)
            for own in [segment == index]
        ]

    def terms(self, rescale: float) -> tuple[np.ndarray, float]:
        """Each trial's weighted likelihood over a common scale, and the log of that scale."""
        terms = log_likelihood(self.chi2, self.dof, rescale)
        terms += self.log_factor
        terms -= (scale := float(terms.max()))
        # The exponential is slow where it underflows.
        counted = terms > _NEGLIGIBLE
        np.exp(np.maximum(terms, _NEGLIGIBLE, out=terms), out=terms)
        terms *= counted
        return terms, scale

    def likelihoods(self, rescale: float) -> tuple[np.ndarray, float]:
        """The sum of each draw's terms, and the log of their scale."""
        terms, scale = self.terms(rescale)
        return np.bincount(self.draw, terms, self.draws), scale


def log_trial_factors(trials: xr.Dataset, variability_match: float | None) -> np.ndarray:
    """Each trial's sampling weight, offset prior and variability match, as a logarithm."""
    factors = np.empty(trials.sizes["trial"], np.float32)
    floor = trials["noise_power"].values + 1
    observed = trials["observed_power"].values
    for begin in range(0, factors.size, _TRIALS_AT_ONCE):
        part = trials.isel(trial=slice(begin, begin + _TRIALS_AT_ONCE))
        offsets = part["offset_mag"].values / trials.attrs["offset_prior_mag"]
        # Data sets share the offsets' physical causes, so the prior counts once, on their mean.
        fitted = np.maximum(offsets.any(axis=2).sum(axis=1), 1)[:, None]
        total = part["log_weight"].values - ((offsets.sum(axis=1) / fitted) ** 2).sum(axis=1) / 2
        if variability_match:
            segment = part["segment_index"].values
            ratio = (part["band_power"].values + floor[segment]) / (observed + floor)[segment]
            total -= (np.log(ratio) ** 2).sum(axis=1) / (2 * variability_match**2)
        factors[begin : begin + _TRIALS_AT_ONCE] = total
    return factors
