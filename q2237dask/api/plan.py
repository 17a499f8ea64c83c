"""What a run would take, before anything is spent."""

import math
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from q2237dask.api.inputs.gathering import gather, with_photometry
from q2237dask.api.inputs.job import Job
from q2237dask.api.inputs.safeguards import with_simulated_band
from q2237dask.api.inputs.settings import Data, RunOptions
from q2237dask.cluster.cluster_file import read_cluster_file
from q2237dask.cluster.connection import ClusterChoice
from q2237dask.cluster.jobs import script_of
from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.patterns.library import costs
from q2237dask.patterns.rays.speed import slowness
from q2237dask.photometry.filters import band_of
from q2237dask.report.numbers import image_rows
from q2237dask.simulation.fine import nights_to_simulate
from q2237dask.store.run_folder import RunFolder
from q2237dask.units import GIB


def plan(
    config: str | Path | Config,
    *,
    out: str | Path | None = None,
    data: Data | None = None,
    cluster: ClusterChoice = None,
    workers: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    patterns: str | Path | None = None,
    estimator: str | None = None,
    lens: str | None = None,
    bands: str | Sequence[str] | None = None,
) -> dict[str, Any]:
    """Estimate a run from a short measurement on this machine. Nothing is submitted.

    The parameters are those of :func:`run`. Without photometry, regular nights stand in for it.
    Only the measured speed is written, to the user's cache, so that the same call agrees.

    Returns
    -------
    dict
        ``batches``, ``tasks``, ``trials``, ``cpu_hours`` and ``cpu_hours_by_stage``,
        ``worker_gib`` and ``worker_gib_by_estimator``, ``shards``, ``disk_gib``, ``files`` (with
        folders), ``workers``, ``estimators``, ``library`` (what is there and what would be added),
        the ``band``, the macro model of the ``images``, and ``notes``, which say what `run` would
        refuse or warn of.
    """
    # With no --out, a folder that does not exist stands in for a new run's.
    path = Path(out or f".{uuid.uuid4().hex}").expanduser().absolute()
    options = RunOptions(config, data, seed, overrides, patterns, estimator, lens, bands)
    settings, observed = gather(options, RunFolder(path), with_photometry)
    notes = []
    measured = observed is not None
    if observed is None:
        observed = nights_to_simulate(settings, None)
        if settings.simulation is None:
            notes.append("There is no --data, so regular nights stand in for the photometry.")
        settings = with_simulated_band(settings, observed)
    notes += observed.attrs.get("doubts", [])
    band = band_of(settings, observed)[0]
    if band is None:
        notes.append(
            "Warning: the band is not known, so the size cannot be scaled to 2500 A or join a"
            " population. Name it with --set data.band=NAME."
        )
    job = Job.of(settings, observed, path, insist=estimator is not None, measured=measured)
    job = replace(job, costs_include_making=False)
    if estimator is None:
        job = job.within_memory(observed, cluster, workers)
    memory = {name: cost.worker_bytes for name, cost in job.costs.items()}
    file = job.cluster_file(cluster, workers)
    try:
        if file is not None:
            job.check_memory([file.worker_bytes] * file.workers)
        job.check_disk()
    except InputError as error:
        notes.append(f"`run` would refuse: {error}.")
    seconds: dict[str, float] = defaultdict(float)
    library: dict[str, Any] = {}
    if job.bank is not None:
        missing = job.missing_fields()
        seconds["shoot"] = sum(map(costs.shooting_seconds, missing))
        seconds["convolve"] = sum(map(costs.keeping_seconds, missing))
        library = {
            "path": str(job.bank.folder.path) if out or settings.library.path else None,
            "fields": len(job.places()),
            "fields_present": len(job.places()) - len(missing),
            "present_gib": job.bank.folder.size_bytes() / GIB,
            "added_gib": job.added_bytes() / GIB,
            "added_files": sum(len(spec.images) for spec in missing),
        }
    for cost in job.costs.values():
        for stage in cost.stages:
            for name, part in stage.parts.items():
                seconds[name] += part
            seconds[cost.work] += stage.seconds - sum(stage.parts.values())
    # To measure it compiles the kernels, which takes longer than a run that needs none.
    pace = slowness() if job.needs_cluster else 1.0
    own = {key: value for cost in job.costs.values() for key, value in cost.plan.items()}
    hours = {stage: pace * float(value) / 3600 for stage, value in seconds.items()}
    return {
        "estimators": list(job.estimators),
        "band": band,
        "images": image_rows(settings),
        "batches": 0,
        "tasks": round(sum(cost.tasks for cost in job.costs.values())),
        "trials": 0,
        "cpu_hours": math.fsum(hours.values()),
        "cpu_hours_by_stage": hours,
        "worker_gib": job.worker_bytes / GIB,
        "worker_gib_by_estimator": {name: size / GIB for name, size in memory.items()},
        "shards": 1,
        "disk_gib": (sum(cost.disk_bytes for cost in job.costs.values()) + job.added_bytes()) / GIB,
        "files": round(
            sum(cost.files for cost in job.costs.values()) + library.get("added_files", 0)
        ),
        "library": library or None,
        "workers": None if file is None else file.workers,
        **own,
        "notes": [*job.notes, *notes],
    }


def job_script(cluster: str | Path) -> str:
    """The script that a run would submit for a SLURM or PBS cluster's YAML file."""
    return script_of(read_cluster_file(cluster, None))
