"""Whether each light curve repeats the others' short-term changes at its stated delay.

A wrong delay, or two swapped labels, leaves differences between images that pass for noise.
Here it shows as a better match at another delay. An image that flickers shows by bends of its own
in every season, where a caustic's are rare.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from q2237dask.simulation.nights import Nights

NAMES = (
    "best match with the other images",
    "gain in that match at another delay",
    "flicker over weeks",
    "flicker over months",
)
_MOST_TIMES = 768
_FINEST_DAYS = 4.0
_LONGEST_GAP_DAYS = 45.0
FLICKER_FLOOR = 0.03
_CHANGE_STEPS = 4
_SHIFTS = np.unique(np.geomspace(1, 64, 20).round()).astype(int)


@dataclass(frozen=True)
class LagStatistics:
    """For one set of nights, the statistics in `NAMES` of each light curve."""

    to_changes: sparse.csr_array  # [light curve x time, point]; a row in a gap is empty
    curves: int

    @classmethod
    def for_nights(cls, nights: Nights) -> Self:
        """For these nights. It uses the telescope and band that has the most points."""
        days = nights.source_jd
        used = nights.group == np.bincount(nights.group).argmax()
        step_days = max(np.ptp(days[used]) / _MOST_TIMES, _FINEST_DAYS)
        grid = days[used].min() + step_days * np.arange(
            np.ptp(days[used]) // step_days + 1 + _CHANGE_STEPS
        )
        blocks = []
        for curve in range(nights.curves):
            own = np.flatnonzero(used & (nights.curve == curve))
            own = own[np.argsort(days[own])] if own.size > 1 else np.zeros(2, int)
            after = np.clip(np.searchsorted(days[own], grid), 1, own.size - 1)
            early = days[own[after - 1]]
            late = days[own[after]]
            covered = (early <= grid) & (grid < late) & (late - early < _LONGEST_GAP_DAYS)
            share = (grid - early) / np.maximum(late - early, 1e-9)
            places = np.tile(np.arange(grid.size), 2), np.concatenate([own[after - 1], own[after]])
            values = sparse.csr_array(
                (np.concatenate([1 - share, share]), places), (grid.size, days.size)
            )
            both = covered[_CHANGE_STEPS:] & covered[:-_CHANGE_STEPS]
            blocks.append((values[_CHANGE_STEPS:] - values[:-_CHANGE_STEPS]) * both[:, None])
        return cls(sparse.vstack(blocks, "csr", np.float32), nights.curves)

    def numbers(self, mag: np.ndarray) -> np.ndarray:
        """The statistics [name x light curve, simulation] of magnitudes [point, simulation]."""
        changes = (self.to_changes @ mag).reshape(self.curves, -1, mag.shape[1])
        flickers = [self._flicker(changes, strides) for strides in (1, 3)]
        changes /= np.sqrt((changes**2).sum(axis=1, keepdims=True)) + 1e-9
        others = changes.sum(axis=0) - changes
        others /= np.sqrt((others**2).sum(axis=1, keepdims=True)) + 1e-9

        def match(shift: int) -> np.ndarray:
            overlap = max(changes.shape[1] - abs(shift), 0)
            ours = changes[:, max(shift, 0) :][:, :overlap]
            theirs = others[:, max(-shift, 0) :][:, :overlap]
            return np.einsum("cts,cts->cs", ours, theirs)

        stated = match(0)
        best = np.max([match(sign * shift) for shift in _SHIFTS for sign in (1, -1)], axis=0)
        return np.concatenate([np.maximum(best, stated), best - stated, *flickers])

    def _flicker(self, changes: np.ndarray, strides: int) -> np.ndarray:
        """The log of each curve's usual second difference, less that of the curves' mean."""
        covered = (abs(self.to_changes).sum(axis=1) > 0).reshape(self.curves, -1).all(axis=0)
        offsets = _CHANGE_STEPS * np.arange(2 * strides)
        times = np.arange(covered.size - offsets[-1])[:, None] + offsets
        times = times[covered[times].all(axis=1)]
        signs = np.repeat(np.array([-1, 1], np.float32), strides)
        bends = np.einsum("ctks,k->cts", changes[:, times], signs)
        roots = np.sqrt(np.abs(bends - bends.mean(axis=0)))
        return np.log(roots.sum(axis=1) / max(len(times), 1) + FLICKER_FLOOR)
