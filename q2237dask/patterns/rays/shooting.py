"""Exactly periodic magnification patterns, in Einstein units of the mean mass."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numpy.typing import NDArray

from q2237dask.errors import InputError
from q2237dask.patterns.rays.coarse import CoarseGrids
from q2237dask.patterns.rays.lattice import Lattice
from q2237dask.patterns.rays.multipole import TiledField, Tiling, expand
from q2237dask.patterns.rays.triangles import Canvas
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.ridges import EvenedStars
from q2237dask.physics.stars import StarField

__all__ = ["Shooter", "check_grid", "shoot", "shoot_frames"]

MIN_PIXELS = 16
MAX_PIXELS = 8192
MAX_LATTICE_POINTS = 4e9

_MAX_TILES = 1_000_000
_MAX_STRIP_POINTS = 5e7
_THREADS_BYTES = 2**30
_POINTS_ACROSS_TILE = 48
# A pixel holds 2^31 counts, so magnifications up to 16,384 need no second attempt.
_COUNTS_PER_MAGNIFICATION = 2.0**17
# Keeps rounding small where a pixel holds very many triangles.
_COUNTS_PER_TRIANGLE = 2.0**10


def shoot(
    macro: MacroModel,
    stars: StarField,
    *,
    side_re: float,
    pixels: int,
    lattice_re: float,
    workers: int = 1,
    coarse_grids: bool = True,
) -> NDArray[np.float32]:
    """The absolute magnification, [y, x], averaged over each pixel of a periodic square.

    The lens plane is sampled at one point or more to each `lattice_re` squared; `lattice_for`
    chooses it. The result is the same for any number of `workers`, which are threads. Unless
    it has `coarse_grids`, the stars' faint light is placed exactly, which is slow at fine pixels.
    """
    return Shooter(macro, stars, side_re, pixels, lattice_re, workers, coarse_grids).frame(0.0)


def shoot_frames(
    macro: MacroModel,
    stars: StarField | EvenedStars,
    times: Iterable[float],
    *,
    side_re: float,
    pixels: int,
    lattice_re: float,
) -> Iterator[NDArray[np.float32]]:
    """The pattern of `stars.at(time)` at each time, as a new array each.

    They use no coarse grids, which save little at such pixels and would change stored trials.
    """
    return map(Shooter(macro, stars, side_re, pixels, lattice_re, coarse_grids=False).frame, times)


def check_grid(side_re: float, pixels: int) -> None:
    """Refuse a pattern's side or pixel count that is out of range."""
    if not 1e-3 <= side_re <= 1e5:
        raise InputError(f"the side must be from 0.001 to 100,000 Einstein radii, not {side_re}")
    if not isinstance(pixels, int | np.integer) or not MIN_PIXELS <= pixels <= MAX_PIXELS:
        raise InputError(
            f"pixels must be a whole number from {MIN_PIXELS} to {MAX_PIXELS}, not {pixels}"
        )


class Shooter:
    """Shoots frames of one star field, which share their tiles, lattice and working memory.

    The arguments are those of `shoot`.
    """

    def __init__(
        self,
        macro: MacroModel,
        stars: StarField | EvenedStars,
        side_re: float,
        pixels: int,
        lattice_re: float,
        workers: int = 1,
        coarse_grids: bool = True,
    ) -> None:
        check_grid(side_re, pixels)
        if not lattice_re > 0:
            raise InputError(f"lattice_re must be positive, not {lattice_re}")
        self._macro = macro
        self._stars = stars
        self._pixel_re = side_re / pixels
        cell_re = macro.cell(side_re)
        convergence = math.pi * float(stars.mass.sum()) / math.prod(cell_re)
        usual_stretch = max(1.0, convergence, *map(abs, macro.eigenvalues))
        # A small pattern needs a fine lattice, or ordinary triangles would span much of it.
        lattice_re = min(lattice_re, side_re / (80 * usual_stretch))
        self.lattice = _affordable_lattice(cell_re, len(stars), lattice_re)

        # Beside a star, triangles are stretched, faint and thrown far. Past this length their light
        # is spread evenly, at an error well under the lattice's own.
        spacing_re = self.lattice.spacing_re
        longest_re = usual_stretch * max(11 * math.sqrt(spacing_re), 20 * spacing_re)
        longest = min(longest_re, side_re / 4) / self._pixel_re
        # Only a minimum is never demagnified. Elsewhere, faint light counts in the dark troughs.
        caution = 1.0 if min(macro.eigenvalues) > 0 else 2.5
        usual_side = caution * usual_stretch * spacing_re / self._pixel_re
        blank_coarse = partial(CoarseGrids.blank, pixels, usual_side)
        if coarse_grids:
            longest = min(longest, 2 * blank_coarse().ends)
        thread_bytes = 4 * (pixels + longest) ** 2 + 16 * self.lattice.strip_points
        threads = max(1, min(workers, self.lattice.tiling.rows, int(_THREADS_BYTES / thread_bytes)))
        self._canvases = [
            Canvas(int(pixels), longest, blank_coarse() if coarse_grids else None)
            for _ in range(threads)
        ]
        self._strips = [self.lattice.empty_strip() for _ in range(threads)]

    def frame(self, time: float) -> NDArray[np.float32]:
        """Return the absolute magnification, [y, x], of the stars as `stars.at(time)` has them."""
        field = expand(self.lattice.tiling, self._stars.at(time))
        mean = abs(self._macro.magnification)
        canvas = self._canvases[0]
        triangle = 0.5 * (self.lattice.spacing_re / self._pixel_re) ** 2
        counts = max(_COUNTS_PER_MAGNIFICATION / min(mean, 1.0), _COUNTS_PER_TRIANGLE / triangle)
        while True:
            placed = self._deposit(field, counts * triangle)
            coarse = np.zeros((1, 1)) if canvas.coarse is None else canvas.coarse.develop()
            # The light that was not placed is spread evenly, and the coarse grids only move it.
            coarse = (coarse - coarse.mean()) * (counts * triangle)
            even = mean * counts - placed / canvas.pixels**2
            image, total = canvas.develop(even + coarse, 1 / counts)
            # Each pixel that overflows takes 2^32 from the total.
            if abs(total - placed) < 2**31:
                return image
            counts /= 16

    def _deposit(self, field: TiledField, flux: float) -> float:
        """Put every triangle on the first canvas, and return the flux that was placed."""
        threads = len(self._canvases)
        rows = self.lattice.tiling.rows

        def share(thread: int) -> list[float]:
            canvas = self._canvases[thread]
            strip = self._strips[thread]
            first = thread * rows // threads
            last = (thread + 1) * rows // threads
            placed = []
            for row in range(first - 1, last):
                self.lattice.map_strip(strip, self._macro, field, row, self._pixel_re)
                if row >= first:
                    placed.append(canvas.add_strip(strip, flux))
            return placed

        if threads == 1:
            return math.fsum(share(0))
        with ThreadPoolExecutor(threads) as pool:
            shares = list(pool.map(share, range(threads)))
        for canvas in self._canvases[1:]:
            self._canvases[0].absorb(canvas)
        return math.fsum(placed for strips in shares for placed in strips)


def _affordable_lattice(cell_re: tuple[float, float], stars: int, lattice_re: float) -> Lattice:
    width, height = cell_re
    points = width / lattice_re * height / lattice_re
    if points <= MAX_LATTICE_POINTS:
        tiling = Tiling.from_cell(cell_re, stars, _POINTS_ACROSS_TILE * lattice_re)
        if tiling.rows * tiling.columns <= _MAX_TILES and points / tiling.rows <= _MAX_STRIP_POINTS:
            return Lattice.from_tiling(tiling, lattice_re)
    raise InputError(
        f"a lens cell of {width:.3g} by {height:.3g} Einstein radii needs {points:.2g} lattice "
        f"points, {lattice_re:.2g} apart. The limit is {MAX_LATTICE_POINTS:.0g}, and less for a "
        "very thin cell: use a smaller side, a lower magnification or a larger error"
    )
