"""The whole analysis."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr
from rich.console import Console

from q2237dask.api.explore import Run
from q2237dask.api.inputs.gathering import gather, keep_dataset, photometry_to_fit
from q2237dask.api.inputs.job import Job
from q2237dask.api.inputs.settings import Data, RunOptions
from q2237dask.api.report import OnSummary, write_outputs
from q2237dask.cluster.progress import console
from q2237dask.config import Config
from q2237dask.store.run_folder import RunFolder

if TYPE_CHECKING:  # a run that needs no cluster does not load Dask's scheduler
    from q2237dask.cluster.connection import ClusterChoice


def run(
    config: str | Path | Config,
    *,
    out: str | Path,
    data: Data | None = None,
    cluster: "ClusterChoice" = None,
    workers: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    quiet: bool = False,
    patterns: str | Path | None = None,
    estimator: str | None = None,
    lens: str | None = None,
    bands: str | Sequence[str] | None = None,
    on_summary: OnSummary | None = None,
) -> Run:
    """Go from photometry to posteriors and a report. The same call again resumes.

    Parameters
    ----------
    config
        A preset's name, a TOML file, or loaded settings.
    out
        The run's folder.
    data
        Files or folders of photometry, or a Dataset from :func:`read_photometry`, in place of
        ``data.paths``. ``"catalogue"`` is the single epoch that the catalogue has of ``lens``.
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
    patterns
        A pattern library to make or reuse. By default one inside ``out``.
    estimator
        ``"search"``, ``"learned"``, ``"both"`` of those, or ``"pretrained"``. By default the
        configuration's, or ``"learned"`` with ``lens`` or ``bands``. A resumed run keeps its own,
        unless the user names another.
    lens
        A lens of the catalogue, in place of the configuration's.
    bands
        Bands to fit together. Sizes refer to the first.
    on_summary
        A function that gets the contents of summary.json before the figures are drawn.
    """
    folder = RunFolder(out)
    options = RunOptions(config, data, seed, overrides, patterns, estimator, lens, bands)
    settings, observed = gather(options, folder, photometry_to_fit)
    folder.refuse_other_settings(settings)
    job = Job.of(settings, observed, folder.path, insist=estimator is not None)
    if estimator is None:
        job = job.within_memory(observed, cluster, workers)
    return carry_out(job, observed, cluster, workers, console(quiet), data, on_summary=on_summary)


def carry_out(
    job: Job,
    observed: xr.Dataset,
    cluster: "ClusterChoice",
    workers: int | None,
    terminal: Console,
    data: Data | None = None,
    figures: bool = True,
    on_summary: OnSummary | None = None,
) -> Run:
    """Have each of a job's estimators fit, and write the report. ``data`` is `run`'s."""
    folder = RunFolder(job.path)
    with job.claimed(folder, observed, cluster, workers, terminal) as opened:
        keep_dataset(data, folder)
        with opened(job.stages()) as session:
            for one in job.estimators.values():
                one.fit(session)
        terminal.print("Weighing the draws and drawing the report")
        write_outputs(Run(folder.path), folder.path, figures, on_summary)
    return Run(folder.path)
