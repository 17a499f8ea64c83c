"""From the trial table to the posterior, under any prior."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from q2237dask.errors import InputError
from q2237dask.model.distributions import log_gaussian
from q2237dask.model.parameters import PERIODS_DEG
from q2237dask.posteriors.marginals import LEVELS, SUMMARISED, Marginal
from q2237dask.posteriors.verdicts import with_limits
from q2237dask.posteriors.weights import checked_factor, field_numbers, normalised
from q2237dask.search.stored.trial_table import DRAW_COLUMNS
from q2237dask.search.weighing.combination import Combination
from q2237dask.search.weighing.evidence import Evidence, TrialWeights
from q2237dask.search.weighing.fields import FIELD_ATTRS, Fields
from q2237dask.search.weighing.rescaling import automatic_rescales, paper_rescales, wanted_draws
from q2237dask.store.variables import described

Factor = Callable[[xr.Dataset], ArrayLike]
Rescale = Literal["auto", "paper"] | float | ArrayLike

_SYSTEMATIC_RESCALE = 2.0  # a lower rescaling would show the noise of a few star fields instead
_MEANINGS = {
    "shape_likelihood": ("1", "likelihood without the priors on the offsets, in proportion"),
    "independent_segments": ("1", "how many independent segments all together count as"),
    "rescale_error": ("as the parameter", "how far twice the rescaling moves the joint median"),
    "segment_rescale_error": ("as the parameter", "the same for one segment's median"),
}

_STATISTICS = (*LEVELS, "mc_error")
_ANGLES = {index: PERIODS_DEG[name] for index, name in enumerate(SUMMARISED) if name in PERIODS_DEG}


def posterior(
    trials: xr.Dataset,
    *,
    sigma_kms: float | None = None,
    mass_msun: float | None = None,
    extinction: bool = False,
    prior: Factor | None = None,
    trial_prior: Factor | None = None,
    rescale: Rescale | None = None,
    resamples: int = 200,
    independent_segments: bool | None = None,
) -> xr.Dataset:
    """Weigh the trials with Bayes (the paper's equations 6 to 11). Nothing is searched again.

    Parameters
    ----------
    trials
        The trial table of a run. A learned posterior may stand in its place, with ``sigma_kms``,
        ``mass_msun`` and ``prior``.
    sigma_kms
        The width of the velocity prior; by default the run's own.
    mass_msun
        Fix the mean mass at one of the values that the run tried.
    extinction
        Hold the offsets to the images' ``extinction_mag``, within ``extinction_error_mag``.
    prior
        Multiplies the prior once. It gets the draws (``mean_mass_msun``, ``speed_kms`` and the
        other parameters) and returns a factor for each.
    trial_prior
        Multiplies each segment's trials, for what differs between the trials of a draw, such as
        ``offset_mag``. It gets the trial table and returns a factor for each trial, so the
        columns that it uses are read whole.
    rescale
        What divides the chi-square: ``"auto"``, ``"paper"``, a number, or one for each segment.
        By default the run's setting. ``"auto"`` is always judged under the run's own prior, so
        that a change of prior changes nothing else.
    resamples
        How many bootstrap samples of the star fields give the Monte Carlo errors. With 0, those
        and the rescaling's systematic errors are skipped.
    independent_segments
        Multiply the segments as the paper does: as if they shared neither stars nor offsets.
        By default the run's setting.

    Returns
    -------
    xarray.Dataset
        The weight of every draw and trial, and ``estimate[parameter, statistic]``.
    """
    settings = trials.attrs["posterior_settings"]
    draws = draw_table(trials)
    if independent_segments is None:
        independent_segments = settings.get("independent_segments", False)
    if independent_segments:
        draws.attrs.pop("segment_middles_jd", None)
    fields = Fields.from_draws(draws)
    weight = prior_weight(draws, sigma_kms, mass_msun, prior)
    wanted = settings["effective_draws"] or wanted_draws(fields.count)
    evidence = Evidence(trials)
    rescales = _rescales(
        settings["rescale"] if rescale is None else rescale, evidence, draws, fields, wanted
    )
    if extinction or trial_prior is not None:
        evidence = Evidence(trials, extinction, _log_trial_prior(trials, trial_prior))
    rescalings = [rescales]
    if resamples:
        rescalings.append([_SYSTEMATIC_RESCALE * one for one in rescales])
    sums, scales = evidence.likelihoods(rescalings)
    if independent_segments or len(rescales) == 1:
        sums[:, 1] = sums[:, 0]
    likelihoods = sums[0, 0]
    log_scales = scales[0, 0]
    if np.isneginf(log_scales).any():
        raise InputError("trial_prior is zero for every trial of a segment")
    if not (sums[0] @ weight).all():
        raise InputError("no saved trial has any weight under this prior and rescaling")

    if mass_msun is not None:
        draws.attrs["mean_masses_msun"] = [mass_msun]
    marginals = _marginals_of(draws)
    combination = Combination(draws, sums[0], weight)
    estimates, errors = _estimate(marginals, combination, resamples)
    shifts = np.full(estimates.shape[:2], np.nan)
    if resamples:
        blunter = Combination(draws, sums[1], weight, combination.terms).weights()[0]
        shifts = np.abs(_median_shifts(marginals, blunter, estimates[..., 0]))
    weights, agreement = combination.weights()
    by_trial = TrialWeights(evidence, rescales, likelihoods, log_scales, combination.by_segment())
    variables: dict[str, Any] = {
        "weight": ("draw", weights[0]),
        "prior_weight": ("draw", weight),
        "segment_weight": (("segment", "draw"), weights[1:]),
        "likelihood": (("segment", "draw"), likelihoods),
        "trial_weight": by_trial.variable(),
        "shape_likelihood": (("segment", "draw"), sums[0, 1]),
        "independent_segments": combination.independent,
        "rescale": ("segment", rescales),
        "effective_draws": ("segment", combination.effective_draws()),
        "log_evidence": ("segment", np.log(likelihoods @ weight) + log_scales),
        "log_evidence_error": ("segment", errors[:-1]),
        "agreement": agreement,
        "agreement_error": errors[-1],
        "estimate": (("parameter", "statistic"), estimates[0]),
        "segment_estimate": (("segment", "parameter", "statistic"), estimates[1:]),
        "rescale_error": ("parameter", shifts[0]),
        "segment_rescale_error": (("segment", "parameter"), shifts[1:]),
    }
    result = draws.drop_vars("log_proposal").assign(variables)
    result = result.assign_coords(
        segment=trials["segment"], parameter=list(SUMMARISED), statistic=list(_STATISTICS)
    )
    for name, (units, meaning) in _MEANINGS.items():
        result[name].attrs.update(units=units, long_name=meaning)
    has_new_prior = any(one is not None for one in (sigma_kms, mass_msun, prior, trial_prior))
    result.attrs.update(
        prior_sigma_kms=sigma_kms or trials.attrs["prior_sigma_kms"],
        wanted_draws=float(wanted),
        reweighted=extinction or has_new_prior,
    )
    return with_limits(described(result), marginals)


def draw_table(trials: xr.Dataset) -> xr.Dataset:
    """The parameters of every draw, under their plain names."""
    names = (*DRAW_COLUMNS, "log_proposal")
    columns = {name: ("draw", trials[f"draw_{name}"].values) for name in names}
    field = ("draw", field_numbers(trials), FIELD_ATTRS)
    return xr.Dataset({**columns, "field": field}, attrs=dict(trials.attrs))


def prior_weight(
    draws: xr.Dataset,
    sigma_kms: float | None = None,
    mass_msun: float | None = None,
    prior: Factor | None = None,
) -> np.ndarray:
    """Return each draw's prior over its proposal, summing to one. The options are `posterior`'s.

    Every node of the mass and disk grids counts alike.
    """
    if sigma_kms is not None and not 0 < sigma_kms < np.inf:
        raise InputError(f"sigma must be a positive speed in km/s, not {sigma_kms}")
    east, north = draws.attrs["prior_centre_kms"]
    squared = (draws["velocity_east_kms"] - east) ** 2 + (draws["velocity_north_kms"] - north) ** 2
    log_ratio = log_gaussian(squared.values, sigma_kms or draws.attrs["prior_sigma_kms"])
    log_ratio -= draws["log_proposal"].values
    node = _nodes(draws)
    mass = draws["mean_mass_msun"].values
    weight = np.exp(log_ratio - log_ratio.max()) / np.bincount(node)[node]
    if mass_msun is not None:
        chosen = np.isclose(mass, mass_msun, rtol=1e-3)
        if not chosen.any():
            tried = ", ".join(f"{value:g}" for value in np.unique(mass))
            raise InputError(f"no trial has a mean mass of {mass_msun:g}; this run tried {tried}")
        weight *= chosen
    if prior is not None:
        weight *= checked_factor(prior, draws, "draw", "prior")
    if not weight.any():
        raise InputError("the prior is zero for every draw")
    return normalised(weight)


def _nodes(draws: xr.Dataset) -> np.ndarray:
    """A number for each pair of mass and stellar fraction, which batches take in turn."""
    pairs = draws["mean_mass_msun"].values + 1j * draws["fraction_scale"].values
    return np.unique(pairs, return_inverse=True)[1]


def _log_trial_prior(trials: xr.Dataset, trial_prior: Factor | None) -> np.ndarray | None:
    if trial_prior is None:
        return None
    factor = checked_factor(trial_prior, trials, "trial", "trial_prior")
    with np.errstate(divide="ignore"):
        return np.log(factor).astype(np.float32)


def _rescales(
    rescale: Rescale,
    evidence: Evidence,
    draws: xr.Dataset,
    fields: Fields,
    wanted: float,
) -> list[float]:
    if not isinstance(rescale, str):
        values = np.asarray(rescale, dtype=float).ravel()
        if values.size in (1, len(evidence.dof)) and (np.isfinite(values) & (values >= 1)).all():
            return np.broadcast_to(values, len(evidence.dof)).tolist()
    elif rescale == "auto":
        return automatic_rescales(evidence, prior_weight(draws), fields, wanted)
    elif rescale == "paper":
        return paper_rescales(evidence)
    raise InputError(f"rescale must be 'auto', 'paper' or numbers from 1 up, not {rescale!r}")


def _marginals_of(draws: xr.Dataset) -> list[Marginal]:
    """Return the marginal of each parameter that the search reports."""
    return [Marginal.of(draws, name) for name in SUMMARISED]


def _median_shifts(
    marginals: list[Marginal], weights: np.ndarray, medians: np.ndarray
) -> np.ndarray:
    """How far other weights move the medians, [row, parameter]. An angle goes the short way."""
    shifts = _quantiles(marginals, weights, [0.5])[..., 0] - medians
    for index, period in _ANGLES.items():
        shifts[:, index] = (shifts[:, index] + period / 2) % period - period / 2
    return shifts


def _estimate(
    marginals: list[Marginal], combination: Combination, resamples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find the medians and intervals, with Monte Carlo errors from a bootstrap of the star fields.

    Returns the statistics as [joint and each segment, parameter, statistic], and the errors of each
    segment's log evidence followed by that of the segments' agreement. Errors are NaN where fewer
    than two of the ``resamples`` can be used.
    """
    likelihoods = combination.likelihoods
    fields = combination.fields
    central = _quantiles(marginals, combination.weights()[0], list(LEVELS.values()))
    shifts = []
    others = []
    use = fields.use_of_draw
    prior, *evidences = (np.bincount(use, combination.prior * own) for own in (1, *likelihoods))
    for counts in fields.resampled_counts(np.random.default_rng(0), resamples):
        if not (evidences @ counts > 1e-250).all():
            continue
        weights, agreement = combination.weights(counts)
        if weights.any(axis=1).all():
            shifts.append(_median_shifts(marginals, weights, central[..., 0]))
            others.append([*np.log(evidences @ counts / (prior @ counts)), agreement])
    for index, period in _ANGLES.items():
        central[:, index] -= central[:, index, :1] // period * period
    if len(shifts) < 2:
        unknown = np.full((*central.shape[:2], 1), np.nan)
        return np.concatenate([central, unknown], axis=2), np.full(len(likelihoods) + 1, np.nan)
    error = np.sqrt(np.square(shifts).mean(axis=0))
    return np.concatenate([central, error[..., None]], axis=2), np.std(others, axis=0)


def _quantiles(marginals: list[Marginal], weights: np.ndarray, levels: list[float]) -> np.ndarray:
    return np.array([[m.quantiles(w, np.array(levels)) for m in marginals] for w in weights])
