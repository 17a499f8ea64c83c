"""The microlensing of many truths, kept as int16 with a few starts for each image."""

import numpy as np

STARTS = 2
STEP_MAG = 4e-4


def encode_tracks(mag: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(mag / STEP_MAG), -32767, 32767).astype(np.int16)


def recombined_mag(rng: np.random.Generator, codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """[row, image, ...], from codes [truth, start, image, ...].

    Given the truth, images are independent, so each takes any one of its starts.
    """
    images = np.arange(codes.shape[2])
    start = rng.integers(STARTS, size=(rows.size, images.size))
    return codes[rows[:, None], start, images] * np.float32(STEP_MAG)
