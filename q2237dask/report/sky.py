"""A fit's patterns and tracks as they lie on the sky. Positions are (East, North) in R_E."""

from functools import lru_cache

import numpy as np
import xarray as xr
from scipy import ndimage

from q2237dask.physics.disk import HALF_LIGHT_RADII
from q2237dask.physics.kinematics import sky_direction, sky_to_pattern
from q2237dask.results import Results

_FEWEST_RE = 2.0


class SkyPattern:
    """One image's stored animation, turned to its angle, and the fit's track across it."""

    def __init__(self, run: Results, fit: xr.Dataset, animation: xr.Dataset, image: str) -> None:
        self.image = image
        self._turn = sky_to_pattern(run.config.lens.images[image].position_angle_deg)
        self._frames = animation["microlensing_mag"]
        self._frame_jd = animation["jd"].values
        self._pixel_re = animation.attrs["pixel_cm"] / animation.attrs["einstein_radius_cm"]
        self._periodic = bool(animation.attrs["periodic"])
        self._frame = lru_cache(maxsize=2)(self._read_frame)
        own = fit.sel(image=image)
        self.jd = fit["jd"].values
        self.track_re = np.column_stack([own["track_x_re"], own["track_y_re"]]) @ self._turn
        self.side_re = self._pixel_re * animation.sizes["pixel_x"]

    def source_re(self, jd: float) -> np.ndarray:
        """Where the source is at a Julian date."""
        return np.array([np.interp(jd, self.jd, along) for along in self.track_re.T])

    def magnitudes(self, jd: float, positions_re: np.ndarray) -> np.ndarray:
        """Microlensing at [..., (East, North)], read as the search does. NaN beyond a window."""
        place = np.interp(jd, self._frame_jd, np.arange(self._frame_jd.size))
        before = min(int(place), self._frame_jd.size - 2)
        pixels = np.moveaxis(positions_re @ self._turn.T / self._pixel_re - 0.5, -1, 0)[::-1]
        mode = "grid-wrap" if self._periodic else "constant"
        early, late = (
            ndimage.map_coordinates(self._frame(index), pixels, order=1, mode=mode, cval=np.nan)
            for index in (before, before + 1)
        )
        return early + (place - before) * (late - early)

    def picture(self, jd: float, centre_re: np.ndarray, half_re: float, pixels: int) -> np.ndarray:
        """A square round a point, as [North, East], both rising."""
        steps = ((np.arange(pixels) + 0.5) / pixels * 2 - 1) * half_re
        return self.magnitudes(jd, centre_re + np.stack(np.meshgrid(steps, steps), axis=-1))

    def _read_frame(self, index: int) -> np.ndarray:
        return self._frames.sel(image=self.image).isel(epoch=index).values


def sky_patterns(run: Results, fit: xr.Dataset) -> list[SkyPattern]:
    """The pattern of each of the lens's images, from the animation that a fit was made on."""
    animation = run.animation(fit["animation"].item())
    return [SkyPattern(run, fit, animation, image) for image in run.config.lens.images]


def half_view_re(fit: xr.Dataset, patterns: list[SkyPattern]) -> float:
    """Half the side of a view that holds the tracks, the disk and, if it can, a few caustics."""
    track_re = max(np.ptp(one.track_re, axis=0).max() for one in patterns)
    needed_re = 0.65 * track_re + 1.5 * np.abs(disk_outline_re(fit)).max()
    return float(max(needed_re, min(_FEWEST_RE, patterns[0].side_re / 2)))


def disk_outline_re(fit: xr.Dataset) -> np.ndarray:
    """The ellipse that holds half of the disk's light, as [point, (East, North)]."""
    radius_re = HALF_LIGHT_RADII * float(fit["disk_radius_cm"] / fit["einstein_radius_cm"])
    angle_deg = float(fit["disk_angle_deg"])
    phase = np.linspace(0, 2 * np.pi, 49)[:, None]
    major = sky_direction(angle_deg)
    minor = sky_direction(angle_deg + 90)
    return radius_re * (
        np.cos(phase) * major + float(fit["cos_inclination"]) * np.sin(phase) * minor
    )
