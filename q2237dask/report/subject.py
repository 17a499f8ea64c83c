"""What a figure is drawn from: a run, its posteriors, and the distributions to set side by side."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import qmc

from q2237dask.config.estimators import ESTIMATORS
from q2237dask.errors import InputError
from q2237dask.model.distributions import Nodes
from q2237dask.model.parameters import PARAMETERS
from q2237dask.model.prior import Prior, simulated_truth
from q2237dask.photometry.filters import band_of
from q2237dask.physics.geometry import lens_geometry
from q2237dask.posteriors.marginals import Marginal
from q2237dask.posteriors.weights import effective_draws, field_numbers
from q2237dask.posteriors.words import how_to_add
from q2237dask.report import numbers, style
from q2237dask.report.densities import WeightedSample
from q2237dask.report.estimators import Description, described
from q2237dask.results import Results

_PRIOR_POINTS = 2**14


class Subject:
    """A run and its posteriors, as the figures take them.

    ``posteriors``, by estimator, and ``summary`` default to the run's stored ones, which are read
    only if needed. ``chosen`` names the parameters of the corner plot.
    """

    def __init__(
        self,
        run: Results,
        posteriors: xr.Dataset | dict[str, xr.Dataset] | None = None,
        summary: dict[str, Any] | None = None,
        chosen: Sequence[str] | None = None,
    ) -> None:
        if isinstance(posteriors, xr.Dataset):
            posteriors = {posteriors.attrs.get("estimator", "search"): posteriors}
        self.run = run
        self.chosen = chosen
        self._posteriors = posteriors
        self._summary = summary

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return self._summary or self.run.summary

    @cached_property
    def posteriors(self) -> dict[str, xr.Dataset]:
        """Each estimator's posterior by name, the main one's first."""
        found = self._posteriors or self.run.posteriors
        return found if len(found) == 1 else {n: found[n] for n in numbers.parts(self.summary)}

    def has(self, need: str | None) -> bool:
        """Whether a posterior here is of the estimator so named, or of one that offers that."""
        return need is None or bool(_meeting(need, self.posteriors))

    def offering(self, need: str) -> tuple[Any, xr.Dataset]:
        """The `Outcome` of the first estimator that `has` would count, with its posterior."""
        own = require(self.run, need)[0]
        present = _meeting(need, self.posteriors)
        if present:
            return self.run.outcome(present[0].name), self.posteriors[present[0].name]
        raise InputError(
            f"this needs {own.title}, and the posterior is another's; give"
            f" posterior=run.posteriors[{own.name!r}]"
        )

    @property
    def posterior(self) -> xr.Dataset:
        """The search's posterior."""
        return self.offering("trials")[1]

    @cached_property
    def truth(self) -> dict[str, float]:
        """The true parameters, if the posteriors are of the run's own simulation."""
        config = self.run.config
        others = any(p.attrs.get("of_other_photometry") for p in (self._posteriors or {}).values())
        if not config.simulation or config.data.paths or others:
            return {}
        return simulated_truth(config)

    @cached_property
    def rest_angstrom(self) -> float | None:
        """The wavelength that the quasar emitted in the first band, if it is known."""
        config = self.run.config
        observed_angstrom = band_of(config, self.run.photometry)[1]
        return observed_angstrom / (1 + config.lens.source_redshift) if observed_angstrom else None

    def adds_to_prior(self, name: str) -> bool:
        """Whether an estimator measures or limits a parameter, or the main one leans clearly."""
        if any(one.constrains(name) for one in self.answers):
            return True
        return self.main.varies(name) and not self.main.repeats_prior(name)

    @cached_property
    def answers(self) -> list[WeightedSample]:
        """Each estimator's posterior, the main one's first."""
        found = []
        for index, (name, draws) in enumerate(self.posteriors.items()):
            estimator = described(name)
            weight = draws["weight"].values
            line = style.estimator_style(estimator.colour, is_main=index == 0)
            label = name.title() if len(self.posteriors) > 1 else "Posterior"
            if "trials" in estimator.offers:
                label = "Joint" if label == "Posterior" and self.segments else label
                found.append(self.sample(label, weight, line))
            else:
                found.append(WeightedSample(label, draws, weight, effective_draws(weight), line))
        return found

    @property
    def main(self) -> WeightedSample:
        """The posterior of the estimator whose answer the report gives."""
        return self.answers[0]

    @cached_property
    def segments(self) -> list[WeightedSample]:
        """Each of the search's segments alone; none where the only one is its joint posterior."""
        if not self.has("trials"):
            return []
        names = self.posterior["segment"].values
        weights = self.posterior["segment_weight"].values
        return [
            self.sample(style.literal(name), weights[index], style.segment_style(index))
            for index, name in enumerate(names)
            if len(names) > 1
        ]

    @cached_property
    def prior(self) -> WeightedSample:
        """The run's exact prior, or the draws' own weights where it was changed."""
        # A network has far more draws of the prior than the search.
        draws = max(self.posteriors.values(), key=lambda one: "network_weight" in one)
        if draws.attrs["reweighted"]:
            weight = draws["prior_weight"].values
        else:
            draws = _even_draws(self.run)
            weight = np.full(_PRIOR_POINTS, 1 / _PRIOR_POINTS)
        return WeightedSample("Prior", draws, weight, effective_draws(weight), style.PRIOR)

    def sample(self, label: str, weight: np.ndarray, line: dict[str, Any]) -> WeightedSample:
        """The search's draws under any weights."""
        effective = effective_draws(weight, field_numbers(self.posterior))
        return WeightedSample(label, self.posterior, weight, effective, line, self._marginals)

    @cached_property
    def _marginals(self) -> dict[str, Marginal]:
        """Cells do not depend on weights, so all of the search's distributions share them."""
        return {}


def require(run: Results, need: str) -> list[Description]:
    """The run's estimators that have this name, or offer this. It is an error if none does."""
    found = _meeting(need, run.estimators)
    if found:
        return found
    lacking = _meeting(need, ESTIMATORS)[-1]
    raise InputError(
        f"this needs {lacking.title}, which the run in {run.path} lacks;"
        f" {how_to_add(run.config, lacking.name)}"
    )


def _meeting(need: str, names: Iterable[str]) -> list[Description]:
    return [one for one in map(described, names) if need in (one.name, *one.offers)]


def best_fits(run: Results) -> dict[str, xr.Dataset]:
    """Each segment's best refined fit, on its own epochs."""
    require(run, "trials")
    if run.fits is None:
        raise InputError("the run has no refined fits yet; they come after its last batch")
    names = list(run.config.segments) or ["all"]
    best = {}
    fits = run.fits.load()
    for index in np.unique(fits["segment_index"].values):
        own = fits.isel(fit=fits["segment_index"].values == index)
        fit = own.isel(fit=own["chi2"].values.argmin())
        best[names[index]] = fit.isel(epoch=np.isfinite(fit["jd"].values))
    return best


def _even_draws(run: Results) -> xr.Dataset:
    """Points of the prior from a Sobol sequence, which leaves no clumps."""
    config = run.config
    prior = Prior(config, lens_geometry(config.lens, config.cosmology))
    sequence = qmc.Sobol(len(prior.varied), scramble=False).random(_PRIOR_POINTS)
    values = prior.at(sequence + 0.5 / _PRIOR_POINTS)
    grids = {}
    for name, one in prior.distributions.items():
        grid = PARAMETERS[name].grid
        if grid and type(one) is Nodes:
            grids[grid] = list(one.nodes)
    columns = {name: ("draw", own) for name, own in values.items()}
    return xr.Dataset(columns, attrs=grids | {"disk_angles": config.disks.angles})
