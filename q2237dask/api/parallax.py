"""Whether a finished search sees Earth's orbit."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from q2237dask.api.explore import Run
from q2237dask.cluster.connection import ClusterChoice, cluster_to_start, connect
from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.progress import console
from q2237dask.cluster.submission import run_each
from q2237dask.errors import InputError
from q2237dask.model.streams import Stream, random_stream
from q2237dask.posteriors.samples import systematic_sample
from q2237dask.search import parallax as tasks
from q2237dask.search.fitting.shards import is_sharded
from q2237dask.search.fitting.trials import Trials
from q2237dask.search.parallax import PARALLAXES
from q2237dask.search.stored.search_folder import SearchFolder
from q2237dask.search.stored.trial_table import Chosen
from q2237dask.search.weighing.evidence import log_level_priors, log_shape_factors
from q2237dask.search.weighing.fields import Fields
from q2237dask.search.weighing.likelihood import log_likelihood
from q2237dask.search.weighing.parts import GroupedTrials
from q2237dask.search.weighing.posterior import posterior
from q2237dask.store.variables import described

_MOST_SAMPLES = 100_000
_TRIALS_AN_ANIMATION = 256


def parallax_odds(
    run: Run | str | Path,
    *,
    mass_msun: float | None = None,
    count: int = 100,
    cluster: ClusterChoice = None,
    workers: int | None = None,
    quiet: bool = False,
) -> xr.Dataset:
    """The probability of the data with Earth's orbit on, off and reversed, over the run's own.

    All three use the same stars, velocities and tracks, so most Monte Carlo noise cancels.

    Parameters
    ----------
    run
        A run, or its folder.
    mass_msun
        Fix the mean mass at one of the values that the run tried.
    count
        How many animations of each segment to draw from the posterior and remake.
    cluster, workers, quiet
        As for :func:`run`.

    Returns
    -------
    xarray.Dataset
        ``odds`` and ``odds_error`` along ``parallax``, and ``segment_odds``.
    """
    run = _opened(run, count)
    if is_sharded(SearchFolder(run.folder.path).problem()):
        raise InputError("parallax holds animations whole, and this run's are dealt into shards")
    trials = run.trials
    result = posterior(run.trials, mass_msun=mass_msun, resamples=0)
    velocities = run.config.search.velocities
    rng = random_stream(run.config.seed, Stream.REVISIT)
    groups = []
    animations = GroupedTrials(trials, result["trial_weight"], velocities)
    for index, own in enumerate(animations.weights):
        for number, share in zip(*systematic_sample(rng, own, count), strict=True):
            members, weight = animations.members(index, number)
            kept, parts = systematic_sample(rng, weight, _TRIALS_AN_ANIMATION)
            groups.append((index, share * parts, trials.isel(trial=members[kept]).load()))
    chosen = [(Chosen.every(table),) for _, _, table in groups]
    found = _on_workers(run, tasks.vary_parallax, chosen, cluster, workers, quiet)

    # Each field's part of the probability of each segment: [segment, field, parallax].
    fields = Fields.from_draws(result)
    sums = np.zeros((trials.sizes["segment"], fields.count, len(PARALLAXES)))
    usual = PARALLAXES.index(run.config.search.parallax)
    for (index, shares, table), fits in zip(groups, found, strict=True):
        terms = np.array([_log_terms(table, one, index, result) for one in fits])
        sums[index, fields.of_draw[int(table["draw_index"][0])]] += (
            np.exp(terms - terms[usual]) @ shares
        )
    odds = sums.sum(axis=1)
    # The ratio's variance over fields, to first order. A field may serve every segment.
    scatter = (sums / odds[:, None] - sums[..., [usual]]).sum(axis=0)
    variables = {
        "odds": ("parallax", odds.prod(axis=0)),
        "odds_error": ("parallax", odds.prod(axis=0) * np.sqrt((scatter**2).sum(axis=0))),
        "segment_odds": (("segment", "parallax"), odds),
    }
    coords = {"parallax": list(PARALLAXES), "segment": trials["segment"]}
    return described(xr.Dataset(variables, coords))


def _opened(run: Run | str | Path, count: int) -> Run:
    if not 2 <= count <= _MOST_SAMPLES:
        raise InputError(f"count must be from 2 to {_MOST_SAMPLES}, not {count}")
    return run if isinstance(run, Run) else Run(run)


def _log_terms(table: xr.Dataset, fits: Trials, segment: int, result: xr.Dataset) -> np.ndarray:
    changed = table.assign(
        offset_mag=table["offset_mag"].copy(data=fits.offsets_mag),
        band_power=table["band_power"].copy(data=fits.band_power),
    )
    factors = log_shape_factors(changed, table.attrs["posterior_settings"]["variability_match"])
    # As in the trials' weights, which these terms change.
    factors += log_level_priors(changed)
    dof = int(table["dof"][segment])
    rescale = float(result["rescale"][segment])
    return factors + log_likelihood(fits.chi2, dof, rescale)


def _on_workers(
    run: Run,
    task: Callable[..., tuple[int, Any]],
    arguments: Sequence[tuple[Any, ...]],
    cluster: ClusterChoice,
    workers: int | None,
    quiet: bool,
) -> list[Any]:
    handle = RunHandle(str(run.folder.path))
    calls = [(number, *own) for number, own in enumerate(arguments)]
    with connect(cluster, cluster_to_start(cluster, workers)) as connection:
        results = dict(run_each(connection, handle, task, calls, console(quiet), "remade"))
    return [results[number] for number in sorted(results)]
