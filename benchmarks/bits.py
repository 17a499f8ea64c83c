"""Plot what runs learned against their cost: python -m benchmarks.bits OUT.png RUN:CPU_MINUTES...

The runs share a library and their nights. All are scored on the first one's held-out truths, which
the others hold out too, so that their differences are far more precise than their own checks.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from q2237dask.cluster.handle import RunHandle
from q2237dask.model.parameters import PARAMETERS
from q2237dask.neural.learned.trained import trained
from q2237dask.neural.learned.training_tasks import training_set
from q2237dask.posteriors.scores import error_of_mean, score_samples

NAMES = ("disk_radius_cm", "mean_mass_msun", "axis_angle_deg", "speed_kms")


def main(out: str, *runs: str) -> None:
    """Score the runs, each given as FOLDER:CPU_MINUTES, and save the figure as ``out``."""
    paths, minutes = zip(*(one.rsplit(":", 1) for one in runs), strict=True)
    data = training_set(RunHandle(paths[0]))
    rng = np.random.default_rng(0)
    held_out = data.held_out_rows
    prior = trained(paths[0]).prior
    before = prior.draw(rng, 2**14)
    parts = []
    for rows in held_out.reshape(-1, 100):
        encoded = data.encoded(rng, rows)
        truths = {n: data.tracks.truths[n][rows] for n in NAMES}
        drawn = (prior.at(trained(one).ensemble.sample(rng, encoded, 256)) for one in paths)
        parts.append([score_samples(rng, one, truths, before, NAMES)[:, 1] for one in drawn])
    figure = Figure(figsize=(5.6, 3.0), layout="constrained")
    ax = figure.subplots()
    for name, bits in zip(NAMES, np.concatenate(parts, axis=1).transpose(2, 0, 1), strict=True):
        errors = [error_of_mean(one - bits[0], data.fields[held_out]) for one in bits]
        label = PARAMETERS[name].label
        ax.errorbar(list(map(float, minutes)), bits.mean(axis=1), errors, marker="o", label=label)
        print(name, bits.mean(axis=1).round(3), "differences +-", np.round(errors, 3))
    ax.set(xlabel="CPU-minutes, library included", ylabel="Bits", xlim=(0, None), ylim=(0, None))
    figure.legend(loc="outside right center", frameon=False, fontsize="small")
    figure.savefig(out, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
