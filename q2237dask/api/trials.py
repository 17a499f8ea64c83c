"""Going back from a search's trials to light curves, and putting the trials of runs together."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from q2237dask.api.explore import Run
from q2237dask.errors import InputError
from q2237dask.patterns.library.record import LibraryUse
from q2237dask.photometry.alignment import BRIDGE_ERROR
from q2237dask.search.fitting.library_batch import batch_of
from q2237dask.search.fitting.refinement import Fit
from q2237dask.search.fitting.shards import remade_curves
from q2237dask.search.stored.fits import fit_dataset
from q2237dask.search.stored.search_folder import SearchFolder
from q2237dask.search.stored.trial_table import Chosen, concatenate_tables
from q2237dask.store.identity import Product, photometry_digest, settings_of


def rebuild_trial(run: Run, index: int) -> xr.Dataset:
    """A trial's light curves and tracks, recomputed from its seed.

    Parameters
    ----------
    run
        An open run.
    index
        The trial's position along ``run.trials.trial``.

    Returns
    -------
    xarray.Dataset
        The same variables as one of ``run.fits``, with nothing refined.
    """
    count = run.trials.sizes["trial"]
    if not 0 <= index < count:
        raise InputError(f"there is no trial {index}: the run has {count}, counted from 0")
    chosen = Chosen.at(run.trials, index)
    batch = batch_of(SearchFolder(run.folder.path).problem(), chosen.batch, chosen.segment)
    starts_cm = chosen.starts_re * batch.einstein_radius_cm
    [curves] = remade_curves(batch, chosen.disk, [(chosen.velocity_kms, starts_cm[None])])
    fit = Fit.from_curves(
        batch.problem.segments[chosen.segment], chosen.velocity_kms, starts_cm, curves[0]
    )
    return fit_dataset(batch, chosen.disk, fit).drop_vars("animation")


def merge_trials(runs: Sequence[Run | str | Path]) -> xr.Dataset:
    """One trial table from runs that differ only in their seeds and numbers of batches.

    Batches are numbered on from one run to the next. Pass the result to :func:`posterior`.
    """
    opened = [run if isinstance(run, Run) else Run(run) for run in runs]
    if not opened:
        raise InputError("there are no runs to merge")
    seeds = [run.config.seed for run in opened]
    if len(set(seeds)) < len(seeds):
        raise InputError(f"the runs' seeds are {seeds}; runs with one seed hold the same trials")
    tables = []
    batches = 0
    draws = 0
    for run in opened:
        if _what_is_integrated(run) != _what_is_integrated(opened[0]):
            raise InputError(f"{run.path} and {opened[0].path} differ in settings or photometry")
        table = run.trials.copy(deep=True).load()
        for name, shift in (("batch", batches), ("draw_batch", batches), ("draw_index", draws)):
            table[name].values += shift
        batches, draws = int(table["draw_batch"].max()) + 1, draws + table.sizes["draw"]
        tables.append(table)
    return concatenate_tables(tables).assign_attrs(seeds=seeds)


def _what_is_integrated(run: Run) -> tuple[Any, ...]:
    """What must agree between runs whose trials are draws from one and the same integral."""
    settings = settings_of(Product.TRIALS, run.config)
    fitted = run.folder.fitted()
    use = LibraryUse.read(run.folder.path)
    resolution = use.resolution if use is not None and use.serves_search else None
    return settings | {"seed": 0}, resolution, photometry_digest(fitted), BRIDGE_ERROR in fitted
