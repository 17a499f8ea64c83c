"""Which worker gets which shard, as workers come and go."""

from collections import Counter
from concurrent.futures import Future
from types import SimpleNamespace

import dask
import pytest

from q2237dask.cluster.handle import RunHandle
from q2237dask.config import load_config
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.graphs import shard_graph
from q2237dask.search.graphs.sizes import Sizes, shards_held
from tests.builders import made_up_photometry, tiny_config

_DEALT = {"animation.pixels": 64, "animation.every_epoch": True, "shards.size_gib": 5e-4}


class Pool:
    """Workers whose memory limit is the number of shards that they have room for."""

    def __init__(self):
        self.room, self.running, self._pins = {}, {}, []
        config = load_config(tiny_config(), overrides=_DEALT)
        connection = SimpleNamespace(workers=self._workers, client=self)
        problem = Problem.from_photometry(config, made_up_photometry())
        self.graphs = shard_graph.ShardGraphs(connection, RunHandle(""), problem)

    def _workers(self, enough):
        return {name: {"memory_limit": room, "nthreads": 4} for name, room in self.room.items()}

    def submit(self, task, *arguments, key, workers=(), **options):
        if key[0].startswith("shoot") and arguments[1][1] == 0:
            self._pins += workers
        return Future()

    def fill(self):
        """Start batches as ``in_window`` does, and count each worker's shards."""
        while len(self.running) < self.graphs.lanes():
            lane, self._pins = min(set(range(99)) - set(self.running)), []
            self.running[lane] = self.graphs.batch(0, lane), self._pins
        return Counter(name for _, pins in self.running.values() for name in pins)

    def finish(self, lane):
        self.running.pop(lane)[0].set_result(None)


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr(shard_graph, "shards_held", lambda sizes, limit: limit)
    return Pool()


def test_workers_that_join_get_the_new_shards(pool):
    pool.room = dict.fromkeys("abc", 2)
    assert pool.fill() == pool.room
    pool.room |= dict.fromkeys("def", 2)
    assert pool.fill() == pool.room


def test_no_worker_gets_more_than_its_room_as_others_come_and_go(pool):
    for turn, names in enumerate(["abcd", "bcdefg", "aefgh", "hgfedcba", "ch", "abcdefgh"] * 2):
        pool.room = {name: 1 + ord(name) % 3 for name in names}
        held = pool.fill()
        assert all(held[name] <= room for name, room in pool.room.items())
        pool.finish(sorted(pool.running)[turn % len(pool.running)])


def test_no_worker_gets_a_second_shard_before_each_has_a_first(pool):
    pool.room = {"a": 3, "b": 1, "c": 1}
    assert pool.fill() == dict.fromkeys("abc", 1)


def test_what_is_planned_stays_under_the_share_at_which_dask_spills():
    sizes = Sizes(1, 1, shards=100, held_bytes=7e8, overhead_bytes=4e8, disk_bytes=0)
    spills_at = dask.config.get("distributed.worker.memory.target")
    assert spills_at * sizes.worker_bytes >= 11e8 * (1 - 1e-9)
    assert 0 <= spills_at * 9e9 - (4e8 + 7e8 * shards_held(sizes, 9e9)) < 7e8
