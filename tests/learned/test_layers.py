"""The training loop, and networks that are stored by name."""

import numpy as np
import optax
import pytest

from q2237dask import InputError
from q2237dask.neural.compiler import prepare_jax
from q2237dask.neural.layers import Dense, Objective, fit, named_arrays, with_arrays, zeros

LEAST_SQUARES = Objective(
    lambda layer, batch: ((layer(batch[0]) - batch[1]) ** 2).mean(), optax.sgd(1.0, momentum=0.5)
)


@pytest.fixture(autouse=True)
def _jax():
    prepare_jax()


def line_to_fit():
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((200, 3), np.float32)
    outputs = inputs @ np.array([[1], [-2], [0.5]], np.float32) + 3
    return Dense.random(rng, 3, 1, zeros(1)), (inputs, outputs)


def test_fit_finds_a_line_and_carries_on_from_its_state():
    layer, batch = line_to_fit()
    fitted, _ = fit(LEAST_SQUARES, layer, [(0.2, batch)] * 60)
    assert [*fitted.weight[:, 0], *fitted.bias] == pytest.approx([1, -2, 0.5, 3], abs=1e-4)
    whole, _ = fit(LEAST_SQUARES, layer, [(0.2, batch)] * 4)
    half, state = fit(LEAST_SQUARES, layer, [(0.2, batch)] * 2)
    resumed, _ = fit(LEAST_SQUARES, half, [(0.2, batch)] * 2, state)
    assert np.array_equal(resumed.weight, whole.weight)


def test_a_training_that_diverges_is_an_error():
    layer, batch = line_to_fit()
    with pytest.raises(FloatingPointError, match="diverged"):
        fit(LEAST_SQUARES, layer, [(1e6, batch)] * 20)


def test_stored_arrays_are_found_by_name_and_must_have_their_shapes():
    layers = [Dense(zeros(2, 2), zeros(2)), Dense(zeros(2, 2))]
    assert list(named_arrays(layers, "best.")) == ["best.0.weight", "best.0.bias", "best.1.weight"]
    stored = {"1.weight": np.eye(2), "0.bias": np.ones(2), "0.weight": 5 * np.eye(2)}
    first, second = with_arrays(layers, stored)
    assert second(first(np.array([1.0, 2.0]))).tolist() == [6, 11]
    with pytest.raises(InputError, match=r"no 0\.bias of shape \(2,\)"):
        with_arrays(layers, stored | {"0.bias": np.ones(1)})
    with pytest.raises(InputError, match=r"no best\.0\.weight"):
        with_arrays(layers, stored, "best.")
