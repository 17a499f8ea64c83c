"""Truths from the prior with their finely shot microlensing, for each kind of nights.

    python -m tests.pretrained.frozen_simulations

That command made frozen_simulations.npz, in about three CPU-minutes. Run it again only if these
lenses, their nights or their priors change. The file holds no noise and nothing from the filter.
"""

from pathlib import Path

import numpy as np
import xarray as xr

from q2237dask.api.inputs.settings import resolve_lens
from q2237dask.cluster.process import tune_process
from q2237dask.config import Config
from q2237dask.config.schema import Simulation
from q2237dask.model.prior import Prior, simulation_of
from q2237dask.photometry import make_photometry
from q2237dask.physics.geometry import lens_geometry
from q2237dask.simulation.fine import fine_microlensing
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.track_codes import encode_tracks

FILE = Path(__file__).with_suffix(".npz")
TRUTHS = 100  # of each lens
# The catalogue's name, the years observed, the days between nights, and the bands.
LENSES = {
    "quad": ("Q2237", 6, 17.0, ["R"]),
    "double": ("QJ0158", 12, 19.0, ["R"]),
    "bands": ("HE0435", 9, 29.0, ["r", "u", "z"]),
    "epoch": ("HE0435", 0, 1.0, ["F814W", "F475W", "F160W"]),
}
_WITH_FLUX_RATIOS = ("bands", "epoch")


def setting_of(kind: str) -> tuple[Config, Prior, xr.Dataset]:
    """The settings, the prior and the made-up nights of one of `LENSES`."""
    name, years, cadence_days, bands = LENSES[kind]
    changes = {"data.bands": bands, "pretrained.macro_error": 0}
    if kind in _WITH_FLUX_RATIOS:
        changes |= {"data.use_flux_ratios": True, "animation.even_ridges": True}
        changes |= {"animation.side_re": 40.0}
    config = resolve_lens("quick", name, changes)
    days = np.arange(0, max(365.25 * years, 1), cadence_days)
    jd = 2_461_000.7 + days[days % 365.25 < 220].repeat(len(bands))
    curves = list(config.lens.light_curves)
    err = np.tile(np.linspace(0.01, 0.02, len(curves)), (jd.size, 1))
    prior = Prior(config, lens_geometry(config.lens, config.cosmology))
    return config, prior, make_photometry(jd, 0 * err, err, curves, band=np.resize(bands, jd.size))


def shoot(kind: str, seed: int) -> dict[str, np.ndarray]:
    """Each truth's quantiles in the prior, its values, and its codes [image, node]."""
    config, prior, photometry = setting_of(kind)
    nights = Nights.from_photometry(config, photometry)
    rng = np.random.default_rng(seed)
    quantiles = rng.random((TRUTHS, len(prior.varied)))
    truths = prior.at(quantiles)
    codes = []
    for row in range(TRUTHS):
        truth = {name: values[row] for name, values in truths.items()}
        settings = config.with_macro_model(truth.get("stellar_mass_fraction"))
        mag = fine_microlensing(rng, settings, simulation_of(truth, Simulation()), nights)
        codes.append(encode_tracks(mag))
    arrays = {"quantiles": quantiles, "codes": np.array(codes), **truths}
    return {f"{kind}.{name}": values for name, values in arrays.items()}


if __name__ == "__main__":
    tune_process()
    parts = [shoot(kind, seed) for seed, kind in enumerate(LENSES, 1)]
    np.savez_compressed(FILE, **{name: one for part in parts for name, one in part.items()})
