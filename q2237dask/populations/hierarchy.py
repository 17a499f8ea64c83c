"""The model of a population: a relation, and a distribution for each parameter lenses share.

The relation is log10(parameter) = intercept + slope * x, with Gaussian scatter. Errors in x flatten
a fitted slope unless the spread of the true x is fitted too, so the true x are Gaussian, with a
free mean and width (Kelly 2007, ApJ 665, 1489).

Each shared parameter has a beta distribution, with a free mean and spread, across the range that
the lenses' priors span. Unless the user gives another, every prior is uniform, and is scaled to the
lenses' own.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from q2237dask.errors import InputError
from q2237dask.model.parameters import LOGARITHMIC
from q2237dask.populations.gridded import Histograms, Layout, Stack, node_weights
from q2237dask.populations.members import SHARED, Member, from_shared_scale
from q2237dask.populations.priors import PopulationPrior
from q2237dask.populations.sampling import Draws, sample

Values = dict[str, np.ndarray]
Stacks = list[tuple[np.ndarray, Stack]]  # each with the numbers of its members

RELATION = ("intercept", "slope", "scatter_dex")

# The *floor*: the error that remains in a large sample of a network's posteriors. They average over
# an echo's lag and levels of noise that the lenses may have in common, and the network's own small
# errors add up. Each is set from `python -m benchmarks.populations`, as docs/survey.md describes,
# and must be set again when the shipped weights change.
FLOORS = {
    "size": 0.2,  # in dex, of any radius
    "slope": 0.22,  # as a share of the slope
    "scatter_dex": 0.1,
    "unmicrolensed_share": 0.13,
    "mean_mass_msun": 0.15,  # in dex
    "stellar_mass_fraction": 0.2,
    "size_slope": 0.4,  # from `python -m benchmarks.pretrained slopes`
}

# A beta distribution's standard deviation, over the greatest that its mean allows. A uniform
# distribution has 0.58.
_SPREADS = (0.05, 0.65)
_SHARED_BINS = 32
_TABULATED_MEANS, _TABULATED_SPREADS = 129, 25
# So many lenses and populations are worked out at once, which stays in a processor's cache.
_LENSES_AT_ONCE, _POPULATIONS_AT_ONCE = 4, 256
_FIRST_STACKS = 8  # the sampler starts from these, and then takes in ever larger parts
_GROWTH = 4


class Hierarchy:
    """The priors and the likelihood of a population of these ``members``.

    ``x`` and ``x_error`` have a value for each, and without ``x`` there is no slope. ``priors``
    has the user's own, as `population` takes them. A *point* is a population, with a standard
    normal deviate for each parameter that is ``free``.
    """

    def __init__(
        self,
        members: Sequence[Member],
        x: np.ndarray | None,
        x_error: np.ndarray,
        priors: Mapping[str, Any],
    ) -> None:
        self.members = members
        self.x = x
        self.x_error = x_error

        self.shared_ranges: dict[str, tuple[float, float]] = {}
        for axis in dict.fromkeys(axis for one in members for axis in one.likelihood.axes):
            least, most = self.shared_ranges.get(axis.name, (axis.low, axis.high))
            self.shared_ranges[axis.name] = (min(axis.low, least), max(axis.high, most))

        ranges = self._relation_ranges() | self.shared_ranges
        self.priors = {name: PopulationPrior.uniform(*ends) for name, ends in ranges.items()}
        self.priors |= {name: self._given_prior(name, one) for name, one in priors.items()}
        if "intercept" in priors:
            del self.priors["height"]
        for name in self.shared_ranges:
            if not self.priors[name].is_fixed:
                self.priors[f"{name}_spread"] = PopulationPrior.uniform(*_SPREADS)
        self.free = [name for name, prior in self.priors.items() if not prior.is_fixed]
        if not self.free:
            raise InputError("priors fixes every parameter, so there is nothing to fit")

    def _relation_ranges(self) -> dict[str, tuple[float, float]]:
        """The height is that of the relation at the lenses' mean x."""
        x = self.x
        low = min(one.edges[0] for one in self.members)
        high = max(one.edges[-1] for one in self.members)
        ranges = {"height": (low, high), "scatter_dex": (0, (high - low) / 3)}
        if x is None:
            return ranges
        steepest = (high - low) / (2 * x.std() or 1)
        ranges["slope"] = (-steepest, steepest)
        if self.x_error.any():
            reach = 3 * np.hypot(x.std(), np.median(self.x_error) or self.x_error.max())
            ranges |= {"x_mean": (x.mean() - reach, x.mean() + reach), "x_width": (0, reach)}
        return ranges

    def _given_prior(self, name: str, prior: Any) -> PopulationPrior:
        if name in RELATION:
            least = 0 if name == "scatter_dex" else -np.inf
            return PopulationPrior.given(name, prior, (least, np.inf))
        if name not in self.shared_ranges:
            known = [*RELATION, *(one for one in SHARED if one in self.shared_ranges)]
            raise InputError(
                f"priors has {name}, which this fit does not leave free. It has {', '.join(known)}"
            )
        return PopulationPrior.given(name, prior, self.shared_ranges[name])

    @cached_property
    def _stacks(self) -> Stacks:
        return self._stacked(range(len(self.members)))

    def _stacked(self, lenses: Sequence[int]) -> Stacks:
        """The stacks are shuffled, so that the first few are a fair sample of the lenses."""
        rng = np.random.default_rng(0)
        alike: dict[tuple, list[int]] = {}
        for lens in rng.permutation(lenses):
            own = self.members[lens].likelihood
            alike.setdefault((own.layout, own.core.shape), []).append(lens)
        groups = [
            np.array(kind[first : first + _LENSES_AT_ONCE])
            for kind in alike.values()
            for first in range(0, len(kind), _LENSES_AT_ONCE)
        ]
        rng.shuffle(groups)
        return [(one, Stack([self.members[lens].likelihood for lens in one])) for one in groups]

    def sample(self, wanted_draws: float, without: int | None = None) -> Draws:
        """The posterior from all of the members, or ``without`` the one of that number."""
        stacks = self._stacks
        if without is not None:
            stacks = self._stacked([lens for lens in range(len(self.members)) if lens != without])
        ends = [len(stacks)]
        while ends[0] > _FIRST_STACKS:
            ends.insert(0, ends[0] // _GROWTH)
        parts = [stacks[first:last] for first, last in zip([0, *ends], ends, strict=False)]
        functions = [partial(self._log_likelihood, part) for part in parts]
        return sample(functions, len(self.free), wanted_draws)

    def _log_likelihood(self, stacks: Stacks, points: np.ndarray) -> np.ndarray:
        total = np.zeros(len(points))
        for _, own in self._by_stack(stacks, points):
            total += own.sum(axis=0)
        return total

    def log_likelihoods(self, points: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each member's number, with its ln likelihood of each point. They come in any order."""
        for lenses, own in self._by_stack(self._stacks, points):
            yield from zip(lenses.tolist(), own, strict=True)

    def _by_stack(
        self, stacks: Stacks, points: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each stack's members, and their ln likelihoods [member, point]."""
        values = self.values_at(points)
        shared = self.histograms_of(values)
        starts = range(0, len(points), _POPULATIONS_AT_ONCE)
        pieces = [slice(start, start + _POPULATIONS_AT_ONCE) for start in starts]

        @cache
        def weights_of(layout: Layout) -> list[list[np.ndarray]]:
            whole = node_weights(layout, shared)
            return [[own[:, rows] if own.size > 1 else own for own in whole] for rows in pieces]

        for lenses, stack in stacks:
            mean, width, log_x = self.expected(lenses, values)
            averages = [
                stack.averaged(mean[:, rows], width[:, rows], weights)
                for rows, weights in zip(pieces, weights_of(stack.layout), strict=True)
            ]
            yield lenses, np.log(np.hstack(averages)) + log_x

    def values_at(self, points: np.ndarray) -> Values:
        """Every parameter at these points [draw, dimension], on the scale of the fit."""
        deviates = dict(zip(self.free, points.T, strict=True))
        middle = np.zeros(len(points))
        found = {name: prior.at(deviates.get(name, middle)) for name, prior in self.priors.items()}
        rise = 0 if self.x is None else found["slope"] * self.x.mean()
        if "intercept" in found:
            return found | {"height": found["intercept"] + rise}
        return found | {"intercept": found["height"] - rise}

    def expected(self, lenses: np.ndarray, at: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[lens, draw]: the mean and width of log10(parameter), and the ln probability of its x."""
        zeros = np.zeros((len(lenses), 1))
        if self.x is None or "x_width" not in at:
            rise = zeros if self.x is None else at["slope"] * self.x[lenses, None]
            return at["intercept"] + rise, at["scatter_dex"] + zeros, zeros
        error = self.x_error[lenses, None]
        offset = self.x[lenses, None] - at["x_mean"]
        variance = at["x_width"] ** 2 + error**2 + 1e-300
        reliability = at["x_width"] ** 2 / variance
        return (
            at["intercept"] + at["slope"] * (at["x_mean"] + reliability * offset),
            np.sqrt(at["scatter_dex"] ** 2 + at["slope"] ** 2 * reliability * error**2),
            -(offset**2 / variance + np.log(variance)) / 2,
        )

    def histograms_of(self, values: Values) -> dict[str, Histograms]:
        """Each shared parameter's distribution. One that is fixed is the same for every lens."""
        found = {}
        for name, (low, high) in self.shared_ranges.items():
            mean = values[name]
            if self.priors[name].is_fixed:
                found[name] = Histograms(mean[:1], np.ones((mean.size, 1), np.float32))
                continue
            centres = low + (high - low) * (np.arange(_SHARED_BINS) + 0.5) / _SHARED_BINS
            shares = _beta_shares((mean - low) / (high - low), values[f"{name}_spread"])
            found[name] = Histograms(centres, shares)
        return found

    def reported(self, draws: Draws, with_floor: bool) -> Values:
        """The relation and the shared means of each draw, in the units that users see.

        ``with_floor`` moves each draw at random by `FLOORS`, which widens every interval as a
        Gaussian error in common to all lenses would.
        """
        rng = np.random.default_rng(0)
        points = draws.points.copy()
        floors = self._floors(self.values_at(points)) if with_floor else {}
        for index, name in enumerate(self.free):
            if name in floors:
                points[:, index] = self.priors[name].moved(rng, points[:, index], floors[name])
        values = self.values_at(points)
        names = [name for name in (*RELATION, *SHARED) if name in values]
        return {name: from_shared_scale(name, values[name]) for name in names}

    def _floors(self, values: Values) -> dict[str, np.ndarray | float]:
        """`FLOORS`, under the names of this model's priors and in their units."""
        parameter = self.members[0].parameter
        height: np.ndarray | float = 0.0
        if parameter.endswith("_cm"):
            height = FLOORS["size"]
        elif parameter == "log_disk_area_cm2":
            height = 2 * FLOORS["size"]
        elif parameter in FLOORS and parameter in SHARED:
            height = FLOORS[parameter]
            if parameter not in LOGARITHMIC:
                height = np.log10(1 + height / 10 ** values["height"])
        slope = FLOORS["slope"] * np.abs(values.get("slope", 0))
        return {**FLOORS, "height": height, "intercept": height, "slope": slope}


def _beta_shares(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """[draw, bin]: beta distributions in equal bins from 0 to 1, interpolated in a table."""
    table = _beta_table()
    row, down = np.divmod(np.interp(mean, (0, 1), (0, _TABULATED_MEANS - 1.001)), 1)
    column, across = np.divmod(np.interp(spread, _SPREADS, (0, _TABULATED_SPREADS - 1.001)), 1)
    corners = table[
        row.astype(int)[:, None] + [0, 0, 1, 1], column.astype(int)[:, None] + [0, 1] * 2
    ]
    shares = [(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across]
    return np.einsum("cd,dcb->db", np.array(shares, np.float32), corners)


@cache
def _beta_table() -> np.ndarray:
    """[mean, spread, bin]"""
    mean = np.linspace(1e-6, 1 - 1e-6, _TABULATED_MEANS)[:, None, None]
    total = 1 / np.linspace(*_SPREADS, _TABULATED_SPREADS)[:, None] ** 2 - 1
    below = special.betainc(mean * total, (1 - mean) * total, np.linspace(0, 1, _SHARED_BINS + 1))
    return np.maximum(np.diff(below), 1e-12).astype(np.float32)
