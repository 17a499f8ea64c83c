"""The ray counters that patterns are compared with."""

import math
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.measuring import children_seconds
from q2237dask.jit import kernel
from q2237dask.patterns.rays.lattice import Lattice
from q2237dask.patterns.rays.multipole import Tiling, expand
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.stars import StarField, mass_limits

# Fixed when `microlens` is compiled.
PEER_PIXELS = 1000
_RAYS_ACROSS_BUNDLE = 100


@dataclass(frozen=True)
class Counted:
    """A pattern of absolute magnification, and the CPU time that it took."""

    pattern: NDArray[np.floating]
    seconds: float


def run_microlens(
    program: Path,
    macro: MacroModel,
    *,
    side_re: float,
    rays_per_pixel: float,
    seed: float = 0.25,
    border_re: float = 3.0,
    star_border_re: float = 5.0,
) -> Counted:
    """Run Wambsganss's `microlens`, built without FITS output, with the default star masses.

    It shoots at the pattern and `border_re` round it, through a disc of stars that covers
    `star_border_re` round it. `seed`, from 0 to 1, fixes the stars. `rays_per_pixel` is the mean
    that would arrive if the border lost no light.
    """
    ray_spacing_re = side_re / PEER_PIXELS * math.sqrt(abs(macro.magnification) / rays_per_pixel)
    shot_re = (side_re + 2 * border_re) / abs(macro.eigenvalues[0])
    # It adds 5 Einstein radii to this half-width, and measures the border in twice it.
    half_field_re = side_re / 2 + star_border_re - 5
    lightest, heaviest = mass_limits(-1.3, 50)
    settings = {
        "seed": seed,
        "debug": 0,
        "stellar convergence": macro.kappa,
        "smooth convergence": 0.0,
        "shear": macro.gamma,
        "tree opening angle": 0.6,
        "bundles a row": round(shot_re / ray_spacing_re / _RAYS_ACROSS_BUNDLE),
        "lightest": lightest,
        "heaviest": heaviest,
        "mass slope": -1.3,
        "half field": half_field_re,
        "left": -side_re / 2,
        "bottom": -side_re / 2,
        "side": float(side_re),
        "border": border_re / (2 * half_field_re),
        "echo": 0,
    }
    lines = [f"{v:10d}\n" if isinstance(v, int) else f"{v:10.5f}\n" for v in settings.values()]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "input").write_text("".join(lines))
        (folder / "jobnum").write_text("001\n")
        start = children_seconds()
        subprocess.run([program.resolve()], cwd=folder, capture_output=True, check=True)
        seconds = children_seconds() - start
        # One Fortran record of magnitudes about the macro model's, rounded down to 1/256.
        codes = np.fromfile(folder / "IRIS001", np.int16, PEER_PIXELS**2, offset=4)
    magnitudes = (codes.reshape(PEER_PIXELS, PEER_PIXELS).T + 0.5 - 1024) / 256
    return Counted(abs(macro.magnification) * 10 ** (0.4 * magnitudes), seconds)


def count_rays(
    macro: MacroModel, stars: StarField, *, side_re: float, pixels: int, rays_per_pixel: float
) -> Counted:
    """Plain ray counting, with the package's own deflection and no border to shoot."""
    pixel_re = side_re / pixels
    spacing_re = pixel_re * math.sqrt(abs(macro.magnification) / rays_per_pixel)
    counts = np.zeros((pixels, pixels), np.int32)
    _count(counts, np.zeros((2, 1, 1)))  # Compile before timing.
    start = time.process_time()
    tiling = Tiling.from_cell(macro.cell(side_re), len(stars), 48 * spacing_re)
    lattice = Lattice.from_tiling(tiling, spacing_re)
    field = expand(tiling, stars)
    strip = lattice.empty_strip()
    for row in range(tiling.rows):
        lattice.map_strip(strip, macro, field, row, pixel_re)
        _count(counts, strip)
    pattern = np.maximum(counts, 1) * (lattice.spacing_re / pixel_re) ** 2
    return Counted(pattern, time.process_time() - start)


@kernel
def _count(counts: NDArray, strip: NDArray) -> None:
    pixels = counts.shape[0]
    for row in range(1, strip.shape[1]):
        for ray in range(strip.shape[2] - 1):
            x = np.floor(strip[0, row, ray])
            y = np.floor(strip[1, row, ray])
            x -= pixels * np.floor((x + 0.5) / pixels)
            y -= pixels * np.floor((y + 0.5) / pixels)
            counts[np.uint64(y), np.uint64(x)] += 1
