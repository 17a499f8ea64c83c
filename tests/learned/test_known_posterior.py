"""The networks and their training, on a problem whose posterior is a known Gaussian."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtri

from q2237dask.neural.batch_source import ROUNDS
from q2237dask.neural.encoding import Encoded, Standardiser
from q2237dask.neural.ensemble import ShrunkNetwork
from q2237dask.neural.features import GRID
from q2237dask.neural.learned.batches import TrainingBatches
from q2237dask.neural.learned.trained import Ensemble, new_network
from q2237dask.neural.training import Checkpoint, train_round

# Of three unit normals, the data see a mixture of the first two, and nothing of the third.
NAMES = ["mean_mass_msun", "log_disk_area_cm2", "size_slope"]
MIXTURE = np.array([1.0, 0.6, 0.0])
NOISE = 0.45
TRUTHS = 40_000


def features_of(rng, measured):
    """Two light curves of pure noise, and one number of the first that holds the measurement."""
    count = measured.size
    numbers = rng.standard_normal((count, 2, 2), np.float32)
    numbers[:, 0, 0] = measured
    curves = rng.integers(-50, 51, (count, 2, 1, GRID), np.int16)
    return Encoded(curves, np.zeros((count, 2, GRID), np.uint8), numbers, numbers[..., :0])


@pytest.mark.slow
def test_it_finds_the_means_widths_and_correlations():
    rng = np.random.default_rng(0)
    quantiles = rng.random((TRUTHS, 3), np.float32).clip(1e-6)
    seen = ndtri(quantiles) @ MIXTURE
    fields = np.arange(TRUTHS)
    data = SimpleNamespace(
        quantiles=quantiles,
        fields=fields,
        folds=fields % 8,
        weights=(fields % 8 > 0)[:, None],
        encoded=lambda rng, rows: features_of(rng, rng.normal(seen[rows], NOISE)),
    )
    scaling = Standardiser.fit([data.encoded(rng, fields[:2000])])
    state = Checkpoint.fresh(new_network(0, SimpleNamespace(curves=2, bands=1), scaling, NAMES))
    training = TrainingBatches(data, scaling, 0, 900)
    for _ in range(ROUNDS):
        state = train_round(state, training, 0)

    measured = np.array([-1.3, 0.2, 0.9])
    gain = MIXTURE / (MIXTURE @ MIXTURE + NOISE**2)
    ensemble = Ensemble(scaling, [ShrunkNetwork(state.best, state.shrinkage)])
    drawn = ndtri(ensemble.sample(rng, features_of(rng, measured), 8000).clip(1e-5, 1 - 1e-5))
    assert drawn.mean(axis=1) == pytest.approx(np.outer(measured, gain), abs=0.1)
    for own in drawn:
        assert np.cov(own.T) == pytest.approx(np.eye(3) - np.outer(gain, MIXTURE), abs=0.1)
