"""Searching an animation that no one worker can hold (the paper's Computational Techniques).

Epochs are dealt round robin, so each shard is a sparse copy of the whole segment. A draw is
pre-searched on one shard, every shard gives its survivors a partial chi-square, and the few that
are then kept get the exact one. Each cut weighs what it keeps by one over its chance, so the
trials estimate the same sum as those of an animation held whole.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from q2237dask.config import Config
from q2237dask.config.schema import Search
from q2237dask.errors import InputError
from q2237dask.patterns.rays.animation import Animation
from q2237dask.patterns.rays.resolution import View
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.goodness_of_fit import chi_square
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.segment import Segment
from q2237dask.search.fitting.thinning import InclusionLaw, thin
from q2237dask.search.fitting.trials import Sampled, Target
from q2237dask.simulation.tracks import Tracks, follow
from q2237dask.units import GIB

FEWEST_FRAMES = 4


@dataclass(frozen=True)
class Shard:
    """Every nth frame of a segment's animation, with the epochs that fall on those frames."""

    frames: slice
    epochs: np.ndarray
    segment: Segment
    target: Target | None  # None where the epochs are too few to steer a search

    def view(self, whole: View) -> View:
        """Return the part of the ``whole`` view that holds this shard's frames."""
        days = whole.days[self.frames]
        frames = tuple(range(len(days)))
        samplings = {disk: replace(one, frames=frames) for disk, one in whole.samplings.items()}
        return replace(whole, days=days, samplings=samplings)

    def curves(self, animation: Animation, tracks: Tracks) -> list[np.ndarray]:
        """The light curves on this shard's epochs, [trial, image, epoch] for each velocity."""
        return follow(animation, self.segment.kinematics, tracks)

    def partial_chi2(self, animation: Animation, tracks: Tracks) -> list[np.ndarray]:
        """The chi-square of this shard's epochs alone, with offsets of their own."""
        curves = (self.curves(animation, [one])[0] for one in tracks)
        return [chi_square(self.segment, one)[0].astype(np.float32) for one in curves]


def frame_bytes(config: Config) -> int:
    """Return the memory that one epoch of every image takes, as a spectrum and as codes."""
    pixels = config.animation.pixels or 0
    return len(config.lens.images) * (8 * pixels * (pixels // 2 + 1) + 2 * pixels**2)


def shard_count(config: Config, segment: Segment) -> int:
    """Return how many shards a segment's animations are dealt into, or 1 if they are held whole.

    It follows from the settings and never from the cluster, so that the trials do too.
    """
    if config.animation.pixels is None or not config.animation.every_epoch or config.lens.has_maps:
        return 1
    frames = np.unique(segment.kinematics.elapsed_days).size
    each = max(int(config.shards.size_gib * GIB / frame_bytes(config)), 1)
    return max(min(math.ceil(frames / each), frames // FEWEST_FRAMES), 1)


def is_sharded(problem: Problem) -> bool:
    """Whether any segment's animations are dealt into shards."""
    return any(shard_count(problem.config, segment) > 1 for segment in problem.segments)


def deal(config: Config, segment: Segment) -> list[Shard]:
    """Deal a segment's epochs into shards. Those of one date share a frame, and so a shard."""
    count = shard_count(config, segment)
    frame = np.unique(segment.kinematics.elapsed_days, return_inverse=True)[1]
    shards = []
    for index in range(count):
        epochs = np.flatnonzero(frame % count == index)
        own = _cut(segment, epochs, config.prior.offset_mag)
        free_dates = np.unique(own.jd).size - np.unique(own.data_set).size
        able = free_dates >= 2 and own.weight.any(axis=1).all()
        target = Target.from_segment(own, config.search.time_bins) if able else None
        shards.append(Shard(slice(index, None, count), epochs, own, target))
    if count > 1 and all(shard.target is None for shard in shards):
        raise InputError(
            f"no shard of segments.{segment.name} has enough nights of every image to search on;"
            " raise shards.size_gib"
        )
    return shards


def velocities_of(shards: Sequence[Shard], shard: int, disk: int, velocities: int) -> list[int]:
    """Return the indices of those of a disk's ``velocities`` that one shard pre-searches.

    The shards that have enough epochs to search on take turns.
    """
    able = [index for index, one in enumerate(shards) if one.target is not None]
    return [v for v in range(velocities) if able[(disk * velocities + v) % len(able)] == shard]


def presearch_settings(config: Config) -> Search:
    """Return the settings of a pre-search, which passes on many more trials than are saved.

    It has to, because a shard's few epochs rank the trials only roughly.
    """
    passed = max(config.shards.passed_trials, config.search.saved_trials)
    return config.search.model_copy(update={"saved_trials": passed})


def select(rng: np.random.Generator, sampled: Sampled, chi2: np.ndarray, keep: int) -> Sampled:
    """Thin a pre-search's survivors by the sum of their partial chi-squares, without bias."""
    if chi2.size <= keep:
        return sampled
    scale = sampled.log_weight.max()
    _, kept, weight = thin(
        rng,
        chi2.astype(np.float32)[None],
        np.ones(1),
        np.exp(sampled.log_weight - scale),
        keep,
        InclusionLaw(power=1.1),  # nearly even in the log of rank, and favours the best
    )
    return replace(sampled, starts_cm=sampled.starts_cm[kept], log_weight=np.log(weight) + scale)


def remade_curves(batch: Batch, disk: int, tracks: Tracks) -> list[np.ndarray]:
    """Light curves on a batch's animation, which is remade from its seed a shard at a time."""
    dealt = deal(batch.problem.config, batch.problem.segments[batch.segment])
    if len(dealt) == 1:
        return dealt[0].curves(batch.remake(disk), tracks)
    whole = batch.views()[0]
    pieces = [
        one.curves(batch.convolve(batch.shoot(one.view(whole)), disk), tracks) for one in dealt
    ]
    return interleave(dealt, pieces)


def interleave(shards: Sequence[Shard], pieces: Sequence[list[np.ndarray]]) -> list[np.ndarray]:
    """Whole light curves for each velocity, from every shard's :meth:`Shard.curves`."""
    order = np.argsort(np.concatenate([shard.epochs for shard in shards]))
    return [np.concatenate(own, axis=2).take(order, axis=2) for own in zip(*pieces, strict=True)]


def _cut(segment: Segment, epochs: np.ndarray, offset_prior_mag: float) -> Segment:
    """Return the segment with only some of its epochs."""
    weight = segment.weight[:, epochs]
    motion = segment.kinematics
    return Segment.from_magnitudes(
        segment.name,
        jd=segment.jd[epochs],
        mag=np.where(weight > 0, segment.mag[:, epochs], np.nan),
        err=np.where(weight > 0, weight, np.nan) ** -0.5,
        data_set=segment.data_set[epochs],
        data_sets=len(segment.offset_solver),
        offset_prior_mag=offset_prior_mag,
        flux_shares=segment.flux_shares,
        # Days still count from the whole segment's first epoch, where the starts are defined.
        kinematics=replace(
            motion, elapsed_days=motion.elapsed_days[epochs], drift_cm=motion.drift_cm[:, epochs]
        ),
    )
