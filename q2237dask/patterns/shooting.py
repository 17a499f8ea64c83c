"""Exactly periodic magnification patterns, in Einstein units of the mean mass."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from q2237dask.patterns.multipole import Tiling, expand
from q2237dask.patterns.triangles import render
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.stars import StarField


def shoot(
    macro: MacroModel, stars: StarField, *, side_re: float, pixels: int, lattice_re: float
) -> NDArray[np.float32]:
    """The absolute magnification, [y, x], averaged over each pixel."""
    tiling = Tiling.of(macro.cell(side_re), len(stars), 64 * lattice_re)
    field = expand(tiling, stars)
    width, height = tiling.tile_re
    pixel_re = side_re / pixels
    n = max(2, math.ceil(math.sqrt(width * height) / lattice_re))
    ax, ay = macro.eigenvalues
    return render(
        field.series, field.first, field.stars, height / width, n,
        (ax + field.convergence) * width / pixel_re, (ay + field.convergence) * width / pixel_re,
        ax * width / pixel_re, ay * height / pixel_re, 1 / (width * pixel_re),
        width * height / (n * pixel_re) ** 2,
        max(2.5, 20 * lattice_re) / pixel_re, pixels,
    )  # fmt: skip


def shoot_frames(
    macro: MacroModel,
    stars: StarField,
    times: Iterable[float],
    *,
    side_re: float,
    pixels: int,
    lattice_re: float,
) -> Iterator[NDArray[np.float32]]:
    """The pattern of `stars.at(time)` for each time."""
    for time in times:
        yield shoot(macro, stars.at(time), side_re=side_re, pixels=pixels, lattice_re=lattice_re)


def lattice_for(
    macro: MacroModel, *, pixel_re: float, error_mag: float, source_re: float = 0.0
) -> float:
    """The coarsest lattice that keeps the rms magnitude error under `error_mag`."""
    blur_re = math.hypot(pixel_re, 4 * source_re)
    return min(0.2, 0.03 * (error_mag / 0.01) ** 0.6 * (blur_re / 0.02) ** 0.5)
