"""The tasks that search a calibration's simulated truths, and rank each in its posterior."""

import time
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from q2237dask.cluster.handle import RunHandle
from q2237dask.model.streams import Stream, random_stream
from q2237dask.posteriors.calibration import (
    CalibrationFolder,
    Ranked,
    scored,
    setting_of,
    stored_microlensing,
)
from q2237dask.posteriors.samples import samples
from q2237dask.search.fitting.library_batch import batch_of
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.trials import Trials
from q2237dask.search.graphs.batch_tasks import load_problem
from q2237dask.search.stored.trial_table import Record, batch_record, trial_table
from q2237dask.search.weighing.posterior import posterior
from q2237dask.simulation.fine import plain_magnitudes
from q2237dask.simulation.light_curves import as_fitted
from q2237dask.store.arrays import write_arrays

SEARCH_NAMES = (
    "mean_mass_msun",
    "speed_kms",
    "position_angle_deg",
    "axis_angle_deg",
    "disk_radius_cm",
)


def batch_file(path: str | Path, batch: int, truths: int) -> Path:
    """Return the file in which a calibration keeps one batch's trials of all its truths."""
    return CalibrationFolder(path).checkpoints / f"batch{batch}_of_{truths}_truths.npz"


def search_truths(run: RunHandle, batch: int, truths: int) -> None:
    """Search one batch against each of the first ``truths`` simulations, and save the trials.

    The truths share the batch's animations, and nothing else.
    """
    problems = [_problem(run, truth) for truth in range(truths)]
    found: list[dict[tuple[int, int], list[Trials]]] = [{} for _ in problems]
    began = time.thread_time()
    searching_seconds = 0.0
    bank = problems[0].bank
    field = None if bank is None else bank.field(bank.place_of_batch(batch))
    for segment in range(len(problems[0].targets)):
        batches = [batch_of(problem, batch, segment, field) for problem in problems]
        for disk, animation in batches[0].animations():
            searching_seconds -= time.thread_time()
            for work, own in zip(batches, found, strict=True):
                own[segment, disk] = work.search(animation, disk)
            searching_seconds += time.thread_time()
    # What the batch would have cost one fit on its own.
    cpu_seconds = time.thread_time() - began - searching_seconds * (1 - 1 / truths)
    cost = {"cpu_seconds": np.array([cpu_seconds])}
    records = [batch_record(p, batch, own) | cost for p, own in zip(problems, found, strict=True)]
    # Every truth's record has names of its own, so that one can be read alone.
    flat = {f"{truth}.{k}": v for truth, one in enumerate(records) for k, v in one.items()}
    write_arrays(batch_file(run.path, batch, truths), flat)


def rank_search(run: RunHandle, truth: int, truths: int, budgets: list[int]) -> Ranked:
    """Score one truth against the search's posterior, once for each of ``budgets``.

    A budget is the number of batches, counted from the first, whose trials are weighed.
    """
    problem = _problem(run, truth)
    records = [_record(batch_file(run.path, batch, truths), truth) for batch in range(max(budgets))]
    scores = []
    for batches in budgets:
        drawn = samples(posterior(trial_table(problem, records[:batches]), resamples=0))
        scores.append(scored(run, truth, {n: drawn[n].values[None] for n in SEARCH_NAMES}))
    cpu_seconds = np.cumsum([record["cpu_seconds"].sum() for record in records])
    return truth, np.array(scores), [float(cpu_seconds[batches - 1]) for batches in budgets]


@lru_cache(maxsize=1000)
def _problem(run: RunHandle, truth: int) -> Problem:
    """Simulate one truth's photometry, and prepare it for the search."""
    config, nights, _ = setting_of(run)
    rng = random_stream(config.seed, Stream.SIMULATION, truth, 0)
    mag = plain_magnitudes(rng, config, nights, stored_microlensing(run, truth))
    simulated = as_fitted(config, nights.assign(mag=nights["mag"].copy(data=mag)))
    return replace(Problem.from_photometry(config, simulated), bank=load_problem(run).bank)


def _record(file: Path, truth: int) -> Record:
    prefix = f"{truth}."
    with np.load(file) as saved:
        return {k.removeprefix(prefix): saved[k] for k in saved.files if k.startswith(prefix)}
