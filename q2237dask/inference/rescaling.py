"""How much to divide each segment's chi-square by."""

from functools import cache

import numpy as np

from q2237dask.inference.evidence import SegmentTrials
from q2237dask.inference.pooling import Pooling, effective_draws

_RUNG = 1.04
_STRIDE = 4  # rungs to climb at once while far from the goal
_PAPER_TRIALS = 10_000


def wanted_draws(batches: int) -> float:
    """More work buys both a sharper likelihood and a smaller Monte Carlo error."""
    return min(2.5 * batches**0.5, 0.4 * batches)


def paper_rescale(segment: SegmentTrials) -> float:
    """The value that leaves 10^4 saved trials under a chi-square of one a degree of freedom."""
    rank = min(_PAPER_TRIALS, segment.chi2.size - 1)
    return max(float(np.partition(segment.chi2, rank)[rank]) / segment.dof, 1.0)


def automatic_rescales(
    segments: list[SegmentTrials],
    prior: np.ndarray,
    batch: np.ndarray,
    pooling: Pooling,
    wanted: float,
) -> list[float]:
    """The lowest rungs of a ladder at which each segment has ``wanted`` effective draws."""

    @cache
    def likelihood(index: int, rung: int) -> np.ndarray:
        return segments[index].likelihoods(_RUNG**rung)[0]

    def rung_of(chi2: float, dof: int) -> int:
        return int(np.log(max(chi2 / dof, 1.0)) / np.log(_RUNG))

    def together(rungs: list[int]) -> np.ndarray:
        each = np.array([likelihood(index, rung) for index, rung in enumerate(rungs)])
        return np.array([effective_draws(w, batch) for w in pooling.joint_by_segment(each, prior)])

    # Far beyond the typical trial, more rescaling only shows the thinning's own noise.
    tops = [rung_of(8 * np.median(one.chi2), one.dof) for one in segments]
    rungs = [rung_of(one.chi2.min(), one.dof) for one in segments]
    for index in range(len(segments)):
        while rungs[index] + _STRIDE < tops[index]:
            if (
                effective_draws(prior * likelihood(index, rungs[index] + _STRIDE), batch)
                > wanted / 2
            ):
                break
            rungs[index] += _STRIDE
    best = (-1.0, rungs.copy())
    while True:
        found = together(rungs)
        if found.min() > best[0]:
            best = (found.min(), rungs.copy())
        movable = [i for i in np.argsort(found) if found[i] < wanted and rungs[i] < tops[i]]
        if not movable:
            return [_RUNG**rung for rung in best[1]]
        rungs[movable[0]] += 1
