import numpy as np
import pytest

from q2237dask.patterns.clipped import add_block, develop
from q2237dask.patterns.shooting import shoot
from q2237dask.patterns.window import Window
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.stars import draw_stars


def field(kappa, gamma):
    macro = MacroModel(kappa, gamma)
    return macro, draw_stars(np.random.default_rng(1), macro, 12.0)


@pytest.mark.parametrize("pixels", [24, 150, 330])
@pytest.mark.parametrize(("kappa", "gamma"), [(0.4, 0.4), (0.73, 0.72), (1.3, 0.1)])
def test_a_window_is_the_corner_of_the_whole_pattern(kappa, gamma, pixels):
    macro, stars = field(kappa, gamma)
    whole = shoot(macro, stars, side_re=12.0, pixels=512, lattice_re=0.015)
    window = Window(
        macro,
        len(stars),
        side_re=12.0,
        window_re=12.0 * pixels / 512,
        pixels=pixels,
        lattice_re=0.02,
    )
    window.frame(stars.at(1.0))  # leaves nothing behind
    difference_mag = 2.5 * np.log10(window.frame(stars) / whole[:pixels, :pixels])
    assert abs(difference_mag.mean()) < 0.004
    same_lattice = shoot(macro, stars, side_re=12.0, pixels=512, lattice_re=0.02)
    assert difference_mag.std() < 2 * np.std(2.5 * np.log10(same_lattice / whole)) < 0.03


def test_a_window_as_wide_as_the_pattern_conserves_flux():
    macro, stars = field(0.4, 0.4)
    window = Window(macro, len(stars), side_re=12.0, window_re=12.0, pixels=64, lattice_re=0.03)
    assert window.frame(stars).mean() == pytest.approx(5.0, rel=2e-3)


def test_folded_triangles_cut_by_the_edges_against_counting_points():
    rng, size, columns, flux = np.random.default_rng(2), 8, 3, 5.0
    x, y = rng.uniform(-3, size + 3, (2, 3 * (columns + 1)))
    changes, coarse = np.zeros((size, size + 1)), np.zeros((1, 2))
    add_block(changes, coarse, x, y, columns, flux, 99.0, 1000.0, np.empty(2 * columns))
    expected = np.zeros((size, size))
    for row, column in np.ndindex(2, columns):
        low, high = row * 4 + column, (row + 1) * 4 + column
        near, far = (high, low) if row % 2 else (low, high)
        for corners in ([near, near + 1, far], [near + 1, far, far + 1]):
            inside = rng.dirichlet(np.ones(3), 150_000)
            edges = np.arange(size + 1)
            counts = np.histogram2d(inside @ y[corners], inside @ x[corners], [edges, edges])[0]
            expected += flux * counts / len(inside)
    assert develop(changes, coarse, 0.0) == pytest.approx(expected, abs=0.02)
