"""What workers run for the learned estimator. Each task gets a path and a number."""

import time
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from q2237dask.cluster.handle import RunHandle
from q2237dask.model.streams import Stream, random_stream
from q2237dask.neural.batch_source import BATCH
from q2237dask.neural.compiler import prepare_jax
from q2237dask.neural.encoding import Encoded, Standardiser
from q2237dask.neural.explaining.explanation import explain
from q2237dask.neural.learned.batches import TrainingBatches
from q2237dask.neural.learned.learned_folder import LearnedFolder
from q2237dask.neural.learned.training_set import TrainingSet
from q2237dask.patterns.library.record import load_bank
from q2237dask.posteriors.scores import checked_names, score_samples
from q2237dask.store.files import open_dataset, write_dataset

if TYPE_CHECKING:
    from q2237dask.neural.learned.trained import Ensemble

CHECKED_AT_ONCE = 100
_SCALING_TRUTHS = 2048
_REFERENCE_TRUTHS = 8192
_SAMPLES = 1024
_PRIOR_SAMPLES = 2**14


def find_scaling(run: RunHandle, number: int) -> None:
    """Store the scaling of the networks' inputs, and compile their training step."""
    standardiser = Standardiser.fit([_training_sample(run, _SCALING_TRUTHS, with_checks=False)])
    LearnedFolder(run.path).save("scaling", **asdict(standardiser))
    prepare_jax()
    from q2237dask.neural.learned.trained import new_network
    from q2237dask.neural.training import compile_steps

    examples = _training_batches(run).examples(np.random.default_rng(0), np.zeros(BATCH, int))
    network = new_network(
        0, training_set(run).tracks.nights, standardiser, load_bank(run).prior.varied
    )
    compile_steps(network, examples.batch(slice(None)))


def train(run: RunHandle, number: int) -> float:
    """Bring a network to the end of a round, and return the bits that it has gained.

    ``number`` is the round times the number of networks, plus the network's index.
    """
    bank = load_bank(run)
    folder = LearnedFolder(run.path)
    prepare_jax()
    from q2237dask.neural.learned.trained import new_network
    from q2237dask.neural.training import train_until

    config = bank.config
    training = _training_batches(run)
    goal, member = divmod(number, config.learned.networks)
    seed = int(random_stream(config.seed, Stream.TRAINING, member).integers(2**62))
    network = new_network(
        seed, training_set(run).tracks.nights, training.standardiser, bank.prior.varied
    )
    return train_until(goal, network, training, member, folder)


def check(run: RunHandle, part: int) -> tuple[int, dict[str, np.ndarray]]:
    """Scores, features and posterior medians of some of the truths on held-out star fields."""
    began = time.process_time()
    bank = load_bank(run)
    data = training_set(run)
    config = bank.config
    prior = bank.prior
    ensemble = _ensemble(run)
    rows = data.held_out_rows[part * CHECKED_AT_ONCE :][:CHECKED_AT_ONCE]
    rng = random_stream(config.seed, Stream.CHECKS, part)
    encoded = data.encoded(rng, rows, with_checks=True)
    quantiles = ensemble.sample(rng, encoded, _SAMPLES // config.learned.networks)
    truths = {name: values[rows] for name, values in data.tracks.truths.items()}
    before = prior.draw(np.random.default_rng(0), _PRIOR_SAMPLES)
    return part, {
        "scores": score_samples(rng, prior.at(quantiles), truths, before, checked_names(prior)),
        "medians": np.median(quantiles, axis=1),
        "numbers": encoded.known_tests,
        "fields": data.fields[rows],
        "cpu_seconds": np.array([time.process_time() - began]),
    }


def weigh_data(run: RunHandle, number: int) -> None:
    """Store the posterior of the run's own photometry, on a worker that has loaded JAX."""
    run.check()
    prepare_jax()
    from q2237dask.neural.learned.trained import trained

    folder = LearnedFolder(run.path)
    network = trained(Path(run.path))
    write_dataset(folder.posterior, network.posterior(network.mag))
    explain(folder.path, network, network.mag)


def training_numbers(run: RunHandle, number: int) -> np.ndarray:
    """`Features.numbers` of simulations on the training fields, for the test of typicality."""
    return _training_sample(run, _REFERENCE_TRUTHS, with_checks=True).known_tests


@lru_cache(maxsize=1)
def training_set(run: RunHandle) -> TrainingSet:
    """The run's training set, which each worker reads once."""
    bank = load_bank(run)
    folder = LearnedFolder(run.path)
    table = open_dataset(folder.training_set, mask_and_scale=False)
    return TrainingSet.from_table(bank.config, folder.observed(), table, bank.prior)


def _training_sample(run: RunHandle, count: int, with_checks: bool) -> Encoded:
    data = training_set(run)
    rng = random_stream(load_bank(run).config.seed, Stream.TRAINING)
    return data.encoded(rng, rng.choice(data.training_rows, count), with_checks)


@lru_cache(maxsize=1)
def _ensemble(run: RunHandle) -> "Ensemble":
    prepare_jax()
    from q2237dask.neural.learned.trained import Ensemble

    bank = load_bank(run)
    return Ensemble.load(
        LearnedFolder(run.path),
        training_set(run).tracks.nights,
        bank.prior.varied,
        bank.config.learned.networks,
    )


@lru_cache(maxsize=1)
def _training_batches(run: RunHandle) -> TrainingBatches:
    config = load_bank(run).config
    standardiser = Standardiser(**LearnedFolder(run.path).require("scaling"))
    return TrainingBatches(training_set(run), standardiser, config.seed, config.learned.steps)
