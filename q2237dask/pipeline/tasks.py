"""What workers run. A task gets a path and indices, and returns nothing large to the client."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr
from dask.sizeof import sizeof

from q2237dask.patterns.animation import Animation, Spectra
from q2237dask.patterns.resolution import View
from q2237dask.pipeline.process import tune_process
from q2237dask.search.batch import Batch
from q2237dask.search.draws import Stream, random_stream
from q2237dask.search.problem import Problem
from q2237dask.search.refinement import evaluate, refine
from q2237dask.search.trials import Trials
from q2237dask.store.animations import write_animation
from q2237dask.store.fits import fit_dataset
from q2237dask.store.folder import RunFolder
from q2237dask.store.trial_table import batch_record

STAGES = ("shoot", "convolve", "search")
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class RunHandle:
    """Where workers find the run. The token tells one start of it from the next."""

    path: str
    token: str


@dataclass(frozen=True)
class Timed(Generic[_Value]):
    """A task's result, with the CPU seconds of each stage that is charged to it."""

    value: _Value
    cpu_seconds: np.ndarray


@dataclass(frozen=True)
class BatchDone:
    batch: int
    trials: int
    best_chi2_dof: tuple[float, ...]


@sizeof.register(Timed)
def _weigh(timed: Timed[Any]) -> int:
    # The scheduler sends a task to its heaviest input, so it has to know what patterns weigh.
    parts = timed.value if isinstance(timed.value, list) else [timed.value]
    return sum(sizeof(field) for part in parts for field in vars(part).values())


def shoot(run: RunHandle, batch: int, segment: int, view: View) -> Timed[Spectra]:
    work = Batch(load_problem(run), batch, segment)
    return _timed("shoot", lambda: work.shoot(view))


def convolve(
    run: RunHandle, batch: int, segment: int, disk: int, spectra: Timed[Spectra]
) -> Timed[Animation]:
    work = Batch(load_problem(run), batch, segment)

    def make() -> Animation:
        animation = work.convolve(spectra.value, disk)
        if work.problem.config.animation.keep == "all":
            write_animation(RunFolder(run.path).patterns, work, disk, animation)
        return animation

    return _timed("convolve", make, spectra.cpu_seconds / len(spectra.value.view.samplings))


def search(
    run: RunHandle, batch: int, segment: int, disk: int, animation: Timed[Animation]
) -> Timed[list[Trials]]:
    work = Batch(load_problem(run), batch, segment)
    return _timed("search", lambda: work.search(animation.value, disk), animation.cpu_seconds)


def save(
    run: RunHandle, batch: int, places: list[tuple[int, int]], *found: Timed[list[Trials]]
) -> BatchDone:
    problem = load_problem(run)
    trials = {place: one.value for place, one in zip(places, found, strict=True)}
    record = batch_record(problem, batch, trials)
    record["cpu_seconds"] = np.sum([one.cpu_seconds for one in found], axis=0)
    RunFolder(run.path).save_batch(batch, record)
    best = tuple(
        float(record["chi2"][record["segment_index"] == index].min(initial=np.inf)) / segment.dof
        for index, segment in enumerate(problem.segments)
    )
    return BatchDone(batch, record["chi2"].size, best)


def refine_fit(
    run: RunHandle,
    batch: int,
    segment: int,
    disk: int,
    velocity_kms: np.ndarray,
    starts_re: np.ndarray,
) -> Timed[xr.Dataset]:
    """Remake a good trial's animation, keep it, and refine the trial on it."""
    work = Batch(load_problem(run), batch, segment)
    config, target = work.problem.config, work.problem.targets[segment]

    def make() -> xr.Dataset:
        animation = work.remake(disk)
        write_animation(RunFolder(run.path).patterns, work, disk, animation)
        starts_cm = starts_re.astype(float) * work.einstein_radius_cm
        trial = evaluate(animation, target.segment, velocity_kms, starts_cm)
        rng = random_stream(config.seed, Stream.REFINEMENT, batch, segment, disk)
        fit = refine(rng, animation, target, trial, config.search)
        return fit_dataset(work, disk, fit).assign(unrefined_chi2=trial.chi2)

    return _timed("search", make)


@lru_cache(maxsize=4)
def load_problem(run: RunHandle) -> Problem:
    tune_process()
    return RunFolder(run.path).problem()


def _timed(
    stage: str, work: Callable[[], _Value], earlier: np.ndarray | None = None
) -> Timed[_Value]:
    began = time.thread_time()
    value = work()
    cpu_seconds = np.zeros(len(STAGES)) if earlier is None else earlier.copy()
    cpu_seconds[STAGES.index(stage)] += time.thread_time() - began
    return Timed(value, cpu_seconds)
