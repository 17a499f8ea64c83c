"""What a learned run makes of faults, and of physics that its simulator lacks.

python -m benchmarks.robustness faults RUN
python -m benchmarks.robustness physics RUN [SIMULATIONS]
"""

import sys
import time
from functools import partial

import numpy as np
import xarray as xr

import q2237dask
from q2237dask.api.forecast import observed_by
from q2237dask.cluster.process import tune_process
from q2237dask.config import Config
from q2237dask.model.streams import Stream, random_stream
from q2237dask.physics.disk import HALF_LIGHT_RADII
from q2237dask.physics.profiles import ThinDisk
from q2237dask.simulation.fine import fine_microlensing, plain_magnitudes, simulate_photometry
from q2237dask.simulation.nights import Nights

TRUTH = {"mean_mass_msun": 0.1, "disk_radius_cm": 3.3e15, "cos_inclination": 0.6}
_CORE_SHARE, _CORE_SIZE = 1 / 3, 0.2  # of the light, and of the truth's radius
_SEASONAL_MAG = 0.03
_SEASON_GAP_DAYS = 60.0


def faults(run: q2237dask.Run) -> None:
    """The typicality of the run's own photometry, spoiled in one image at a time."""
    own = observed_by(run)
    rng = np.random.default_rng(0)
    jd = own["jd"].values
    names = own["image"].values.tolist()

    def changed(curves: dict[int, np.ndarray]) -> xr.Dataset:
        copy = own.copy(deep=True)
        for index, mag in curves.items():
            copy["mag"][:, index] = mag
        return copy

    def curve(index: int, days: float = 0.0) -> np.ndarray:
        """On every night, since the run's nights cannot change. Only its trend is moved."""
        mag = own["mag"].values[:, index]
        known, mag = jd[np.isfinite(mag)], mag[np.isfinite(mag)]
        weights = np.exp(-(((known[:, None] - known) / 10) ** 2) / 2)
        trend = weights @ mag / weights.sum(axis=1)
        return np.interp(jd, known, mag - trend) + np.interp(jd - days, known, trend)

    cases = {"As observed": [own]}
    for size_mag in (0.05, 0.15):
        flicker = size_mag * np.sin(jd / 9 + rng.uniform(0, 7))
        cases[f"Flickering by {size_mag} mag"] = [
            changed({n: curve(n) + flicker}) for n in range(len(names))
        ]
    scatter = 0.1 * rng.standard_normal(jd.size)
    cases["Scattered by 0.1 mag"] = [changed({n: curve(n) + scatter}) for n in range(len(names))]
    for days in (10, 30):
        cases[f"{days} days late"] = [changed({n: curve(n, days)}) for n in range(len(names))]
    cases["Swapped with the first"] = [
        changed({n: curve(0), 0: curve(n)}) for n in range(1, len(names))
    ]
    for label, spoiled in cases.items():
        began = time.perf_counter()
        found = [q2237dask.infer(run, one).attrs["typicality"] for one in spoiled]
        seconds = (time.perf_counter() - began) / len(found)
        print(f"| {label} | {', '.join(f'{one:.3f}' for one in found)} | {seconds:.1f} s each |")


def with_core(config: Config, like: xr.Dataset) -> xr.Dataset:
    """Two disks on the same stars, which together have the half-light radius of the truth."""
    shares = np.linspace(0, 0.9999, 1000)
    within = partial(np.interp, xp=ThinDisk().enclosing_radii(shares), fp=shares)
    needed = (0.5 - _CORE_SHARE * within(HALF_LIGHT_RADII / _CORE_SIZE)) / (1 - _CORE_SHARE)
    outer_size = float(HALF_LIGHT_RADII / ThinDisk().enclosing_radii(needed))
    truth = config.simulation
    nights = Nights.from_photometry(config, like)
    flux = 0.0
    for share, size in ((_CORE_SHARE, _CORE_SIZE), (1 - _CORE_SHARE, outer_size)):
        rng = random_stream(truth.seed, Stream.SIMULATION)
        part = truth.model_copy(update={"disk_radius_cm": size * truth.disk_radius_cm})
        flux += share * 10 ** (-0.4 * fine_microlensing(rng, config, part, nights))
    mag = plain_magnitudes(rng, config, like, -2.5 * np.log10(flux))
    return like.assign(mag=like["mag"].copy(data=mag))


def with_seasons(config: Config, like: xr.Dataset) -> xr.Dataset:
    """Each image's zero point changes at every gap between observing seasons."""
    season = np.cumsum(np.diff(like["jd"].values, prepend=-np.inf) > _SEASON_GAP_DAYS)
    rng = np.random.default_rng(config.simulation.seed)
    zero_points = rng.normal(0, _SEASONAL_MAG, (season.max() + 1, like.sizes["image"]))
    simulated = simulate_photometry(config, like)
    return simulated.assign(mag=simulated["mag"] + zero_points[season])


def physics(run: q2237dask.Run, count: str = "30") -> None:
    """The mean error of the learned medians, in dex, on fine simulations of one truth."""
    nights = observed_by(run)
    images = run.config.lens.images
    weaker = {
        f"lens.images.{name}.{key}": 0.9 * getattr(image, key)
        for name, image in images.items()
        for key in ("kappa", "gamma")
    }
    variants = {
        "As trained": ({}, simulate_photometry),
        "Convergence and shear 10% lower": (weaker, simulate_photometry),
        "Half of κ smooth": ({"simulation.fraction_scale": 0.5}, simulate_photometry),
        "A Gaussian disk": ({"disks.profile": "gaussian"}, simulate_photometry),
        "A box of 40 R_E": ({"animation.side_re": 40.0}, simulate_photometry),
        "A compact core": ({}, with_core),
        f"Seasonal errors of {_SEASONAL_MAG} mag": ({}, with_seasons),
    }
    print("| Simulated | Radius | Mass | Scatter of radius | Median typicality |")
    for label, (changes, simulate) in variants.items():
        rows = []
        for seed in range(int(count)):
            base = q2237dask.load_config(
                run.config, overrides={"simulation": TRUTH | {"seed": seed}}
            )
            config = q2237dask.load_config(base, overrides=changes)
            found = q2237dask.infer(run, simulate(config, nights))
            medians = found["estimate"].sel(statistic="median")
            errors = [
                medians.sel(parameter=n) / TRUTH[n] for n in ("disk_radius_cm", "mean_mass_msun")
            ]
            rows.append([*np.log10(errors), found.attrs["typicality"]])
        means = np.mean(rows, axis=0)
        spreads = np.std(rows, axis=0, ddof=1)
        cells = [f"{means[n]:+.2f} ± {spreads[n] / len(rows) ** 0.5:.2f}" for n in range(2)]
        typical = np.median(rows, axis=0)[2]
        print(f"| {label} | {' | '.join(cells)} | {spreads[0]:.2f} | {typical:.2f} |", flush=True)


if __name__ == "__main__":
    tune_process()
    {"faults": faults, "physics": physics}[sys.argv[1]](
        q2237dask.open_run(sys.argv[2]), *sys.argv[3:]
    )
