"""One lens's likelihood of one parameter, on a grid that is the same for every lens."""

import numpy as np
import xarray as xr

from q2237dask.errors import InputError
from q2237dask.model.parameters import LOGARITHMIC, PERIODS_DEG
from q2237dask.posteriors.marginals import Marginal
from q2237dask.posteriors.reference_size import AT_2500_ANGSTROM
from q2237dask.store.variables import attributes_of

# The first edge, the last edge and the number of bins, in log10 for a logarithmic parameter.
_GRIDS = {
    "half_light_radius_cm": (11, 20, 180),
    "disk_radius_cm": (11, 20, 180),
    "log_disk_area_cm2": (23, 41, 180),
    "mean_mass_msun": (-4, 3, 140),
    "speed_kms": (0, 5000, 200),
    "velocity_east_kms": (-5000, 5000, 400),
    "velocity_north_kms": (-5000, 5000, 400),
    "position_angle_deg": (0, 360, 36),
    "axis_angle_deg": (0, 180, 18),
    "disk_angle_deg": (0, 180, 18),
    "cos_inclination": (0, 1, 20),
    "fraction_scale": (0, 1, 40),
    "stellar_mass_fraction": (0, 1, 40),
    "unmicrolensed_share": (0, 1, 40),
    "size_slope": (-1, 4, 100),
    "core_share": (0, 1, 40),
    "core_size": (-3, 0, 60),
    "temperature_slope": (0, 2, 80),
    "inner_edge": (0, 1, 100),
}
_ROUNDING = 1e-9  # a bin with less of the prior than this is empty
_FIXED_WIDTH = 1e-5
LIKELIHOOD_ATTRS = {"units": "1", "long_name": "posterior over prior"}


def grid_of(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The edges and the centres of a parameter's bins, in its own units."""
    name = AT_2500_ANGSTROM.get(name, name)
    if name not in _GRIDS:
        raise InputError(f"{name} is not a parameter of one lens; use `marginal`")
    first, last, bins = _GRIDS[name]
    edges = np.linspace(first, last, bins + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    return (10**edges, 10**centres) if name in LOGARITHMIC else (edges, centres)


def is_fixed(marginal: Marginal) -> bool:
    """Whether a parameter has one value, and so no likelihood."""
    return bool(np.ptp(marginal.knots) < _FIXED_WIDTH)


def likelihood_on_grid(marginal: Marginal, weight: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Posterior over prior in each bin of `grid_of`, and NaN where the prior has no draw."""
    edges = grid_of(marginal.name)[0]

    def in_bins(own: np.ndarray) -> np.ndarray:
        steps = np.diff(marginal.probability_below(own, edges))
        if marginal.name in PERIODS_DEG:  # one bin holds the angle at which the turn starts again
            steps[steps < -_ROUNDING] += 1
        return np.maximum(steps, 0)

    of_prior = in_bins(prior)
    return in_bins(weight) / np.where(of_prior > _ROUNDING, of_prior, np.nan)


def labelled(values: np.ndarray, name: str) -> xr.DataArray:
    """Likelihoods [bin] or [lens, bin] of the parameter ``name``, with their grid."""
    coords = {name: (name, grid_of(name)[1], attributes_of(name))}
    dims = ("lens", name)[-values.ndim :]
    return xr.DataArray(values, coords, dims, name="likelihood", attrs=LIKELIHOOD_ATTRS)
