"""Local refinement of a good fit. Refined fits serve the figures and never enter the weights."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from q2237dask.config.schema import Search
from q2237dask.patterns.animation import Animation
from q2237dask.search.chi_square import chi_square, model_magnitudes
from q2237dask.search.segment import Segment
from q2237dask.search.starts import allowed_starts_px
from q2237dask.search.tracks import Path, light_curves
from q2237dask.search.trials import Target, search_draw

_ROUNDS, _POLISHED_A_ROUND = 4, 4
_DEEP = {"rule": "sum", "starts": 2**18, "survivors": 2048, "saved_trials": 128}
_VELOCITY_UNIT_KMS = 20.0  # moves a track's end by about as much as a pixel does


@dataclass(frozen=True)
class Fit:
    """One track for each image, and what it predicts."""

    chi2: float
    velocity_kms: np.ndarray  # (East, North)
    starts_cm: np.ndarray  # [image, (x, y)]
    offsets_mag: np.ndarray  # [data set, image]
    microlensing_mag: np.ndarray  # [image, epoch]


def evaluate(
    animation: Animation, segment: Segment, velocity_kms: np.ndarray, starts_cm: np.ndarray
) -> Fit:
    """Recompute a trial from its velocity and its starting points."""
    path = _path(animation, segment, velocity_kms)
    curves = light_curves(animation, path, starts_cm[None] / animation.pixel_cm)
    chi2, offsets = chi_square(segment, curves)
    return Fit(float(chi2[0]), velocity_kms, starts_cm, offsets[0], curves[0])


def refine(
    rng: np.random.Generator, animation: Animation, target: Target, fit: Fit, settings: Search
) -> Fit:
    """Alternate local descent with a deep search at the velocity reached. Never worse."""
    segment, deep = target.segment, settings.model_copy(update=_DEEP)
    best = polish(animation, segment, fit)
    for _ in range(_ROUNDS):
        velocity_kms = best.velocity_kms
        trials = search_draw(rng, animation, target, velocity_kms, deep)
        for index in np.argsort(trials.chi2)[:_POLISHED_A_ROUND]:
            rival = evaluate(animation, segment, velocity_kms, trials.starts_cm[index])
            best = min(best, polish(animation, segment, rival), key=lambda one: one.chi2)
    return best


def polish(animation: Animation, segment: Segment, fit: Fit) -> Fit:
    """Descend on the starting points and the velocity together."""
    root_weight = np.sqrt(segment.weight)

    def moved(step: np.ndarray) -> Fit:
        velocity_kms = fit.velocity_kms + _VELOCITY_UNIT_KMS * (step[:2] - 1)
        low, high = allowed_starts_px(animation, _path(animation, segment, velocity_kms))
        if (high - low).min() < 1:
            return fit
        starts_px = fit.starts_cm / animation.pixel_cm + step[2:].reshape(-1, 2) - 1
        if animation.margin_cm is not None:
            starts_px = np.clip(starts_px, low, high)
        return evaluate(animation, segment, velocity_kms, starts_px * animation.pixel_cm)

    def pulls(step: np.ndarray) -> np.ndarray:
        model = model_magnitudes(segment, moved(step).microlensing_mag)
        return (root_weight * (segment.mag - model)).ravel()

    # Steps count from one, because scipy's finite differences are relative.
    solved = least_squares(pulls, np.ones(2 + fit.starts_cm.size), diff_step=0.02, max_nfev=25)
    return min(fit, moved(solved.x), key=lambda one: one.chi2)


def _path(animation: Animation, segment: Segment, velocity_kms: np.ndarray) -> Path:
    kinematics = segment.kinematics
    return Path.across(animation, kinematics.elapsed_days, kinematics.displacement_cm(velocity_kms))
