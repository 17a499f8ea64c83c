"""Test the posterior's intervals on simulations of the user's own lens and nights."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from q2237dask.api.inputs.gathering import gather, keep_dataset, with_photometry
from q2237dask.api.inputs.job import Job
from q2237dask.api.inputs.settings import Data, RunOptions
from q2237dask.cluster.connection import ClusterChoice
from q2237dask.cluster.progress import console
from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.posteriors import calibration as tasks
from q2237dask.posteriors.calibration import CalibrationFolder
from q2237dask.report.ranks import save_rank_figure
from q2237dask.simulation.fine import nights_to_simulate
from q2237dask.store.arrays import read_arrays
from q2237dask.store.files import write_text
from q2237dask.store.variables import FORMAT_VERSION

_MOST_TRUTHS = 1000


def calibrate(
    config: str | Path | Config,
    *,
    out: str | Path,
    data: Data | None = None,
    truths: int = 100,
    cluster: ClusterChoice = None,
    workers: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    quiet: bool = False,
    patterns: str | Path | None = None,
    estimator: str | None = None,
    lens: str | None = None,
    bands: str | Sequence[str] | None = None,
) -> dict[str, Any]:
    """Draw truths from the prior, simulate and fit each, and rank it in its posterior.

    The same call again resumes. The other parameters are those of :func:`run`.

    Parameters
    ----------
    data
        Photometry whose nights and errors to copy. By default, regular nights in each segment.
    truths
        How many light curves to simulate and fit.

    Returns
    -------
    dict
        The contents of calibration.json: coverage, information and ranks for each parameter,
        under ``estimators``. ``budgets`` has the search's, where it ran, at a quarter, a half and
        all of the batches.
    """
    if not 2 <= truths <= _MOST_TRUTHS:
        raise InputError(f"--truths must be from 2 to {_MOST_TRUTHS}, not {truths}")
    target = Path(out).expanduser().absolute()
    folder = CalibrationFolder(target / "work")
    terminal = console(quiet)
    options = RunOptions(config, data, seed, overrides, patterns, estimator, lens, bands)
    settings, nights = gather(options, folder, _with_nights)
    if target.is_file():
        raise InputError(f"{target} is a file; --out needs a folder")
    if not folder.manifest_file.exists() and any(target.glob("*")):
        raise InputError(f"{target} is not empty; choose another --out")
    folder.refuse_other_settings(settings)
    job = Job.of(settings, nights, folder.path, insist=estimator is not None, measured=False)
    if job.search is not None:
        job.search.check_calibration()

    with job.claimed(folder, nights, cluster, workers, terminal) as opened, opened([]) as session:
        keep_dataset(data, folder)
        folder.start(job.config)
        missing = [truth for truth in range(truths) if not read_arrays(folder.truth_file(truth))]
        session.each("truths simulated", tasks.simulate_truth, missing)
        found = {name: one.calibrate(session, truths) for name, one in job.estimators.items()}

    result = {
        "format_version": FORMAT_VERSION,
        "truths": truths,
        "budgets": next(iter(found.values())),
        "estimators": {name: own[-1] for name, own in found.items()},
    }
    write_text(target / "calibration.json", json.dumps(result, indent=1) + "\n")
    for index, (name, own) in enumerate(found.items()):
        path = target / (f"ranks-{name}.png" if index else "ranks.png")
        save_rank_figure(name, own, path)
    return result


def _with_nights(config: Config, given: xr.Dataset | None) -> tuple[Config, xr.Dataset]:
    config, observed = with_photometry(config, given, to_fit=False)
    return config, nights_to_simulate(config, observed)
