"""A run's joint prior, as a map from the unit cube."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from q2237dask.config import Config
from q2237dask.config.schema import Simulation
from q2237dask.errors import InputError
from q2237dask.model.levels import level_priors
from q2237dask.model.parameters import PARAMETERS, with_derived
from q2237dask.physics.disk import THIN_DISK_SLOPE
from q2237dask.physics.geometry import Geometry
from q2237dask.physics.sources import source_for, usual_shape


class Prior:
    """A run's joint prior.

    The free parameters are independent, so uniform quantiles are draws from it. ``varied`` names
    those that are not fixed, in the order of the quantiles. It also has those of `level_priors`
    that ``levels`` names.
    """

    def __init__(self, config: Config, geometry: Geometry, levels: Collection[str] = ()) -> None:
        found = {n: p.prior(config, geometry) for n, p in PARAMETERS.items() if p.prior}
        found |= {str(name): level_priors(config.nuisances)[name] for name in levels}
        self.distributions = {name: one for name, one in found.items() if one is not None}
        self.varied = [name for name, one in self.distributions.items() if one.varies]
        self.centre_kms = geometry.prior_centre_kms
        self.sigma_kms = geometry.prior_sigma_kms(config.prior)

    def at(self, quantiles: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter's values, derived ones too, at quantiles [..., varied parameter]."""
        given = dict(zip(self.varied, np.moveaxis(quantiles, -1, 0).astype(float), strict=True))
        middle = np.full(quantiles.shape[:-1], 0.5)
        free = {name: one.at(given.get(name, middle)) for name, one in self.distributions.items()}
        return with_derived({**free, "prior_centre_kms": self.centre_kms})

    def draw(self, rng: np.random.Generator, count: int) -> dict[str, np.ndarray]:
        """Every parameter's values in `count` random draws."""
        return self.at(rng.random((count, len(self.varied))))

    def require(self, estimator: str, handled: Collection[str], remedy: str) -> None:
        """Refuse a varied parameter that is not `handled`, as its posterior would be its prior.

        The message names the `estimator`, and ends with the `remedy`.
        """
        left = [n for n in self.varied if n not in handled and not PARAMETERS[n].nuisance]
        if left:
            raise InputError(f"the {estimator} estimator cannot fit {' or '.join(left)}; {remedy}")


def simulated_truth(config: Config) -> dict[str, float]:
    """The truth of ``config.simulation``, as parameters, with those that it leaves unsaid."""
    simulation = config.simulation or Simulation()
    values = simulation.model_dump(exclude_none=True)
    area_cm2 = np.pi * simulation.disk_radius_cm**2 * simulation.cos_inclination
    values["log_disk_area_cm2"] = np.log10(area_cm2)
    source = source_for(config.disks.profile)
    values = usual_shape(config) | values
    if len(config.data.bands or ()) > 1 and not source.sets_size_slope:
        values.setdefault("size_slope", THIN_DISK_SLOPE)
    truth = {"unmicrolensed_share": 0.0}
    # A lens with a sequence of macro models keeps one of them in its images, and simulates that.
    images = config.lens.images.items()
    for model in config.lens.models:
        if all(model.images[name].stellar_fraction == one.stellar_fraction for name, one in images):
            truth["stellar_mass_fraction"] = model.stellar_mass_fraction
    return truth | {name: float(value) for name, value in with_derived(values).items()}


def simulation_of(truth: Mapping[str, Any], base: Simulation) -> Simulation:
    """The settings `base`, changed to simulate a truth that is given by parameter."""
    values = {name: float(truth[name]) for name in Simulation.model_fields if name in truth}
    return base.model_copy(update=values)
