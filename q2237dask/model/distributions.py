"""Priors of one parameter. Each turns a quantile, from 0 to 1, into a value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Distribution(Protocol):
    """The prior of one parameter."""

    @property
    def varies(self) -> bool:
        """Whether it allows more than one value."""

    def at(self, quantile: np.ndarray) -> np.ndarray:
        """The values below which these shares of the prior lie."""


@dataclass(frozen=True)
class Uniform:
    """Uniform between two ends, in the value or in its logarithm."""

    low: float
    high: float
    logarithmic: bool = False

    @property
    def varies(self) -> bool:
        """Whether the ends differ."""
        return self.high > self.low

    def at(self, quantile: np.ndarray) -> np.ndarray:
        """The values at these quantiles."""
        if self.logarithmic and self.low > 0:
            return self.low * (self.high / self.low) ** quantile
        return self.low + (self.high - self.low) * quantile

    def quantile(self, value: np.ndarray) -> np.ndarray:
        """The inverse of `at`."""
        if self.logarithmic and self.low > 0:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Lag(Uniform):
    """Uniform in the logarithm of one day more than the value, so that it can start from none."""

    def at(self, quantile: np.ndarray) -> np.ndarray:
        """The lags at these quantiles, in days."""
        return Uniform(self.low + 1, self.high + 1, logarithmic=True).at(quantile) - 1

    def quantile(self, value: np.ndarray) -> np.ndarray:
        """The inverse of `at`."""
        return np.log((value + 1) / (self.low + 1)) / np.log((self.high + 1) / (self.low + 1))


@dataclass(frozen=True)
class Nodes:
    """A few values, all equally likely."""

    nodes: Sequence[float]

    @property
    def varies(self) -> bool:
        """Whether there are several nodes."""
        return len(self.nodes) > 1

    def at(self, quantile: np.ndarray) -> np.ndarray:
        """The nodes at these quantiles."""
        return np.take(self.nodes, (quantile * len(self.nodes)).astype(int), mode="clip")


@dataclass(frozen=True)
class Cells(Nodes):
    """Each node spread evenly over the cell that it stands for."""

    logarithmic: bool = False

    def at(self, quantile: np.ndarray) -> np.ndarray:
        """The values at these quantiles, anywhere within the cells."""
        edges = cell_edges(np.log10(self.nodes) if self.logarithmic else np.asarray(self.nodes))
        values = np.interp(quantile, np.linspace(0, 1, edges.size), edges)
        return 10**values if self.logarithmic else values


@dataclass(frozen=True)
class Rayleigh:
    """The length of a round Gaussian vector, up to the largest that a run will ever draw."""

    sigma: float
    varies: bool = True

    def at(self, quantile: np.ndarray) -> np.ndarray:
        """The lengths at these quantiles, in the units of `sigma`."""
        return self.sigma * np.sqrt(-2 * np.log1p(-np.minimum(quantile, 1 - 1e-5)))


def cell_edges(nodes: np.ndarray) -> np.ndarray:
    """The cells that a grid's nodes stand for. The outer ones are as wide as their neighbours."""
    if nodes.size == 1:
        return np.repeat(nodes, 2)
    middles = (nodes[1:] + nodes[:-1]) / 2
    return np.concatenate([[2 * nodes[0] - middles[0]], middles, [2 * nodes[-1] - middles[-1]]])


def log_gaussian(squared_offset: np.ndarray, sigma: float) -> np.ndarray:
    """The log density of a round Gaussian in two dimensions."""
    return -squared_offset / (2 * sigma**2) - np.log(2 * np.pi * sigma**2)
