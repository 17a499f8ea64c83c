"""Running a run's batches, the refinement of its best fits, and lists of lone tasks."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console

from q2237dask.pipeline import tasks
from q2237dask.pipeline.cluster import Connection
from q2237dask.pipeline.graph import batch_graph, lone_task
from q2237dask.pipeline.progress import progress
from q2237dask.pipeline.shard_graph import ShardGraphs
from q2237dask.pipeline.window import in_window, run_graphs
from q2237dask.search.problem import Problem
from q2237dask.search.shards import is_sharded
from q2237dask.store.fits import fit_table
from q2237dask.store.trial_table import Chosen


def run_batches(
    connection: Connection, run: tasks.RunHandle, problem: Problem, batches: Iterable[int]
) -> Generator[tasks.BatchDone, None, None]:
    if is_sharded(problem):
        graphs = ShardGraphs(connection, run, problem)
        return in_window(connection, (partial(graphs.batch, n) for n in batches), graphs.lanes)
    return run_graphs(connection, (batch_graph(run, problem, batch) for batch in batches))


def run_each(
    connection: Connection,
    run: tasks.RunHandle,
    task: Callable[..., Any],
    calls: Sequence[tuple[Any, ...]],
    terminal: Console,
    label: str,
) -> list[Any]:
    """Results in the order that they finish. Each call starts with a number of its own."""
    results = []
    with progress(terminal, label, len(calls)) as advance:
        for result in run_graphs(connection, (lone_task(task, run, *call) for call in calls)):
            results.append(result)
            advance("")
    return results


def refine_best(
    connection: Connection, run: tasks.RunHandle, problem: Problem, trials: xr.Dataset
) -> xr.Dataset:
    """Refine each segment's best trials, one from each of several batches."""
    chosen = list(_best_trials(problem, trials))
    if is_sharded(problem):
        results = list(map(ShardGraphs(connection, run, problem).refine, chosen))
    else:
        graphs = (lone_task(tasks.refine, run, n, one) for n, one in enumerate(chosen))
        results = list(run_graphs(connection, graphs))
    fits = fit_table([one.value for one in results])
    return fits.assign_attrs(cpu_seconds=float(sum(one.cpu_seconds.sum() for one in results)))


def _best_trials(problem: Problem, trials: xr.Dataset) -> Iterator[Chosen]:
    chi2, segment_index, batch = (trials[n].values for n in ("chi2", "segment_index", "batch"))
    for segment in range(len(problem.segments)):
        left = np.where(segment_index == segment, chi2, np.inf)
        for _ in range(min(problem.config.search.refined_fits, problem.config.search.batches)):
            index = int(left.argmin())
            left[batch == batch[index]] = np.inf
            yield Chosen.at(trials, index)
