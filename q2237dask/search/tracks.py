"""Reading light curves off an animation: bilinear in position, linear in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from q2237dask.jit import inlined, kernel
from q2237dask.patterns.animation import Animation
from q2237dask.patterns.coding import ZERO_CODE
from q2237dask.physics.kinematics import Kinematics

# Velocities, each with the starts [trial, image, (x, y)], in centimetres, to follow at it.
Tracks = Sequence[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Path:
    """The source's motion in an animation's own pixels and frames."""

    shift_px: np.ndarray  # [image, time, (x, y)]
    frame: np.ndarray  # [time]: the frame before
    blend: np.ndarray  # [time]: the share of the frame after

    @classmethod
    def across(cls, animation: Animation, days: np.ndarray, displacement_cm: np.ndarray) -> Self:
        position = np.interp(days, animation.days, np.arange(animation.days.size))
        frame = np.minimum(position.astype(np.int64), animation.days.size - 2)
        # Values sit at pixel centres, half a pixel from the origin of positions.
        shift_px = np.ascontiguousarray(displacement_cm / animation.pixel_cm - 0.5)
        return cls(shift_px, frame, position - frame)


def follow(animation: Animation, kinematics: Kinematics, tracks: Tracks) -> list[np.ndarray]:
    """Microlensing in magnitudes, [trial, image, epoch] for each velocity."""
    curves = []
    for velocity_kms, starts_cm in tracks:
        shift_cm = kinematics.displacement_cm(velocity_kms)
        path = Path.across(animation, kinematics.elapsed_days, shift_cm)
        curves.append(light_curves(animation, path, starts_cm / animation.pixel_cm))
    return curves


def light_curves(animation: Animation, path: Path, starts_px: np.ndarray) -> np.ndarray:
    """Microlensing in magnitudes, [trial, image, time], from starts [trial, image, (x, y)]."""
    curves = np.empty((*starts_px.shape[:2], path.frame.size), np.float32)
    for image in range(starts_px.shape[1]):
        curves[:, image] = image_curves(animation, path, image, starts_px[:, image])
    return curves


def image_curves(animation: Animation, path: Path, image: int, starts_px: np.ndarray) -> np.ndarray:
    """One image's microlensing in magnitudes, [track, time], from starts [track, (x, y)]."""
    return _sample(
        animation.codes[image],
        path.shift_px[image],
        path.frame,
        path.blend,
        np.ascontiguousarray(starts_px, dtype=np.float64),
        animation.step_mag,
    )


@inlined
def wrap(position_px: float, pixels: int) -> tuple[int, int, float]:
    """The two pixels either side of a position on a periodic axis, and the second one's share."""
    position_px -= pixels * np.floor(position_px * (1 / pixels))
    below = min(max(int(position_px), 0), pixels - 1)
    return below, below + 1 if below + 1 < pixels else 0, position_px - below


@kernel
def _sample(
    codes: np.ndarray,
    shift_px: np.ndarray,
    frame: np.ndarray,
    blend: np.ndarray,
    starts_px: np.ndarray,
    step_mag: float,
) -> np.ndarray:
    pixels, tracks, flat = codes.shape[-1], len(starts_px), codes.reshape(-1)
    curves = np.empty((tracks, frame.size), np.float32)
    corner, right, up = (
        np.empty(tracks, np.int64),
        np.empty(tracks, np.int64),
        np.empty(tracks, np.int64),
    )
    fx, fy = np.empty(tracks, np.float32), np.empty(tracks, np.float32)
    for time in range(frame.size):
        # Addresses first: this loop vectorises, and the next can then overlap its cache misses.
        for track in range(tracks):
            x0, x1, fx[track] = wrap(starts_px[track, 0] + shift_px[time, 0], pixels)
            y0, y1, fy[track] = wrap(starts_px[track, 1] + shift_px[time, 1], pixels)
            corner[track] = (frame[time] * pixels + y0) * pixels + x0
            right[track], up[track] = x1 - x0, (y1 - y0) * pixels
        later = np.float32(blend[time])
        for track in range(tracks):
            at, across, share = corner[track], right[track], fx[track]
            before = _bilinear(flat, at, across, up[track], share, fy[track])
            after = _bilinear(flat, at + pixels * pixels, across, up[track], share, fy[track])
            curves[track, time] = (before + later * (after - before)) * np.float32(step_mag)
    return curves


@inlined
def _bilinear(
    flat: np.ndarray, at: int, right: int, up: int, fx: np.float32, fy: np.float32
) -> np.float32:
    a, b = np.float32(flat[np.uint64(at)]), np.float32(flat[np.uint64(at + right)])
    c, d = np.float32(flat[np.uint64(at + up)]), np.float32(flat[np.uint64(at + up + right)])
    lower, upper = a + fx * (b - a), c + fx * (d - c)
    return lower + fy * (upper - lower) - np.float32(ZERO_CODE)
