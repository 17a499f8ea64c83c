"""Whether Monte Carlo errors are honest: python -m benchmarks.seeds RUN [BLOCKS...]

Each block holds the batches of other star fields, so it is a run with a seed of its own.
"""

import sys

import numpy as np

import q2237dask
from q2237dask.model.parameters import LOGARITHMIC, PERIODS_DEG
from q2237dask.posteriors.weights import field_numbers
from q2237dask.search.stored.search_folder import SearchFolder
from q2237dask.search.stored.trial_table import concatenate_tables

NAMES = ["mean_mass_msun", "speed_kms", "position_angle_deg", "axis_angle_deg", "disk_radius_cm"]


def main(path: str, *splits: str) -> None:
    """Print the scatter of the medians, for each number of blocks in ``splits``."""
    folder = SearchFolder(path)
    problem = folder.problem()
    batches = list(folder.batch_summaries(problem.config.search.batches))
    parts = folder.trial_tables(problem, batches)
    fields = np.concatenate([field_numbers(part) for part in parts]).reshape(len(batches), -1)[:, 0]
    in_order_of_use = fields[np.sort(np.unique(fields, return_index=True)[1])]
    print("Mass and radius are in dex.")
    print("| Blocks | Parameter | Median | Scatter | mc_error | Half-width |")
    for blocks in map(int, splits or (8, 2, 1)):
        tables = (
            concatenate_tables(list(folder.trial_tables(problem, np.array(batches)[own].tolist())))
            for block in np.array_split(in_order_of_use, blocks)
            for own in [np.isin(fields, block)]
        )
        estimates = [q2237dask.posterior(table, resamples=100)["estimate"] for table in tables]
        for name in NAMES:
            median, low, high, _, _, error = np.array([e.sel(parameter=name) for e in estimates]).T
            if name in LOGARITHMIC:
                error = error / median / np.log(10)
                median, low, high = np.log10([median, low, high])
            period = PERIODS_DEG.get(name)
            if period:
                centre = np.angle(np.exp(2j * np.pi * median / period).sum()) * period / 2 / np.pi
                median = centre + (median - centre + period / 2) % period - period / 2
            scatter = median.std(ddof=1) if blocks > 1 else np.nan
            cells = (median.mean(), scatter, np.sqrt(np.mean(error**2)), np.mean(high - low) / 2)
            print(f"| {blocks} | {name} |", " | ".join(f"{v:.4g}" for v in cells), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
