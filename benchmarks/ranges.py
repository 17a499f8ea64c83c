"""A learned run over the range of every parameter: python -m benchmarks.ranges RUN COUNT CACHE

COUNT of its held-out truths are shot finely on new stars, and kept in CACHE. A median leans towards
the middle of the prior even when all is well, so each figure stands beside the one that the
library's own curves of the same truths give. The truths are split by thirds of each parameter's
prior, and by whether the library blurs their disk. A fourth argument is the side of the finely shot
patterns in Einstein radii, if that is not to be the run's own. It needs a CACHE of its own.
"""

import sys
from pathlib import Path

import numpy as np

from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.process import tune_process
from q2237dask.config.schema import Simulation
from q2237dask.model.parameters import PARAMETERS
from q2237dask.model.prior import simulation_of
from q2237dask.neural.learned.trained import TrainedRun
from q2237dask.neural.learned.training_set import TrainingSet
from q2237dask.neural.learned.training_tasks import training_set
from q2237dask.patterns.library.field_resolution import COARSENESS
from q2237dask.posteriors.scores import checked_names, error_of_mean, score_samples
from q2237dask.simulation.fine import fine_microlensing

_NOISES = 8
_SAMPLES = 256


def both_magnitudes(
    own: TrainedRun, data: TrainingSet, row: int, file: Path, side_re: float
) -> np.ndarray:
    """A truth's photometry as [point, (fine, library) x noise]. ``file`` keeps the shot."""
    if not file.exists():
        truth = {name: values[row] for name, values in data.tracks.truths.items()}
        settings = own.config.with_macro_model(truth.get("stellar_mass_fraction"))
        wide = settings.animation.model_copy(update={"side_re": side_re})
        settings = settings.model_copy(update={"animation": wide})
        shot = simulation_of(truth, Simulation())
        np.save(
            file, fine_microlensing(np.random.default_rng(row), settings, shot, data.tracks.nights)
        )
    rng = np.random.default_rng([row, 1])
    rows = np.full(_NOISES, row)
    terms = data.tracks.simulator.draw(
        rng, {name: one[rows] for name, one in data.tracks.truths.items()}
    )
    fine_mag = np.load(file).astype(np.float32)[None].repeat(_NOISES, axis=0)
    fine = data.tracks.simulator.magnitudes(terms, fine_mag, data.tracks.macro_flux[rows])
    return np.hstack([fine, data.tracks.magnitudes(rng, rows)])


def main(path: str, count: str, cache: str, side: str = "") -> None:
    """Print the scores of each part of each parameter's range."""
    own = TrainedRun(Path(path))
    data = training_set(RunHandle(path))
    rows = data.held_out_rows[: int(count)]
    names = checked_names(own.prior)
    rng = np.random.default_rng(0)
    before = own.prior.draw(rng, 2**14)
    found = []
    side_re = float(side or own.config.animation.side_re)
    Path(cache).mkdir(parents=True, exist_ok=True)
    for row in rows:
        mag = both_magnitudes(own, data, row, Path(cache, f"{row}.npy"), side_re)
        drawn = own.prior.at(own.ensemble.sample(rng, own.encoder.encode(mag), _SAMPLES))
        truths = {name: one[np.full(2 * _NOISES, row)] for name, one in data.tracks.truths.items()}
        rank, bits = score_samples(rng, drawn, truths, before, names).swapaxes(0, 1)
        errors = [
            np.log10(np.median(drawn[name], axis=1) / truths[name])
            if PARAMETERS[name].logarithmic
            else np.median(drawn[name], axis=1) - truths[name]
            for name in names
        ]
        scores = np.array(
            [bits, abs(rank - 0.5) < 0.34, abs(rank - 0.5) < 0.475, np.array(errors).T]
        )
        found.append(scores.reshape(4, 2, _NOISES, -1).mean(axis=2))
    blurred = (
        data.tracks.truths["disk_radius_cm"][rows]
        < COARSENESS * own.config.animation.resolved_radius_cm
    )
    print("Finely shot (the library's). Errors of the median are in dex for radius and mass.")
    print("| Parameter | Truths | Bits | In 68% | In 95% | Mean error | Less the library's |")
    for name, scores in zip(names, np.moveaxis(found, -1, 0), strict=True):
        third = np.searchsorted(
            np.quantile(before[name], [1 / 3, 2 / 3]), data.tracks.truths[name][rows]
        )
        parts = {"all": third >= 0} | {
            label: third == n for n, label in enumerate(("low", "middle", "high"))
        }
        parts |= {"blurred": blurred, "resolved": ~blurred}
        for label, some in parts.items():
            if some.sum() < 2 or (PARAMETERS[name].period and label != "all"):
                continue
            cells = [
                f"{fine:{form}} ({library:{form}})"
                for (fine, library), form in zip(
                    scores[some].mean(axis=0), (".2f", ".0%", ".0%", "+.2f"), strict=True
                )
            ]
            shift = scores[some, 3, 0] - scores[some, 3, 1]
            error = error_of_mean(shift, data.fields[rows][some])  # a field's truths share its luck
            cells.append(f"{shift.mean():+.2f} ± {error:.2f}")
            shown = cells[:3] if PARAMETERS[name].period else cells
            print(f"| {name} | {some.sum()} {label} | {' | '.join(shown)} |")


if __name__ == "__main__":
    tune_process()
    main(*sys.argv[1:])
