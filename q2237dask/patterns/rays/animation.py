"""Animations: frames of moving stars for every image, convolved with one disk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np

from q2237dask.config import Config
from q2237dask.patterns.formats.gerlumph import GerlumphMap
from q2237dask.patterns.rays.accuracy import lattice_for
from q2237dask.patterns.rays.coding import encode, encode_frames
from q2237dask.patterns.rays.convolution import convolve, disk_filter, transform
from q2237dask.patterns.rays.resolution import LATTICE_SHARE, Sampling, View
from q2237dask.patterns.rays.shooting import shoot_frames
from q2237dask.patterns.rays.window import Window
from q2237dask.physics.disk import Disk
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.populations import draw_masses
from q2237dask.physics.profiles import SourceProfile
from q2237dask.physics.ridges import EvenedStars
from q2237dask.physics.sources import fixed_profile
from q2237dask.physics.stars import StarField, draw_stars


@dataclass(frozen=True)
class Spectra:
    """The transformed frames of one view, relative to the macro magnification."""

    view: View
    values: np.ndarray  # [image, frame, ky, kx]
    faintest: np.ndarray  # [image, frame]


@dataclass(frozen=True)
class Animation:
    """Every image's magnification pattern for one disk, at a series of times.

    The values are coded as in `coding`. Pixel i is centred at (i + 1/2) pixel_cm.
    """

    codes: np.ndarray  # uint16 [image, frame, y, x]
    days: np.ndarray  # [frame], from the segment's first epoch
    pixel_cm: float
    step_mag: float
    margin_cm: float | None  # tracks keep this far inside a window; None where they may wrap

    @property
    def side_cm(self) -> float:
        """The side of a frame in the source plane."""
        return self.pixel_cm * self.codes.shape[-1]


@dataclass(frozen=True)
class MapPart:
    """Where on a ready-made map a batch looks, as shares of the room that a window leaves."""

    map: GerlumphMap
    place: np.ndarray


def draw_star_fields(
    rng: np.random.Generator, config: Config, fraction_scale: float = 1.0
) -> list[StarField]:
    """Draw independent stars for each image, with its stellar fraction times ``fraction_scale``."""
    settings = config.stars
    fields = []
    for image in config.lens.images.values():
        stars = draw_stars(
            rng,
            MacroModel(image.kappa, image.gamma),
            config.animation.side_re,
            stellar_fraction=image.stellar_fraction * fraction_scale,
            mass_slope=settings.mass_slope,
            mass_range=1.0 if settings.mass_function == "equal" else settings.mass_range,
        )
        if settings.mass_function in ("chabrier", "kroupa"):
            stars = replace(stars, mass=draw_masses(rng, settings.mass_function, len(stars)))
        fields.append(stars)
    return fields


def shoot_view(
    view: View,
    fields: Sequence[StarField | MapPart],
    config: Config,
    *,
    einstein_radius_cm: float,
    star_speed_cm_per_day: float,
) -> Spectra:
    """Shoot and transform every frame of a view, from each image's stars or ready-made map.

    ``star_speed_cm_per_day`` is the stars' dispersion in each coordinate. It and the Einstein
    radius of the mean mass are in the source plane.
    """
    times = np.array(view.days) * star_speed_cm_per_day / einstein_radius_cm
    shape = (len(fields), times.size)
    values = np.empty((*shape, view.pixels, view.pixels // 2 + 1), np.complex64)
    faintest = np.empty(shape, np.float32)
    view_re = view.side_cm / einstein_radius_cm
    for index, (image, stars) in enumerate(zip(config.lens.images.values(), fields, strict=True)):
        macro = MacroModel(image.kappa, image.gamma)
        frames: Iterator[np.ndarray]
        if isinstance(stars, MapPart):
            corner_re = stars.place * max(stars.map.side_re - view_re, 0)
            frames = repeat(stars.map.window(corner_re, view_re, view.pixels), times.size)
        else:
            frames = _shot_frames(view, macro, stars, times, config, einstein_radius_cm)
        for number, frame in enumerate(frames):
            relative = frame * np.float32(1 / abs(macro.magnification))
            values[index, number] = transform(relative)
            faintest[index, number] = max(relative.min(), 1e-4)
    return Spectra(view, values, faintest)


def lattice_of_view(
    view: View, macro: MacroModel, config: Config, einstein_radius_cm: float
) -> float:
    """Return the lattice spacing, in Einstein radii, that meets a view's share of the error."""
    return lattice_for(
        macro,
        pixel_re=view.side_cm / einstein_radius_cm / view.pixels,
        error_mag=LATTICE_SHARE * config.animation.error_mag,
        source_re=view.resolved_radius_cm / einstein_radius_cm,
    )


def _shot_frames(
    view: View,
    macro: MacroModel,
    stars: StarField,
    times: np.ndarray,
    config: Config,
    einstein_radius_cm: float,
) -> Iterator[np.ndarray]:
    view_re = view.side_cm / einstein_radius_cm
    lattice_re = lattice_of_view(view, macro, config, einstein_radius_cm)
    grid: dict[str, Any] = {"side_re": config.animation.side_re, "pixels": view.pixels}
    moving = moving_stars(stars, macro, config)
    if view.periodic:
        return shoot_frames(macro, moving, times, lattice_re=lattice_re, **grid)
    window = Window(macro, len(stars), window_re=view_re, lattice_re=lattice_re, **grid)
    return map(window.frame, map(moving.at, times))


def moving_stars(stars: StarField, macro: MacroModel, config: Config) -> StarField | EvenedStars:
    """What gives the stars at each time, with or without ``animation.even_ridges``."""
    if not config.animation.even_ridges:
        return stars
    return EvenedStars.in_box(stars, macro, config.animation.side_re)


def animate(
    spectra: Spectra,
    disk: Disk,
    sampling: Sampling,
    config: Config,
    step_mag: float,
    sharpened: bool = False,
    profile: SourceProfile | None = None,
) -> Animation:
    """Convolve a view with one disk, which has one orientation on the sky for all images.

    ``step_mag`` is the difference between neighbouring codes. Frames that are ``sharpened`` in time
    give better light curves when interpolated, but each alone is no longer the true pattern.
    ``profile`` is by default that of the settings.
    """
    view = spectra.view
    pixels = sampling.pixels
    profile = profile or fixed_profile(config)
    days = np.array(view.days)[list(sampling.frames)]
    codes = np.empty((len(spectra.values), len(sampling.frames), pixels, pixels), np.uint16)
    for index, image in enumerate(config.lens.images.values()):
        gain = disk_filter(
            disk,
            position_angle_deg=image.position_angle_deg,
            side_cm=view.side_cm,
            shot_pixels=view.pixels,
            pixels=pixels,
            profile=profile,
        )
        # Ringing beside a caustic can undershoot; a true convolution cannot.
        frames = (
            np.maximum(convolve(spectra.values[index, n], gain), spectra.faintest[index, n])
            for n in sampling.frames
        )
        if sharpened:
            encode_frames(codes[index], frames, days, step_mag)
        else:
            for number, frame in enumerate(frames):
                codes[index, number] = encode(frame, step_mag)
    return Animation(codes, days, view.side_cm / pixels, step_mag, sampling.margin_cm)
