"""The join across images: sequential Monte Carlo in which each step is a matrix product.

With the source curve solved, each added image raises the chi-square by a squared distance. So
partial sums are valid cuts. The cuts here are soft: what survives against the odds gains weight.
"""

from dataclasses import dataclass

import numpy as np

from q2237dask.search.thinning import thin

_FOCUS_E_FOLDS = 6.0  # half of the sample comes from this deep in the ranking or less


@dataclass(frozen=True)
class Combinations:
    """Weighted choices of one track for each image joined so far."""

    tracks: np.ndarray  # [combination, image joined]
    mean: np.ndarray  # [combination, axis]: the source curve that they imply
    chi2: np.ndarray  # [combination]: the partial sum
    weight: np.ndarray  # [combination]: how many combinations each stands for


def join(
    rng: np.random.Generator,
    residuals: list[np.ndarray],
    weights: list[np.ndarray],
    image_weight: np.ndarray,
    *,
    survivors: int,
    saved: int,
) -> Combinations:
    """Sample combinations of the images' tracks, given as [track, axis] residuals.

    For any function of a combination, the weighted sum over the sample is an unbiased estimate
    of the weighted sum over all of them.
    """
    count = len(residuals[0])
    joined = Combinations(np.arange(count)[:, None], residuals[0], np.zeros(count), weights[0])
    for image in range(1, len(residuals)):
        if joined.weight.size == 0 or weights[image].size == 0:
            nothing = np.zeros(0)
            return Combinations(np.zeros((0, len(residuals)), int), nothing, nothing, nothing)
        share = image_weight[image] / image_weight[: image + 1].sum()
        order = np.argsort(joined.weight)
        left, right = _factors(joined, residuals[image], image_weight[image] * (1 - share))
        chi2 = left[order] @ right.T
        keep = saved if image == len(residuals) - 1 else survivors
        rows, columns, weight = thin(
            rng, chi2, joined.weight[order], weights[image], keep=keep, appeal=_even_in_log_rank
        )
        parents = order[rows]
        joined = Combinations(
            np.column_stack([joined.tracks[parents], columns]),
            (1 - share) * joined.mean[parents] + share * residuals[image][columns],
            chi2[rows, columns],
            weight,
        )
    return joined


def _even_in_log_rank(weight_below: np.ndarray) -> np.ndarray:
    depth = np.log(weight_below / weight_below[0])
    return 1 / weight_below / (1 + depth / _FOCUS_E_FOLDS) ** 2


def _factors(
    joined: Combinations, residual: np.ndarray, stiffness: float
) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices whose product is chi2 + stiffness |mean - residual|^2 for every pair."""
    centre = joined.mean.mean(axis=0)  # single precision needs short vectors
    ours, theirs = (joined.mean - centre) * stiffness**0.5, (residual - centre) * stiffness**0.5
    left = np.ones((len(ours), ours.shape[1] + 2), np.float32)
    right = np.ones((len(theirs), ours.shape[1] + 2), np.float32)
    left[:, 2:], left[:, 0] = -2 * ours, joined.chi2 + np.einsum("ij,ij->i", ours, ours)
    right[:, 2:], right[:, 1] = theirs, np.einsum("ij,ij->i", theirs, theirs)
    return left, right
