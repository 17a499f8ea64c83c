"""One lens's likelihood on grids of the fitted parameter and of the parameters lenses share.

The likelihood of a population is the mean of a lens's over the population's distribution (Hogg,
Myers & Bovy 2010, ApJ 725, 2166). A lens that says nothing gives 1 for every population.

A posterior's draws cannot fill one grid of a dozen parameters. So the likelihood is a product. The
*core* is a grid of the fitted parameter and of the shared one that is most confused with it. Each
other shared parameter, or pair of them, has a *factor*, which depends on both axes of the core.
What this leaves out is any dependence between two factors within one cell of the core.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

# These share a factor, where both are free and neither is taken by the core or an earlier pair.
_PAIRS = (
    ("mean_mass_msun", "size_slope"),
    ("stellar_mass_fraction", "error_floor_mag"),
    ("mean_mass_msun", "stellar_mass_fraction"),
    ("unmicrolensed_share", "echo_days"),
)
_MANY_DRAWS = 2**13
_SWEEPS = 3
_SMOOTHED_PARTS = 36  # of the prior's range; each is about 0.1 dex of a size
_DOUBT_DRAWS = 10
_STORED_PEAK = 2.0**15  # near the top of float16's range, which leaves the most below it
_FLOOR = 1e-10  # of the likelihood's mean; sums of weights resolve no less
# These keep float32 products from underflowing, which is slow.
_LEAST_EXPONENT = -30.0
_LEAST_FACTOR = 1e-4
_LEAST_LIKELIHOOD = 1e-30


class Histograms(NamedTuple):
    """One shared parameter's distribution in each of several populations."""

    centres: np.ndarray  # [bin]
    probability: np.ndarray  # [population, bin]


class Axis(NamedTuple):
    """Evenly spaced nodes of one shared parameter, from end to end of a lens's prior."""

    name: str
    low: float
    high: float
    nodes: int

    @classmethod
    def spanning(cls, name: str, values: np.ndarray, nodes: int) -> Self:
        """Its ends are rounded, so that lenses with one prior have the very same axis."""
        digits = 2 - math.floor(math.log10(1.01 * np.ptp(values)))
        low, high = (round(float(end), digits) for end in (values.min(), values.max()))
        return cls(name, low, high, nodes)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """The node that is nearest to each value."""
        place = np.interp(values, (self.low, self.high), (0, self.nodes - 1))
        return np.rint(place).astype(int)

    def probabilities(self, histograms: Histograms) -> np.ndarray:
        """[node, population]: the weights that average over this parameter.

        The likelihood is taken as straight between nodes, and as level beyond the lens's prior.
        """
        centres = np.linspace(self.low, self.high, self.nodes)
        # The cell of an end node is half as wide as the others, and lies on its inner side.
        centres[[0, -1]] += np.array([1, -1]) * (centres[1] - centres[0]) / 4
        place = np.interp(histograms.centres, centres, np.arange(self.nodes))
        to_nodes = np.maximum(1 - np.abs(place - np.arange(self.nodes)[:, None]), 1e-6)
        return to_nodes.astype(np.float32) @ histograms.probability.T


Layout = tuple[tuple[Axis, ...], ...]  # the shared axes of the core, and then of each factor


@dataclass(frozen=True)
class GriddedLikelihood:
    """Posterior over prior, in cells that fill the lens's prior.

    The arrays are in float16, since a survey keeps thousands. A *slab* is a run of adjacent bins.
    """

    edges: np.ndarray  # of equal bins in log10 of the fitted parameter
    layout: Layout
    core: np.ndarray  # [slab, core's node, bin in the slab]
    scale: float  # the core's likelihood is ``core`` times this
    factors: tuple[np.ndarray, ...]  # [slab, core's node, own node], each with a mean of 1

    @classmethod
    def from_points(
        cls,
        fitted: np.ndarray,
        shared: Mapping[str, np.ndarray],
        weight: np.ndarray,
        prior_weight: np.ndarray,
    ) -> Self:
        """Bin weighted points, on as fine grids as their number can fill.

        ``fitted`` is log10 of the fitted parameter at each point. ``shared`` has the others, of
        which the first goes into the core.
        """
        has_many = weight.size >= _MANY_DRAWS
        layout = _layout(shared, has_many)
        slabs = 16 if has_many else 8
        bins = 48 if len(shared) > 1 or (shared and not has_many) else 96
        edges = np.linspace(fitted.min(), fitted.max(), bins + 1)
        in_bin = np.minimum((fitted - edges[0]) / np.ptp(edges) * bins, bins - 1).astype(int)
        at_node, *at_factors = (_nodes_of(axes, shared, fitted.size) for axes in layout)
        in_core = _Cells.crossed(_Cells(in_bin, (bins,)), at_node)
        core = _ratio_without_gaps(in_core.sums(weight), in_core.sums(prior_weight))

        fit = _ProportionalFit(weight, prior_weight * core.ravel()[in_core.cell])
        in_slab = _Cells(in_bin * slabs // bins, (slabs,))
        factors = [np.ones((slabs, *at_node.shape, *own.shape)) for own in at_factors]
        margins = [
            (_Cells.crossed(in_slab, own), _Cells.crossed(at_node, own)) for own in at_factors
        ]
        for _ in range(_SWEEPS if factors else 0):
            for factor, (by_slab, by_node) in zip(factors, margins, strict=True):
                factor *= fit.match(by_slab)[:, None]
                factor *= fit.match(by_node)
            core *= fit.match(in_core)
        # What depends on both axes of the core at once rests on few draws, and counts for less.
        for factor, own in zip(factors, at_factors, strict=True):
            factor *= fit.match(_Cells.crossed(in_slab, at_node, own), _DOUBT_DRAWS)

        if shared:
            core = _without_ripples(core)
        core = core.reshape(slabs, -1, *at_node.shape).transpose(0, 2, 1)
        stored = []
        for factor in factors:
            mean = factor.mean(axis=-1, keepdims=True)
            core = core * mean
            stored.append(np.maximum(factor / mean, _LEAST_FACTOR).astype(np.float16))
        scale = float(core.max() / _STORED_PEAK)
        return cls(edges, layout, (core / scale).astype(np.float16), scale, tuple(stored))

    @property
    def axes(self) -> list[Axis]:
        """One for each shared parameter."""
        return [axis for axes in self.layout for axis in axes]


class Stack:
    """The likelihoods of a few lenses with one layout, which are averaged together for speed."""

    def __init__(self, likelihoods: Sequence[GriddedLikelihood]) -> None:
        self.layout = likelihoods[0].layout
        cores = [one.core.astype(np.float32) * one.scale + _FLOOR for one in likelihoods]
        self._core = np.ascontiguousarray(cores, np.float32)
        self._factors = [
            np.array(own, np.float32).reshape(-1, own[0].shape[-1])
            for own in zip(*(one.factors for one in likelihoods), strict=True)
        ]
        self._low = np.array([[one.edges[0]] for one in likelihoods])
        self._step = np.array([[one.edges[1] - one.edges[0]] for one in likelihoods])

    def averaged(
        self, mean: np.ndarray, width: np.ndarray, weights: Sequence[np.ndarray]
    ) -> np.ndarray:
        """[lens, population]: each lens's likelihood, averaged over each population.

        The fitted parameter is a Gaussian of this ``mean`` and ``width`` [lens, population], which
        is cut off where the lens's prior ends. ``weights`` are those of `node_weights`.
        """
        lenses, slabs, _, in_slab = self._core.shape
        bins = slabs * in_slab
        place = ((mean - self._low) / self._step - 0.5).astype(np.float32)[:, None]
        # Binning has already widened the likelihood by a variance of 1/12 of a bin squared. A
        # Gaussian narrower than half a bin would slip between the bins' centres.
        variance = np.maximum((width / self._step) ** 2 - 1 / 12, 1 / 4).astype(np.float32)
        heights = np.arange(bins, dtype=np.float32)[:, None] - place  # [lens, bin, population]
        heights *= heights
        heights -= (np.clip(np.rint(place), 0, bins - 1) - place) ** 2
        heights *= -0.5 / variance[:, None]
        np.exp(np.maximum(heights, _LEAST_EXPONENT, out=heights), out=heights)

        cells = self._core @ heights.reshape(lenses, slabs, in_slab, -1)
        for factor, own in zip(self._factors, weights[1:], strict=True):
            cells *= (factor @ own).reshape(cells.shape)
        total = (cells.sum(axis=1) * weights[0]).sum(axis=1)
        return total / heights.sum(axis=1) + _LEAST_LIKELIHOOD


def node_weights(layout: Layout, shared: Mapping[str, Histograms]) -> list[np.ndarray]:
    """[node, population] for the core and for each factor: the probability at each node."""
    found = []
    for axes in layout:
        weights = np.ones((1, 1), np.float32)
        for axis in axes:
            own = axis.probabilities(shared[axis.name])
            weights = (weights[:, None] * own).reshape(-1, own.shape[1])
        found.append(weights)
    return found


class _Cells(NamedTuple):
    """The cell of a grid in which each point lies."""

    cell: np.ndarray  # [point]: its place in the flattened grid
    shape: tuple[int, ...]

    @classmethod
    def crossed(cls, *grids: Self) -> Self:
        """The grid that has the axes of all of these."""
        index = grids[0].cell
        for grid in grids[1:]:
            index = index * math.prod(grid.shape) + grid.cell
        return cls(index, tuple(size for grid in grids for size in grid.shape))

    def sums(self, values: np.ndarray | None) -> np.ndarray:
        """The sum of the points' values in each cell, or else their number."""
        return np.bincount(self.cell, values, math.prod(self.shape)).reshape(self.shape)


class _ProportionalFit:
    """A model of the points' weights, which is scaled to match their sums on grid after grid.

    This is iterative proportional fitting. Each grid sees the weights over the model so far, so
    what the other grids explain is no noise to it, as it would be to a plain histogram.
    """

    def __init__(self, weight: np.ndarray, model: np.ndarray) -> None:
        self._weight = weight
        self._model = model

    def match(self, cells: _Cells, doubt_draws: float = 0) -> np.ndarray:
        """Scale the model in each cell, and return those scales.

        They are held toward 1, as if each cell had ``doubt_draws`` more that fit the model.
        """
        tiny = _FLOOR / self._weight.size
        ratio = (cells.sums(self._weight) + tiny) / (cells.sums(self._model) + tiny)
        if doubt_draws:
            counts = cells.sums(None)
            ratio = (counts * ratio + doubt_draws) / (counts + doubt_draws)
        ratio = np.clip(ratio, _LEAST_FACTOR, 1 / _LEAST_FACTOR)
        self._model *= ratio.ravel()[cells.cell]
        return ratio


def _nodes_of(axes: Sequence[Axis], shared: Mapping[str, np.ndarray], points: int) -> _Cells:
    """Each point's node, with the nodes of all of these axes in one row."""
    index = np.zeros(points, int)
    for axis in axes:
        index = index * axis.nodes + axis.nearest(shared[axis.name])
    return _Cells(index, (math.prod(axis.nodes for axis in axes),))


def _layout(shared: Mapping[str, np.ndarray], has_many_draws: bool) -> Layout:
    names = list(shared)
    groups: list[tuple[str, ...]] = []
    alone = names[1:]
    for pair in _PAIRS:
        if set(pair) <= set(alone):
            groups.append(pair)
            alone = [name for name in alone if name not in pair]
    groups += [(name,) for name in alone]

    def axes(group: Sequence[str], nodes: int) -> tuple[Axis, ...]:
        nodes = nodes if has_many_draws else 5
        return tuple(Axis.spanning(name, shared[name], nodes) for name in group)

    core = axes(names[:1], 7 if groups else 16)
    return (core, *(axes(group, 8 if len(group) == 1 else 6) for group in groups))


def _without_ripples(core: np.ndarray) -> np.ndarray:
    """The core [bin, node], smoothed along its bins and then sharpened again.

    Lenses that were given the same draws have the same chance ripples, which a large sample would
    multiply into peaks. A likelihood that is a few bins wide keeps its width.
    """
    smooth = partial(ndimage.gaussian_filter1d, sigma=len(core) / _SMOOTHED_PARTS, axis=0)
    found = np.ones(core.shape)
    for _ in range(3):
        found *= smooth((core + _FLOOR) / found)
    return found


def _ratio_without_gaps(posterior: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """A cell with no draw follows its neighbours, or else the whole of its bin."""
    others = tuple(range(1, prior.ndim))
    held = np.flatnonzero(prior.sum(axis=others))
    of_held = posterior.sum(axis=others)[held] / prior.sum(axis=others)[held]
    of_bin = np.expand_dims(np.interp(np.arange(len(prior)), held, of_held), others)
    trace = 1e-6 * prior.mean()
    above = posterior + 0.01 * ndimage.gaussian_filter(posterior, 0.5) + trace * of_bin
    below = prior + 0.01 * ndimage.gaussian_filter(prior, 0.5) + trace
    return above / below
