"""Map a hexagonal lattice of lens-plane points to the source plane, a strip at a time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from q2237dask.jit import inlined, kernel
from q2237dask.patterns.rays.multipole import REACH, TERMS, TiledField, Tiling
from q2237dask.physics.macro import MacroModel

# Whole vectors of points, so that no loop ends in a slow scalar remainder.
_BLOCK = 32


@dataclass(frozen=True, eq=False)
class Lattice:
    """`rows` by `columns` points in each tile, with odd rows half a step to the right.

    Equilateral triangles suit the lens equation: the deflection is harmonic, so interpolating it
    linearly across one makes no error on average. `offsets[0]` and `offsets[1]` are the points'
    x and y from the tile's centre, in tile widths.
    """

    tiling: Tiling
    rows: int
    columns: int
    offsets: NDArray[np.float32]

    @classmethod
    def from_tiling(cls, tiling: Tiling, lattice_re: float) -> "Lattice":
        """The lattice with at least one point to each `lattice_re` squared."""
        width, height = tiling.tile_re
        rows = 2 * max(1, round(height / lattice_re / (2 * math.sqrt(math.sqrt(3) / 2))))
        columns = math.ceil(width * height / lattice_re**2 / rows)
        row, column = np.divmod(np.arange(rows * columns), columns)
        x = (column + 0.25 + 0.5 * (row % 2)) / columns - 0.5
        y = ((row + 0.5) / rows - 0.5) * height / width
        offsets = np.pad([x, y], ((0, 0), (0, -x.size % _BLOCK)))
        return cls(tiling, rows, columns, offsets.astype(np.float32))

    @property
    def spacing_re(self) -> float:
        """The root of the area that belongs to a point."""
        return math.sqrt(math.prod(self.tiling.tile_re) / (self.rows * self.columns))

    @property
    def strip_points(self) -> int:
        """The number of points in one row of tiles."""
        return self.rows * self.columns * self.tiling.columns

    def empty_strip(self) -> NDArray[np.float64]:
        """Room for `map_strip`: [x or y, row, column]."""
        return np.zeros((2, self.rows + 1, self.columns * self.tiling.columns + 1))

    def map_strip(
        self,
        strip: NDArray[np.float64],
        macro: MacroModel,
        field: TiledField,
        tile_row: int,
        pixel_re: float,
    ) -> None:
        """Advance `strip` to the source positions, in pixels, of one row of tiles.

        Its last row becomes its first, and its last column is the periodic copy of its first, so
        that successive strips cover the cell with no gap.
        """
        width, height = self.tiling.tile_re
        along_x, along_y = macro.eigenvalues
        smooth_x, smooth_y = along_x + field.convergence, along_y + field.convergence
        _map_strip(
            strip,
            self.offsets,
            field.series,
            field.first,
            field.stars,
            tile_row,
            height / width,
            (along_x * width / pixel_re, along_y * height / pixel_re),
            (smooth_x * width / pixel_re, smooth_y * width / pixel_re),
            1 / (width * pixel_re),
        )


@kernel
def _map_strip(
    strip: NDArray,
    offsets: NDArray,
    series: NDArray,
    first: NDArray,
    stars: NDArray,
    tile_row: int,
    aspect: float,
    tile_step: tuple[float, float],
    smooth: tuple[float, float],
    scale: float,
) -> None:
    tile_rows, tile_columns, _ = series.shape
    rows = strip.shape[1] - 1
    last = strip.shape[2] - 1
    columns = last // tile_columns
    for axis in range(2):
        for i in range(last + 1):
            strip[axis, 0, i] = strip[axis, rows, i]
    u, v = offsets[0], offsets[1]
    x, y = np.empty(u.size, np.float32), np.empty(u.size, np.float32)
    terms = np.empty((TERMS, 2), np.float32)
    for tile_column in range(tile_columns):
        far = series[tile_row % tile_rows, tile_column]
        for k in range(TERMS):
            terms[k, 0], terms[k, 1] = scale * far[k].real, scale * far[k].imag
        _far_field(x, y, u, v, terms, np.float32(smooth[0]), np.float32(smooth[1]))
        for up in range(-REACH, REACH + 1):
            start = (tile_row + up) % tile_rows * tile_columns
            for right in range(-REACH, REACH + 1):
                tile = start + (tile_column + right) % tile_columns
                for star in range(first[tile], first[tile + 1]):
                    star_u = np.float32(stars[star, 0] + right)
                    star_v = np.float32(stars[star, 1] + up * aspect)
                    _near_star(x, y, u, v, star_u, star_v, np.float32(stars[star, 2] * scale))
        # The large, constant parts stay in double precision.
        centre_x = (tile_column + 0.5) * tile_step[0] - scale * far[0].real
        centre_y = (tile_row + 0.5) * tile_step[1] + scale * far[0].imag
        for row in range(rows):
            for i in range(columns):
                to = np.uint64(tile_column * columns + i)
                point = np.uint64(row * columns + i)
                strip[0, row + 1, to] = centre_x + x[point]
                strip[1, row + 1, to] = centre_y + y[point]
    for row in range(1, rows + 1):
        strip[0, row, last] = strip[0, row, 0] + tile_columns * tile_step[0]
        strip[1, row, last] = strip[1, row, 0]


@inlined
def _far_field(
    x: NDArray,
    y: NDArray,
    u: NDArray,
    v: NDArray,
    terms: NDArray,
    smooth_x: np.float32,
    smooth_y: np.float32,
) -> None:
    """Smooth matter and the series, less its constant."""
    for i in range(u.size):
        real = imag = np.float32(0)
        for k in range(TERMS - 1):
            real += terms[TERMS - 1 - k, 0]
            imag += terms[TERMS - 1 - k, 1]
            real, imag = real * u[i] - imag * v[i], real * v[i] + imag * u[i]
        x[i] = smooth_x * u[i] - real
        y[i] = smooth_y * v[i] + imag


@inlined
def _near_star(
    x: NDArray,
    y: NDArray,
    u: NDArray,
    v: NDArray,
    star_u: np.float32,
    star_v: np.float32,
    mass: np.float32,
) -> None:
    for i in range(u.size):
        du, dv = u[i] - star_u, v[i] - star_v
        # A point may fall exactly on the star.
        pull = mass / (du * du + dv * dv + np.float32(1e-12))
        x[i] -= pull * du
        y[i] -= pull * dv
