"""The whole analysis."""

import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client
from rich.console import Console

from q2237dask.commands.inputs import Paths, photometry_to_fit, resolve_config
from q2237dask.commands.report import write_outputs
from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.pipeline.cluster import connect
from q2237dask.pipeline.execute import refine_best, run_batches
from q2237dask.pipeline.progress import console, progress
from q2237dask.pipeline.tasks import BatchDone, RunHandle
from q2237dask.search.problem import Problem
from q2237dask.store.animations import drop_animations, index_animations
from q2237dask.store.files import open_dataset, write_dataset
from q2237dask.store.folder import RunFolder
from q2237dask.store.run import Run


def run(
    config: str | Path | Config,
    *,
    out: str | Path,
    data: Paths | None = None,
    cluster: str | Path | Client | None = None,
    workers: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    quiet: bool = False,
) -> Run:
    """Go from photometry to posteriors and a report. The same call again resumes.

    Parameters
    ----------
    config
        A preset's name, a TOML file, or loaded settings.
    out
        The run's folder.
    data
        Files or folders of photometry, in place of ``data.paths``.
    cluster
        A cluster's YAML file, a scheduler's address or a client. By default a local cluster.
    workers
        How many workers to start.
    seed
        In place of the configuration's seed.
    overrides
        Settings by dotted key, such as ``{"search.batches": 224}``.
    quiet
        Print nothing.
    """
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be 1 or more, not {workers}")
    settings = resolve_config(config, data, seed, overrides)
    photometry = photometry_to_fit(settings)
    problem = Problem.of(settings, photometry)
    folder, terminal = RunFolder(out), console(quiet)
    with folder.claimed(settings, photometry):
        for note in photometry.attrs["notes"]:
            terminal.print(note)
        handle = RunHandle(str(folder.path), uuid.uuid4().hex)
        with connect(cluster, workers) as client:
            terminal.print(f"Dashboard: {client.dashboard_link}")
            _search(client, handle, folder, problem, terminal)
            terminal.print("Refining the best fits")
            folder.collect_trials(problem)
            fits = refine_best(client, handle, problem, open_dataset(folder.trials))
        write_dataset(folder.fits, fits)
        if settings.animation.keep == "best":
            drop_animations(folder.patterns, keep=set(fits["animation"].values))
        index_animations(folder.patterns)
        terminal.print("Weighing the trials and drawing the report")
        write_outputs(Run(folder.path), folder.path)
    return Run(folder.path)


def _search(
    client: Client, handle: RunHandle, folder: RunFolder, problem: Problem, terminal: Console
) -> None:
    batches = problem.config.search.batches
    finished = folder.finished_batches(batches)
    if finished:
        terminal.print(f"Resuming: {len(finished)} of {batches} batches are already done")
    best = np.full(len(problem.segments), np.inf)
    with progress(terminal, "batches", batches, len(finished)) as advance:

        def on_batch(done: BatchDone) -> None:
            np.minimum(best, done.best_chi2_dof, out=best)
            advance("best chi2/dof " + " ".join(f"{value:.2f}" for value in best))

        missing = (batch for batch in range(batches) if batch not in finished)
        run_batches(client, handle, problem, missing, on_batch)
