"""The disk's answer to its lamp, worked out apart from the package."""

import numpy as np


def brightening(radius):
    """What a slightly hotter ring adds, by differencing Planck's law."""
    hot, cool = (1 / np.expm1(radius**0.75 / factor) for factor in (1 + 1e-5, 1 - 1e-5))
    return hot - cool
