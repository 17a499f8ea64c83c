"""Magnification as uint16: a whole number of steps in magnitude from the macro model's."""

import numpy as np

MISSING_CODE = 0  # no data takes it, so a chunk that was never written cannot pass for data
ZERO_CODE = 32768
FINEST_STEP_MAG = 2.5e-4  # still spans 8 mag either side of the macro model


def encode(relative_magnification: np.ndarray, step_mag: float) -> np.ndarray:
    """Code positive magnifications, relative to the macro model. Brighter is a lower code."""
    steps = np.log(relative_magnification, dtype=np.float32)
    steps *= np.float32(-2.5 / np.log(10) / step_mag)
    steps += np.float32(ZERO_CODE + 0.5)
    return np.clip(steps, MISSING_CODE + 1, 65535, out=steps).astype(np.uint16)


def decode(codes: np.ndarray, step_mag: float) -> np.ndarray:
    """The microlensing in magnitudes, positive where the image is fainter."""
    return (codes.astype(np.float32) - ZERO_CODE) * np.float32(step_mag)
