"""How runs scale over workers and batches, and how much the scheduler can feed."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil
from dask.delayed import Delayed
from dask.task_spec import Task

import q2237dask
from benchmarks.measuring import Row, quick_problem
from q2237dask.commands.inputs import photometry_to_fit
from q2237dask.pipeline.cluster import Connection, cluster_to_start, connect
from q2237dask.pipeline.execute import run_batches
from q2237dask.pipeline.sizes import check_memory, sizes_of
from q2237dask.pipeline.tasks import RunHandle, load_problem
from q2237dask.pipeline.timing import load_kernels
from q2237dask.pipeline.window import run_graphs
from q2237dask.search.problem import Problem
from q2237dask.store.folder import RunFolder

_BATCHES, _SMALL_TASKS, _TASKS_A_GRAPH = 14, 100_000, 25
_LIGHT = {"disks.min_log_area_cm2": 32.6, "search.disks": 2, "search.velocities": 4}
_SHARDED = {
    "animation.pixels": 768,
    "animation.every_epoch": True,
    "shards.size_gib": 0.22,
    "stars.mean_masses_msun": [0.3],
    "disks.min_log_area_cm2": 32.0,
    "disks.max_log_area_cm2": 32.0,
    "search.disks": 1,
    "segments": {"LC1": {"start_jd": 2450663.0, "end_jd": 2452622.0}},
}
_CAPPED = "local: {n-workers: 4, memory-limit: 1100MiB}"


def measure(data: Path | None) -> Iterator[Row]:
    yield _two_workers(quick_problem(data))
    yield _more_batches(quick_problem(data, **_LIGHT))
    yield _scheduler_ceiling()
    yield _sharded(quick_problem(data, **_SHARDED))
    yield _start_up()


def _search(connection: Connection, problem: Problem, batches: int) -> tuple[float, float]:
    """Seconds on the clock, and CPU seconds inside the stages, once the workers are warm."""
    with tempfile.TemporaryDirectory() as name:
        folder = RunFolder(name)
        with folder.claimed(problem.config, photometry_to_fit(problem.config)):
            handle = RunHandle.start(folder.path)
            connection.client.run(_warm_up, handle)
            began = time.perf_counter()
            list(run_batches(connection, handle, problem, range(batches)))
            seconds = time.perf_counter() - began
        return seconds, sum(one.cpu_seconds for one in folder.finished_batches(batches).values())


def _warm_up(handle: RunHandle) -> None:
    load_kernels(load_problem(handle))


def _two_workers(problem: Problem) -> Row:
    found = []
    for workers in (1, 2):
        with connect(None, cluster_to_start(None, workers)) as connection:
            found.append(_search(connection, problem, _BATCHES))
    (one, one_cpu), (two, two_cpu) = found
    return Row(
        f"{_BATCHES} batches of quick on 2 workers",
        "1 worker",
        "1.8 times, under 5% outside kernels",
        f"{one / two:.2f} times, {1 - two_cpu / two / 2:.0%}",
        f"{two:.0f} s against {one:.0f} s; the same kernels took {two_cpu / one_cpu:.2f} times the"
        f" CPU time with both cores busy; 1 worker is {1 - one_cpu / one:.0%} outside them",
    )


def _more_batches(problem: Problem) -> Row:
    found = []
    with connect(None, cluster_to_start(None, 2)) as connection:
        for batches in (7, 70):
            seconds = _search(connection, problem, batches)[0]
            found.append(
                (seconds, max(connection.client.run(_resident_mib).values()), _resident_mib())
            )
    (few, *before), (many, *after) = found
    return Row(
        "Ten times the batches",
        "7 light batches",
        "at most about 10 times the time; memory flat",
        f"{many / few:.1f} times",
        f"a worker goes from {before[0]:.0f} to {after[0]:.0f} MiB, and client with scheduler from"
        f" {before[1]:.0f} to {after[1]:.0f}",
    )


def _scheduler_ceiling() -> Row:
    def graph(number: int) -> Delayed:
        tasks = [Task(("leaf", number, n), abs, n) for n in range(_TASKS_A_GRAPH - 1)]
        tasks.append(Task(("root", number), max, *(task.ref() for task in tasks)))
        return Delayed(tasks[-1].key, {task.key: task for task in tasks})

    with connect(None, cluster_to_start(None, 2)) as connection:
        graphs = map(graph, range(_SMALL_TASKS // _TASKS_A_GRAPH))
        began, cpu, memory = time.perf_counter(), time.process_time(), []
        for done, _ in enumerate(run_graphs(connection, graphs)):
            if done % 500 == 499:
                memory.append(_resident_mib())
        seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    return Row(
        f"{_SMALL_TASKS:,} empty tasks",
        "",
        "",
        f"{_SMALL_TASKS / seconds:,.0f} a second",
        f"{1e3 * cpu / _SMALL_TASKS:.2f} ms of the client's and scheduler's CPU each; their memory"
        f" at each eighth: {', '.join(f'{one:.0f}' for one in memory)} MiB",
    )


def _sharded(problem: Problem) -> Row:
    with tempfile.TemporaryDirectory() as name:
        (path := Path(name, "capped.yaml")).write_text(_CAPPED)
        file = cluster_to_start(path, None)
        check_memory(sizes_of(problem), [file.worker_bytes] * file.workers)
        with connect(path, file) as connection:
            _search(connection, problem, 1)
            moved = sum(connection.client.run(_received_bytes).values())
    pixels = len(problem.config.lens.images) * problem.segments[0].jd.size * 768**2
    return Row(
        "A sharded animation",
        "",
        "patterns stay where they are",
        f"{moved / 2**20:.1f} MiB moved",
        f"{6 * pixels / 2**20:.0f} MiB of spectra and codes on {file.workers} workers of"
        f" {file.worker_bytes / 2**20:.0f} MiB",
    )


def _start_up() -> Row:
    def compiled() -> dict[Path, int]:
        return {p: p.stat().st_mtime_ns for p in Path(q2237dask.__file__).parent.rglob("*.nb[ci]")}

    def seconds(*words: object) -> float:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "q2237dask", *map(str, words)], check=True, capture_output=True
        )
        return time.perf_counter() - began

    with tempfile.TemporaryDirectory() as name:
        seconds("run", "demo", "--out", Path(name, "first"), "--set", "search.batches=5")
        before, demo = compiled(), seconds("run", "demo", "--out", Path(name, "second"))
    return Row(
        "--help, and a second demo",
        "",
        "at once; nothing compiled again",
        f"{min(seconds('--help') for _ in range(3)):.2f} s;"
        f" {len(compiled().items() - before.items())} files compiled",
        f"the demo took {demo:.0f} s",
    )


def _resident_mib() -> float:
    return psutil.Process().memory_info().rss / 2**20


def _received_bytes(dask_worker) -> int:
    return sum(one["total"] for one in dask_worker.transfer_incoming_log)
