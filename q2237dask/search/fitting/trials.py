"""The trials of one draw: one animation, one velocity, and all the starting points."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from q2237dask.config.schema import Search
from q2237dask.patterns.rays.animation import Animation
from q2237dask.search.fitting.best_match import best_matches
from q2237dask.search.fitting.goodness_of_fit import Bands, chi_square
from q2237dask.search.fitting.join import join
from q2237dask.search.fitting.pool import Pool
from q2237dask.search.fitting.proposal import FAVOUR_LOW_RANKS, Binned, guides
from q2237dask.search.fitting.segment import Segment
from q2237dask.search.fitting.starts import Starts, draw_starts
from q2237dask.search.fitting.thinning import thin
from q2237dask.simulation.tracks import Path, follow, frames_at

_PILOT_TRACKS = 128  # random tracks, from which each image's covariance is estimated
_MOST_PIXELS = 2**19  # in a frame that is worth copying


@dataclass(frozen=True)
class Target:
    """A segment with the summaries of it that the search uses."""

    segment: Segment
    binned: Binned
    bands: Bands

    @classmethod
    def from_segment(cls, segment: Segment, time_bins: int) -> Self:
        """Summarise a segment, with about ``time_bins`` bins to steer the sampling."""
        return cls(segment, Binned.from_segment(segment, time_bins), Bands.from_segment(segment))


@dataclass(frozen=True)
class Sampled:
    """A weighted sample of the combinations of one starting point for each image.

    Summing ``exp(log_weight) f(trial)`` estimates the mean of f over the starting points.
    """

    starts_cm: np.ndarray  # [trial, image, (x, y)]
    log_weight: np.ndarray  # [trial]
    combinations: float  # how many the trials stand for


@dataclass(frozen=True)
class Trials(Sampled):
    """Sampled combinations of starting points, with how well each fits the data."""

    chi2: np.ndarray  # [trial]
    offsets_mag: np.ndarray  # [trial, data set, image]
    band_power: np.ndarray  # [trial, band]


def no_trials(target: Target, images: int) -> Trials:
    """Return an empty set of trials, for a draw whose track does not fit its animation."""
    offsets = np.empty((0, *target.segment.offset_solver.shape[:2]))
    power = np.empty((0, target.bands.noise_power.size))
    return Trials(np.empty((0, images, 2)), np.empty(0), 0.0, np.empty(0), offsets, power)


def search_draw(
    rng: np.random.Generator,
    animation: Animation,
    target: Target,
    velocity_kms: np.ndarray,
    settings: Search,
    starts: list[Starts] | None = None,
) -> Trials:
    """Search one animation at one velocity, from the given starts or from fresh ones."""
    sampled = sample_starts(rng, animation, target, velocity_kms, settings, starts)
    return _fit_sampled(animation, target, velocity_kms, sampled)


def search_draws(
    rngs: Iterable[np.random.Generator],
    animation: Animation,
    target: Target,
    velocities_kms: np.ndarray,
    settings: Search,
) -> list[Trials]:
    """Search one animation at several velocities, each with its own random stream."""
    steering = animation
    pixels = animation.codes[0, 0].size
    if settings.rule == "sum" and pixels < min(len(velocities_kms) * settings.starts, _MOST_PIXELS):
        # All velocities are ranked at the same few times, so frames made there halve the reading.
        steering = frames_at(animation, target.binned.days)
    return [
        _fit_sampled(animation, target, own, sample_starts(rng, steering, target, own, settings))
        for rng, own in zip(rngs, velocities_kms, strict=True)
    ]


def _fit_sampled(
    animation: Animation, target: Target, velocity_kms: np.ndarray, sampled: Sampled
) -> Trials:
    [curves] = follow(animation, target.segment.kinematics, [(velocity_kms, sampled.starts_cm)])
    return score(target, sampled, curves)


def sample_starts(
    rng: np.random.Generator,
    animation: Animation,
    target: Target,
    velocity_kms: np.ndarray,
    settings: Search,
    starts: list[Starts] | None = None,
) -> Sampled:
    """Choose which combinations of starting points get the exact chi-square."""
    segment = target.segment
    binned = target.binned
    displacement_cm = segment.kinematics.displacement_cm(velocity_kms)
    path = Path.across(animation, segment.kinematics.elapsed_days, displacement_cm)
    starts = starts or draw_starts(rng, animation, path, settings.starts)
    if settings.rule == "sum":
        path = Path.across(animation, binned.days, binned.average @ displacement_cm)
    pools = [
        Pool.from_starts(rng, animation, path, segment, i, starts) for i in range(len(segment.mag))
    ]
    combinations = float(np.prod([float(pool.size) for pool in pools]))
    if settings.rule == "sum":
        index, weight = _sample_combinations(rng, pools, binned, settings)
    else:
        [index] = best_matches(rng, pools, [segment], settings.saved_trials)
        weight = np.full(len(index), combinations / len(index))
    starts_px = np.empty((len(index), len(starts), 2))
    for pool, own in zip(pools, index.T, strict=True):
        starts_px[:, pool.images] = pool.positions_px(own)
    return Sampled(starts_px * animation.pixel_cm, np.log(weight / combinations), combinations)


def score(target: Target, sampled: Sampled, curves: np.ndarray) -> Trials:
    """Fit the sampled combinations' light curves, [trial, image, epoch], to the data."""
    chi2, offsets_mag = chi_square(target.segment, curves)
    power = target.bands.power(target.segment.blend(curves))
    return Trials(**vars(sampled), chi2=chi2, offsets_mag=offsets_mag, band_power=power)


def _sample_combinations(
    rng: np.random.Generator, pools: list[Pool], binned: Binned, settings: Search
) -> tuple[np.ndarray, np.ndarray]:
    """Thin each pool and join the survivors. Return indices [trial, light curve] and weights."""

    def vectors(image: int, index: np.ndarray) -> np.ndarray:
        return pools[image].curves(index).astype(float) @ binned.basis.T

    pilot = [vectors(i, rng.integers(own.size, size=_PILOT_TRACKS)) for i, own in enumerate(pools)]
    matrices, aims = guides(binned, np.array(pilot))
    order = np.argsort(-binned.image_weight).tolist()  # the best-measured images cut the hardest
    chosen = []
    weights = []
    residuals = []
    for i in order:
        misfit = pools[i].misfit(matrices[i], aims[i])
        down = np.ones(misfit.shape[0])
        across = np.ones(misfit.shape[1])
        rows, columns, weight = thin(
            rng, misfit, down, across, settings.survivors, FAVOUR_LOW_RANKS
        )
        chosen.append(rows * misfit.shape[1] + columns)
        weights.append(weight)
        residuals.append(binned.data[i] - vectors(i, chosen[-1]))  # while its rows are in cache
    joined = join(
        rng,
        residuals,
        weights,
        binned.image_weight[order],
        survivors=settings.survivors,
        saved=settings.saved_trials,
    )
    index = np.column_stack([own[joined.tracks[:, i]] for i, own in enumerate(chosen)])
    return index[:, np.argsort(order)], joined.weight
