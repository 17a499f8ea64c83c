"""One posterior network's training, in rounds that each end with a checkpoint."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax

from q2237dask.errors import InputError
from q2237dask.neural.batch_source import BATCH, ROUNDS, BatchSource, Examples, Minibatch
from q2237dask.neural.compiler import compiled
from q2237dask.neural.layers import Objective, fit, named_arrays, with_arrays
from q2237dask.neural.network import PosteriorNetwork, log_densities
from q2237dask.posteriors.scores import error_of_mean
from q2237dask.store.arrays import ArrayFolder

_NARROWEST_MATRIX = 16
_WEIGHT_DECAY = 0.07
_WARM_UP_SHARE = 0.05
_GUESS_WEIGHT = 6.0
_SHRINKAGES = np.linspace(0, 1.2, 25, dtype=np.float32)


@dataclass(frozen=True)
class Checkpoint:
    """A training after some rounds. It is judged on *stopping* examples, which it never sees."""

    network: PosteriorNetwork
    optimiser: Any  # its state
    best: PosteriorNetwork  # from the round with the highest score
    shrinkage: np.ndarray  # [parameter]: the factor on the best's log densities that suits them
    scores: np.ndarray  # [round]: bits gained on the stopping examples; NaN for rounds to come

    @classmethod
    def fresh(cls, network: PosteriorNetwork) -> Self:
        """The checkpoint before the first round."""
        shrinkage = np.zeros(len(network.periodic), np.float32)
        optimiser = _OBJECTIVE.initial_state(network)
        return cls(network, optimiser, network, shrinkage, np.full(ROUNDS, np.nan))

    @property
    def rounds_done(self) -> int:
        """How many of the ``ROUNDS`` it has had."""
        return int(np.isfinite(self.scores).sum())

    def restored(self, arrays: Mapping[str, np.ndarray]) -> Self:
        """The stored checkpoint of a network like this one.

        An optimiser that was laid out differently, as by another version of Optax, starts afresh.
        """
        try:
            optimiser = with_arrays(self.optimiser, arrays, "optimiser.")
        except InputError:
            optimiser = self.optimiser
        return type(self)(
            with_arrays(self.network, arrays, "network."),
            optimiser,
            with_arrays(self.best, arrays, "best."),
            arrays["shrinkage"],
            arrays["scores"],
        )


def train_until(
    rounds: int, network: PosteriorNetwork, source: BatchSource, member: int, folder: ArrayFolder
) -> float:
    """Train one member of an ensemble until it has had ``rounds``, and return its best score.

    It carries on from the member's checkpoint in ``folder``, or else starts from ``network``.
    """
    checkpoint = Checkpoint.fresh(network)
    began = time.process_time()
    stored = folder.load(f"network{member}")
    if stored is not None:
        checkpoint = checkpoint.restored(stored)
        began -= float(stored["cpu_seconds"])
    while checkpoint.rounds_done < rounds:
        checkpoint = train_round(checkpoint, source, member)
        arrays = named_arrays(vars(checkpoint))
        folder.save(f"network{member}", **arrays, cpu_seconds=time.process_time() - began)
    return float(np.nanmax(checkpoint.scores))


def train_round(checkpoint: Checkpoint, source: BatchSource, member: int) -> Checkpoint:
    """Train for the next round, and score the result on the stopping examples."""
    done = checkpoint.rounds_done
    steps = _scheduled_steps(source, done, member)
    network, optimiser = fit(_OBJECTIVE, checkpoint.network, steps, checkpoint.optimiser)
    gains = _stopping_gains(network, source.stopping(member))
    scores = checkpoint.scores.copy()
    scores[done] = gains.max(axis=0).sum() / np.log(2)
    if not np.isfinite(scores[done]):
        raise FloatingPointError("the network's training diverged")
    checkpoint = replace(checkpoint, network=network, optimiser=optimiser, scores=scores)
    if scores[done] < np.nanmax(scores):
        return checkpoint
    return replace(checkpoint, best=network, shrinkage=_SHRINKAGES[gains.argmax(axis=0)])


def compile_steps(network: PosteriorNetwork, batch: Minibatch) -> None:
    """Compile a step on one worker, so that the others find it in the cache."""
    fit(_OBJECTIVE, network, [(0.0, [batch])])
    _gains(network, *batch)


def _scheduled_steps(
    source: BatchSource, round_number: int, member: int
) -> Iterator[tuple[float, list[Minibatch]]]:
    """A round's batches. The learning rate warms up, stays level, and then falls to zero."""
    for step, batch in source.batches(round_number, member):
        progress = (step + 1) / (source.steps + 1)
        yield source.learning_rate * min(progress / _WARM_UP_SHARE, 1, 1.5 * (1 - progress)), batch


def _stopping_gains(network: PosteriorNetwork, examples: list[Examples]) -> np.ndarray:
    """The mean ln(posterior / prior), [shrinkage, parameter], for temperature scaling.

    That method is from Guo et al. (2017).
    """
    gains = [
        _gains(network, *part.batch(some))
        for part in examples
        for some in np.arange(len(part.fields)).reshape(-1, BATCH)
    ]
    fields = np.concatenate([part.fields for part in examples])
    by_truth = np.concatenate(gains, axis=1)
    means = by_truth.mean(axis=1)
    # Truths on one field share its shape of disk, so a few lucky fields can feign a gain.
    best = np.take_along_axis(by_truth, means.argmax(axis=0)[None, None], 0)[0]
    errors = np.array([error_of_mean(one, fields) for one in best.T])
    return np.where(network.detached & (means.max(axis=0) < 3 * errors), 0, means)


@compiled
def _gains(network: PosteriorNetwork, curves: Any, numbers: Any, quantiles: Any) -> jax.Array:
    summary = network.summarise(network.embed(curves, numbers))
    logits = network.logits(summary, quantiles[:, None])[:, 0]
    shrunk = jnp.asarray(_SHRINKAGES)[:, None, None, None] * logits
    return log_densities(shrunk, quantiles)


def _loss(network: PosteriorNetwork, batch: list[Any]) -> jax.Array:
    """The mean of -ln(posterior / prior) at the truth, plus the misses of each curve's guesses."""
    is_guessed = ~(network.periodic | network.detached)
    emphasis = np.array([one.emphasis for one in network.outputs], np.float32)
    losses = []
    for curves, numbers, quantiles in batch:
        embedding = network.embed(curves, numbers)
        truths = quantiles[:, None]
        gains = log_densities(network.logits(network.summarise(embedding), truths), truths)
        # Deep supervision (Lee et al. 2015, AISTATS 38, 562).
        misses = (network.guesses(embedding) - jnp.nan_to_num(truths)) ** 2
        misses = jnp.where(is_guessed & jnp.isfinite(truths), misses, 0)
        losses.append(((_GUESS_WEIGHT * misses - gains) @ emphasis).mean(axis=1))
    return jnp.concatenate(losses).mean()


def _muon_matrices(weights: dict[str, Any]) -> dict[str, Any]:
    """Muon takes the wide matrices, and leaves the other weights to Adam."""

    def dimensions(array: Any) -> Any:
        is_wide = array.ndim == 2 and min(array.shape) >= _NARROWEST_MATRIX
        return optax.contrib.MuonDimensionNumbers() if is_wide else None

    return jax.tree.map(dimensions, weights)


# Muon (Jordan et al. 2024; Liu et al. 2025, arXiv:2502.16982) needs a third of Adam's steps here.
_OBJECTIVE = Objective(
    _loss,
    optax.chain(
        optax.clip_by_global_norm(2.0),
        optax.contrib.muon(
            1.0,
            beta=0.9,
            weight_decay=_WEIGHT_DECAY,
            adam_b2=0.98,
            muon_weight_dimension_numbers=_muon_matrices,
            consistent_rms=0.2,
        ),
    ),
)
