"""Whether the library biases this answer, which checks on its own simulations cannot see.

Held-out truths near the answer are simulated again, finely and on fresh stars. The networks should
give those the same medians, on average, as they give the library's curves of the same truths.
"""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from q2237dask.cluster.handle import RunHandle
from q2237dask.config import Config
from q2237dask.config.schema import Simulation
from q2237dask.model.parameters import PARAMETERS
from q2237dask.model.prior import simulation_of
from q2237dask.model.streams import Stream, random_stream
from q2237dask.neural.learned.training_tasks import training_set
from q2237dask.posteriors.samples import systematic_sample
from q2237dask.simulation.fine import fine_microlensing
from q2237dask.simulation.track_codes import STEP_MAG

AT_ONCE = 4
_CHECKED = (
    "disk_radius_cm",
    "mean_mass_msun",
    "speed_kms",
    "size_slope",
    "core_share",
    "temperature_slope",
)
_STEPS_A_TRUTH = 50
_MOST_TRUTHS = 200
_NOISES = 8
_SAMPLES = 256
_ERRORS = 2.8  # with three parameters, one run in a hundred then fails by chance
_FEWEST_TO_JUDGE = 16
_NOTABLE_WIDTHS = 0.25


def parts_of(config: Config) -> int:
    """How many tasks of ``AT_ONCE`` truths. By default they add under a fifth to a run."""
    usual = min(config.learned.steps // _STEPS_A_TRUTH, _MOST_TRUTHS)
    wanted = config.learned.fine_truths
    return math.ceil((usual if wanted is None else wanted) / AT_ONCE)


def check_finely(run: RunHandle, part: int) -> tuple[int, dict[str, np.ndarray]]:
    """Shoot one part of the truths. Returns the part, and `compared` rows by parameter."""
    from q2237dask.neural.learned.trained import trained

    began = time.thread_time()
    data = training_set(run)
    tracks = data.tracks
    own = trained(Path(run.path))
    config, held_out = own.config, data.held_out_rows
    weight = own.ensemble.densities(
        own.encoder.encode(own.mag[:, None]), data.quantiles[held_out]
    ).mean(0)
    count = parts_of(config) * AT_ONCE
    rng = random_stream(config.seed, Stream.FINE_CHECK)
    kept, shares = systematic_sample(rng, weight, count)
    rows = held_out[np.repeat(kept, np.rint(shares * count).astype(int))][part :: parts_of(config)]
    rng = random_stream(config.seed, Stream.FINE_CHECK, part)
    found: dict[str, list[Any]] = {}
    for row in rows:
        truth = {name: values[row] for name, values in tracks.truths.items()}
        settings = config.with_macro_model(truth.get("stellar_mass_fraction"))
        fine_mag = fine_microlensing(
            rng, settings, simulation_of(truth, Simulation()), tracks.nights
        )
        same = np.full(_NOISES, row)
        curves_mag = [fine_mag, *data.codes[row] * STEP_MAG]
        terms = tracks.simulator.draw(rng, {name: one[same] for name, one in tracks.truths.items()})
        mag = [
            tracks.simulator.magnitudes(terms, one, tracks.macro_flux[same])
            for one in np.array(curves_mag, np.float32)[:, None].repeat(_NOISES, axis=1)
        ]
        encoded = data.encoder.encode(np.hstack(mag))
        drawn = own.prior.at(own.ensemble.sample(rng, encoded, _SAMPLES))
        for name in _CHECKED:
            if name in drawn and np.ptp(drawn[name]) > 0:
                values = np.log10(drawn[name]) if PARAMETERS[name].logarithmic else drawn[name]
                medians = np.median(values, axis=1).reshape(-1, _NOISES).mean(axis=1)
                found.setdefault(name, []).append(compared(medians, values.std(axis=1).mean()))
    seconds = np.array([time.thread_time() - began])
    return part, {name: np.array(one) for name, one in found.items()} | {"cpu_seconds": seconds}


def compared(medians: np.ndarray, width: float) -> tuple[float, float, float]:
    """The first median less the library's others, the width, and that shift's variance by chance.

    A rare quiet light curve looks like a far larger disk's. A few shifts that lack one are all low
    and agree too well, so the variance is that of taking each median in turn for the first, as in a
    permutation test (Good 2005, Permutation, Parametric, and Bootstrap Tests of Hypotheses).
    """
    shifts = medians - (medians.sum() - medians) / (medians.size - 1)
    return shifts[0], width, np.mean(shifts**2)


def library_bias(stored: dict[str, np.ndarray]) -> tuple[dict[str, Any], list[str]]:
    """The entry ``fine_check`` of summary.json, and its failures. Sizes and masses are in dex."""
    found = {}
    failures = []
    for name in (name for name in _CHECKED if name in stored):
        shifts, widths, *by_chance = stored[name].T
        parameter = PARAMETERS[name]
        variance = max([shifts.var(ddof=1), *map(np.mean, by_chance)])
        shift = shifts.mean()
        error = (variance / shifts.size) ** 0.5
        notable = max(_ERRORS * error, _NOTABLE_WIDTHS * widths.mean())
        biased = bool(shifts.size >= _FEWEST_TO_JUDGE and abs(shift) > notable)
        unit = "dex" if parameter.logarithmic else parameter.shown_units
        found[name] = {"shift": float(shift), "error": float(error), "unit": unit}
        found[name] |= {"truths": shifts.size, "biased": biased}
        amount = f"{abs(shift):.2g} +- {error:.2g} {unit}".strip()
        if biased:
            failures.append(
                f"The library biases this answer: on finely shot simulations near it, the"
                f" {parameter.label.lower()} comes out {amount}"
                f" too {'high' if shift > 0 else 'low'}. Run again with another --out, and halve"
                " animation.error_mag."
            )
    return found, failures
