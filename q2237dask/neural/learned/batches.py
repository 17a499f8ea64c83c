"""The simulated photometry that the networks see, step by step.

Simulating it takes as long as learning from it, so the networks on one worker share it. It follows
from the seed and the step alone, wherever they are.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from q2237dask.model.streams import Stream, random_stream
from q2237dask.neural.batch_source import BATCH, ROUNDS, Examples, Minibatch
from q2237dask.neural.encoding import Standardiser
from q2237dask.neural.learned.library_tracks import HELD_OUT
from q2237dask.neural.learned.training_set import TrainingSet

_STOPPING_TRUTHS = 24 * BATCH
_STEPS_IN_A_BLOCK = 100
_KEPT_BLOCKS = 3
_AT_ONCE = 256


class TrainingBatches:
    """A `BatchSource` that observes a training set's tracks with new noise at every step."""

    learning_rate = 1.6e-2

    def __init__(
        self, data: TrainingSet, standardiser: Standardiser, seed: int, steps: int
    ) -> None:
        self.standardiser = standardiser
        self.steps = steps
        self._data = data
        self._seed = seed
        self._examples_for = lru_cache(_KEPT_BLOCKS)(self._new_examples)
        self._stopping_for = lru_cache(_KEPT_BLOCKS + 1)(self._stopping)

    def stopping(self, member: int) -> list[Examples]:
        """Examples from the fields that the member stops on. They are the same in every round."""
        return [self._stopping_for(member)]

    def batches(self, round_number: int, member: int) -> Iterator[tuple[int, list[Minibatch]]]:
        """Each step of a round. A network sees an example of its own fields once or twice."""
        begin, end = (self.steps * n // ROUNDS for n in (round_number, round_number + 1))
        for first in range(begin, end, _STEPS_IN_A_BLOCK):
            steps = min(_STEPS_IN_A_BLOCK, end - first)
            examples = self._examples_for(first, steps)
            rng = random_stream(self._seed, Stream.TRAINING, member, first)
            chance = np.cumsum(examples.weights[:, member], dtype=float)
            even = (np.arange(steps * BATCH) + rng.random()) / (steps * BATCH)
            rows = rng.permutation(np.searchsorted(chance, even * chance[-1], side="right"))
            for step, some in enumerate(rows.reshape(steps, BATCH), first):
                yield step, [examples.batch(some)]

    def examples(self, rng: np.random.Generator, rows: np.ndarray) -> Examples:
        """Examples of these truths, with new noise, offsets and combinations of starts."""
        data = self._data
        arrays = list[np.ndarray]()
        for begin in range(0, rows.size, _AT_ONCE):
            some = slice(begin, begin + _AT_ONCE)
            parts = self.standardiser.inputs(data.encoded(rng, rows[some]))
            if not arrays:
                arrays = [np.empty((rows.size, *one.shape[1:]), np.float32) for one in parts]
            arrays[0][some], arrays[1][some] = parts
        curves, numbers = arrays
        return Examples(
            curves, numbers, data.quantiles[rows], data.fields[rows], data.weights[rows]
        )

    def _new_examples(self, first: int, steps: int) -> Examples:
        rng = random_stream(self._seed, Stream.TRAINING_BATCHES, first)
        rows = rng.permutation(np.flatnonzero(self._data.folds != HELD_OUT))
        return self.examples(rng, np.resize(rows, steps * BATCH))

    def _stopping(self, member: int) -> Examples:
        rng = random_stream(self._seed, Stream.TRAINING, member)
        folds = self._data.folds
        own = np.flatnonzero(folds == member)
        # With more networks than groups of fields, some have none to stop on.
        own = own if own.size else np.flatnonzero(folds != HELD_OUT)
        return self.examples(rng, rng.choice(own, _STOPPING_TRUTHS))
