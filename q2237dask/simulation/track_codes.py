"""The microlensing of many truths, kept as int16 with a few starts for each image."""

import numpy as np

STARTS = 2  # tracks on each image, for each truth
STEP_MAG = 4e-4  # between neighbouring codes


def encode_tracks(mag: np.ndarray) -> np.ndarray:
    """Round magnitudes to whole steps of `STEP_MAG`, as int16."""
    return np.clip(np.rint(mag / STEP_MAG), -32767, 32767).astype(np.int16)


def recombined_mag(rng: np.random.Generator, codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Decode some ``rows`` of codes [truth, start, image, ...], as magnitudes [row, image, ...].

    Given the truth, images are independent, so each takes any one of its starts.
    """
    images = np.arange(codes.shape[2])
    start = rng.integers(codes.shape[1], size=(rows.size, images.size))
    return codes[rows[:, None], start, images] * np.float32(STEP_MAG)
