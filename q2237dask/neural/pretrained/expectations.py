"""What simulations of a lens on its nights would look like, without simulating any.

A small network gives percentiles of each light curve's numbers from the lens and the nights
(quantile regression; Koenker & Bassett 1978). Against those, curves of all lenses can be compared.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.special import ndtri

from q2237dask.neural.encoding import MEASURED, TESTED, Encoded, Standardiser
from q2237dask.neural.lag_statistics import FLICKER_FLOOR, NAMES
from q2237dask.neural.layers import (
    Dense,
    Objective,
    arrays_under,
    fit,
    named_arrays,
    with_arrays,
    zeros,
)
from q2237dask.neural.typicality import PERCENTILES, ReferenceDistribution

if TYPE_CHECKING:
    from q2237dask.neural.pretrained.pretraining_examples import PretrainingExamples

_NUMBERS = TESTED + len(NAMES)
_LEVELS = np.array(PERCENTILES, np.float32) / 100
_UNITS = 128
_BATCH = 512
_LEARNING_RATE = 3e-3
_REFERENCE_CURVES = 4096


class RegressionLayers(eqx.Module):
    """From a light curve's context to the percentiles of its numbers, in standard deviations."""

    first: Dense
    second: Dense
    last: Dense

    def __init__(self, rng: np.random.Generator, inputs: int) -> None:
        outputs = _NUMBERS * _LEVELS.size
        self.first = Dense.random(rng, inputs, _UNITS, zeros(_UNITS))
        self.second = Dense.random(rng, _UNITS, _UNITS, zeros(_UNITS))
        self.last = Dense(zeros(_UNITS, outputs), zeros(outputs))

    def __call__(self, contexts: Any, xp: Any) -> Any:
        """[..., number, percentile]. ``xp`` is jax.numpy to train, and NumPy to compile nothing."""
        hidden = xp.maximum(self.first(contexts), 0)
        hidden = hidden + xp.maximum(self.second(hidden), 0)
        outputs = self.last(hidden).reshape(*hidden.shape[:-1], _NUMBERS, -1)
        # The first output is the median, and the others give positive steps between percentiles.
        # The floor is for numbers that cannot vary.
        median = outputs[..., :1]
        steps = xp.logaddexp(outputs[..., 1:], 0) + 0.01
        rising = xp.cumsum(xp.concatenate([median, steps], axis=-1), axis=-1)
        return rising + (median - rising[..., 2:3])


class QuantileRegression(eqx.Module):
    """The trained layers, with each number's mean and standard deviation in the training set."""

    layers: RegressionLayers
    centres: Any
    spreads: Any

    @classmethod
    def train(
        cls, rng: np.random.Generator, contexts: np.ndarray, values: np.ndarray, steps: int
    ) -> Self:
        """From contexts [curve, input] and values [curve, number], which are NaN where unknown."""
        layers = RegressionLayers(rng, contexts.shape[1])
        centres = np.nanmean(values, axis=0)
        spreads = np.nanstd(values, axis=0) + 1e-3
        rates = _LEARNING_RATE * (1 + np.cos(np.pi * np.arange(steps) / steps)) / 2
        batches = (
            (centres, spreads, contexts[rows], values[rows])
            for rows in rng.integers(len(values), size=(steps, _BATCH))
        )
        layers, _ = fit(_OBJECTIVE, layers, zip(rates, batches, strict=True))
        return cls(layers, centres, spreads)

    def __call__(self, contexts: Any, xp: Any = np) -> Any:
        """The percentiles [..., number, percentile] of each number, in its own units."""
        return self.centres[:, None] + self.spreads[:, None] * self.layers(contexts, xp)


@dataclass(frozen=True)
class Expectations:
    """The test of typicality for any lens and nights."""

    standardiser: Standardiser
    regression: QuantileRegression
    # Of single light curves' normal scores, for each of `ranges.KINDS`.
    curves: dict[str, ReferenceDistribution]
    oddness: dict[str, np.ndarray]  # of held-out lenses in rising order, by kind and curves

    @classmethod
    def fit(
        cls,
        rng: np.random.Generator,
        standardiser: Standardiser,
        training: list[dict[str, "PretrainingExamples"]],
        held_out: list[dict[str, "PretrainingExamples"]],
        steps: int,
    ) -> Self:
        """Train the regression. Each part of a list has one number of curves, and is by kind."""
        pieces = []
        for by_kind in training:
            for kind, part in by_kind.items():
                both = _contexts_and_values(standardiser, part.encoded)
                flat = [one.reshape(-1, one.shape[-1]) for one in both]
                pieces.append((*flat, np.full(len(flat[0]), kind)))
        contexts, values, kinds = map(np.concatenate, zip(*pieces, strict=True))
        regression = QuantileRegression.train(rng, contexts, values, steps)
        curves = {}
        for kind in np.unique(kinds).tolist():
            some = rng.choice(np.flatnonzero(kinds == kind), _REFERENCE_CURVES)
            scores = _normal_scores(regression(contexts[some]), values[some])
            curves[kind] = ReferenceDistribution.fit(scores, scores[:1])
        made = cls(standardiser, regression, curves, {})
        oddness = {
            f"{kind}{part.numbers.shape[1]}": np.sort(made._oddness(kind, part.encoded))
            for by_kind in held_out
            for kind, part in by_kind.items()
        }
        return replace(made, oddness=oddness)

    @classmethod
    def from_arrays(cls, standardiser: Standardiser, arrays: Mapping[str, np.ndarray]) -> Self:
        """The inverse of `arrays`."""
        inputs = 2 * (standardiser.centres.size - MEASURED)
        layers = RegressionLayers(np.random.default_rng(0), inputs)
        template = QuantileRegression(layers, zeros(_NUMBERS), zeros(_NUMBERS))
        kinds = {name.partition(".")[0] for name in arrays_under("curves.", arrays)}
        return cls(
            standardiser,
            with_arrays(template, arrays, "expect."),
            {
                kind: ReferenceDistribution.from_arrays(arrays_under(f"curves.{kind}.", arrays))
                for kind in kinds
            },
            arrays_under("oddness.", arrays),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """All but the standardiser, by the names that they have in the weights' file."""
        curves = {kind: one.arrays() for kind, one in self.curves.items()}
        named = named_arrays({"expect": self.regression, "curves": curves, "oddness": self.oddness})
        return {name: one.astype(np.float32) for name, one in named.items()}

    def percentiles(self, encoded: Encoded) -> np.ndarray:
        """What simulations would give, as [lens, light curve, number, percentile]."""
        contexts, _ = _contexts_and_values(self.standardiser, encoded)
        return self.regression(contexts)

    def typicality(self, kind: str, encoded: Encoded) -> np.ndarray:
        """For each lens, the share of the held-out simulations of its kind that look odder."""
        held_out = self.oddness[f"{kind}{encoded.numbers.shape[1]}"]
        return 1 - np.searchsorted(held_out, self._oddness(kind, encoded)) / held_out.size

    def surprises(self, kind: str, encoded: Encoded) -> np.ndarray:
        """How odd each number is, as [lens x light curve, number] in standard deviations."""
        return self.curves[kind].surprises(self._scores(encoded))

    def _scores(self, encoded: Encoded) -> np.ndarray:
        contexts, values = _contexts_and_values(self.standardiser, encoded)
        return _normal_scores(self.regression(contexts), values).reshape(-1, _NUMBERS)

    def _oddness(self, kind: str, encoded: Encoded) -> np.ndarray:
        """A lens is as odd as its oddest light curve."""
        by_curve = self.curves[kind].oddness(self._scores(encoded))
        return by_curve.reshape(len(encoded.numbers), -1).max(axis=1)


def _contexts_and_values(
    standardiser: Standardiser, encoded: Encoded
) -> tuple[np.ndarray, np.ndarray]:
    """What is known before the magnitudes are, of a curve and of its lens, and what is tested."""
    own = standardiser.numbers(encoded.numbers)[..., MEASURED:]
    contexts = np.concatenate(np.broadcast_arrays(own, own.mean(axis=1, keepdims=True)), axis=-1)
    values = encoded.tested
    # Sparse nights measure no flicker, and its floor would pass for an odd value.
    flickers = values[..., -2:]
    flickers[flickers < np.log(FLICKER_FLOOR) + 0.01] = np.nan
    return contexts, values


def _normal_scores(percentiles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Straight between the percentiles, and on past the outer ones."""
    shares = (values[..., None] - percentiles[..., :-1]) / np.diff(percentiles)
    shares = shares.clip([-np.inf, 0, 0, 0], [1, 1, 1, np.inf])
    scores = np.nan_to_num(ndtri(_LEVELS[0]) + shares @ np.diff(ndtri(_LEVELS)))
    # It is no fault to flicker less than expected, or to match best at the stated delay.
    scores[..., -3:] = np.maximum(scores[..., -3:], -2)
    return scores


def _pinball_loss(layers: RegressionLayers, batch: tuple[Any, ...]) -> jax.Array:
    centres, spreads, contexts, values = batch
    percentiles = QuantileRegression(layers, centres, spreads)(contexts, jnp)
    misses = jnp.nan_to_num(values)[..., None] - percentiles
    misses = jnp.where(jnp.isfinite(values)[..., None], misses, 0)
    slopes = jnp.where(misses < 0, _LEVELS - 1, _LEVELS)
    return (misses * slopes / spreads[:, None]).mean()


_OBJECTIVE = Objective(_pinball_loss, optax.adamw(1.0, weight_decay=0.05))
