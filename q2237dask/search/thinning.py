"""Unbiased thinning: keep a few of many costs, and weight each by one over its chance.

An entry's chance falls with the total weight of the entries that cost less. The sample then
covers every depth of the ranking, so it serves whichever threshold is chosen afterwards.
"""

from collections.abc import Callable

import numpy as np

from q2237dask.jit import kernel

# The leading bits of a positive float rank it: 16 levels an octave, with no logarithm.
_LEVEL_SHIFT, _LEVELS = 19, 4096
_BLOCK_ROWS = 16
_CENSUS_STRIDE, _SMALLEST_CENSUS = 8, 4096
_CERTAIN = 1e200

Appeal = Callable[[np.ndarray], np.ndarray]


def thin(
    rng: np.random.Generator,
    cost: np.ndarray,
    row_weight: np.ndarray,
    column_weight: np.ndarray,
    *,
    keep: int,
    appeal: Appeal,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sample about ``keep`` entries of a float32 matrix, whose weights are an outer product.

    ``appeal`` maps the running total of weight, from the lowest cost up, to a falling relative
    chance. Returns rows, columns and new weights. It is fastest with rows in order of weight.
    """
    bits = cost.view(np.int32)
    stride = int(np.clip(cost.size // _SMALLEST_CENSUS, 1, min(_CENSUS_STRIDE, cost.shape[1])))
    mass, count = _census(bits, row_weight, column_weight, stride)
    seen = np.flatnonzero(count)
    first, end = seen[0], seen[-1] + 1
    mass, count = mass[first:end], count[first:end]
    chance = appeal(np.cumsum(mass))
    chance *= keep / (chance @ mass)
    for _ in range(4):  # chances stop at one, which leaves room for more of the rest
        chance *= keep / np.minimum(chance * mass, count).sum()
    table = np.full(_LEVELS, _CERTAIN)
    if cost.size > keep:
        table[first:end], table[end:] = chance, chance[-1]
    return _sample(rng, bits, row_weight, column_weight, table)


@kernel
def _census(
    bits: np.ndarray, row_weight: np.ndarray, column_weight: np.ndarray, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    mass, count = np.zeros(_LEVELS), np.zeros(_LEVELS)
    for row in range(bits.shape[0]):
        line, weight = bits[row], row_weight[row] * stride
        for column in range(row % stride, line.size, stride):
            level = max(line[column], 0) >> _LEVEL_SHIFT
            mass[level] += weight * column_weight[column]
            count[level] += stride
    return mass, count


@kernel
def _sample(
    rng: np.random.Generator,
    bits: np.ndarray,
    row_weight: np.ndarray,
    column_weight: np.ndarray,
    table: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Systematic sampling at a bound on each block's chances, then rejection down to the true."""
    found = []
    lowest = np.empty(bits.shape[1], np.int32)
    until_next = rng.random()
    for top in range(0, bits.shape[0], _BLOCK_ROWS):
        block = bits[top : top + _BLOCK_ROWS]
        heaviest = row_weight[top : top + _BLOCK_ROWS].max()
        for column in range(lowest.size):
            lowest[column] = block[0, column]
        for line in block[1:]:
            for column in range(lowest.size):
                lowest[column] = min(lowest[column], line[column])
        for column in range(lowest.size):
            best = table[max(lowest[column], 0) >> _LEVEL_SHIFT]
            bound = min(heaviest * column_weight[column] * best, 1.0)
            while until_next < bound * len(block):
                row = top + min(int(until_next / bound), len(block) - 1)
                until_next += 1.0
                weight = row_weight[row] * column_weight[column]
                chance = min(weight * table[max(bits[row, column], 0) >> _LEVEL_SHIFT], bound)
                if rng.random() * bound < chance:
                    found.append((row, column, weight / chance))
            until_next -= bound * len(block)
    rows, columns = np.empty(len(found), np.int64), np.empty(len(found), np.int64)
    weights = np.empty(len(found))
    for index, entry in enumerate(found):
        rows[index], columns[index], weights[index] = entry
    return rows, columns, weights
