"""A batch's Dask graph, the running of batches, and the refinement of their best fits."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from itertools import chain
from typing import Any

import xarray as xr
from dask.delayed import Delayed
from dask.task_spec import Task

from q2237dask.cluster.connection import Connection
from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.submission import in_window, lone_task, run_graphs
from q2237dask.patterns.library.field_tasks import graph_on_field
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.shards import is_sharded
from q2237dask.search.graphs import batch_tasks as tasks
from q2237dask.search.graphs.shard_graph import ShardGraphs
from q2237dask.search.stored.fits import fit_table
from q2237dask.search.weighing.best import best_trials, supported_draws


def run_batches(
    connection: Connection, run: RunHandle, problem: Problem, batches: Iterable[int]
) -> Generator[tasks.BatchDone, None, None]:
    """Run the numbered ``batches`` on the cluster, and yield each as it is saved."""
    if is_sharded(problem):
        dealt = ShardGraphs(connection, run, problem)
        yield from in_window(connection, (partial(dealt.batch, n) for n in batches), dealt.lanes)
        return
    graphs = (batch_graph(run, problem, batch) for batch in batches)
    results = run_graphs(connection, chain([lone_task(tasks.warm_up, run, 0)], graphs))
    with closing(results):
        yield from (done for done in results if done is not None)  # the warm-up gives None


def refine_best(
    connection: Connection, run: RunHandle, problem: Problem, trials: xr.Dataset
) -> xr.Dataset:
    """Refine each segment's best trials, one from each of several batches."""
    allowed = supported_draws(trials)
    chosen = best_trials(problem, trials, allowed)
    speeds = trials["draw_speed_kms"].values[allowed]
    limits_kms = float(speeds.min()), float(speeds.max())
    if is_sharded(problem):
        dealt = ShardGraphs(connection, run, problem)
        results = [dealt.refine(one, limits_kms) for one in chosen]
    else:
        graphs = (lone_task(tasks.refine, run, n, one, limits_kms) for n, one in enumerate(chosen))
        results = list(run_graphs(connection, graphs))
    fits = fit_table([one.value for one in results])
    return fits.assign_attrs(cpu_seconds=float(sum(one.cpu_seconds.sum() for one in results)))


def batch_graph(run: RunHandle, problem: Problem, batch: int) -> Delayed:
    """Build the graph that searches and saves one batch.

    Each task has one heavy input, so the scheduler runs it on the worker that holds it.
    """
    bank = problem.bank
    if bank is not None:
        return graph_on_field(run, bank, bank.place_of_batch(batch), tasks.search_field, batch)
    graph = {}

    def add(function: Callable[..., Any], place: tuple[int, ...], *arguments: Any) -> Task:
        key = (f"{function.__name__}-{run.token}", batch, *place)
        graph[key] = Task(key, function, run, batch, *arguments)
        return graph[key]

    places = []
    found = []
    for segment in range(len(problem.segments)):
        for number, view in enumerate(Batch(problem, batch, segment).views()):
            spectra = add(tasks.shoot, (segment, number), segment, view)
            for disk in view.samplings:
                place = (segment, disk)
                animation = add(tasks.convolve, place, *place, spectra.ref())
                found.append(add(tasks.search, place, *place, animation.ref()).ref())
                places.append(place)
    return Delayed(add(tasks.save, (), places, *found).key, graph)
