"""The trained networks together: their mean density is the posterior."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from q2237dask.neural.compiler import compiled
from q2237dask.neural.network import BINS, PosteriorNetwork, log_densities

_BELOW = np.triu(np.ones((BINS, BINS), np.float32))  # a cumulative sum, as a product

NetworkInputs = tuple[np.ndarray, np.ndarray]  # curves and numbers, for `PosteriorNetwork.embed`


class ShrunkNetwork(NamedTuple):
    """A member of an ensemble: a trained network, with the factors that calibrate it."""

    network: PosteriorNetwork
    shrinkage: np.ndarray  # [parameter]: a factor on the log density, where 0 gives the prior


def densities_at(
    members: list[ShrunkNetwork], inputs: NetworkInputs, quantiles: np.ndarray
) -> np.ndarray:
    """Posterior over prior, [network, draw], for one simulation at quantiles [draw, parameter].

    With only the first few parameters, it is their marginal.
    """
    points = quantiles.astype(np.float32)[None]
    return np.exp(np.array([_log_density(*one, *inputs, points)[0] for one in members], float))


def sample_quantiles(
    rng: np.random.Generator,
    members: list[ShrunkNetwork],
    inputs: NetworkInputs,
    each: int,
    applies: np.ndarray | None = None,
) -> np.ndarray:
    """Posterior draws [simulation, draw, parameter], with ``each`` of them from every network.

    ``applies`` is [simulation, parameter], for the first few parameters or all. Only those are
    drawn, and one that does not apply is NaN.
    """
    if applies is None:
        applies = np.ones((1, members[0].shrinkage.size), bool)
    shape = (len(inputs[0]), each, applies.shape[1])
    drawn = [
        _sample(*one, *inputs, np.where(applies[:, None], rng.random(shape, np.float32), np.nan))
        for one in members
    ]
    return np.concatenate(drawn, axis=1)


@compiled
def _sample(
    network: PosteriorNetwork, shrinkage: Any, curves: Any, numbers: Any, uniform: Any
) -> jax.Array:
    summary = network.summarise(network.embed(curves, numbers))
    quantiles = jnp.zeros((*uniform.shape[:2], shrinkage.size))
    for index in range(uniform.shape[-1]):
        logits = network.logits(summary, quantiles, slice(index, index + 1))[:, :, 0]
        shares = jax.nn.softmax(shrinkage[index] * logits)
        # The inverse of the cumulative distribution, which is linear in each bin.
        passed = (uniform[..., index, None] - (shares @ _BELOW - shares)) / (shares + 1e-12)
        quantiles = quantiles.at[..., index].set(jnp.clip(passed, 0, 1).mean(axis=-1))
    return quantiles[..., : uniform.shape[-1]]


@compiled
def _log_density(
    network: PosteriorNetwork, shrinkage: Any, curves: Any, numbers: Any, quantiles: Any
) -> jax.Array:
    given = slice(quantiles.shape[-1])
    padded = jnp.zeros((*quantiles.shape[:2], shrinkage.size)).at[..., given].set(quantiles)
    logits = network.logits(network.summarise(network.embed(curves, numbers)), padded, given)
    return log_densities(shrinkage[given, None] * logits, quantiles).sum(axis=-1)
