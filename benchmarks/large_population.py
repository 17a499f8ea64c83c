"""The cost of one large population: python -m benchmarks.large_population COUNT [SEED]

Its lenses' likelihoods are made-up Gaussians that leave every shared parameter free. Each confuses
its size with its share, stellar mass, seasonal errors and size slope, and its share with its lag.
"""

import resource
import sys
import time

import numpy as np
import xarray as xr
from scipy.stats import qmc

import q2237dask
from q2237dask.cluster.process import tune_process
from q2237dask.populations.members import SHARED, SIZE, Member, from_shared_scale, to_shared_scale
from q2237dask.populations.relation import fit_relation

_RELATION = {"intercept": 15.6, "slope": 2 / 3, "scatter_dex": 0.2}
# Each prior's ends, the place of the population's mean between them, and one lens's error there.
_SHARED = {
    "unmicrolensed_share": (0, 0.7, 0.8, 0.5),
    "mean_mass_msun": (0.06, 1.8, 0.25, 0.5),
    "stellar_mass_fraction": (0.1, 1, 0.25, 0.8),
    "size_slope": (0, 2.5, 0.35, 0.4),
    "echo_days": (0, 200, 0.25, 0.6),
    "season_mag": (0, 0.04, 0.2, 0.3),
    "constant_flux": (0, 0.4, 0.2, 0.6),
    "share_scatter": (0, 0.3, 0.7, 1.0),
    "dust_mag": (0, 0.15, 0.3, 0.5),
    "error_floor_mag": (0.02, 0.2, 0.7, 0.8),
}
_SPREAD = 0.08  # of the lenses' places about the population's
_SIZE_ERROR_DEX = 0.45


def _value(name: str, place: np.ndarray | float) -> np.ndarray:
    low, high = to_shared_scale(name, _SHARED[name][:2])
    return from_shared_scale(name, low + (high - low) * np.asarray(place))


def _seen(log_size: np.ndarray, places: np.ndarray) -> np.ndarray:
    """[quantity, ...]: what a lens measures, over its errors, from places in the priors."""
    share, mass, _, slope, lag, season, *_ = places
    size = log_size + 0.7 * share - 0.7 * mass + 0.3 * slope + 0.3 * season
    errors = [_SIZE_ERROR_DEX, *(one[3] for one in _SHARED.values())]
    return (np.array([size, share + 0.5 * lag, *places[1:]]).T / errors).T


def main(count: str, seed: str = "0") -> None:
    """Fit ``count`` lenses, and print the cost and each estimate beside its truth."""
    rng = np.random.default_rng(int(seed))
    first, *places = qmc.Sobol(len(SHARED) + 1, rng=0).random(2**14).T
    log_size = 13.9 + 3.5 * first
    columns = {name: _value(name, place) for name, place in zip(_SHARED, places, strict=True)}
    columns |= {SIZE: 10**log_size, "prior_weight": np.ones(first.size)}
    draws = xr.Dataset({name: ("draw", one) for name, one in columns.items()})
    expected = _seen(log_size, np.array(places))

    x = rng.uniform(-1, 1, int(count))
    members = []
    seconds = 0.0
    for own_x in x:
        size = _RELATION["intercept"] + _RELATION["slope"] * own_x
        size += rng.normal(0, _RELATION["scatter_dex"])
        truth = rng.normal([one[2] for one in _SHARED.values()], _SPREAD).clip(0, 1)
        data = _seen(np.array(size), truth) + rng.standard_normal(len(expected))
        weight = np.exp(-((expected - data[:, None]) ** 2).sum(axis=0) / 2)
        began = time.process_time()
        members.append(Member.of(draws.assign(weight=("draw", weight)), SIZE))
        seconds += time.process_time() - began
    began = time.process_time()
    found = fit_relation(members, [f"lens {number}" for number in range(x.size)], x)
    print(
        f"{count} lenses: {seconds:.0f} CPU-s to grid them and {time.process_time() - began:.0f} to"
        f" fit, in {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB."
        f" {found['effective_draws'].item():.0f} effective draws; the median lens has"
        f" {found['lens_draws'].median().item():.0f}."
    )
    truths = _RELATION | {name: float(_value(name, one[2])) for name, one in _SHARED.items()}
    for name, truth in truths.items():
        low, high = q2237dask.interval(found, name, 0.95)
        print(f"{name}: {truth:.4g}, with a 95% interval of {low:.4g} to {high:.4g}")


if __name__ == "__main__":
    tune_process()
    main(*sys.argv[1:])
