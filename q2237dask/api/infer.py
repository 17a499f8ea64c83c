"""Posteriors of other photometry, with nothing simulated again."""

from pathlib import Path

import numpy as np
import xarray as xr

from q2237dask.api.explore import Run
from q2237dask.api.inputs.levels import check_levels
from q2237dask.api.inputs.safeguards import mended, summed
from q2237dask.config.estimators import names_of
from q2237dask.photometry.dataset import check_dataset
from q2237dask.posteriors.sizes import with_wavelength
from q2237dask.simulation.light_curves import in_order_of_lens


def infer(run: Run | str | Path, photometry: xr.Dataset) -> xr.Dataset:
    """Apply a run's network to other photometry.

    Parameters
    ----------
    run
        A run with a network, or its folder.
    photometry
        As `read_photometry` or `simulate` returns it. The learned estimator takes only the run's
        nights, and takes the errors to be the run's. The pretrained one takes any nights.

    Returns
    -------
    xarray.Dataset
        Weighted draws for `interval`, `marginal`, `samples` and `posterior`. Do not trust them
        where ``attrs["typicality"]`` is under 0.01.
    """
    run = run if isinstance(run, Run) else Run(run)
    # The one that the run last named; after a search, any other that it has.
    name = names_of(run.config.estimator)[-1]
    if name == "search":
        others = [other for other in run.estimators if other != name]
        name = others[-1] if others else "learned"
    outcome = run.outcome(name)
    check_dataset(photometry)
    photometry = in_order_of_lens(run.config, summed(run.config, photometry))
    sound = mended(run.config, photometry)
    check_levels(run.config, sound)
    # A network that was trained on the run's nights leaves out the points that the run did.
    posterior = outcome.infer(photometry if outcome.estimator.needs_library else sound)
    posterior = with_wavelength(
        posterior, run.config, photometry if photometry.attrs.get("bands") else run.observed
    )
    return posterior.assign_attrs(of_other_photometry=not _same(sound, run.observed))


def _same(first: xr.Dataset, second: xr.Dataset) -> bool:
    """In any order, and to the digits that a file keeps."""
    a, b = (np.sort(mag[np.isfinite(mag)]) for mag in (first["mag"].values, second["mag"].values))
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-3)
