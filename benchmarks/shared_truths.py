"""Simulated populations whose lenses share values far from the middle of their priors.

The microlensing is read from new star fields by the code that made the network's training set,
which costs far less than shooting each lens finely. A folder keeps what has been worked out.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.stats import qmc

from q2237dask.api.inputs.settings import resolve_lens
from q2237dask.config.schema import Nuisances
from q2237dask.model.distributions import Lag, Uniform
from q2237dask.model.levels import level_priors
from q2237dask.neural.pretrained.random_nights import with_even_nodes
from q2237dask.neural.pretrained.shipped_network import ShippedNetwork
from q2237dask.neural.track_set import TrackSet
from q2237dask.photometry import make_photometry
from q2237dask.physics.disk import HALF_LIGHT_RADII, THIN_DISK_SLOPE
from q2237dask.simulation.light_curves import macro_fluxes_of
from q2237dask.simulation.simulator import Simulator

POPULATIONS = 8
LENSES = 96  # in each
SLOPE = 2 / 3
SCATTER_DEX = 0.2
# The levels of the errors are one for all lenses, and so is the echo's lag, if there is any.
KINDS = ("common", "no lag")
_NAMES = ("HE0435", "RXJ1131", "J1537", "DES2038", "WG0214", "FBQ0951")
_FIELDS_A_LENS = 50
_OBSERVED_ANGSTROM = 6500.0
_USUAL = Nuisances()
_COMMON = {
    "echo_days": Lag(*_USUAL.echo_days),
    "white_noise": Uniform(*_USUAL.white_noise, logarithmic=True),
    **{
        name: Uniform(*getattr(_USUAL, name))
        for name in ("slow_errors", "stray_share", "constant_flux", "season_mag")
    },
}


@dataclass(frozen=True)
class Population:
    """The truth of one population, and the covariate of each of its lenses."""

    truth: dict[str, float]
    x: np.ndarray
    lenses: list[dict[str, np.ndarray]]  # for each of `_NAMES`, the truths of its copies


@cache
def network_for(name: str) -> ShippedNetwork:
    """The network for one lens, watched every four days through ten seasons."""
    config = resolve_lens("quick", name, {"data.band": "R", "pretrained.macro_error": 0})
    days = np.arange(0, 3652.0, 4)
    jd = 2_461_000.7 + days[(days % 365.25 < 220) & (days % 29.53 < 25)]
    err = np.full((jd.size, len(config.lens.light_curves)), 0.015)
    return ShippedNetwork(config, make_photometry(jd, 0 * err, err, list(config.lens.light_curves)))


def rest_angstrom(name: str) -> float:
    """The rest wavelength at which a lens is observed."""
    return _OBSERVED_ANGSTROM / (1 + network_for(name).config.lens.source_redshift)


@cache
def population_of(number: int) -> Population:
    """The populations have every combination of a low and a high share, mass and fraction."""
    rng = np.random.default_rng([number, 0])
    truth = {
        "intercept": rng.uniform(15.3, 16.0),
        "slope": SLOPE,
        "scatter_dex": SCATTER_DEX,
        "unmicrolensed_share": (0.1, 0.6)[number % 2],
        "mean_mass_msun": (0.12, 0.9)[number // 2 % 2],
        "stellar_mass_fraction": (0.25, 0.85)[number // 4 % 2],
    }
    count = LENSES // len(_NAMES)
    x = rng.uniform(-1, 1, (len(_NAMES), count))
    lenses = []
    for name, own_x in zip(_NAMES, x, strict=True):
        drawn = network_for(name).prior.draw(rng, count)
        values = {key: one for key, one in drawn.items() if key not in level_priors(_USUAL)}
        log_size = truth["intercept"] + SLOPE * own_x + rng.normal(0, SCATTER_DEX, count)
        radius_cm = (
            10**log_size * (rest_angstrom(name) / 2500) ** THIN_DISK_SLOPE / HALF_LIGHT_RADII
        )
        values["log_disk_area_cm2"] = np.log10(np.pi * radius_cm**2 * values["cos_inclination"])
        values["mean_mass_msun"] = truth["mean_mass_msun"] * 10 ** rng.uniform(-0.1, 0.1, count)
        for key in ("unmicrolensed_share", "stellar_mass_fraction"):
            values[key] = truth[key] + rng.uniform(-0.05, 0.05, count)
        lenses.append(values)
    return Population(truth, x.ravel(), lenses)


def posteriors_of(folder: Path, number: int, kind: str) -> list[xr.Dataset]:
    """The pretrained posterior of each lens of a population. Every kind has the same tracks."""
    posteriors = []
    for index, name in enumerate(_NAMES):
        network = network_for(name)
        tracks = _tracks(folder, index)
        simulator = Simulator(
            tracks.nights, _nuisances(number, kind), network.config.prior.offset_mag
        )
        attrs = {"estimator": "pretrained", "rest_wavelength_angstrom": rest_angstrom(name)}
        attrs["cos_inclinations"] = network.config.disks.cos_inclinations
        for row in np.arange(len(tracks.codes)).reshape(POPULATIONS, -1)[number]:
            rng = np.random.default_rng([number, 1, index, row])
            mag = 21 + replace(tracks, simulator=simulator).magnitudes(rng, row[None])
            draws = network.weigh(network.encoder.encode(mag))
            weights = {"weight": draws.likelihoods.mean(axis=0), "prior_weight": 1}
            columns = draws.values | {key: one / draws.crowding for key, one in weights.items()}
            posteriors.append(
                xr.Dataset({key: ("draw", one) for key, one in columns.items()}, attrs=attrs)
            )
    return posteriors


def _nuisances(number: int, kind: str) -> Nuisances:
    """Common levels are spread evenly over their priors, from one population to the next."""
    quantiles = qmc.LatinHypercube(len(_COMMON), rng=0).random(POPULATIONS)[number]
    levels = {
        name: [float(prior.at(quantile))] * 2
        for (name, prior), quantile in zip(_COMMON.items(), quantiles, strict=True)
    }
    if kind == "no lag":
        levels["echo_days"] = [0.0, 0.0]
    return Nuisances(**levels)


@cache
def _tracks(folder: Path, index: int) -> TrackSet:
    """The copies of one lens in all the populations, on star fields that they share."""
    network = network_for(_NAMES[index])
    parts = [population_of(number).lenses[index] for number in range(POPULATIONS)]
    truths = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    file = folder / f"tracks-{_NAMES[index]}.npy"
    if not file.exists():
        levels = network.prior.draw(np.random.default_rng(0), len(truths["speed_kms"]))
        [shot] = network.shoot(np.random.default_rng([index, 2]), levels | truths, _FIELDS_A_LENS)
        np.save(file, shot.codes)
    nights = with_even_nodes(network.nights, np.ptp(network.nights.jd))
    simulator = Simulator(nights, _USUAL, network.config.prior.offset_mag)
    return TrackSet(
        truths, np.load(file), macro_fluxes_of(network.config, truths), nights, simulator
    )
