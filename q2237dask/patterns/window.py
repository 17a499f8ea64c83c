"""A corner of a periodic pattern at fine pixels, for about the cost of its own area.

Every star still acts. Each tile of the lens plane is split into quarters, again and again, and a
part is dropped as soon as a bound shows that none of its light can reach the window.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from q2237dask.jit import inlined, kernel
from q2237dask.lanes import (
    SINGLES,
    greater,
    least,
    lesser,
    load,
    magnitude,
    nearest,
    root,
    spread,
    store,
)
from q2237dask.patterns.clipped import BORDER, blank_surface, develop
from q2237dask.patterns.edges import SLOTS, Surface, empty_tables
from q2237dask.patterns.multipole import REACH, TERMS, Tiling, expand
from q2237dask.patterns.patches import add_patch, empty_patch, lay_fluxes, nudged
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.stars import StarField

WIDEST_WINDOW = 0.65  # of the pattern's side; past this the whole pattern is as cheap

_LARGEST_TILE_RE = 2.5
_MOST_CELLS_ACROSS_A_BLOCK = 9
_INRADIUS = 1 / (2 * 3**0.5)  # of an equilateral triangle of unit side
_COUNTS_PER_MAGNIFICATION, _COUNTS_PER_TRIANGLE = 2.0**16, 2.0**10
_TINY = 1e-12  # a point may fall exactly on a star


class _Block(NamedTuple):
    """The lattice in the smallest part of a tile, laid out as a patch. Lengths are tile widths."""

    splits: int
    rows: int
    columns: int
    lean: float  # blocks stick out this far to each side, where their rows interlock
    offsets: np.ndarray  # [x or y, point], from the block's centre
    colours: np.ndarray

    @classmethod
    def of(cls, tile_re: tuple[float, float], lattice_re: float) -> Self:
        width, height = tile_re
        splits = max(math.ceil(math.log2(width / lattice_re / _MOST_CELLS_ACROSS_A_BLOCK)), 0)
        rows = 2 * max(round(height / 2**splits / lattice_re / 1.86), 1)
        columns = math.ceil(width * height / 4**splits / lattice_re**2 / rows)
        points = [
            (min(i, columns), row) for row in range(rows + 1) for i in range(columns + 1 + row % 2)
        ]
        column, row = np.array(points).T
        shifted = 1 - row % 2
        x, y = (column + 0.5 * shifted - 0.25) / columns - 0.5, (row / rows - 0.5) * height / width
        offsets = np.pad([x, y], ((0, 0), (0, -x.size % SINGLES)), "edge") / 2**splits
        colours = column % 2 + 2.0 * shifted
        return cls(
            splits, rows, columns, 0.25 / columns / 2**splits, offsets.astype(np.float32), colours
        )


class _Mapping(NamedTuple):
    """The lens equation, from tile widths to pixels."""

    series: np.ndarray
    first: np.ndarray
    stars: np.ndarray
    aspect: float
    step_x: float  # from tile to tile
    step_y: float
    smooth_x: float
    smooth_y: float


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
        self._stretch = max(1.0, macro.kappa, *map(abs, macro.eigenvalues))
        lattice_re = min(lattice_re, side_re / (80 * self._stretch))
        block = self._block = _Block.of(self._tiling.tile_re, lattice_re)
        triangles = 2 * block.rows * block.columns * 4**block.splits
        self._triangle_re2 = math.prod(self._tiling.tile_re) / triangles
        edge_re = self._edge_re = (4 * self._triangle_re2 / 3**0.5) ** 0.5
        self._longest_re = min(self._stretch * max(11 * edge_re**0.5, 20 * edge_re), side_re / 4)
        self._surface = blank_surface(
            pixels, side_re / self._pixel_re, self._longest_re / self._pixel_re
        )

    def frame(self, stars: StarField) -> np.ndarray:
        """The absolute magnification, [y, x], averaged over each pixel."""
        field, pixel_re = expand(self._tiling, stars), self._pixel_re
        width, height = self._tiling.tile_re
        along_x, along_y = self._macro.eigenvalues
        mapping = _Mapping(
            field.series / (width * pixel_re),
            field.first,
            field.stars / (1, 1, width * pixel_re),
            height / width,
            along_x * width / pixel_re,
            along_y * height / pixel_re,
            (along_x + field.convergence) * width / pixel_re,
            (along_y + field.convergence) * width / pixel_re,
        )
        # An edge at r from a star of mass m grows by m / r^2, which fixes the hole of triangles
        # left out round each star. Their light is thrown so far that it falls evenly.
        edge_re = self._edge_re
        holes_re = np.sqrt(stars.mass * edge_re / self._longest_re) + _INRADIUS * edge_re
        background = max(np.pi * (holes_re**2).sum() / self._side_re**2, 1e-6)
        triangle = self._triangle_re2 / pixel_re**2
        counts = max(
            _COUNTS_PER_MAGNIFICATION / min(abs(self._macro.magnification), 1.0),
            _COUNTS_PER_TRIANGLE / triangle,
        )
        while True:
            _shoot(
                self._surface, mapping, self._block, counts * triangle, self._longest_re / pixel_re
            )
            if (image := develop(self._surface, background, 1 / counts)) is not None:
                return image
            counts /= 16


class _Tile(NamedTuple):
    """One tile's share of a mapping, with its centre moved by whole periods towards the window."""

    terms: np.ndarray
    near: np.ndarray
    smooth_x: float
    smooth_y: float
    x: float  # from the window's centre
    y: float


@kernel
def _shoot(
    surface: Surface, mapping: _Mapping, block: _Block, flux: float, longest_px: float
) -> None:
    length, width, colours = block.colours.size, block.columns + 1, block.colours
    room = max(4**block.splits, 2 * length) + 4 * SINGLES
    work = np.zeros((8, room), np.float32)
    x, y, idle = work[5], work[6], work[7]
    near = np.empty((len(mapping.stars) * 4 + 4, 3), np.float32)
    terms = np.empty((TERMS, 2), np.float32)
    patch, full, tables = empty_patch(), empty_patch(), empty_tables(surface)
    for start in range(0, SLOTS - length + 1, length):
        lay_fluxes(full.up[start:], full.down[start:], block.rows + 1, width, flux)
    for n in range(room):
        idle[n] = 0 if n < length and full.up[width + n] + full.down[width + n] > 0 else 1e30
    middle, filled = (surface.last + BORDER) / 2, 0
    tile_rows, tile_columns, _ = mapping.series.shape
    for number in range(tile_rows * tile_columns + 1):
        count, tile = 1, _Tile(terms, near, 0.0, 0.0, 0.0, 0.0)
        # One more round, with nothing new, adds the last patch.
        is_last = number == tile_rows * tile_columns
        if not is_last:
            row, column = divmod(number, tile_columns)
            tile = _tile(mapping, row, column, terms, near, middle - BORDER, surface.period)
            count = _blocks_in_reach(work, tile, block, mapping.aspect, middle, surface.period)
        for each in range(count):
            if not is_last:
                _map_block(x, y, tile, block.offsets, work[0, each], work[1, each])
                if not _lands(x, y, idle, length, width, tile, middle, surface.period, longest_px):
                    continue
                to_x, to_y = patch.x, patch.y
                for n in range(length):
                    slot = np.uint64(filled + n)
                    to_x[slot], to_y[slot] = nudged(
                        middle + tile.x + x[n], middle + tile.y + y[n], colours[n]
                    )
                filled += length
            if filled + length > SLOTS or is_last:
                for n in range(filled + width):
                    patch.up[n], patch.down[n] = full.up[n], full.down[n]
                add_patch(surface, tables, patch, filled, width, longest_px, True)
                filled = 0


@inlined
def _tile(
    mapping: _Mapping,
    row: int,
    column: int,
    terms: np.ndarray,
    near: np.ndarray,
    middle_px: float,
    period_px: float,
) -> _Tile:
    series, first, stars = mapping.series, mapping.first, mapping.stars
    rows, columns, _ = series.shape
    count = 0
    for up in range(-REACH, REACH + 1):
        start, beside = (row + up) % rows * columns, (column - REACH) % columns
        for right in range(-REACH, REACH + 1):
            for star in range(first[start + beside], first[start + beside + 1]):
                near[count, 0] = stars[star, 0] + right
                near[count, 1] = stars[star, 1] + up * mapping.aspect
                near[count, 2] = stars[star, 2]
                count += 1
            beside = beside + 1 if beside + 1 < columns else 0
    for k in range(TERMS):
        terms[k, 0], terms[k, 1] = series[row, column, k].real, series[row, column, k].imag
    # The large, constant parts stay in double precision.
    x = (column + 0.5) * mapping.step_x - series[row, column, 0].real - middle_px
    y = (row + 0.5) * mapping.step_y + series[row, column, 0].imag - middle_px
    x, y = x - period_px * np.rint(x / period_px), y - period_px * np.rint(y / period_px)
    return _Tile(terms, near[:count], mapping.smooth_x, mapping.smooth_y, x, y)


@inlined
def _blocks_in_reach(
    work: np.ndarray, tile: _Tile, block: _Block, aspect: float, half_px: float, period_px: float
) -> int:
    """Leave in ``work[:2]`` the centres of the blocks whose light may land. Return how many."""
    u, v, kept_u, kept_v, miss = work[0], work[1], work[2], work[3], work[4]
    near, far_shear, power = tile.near, 0.0, 1.0
    for k in range(1, TERMS):
        far_shear += k * (abs(tile.terms[k, 0]) + abs(tile.terms[k, 1])) * power
        power *= 0.6 + aspect / 3
    count, half = 1, 0.5
    u[0] = v[0] = 0.0
    for split in range(block.splits + 1):
        if split > 0:
            half /= 2
            for n in range(count):
                kept_u[n], kept_v[n] = u[n], v[n]
            for n in range(count):
                for corner in range(4):
                    u[4 * n + corner] = kept_u[n] + half * (2 * (corner % 2) - 1)
                    v[4 * n + corner] = kept_v[n] + half * aspect * (2 * (corner // 2) - 1)
            count *= 4
        if split < min(2, block.splits):
            continue
        radius = np.sqrt((half + block.lean) ** 2 + (half * aspect) ** 2)
        for n in range(0, count, SINGLES):
            own_u, own_v = load(u, n), load(v, n)
            x, y = _mapped(tile, own_u, own_v)
            shear = spread(np.float32(far_shear))
            for star in range(len(near)):
                du, dv = own_u - near[star, 0], own_v - near[star, 1]
                squared = du * du + dv * dv
                shear += near[star, 2] / greater(squared - radius * root(squared), _TINY)
            gap_x = _apart(x + tile.x, period_px) - abs(tile.smooth_x) * (half + block.lean)
            gap_y = _apart(y + tile.y, period_px) - abs(tile.smooth_y) * half * aspect
            store(miss, n, greater(gap_x, gap_y) - radius * shear)
        kept = 0
        for n in range(count):
            u[kept], v[kept] = u[n], v[n]
            kept += miss[n] < half_px
        count = kept
    return count


@inlined
def _map_block(
    x: np.ndarray, y: np.ndarray, tile: _Tile, offsets: np.ndarray, u: float, v: float
) -> None:
    points = offsets.shape[1]
    for n in range(0, points, SINGLES):
        own_x, own_y = _mapped(tile, u + load(offsets, n), v + load(offsets, points + n))
        store(x, n, own_x)
        store(y, n, own_y)


@inlined
def _lands(
    x: np.ndarray,
    y: np.ndarray,
    idle: np.ndarray,
    length: int,
    width: int,
    tile: _Tile,
    half_px: float,
    period_px: float,
    longest_px: float,
) -> bool:
    """Whether the box round any two triangles that share a short enough edge meets the window."""
    miss = load(idle, length)
    for n in range(0, length, SINGLES):
        gap_x, dx = _rhombus(x, n, width, tile.x, period_px)
        gap_y, dy = _rhombus(y, n, width, tile.y, period_px)
        too_long = dx * dx + dy * dy - (1.01 * longest_px) ** 2
        miss = lesser(miss, greater(greater(gap_x, gap_y) - half_px, too_long) + load(idle, n))
    return bool(least(miss) < 0)


@inlined
def _rhombus(x: np.ndarray, n: int, width: int, origin_px: float, period_px: float) -> Any:
    """Along one axis, its gap from the window's centre, and its shared edge."""
    a, b, c, d = load(x, n), load(x, n + 1), load(x, n + width), load(x, n + width + 1)
    low, high = lesser(lesser(a, b), lesser(c, d)), greater(greater(a, b), greater(c, d))
    return _apart(0.5 * (low + high) + origin_px, period_px) - 0.5 * (high - low), d - a


@inlined
def _apart(x: Any, period_px: float) -> Any:
    return magnitude(x - period_px * nearest(x * (1 / period_px)))


@inlined
def _mapped(tile: _Tile, u: Any, v: Any) -> Any:
    """Source offsets in pixels, for a vector of offsets from the tile's centre."""
    terms, near = tile.terms, tile.near
    real = imag = spread(np.float32(0))
    for k in range(TERMS - 1, 0, -1):
        real, imag = real + terms[k, 0], imag + terms[k, 1]
        real, imag = real * u - imag * v, real * v + imag * u
    x, y = tile.smooth_x * u - real, tile.smooth_y * v + imag
    for star in range(len(near)):
        du, dv = u - near[star, 0], v - near[star, 1]
        pull = near[star, 2] / (du * du + (dv * dv + _TINY))
        x, y = x - pull * du, y - pull * dv
    return x, y
