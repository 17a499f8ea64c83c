"""The posterior network: light curves in, a joint density over the prior's quantiles out.

Images are independent given the truth, so the same strided convolutions sum up each light curve
(Zaheer et al. 2017, Deep Sets). The density is autoregressive (Uria et al. 2016, JMLR 17): each
parameter's log density is a short cosine series, given the data and the parameters before it.
Where all of the coefficients are zero, the posterior is the prior. A quantile of NaN stands for a
parameter that does not apply, such as the slope with wavelength of one band.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from q2237dask.neural.layers import Dense, zeros

BINS = 48  # each parameter's density is constant within so many equal bins of its quantile


class Architecture(NamedTuple):
    """The sizes of a `PosteriorNetwork`."""

    convolutions: tuple[tuple[int, int], ...]  # each one's kernel, of 2 or 4 steps, and channels
    curve_units: int  # in each layer that sees one light curve
    curve_layers: int
    joint_units: int  # in each layer that sees all of the light curves
    conditional_units: int  # for each parameter
    terms: int  # in each parameter's cosine series


class Output(NamedTuple):
    """How a network treats one of its parameters."""

    periodic: bool = False  # an angle
    # Its gradient stops at the summary of the data, so it is read from what the others taught.
    detached: bool = False
    emphasis: float = 1.0  # its weight in the loss


class Convolution(eqx.Module):
    """A convolution along time with a stride of 2, and its activation.

    It is written as a matrix product, which on a CPU is several times faster than XLA's own.
    """

    kernel: Dense  # from [step x channel]
    from_numbers: Dense
    steps: int = eqx.field(static=True)

    def __call__(self, curves: Array, numbers: Array) -> Array:
        """From curves [curve, time, channel] and numbers [curve, number] to half as many times."""
        windows = curves.reshape(len(curves), curves.shape[1] // 2, -1)
        if self.steps == 4:
            later = jnp.pad(windows[:, 1:], ((0, 0), (0, 1), (0, 0)))
            windows = jnp.concatenate([windows, later], axis=-1)
        bias = self.kernel.bias + self.from_numbers(numbers)[:, None]
        return jax.nn.hard_swish(Dense(self.kernel.weight)(windows) + bias)


class PosteriorNetwork(eqx.Module):
    """A network for neural posterior estimation. The data pass `embed`, `summarise` and `logits`.

    Parameters
    ----------
    seed
        Of the initial weights.
    curves
        The most light curves that it will be given.
    channels, numbers
        How many values each light curve has at each time, and how many others it has.
    outputs
        One for each parameter.
    architecture
        The sizes of the layers.
    """

    convolutions: list[Convolution]
    curve_layers: list[Dense]
    from_others: list[Dense]  # what the mean of the light curves adds to each later layer
    guess: Dense
    joint_layers: list[Dense]
    from_data: Dense
    from_earlier: Dense
    term_weight: Any  # [parameter, unit, term]
    term_bias: Any  # [parameter, term]
    outputs: tuple[Output, ...] = eqx.field(static=True)
    architecture: Architecture = eqx.field(static=True)

    def __init__(
        self,
        seed: int,
        curves: int,
        channels: int,
        numbers: int,
        outputs: Sequence[Output],
        architecture: Architecture,
    ) -> None:
        self.outputs = tuple(outputs)
        self.architecture = architecture
        rng = np.random.default_rng(seed)
        parameters = len(outputs)

        units = architecture.curve_units
        pooled = numbers + 2 * sum(width for _, width in architecture.convolutions)
        self.curve_layers = [Dense.random(rng, pooled, units, zeros(curves, units))] + [
            Dense.random(rng, units, units, zeros(curves, units), gain=2 / depth)
            for depth in range(1, architecture.curve_layers)
        ]
        self.from_others = [
            Dense.random(rng, units, units, gain=0.2) for _ in self.curve_layers[1:]
        ]
        self.guess = Dense(zeros(units, parameters), zeros(curves, parameters))

        joint = architecture.joint_units
        self.joint_layers = [
            Dense.random(rng, (curves + 1) * units, joint, zeros(joint)),
            Dense.random(rng, joint, joint, zeros(joint), gain=2),
        ]

        conditionals = parameters * architecture.conditional_units
        self.from_data = Dense.random(rng, joint, conditionals, zeros(conditionals))
        self.from_earlier = Dense.random(rng, 3 * parameters, conditionals)
        self.term_weight = zeros(parameters, architecture.conditional_units, architecture.terms)
        self.term_bias = zeros(parameters, architecture.terms)

        self.convolutions = []
        inputs = 2 * channels
        for steps, width in architecture.convolutions:
            kernel = Dense.random(rng, steps * inputs, width, zeros(width), gain=2)
            from_numbers = Dense.random(rng, numbers, width, gain=0.1)
            self.convolutions.append(Convolution(kernel, from_numbers, steps))
            inputs = width

    @property
    def periodic(self) -> np.ndarray:
        """For each parameter, whether it is an angle."""
        return np.array([one.periodic for one in self.outputs])

    @property
    def detached(self) -> np.ndarray:
        """For each parameter, whether its gradient stops at the summary of the data."""
        return np.array([one.detached for one in self.outputs])

    def embed(self, curves: Array, numbers: Array) -> Array:
        """Sum up each light curve on its own, as [simulation, light curve, unit].

        ``curves`` is [simulation, light curve, time, channel], and ``numbers`` is [simulation,
        light curve, number]. A single epoch has no times, and only its numbers count.
        """
        flat_numbers = numbers.reshape(-1, numbers.shape[-1])
        pooled = [flat_numbers]
        if curves.shape[2]:
            curves = _normalised(curves)
            for convolution in self.convolutions:
                curves = convolution(curves, flat_numbers)
                pooled += [curves.mean(axis=1), jnp.sqrt((curves * curves).mean(axis=1) + 1e-4)]
        first, *others = self.curve_layers
        hidden = jnp.concatenate(pooled, axis=-1).reshape(*numbers.shape[:2], -1)
        hidden = jax.nn.silu(Dense(first.weight[: hidden.shape[-1]], first.bias)(hidden))
        for layer, from_others in zip(others, self.from_others, strict=True):
            hidden += jax.nn.silu(layer(hidden) + from_others(hidden.mean(axis=1, keepdims=True)))
        return hidden

    def guesses(self, embedding: Array) -> Array:
        """Each light curve's own estimate of the quantiles. They only speed up the training."""
        return 0.5 + self.guess(embedding) / 3.5

    def summarise(self, embedding: Array) -> Array:
        """What all of the light curves tell each conditional, as [simulation, parameter x unit]."""
        first, second = self.joint_layers
        # An absent light curve adds nothing to the mean, and its rows of the weight go unused.
        most_curves = len(self.guess.bias)
        mean = embedding.sum(axis=1) / most_curves
        together = jnp.concatenate([2 * mean, embedding.reshape(len(embedding), -1) / 2], axis=-1)
        hidden = jax.nn.silu(together @ first.weight[: together.shape[1]] + first.bias)
        hidden += jax.nn.silu(second(hidden))
        is_detached = np.repeat(self.detached, self.architecture.conditional_units)
        detached = self.from_data(jax.lax.stop_gradient(hidden))
        return jnp.where(is_detached, detached, self.from_data(hidden))

    def logits(self, summary: Array, quantiles: Array, which: slice = slice(None)) -> Array:
        """Unnormalised log densities of the parameters in ``which``.

        The result is [simulation, draw, parameter, bin]. Each density is conditional on the earlier
        parameters in ``quantiles``, which is [simulation, draw, parameter].
        """
        periodic = self.periodic
        quantiles = jnp.nan_to_num(quantiles, nan=0.5)
        order = np.arange(periodic.size)
        units = self.architecture.conditional_units
        turn = 2 * jnp.pi * quantiles
        encoded = (
            jnp.where(periodic, jnp.sin(turn), 3.5 * (quantiles - 0.5)),
            jnp.cos(turn),
            jnp.where(periodic, jnp.sin(2 * turn), 0),
        )
        is_earlier = np.tile(order[:, None] < order, (3, 1))[..., None]
        masked = jnp.where(is_earlier, self.from_earlier.weight.reshape(-1, order.size, units), 0)
        from_earlier = Dense(masked[:, which].reshape(len(masked), -1))
        hidden = from_earlier(jnp.concatenate(encoded, -1)).reshape(*quantiles.shape[:2], -1, units)
        hidden = jax.nn.silu(hidden + summary.reshape(-1, 1, order.size, units)[:, :, which])
        terms = jnp.einsum("sdph,pht->sdpt", hidden, self.term_weight[which])
        bases = np.array([_basis(one, self.architecture.terms) for one in periodic[which]])
        return jnp.einsum("sdpt,ptb->sdpb", terms + self.term_bias[which], bases)


def log_densities(logits: Array, quantiles: Array) -> Array:
    """ln(posterior / prior) of each conditional at the quantiles, and 0 where one is NaN."""
    applies = jnp.isfinite(quantiles)
    bins = jnp.minimum(jnp.where(applies, quantiles, 0) * BINS, BINS - 1).astype(int)
    found = (jax.nn.log_softmax(logits) * jax.nn.one_hot(bins, BINS)).sum(axis=-1)
    return jnp.where(applies, found + math.log(BINS), 0)


def _normalised(curves: Array) -> Array:
    """The first convolution's input, with one row for each curve of each simulation.

    The last channel of ``curves`` says where the data are. The others are levels and then changes,
    each of the light and of any colour.
    """
    count = curves.shape[1]
    coverage = curves[..., -1:]
    curves = curves[..., :-1]
    # One image's event leaks into the mean that was taken out, and hardly into a trimmed one.
    middle = curves.sum(axis=1) - curves.max(axis=1) - curves.min(axis=1)
    middle /= max(count - 2, 1)
    curves = jnp.concatenate([curves, curves - middle[:, None]], axis=-1)
    # The numbers hold the amplitudes, so the convolutions get shapes. A colour keeps its share.
    curves = curves.reshape(-1, curves.shape[2], 4, curves.shape[3] // 4)
    curves *= jax.lax.rsqrt((curves * curves).mean(axis=(1, 3), keepdims=True) + 0.1)
    of_others = (coverage.sum(axis=1, keepdims=True) - coverage) / (count - 1)
    parts = [one.reshape(*curves.shape[:2], -1) for one in (curves, coverage, of_others)]
    return jnp.concatenate(parts, axis=2)


def _basis(periodic: bool, terms: int) -> np.ndarray:
    """[term, bin]. Higher terms start smaller, which keeps a density smooth."""
    centres = (np.arange(BINS) + 0.5) / BINS
    order = np.arange(terms)[:, None]
    if periodic:
        harmonic = order // 2 + 1
        waves = np.cos(2 * np.pi * harmonic * centres - np.pi / 2 * (order % 2))
        return (waves / np.maximum(harmonic - 1, 1) ** 2 / 2).astype(np.float32)
    waves = np.cos(np.pi * (order + 1) * centres) / (order + 1) ** 1.5
    # A peak's flanks fall as a parabola, which cosines would take many terms to make.
    waves[-2:] = 2 * (2 * centres - 1) ** np.array([[1], [2]])
    return waves.astype(np.float32)
