import numba
import numpy as np
import pytest

from q2237dask import lanes


@numba.njit
def every_operation(values, out):
    size = out.shape[1]
    a, b = lanes.load(values, 1), lanes.load(values, 3)
    lanes.prefetch(values, 10**9)
    lanes.store(out, 0, (2 - a) * b / 3 + lanes.spread(values[0]))
    lanes.store(out, size, lanes.floor(a) - lanes.nearest(b))
    lanes.store(out, 2 * size, lanes.root(lanes.magnitude(a)))
    lanes.store(out, 3 * size, lanes.lesser(a, b) * lanes.greater(a, 0.5))
    return lanes.least(a)


@pytest.mark.parametrize(("kind", "size"), [("f4", lanes.SINGLES), ("f8", lanes.DOUBLES)])
def test_vectors_compute_what_numpy_does(kind, size):
    values, out = np.random.default_rng(0).normal(0, 9, 20).astype(kind), np.empty((4, size), kind)
    a, b = values[1 : size + 1], values[3 : size + 3]
    assert every_operation(values, out) == a.min()
    expected = [
        (2 - a) * b / 3 + values[0],
        np.floor(a) - np.rint(b),
        np.sqrt(np.abs(a)),
        np.minimum(a, b) * np.maximum(a, 0.5),
    ]
    np.testing.assert_allclose(out, expected, rtol=1e-5)


def test_codes_widen_and_doubles_round_and_wrap():
    copy = numba.njit(lambda source, out: lanes.store(out, 0, lanes.load(source, 0)))
    codes, singles = np.arange(65520, 65536).astype(np.uint16), np.empty(16, np.float32)
    copy(codes, singles)
    assert (singles == codes).all()
    doubles, words = (
        np.array([0, 1.4, -1.6, -7, 2**31, 2**32 + 5, -(2**50) - 3, 9]),
        np.empty(8, "i4"),
    )
    copy(doubles, words)
    assert words.tolist() == [0, 1, -2, -7, -(2**31), 5, -3, 9]


def test_an_aligned_array_starts_on_a_cache_line():
    arrays = [lanes.aligned(count) for count in range(1, 9)]
    assert [(one.size, one.ctypes.data % 64) for one in arrays] == [(n, 0) for n in range(1, 9)]
