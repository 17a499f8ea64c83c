"""The segments' likelihoods put together, draw by draw, with every prior applied once.

A segment's likelihood is that of its curves' *shapes*, times that of their mean *levels*. The
levels hold the offsets' and the extinction's priors. All segments see the same offsets, so the
levels count as one segment's would. The shapes count as ``independent`` segments' would.
"""

from functools import reduce

import numpy as np
import xarray as xr

from q2237dask.posteriors.weights import effective_draws, floored_log, from_log, normalised
from q2237dask.search.weighing.fields import Fields
from q2237dask.search.weighing.smoothing import Smoothed, smooth_terms

# On animations of Q2237+0305's images, the correlation between the log variances of neighbouring
# segments is 1 / (1 + d / this), where d is the travel between their middles in Einstein radii.
_HALF_CORRELATED_RE = 0.15


class Combination:
    """The posterior of the draws, from every segment's likelihood and the prior.

    ``likelihoods`` is [(whole, shapes alone), segment, draw], and ``prior`` is each draw's prior
    weight. To save time, ``terms`` may be the `smooth_terms` of another combination of the same
    draws and prior.
    """

    def __init__(
        self,
        draws: xr.Dataset,
        likelihoods: np.ndarray,
        prior: np.ndarray,
        terms: np.ndarray | None = None,
    ) -> None:
        self.likelihoods = likelihoods[0]
        self.prior = prior
        self.fields = Fields.from_draws(draws)
        self.terms = terms
        self._segments = likelihoods.shape[1]
        self._log_prior = floored_log(prior)
        self._fits: list[tuple[Smoothed, Smoothed]] = []
        if draws.attrs["posterior_settings"]["smooth"]:
            self._smooth(draws, likelihoods)
        else:
            self._multiply_unsmoothed(draws, *likelihoods)

    def _smooth(self, draws: xr.Dataset, likelihoods: np.ndarray) -> None:
        """Combine smooth fits to the segments' likelihoods."""
        self.terms = terms = smooth_terms(draws, self.prior) if self.terms is None else self.terms
        for whole, shapes in likelihoods.swapaxes(0, 1):
            fit = Smoothed.fit(terms, self.prior, whole, self.fields)
            same = np.array_equal(whole, shapes)
            self._fits.append(
                (fit, fit if same else Smoothed.fit(terms, self.prior, shapes, self.fields))
            )
        best = np.array([[fit.coefficients for fit in pair] for pair in self._fits])
        self._log_shapes = best[:, 1] @ terms.T
        product = from_log(self._log_prior + terms @ self._mixed(best, self._segments)[0])
        self.independent = independent_segments(draws, product, self._segments)
        # Averaging over the plausible fits puts the Monte Carlo error into the intervals.
        rng = np.random.default_rng(0)
        plausible = []
        for pair in self._fits:
            noise = Smoothed.field_noise(rng, self.fields)
            plausible.append([fit.plausible(noise) for fit in pair])
        mixed = self._mixed(np.array(plausible), self.independent).swapaxes(0, 1)
        each = (from_log(self._log_prior + own @ terms.T) for own in mixed)
        self._weights = normalised(reduce(np.add, each))

    def _mixed(self, logs: np.ndarray, independent: float) -> np.ndarray:
        """From [segment, (whole, shapes), ...] to [joint and each segment alone, ...]."""
        whole, shapes = logs.mean(axis=0)
        return np.concatenate([[whole + (independent - 1) * shapes], logs[:, 0]])

    def _multiply_unsmoothed(
        self, draws: xr.Dataset, whole: np.ndarray, shapes: np.ndarray
    ) -> None:
        """Combine the draws' own likelihoods, noise and all."""
        self._log_shapes = floored_log(shapes)
        # Each segment lends its levels in turn. A root of their product would be biased by noise.
        ratios = np.divide(whole, shapes, out=np.zeros(whole.shape), where=shapes > 0)
        levels = (ratios * ((shapes @ self.prior) / (whole @ self.prior))[:, None]).mean(axis=0)
        rest = self._log_prior + floored_log(levels)
        mean = self._log_shapes.mean(axis=0)
        product = from_log(rest + self._segments * mean)
        self.independent = independent_segments(draws, product, self._segments)
        alone = self._log_prior + floored_log(whole)
        self._weights = from_log(np.vstack([rest + self.independent * mean, alone]))

    def weights(self, counts: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """The posterior, [joint and each segment alone, draw], and the segments' agreement.

        The agreement is the Bayes factor, from the shapes, for one set of parameters against one
        for each segment. ``counts`` says how often to count each use of a star field.
        """
        weights = self._weights
        prior = self.prior
        logs = self._log_shapes
        if counts is not None:
            times = counts[self.fields.use_of_draw]
            weights = weights * times
            prior = normalised(prior * times)
            if self._fits and self.terms is not None:
                changes = np.array([[fit.change(counts) for fit in pair] for pair in self._fits])
                mixed = self._mixed(changes, self.independent)
                moved = np.vstack([mixed, changes[:, 1]]) @ self.terms.T
                weights *= _bounded_exponential(weights, moved[: len(mixed)])
                logs = logs + moved[len(mixed) :]
        log_prior = floored_log(prior)
        joint, *alone = (_log_sum(log_prior + own) for own in (logs.sum(axis=0), *logs))
        return normalised(weights), float(np.exp(min(joint - sum(alone), 700)))

    def by_segment(self) -> np.ndarray:
        """The joint posterior on each segment's own unsmoothed draws, [segment, draw]."""
        others = self._log_shapes.sum(axis=0) - self._log_shapes
        others *= (self.independent - 1) / max(self._segments - 1, 1)
        return from_log(self._log_prior + floored_log(self.likelihoods) + others)

    def effective_draws(self) -> list[float]:
        """Return how many independent star fields each segment's posterior rests on."""
        if self._fits:
            return [whole.effective for whole, _ in self._fits]
        return [effective_draws(weight, self.fields.of_draw) for weight in self.by_segment()]


def _log_sum(logs: np.ndarray) -> float:
    # SciPy's logsumexp is several times slower, most of all where the exponential underflows.
    top = logs.max()
    return top + np.log(np.exp(np.maximum(logs - top, -60)).sum())


def _bounded_exponential(weights: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The exponential to first order, and bounded: a linearised fit is wild far in the tails."""
    return 1 + np.tanh(changes - (normalised(weights) * changes).sum(axis=1, keepdims=True))


def correlation(travel_re: np.ndarray) -> np.ndarray:
    """Return the correlation of two segments' variability, from the travel between them."""
    return 1 / (1 + travel_re / _HALF_CORRELATED_RE)


def independent_segments(draws: xr.Dataset, weight: np.ndarray, segments: int) -> float:
    """Return how many independent segments the ``segments`` are worth, from 1 to all of them.

    The search gives every segment stars of its own, but a real source goes on through the same
    ones. Where it moves little, a quiet stretch is followed by another, and a product counts that
    twice.

    The result is their number over the design effect (Kish 1965, Survey Sampling): the mean row sum
    of their correlations, averaged over the draws by ``weight``. A table that does not say when its
    segments were counts them all.
    """
    attrs = draws.attrs
    if "segment_middles_jd" not in attrs:
        return float(segments)
    # The stars' own motion, in both coordinates, renews the pattern as the lens's does.
    speed_kms = np.hypot(draws["speed_kms"].values, 2**0.5 * attrs["stellar_dispersion_kms"])
    re_per_day = speed_kms * attrs["solar_re_per_day_per_kms"]
    re_per_day /= np.sqrt(draws["mean_mass_msun"].values)
    middles_jd = attrs["segment_middles_jd"]
    gaps_days = np.abs(np.subtract.outer(middles_jd, middles_jd))
    total = sum(weight @ correlation(re_per_day * days) for days in gaps_days.ravel())
    return float(np.clip(segments**2 / total, 1, segments))
