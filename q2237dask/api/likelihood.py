"""Lenses' likelihoods of one parameter, for users' own models of a population."""

from pathlib import Path

import xarray as xr

from q2237dask.api.explore import Run
from q2237dask.api.opening import open_run
from q2237dask.api.surveys.store import SurveyStore
from q2237dask.api.surveys.table import DONE, FILE, distinct_names, read_table
from q2237dask.errors import InputError
from q2237dask.populations.likelihoods import is_fixed, labelled, likelihood_on_grid
from q2237dask.populations.members import checked_weights
from q2237dask.posteriors.reference_size import marginal_of


def likelihood(posterior_or_run: xr.Dataset | Run | str | Path, name: str) -> xr.DataArray:
    """The likelihood of one parameter, on a grid that is the same for every lens.

    It is the posterior over the prior in each bin, so its mean over the prior is 1. Every other
    parameter is averaged over this lens's own prior. A product of many such likelihoods is
    therefore biased by whatever the lenses share, which `population` fits.

    Parameters
    ----------
    posterior_or_run
        A posterior, or a run or its folder, which stands for the posterior that leads its report.
        The folder of a survey gives the likelihoods of its fitted lenses, along ``lens``.
    name
        Any parameter that `interval` takes, such as ``"half_light_radius_2500_cm"``.

    Returns
    -------
    xarray.DataArray
        Along ``name``, whose values are the centres of equal bins, in the parameter's own units.
        The bins of a radius or a mass are 0.05 dex wide. It is NaN where the lens's prior has no
        draw, since the fit says nothing there. A survey's also have ``checks_passed``.
    """
    given = posterior_or_run
    if isinstance(given, str | Path):
        folder = Path(given).expanduser()
        if (folder / FILE).is_file():
            return _of_survey(folder, name)
        given = open_run(folder)
    posterior = given.posterior if isinstance(given, Run) else given
    if not isinstance(posterior, xr.Dataset):
        raise InputError(
            f"likelihood needs a posterior, a run or its folder, not {type(given).__name__}"
        )
    weight, prior_weight = checked_weights(posterior)
    marginal = marginal_of(posterior, name)
    found = labelled(likelihood_on_grid(marginal, weight, prior_weight), name)
    if is_fixed(marginal):
        raise InputError(f"{name} is fixed in this posterior, so it has no likelihood")
    return found.assign_attrs({key: posterior.attrs[key] for key in {"lens"} & {*posterior.attrs}})


def _of_survey(folder: Path, name: str) -> xr.DataArray:
    rows = read_table(folder)
    names = distinct_names(rows)
    done = {own: row for own, row in zip(names, rows, strict=True) if row["status"] == DONE}
    if not done:
        raise InputError(f"{folder} has no lens that was fitted")
    store = SurveyStore(folder)
    if store.exists():
        return store.likelihoods(done, name)
    # An earlier release kept only runs.
    found = xr.concat([likelihood(folder / row["folder"], name) for row in done.values()], "lens")
    passed = [row["checks_passed"].lower() != "false" for row in done.values()]
    del found.attrs["lens"]
    return found.assign_coords(lens=list(done), checks_passed=("lens", passed))
