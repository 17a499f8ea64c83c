"""One lens as a member of a population: what it says alone, and its likelihood on a grid."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from q2237dask.errors import InputError
from q2237dask.model.parameters import LOGARITHMIC, PARAMETERS, PERIODS_DEG
from q2237dask.populations.gridded import Axis, GriddedLikelihood
from q2237dask.posteriors import verdicts
from q2237dask.posteriors.marginals import Marginal, cells_of, values_of
from q2237dask.posteriors.reference_size import (
    AT_2500_ANGSTROM,
    quoted_size_slope,
    wavelength_ratio,
)
from q2237dask.posteriors.weights import effective_draws

SIZE = "half_light_radius_2500_cm"
# The parameters whose distributions a population fits beside its relation. The first that is free
# goes into the core of a lens's likelihood.
SHARED = (
    "unmicrolensed_share",
    "mean_mass_msun",
    "stellar_mass_fraction",
    "size_slope",
    "echo_days",
    "season_mag",
    "constant_flux",
    "share_scatter",
    "dust_mag",
    "error_floor_mag",
)
_BINS = 200
_MOST_POINTS = 2**21
_FIXED_WIDTH = 1e-6
_RESTATING_CORRELATION = 0.95
_ARRAYS = ("edges", "posterior", "prior", "variance")
_SCALARS = ("parameter", "prior_draws", "verdict", "from_network")


class LeftOutError(InputError):
    """The reason why a population leaves a lens out, and goes on without it."""


class _Cells(NamedTuple):
    """The ends of the range that each draw stands for. A draw on a grid has its whole cell."""

    low: np.ndarray
    high: np.ndarray

    def take(self, rows: np.ndarray) -> "_Cells":
        return _Cells(self.low[rows], self.high[rows])

    @property
    def span(self) -> float:
        return float(self.high.max() - self.low.min())

    def points(self, fractions: np.ndarray) -> np.ndarray:
        """Points that lie these fractions of the way across each cell, cell after cell."""
        return (self.low[:, None] + (self.high - self.low)[:, None] * fractions).ravel()


@dataclass(frozen=True)
class Member:
    """All that a population needs of one lens, for one fitted parameter.

    The bins are equal, and fill the prior's range of log10(parameter).
    """

    parameter: str
    edges: np.ndarray
    posterior: np.ndarray  # [bin]: under the lens's own priors
    prior: np.ndarray
    variance: np.ndarray  # of each bin's posterior, from the finite number of draws
    prior_draws: float  # their effective number
    verdict: str
    likelihood: GriddedLikelihood
    from_network: bool

    @classmethod
    def of(cls, draws: xr.Dataset, parameter: str) -> Self:
        """Reduce a posterior's weighted draws. `LeftOutError` says if they lack the parameter."""
        weight, prior = checked_weights(draws)
        allowed = prior > 0
        weight = weight[allowed]
        prior = prior[allowed]
        quoted = _log_cells(draws, parameter).take(allowed)
        if not np.isfinite(quoted).all():
            raise InputError(f"{parameter} has draws that are not positive numbers")
        if quoted.span < _FIXED_WIDTH:
            label = PARAMETERS[parameter].label.lower() if parameter in PARAMETERS else parameter
            raise LeftOutError(f"its {label} is fixed")

        # A wide cell becomes several points, so that it reaches every bin that it covers.
        count = int(np.max(quoted.high - quoted.low) / quoted.span * _BINS)
        count = max(min(count, _MOST_POINTS // weight.size), 1)
        edges = np.linspace(quoted.low.min(), quoted.high.max(), _BINS + 1)
        places = (quoted.points((np.arange(count) + 0.5) / count) - edges[0]) / quoted.span
        cell = np.minimum(places * _BINS, _BINS - 1).astype(int)
        shares = np.repeat(weight / count, count)
        prior_shares = np.repeat(prior / count, count)
        squares = np.bincount(cell, shares**2, _BINS)
        effective = verdicts.independent_draws(draws.assign(weight=("_", weight)))
        fitted = quoted
        if "size_slope" in draws:
            fitted = _log_cells(draws, parameter, own_slopes=True).take(allowed)
        shared = {name: one.take(allowed) for name, one in _shared_cells(draws, parameter).items()}
        index = np.arange(_BINS)
        marginal = Marginal("", cell, edges[:-1], edges[1:], edges, np.stack([index, index + 1]))
        return cls(
            parameter=parameter,
            edges=edges,
            posterior=np.bincount(cell, shares, _BINS),
            prior=np.bincount(cell, prior_shares, _BINS),
            variance=squares / squares.sum() / effective,
            prior_draws=effective_draws(prior),
            verdict=verdicts.verdict(marginal, shares, prior_shares, effective),
            likelihood=_gridded(fitted, shared, weight, prior),
            from_network=draws.attrs.get("estimator") in ("learned", "pretrained"),
        )

    def as_arrays(self) -> dict[str, np.ndarray]:
        """All of it as plain arrays, from which `from_arrays` makes it again."""
        gridded = self.likelihood
        about = {name: getattr(self, name) for name in _SCALARS}
        about |= {"layout": gridded.layout, "scale": gridded.scale}
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays |= {f"factor{number}": one for number, one in enumerate(gridded.factors)}
        arrays |= {"core": gridded.core, "core_edges": gridded.edges}
        return arrays | {"about": np.array(json.dumps(about))}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """The member that `as_arrays` gave these."""
        about = json.loads(arrays["about"].item())
        layout = tuple(tuple(Axis(*axis) for axis in axes) for axes in about.pop("layout"))
        factors = tuple(arrays[f"factor{number}"] for number in range(len(layout) - 1))
        gridded = GriddedLikelihood(
            arrays["core_edges"], layout, arrays["core"], about.pop("scale"), factors
        )
        return cls(likelihood=gridded, **about | {name: arrays[name] for name in _ARRAYS})

    def quantiles(self, levels: list[float]) -> np.ndarray:
        """Quantiles of log10(parameter), from this lens alone."""
        return np.interp(levels, np.concatenate([[0], np.cumsum(self.posterior)]), self.edges)

    def effective_draws(self, population: np.ndarray) -> float:
        """Kish's number of draws, once the prior is replaced by these probabilities of the bins."""
        factor = np.divide(
            population, self.prior, out=np.zeros(self.prior.size), where=self.prior > 0
        )
        carried = (self.posterior @ factor) ** 2 / max(self.variance @ factor**2, 1e-300)
        return min(float(carried), self.prior_draws)


def to_shared_scale(name: str, values: ArrayLike) -> np.ndarray:
    """A parameter on the scale in which its population is fitted, where its usual prior is flat.

    That is log10 of a mass, and log10 of one day more than a lag, which may be none.
    """
    values = np.asarray(values, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        if name == "echo_days":
            return np.log10(1 + values)
        return np.log10(values) if name in LOGARITHMIC else values


def from_shared_scale(name: str, places: ArrayLike) -> np.ndarray:
    """The inverse of `to_shared_scale`."""
    places = np.asarray(places, float)
    if name == "echo_days":
        return 10**places - 1
    return 10**places if name in LOGARITHMIC else places


def checked_weights(draws: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's probability under the posterior, and under the prior."""
    found = []
    for name in ("weight", "prior_weight"):
        if name not in draws:
            raise InputError(
                f"it has no {name}. A likelihood needs draws that cover the prior, with each"
                " one's probability under the posterior (weight) and the prior (prior_weight)"
            )
        values = draws[name].values.astype(float)
        if values.ndim != 1 or draws[name].dims != draws["weight"].dims:
            raise InputError(f"its {name} must have one value for each draw")
        if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
            raise InputError(f"its {name} must be finite, not negative, and not all zero")
        found.append(values / values.sum())
    weight, prior = found
    if weight[prior == 0].sum() > 1e-9:
        raise InputError("it has weight on draws whose prior_weight is zero")
    return weight, prior


def _gridded(
    fitted: _Cells, candidates: dict[str, _Cells], weight: np.ndarray, prior: np.ndarray
) -> GriddedLikelihood:
    """The likelihood of the fitted parameter, and of each of the ``candidates`` that is free."""
    shared = {}
    for name, cells in candidates.items():
        if not np.isfinite(cells).all():
            raise InputError(f"{name} has draws that are not finite, or not in its range")
        if np.ptp(cells.low) < _FIXED_WIDTH:
            continue
        # A user's parameter may be a shared one under another name.
        if abs(np.corrcoef(fitted.low, cells.low)[0, 1]) < _RESTATING_CORRELATION:
            shared[name] = cells

    # Each draw becomes enough points to fill the widest of its cells, 100 to the whole range.
    widest = max(np.max(one.high - one.low) / one.span for one in (fitted, *shared.values()))
    count = max(min(int(100 * widest), _MOST_POINTS // weight.size), 1)
    rng = np.random.default_rng(0)
    return GriddedLikelihood.from_points(
        fitted.points((np.arange(count) + 0.5) / count),
        {name: cells.points(rng.random((weight.size, count))) for name, cells in shared.items()},
        np.repeat(weight / count, count),
        np.repeat(prior / count, count),
    )


def _shared_cells(draws: xr.Dataset, parameter: str) -> dict[str, _Cells]:
    """On the scales of `to_shared_scale`. The size leads where it is not what is fitted."""
    found = {}
    is_other = parameter in PARAMETERS and not parameter.endswith(("_cm", "_cm2"))
    if is_other and "half_light_radius_cm" in values_of(draws):
        name = SIZE if draws.attrs.get("rest_wavelength_angstrom") else "half_light_radius_cm"
        found[SIZE] = _log_cells(draws, name, own_slopes=True)
    for name in SHARED:
        if name == parameter or name not in draws or name not in PARAMETERS:
            continue
        own = draws.variables[name]
        if own.dims != draws.variables["weight"].dims or np.ptp(own.values) == 0:
            continue
        if PARAMETERS[name].grid in draws.attrs:
            found[name] = _Cells(*cells_of(draws, name))
            continue
        values = to_shared_scale(name, own.values)
        found[name] = _Cells(values, values)
    return found


def _log_cells(draws: xr.Dataset, name: str, own_slopes: bool = False) -> _Cells:
    """Each draw's cell in log10 of a parameter.

    With ``own_slopes``, a size moves to 2500 A by each draw's slope even where this lens leaves
    that open, since the population may not.
    """
    if name in AT_2500_ANGSTROM and name not in draws:
        try:
            ratio = wavelength_ratio(draws)
        except InputError as reason:
            raise LeftOutError(str(reason)) from None
        is_own = own_slopes and "size_slope" in draws
        slope = draws["size_slope"].values if is_own else quoted_size_slope(draws)
        in_band = _log_cells(draws, AT_2500_ANGSTROM[name])
        return _Cells(in_band.low + slope * np.log10(ratio), in_band.high + slope * np.log10(ratio))
    if name in PERIODS_DEG:
        raise InputError(f"{name} is an angle, which has no logarithm")
    with np.errstate(divide="ignore", invalid="ignore"):
        known = values_of(draws)
        if name not in known and (name not in draws or draws[name].dims != draws["weight"].dims):
            if name in PARAMETERS:
                raise LeftOutError(f"it has no fitted {PARAMETERS[name].label.lower()}")
            raise LeftOutError(f"it has no {name}, only {', '.join(known) or 'weights'}")
        if name not in known or name not in PARAMETERS:
            values = np.log10(draws[name].values)
            return _Cells(values, values)
        low, high = cells_of(draws, name)
        if PARAMETERS[name].logarithmic or name.startswith("log_"):
            return _Cells(low, high)
        if PARAMETERS[name].grid not in draws.attrs:
            values = np.log10(known[name])
            return _Cells(values, values)
        return _Cells(np.log10(np.maximum(low, known[name] / 2)), np.log10(high))
