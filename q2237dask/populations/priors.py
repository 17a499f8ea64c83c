"""The prior of one of a population's parameters: the usual one, or the user's own."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import special

from q2237dask.errors import InputError
from q2237dask.populations.members import from_shared_scale, to_shared_scale

_DEVIATES = np.linspace(-6, 6, 961)
_LEVELS = special.ndtr(_DEVIATES)
_SLACK = 0.005  # of a range, whose ends are those of the lenses' draws


@dataclass(frozen=True)
class PopulationPrior:
    """A distribution, as its quantiles on the scale of `to_shared_scale`."""

    quantiles: np.ndarray  # at `_LEVELS`

    @classmethod
    def uniform(cls, low: float, high: float) -> Self:
        """Equal ends fix the parameter."""
        return cls(low + (high - low) * _LEVELS)

    @classmethod
    def given(cls, name: str, prior: Any, ends: tuple[float, float]) -> Self:
        """What a user gave for ``name``, cut off at the ``ends``, which are on the fit's scale.

        That is a number, two ends or a frozen distribution of SciPy's, in the parameter's units.
        """
        check_prior(name, prior)
        least, most = from_shared_scale(name, ends)
        if hasattr(prior, "ppf"):
            below, within = prior.cdf([least, most])
            if within > below:
                quantiles = prior.ppf(below + (within - below) * _LEVELS)
                return cls(to_shared_scale(name, np.clip(quantiles, least, most)))
        else:
            given = np.broadcast_to(prior, 2)
            slack = _SLACK * np.ptp(ends) if np.isfinite(ends).all() else 0
            lowest, highest = from_shared_scale(name, [ends[0] - slack, ends[1] + slack])
            if given[0] <= highest and given[1] >= lowest:
                return cls.uniform(*to_shared_scale(name, np.clip(given, least, most)))
        raise InputError(
            f"the prior on {name} lies outside {least:.3g} to {most:.3g}, which is all that these"
            " lenses allow"
        )

    @property
    def is_fixed(self) -> bool:
        """Whether it has only one value."""
        return bool(self.quantiles[0] == self.quantiles[-1])

    def at(self, deviate: np.ndarray) -> np.ndarray:
        """The values that have as much of the prior below them as these standard normals do."""
        return np.interp(deviate, _DEVIATES, self.quantiles)

    def moved(
        self, rng: np.random.Generator, deviate: np.ndarray, sigma: np.ndarray | float
    ) -> np.ndarray:
        """Deviates whose values have Gaussian noise, in such a way that the prior stays as it is.

        The noise is added to the probability below each value, and is reflected at 0 and 1.
        """
        width = 2 * np.ptp(self.at(special.ndtri([0.25, 0.75])))
        level = special.ndtr(deviate) + sigma / width * rng.standard_normal(deviate.size)
        return special.ndtri(1 - np.abs(level % 2 - 1))


def check_prior(name: str, prior: Any) -> None:
    """Refuse anything but a number, two ends in order, or a frozen distribution of SciPy's."""
    if hasattr(prior, "ppf"):
        try:
            if np.isfinite(prior.cdf(prior.ppf(0.5))):
                return
        except TypeError:
            pass
    ends = list(prior) if isinstance(prior, list | tuple | np.ndarray) else [prior, prior]
    are_numbers = all(
        isinstance(end, Real) and not isinstance(end, bool) and math.isfinite(end) for end in ends
    )
    if len(ends) != 2 or not are_numbers or ends[0] > ends[1]:
        raise InputError(
            f"the prior on {name} must be a number, which fixes it, two ends such as [0.2, 0.5], or"
            f" a distribution such as scipy.stats.norm(0.3, 0.1), not {prior!r}"
        )
