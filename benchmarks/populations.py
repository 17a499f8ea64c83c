"""Whether a population's intervals hold the truth: python -m benchmarks.populations CACHE

It fits the simulated populations of benchmarks.shared_truths in three ways: with each lens averaged
over its own priors, jointly, and jointly with the floor. It also measures that floor.
"""

import pickle
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.shared_truths import KINDS, POPULATIONS, population_of, posteriors_of
from q2237dask.cluster.process import tune_process
from q2237dask.populations.hierarchy import Hierarchy
from q2237dask.populations.members import SIZE, Member
from q2237dask.populations.sampling import Draws

NAMES = tuple(population_of(0).truth)
_LEVELS = (0.5, 0.16, 0.84, 0.025, 0.975)
_SIZE_ALONE = ["half_light_radius_cm", "weight", "prior_weight"]

Fit = tuple[Hierarchy, Draws]


def fit(posteriors: list[xr.Dataset], x: np.ndarray) -> Fit:
    """As `q2237dask.population` does, without leaving out each lens in turn."""
    model = Hierarchy([Member.of(one, SIZE) for one in posteriors], x, np.zeros(x.size), {})
    return model, model.sample(1000)


def fits_of(folder: Path, kind: str, number: int) -> dict[str, Fit]:
    """The population apart and jointly."""
    file = folder / f"fits-{kind}-{number}.pickle"
    if not file.exists():
        posteriors = posteriors_of(folder, number, kind)
        x = population_of(number).x
        fits = {"apart": fit([one[_SIZE_ALONE] for one in posteriors], x)}
        began = time.process_time()
        fits["joint"] = fit(posteriors, x)
        print(f"{kind} {number}: {time.process_time() - began:.1f} CPU-s", file=sys.stderr)
        file.write_bytes(pickle.dumps(fits))
    return pickle.loads(file.read_bytes())


def errors(found: Fit, number: int, with_floor: bool) -> np.ndarray:
    """[parameter, level]: quantiles less the truth, in dex for the mass. NaN if not fitted."""
    model, drawn = found
    draws = model.reported(drawn, with_floor)
    table = np.full((len(NAMES), len(_LEVELS)), np.nan)
    for row, (name, truth) in zip(table, population_of(number).truth.items(), strict=True):
        if name in draws:
            at = np.quantile(draws[name], _LEVELS, weights=drawn.weight, method="inverted_cdf")
            row[:] = np.log10(at / truth) if name == "mean_mass_msun" else at - truth
    return table


def print_row(label: str, tables: np.ndarray) -> None:
    """``tables`` are those of `errors`, for several populations."""
    median, low, high, low95, high95 = np.moveaxis(tables, 2, 0)
    columns = (
        median.mean(axis=0),
        np.sqrt((median**2).mean(axis=0)),
        ((high - low) / 2).mean(axis=0),
        (low * high < 0).sum(axis=0),
        (low95 * high95 < 0).sum(axis=0),
    )
    cells = ["{:+.2f}, {:.2f}, {:.2f}, {}, {}".format(*one) for one in zip(*columns, strict=True)]
    print(f"| {label} | {len(tables)} | {' | '.join(cells)} |", flush=True)


def likeliest_floors(tables: np.ndarray) -> np.ndarray:
    """For each parameter, the Gaussian error that best explains what the intervals do not."""
    floors = np.arange(0, 0.5, 0.01)
    variance = ((tables[..., 2] - tables[..., 1]) / 2) ** 2 + floors[:, None, None] ** 2
    misfit = (tables[..., 0] ** 2 / variance + np.log(variance)).sum(axis=1)
    return floors[misfit.argmin(axis=0)]


def main(cache: str) -> None:
    """Print the scores, working out whatever the folder ``cache`` lacks."""
    folder = Path(cache)
    folder.mkdir(exist_ok=True)
    print("Each cell: mean error, rms error, half of the 68% interval, truths in the 68% and 95%")
    print(f"| | Populations | {' | '.join(NAMES)} |")
    ways = [("apart", False), ("joint", False), ("joint", True)]
    for label in KINDS:
        fits = {number: fits_of(folder, label, number) for number in range(POPULATIONS)}
        for way, with_floor in ways:
            tables = np.array([errors(one[way], n, with_floor) for n, one in fits.items()])
            print_row(f"{label}, {way}, {'with' if with_floor else 'no'} floor", tables)
            if way == "joint" and not with_floor:
                print(f"| {label}: the likeliest floors | | {likeliest_floors(tables)} |")


if __name__ == "__main__":
    tune_process()
    main(*sys.argv[1:])
