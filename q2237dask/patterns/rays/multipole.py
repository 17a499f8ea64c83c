"""The periodic field of the distant stars, as a Taylor series in each tile of the lens cell.

Each tile's stars are reduced to multipole moments (Greengard & Rokhlin 1987, J. Comput. Phys. 73,
325). Turning moments into series is a convolution over the periodic grid of tiles, so FFTs do it,
and the cost is nearly linear in the stars.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from q2237dask.jit import kernel
from q2237dask.physics.stars import StarField

TERMS = 10
# Stars up to this many tiles away are left out of a tile's series. Each term then gains a factor
# of 3 at worst.
REACH = 2

_STARS_PER_TILE = 0.5
_MAX_TILES = 100_000


@dataclass(frozen=True)
class Tiling:
    """A lens cell cut into nearly square tiles."""

    width_re: float
    height_re: float
    columns: int
    rows: int

    @classmethod
    def from_cell(cls, cell_re: tuple[float, float], stars: int, largest_re: float) -> "Tiling":
        """Tiles that leave a few near stars for each, with sides of `largest_re` at most."""
        area = math.prod(cell_re)
        side = min(math.sqrt(_STARS_PER_TILE * area / max(stars, 1)), largest_re)
        side = min(max(side, math.sqrt(area / _MAX_TILES)), min(cell_re) / 6)
        columns, rows = (_nearest_fast_length(length / side) for length in cell_re)
        return cls(*cell_re, columns, rows)

    @property
    def tile_re(self) -> tuple[float, float]:
        """The width and height of one tile."""
        return self.width_re / self.columns, self.height_re / self.rows


@dataclass(frozen=True, eq=False)
class TiledField:
    """The stars' deflection d, tile by tile.

    At an offset u from a tile's centre, in units of the tile's width w,

        w conj(d) = sum_k series[row, column, k] u^k + sum_near mass / (u - offset)
                    - convergence w^2 conj(u)

    Tile t = row * columns + column holds the stars `first[t]` to `first[t + 1]`, each a row
    (offset x, offset y, mass) of `stars`.
    """

    series: NDArray[np.complex128]
    first: NDArray[np.int64]
    stars: NDArray[np.float64]
    convergence: float


def expand(tiling: Tiling, stars: StarField) -> TiledField:
    """Sort the stars into tiles and find every tile's far-field series."""
    width, height = tiling.tile_re
    aspect = height / width
    column, offset_x = np.divmod(stars.x / width, 1.0)
    row, offset_y = np.divmod(stars.y / height, 1.0)
    tile = (row % tiling.rows * tiling.columns + column % tiling.columns).astype(np.int64)
    order = np.argsort(tile, kind="stable")
    tile = tile[order]
    table = np.column_stack([offset_x - 0.5, (offset_y - 0.5) * aspect, stars.mass])[order]
    first = np.searchsorted(tile, np.arange(tiling.rows * tiling.columns + 1))

    shape = (tiling.rows, tiling.columns, TERMS)
    moments = np.zeros((tiling.rows * tiling.columns, TERMS), np.complex128)
    _add_moments(moments, tile, table)
    dipole = moments[:, 1].sum()
    spectra = scipy.fft.fft2(moments.reshape(shape), axes=(0, 1), overwrite_x=True)
    _translate(spectra.reshape(-1, TERMS), transfer_spectra(tiling), _BINOMIALS)
    series = scipy.fft.ifft2(spectra, axes=(0, 1), overwrite_x=True)
    # The negative sheet that cancels each star's mean convergence is centred on the star.
    series[..., 0] -= math.pi * np.conj(dipole) / (tiling.columns * tiling.rows * aspect)
    convergence = math.pi * float(stars.mass.sum()) / (tiling.width_re * tiling.height_re)
    return TiledField(series, first, table, convergence)


_ORDERS = np.arange(TERMS)
_BINOMIALS = scipy.special.comb(_ORDERS[:, None] + _ORDERS, _ORDERS)


def _nearest_fast_length(length: float) -> int:
    below = scipy.fft.prev_fast_len(math.floor(length))
    above = scipy.fft.next_fast_len(math.ceil(length))
    return int(below if length - below < above - length else above)


@kernel
def _add_moments(moments: NDArray, tile: NDArray, table: NDArray) -> None:
    for star in range(tile.size):
        term = complex(table[star, 2], 0.0)
        for order in range(TERMS):
            moments[tile[star], order] += term
            term *= -complex(table[star, 0], table[star, 1])


@kernel
def _translate(spectra: NDArray, transfer: NDArray, binomials: NDArray) -> None:
    """Replace the moments' spectra by the series' spectra."""
    moments = np.empty(TERMS, np.complex128)
    for wave in range(spectra.shape[0]):
        for n in range(TERMS):
            moments[n] = spectra[wave, n]
        for k in range(TERMS):
            real = imag = 0.0
            for n in range(TERMS):
                product = transfer[wave, k + n] * moments[n]
                real += binomials[k, n] * product.real
                imag += binomials[k, n] * product.imag
            spectra[wave, k] = complex(real, imag)


@lru_cache(maxsize=8)
def transfer_spectra(tiling: Tiling) -> NDArray[np.complex128]:
    """Spectra, [wave, order], of the far field's Taylor coefficients round a unit mass."""
    aspect = tiling.tile_re[1] / tiling.tile_re[0]
    orders = np.arange(2 * TERMS - 1)
    columns, rows = (scipy.fft.fftfreq(n, 1 / n).round() for n in (tiling.columns, tiling.rows))
    offsets = columns + 1j * aspect * rows[:, None]
    width, height = tiling.columns, tiling.rows * aspect
    if width >= height:
        taylor = _periodic_taylor(offsets, width, height, orders.size)
    else:
        # A quarter turn makes the long side the real axis, where the sum converges quickly.
        taylor = _periodic_taylor(1j * offsets, height, width, orders.size) * 1j ** (orders + 1)
    for row in range(-REACH, REACH + 1):
        for column in range(-REACH, REACH + 1):
            if row or column:
                pole = complex(column, row * aspect)
                taylor[row, column] -= (-1 / pole) ** orders / pole
    spectra = scipy.fft.fft2(taylor, axes=(0, 1), overwrite_x=True)
    return np.ascontiguousarray(spectra.reshape(-1, orders.size))


def _periodic_taylor(
    offsets: NDArray[np.complex128], long: float, short: float, count: int
) -> NDArray[np.complex128]:
    """Taylor coefficients of a unit mass's conj(d) about each offset.

    conj(d) = (pi / short) sum_n coth(pi (z - n long) / short) - 2 pi Re(z) / (long short).
    The term in conj(z) has no Taylor series and enters only the constant. `offsets[0, 0]` is the
    star itself, whose pole is left out.
    """
    scale = math.pi / short
    total = np.zeros((count, *offsets.shape), np.complex128)
    copies = math.ceil(5 * short / long)
    for copy in range(-copies, copies + 1):
        argument = scale * (offsets - copy * long)
        if copy == 0:
            argument[0, 0] = 1
        series = np.empty_like(total)
        series[0] = 1 / np.tanh(np.clip(argument.real, -20, 20) + 1j * argument.imag)
        # From coth' = 1 - coth^2.
        for k in range(count - 1):
            square = np.einsum("i...,i...->...", series[: k + 1], series[k::-1])
            series[k + 1] = ((k == 0) - square) / (k + 1)
        if copy == 0:
            even = np.arange(2, count + 1, 2)
            series[:, 0, 0] = 0
            series[1::2, 0, 0] = -2 * scipy.special.zeta(even) * (1j / math.pi) ** even
        total += series
    total *= (scale ** np.arange(1, count + 1))[:, None, None]
    total[0] -= 2 * math.pi * offsets.real / (long * short)
    total[1] -= math.pi / (long * short)
    return np.ascontiguousarray(np.moveaxis(total, 0, -1))
