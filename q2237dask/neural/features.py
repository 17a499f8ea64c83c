"""What the network sees of any photometry on a run's nights.

A Wiener filter (Rybicki & Press 1992, ApJ 398, 169) takes the points to each image's microlensing
on an even grid of times, whatever the gaps, delays, telescopes and bands. Data and simulations go
through the same filter, so its assumptions can cost information but cannot bias a posterior.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse

from q2237dask.jit import kernel
from q2237dask.neural.lag_statistics import LagStatistics
from q2237dask.simulation.nights import Nights

GRID = 128
LAGS = (1, 2, 4, 8, 16, 32, 64)  # in steps of the grid
_BINS_A_STEP = 3
_MOST_BINS = 2400
_NEIGHBOURS = 4  # on each side
_COLOUR_SHARE = 0.3  # the change in microlensing with ln wavelength, over microlensing's own
_FLOOR_MAG = 1e-3
# Of microlensing and of the quasar, a smooth part and a rough one. This quasar is far more variable
# than real ones, so that little of one is taken for microlensing.
_SIZES_MAG = np.array([[0.6, 0.15], [0.5, 0.4]])
_RATES = np.array([[3**0.5 / 1500, 1 / 400], [3**0.5 / 150, 1 / 800]])  # in 1 / days


@dataclass(frozen=True)
class WienerFilter:
    """The linear maps from the points of one set of nights to `Features`."""

    macro_mag: np.ndarray  # [point]
    to_bins: sparse.csr_array  # [bin, point]
    to_grid: np.ndarray  # [channel x time, bin]: curves, then their colours, then the quasar
    to_residuals: sparse.csr_array  # [point, point]: each less what its neighbours predict
    by_group: sparse.csr_array  # [group, point]: a mean
    group: np.ndarray  # [point]
    by_curve: sparse.csr_array  # [light curve, point]: a mean
    lag_statistics: LagStatistics
    curves: int
    step_days: float

    @classmethod
    def for_nights(cls, nights: Nights, macro_mag: np.ndarray, offset_mag: float) -> Self:
        """The filter for these nights.

        ``macro_mag`` is each light curve's magnitude in the macro model, and ``offset_mag`` is how
        far from that it may lie, as an rms.
        """
        days = nights.source_jd - nights.source_jd.min()
        grid, step_days = np.linspace(0, days.max(), GRID, retstep=True)
        first, label = _time_bins(nights.series, days, step_days / _BINS_A_STEP)
        weight = nights.error_mag**-2.0
        total = np.bincount(label, weight)
        to_bins = sparse.csr_array((weight / total[label], (label, np.arange(label.size))))
        colour = np.log(nights.wavelength_ratios)[nights.band]
        points = np.array([days, nights.curve, nights.group, nights.band, colour])
        bins = np.vstack([to_bins @ days, points[1:, first]])

        [covariance] = _covariance(bins[:, None], offset_mag)
        covariance[np.diag_indices(total.size)] += 1 / total
        lensing, quasar = _lagged(grid[None], bins[:1])
        own = (np.eye(nights.curves) - 1 / nights.curves)[:, None, bins[1].astype(int)]
        wanted = [own * (lensing + offset_mag**2)]
        if nights.bands > 1:
            wanted.append(own * lensing * bins[4] * _COLOUR_SHARE**2)
        rows = np.concatenate([*wanted, quasar]).reshape(-1, total.size)
        factor = linalg.cho_factor(covariance.T, overwrite_a=True, check_finite=False)
        to_grid = linalg.cho_solve(factor, rows.T, overwrite_b=True, check_finite=False).T
        return cls(
            macro_mag[nights.curve].astype(np.float32),
            to_bins.astype(np.float32),
            np.ascontiguousarray(to_grid, np.float32),
            _residuals(points, nights.error_mag),
            nights.mean_by(nights.group),
            nights.group,
            nights.mean_by(nights.curve),
            LagStatistics.for_nights(nights),
            nights.curves,
            float(step_days),
        )

    def apply(self, mag: np.ndarray, for_checks: bool = True) -> "Features":
        """The features of magnitudes [point, simulation].

        Without ``for_checks``, it leaves out the lag statistics, which are slow and which only the
        test of typicality needs.
        """
        mag = mag - self.macro_mag[:, None]
        # Zero points are arbitrary, and must leave no trace.
        mag = (mag - (self.by_group @ mag)[self.group]).astype(np.float32, copy=False)
        grid = (self.to_grid @ (self.to_bins @ mag)).reshape(-1, GRID, mag.shape[1])
        residuals = np.abs(self.to_residuals @ mag)
        noise = [self.by_curve @ np.minimum(residuals, 5), np.sqrt(self.by_curve @ residuals**2)]
        curves = grid[:-1]
        quasar = grid[-1]
        differences = (curves[:, lag:] - curves[:, :-lag] for lag in LAGS)
        structure = [np.sqrt((one * one).mean(axis=1)) for one in differences]
        steepest = np.abs(np.diff(curves, axis=1)).max(axis=1)
        sizes = np.log(np.array([*structure, curves.std(axis=1), steepest]) + _FLOOR_MAG)
        # A wrong delay leaks the quasar's slope into a curve, and a constant flux its level.
        leaks = [
            _regression(np.diff(curves[: self.curves], order, axis=1), np.diff(own, order, axis=0))
            for own, order in ((quasar, 1), (np.gradient(quasar, axis=0), 2))
        ]
        levels = curves[: self.curves].mean(axis=1)
        numbers = np.concatenate([*sizes, *np.log(np.array(noise) + 0.01), *leaks, levels])
        if for_checks:
            numbers = np.concatenate([numbers, self.lag_statistics.numbers(mag)])
        return Features(curves.transpose(2, 1, 0), quasar.T, numbers.T)


@dataclass(frozen=True)
class Features:
    """Filtered microlensing curves in magnitudes, and summary statistics of them."""

    curves: np.ndarray  # [simulation, time, channel], less their mean over the light curves
    quasar: np.ndarray  # [simulation, time]
    # [simulation, number]. Of each channel: the log of its change over each of `LAGS`, of its
    # amplitude and of its steepest change. Then of each light curve: two of its noise, two of the
    # quasar's leak into it, its mean level, and any `LagStatistics`.
    numbers: np.ndarray


def _time_bins(
    series: np.ndarray, days: np.ndarray, width_days: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's first point, and each point's bin. Bins widen until there are few enough."""
    while True:
        pairs = series + 1j * np.floor(days / width_days)
        _, first, label = np.unique(pairs, return_index=True, return_inverse=True)
        if first.size <= _MOST_BINS:
            return first, label
        width_days *= 1.25


def _lagged(first_days: np.ndarray, second_days: np.ndarray) -> np.ndarray:
    """[(microlensing, quasar), set, first, second]: covariances, from days [set, point]."""
    middle = second_days.mean(axis=1, keepdims=True)
    first, second = (np.ascontiguousarray(one - middle) for one in (first_days, second_days))
    return _two_kernels(first, second, _SIZES_MAG**2, _RATES)


@kernel
def _two_kernels(
    first: np.ndarray, second: np.ndarray, variances: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Each is a Matern 3/2 plus an exponential. exp(-|a - b|) is a ratio, so few exps are taken."""
    found = np.empty((2, len(first), first.shape[1], second.shape[1]))
    rising = np.empty((2, second.shape[1]))
    falling = np.empty((2, second.shape[1]))
    for kind in range(2):
        (smooth, rough), (rate, rough_rate) = variances[kind], rates[kind]
        for n in range(len(first)):
            for j in range(second.shape[1]):
                for term in range(2):
                    rising[term, j] = np.exp(rates[kind, term] * second[n, j])
                    falling[term, j] = 1 / rising[term, j]
            for i in range(first.shape[1]):
                day = first[n, i]
                row = found[kind, n, i]
                up = np.exp(rate * day)
                rough_up = np.exp(rough_rate * day)
                down, rough_down = 1 / up, 1 / rough_up
                for j in range(second.shape[1]):
                    slow = min(up * falling[0, j], down * rising[0, j])
                    fast = min(rough_up * falling[1, j], rough_down * rising[1, j])
                    row[j] = smooth * (1 + rate * abs(day - second[n, j])) * slow + rough * fast
    return found


def _covariance(points: np.ndarray, offset_mag: float) -> np.ndarray:
    """[set, point, point], from [(day, light curve, group, band, ln wavelength), set, point]."""
    lensing, quasar = _lagged(points[0], points[0])
    curve, group, band = (one[:, :, None] == one[:, None] for one in points[1:4].astype(np.int16))
    if points[4].any():
        lensing *= 1 + _COLOUR_SHARE**2 * points[4][:, :, None] * points[4][:, None]
    lensing += offset_mag**2
    np.add(lensing, 0.1 * offset_mag**2, out=lensing, where=group)
    np.multiply(quasar, 1.1, out=quasar, where=band)
    np.add(quasar, 10.0, out=quasar, where=group)
    return np.add(quasar, lensing, out=quasar, where=curve)


def _residuals(points: np.ndarray, error_mag: np.ndarray) -> sparse.csr_array:
    """Leave-one-out residuals in standard errors (Rasmussen & Williams 2006, equation 5.12)."""
    count = error_mag.size
    # Half of the neighbours are the group's nearest in time, and half are of the same curve.
    near = np.arange(count)[:, None]
    for label in (points[2], points[2] * 100 + points[1]):
        order = np.lexsort((points[0], label))
        steps = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
        near = np.hstack([near, order[np.clip(np.argsort(order)[:, None] + steps, 0, count - 1)]])
    repeated = np.tril(near[:, :, None] == near[:, None, :], -1).any(axis=2)
    unused = repeated | (points[2][near] != points[2][:, None])
    covariance = _covariance(points[:, near], 3.0)
    covariance += np.eye(near.shape[1]) * np.where(unused, 1e9, error_mag[near] ** 2)[:, None]
    row = np.linalg.solve(covariance, np.eye(near.shape[1])[0])
    entries = (row / np.sqrt(row[:, :1])).astype(np.float32)[~unused]
    return sparse.csr_array((entries, (np.nonzero(~unused)[0], near[~unused])), (count, count))


def _regression(curves: np.ndarray, on: np.ndarray) -> np.ndarray:
    """Each curve's correlation with ``on`` along time, stretched at its ends."""
    size = np.sqrt((curves * curves).sum(axis=1) * (on * on).sum(axis=0))
    return np.arctanh(0.99 * (curves * on).sum(axis=1) / (size + 1e-12))
