"""The product of the segments' likelihoods, without waiting for two lucky draws to coincide.

A draw's likelihood is noisy, and the product of two is far noisier. So each segment's own
likelihood is multiplied by the others' averages over nearby draws, and the results are averaged.
Nearby means in one cell of (mass, disk, velocity), for several shifted grids of cells. The
averaging can only blur the product, and it vanishes as the cells shrink.
"""

import numpy as np
import xarray as xr

_GRIDS = 8
_SLOW_KMS = 150.0  # cells are even in speed below this, and in its logarithm above


class Pooling:
    """Cells of draws. ``size`` scales them; at zero every draw stands alone."""

    def __init__(self, draws: xr.Dataset, size: float) -> None:
        self.cells = [np.arange(draws.sizes["draw"])]
        if size == 0:
            return
        mass = np.unique(draws["mean_mass_msun"].values, return_inverse=True)[1]
        linear = np.array(
            [
                draws["log_disk_area_cm2"].values / 0.8,
                np.arcsinh(draws["speed_kms"].values / _SLOW_KMS) / 0.6,
                draws["cos_inclination"].values / 2.0,
                np.log(draws["fraction_scale"].values) / 1.0,
            ]
        )
        # Opposite velocities are pooled: only rotation and parallax tell them apart, and weakly.
        half_turns = np.array(
            [draws[n].values / 180 for n in ("position_angle_deg", "disk_angle_deg")]
        )
        sectors = np.maximum(np.round(np.array([[4.0], [1.0]]) / size), 1)
        shifts = np.outer(np.arange(_GRIDS), [1, 3, 5, 5, 7, 3]) % _GRIDS / _GRIDS + 0.01
        self.cells = []
        for shift in shifts[:, :, None]:
            along = np.floor(linear / size + shift[:4])
            around = np.floor(half_turns * sectors + shift[4:]) % sectors
            index = np.vstack([mass, along - along.min(axis=1, keepdims=True), around]).astype(int)
            flat = np.ravel_multi_index(tuple(index), tuple(index.max(axis=1) + 1))
            self.cells.append(np.unique(flat, return_inverse=True)[1])

    def average(self, likelihood: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """Each draw's neighbourhood mean of a likelihood."""
        total = np.zeros(likelihood.size)
        for cell in self.cells:
            mass = np.maximum(np.bincount(cell, prior), np.finfo(float).tiny)
            total += (np.bincount(cell, prior * likelihood) / mass)[cell]
        return total / len(self.cells)

    def joint_by_segment(self, likelihoods: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """The joint posterior over the draws as each segment's trials see it, [segment, draw]."""
        # The floor keeps the product from vanishing where the segments agree on no draw at all.
        floor = 1e-200 ** (1 / len(likelihoods))
        pooled = np.array([self.average(own, prior) for own in likelihoods])
        pooled = np.maximum(pooled / np.maximum(pooled.max(axis=1, keepdims=True), 1e-300), floor)
        return normalised(prior * likelihoods * pooled.prod(axis=0) / pooled)

    def agreement(self, likelihoods: np.ndarray, prior: np.ndarray) -> float:
        """The Bayes factor for one set of parameters behind all segments, against one each."""
        prior = normalised(prior)
        relative = likelihoods / (likelihoods @ prior)[:, None]
        pooled = np.array([self.average(own, prior) for own in relative])
        others = [np.delete(pooled, index, axis=0).prod(axis=0) for index in range(len(pooled))]
        return float((relative * others @ prior).mean())


def normalised(weight: np.ndarray) -> np.ndarray:
    return weight / np.maximum(weight.sum(axis=-1, keepdims=True), np.finfo(float).tiny)


def effective_draws(weight: np.ndarray, batch: np.ndarray) -> float:
    """Kish's effective number of batches: all that shares a star field counts as one draw."""
    share = normalised(np.bincount(batch, weight))
    return float(1 / (share @ share)) if share.any() else 0.0
