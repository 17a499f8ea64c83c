"""Random numbers that follow from a seed, a purpose and indices alone."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """What a random stream is for. No two uses share one."""

    PARAMETERS = 0
    STARS = 1
    SEARCH = 2
    REFINEMENT = 3
    SIMULATION = 4
    TRUTH = 5
    TURNS = 6
    SELECTION = 7
    REVISIT = 8
    FIELD_TRAITS = 10
    TRAINING_TRUTHS = 11
    TRAINING_TRACKS = 12
    TRAINING = 13
    CHECKS = 14
    POSTERIOR = 15
    TRAINING_BATCHES = 16
    FINE_CHECK = 17
    IMAGE_STARS = 18
    FORECAST_TRACKS = 30
    FORECAST = 31
    DELAYS = 40
    PRETRAINING = 50
    CAMPAIGN = 51


def random_stream(seed: int, purpose: Stream, *place: int) -> np.random.Generator:
    """The generator for one purpose of a run. `place` tells its uses apart, as a batch's number."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *place)))
