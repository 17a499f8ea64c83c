"""What the benchmarks share: a row of the table, a clock, and the problem to time."""

import resource
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from q2237dask.api.inputs.gathering import photometry_to_fit
from q2237dask.api.inputs.settings import resolve_config
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.graphs.sizes import sampled_views

# Timings are for the paper's grid of disks, at one resolution, whatever the photometry.
PAPER_DISKS = {
    "disks.min_log_area_cm2": 29.2,
    "disks.max_log_area_cm2": 33.8,
    "animation.resolved_radius_cm": 1e15,
}


@dataclass(frozen=True)
class Row:
    """One line of the table: what was measured, against what, the result and a note."""

    what: str
    against: str
    measured: str
    note: str


def least_seconds(work: Callable[[], object], repeats: int) -> float:
    """The least CPU time of several, since other programs only ever add to it."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def quick_problem(data: Path | None, **overrides: Any) -> Problem:
    """The quick preset on ``data``, or else on a simulation."""
    simulated = {} if data else {"simulation.seed": 0}
    config = resolve_config("quick", data, None, PAPER_DISKS | simulated | overrides)
    return Problem.from_photometry(*photometry_to_fit(config))


def children_seconds() -> float:
    """The CPU time of the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def load_kernels(problem: Problem) -> None:
    """Load or compile every kernel that the problem's batches use."""
    by_kind = {view.periodic: (batch, view) for batch, view in sampled_views(problem)[0]}
    for batch, view in by_kind.values():
        disk = next(iter(view.samplings))
        batch.search(batch.remake(disk), disk)
