"""The exact chi-square, with the source curve and the offsets solved (the paper's equation 5)."""

import numpy as np

from q2237dask.jit import kernel
from q2237dask.search.segment import Segment


def chi_square(segment: Segment, microlensing_mag: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's chi-square, and its offsets as [trial, data set, image].

    ``microlensing_mag`` is [trial, image, epoch]. The offsets are solved under their prior, but
    the prior's own term is left out here, so that rescaling the chi-square cannot weaken it.
    """
    return _chi_square(
        segment.blend(microlensing_mag),
        segment.mag,
        segment.weight,
        segment.data_set,
        segment.offset_solver,
    )


def model_magnitudes(segment: Segment, microlensing_mag: np.ndarray) -> np.ndarray:
    """One trial's model of ``segment.mag``: source, microlensing and offsets, [image, epoch]."""
    offsets = chi_square(segment, microlensing_mag[None])[1][0]
    lensing = segment.blend(microlensing_mag) + offsets[segment.data_set].T
    return lensing + np.average(segment.mag - lensing, axis=0, weights=segment.weight)


@kernel
def _chi_square(
    model: np.ndarray, mag: np.ndarray, weight: np.ndarray, data_set: np.ndarray, solver: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    trials, images, epochs = model.shape
    chi2 = np.zeros(trials)
    offsets = np.zeros((trials, len(solver), images))
    sums = np.empty((len(solver), images))
    residual = np.empty(images)
    for trial in range(trials):
        sums[:] = 0.0
        # The first sweep, with no offsets, gathers what solves them; the second uses them.
        for sweep in range(2):
            for epoch in range(epochs):
                own = data_set[epoch]
                source = total = 0.0
                for i in range(images):
                    residual[i] = mag[i, epoch] - model[trial, i, epoch] - offsets[trial, own, i]
                    source += weight[i, epoch] * residual[i]
                    total += weight[i, epoch]
                source /= total
                for i in range(images):
                    pull = weight[i, epoch] * (residual[i] - source)
                    if sweep == 0:
                        sums[own, i] += pull
                    else:
                        chi2[trial] += pull * (residual[i] - source)
            if sweep == 0:
                for own in range(len(solver)):
                    for i in range(images):
                        for j in range(images):
                            offsets[trial, own, i] += solver[own, i, j] * sums[own, j]
    return chi2, offsets
