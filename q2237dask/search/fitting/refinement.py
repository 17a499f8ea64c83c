"""Local refinement of a good fit. Refined fits serve the figures and never enter the weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from q2237dask.config.schema import Search
from q2237dask.patterns.rays.animation import Animation
from q2237dask.search.fitting.goodness_of_fit import chi_square, model_magnitudes
from q2237dask.search.fitting.segment import Segment
from q2237dask.search.fitting.starts import allowed_starts_px
from q2237dask.search.fitting.trials import Target, search_draw
from q2237dask.simulation.tracks import Path, Tracks, follow

_ROUNDS = 4
_POLISHED_A_ROUND = 4
_VELOCITY_UNIT_KMS = 20.0  # moves a track's end by about as much as a pixel does

# The iterations of `descend`, the dampings that each tries, and its finite differences.
_DESCENTS = 12
_DAMPINGS = np.logspace(-4, 2, 7)
_VELOCITY_STEP_KMS = 0.5
_START_STEP_PX = 0.05

SpeedLimits = tuple[float, float]  # in km/s: the slowest and fastest that a fit may become


@dataclass(frozen=True)
class Fit:
    """One track for each image, and what it predicts."""

    chi2: float
    velocity_kms: np.ndarray  # (East, North)
    starts_cm: np.ndarray  # [image, (x, y)]
    offsets_mag: np.ndarray  # [data set, image]
    microlensing_mag: np.ndarray  # [image, epoch]

    @classmethod
    def from_curves(
        cls, segment: Segment, velocity_kms: np.ndarray, starts_cm: np.ndarray, curves: np.ndarray
    ) -> Self:
        """Fit the microlensing ``curves``, in magnitudes as [image, epoch], to a segment."""
        chi2, offsets = chi_square(segment, curves[None])
        return cls(float(chi2[0]), velocity_kms, starts_cm, offsets[0], curves)

    def pulls(self, segment: Segment) -> np.ndarray:
        """Return the residuals in units of their errors, as one flat array."""
        residual = segment.mag - model_magnitudes(segment, self.microlensing_mag)
        return (np.sqrt(segment.weight) * residual).ravel()


def evaluate(
    animation: Animation, segment: Segment, velocity_kms: np.ndarray, starts_cm: np.ndarray
) -> Fit:
    """Recompute a trial from its velocity and its starting points."""
    [curves] = follow(animation, segment.kinematics, [(velocity_kms, starts_cm[None])])
    return Fit.from_curves(segment, velocity_kms, starts_cm, curves[0])


def refine(
    rng: np.random.Generator,
    animation: Animation,
    target: Target,
    fit: Fit,
    settings: Search,
    limits_kms: SpeedLimits,
) -> Fit:
    """Improve a fit, by turns of local descent and a deep search at the velocity reached.

    The result is never worse than ``fit``. ``limits_kms`` bounds the speeds that are tried.
    """
    depth = {
        "starts": min(8 * settings.starts, 2**20),
        "survivors": min(4 * settings.survivors, 8192),
    }
    deep = settings.model_copy(update={"rule": "sum", "saved_trials": 128, **depth})
    segment = target.segment
    best = polish(animation, segment, fit, limits_kms)
    for _ in range(_ROUNDS):
        velocity_kms = best.velocity_kms
        trials = search_draw(rng, animation, target, velocity_kms, deep)
        for index in np.argsort(trials.chi2)[:_POLISHED_A_ROUND]:
            rival = evaluate(animation, segment, velocity_kms, trials.starts_cm[index])
            rival = polish(animation, segment, rival, limits_kms)
            best = min(best, rival, key=lambda one: one.chi2)
    return best


def polish(animation: Animation, segment: Segment, fit: Fit, limits_kms: SpeedLimits) -> Fit:
    """Improve a fit by least squares in its starting points and its velocity together."""

    def moved(step: np.ndarray) -> Fit:
        velocity_kms = _limited(fit.velocity_kms + _VELOCITY_UNIT_KMS * (step[:2] - 1), limits_kms)
        low, high = allowed_starts_px(animation, _path(animation, segment, velocity_kms))
        if (high - low).min() < 1:
            return fit
        starts_px = fit.starts_cm / animation.pixel_cm + step[2:].reshape(-1, 2) - 1
        if animation.margin_cm is not None:
            starts_px = np.clip(starts_px, low, high)
        return evaluate(animation, segment, velocity_kms, starts_px * animation.pixel_cm)

    def pulls(step: np.ndarray) -> np.ndarray:
        return moved(step).pulls(segment)

    # Steps count from one, because scipy's finite differences are relative.
    solved = least_squares(pulls, np.ones(2 + fit.starts_cm.size), diff_step=0.02, max_nfev=25)
    return min(fit, moved(solved.x), key=lambda one: one.chi2)


def descend(
    read: Callable[[Tracks], list[np.ndarray]],
    segment: Segment,
    velocity_kms: np.ndarray,
    starts_cm: np.ndarray,
    pixel_cm: float,
    limits_kms: SpeedLimits,
) -> tuple[Fit, float]:
    """Improve a fit by Levenberg-Marquardt, on a periodic animation that is held in shards.

    Each call of ``read`` visits every shard, so it gets many tracks at a time. Returns the fit,
    and the chi-square that it started from.
    """
    steps = np.repeat([_VELOCITY_STEP_KMS, _START_STEP_PX * pixel_cm], [2, starts_cm.size])

    def fits_at(points: np.ndarray) -> list[Fit]:
        tracks = [
            (_limited(point[:2], limits_kms), point[2:].reshape(1, -1, 2)) for point in points
        ]
        found = zip(tracks, read(tracks), strict=True)
        return [Fit.from_curves(segment, v, starts[0], curves[0]) for (v, starts), curves in found]

    [first] = fits_at(np.append(velocity_kms, starts_cm)[None])
    best = first
    for _ in range(_DESCENTS):
        point = np.append(best.velocity_kms, best.starts_cm)
        here = best.pulls(segment)
        slopes = np.array([fit.pulls(segment) - here for fit in fits_at(point + np.diag(steps))])
        normal = slopes @ slopes.T
        scale = np.diag(np.diag(normal) + 1e-12)
        moves = [np.linalg.solve(normal + one * scale, -slopes @ here) for one in _DAMPINGS]
        rival = min(fits_at(point + steps * moves), key=lambda fit: fit.chi2)
        if not rival.chi2 < best.chi2:
            break
        best = rival
    return best, first.chi2


def _limited(velocity_kms: np.ndarray, limits_kms: SpeedLimits) -> np.ndarray:
    speed_kms = max(float(np.hypot(*velocity_kms)), 1e-9)
    return velocity_kms * (np.clip(speed_kms, *limits_kms) / speed_kms)


def _path(animation: Animation, segment: Segment, velocity_kms: np.ndarray) -> Path:
    kinematics = segment.kinematics
    return Path.across(animation, kinematics.elapsed_days, kinematics.displacement_cm(velocity_kms))
