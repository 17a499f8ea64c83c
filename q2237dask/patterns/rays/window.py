"""A corner of a periodic pattern at fine pixels, for about the cost of its own area.

Every star still acts, but only the parts of the lens plane whose light can land are mapped.
"""

import math

import numpy as np
from numpy.typing import NDArray

from q2237dask.jit import kernel
from q2237dask.lanes import SINGLES
from q2237dask.patterns.rays.blocks import (
    Block,
    LensMapping,
    Tile,
    blocks_in_reach,
    lands,
    map_block,
    tile_of,
)
from q2237dask.patterns.rays.edges import BAND, SLOTS, Surface, empty_tables
from q2237dask.patterns.rays.multipole import TERMS, Tiling, expand
from q2237dask.patterns.rays.patches import NUDGE, add_patch, empty_patch, lay_fluxes, nudged
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.stars import StarField

WIDEST_WINDOW = 0.65  # of the pattern's side; past this the whole pattern is as cheap

_LARGEST_TILE_RE = 2.5
_INRADIUS = 1 / (2 * 3**0.5)  # of an equilateral triangle of unit side
_COUNTS_PER_MAGNIFICATION = 2.0**16
_COUNTS_PER_TRIANGLE = 2.0**10

# Pixel 0 of the window is at this place on the canvas.
BORDER = 1
# Rounding leaves a pixel far nearer to zero than this, so a lower count has overflowed.
_OVERFLOWED = -(2**24)


class Window:
    """Shoots the square [0, window_re)^2 of a periodic pattern of side ``side_re``.

    Lengths are in Einstein radii of the mean mass. ``pixels`` counts those along the window's side,
    ``lattice_re`` is the spacing of the rays, and ``star_count`` sets the size of the tiles.
    """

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
        self._macro = macro
        self._side_re = side_re
        self._pixel_re = window_re / pixels
        self._tiling = Tiling.from_cell(macro.cell(side_re), star_count, _LARGEST_TILE_RE)
        self._stretch = max(1.0, macro.kappa, *map(abs, macro.eigenvalues))
        lattice_re = min(lattice_re, side_re / (80 * self._stretch))
        block = Block.for_tile(self._tiling.tile_re, lattice_re)
        self._block = block
        triangles = 2 * block.rows * block.columns * 4**block.splits
        self._triangle_re2 = math.prod(self._tiling.tile_re) / triangles
        edge_re = (4 * self._triangle_re2 / 3**0.5) ** 0.5
        self._edge_re = edge_re
        self._longest_re = min(self._stretch * max(11 * edge_re**0.5, 20 * edge_re), side_re / 4)
        self._surface = blank_surface(
            pixels, side_re / self._pixel_re, self._longest_re / self._pixel_re
        )

    def frame(self, stars: StarField) -> np.ndarray:
        """The absolute magnification, [y, x], averaged over each pixel."""
        field = expand(self._tiling, stars)
        pixel_re = self._pixel_re
        width, height = self._tiling.tile_re
        along_x, along_y = self._macro.eigenvalues
        mapping = LensMapping(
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
            image = develop(self._surface, background, 1 / counts)
            if image is not None:
                return image
            counts /= 16


@kernel
def _shoot(
    surface: Surface, mapping: LensMapping, block: Block, flux: float, longest_px: float
) -> None:
    """Map every block whose light can land in the window, and add its triangles to the canvas."""
    length = block.colours.size
    width = block.columns + 1
    colours = block.colours
    room = max(4**block.splits, 2 * length) + 4 * SINGLES
    work = np.zeros((8, room), np.float32)
    x = work[5]
    y = work[6]
    idle = work[7]
    near = np.empty((len(mapping.stars) * 4 + 4, 3), np.float32)
    terms = np.empty((TERMS, 2), np.float32)
    patch = empty_patch()
    full = empty_patch()
    tables = empty_tables(surface)
    for start in range(0, SLOTS - length + 1, length):
        lay_fluxes(full.up[start:], full.down[start:], block.rows + 1, width, flux)
    for n in range(room):
        idle[n] = 0 if n < length and full.up[width + n] + full.down[width + n] > 0 else 1e30
    middle = (surface.last + BORDER) / 2
    filled = 0
    tile_rows, tile_columns, _ = mapping.series.shape
    for number in range(tile_rows * tile_columns + 1):
        count = 1
        tile = Tile(terms, near, 0.0, 0.0, 0.0, 0.0)
        # One more round, with nothing new, adds the last patch.
        is_last = number == tile_rows * tile_columns
        if not is_last:
            row, column = divmod(number, tile_columns)
            tile = tile_of(mapping, row, column, terms, near, middle - BORDER, surface.period)
            count = blocks_in_reach(work, tile, block, mapping.aspect, middle, surface.period)
        for each in range(count):
            if not is_last:
                map_block(x, y, tile, block.offsets, work[0, each], work[1, each])
                if not lands(x, y, idle, length, width, tile, middle, surface.period, longest_px):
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


def blank_surface(pixels: int, period_px: float, longest_px: float) -> Surface:
    """Return an empty canvas for a window of ``pixels`` on a pattern of ``period_px``.

    What falls outside it is dropped. The longest edge must be so short that only one of its
    periodic copies can touch the window.
    """
    size = pixels + BORDER + 2
    if size + longest_px > period_px:
        raise ValueError("the window leaves no room for an edge between its periodic copies")
    period_px = round(period_px / NUDGE) * NUDGE
    changes = np.zeros((math.ceil(size / BAND), size, BAND), np.int32)
    return Surface(changes, np.zeros(size, np.int32), period_px, size - 1 - period_px, size - 2.0)


def develop(surface: Surface, background: float, scale: float) -> NDArray[np.float32] | None:
    """Return the image, counts * scale + background, and clear the canvas.

    Returns None if a pixel overflowed.
    """
    pixels = int(surface.last) - BORDER
    image = np.empty((pixels, pixels), np.float32)
    lowest = _develop(image, surface.changes, surface.row_changes, background, scale)
    surface.changes.fill(0)
    surface.row_changes.fill(0)
    return image if lowest > _OVERFLOWED else None


@kernel
def _develop(
    image: NDArray, changes: NDArray, row_changes: NDArray, background: float, scale: float
) -> int:
    line = np.empty(len(image), np.int32)
    lowest = 0
    whole_row = row_changes[0]
    for row in range(BORDER, len(image) + BORDER):
        band = changes[row // BAND]
        own = row % BAND
        whole_row += row_changes[row]
        level = whole_row + band[0, own]
        for i in range(line.size):
            level += band[i + BORDER, own]
            line[i] = level
        for i in range(line.size):
            lowest = min(lowest, line[i])
            image[row - BORDER, i] = max(line[i], 0) * scale + background
    return lowest
