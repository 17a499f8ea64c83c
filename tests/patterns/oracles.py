"""Slow, obvious versions of what the pattern kernels compute."""

import numpy as np


def direct_source(macro, stars, side_re, z):
    """The source position of lens position z = x + iy, by the periodic sum over every star."""
    width, height = macro.cell(side_re)
    turn = 1 if width >= height else 1j
    long, short = max(width, height), min(width, height)
    copies = int(np.ceil(3 * short / long))
    total = np.zeros_like(z)
    for x, y, mass in zip(stars.x, stars.y, stars.mass, strict=True):
        offset = (z - complex(x, y)) * turn
        offset -= long * np.round(offset.real / long)
        term = -2 * np.pi * offset.real / (long * short) + 0j
        for n in range(-copies, copies + 1):
            term += np.pi / short / np.tanh(np.pi * (offset - n * long) / short)
        total += mass * term * turn
    along_x, along_y = macro.eigenvalues
    return along_x * z.real + 1j * along_y * z.imag - np.conj(total)
