"""Running batches in a bounded window, then refining the best fits."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from dask.delayed import Delayed
from distributed import Client, as_completed

from q2237dask.pipeline import tasks
from q2237dask.pipeline.graph import batch_graph
from q2237dask.search.problem import Problem
from q2237dask.store.fits import fit_table

_GRAPHS_A_THREAD = 2


def in_window(client: Client, graphs: Iterable[Delayed]) -> Iterator[Any]:
    """Results as they finish. Few graphs are submitted at a time, so memory stays flat."""
    waiting, running = enumerate(graphs), as_completed(loop=client.loop)
    futures = set()
    try:
        while True:
            room = _GRAPHS_A_THREAD * max(sum(client.nthreads().values()), 1) + 1 - len(futures)
            for turn, graph in islice(waiting, max(room, 0)):
                future = client.compute(graph, priority=-turn, optimize_graph=False)
                futures.add(future)
                running.add(future)
            if not futures:
                return
            futures.remove(future := next(running))
            yield future.result()
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))


def run_batches(
    client: Client,
    run: tasks.RunHandle,
    problem: Problem,
    batches: Iterable[int],
    on_batch: Callable[[tasks.BatchDone], None],
) -> None:
    for done in in_window(client, (batch_graph(run, problem, batch) for batch in batches)):
        on_batch(done)


def refine_best(
    client: Client, run: tasks.RunHandle, problem: Problem, trials: xr.Dataset
) -> xr.Dataset:
    """Refine each segment's best trials, one from each of several batches."""
    chi2, segment_index, batch = (trials[n].values for n in ("chi2", "segment_index", "batch"))
    futures = []
    for segment in range(len(problem.segments)):
        left = np.where(segment_index == segment, chi2, np.inf)
        for _ in range(min(problem.config.search.refined_fits, problem.config.search.batches)):
            index = int(left.argmin())
            left[batch == batch[index]] = np.inf
            trial = trials.isel(trial=index)
            place = (int(trial["batch"]), segment, int(trial["disk"]))
            velocity_kms = np.array([trial["velocity_east_kms"], trial["velocity_north_kms"]])
            starts_re = np.stack([trial["start_x_re"], trial["start_y_re"]], axis=1)
            key = (f"refine-{run.token}", *place)
            futures.append(
                client.submit(tasks.refine_fit, run, *place, velocity_kms, starts_re, key=key)
            )
    results = client.gather(futures)
    fits = fit_table([one.value for one in results])
    return fits.assign_attrs(cpu_seconds=float(sum(one.cpu_seconds.sum() for one in results)))
