"""Fit a population, and say what each lens adds to the answer and where to doubt it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from q2237dask.errors import InputError
from q2237dask.populations.gridded import Layout, node_weights
from q2237dask.populations.hierarchy import RELATION, Hierarchy
from q2237dask.populations.members import Member
from q2237dask.populations.sampling import Draws
from q2237dask.posteriors import verdicts
from q2237dask.posteriors.marginals import LEVELS, Marginal
from q2237dask.posteriors.weights import effective_draws, from_log
from q2237dask.posteriors.words import listed
from q2237dask.store.variables import described

FIXED = "fixed"  # the verdict on a parameter whose value the user gave
THIN_DISK_RATIO = "thin_disk_ratio"
_FEWEST_DRAWS = 200  # effective ones, of the population
_WANTED_DRAWS = (700, 6000)  # the more for a few lenses, where they cost little
_LENSES_TIMES_DRAWS = 200_000
_MOST_FITTED_AGAIN = 100  # lenses in a sample that is fitted anew without a decisive one
_FEWEST_LENS_DRAWS = 50
_NOTABLE_OUTSIDE = 0.2
_MOST_NAMED = 5
_TYPICAL_DRAWS = 64
_LEVELS = np.array(list(LEVELS.values()))


def fit_relation(
    members: Sequence[Member],
    names: Sequence[str],
    x: np.ndarray | None = None,
    x_error: np.ndarray | None = None,
    priors: Mapping[str, Any] | None = None,
    with_floor: bool = True,
) -> xr.Dataset:
    """The result of `q2237dask.population`, for members that have been chosen and checked.

    ``names``, ``x`` and ``x_error`` have a value for each member.
    """
    if x_error is None:
        x_error = np.zeros(len(members))
    model = Hierarchy(members, x, x_error, priors or {})
    drawn = model.sample(float(np.clip(_LENSES_TIMES_DRAWS / len(members), *_WANTED_DRAWS)))
    if drawn.effective < _FEWEST_DRAWS:
        raise InputError(
            f"the relation rests on {drawn.effective:.0f} effective draws, and needs"
            f" {_FEWEST_DRAWS}. Its posterior has separate peaks or a thin ridge, so look for a"
            " lens whose x is mistyped"
        )
    with_floor = with_floor and any(one.from_network for one in members)
    draws = _weighted_draws(model, drawn, with_floor)
    marginals = _marginals(draws)
    free = [one for one in marginals if np.ptp(draws[one.name].values) > 0]
    findings = verdicts.findings(draws, free)
    said = [findings.get(one.name, {"verdict": FIXED, "limit95": None}) for one in marginals]
    carried, outside = _under_population(model, drawn)
    limit_levels = [verdicts.LIMIT_LEVELS.get(one.verdict, np.nan) for one in members]
    left_out = _without_each(model, drawn, draws, with_floor)

    draws = draws.assign_coords(
        parameter=[one.name for one in marginals], statistic=list(LEVELS), lens=list(names)
    ).assign(
        estimate=(("parameter", "statistic"), _estimates(marginals, drawn.weight)),
        verdict=("parameter", [one["verdict"] for one in said]),
        limit95=("parameter", np.array([one["limit95"] for one in said], float)),
        left_out_estimate=(("lens", "parameter", "statistic"), left_out),
        lens_estimate=(("lens", "statistic"), [one.quantiles(list(_LEVELS)) for one in members]),
        lens_verdict=("lens", [one.verdict for one in members]),
        lens_limit95=(
            "lens",
            [one.quantiles([level])[0] for one, level in zip(members, limit_levels, strict=True)],
        ),
        lens_draws=("lens", carried),
    )
    if x is not None:
        draws = draws.assign(x=("lens", x), x_error=("lens", x_error))
    draws.attrs = {
        "verdicts": {one.name: own["verdict"] for one, own in zip(marginals, said, strict=True)},
        "has_floor": with_floor,
        "own_priors": list(priors or ()),
        "warnings": list(_warnings(draws, outside)),
    }
    return verdicts.with_limits(described(draws), free)


def with_thin_disk_ratio(found: xr.Dataset) -> xr.Dataset:
    """Add the sizes over a thin disk's, to a fit of slope 1 to log10 of that over 1e15 cm."""
    ratio = 10 ** (found["intercept"].values - 15)
    about = {
        "units": "1",
        "long_name": "typical size over a thin disk's",
        "step": ratio.min() / 100,
    }
    said = found.attrs["verdicts"] | {THIN_DISK_RATIO: found.attrs["verdicts"]["intercept"]}
    return found.assign({THIN_DISK_RATIO: ("draw", ratio, about)}).assign_attrs(verdicts=said)


def some_of(names: Iterable[str], last: str = "and") -> str:
    """A few of the names, for a sentence, with the word ``last`` before the last one."""
    words = [str(name) for name in names]
    if len(words) > _MOST_NAMED:
        words[_MOST_NAMED - 1 :] = [f"{len(words) - _MOST_NAMED + 1:,} others"]
    return listed(words, last)


def _weighted_draws(model: Hierarchy, drawn: Draws, with_floor: bool) -> xr.Dataset:
    """Each parameter has a ``step``, by which `Marginal` knows it and smooths its draws."""
    variables: dict[str, tuple] = {}
    for name, values in model.reported(drawn, with_floor).items():
        spread = np.sqrt(np.cov(values, aweights=drawn.weight, ddof=0))
        step = float(max(spread / 100, 1e-9 * np.ptp(values)))
        variables[name] = ("draw", values, {"step": step})
    variables["weight"] = ("draw", drawn.weight)
    variables["prior_weight"] = ("draw", drawn.prior_weight)
    about = {"units": "1", "long_name": "independent draws that the weights are worth"}
    variables["effective_draws"] = ((), drawn.effective, about)
    return xr.Dataset(variables)


def _marginals(draws: xr.Dataset) -> list[Marginal]:
    return [Marginal.of(draws, str(name)) for name in draws if "step" in draws[name].attrs]


def _estimates(marginals: Sequence[Marginal], weight: np.ndarray) -> np.ndarray:
    return np.array([one.quantiles(weight, _LEVELS) for one in marginals])


def _without_each(
    model: Hierarchy, drawn: Draws, draws: xr.Dataset, with_floor: bool
) -> np.ndarray:
    """[lens, parameter, statistic]: the estimates when that lens is left out."""
    held = drawn.weight > 0
    marginals = _marginals(draws.isel(draw=held))
    log_weight = np.log(drawn.weight[held])
    fewest = effective_draws(drawn.weight) / 4
    found = np.empty((len(model.members), len(marginals), _LEVELS.size))
    for lens, log_likelihood in model.log_likelihoods(drawn.points[held]):
        weight = from_log(log_weight - log_likelihood)
        if effective_draws(weight) >= fewest or len(model.members) > _MOST_FITTED_AGAIN:
            found[lens] = _estimates(marginals, weight)
            continue
        # This lens moves the answer so far that the draws do not reach where it would be.
        again = model.sample(drawn.effective / 2, without=lens)
        found[lens] = _estimates(
            _marginals(_weighted_draws(model, again, with_floor)), again.weight
        )
    return found


def _under_population(model: Hierarchy, drawn: Draws) -> tuple[np.ndarray, np.ndarray]:
    """For each lens, the draws that carry it, and the population's share beyond its prior."""
    levels = (np.arange(_TYPICAL_DRAWS) + 0.5) / _TYPICAL_DRAWS
    values = model.values_at(drawn.points[np.searchsorted(np.cumsum(drawn.weight), levels)])
    shared = model.histograms_of(values)
    layouts = {member.likelihood.layout for member in model.members}
    in_use: dict[Layout, float] = {one: _share_in_use(node_weights(one, shared)) for one in layouts}
    carried = []
    outside = []
    for lens, member in enumerate(model.members):
        means, widths, _ = model.expected(np.array([lens]), values)
        widths = np.maximum(widths, member.edges[1] - member.edges[0])
        shares = np.diff(special.ndtr((member.edges[:, None] - means) / widths).mean(axis=1))
        carried.append(member.effective_draws(shares + 1e-12) * in_use[member.likelihood.layout])
        outside.append(1 - shares.sum())
    return np.array(carried), np.array(outside)


def _share_in_use(weights: Sequence[np.ndarray]) -> float:
    """Kish's share of a lens's draws that lie where the shared parameters do, if they are even.

    The core and each factor are measured from all of the draws in a slab, so their variances add.
    """
    core, *factors = (len(own) * float((own.mean(axis=1) ** 2).sum()) for own in weights)
    return 1 / (core + sum(one - 1 for one in factors))


def _warnings(draws: xr.Dataset, outside: np.ndarray) -> Iterator[str]:
    names = draws["lens"].values
    few = draws["lens_draws"].values < _FEWEST_LENS_DRAWS
    if few.any():
        yield (
            f"Few draws carry {some_of(names[few])}: under {_FEWEST_LENS_DRAWS} effective ones lie"
            " where the population does, so chance in those draws moves the answer."
        )
    is_found = ~draws["verdict"].isin([verdicts.NOT_MEASURED, FIXED])
    found = [name for name in draws["parameter"].values[is_found.values] if name in RELATION]
    beyond = outside > _NOTABLE_OUTSIDE
    if "intercept" in found and beyond.any():
        yield (
            f"Over {_NOTABLE_OUTSIDE:.0%} of the population lies beyond the prior of"
            f" {some_of(names[beyond])}. It is cut off there, so wider priors could matter."
        )
    for name in found:
        medians = draws["left_out_estimate"].sel(parameter=name, statistic="median").values
        low, high = draws["estimate"].sel(parameter=name, statistic=["low68", "high68"]).values
        moved = (medians < low) | (medians > high)
        if moved.any():
            word = "mean" if name == "intercept" and "slope" not in draws else name
            yield (
                f"The {word.removesuffix('_dex')} leaves its 68% interval without"
                f" {some_of(names[moved], 'or')}."
            )
