"""Weighted draws, and their curves and surfaces, smoothed as their effective number calls for.

No quoted number is smoothed: every interval and verdict comes from the draws themselves.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage, sparse

from q2237dask.model.parameters import PARAMETERS
from q2237dask.posteriors.marginals import Marginal, values_of
from q2237dask.posteriors.verdicts import NOT_MEASURED, independent_draws, verdict

_MOST_DRAWS_A_SURFACE = 3000
_LIKELIHOOD_BINS = 100
_RARE = 0.002  # of the draws; beyond that share of them, a ratio of two densities is noise
# A verdict is near its threshold if it changes when the evidence is multiplied by one of these.
_EVIDENCE_FACTORS = (3 / 4, 4 / 3)
_LEAST_BITS = 0.05  # a likelihood that swings by about a third either way adds this much
_FLAT = 0.5  # a likelihood that stays above this share of its peak is far from any threshold


@dataclass(frozen=True)
class Likelihood:
    """One parameter's posterior and prior, as probabilities in even bins, smoothed alike."""

    places: np.ndarray  # the bins' centres, in log10 for a logarithmic parameter
    posterior: np.ndarray
    prior: np.ndarray

    @property
    def ratio(self) -> np.ndarray:
        """The posterior over the prior, which is the likelihood."""
        return np.maximum(self.posterior, 1e-12) / np.maximum(self.prior, 1e-9)

    @property
    def bits(self) -> float:
        """The information that the data add to the prior: their Kullback-Leibler divergence."""
        return float(self.posterior @ np.log2(self.ratio))


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """Weighted draws of a posterior or a prior, with the label and line that stand for them."""

    label: str
    draws: xr.Dataset
    weight: np.ndarray
    effective_draws: float
    line: dict[str, Any]
    marginals: dict[str, Marginal] = field(default_factory=dict)  # filled as they are asked for
    _verdicts: dict[str, str] = field(default_factory=dict)
    _likelihoods: dict[str, Likelihood] = field(default_factory=dict)

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """Each parameter's value in every draw."""
        return values_of(self.draws)

    @cached_property
    def prior_weight(self) -> np.ndarray:
        """The weights that make a posterior's draws a sample of its prior."""
        return self.draws["prior_weight"].values

    @cached_property
    def _independent_draws(self) -> float:
        return independent_draws(self.draws)

    def marginal(self, name: str) -> Marginal:
        """The cells of one parameter that the draws lie in."""
        if name not in self.marginals:
            self.marginals[name] = Marginal.of(self.draws, name)
        return self.marginals[name]

    def quantiles(self, name: str, *levels: float) -> np.ndarray:
        """The values of a parameter below which these shares of the weight lie."""
        return self.marginal(name).quantiles(self.weight, np.array(levels))

    def varies(self, name: str) -> bool:
        """Whether the draws have this parameter, and it is not fixed."""
        return name in self.values and bool(np.ptp(self.values[name][self.weight > 0]) > 0)

    def verdict(self, name: str) -> str:
        """Whether a parameter is measured, limited or not measured."""
        if name not in self._verdicts:
            self._verdicts[name] = verdict(
                self.marginal(name), self.weight, self.prior_weight, self._independent_draws
            )
        return self._verdicts[name]

    def constrains(self, name: str) -> bool:
        """Whether it measures a parameter, or limits it."""
        return self.varies(name) and self.verdict(name) != NOT_MEASURED

    def near_verdict(self, name: str) -> str | None:
        """Another verdict that a little more or less evidence would give, if there is one.

        The parameter's log likelihood and the number of independent draws are scaled together.
        """
        marginal = self.marginal(name)
        likelihood = self.likelihood(name)
        if likelihood.ratio.min() > _FLAT * likelihood.ratio.max():
            return None
        cells = (marginal.low + marginal.high) / 2
        period = PARAMETERS[name].period
        by_cell = np.interp(cells, likelihood.places, likelihood.ratio, period=period)
        for factor in _EVIDENCE_FACTORS:
            weight = self.weight * (by_cell ** (factor - 1))[marginal.cell]
            other = verdict(marginal, weight, self.prior_weight, factor * self._independent_draws)
            if other != self.verdict(name):
                return other
        return None

    def repeats_prior(self, name: str) -> bool:
        """Whether the data say so little of a parameter that its posterior is its prior."""
        if self.likelihood(name).bits >= _LEAST_BITS:
            return False
        return not (self.constrains(name) or self.near_verdict(name))

    def likelihood(self, name: str) -> Likelihood:
        """The likelihood of one parameter."""
        if name not in self._likelihoods:
            self._likelihoods[name] = self.likelihood_of(self.marginal(name))
        return self._likelihoods[name]

    def likelihood_of(self, marginal: Marginal) -> Likelihood:
        """The likelihood of a `marginal` of these draws, over the range that they sample well."""
        period = PARAMETERS[marginal.name].period
        cumulatives = [marginal.cumulative(one) for one in (self.weight, self.prior_weight)]
        # A speed's prior has a long thin tail, where any other has an end.
        levels = [_RARE, 0.16, 0.84, 0.98 if marginal.name == "speed_kms" else 1 - _RARE]
        quantiles = np.array([np.interp(levels, below, knots) for knots, below in cumulatives])
        ends = (0, period) if period else (quantiles.min(), quantiles.max())
        edges = np.linspace(ends[0], ends[1], _LIKELIHOOD_BINS + 1)
        spreads = (quantiles[:, 2] - quantiles[:, 1]) / 2
        if period == 360:
            spreads /= 2  # a direction has two opposite peaks, each of which must be resolved
        width = kernel_width(spreads[0], spreads[1], self.effective_draws) / (edges[1] - edges[0])
        posterior, prior = (_smoothed(*one, edges, max(width, 1.0), period) for one in cumulatives)
        return Likelihood(centres(edges), posterior, prior)


def _smoothed(
    knots: np.ndarray, below: np.ndarray, edges: np.ndarray, width_bins: float, period: float | None
) -> np.ndarray:
    """The probability in each bin, from the probability ``below`` each knot."""
    turns = period * np.arange(-2, 3) if period else np.zeros(1)
    shares = np.diff(np.interp(edges + turns[:, None], knots, below).sum(axis=0))
    return ndimage.gaussian_filter1d(shares, width_bins, mode="wrap" if period else "reflect")


def kernel_width(spread: float, prior_spread: float, effective: float, dims: int = 1) -> float:
    """The width of a Gaussian kernel for so many effective draws (Silverman 1986, eq. 3.31).

    The spreads are half of a 68% interval. Very few draws look falsely narrow, so the prior's
    spread then widens the kernel.
    """
    # A contour's far tail needs more smoothing than the rule gives for the peak.
    effective = min(effective, _MOST_DRAWS_A_SURFACE) if dims > 1 else effective
    return 0.9 * np.hypot(spread, prior_spread / effective) * effective ** (-1 / (4 + dims))


def spread(sample: WeightedSample, name: str, logarithmic: bool = False) -> float:
    """Half of the 68% interval, in dex for a logarithmic parameter."""
    # A direction has two opposite peaks, and it is their own width that must be resolved.
    name = "axis_angle_deg" if name == "position_angle_deg" else name
    ends = sample.quantiles(name, 0.16, 0.84)
    return float(
        np.ptp(np.log10(ends) if logarithmic or PARAMETERS[name].logarithmic else ends) / 2
    )


def density(
    sample: WeightedSample, name: str, edges: np.ndarray, prior_spread: float
) -> np.ndarray:
    """Probability per unit in even bins, per dex for a logarithmic parameter and its edges.

    An angle's edges span one period, a speed's start at zero, and any other's span its prior.
    """
    knots, below = sample.marginal(name).cumulative(sample.weight)
    step = edges[1] - edges[0]
    width = kernel_width(spread(sample, name), prior_spread, sample.effective_draws) / step
    width = max(width, 1.0)
    if name != "speed_kms":
        return _smoothed(knots, below, edges, width, PARAMETERS[name].period) / step
    # Draws beyond the last edge spill into view too.
    shares = np.diff(np.interp(step * np.arange(2 * edges.size), knots, below))
    # A negative mirror image takes the curve to zero at rest, as any smooth velocity does.
    mirrored = np.concatenate([-shares[::-1], shares])
    smooth = ndimage.gaussian_filter1d(mirrored, width, mode="constant")[shares.size :]
    return smooth[: edges.size - 1] * shares.sum() / max(smooth.sum(), 1e-300) / step


def surface(
    sample: WeightedSample, prior: WeightedSample, edges: dict[str, np.ndarray]
) -> np.ndarray:
    """The probability in each bin of two parameters, as [second, first].

    Edges are as for `density`, but may also be evenly spaced in the logarithm.
    """
    overlaps = []
    cells = []
    widths = []
    modes = []
    for name, own in edges.items():
        marginal = sample.marginal(name)
        period = PARAMETERS[name].period
        low = marginal.low[:, None]
        size = (marginal.high - marginal.low)[:, None]
        turns = period * np.arange(-1, 2) if period else [0]
        overlaps.append(np.sum([np.diff(np.clip((own + t - low) / size, 0, 1)) for t in turns], 0))
        cells.append(marginal.cell)
        in_log = not np.allclose(np.diff(own), own[1] - own[0])
        own_spread, prior_spread = (spread(one, name, in_log) for one in (sample, prior))
        width = kernel_width(own_spread, prior_spread, sample.effective_draws, dims=2)
        # A third of a cell at least, or the contours would trace the grid's steps.
        width = width if in_log else max(width, size.max() / 3)
        widths.append(max(width / np.diff(np.log10(own) if in_log else own)[0], 1.0))
        modes.append("wrap" if period else "reflect")
    shape = (len(overlaps[1]), len(overlaps[0]))
    joint = sparse.csr_array((sample.weight / sample.weight.sum(), (cells[1], cells[0])), shape)
    shares = np.transpose(overlaps[1]) @ (joint @ overlaps[0])
    return ndimage.gaussian_filter(shares, widths[::-1], mode=modes[::-1])


def node_probabilities(sample: WeightedSample, name: str, nodes: np.ndarray) -> np.ndarray:
    """The probability of each of a grid's ``nodes``, from the draws that lie nearest to it."""
    nearest = np.abs(sample.values[name][:, None] - nodes).argmin(axis=1)
    return np.bincount(nearest, sample.weight, nodes.size) / sample.weight.sum()


def enclosed_probability(shares: np.ndarray) -> np.ndarray:
    """For each bin, the probability in the bins that are denser: 0.68 on the 68% contour."""
    order = np.argsort(shares, axis=None)[::-1]
    enclosed = np.empty(shares.size)
    enclosed[order] = np.cumsum(shares.ravel()[order])
    return enclosed.reshape(shares.shape)


def centres(edges: np.ndarray) -> np.ndarray:
    """The middle of each bin."""
    return (edges[1:] + edges[:-1]) / 2
