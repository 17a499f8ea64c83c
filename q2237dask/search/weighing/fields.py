"""Which draws share their stars. Those of one star field share its noise, and count once."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from q2237dask.posteriors.weights import field_numbers

FIELD_ATTRS = {"units": "1", "long_name": "star field; the same number wherever it is reused"}


@dataclass(frozen=True)
class Fields:
    """The star fields of a table's draws.

    A *use* is one field at one mean mass. Fields, uses and masses are numbered without gaps.
    """

    of_draw: np.ndarray  # [draw]: its field
    use_of_draw: np.ndarray  # [draw]
    of_use: np.ndarray  # [use]: its field
    mass_of_use: np.ndarray  # [use]

    @classmethod
    def from_draws(cls, draws: xr.Dataset) -> Self:
        """Number the fields, masses and uses of a table of draws."""
        field = np.unique(field_numbers(draws), return_inverse=True)[1]
        masses, mass = np.unique(draws["mean_mass_msun"].values, return_inverse=True)
        uses, use = np.unique(field * masses.size + mass, return_inverse=True)
        return cls(field, use, *np.divmod(uses, masses.size))

    @property
    def count(self) -> int:
        """The number of distinct star fields."""
        return int(self.of_use[-1]) + 1

    def resampled_counts(self, rng: np.random.Generator, resamples: int) -> np.ndarray:
        """Bootstrap the fields, and return how often each use counts, as [resample, use].

        There are no rows if any mass has only one field, since its scatter cannot be measured and
        its error would come out as zero.
        """
        if np.bincount(self.mass_of_use).min() < 2:
            return np.empty((0, self.of_use.size))
        strata = self._strata()
        sizes = np.bincount(self.use_of_draw)
        rows = np.empty((resamples, self.of_use.size))
        for row in rows:
            counts = np.empty(self.count)
            for own in strata:
                # Drawing one fewer than there are makes the variance right for small numbers
                # (Rao & Wu 1988, JASA 83, 231).
                taken = own.size - 1
                counts[own] = rng.multinomial(taken, np.full(own.size, 1 / own.size)) / taken
                counts[own] *= own.size
            # A mass keeps its prior however many of its fields came up, and stays as it is if none.
            drawn = np.bincount(self.mass_of_use, sizes * counts[self.of_use])
            drawn = (drawn / np.bincount(self.mass_of_use, sizes))[self.mass_of_use]
            row[:] = np.divide(counts[self.of_use], drawn, out=np.ones(row.size), where=drawn > 0)
        return rows

    def _strata(self) -> list[np.ndarray]:
        """The fields of each mass. Masses that share a field are drawn again together."""
        served = sparse.csr_array((np.ones(self.of_use.size), (self.mass_of_use, self.of_use)))
        groups, group_of_mass = connected_components(served @ served.T, directed=False)
        group = group_of_mass[self.mass_of_use]
        return [np.unique(self.of_use[group == index]) for index in range(groups)]
