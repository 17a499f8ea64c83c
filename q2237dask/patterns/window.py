"""A corner of a periodic pattern at fine pixels, for about the cost of its own area.

Every star still acts. Each tile of the lens plane is split into quarters, again and again, and a
part is dropped as soon as a bound shows that none of its light can reach the window.
"""

import math

import numpy as np

from q2237dask.jit import inlined, kernel
from q2237dask.patterns.clipped import COARSENING, add_block, develop
from q2237dask.patterns.multipole import REACH, TERMS, Tiling, expand
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.stars import StarField

_LARGEST_TILE_RE = 2.5
_MOST_CELLS_ACROSS_A_BLOCK = 9
_VECTOR = 8  # loops run over whole vectors of points
_INRADIUS = 1 / (2 * 3**0.5)  # of an equilateral triangle of unit side


class Window:
    """The square [0, window_re)^2 of the pattern of side ``side_re``."""

    def __init__(
        self,
        macro: MacroModel,
        star_count: int,
        *,
        side_re: float,
        window_re: float,
        pixels: int,
        lattice_re: float,
    ) -> None:
        self._macro, self._side_re, self._pixel_re = macro, side_re, window_re / pixels
        self._tiling = Tiling.of(macro.cell(side_re), star_count, _LARGEST_TILE_RE)
        width, height = self._tiling.tile_re
        self._splits = max(math.ceil(math.log2(width / lattice_re / _MOST_CELLS_ACROSS_A_BLOCK)), 0)
        block_re2 = width * height / 4**self._splits
        self._rows = 2 * max(round(height / 2**self._splits / lattice_re / 1.86), 1)
        self._columns = math.ceil(block_re2 / lattice_re**2 / self._rows)
        self._triangle_re2 = block_re2 / (2 * self._rows * self._columns)
        self._changes = np.zeros((pixels, pixels + 1))
        coarse = math.ceil(pixels / COARSENING)
        self._coarse = np.zeros((coarse, coarse + 1))

    def frame(self, stars: StarField) -> np.ndarray:
        """The absolute magnification, [y, x], averaged over each pixel."""
        field, pixel_re = expand(self._tiling, stars), self._pixel_re
        width, height = self._tiling.tile_re
        along_x, along_y = self._macro.eigenvalues
        edge_re = (4 * self._triangle_re2 / 3**0.5) ** 0.5
        stretch = max(1.0, field.convergence, abs(along_x), abs(along_y))
        longest_re = stretch * max(11 * edge_re**0.5, 20 * edge_re)
        _shoot(
            self._changes,
            self._coarse,
            field.series / (width * pixel_re),
            field.first,
            field.stars / (1, 1, width * pixel_re),
            height / width,
            (along_x * width / pixel_re, along_y * height / pixel_re),
            (
                (along_x + field.convergence) * width / pixel_re,
                (along_y + field.convergence) * width / pixel_re,
            ),
            (self._splits, self._rows, self._columns),
            self._triangle_re2 / pixel_re**2,
            longest_re / pixel_re,
            self._side_re / pixel_re,
        )
        # An edge at r from a star of mass m grows by m / r^2, which fixes the hole of triangles
        # left out round each star. Their light is thrown so far that it falls evenly.
        holes_re = np.sqrt(stars.mass * edge_re / longest_re) + _INRADIUS * edge_re
        background = np.pi * (holes_re**2).sum() / self._side_re**2
        return develop(self._changes, self._coarse, max(background, 1e-6))


@kernel
def _shoot(
    changes: np.ndarray,
    coarse: np.ndarray,
    series: np.ndarray,
    first: np.ndarray,
    stars: np.ndarray,
    aspect: float,
    tile_step_px: tuple[float, float],
    smooth: tuple[float, float],
    lattice: tuple[int, int, int],
    flux: float,
    longest_px: float,
    period_px: float,
) -> None:
    splits, rows, columns = lattice
    size, points = changes.shape[0], (rows + 1) * (columns + 1)
    room = max(4**splits, points) + _VECTOR
    centres, spare = np.zeros((2, room), np.float32), np.zeros((2, room), np.float32)
    mapped, near = np.zeros((3, room), np.float32), np.empty((len(stars) * 4 + 4, 3), np.float32)
    x, y, work = np.empty(points), np.empty(points), np.empty(2 * columns)
    terms = np.empty((TERMS, 2), np.float32)
    for tile_row in range(series.shape[0]):
        for tile_column in range(series.shape[1]):
            far = series[tile_row, tile_column]
            own = near[
                : _near_stars(near, stars, first, series.shape, tile_row, tile_column, aspect)
            ]
            far_shear = 0.0
            for k in range(1, TERMS):
                terms[k, 0], terms[k, 1] = far[k].real, far[k].imag
                far_shear += (
                    k * (abs(far[k].real) + abs(far[k].imag)) * (0.6 + aspect / 3) ** (k - 1)
                )
            origin_x = (tile_column + 0.5) * tile_step_px[0] - far[0].real
            origin_y = (tile_row + 0.5) * tile_step_px[1] + far[0].imag

            count, half = 1, 0.5
            # Blocks lean a quarter of a cell to each side, where their rows interlock.
            lean = 0.25 / columns / 2**splits
            centres[0, 0] = centres[1, 0] = 0.0
            for split in range(splits + 1):
                if split > 0:
                    half /= 2
                    count = _quarter(spare, centres, count, half, aspect)
                    centres, spare = spare, centres
                if split < min(2, splits):
                    continue
                radius = np.hypot(half + lean, half * aspect)
                _map(mapped, centres, count, terms, smooth, own, np.float32(radius))
                kept = 0
                for n in range(count):
                    reach = radius * (far_shear + mapped[2, n])
                    reach_x = reach + abs(smooth[0]) * (half + lean)
                    reach_y = reach + abs(smooth[1]) * half * aspect
                    centres[0, kept], centres[1, kept] = centres[0, n], centres[1, n]
                    kept += _can_land(
                        origin_x + mapped[0, n], reach_x, size, period_px
                    ) & _can_land(origin_y + mapped[1, n], reach_y, size, period_px)
                count = kept

            for n in range(count):
                for row in range(rows + 1):
                    start = centres[0, n] - half + lean * (2 * (row % 2) - 1)
                    level = centres[1, n] + half * aspect * (2 * row / rows - 1)
                    for column in range(columns + 1):
                        point = np.uint64(row * (columns + 1) + column)
                        spare[0, point], spare[1, point] = start + 4 * lean * column, level
                _map(mapped, spare, points, terms, smooth, own, np.float32(0))
                for each in range(points):
                    x[each], y[each] = origin_x + mapped[0, each], origin_y + mapped[1, each]
                add_block(changes, coarse, x, y, columns, flux, longest_px, period_px, work)


@inlined
def _near_stars(
    near: np.ndarray,
    stars: np.ndarray,
    first: np.ndarray,
    shape: tuple[int, int, int],
    tile_row: int,
    tile_column: int,
    aspect: float,
) -> int:
    count = 0
    for up in range(-REACH, REACH + 1):
        for right in range(-REACH, REACH + 1):
            tile = (tile_row + up) % shape[0] * shape[1] + (tile_column + right) % shape[1]
            for star in range(first[tile], first[tile + 1]):
                near[count, 0], near[count, 1] = (
                    stars[star, 0] + right,
                    stars[star, 1] + up * aspect,
                )
                near[count, 2] = stars[star, 2]
                count += 1
    return count


@inlined
def _quarter(out: np.ndarray, centres: np.ndarray, count: int, half: float, aspect: float) -> int:
    for n in range(4 * count):
        out[0, n] = centres[0, n // 4] + half * (2 * (n % 2) - 1)
        out[1, n] = centres[1, n // 4] + half * aspect * (2 * (n // 2 % 2) - 1)
    return 4 * count


@inlined
def _can_land(centre_px: float, reach_px: float, size: int, period_px: float) -> bool:
    gap = centre_px - size / 2
    return abs(gap - period_px * np.rint(gap / period_px)) < size / 2 + reach_px


@inlined
def _map(
    mapped: np.ndarray,
    points: np.ndarray,
    count: int,
    terms: np.ndarray,
    smooth: tuple[float, float],
    near: np.ndarray,
    radius: np.float32,
) -> None:
    """Source offsets in pixels, and with a radius, a bound on the near stars' shear within it."""
    u, v, x, y, shear = points[0], points[1], mapped[0], mapped[1], mapped[2]
    count = (count + _VECTOR - 1) // _VECTOR * _VECTOR
    for n in range(count):
        real = imag = np.float32(0)
        for k in range(TERMS - 1, 0, -1):
            real, imag = real + terms[k, 0], imag + terms[k, 1]
            real, imag = real * u[n] - imag * v[n], real * v[n] + imag * u[n]
        x[n], y[n] = np.float32(smooth[0]) * u[n] - real, np.float32(smooth[1]) * v[n] + imag
        shear[n] = 0
    tiny = np.float32(1e-12)
    for star in range(len(near)):
        star_u, star_v, mass = near[star, 0], near[star, 1], near[star, 2]
        for n in range(count):
            du, dv = u[n] - star_u, v[n] - star_v
            pull = mass / (du * du + dv * dv + tiny)
            x[n], y[n] = x[n] - pull * du, y[n] - pull * dv
        if radius > 0:
            for n in range(count):
                squared = (u[n] - star_u) * (u[n] - star_u) + (v[n] - star_v) * (v[n] - star_v)
                shear[n] += mass / max(squared - radius * np.sqrt(squared), tiny)
