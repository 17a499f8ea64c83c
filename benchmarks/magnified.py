"""What the periodic box does to more magnified images: python -m benchmarks.magnified

Each cell is a box's scatter over that of a box of 160 R_E with evened ridges, for a thin disk seen
face-on. The boxes are a plain one of 20 R_E, and the evened one that flux ratios get.
"""

import numpy as np
from scipy import ndimage, stats

from q2237dask.cluster.process import tune_process
from q2237dask.patterns.rays.convolution import convolve, disk_filter, transform
from q2237dask.patterns.rays.resolution import fast_pixels
from q2237dask.patterns.rays.shooting import shoot
from q2237dask.physics.disk import Disk
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.ridges import EvenedStars, evened_side_re
from q2237dask.physics.stars import draw_stars

# Kappa, gamma and the stellar fraction.
IMAGES = [
    (0.4, 0.4, 1.0),
    (0.55, 0.6, 0.2),
    (0.45, 0.42, 0.2),
    (0.52, 0.53, 0.2),
    (0.48, 0.47, 0.2),
    (0.48, 0.47, 0.04),
]
RADII_RE = (0.03, 0.1, 0.3, 1.0)
WIDE_RE = 160.0
AREA_RE2 = 4 * WIDE_RE**2  # of all the fields of one box
PIXELS_PER_RE = 12.8
TRACKS = 1000


def scatters_mag(
    macro: MacroModel, stellar_fraction: float, side_re: float, evened: bool
) -> np.ndarray:
    """[field, radius, (along tracks of one R_E, over the whole pattern)]."""
    pixels = fast_pixels(side_re * PIXELS_PER_RE)
    # The filter needs only the ratio of the disk to the side, so Einstein radii serve as cm.
    grid = {"side_cm": side_re, "shot_pixels": pixels, "pixels": pixels}
    gains = [
        disk_filter(Disk(radius_re, 1.0, 0.0), position_angle_deg=0.0, **grid)
        for radius_re in RADII_RE
    ]
    found = np.zeros((round(AREA_RE2 / side_re**2), len(gains), 2))
    for field, scatters in enumerate(found):
        rng = np.random.default_rng(field)
        stars = draw_stars(rng, macro, side_re, stellar_fraction=stellar_fraction)
        if evened:
            stars = EvenedStars.in_box(stars, macro, side_re).at(0)
        spectrum = transform(shoot(macro, stars, side_re=side_re, pixels=pixels, lattice_re=0.1))
        angle = rng.uniform(0, 2 * np.pi, (TRACKS, 1))
        steps = np.array([np.cos(angle), np.sin(angle)]) * np.linspace(0, pixels / side_re, 30)
        tracks = rng.uniform(0, pixels, (2, TRACKS, 1)) + steps
        for index, gain in enumerate(gains):
            mag = -2.5 * np.log10(convolve(spectrum, gain))
            curves = ndimage.map_coordinates(mag, tracks, order=1, mode="grid-wrap")
            scatters[index] = curves.std(axis=1).mean(), mag.std()
    return found


def main() -> None:
    """Print the ratios for each image and radius."""
    print("| Magnification | Kappa in stars | Box | R / R_E | Along a track | Over the pattern |")
    for kappa, gamma, stellar_fraction in IMAGES:
        macro = MacroModel(kappa, gamma)
        kappa_stars = kappa * stellar_fraction
        wide = scatters_mag(macro, stellar_fraction, WIDE_RE, evened=True)
        for side_re, evened in ((20.0, False), (evened_side_re(macro, kappa_stars), True)):
            found = scatters_mag(macro, stellar_fraction, side_re, evened), wide
            ratios = np.sqrt((found[0] ** 2).mean(axis=0) / (wide**2).mean(axis=0))
            errors = ratios * np.hypot(*(stats.sem(one) / one.mean(axis=0) for one in found))
            box = f"{side_re:.0f} R_E, {'evened' if evened else 'plain'}"
            for radius_re, ratio, error in zip(RADII_RE, ratios, errors, strict=True):
                cells = " | ".join(f"{r:.2f} ± {e:.2f}" for r, e in zip(ratio, error, strict=True))
                row = (
                    f"{macro.magnification:.0f} | {kappa_stars:.2f} | {box} | {radius_re} | {cells}"
                )
                print(f"| {row} |", flush=True)


if __name__ == "__main__":
    tune_process()
    main()
