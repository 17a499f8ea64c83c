import numpy as np
import pytest

from q2237dask.patterns.rays.lattice import Lattice
from q2237dask.patterns.rays.multipole import Tiling, expand
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.stars import draw_stars
from tests.patterns.oracles import direct_source


@pytest.mark.parametrize(
    ("kappa", "gamma", "side_re"),
    [(0.4, 0.4, 12), (0.73, 0.72, 12), (0.4, -0.4, 9), (1.6, 0.0, 5), (0.495, 0.495, 3)],
)
def test_mapped_points_match_the_direct_sum(kappa, gamma, side_re):
    macro = MacroModel(kappa, gamma)
    # Long motion takes most stars out of the cell.
    stars = draw_stars(np.random.default_rng(1), macro, side_re).at(100.0)
    tiling = Tiling.from_cell(macro.cell(side_re), len(stars), np.inf)
    lattice = Lattice.from_tiling(tiling, 0.25)
    strip = lattice.empty_strip()
    step_x, step_y = np.divide(tiling.tile_re, (lattice.columns, lattice.rows))
    row, column = np.indices(strip.shape[1:])
    for tile_row in (-1, 0):
        lattice.map_strip(strip, macro, expand(tiling, stars), tile_row, pixel_re=0.5)
    z = step_x * (column + 0.75 - 0.5 * (row % 2)) + 1j * step_y * (row - 0.5)
    expected = direct_source(macro, stars, side_re, z)
    error = np.abs(0.5 * (strip[0] + 1j * strip[1]) - expected)
    assert np.median(error) < 1e-6
    assert error.max() < 3e-4
