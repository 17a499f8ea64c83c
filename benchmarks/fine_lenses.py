"""Finely shot simulations, kept in a folder: of the catalogue's lenses, or of one run's nights.

The truths come from each lens's own prior, and the photometry has every effect. No lens, set of
nights or star field here took part in any training.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from q2237dask.api.inputs.settings import resolve_lens
from q2237dask.config import Config, load_config
from q2237dask.config.schema import Simulation
from q2237dask.lenses.catalogue import catalogue
from q2237dask.model.levels import level_priors
from q2237dask.model.prior import Prior, simulation_of
from q2237dask.neural.pretrained.random_lenses import eigenvalue_factors
from q2237dask.photometry import make_photometry
from q2237dask.photometry.visits import read_visits
from q2237dask.physics.geometry import lens_geometry
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.ridges import evened_side_re
from q2237dask.simulation.fine import fine_microlensing
from q2237dask.simulation.light_curves import macro_fluxes
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.simulator import Simulator
from q2237dask.units import MAG_PER_LN

KINDS = ("band", "bands", "epoch")
_RATIO_ERROR = 0.03
_EPOCH_SIDE_RE = 64.0
_HST_BANDS = (
    ["F814W"],
    ["F814W", "F475W"],
    ["F814W", "F555W", "F160W"],
    ["F814W", "F275W", "F160W"],
)


@dataclass(frozen=True)
class FineLens:
    """A lens on some nights, with one truth and its finely shot microlensing."""

    config: Config
    nights: xr.Dataset
    prior: Prior
    truth: dict[str, np.ndarray]
    microlensing_mag: np.ndarray
    macro_flux: np.ndarray  # [light curve, image], of the true model

    @classmethod
    def of(
        cls, file: Path, seed: int, config: Config, nights: xr.Dataset, **fixed: float
    ) -> "FineLens":
        """Draw a truth, but for any ``fixed`` values, and shoot it unless ``file`` has it."""
        rng = np.random.default_rng([seed, 1])
        geometry = lens_geometry(config.lens, config.cosmology)
        prior = Prior(config, geometry, level_priors(config.nuisances))
        truth = prior.draw(rng, 1) | {name: np.array([value]) for name, value in fixed.items()}
        own = config.with_macro_model(truth.get("stellar_mass_fraction", [None])[0])
        points = Nights.from_photometry(config, nights)
        if not file.exists():
            values = simulation_of({name: one[0] for name, one in truth.items()}, Simulation())
            file.parent.mkdir(parents=True, exist_ok=True)
            np.save(file, fine_microlensing(rng, _wide(own, values, points), values, points))
        return cls(config, nights, prior, truth, np.load(file), macro_fluxes(own))

    def photometry(self, seed: int) -> xr.Dataset:
        """The lens's photometry, with every effect drawn from ``seed``."""
        nights = Nights.from_photometry(self.config, self.nights)
        simulator = Simulator(nights, self.config.nuisances, self.config.prior.offset_mag)
        mag = np.full(nights.seen.shape, np.nan)
        terms = simulator.draw(np.random.default_rng([seed, 2]), self.truth)
        lensing = self.microlensing_mag[None], self.macro_flux[None]
        mag[nights.seen] = 21 + simulator.magnitudes(terms, *lensing)[:, 0]
        return self.nights.assign(mag=self.nights["mag"].copy(data=mag))

    def with_flux_ratios(self) -> "FineLens":
        """The lens with unmicrolensed fluxes. The simulator adds their errors to the photometry."""
        changes = {}
        for name, flux in zip(self.config.lens.images, self.macro_flux.sum(axis=0), strict=True):
            changes[f"lens.images.{name}.unmicrolensed_flux"] = float(flux)
            changes[f"lens.images.{name}.unmicrolensed_flux_error"] = float(_RATIO_ERROR * flux)
        return replace(self, config=load_config(self.config, overrides=changes))

    def with_wrong_model(self, seed: int, macro_error: float) -> "FineLens":
        """The lens as a user would state it whose kappa and gamma are off by ``macro_error``."""
        [factors] = eigenvalue_factors(np.random.default_rng([seed, 4]), np.array([macro_error]))
        table = self.config.lens.model_dump(exclude_none=True)
        for model in (table, *table.get("models", ())):
            for image, factor in zip(model["images"].values(), factors, strict=False):
                kappa_stars = image["kappa"] * image["stellar_fraction"]
                tangential, radial = MacroModel(image["kappa"], image["gamma"]).eigenvalues / factor
                tangential = min(tangential, 0.98)
                radial = np.clip(radial, tangential, 1.98 - tangential)  # kappa and gamma over 0
                image["kappa"] = float(1 - (tangential + radial) / 2)
                image["gamma"] = float((radial - tangential) / 2)
                image["stellar_fraction"] = min(kappa_stars / image["kappa"], 1.0)
        return replace(self, config=load_config(self.config, overrides={"lens": table}))


def _wide(config: Config, truth: Simulation, nights: Nights) -> Config:
    """Settings whose patterns scatter as an endless field's do."""
    einstein_cm = lens_geometry(config.lens, config.cosmology).einstein_radius_cm(
        truth.mean_mass_msun
    )
    radius_re = truth.disk_radius_cm / einstein_cm
    sides_re = [
        evened_side_re(
            MacroModel(one.kappa, one.gamma), one.kappa * one.stellar_fraction, radius_re
        )
        for one in config.lens.images.values()
    ]
    side_re = min(max(*sides_re, _EPOCH_SIDE_RE if nights.is_single_epoch else 0), 100)
    changes = {"animation.even_ridges": True, "animation.side_re": side_re}
    return load_config(config, overrides=changes)


def of_catalogue(
    folder: Path, kind: str, number: int, visits: Path | None = None, **fixed: float
) -> FineLens:
    """A random lens of the catalogue, with one of `KINDS` of nights. Two in five are doubles.

    Six bands are on ten years of a field of ``visits``. With ``fixed`` truths it is a quad.
    """
    # A seed's last zeros do not count, and [number, 1] is the stream of the truth.
    stream = 2 if kind == "bands" and not fixed else len(fixed)
    rng = np.random.default_rng([number, KINDS.index(kind), stream])
    choices = _lenses(2 if rng.random() < 0.4 and not fixed else 4)
    config = choices[rng.integers(len(choices))]
    brightness = macro_fluxes(config).sum(axis=1)
    fainter = brightness.max() / brightness
    band = None
    if kind == "band":
        jd = _monitoring_jd(rng, np.ptp(config.lens.delays_days))
        err = rng.uniform(0.006, 0.03) * fainter**0.4 * rng.lognormal(0, 0.25, (jd.size, 1))
    elif kind == "bands":
        table = read_visits(visits, str(rng.integers(10)))
        jd, band = table["jd"].to_numpy(), table["band"].to_numpy()
        limits = 10 ** (0.4 * (rng.uniform(19, 20.5) - table[["depth_mag"]].to_numpy()))
        err = np.hypot(MAG_PER_LN / 5 * limits * np.minimum(fainter, 6), 0.01)
        config = load_config(config, overrides={"data.band": None, "data.bands": list("rugizy")})
    else:
        band = _HST_BANDS[rng.integers(len(_HST_BANDS))]
        jd, err = np.full(len(band), 2_461_000.7), np.tile(0.01 * fainter**0.4, (len(band), 1))
        config = load_config(config, overrides={"data.band": None, "data.bands": band})
    nights = make_photometry(jd, 0 * err, err, list(config.lens.light_curves), band=band)
    label = "-".join([kind, *(f"{value:g}" for value in fixed.values())])
    return FineLens.of(folder / f"{label}/{number}.npy", number, config, nights, **fixed)


def _monitoring_jd(rng: np.random.Generator, longest_delay_days: float) -> np.ndarray:
    """A survey's nights in one band, with weather and the Moon."""
    spans = [n for n in (1, 2, 3, 6, 10, 10, 14) if 365 * n - 220 > 2.6 * longest_delay_days]
    days = np.arange(0, 365.25 * rng.choice(spans), rng.choice([2.0, 3.0, 5.0, 9.0, 14.0]))
    observed = (
        (days % 365.25 < rng.uniform(170, 260))
        & (days % 29.53 < 25)
        & (rng.random(days.size) < 0.85)
    )
    return 2_461_000.7 + days[observed | (days < 130)]


@cache
def _lenses(images: int) -> list[Config]:
    """Those with a sequence of models and a known redshift, which the network takes as exact."""
    names = [
        name
        for name, one in catalogue().items()
        if len(one.table["images"]) == images and one.sequence and "redshift_range" not in one.table
    ]
    return [
        resolve_lens("quick", name, {"data.band": "R", "pretrained.macro_error": 0})
        for name in names
    ]
