"""Stars on a small periodic box whose pattern scatters as that of an endless field does.

A clump of stars makes a ridge, which is longer than the clump by the ratio of the macro model's
eigenvalues. In a periodic box the ridge meets itself, so the pattern scatters too widely: by half
at a magnification of 20. To first order all of the excess comes from the waves of the stars'
density that vary along x alone, and so it goes if those few waves are made weaker.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from q2237dask.physics.macro import MacroModel
from q2237dask.physics.stars import StarField

_SHORTEST_WAVE_HEIGHTS = 0.7  # a shorter wave keeps over 99% of its strength
_SIDES_RE = (20.0, 64.0)
_SIDE_RADII = 20.0
_FEWEST_STARS = 15  # their number is rounded, which then changes their density by 3% at most
_SQUARE_MASS = 60.0  # kappa in stars times the cell's squared height, where the ridges are long
_LONG_RIDGE_RATIO = 6.0


def kept_power(macro: MacroModel, waves_per_height: np.ndarray) -> np.ndarray:
    """The factor on a wave's power that gives a periodic box the variance of an endless field.

    A wave of density at the angle phi from x changes the magnification in proportion to
    t + (r - t) cos^2 phi, where t and r are the eigenvalues along x and y. An endless field
    integrates the square of that over the wavenumber along y, and a box sums it in steps. The wave
    along x gives up the difference. ``waves_per_height`` is the cell's height over its wavelength.
    """
    along_x, along_y = macro.eigenvalues
    angle = np.pi * waves_per_height
    beyond_one = 1 / np.tanh(angle) - 1
    excess_of_square = angle * beyond_one
    excess_of_fourth_power = angle / 2 * (beyond_one + angle / np.sinh(angle) ** 2)
    shear = along_y - along_x
    excess = 2 * along_x * shear * excess_of_square + shear**2 * excess_of_fourth_power
    return 1 - excess / along_y**2


def evened_side_re(macro: MacroModel, kappa_stars: float, radius_re: float = 0.0) -> float:
    """The side that `EvenedStars` need, for a convergence in stars and a disk's scale radius.

    Waves can only be weakened where each holds several stars. `python -m benchmarks.magnified`
    measures what is left.
    """
    along_x, along_y = map(abs, macro.eigenvalues)
    ridge_length = min(along_y / along_x / _LONG_RIDGE_RATIO, 1)
    for_waves_re = along_y * math.sqrt(_SQUARE_MASS * ridge_length / kappa_stars)
    for_count_re = math.sqrt(_FEWEST_STARS * math.pi / (kappa_stars * abs(macro.magnification)))
    wanted_re = max(for_waves_re, _SIDE_RADII * radius_re)
    return max(float(np.clip(wanted_re, *_SIDES_RE)), for_count_re)


@dataclass(frozen=True, eq=False)
class EvenedStars:
    """Moving stars, which are nudged along x at each time to weaken the waves of `kept_power`."""

    stars: StarField
    wavenumbers: np.ndarray  # [wave], in radians for each Einstein radius
    removed: np.ndarray  # [wave]: the share of its amplitude that goes

    @classmethod
    def in_box(cls, stars: StarField, macro: MacroModel, side_re: float) -> Self:
        """For stars that were drawn for this macro model and a pattern of this side."""
        width_re, height_re = macro.cell(side_re)
        # Where the cell is taller than wide, the ridges are too short to matter.
        count = math.floor(width_re / height_re / _SHORTEST_WAVE_HEIGHTS) if len(stars) else 0
        waves = np.arange(1, count + 1 if width_re > height_re else 1)
        kept = np.maximum(kept_power(macro, waves * height_re / width_re), 0)
        return cls(stars, 2 * np.pi * waves / width_re, 1 - np.sqrt(kept))

    @property
    def mass(self) -> np.ndarray:
        """Each star's."""
        return self.stars.mass

    def __len__(self) -> int:
        return len(self.stars)

    def at(self, time: float) -> StarField:
        """The stars as `StarField.at` moves them, and then nudged."""
        moved = self.stars.at(time)
        longest = np.exp(1j * np.outer(self.wavenumbers[:1], moved.x))
        phases = np.cumprod(longest.repeat(self.wavenumbers.size, axis=0), axis=0)
        # A shift s(x) changes the density by -ds/dx (Zel'dovich 1970, A&A 5, 84).
        contrast = 2 * (phases.conj() @ moved.mass) / moved.mass.sum()
        shift_re = ((self.removed * contrast / (1j * self.wavenumbers)) @ phases).real
        return replace(moved, x=moved.x + shift_re)
