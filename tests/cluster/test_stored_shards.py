"""An animation that is stored a shard at a time."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from q2237dask import InputError
from q2237dask.patterns.rays.animation import Animation
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.stored import animations
from q2237dask.store.files import remove
from tests.builders import made_up_photometry, tiny_config

CODES = np.random.default_rng(0).integers(30_000, 35_000, (4, 7, 8, 8), dtype=np.uint16)
WHOLE = Animation(CODES, np.arange(7.0) ** 2, 1e15, 1e-3, None)
NAME = animations.group_name(0, 0, 0)


@pytest.fixture(scope="module")
def batch():
    return Batch(Problem.from_photometry(tiny_config(), made_up_photometry()), 0, 0)


def shard(index, count):
    return replace(WHOLE, codes=CODES[:, index::count], days=WHOLE.days[index::count])


def write_shards(root, batch, disk, count):
    animations.create_root(root)
    for index in reversed(range(count)):
        animations.write_shard(root, batch, disk, shard(index, count), index, count)


def test_shards_open_as_the_whole_animation(batch, tmp_path):
    write_shards(tmp_path, batch, 0, 3)
    animations.write_animation(tmp_path, batch, 1, WHOLE)
    dealt = animations.open_animation(tmp_path, NAME)
    whole = animations.open_animation(tmp_path, animations.group_name(0, 0, 1))
    assert dealt["microlensing_mag"].chunks is not None
    assert dealt.equals(whole)
    assert dealt.attrs.keys() == whole.attrs.keys()
    read = animations.read_animation(tmp_path, NAME)
    assert np.array_equal(read.codes, CODES)
    assert read.days == pytest.approx(WHOLE.days)


def test_shards_are_dropped_together_and_a_lost_one_is_noticed(batch, tmp_path):
    for disk in range(2):
        write_shards(tmp_path, batch, disk, 2)
    animations.drop_animations(tmp_path, keep={NAME})
    animations.index_animations(tmp_path)
    assert set(xr.open_datatree(tmp_path, engine="zarr").children) == {NAME, f"shard1_of_{NAME}"}
    remove(tmp_path / f"shard1_of_{NAME}")
    with pytest.raises(InputError, match=r"shard1_of_.* repeat the run's command"):
        animations.open_animation(tmp_path, NAME)


def test_a_first_shard_that_stands_alone_still_opens(batch, tmp_path):
    animations.write_animation(tmp_path, batch, 0, shard(0, 3))  # all that version 0.1.0 kept
    assert animations.open_animation(tmp_path, NAME).sizes["epoch"] == 3
