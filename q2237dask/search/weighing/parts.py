"""A trial table a part at a time, so that memory does not grow with the trials."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

TRIALS_AT_ONCE = 2**20


def parts_of(trials: xr.Dataset) -> Iterator[tuple[slice, xr.Dataset]]:
    """Yield each part's rows, and the part. A stored table's columns are read only when used."""
    count = trials.sizes["trial"]
    for begin in range(0, count, TRIALS_AT_ONCE):
        rows = slice(begin, min(begin + TRIALS_AT_ONCE, count))
        yield rows, trials.isel(trial=rows)


class GroupedTrials:
    """The weight of each segment's trials, in groups of ``draws`` consecutive draws."""

    def __init__(self, trials: xr.Dataset, weight: xr.DataArray, draws: int) -> None:
        self._trials = trials
        self._weight = weight
        self._draws = draws
        shape = (trials.sizes["segment"], math.ceil(trials.sizes["draw"] / draws))
        self.weights = np.zeros(shape)  # [segment, group]
        self._first = np.full(shape, trials.sizes["trial"])
        self._last = np.zeros(shape, int)
        for rows, part in parts_of(trials):
            place = np.ravel_multi_index(self._places(part), shape)
            np.add.at(self.weights.reshape(-1), place, weight[rows].values.astype(float))
            np.minimum.at(self._first.reshape(-1), place, np.arange(rows.start, rows.stop))
            np.maximum.at(self._last.reshape(-1), place, np.arange(rows.start, rows.stop))

    def members(self, segment: int, group: int) -> tuple[np.ndarray, np.ndarray]:
        """A group's rows of the table, and their weights."""
        rows = slice(self._first[segment, group], self._last[segment, group] + 1)
        segments, groups = self._places(self._trials.isel(trial=rows))
        own = np.flatnonzero((segments == segment) & (groups == group))
        return rows.start + own, self._weight[rows].values[own].astype(float)

    def _places(self, part: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        return part["segment_index"].values, part["draw_index"].values // self._draws
