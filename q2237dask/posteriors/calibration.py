"""Where known truths fall in an estimator's posteriors. All get the same finely shot truths."""

import json
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.session import Session
from q2237dask.config import Config
from q2237dask.config.schema import Simulation
from q2237dask.model.prior import Prior, simulation_of
from q2237dask.model.streams import Stream, random_stream
from q2237dask.physics.geometry import lens_geometry
from q2237dask.posteriors.samples import samples
from q2237dask.posteriors.scores import (
    LEAST_TYPICAL,
    checked_names,
    score_samples,
    summarise_scores,
)
from q2237dask.simulation.fine import fine_microlensing
from q2237dask.simulation.light_curves import macro_fluxes
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.simulator import Simulator
from q2237dask.store.arrays import write_arrays
from q2237dask.store.files import open_dataset, remove, sound_json, write_text
from q2237dask.store.identity import Product, changes, record_of
from q2237dask.store.run_folder import RunFolder

_PRIOR_SAMPLES = 2**14
_POSTERIOR_SAMPLES = 1024
# By truth: its number, [budget, (rank, bits, median, truth), parameter], and CPU seconds by budget.
Ranked = tuple[int, np.ndarray, list[float]]


class CalibrationFolder(RunFolder):
    """A calibration's folder, which keeps the nights and each truth's microlensing."""

    kind = "calibration"
    _OBSERVED = "nights.zarr"

    def start(self, config: Config) -> None:
        """Record the settings, and drop any truths that were made from other settings or nights."""
        file = self.path / "truths.json"
        inputs = self.inputs()
        if file.exists() and changes(Product.TRUTHS, sound_json(file) or {}, config, **inputs):
            for path in (*self.checkpoints.glob("*.npz"), *self.path.glob("truth*.npz")):
                remove(path)
        write_text(file, json.dumps(record_of(config, **inputs), indent=1))

    def truth_file(self, truth: int) -> Path:
        """Return the file that holds one truth's microlensing."""
        return self.path / f"truth{truth}.npz"


def simulate_truth(run: RunHandle, truth: int) -> None:
    """Draw one truth from the prior, shoot its microlensing finely, and store that."""
    config, nights, _ = setting_of(run)
    values, own = _truth(run, truth)
    simulation = simulation_of(
        {name: one[0] for name, one in values.items()}, config.simulation or Simulation()
    )
    rng = random_stream(config.seed, Stream.SIMULATION, truth)
    found = fine_microlensing(rng, own, simulation, Nights.from_photometry(config, nights))
    write_arrays(CalibrationFolder(run.path).truth_file(truth), {"microlensing_mag": found})


def inferred_scores(
    session: Session, truths: int, infer: Callable[[xr.Dataset], xr.Dataset]
) -> dict[str, Any]:
    """Score any function from photometry to a posterior, on truths with every effect simulated."""
    found = session.each("truths ranked", rank_inferred, range(truths), infer)
    ranked, names, typicalities = zip(*found, strict=True)
    [scores] = by_budget(ranked, names[0], [0])
    return scores | atypical_share(typicalities)


def rank_inferred(
    run: RunHandle, truth: int, infer: Callable[[xr.Dataset], xr.Dataset]
) -> tuple[Ranked, list[str], float | None]:
    """Simulate one truth's photometry, and score the posterior that ``infer`` gives for it.

    Also returns the names of the parameters scored, and the data's typicality if there is one.
    """
    config, photometry, prior = setting_of(run)
    values, own = _truth(run, truth)
    nights = Nights.from_photometry(config, photometry)
    simulator = Simulator(nights, config.nuisances, config.prior.offset_mag)
    rng = random_stream(config.seed, Stream.CHECKS, truth, 0)
    lensing = (stored_microlensing(run, truth)[None], macro_fluxes(own)[None])
    mag = np.full(nights.seen.shape, np.nan)
    mag[nights.seen] = simulator.magnitudes(simulator.draw(rng, values), *lensing)[:, 0]
    simulated = photometry.assign(mag=photometry["mag"].copy(data=mag))
    began = time.thread_time()
    found = infer(simulated)
    seconds = time.thread_time() - began
    drawn = samples(found, _POSTERIOR_SAMPLES, seed=truth)
    names = [name for name in checked_names(prior) if name in drawn]
    scores = scored(run, truth, {name: drawn[name].values[None] for name in names})
    return (truth, scores[None], [seconds]), names, found.attrs.get("typicality")


def scored(run: RunHandle, truth: int, drawn: dict[str, np.ndarray]) -> np.ndarray:
    """Score one truth against samples of its posterior, each of which is [1, sample].

    The result is [(rank, bits, median, truth), parameter], with the first two as `score_samples`
    has them.
    """
    before = setting_of(run)[2].draw(np.random.default_rng(0), _PRIOR_SAMPLES)
    values = _truth(run, truth)[0]
    rng = np.random.default_rng(truth)
    [scores] = score_samples(rng, drawn, values, before, list(drawn))
    return np.vstack(
        [scores, np.transpose([(np.median(v), values[n][0]) for n, v in drawn.items()])]
    )


def _truth(run: RunHandle, truth: int) -> tuple[dict[str, np.ndarray], Config]:
    """Return one truth's parameters, and the settings with its macro model.

    It is drawn from the prior, so mass and area fall between the nodes of the search's grids.
    """
    config, _, prior = setting_of(run)
    # A stream for each parameter, so that fixing a nuisance leaves the others as they were.
    streams = (
        random_stream(config.seed, Stream.TRUTH, truth, *name.encode()) for name in prior.varied
    )
    values = prior.at(np.array([[rng.random() for rng in streams]]))
    return values, config.with_macro_model(values.get("stellar_mass_fraction", [None])[0])


def stored_microlensing(run: RunHandle, truth: int) -> np.ndarray:
    """Read one truth's microlensing in magnitudes, as [image, node]."""
    with np.load(CalibrationFolder(run.path).truth_file(truth)) as saved:
        return saved["microlensing_mag"]


@lru_cache(maxsize=1)
def setting_of(run: RunHandle) -> tuple[Config, xr.Dataset, Prior]:
    """Return a calibration's settings, nights and prior, read once in each worker."""
    run.check()
    folder = CalibrationFolder(run.path)
    config = folder.config()
    prior = Prior(config, lens_geometry(config.lens, config.cosmology))
    return config, open_dataset(folder.observed_store).load(), prior


def by_budget(
    ranked: Sequence[Ranked], names: Sequence[str], budgets: list[int]
) -> list[dict[str, Any]]:
    """Summarise the truths' scores on the parameters ``names``, for each budget of batches."""
    _, by_truth, cpu_seconds = zip(*sorted(ranked, key=lambda one: one[0]), strict=True)
    found = []
    for batches, seconds, scores in zip(
        budgets, cpu_seconds[0], np.swapaxes(by_truth, 0, 1), strict=True
    ):
        parameters = summarise_scores(scores[:, :2], names)
        for one, (medians, values) in zip(parameters.values(), scores[:, 2:].T, strict=True):
            one.update(medians=medians.tolist(), truths=values.tolist())
        found.append({"batches": batches, "cpu_seconds_a_fit": seconds, "parameters": parameters})
    return found


def atypical_share(typicalities: Sequence[float | None]) -> dict[str, float]:
    """Return the share of truths whose data looked atypical, as an entry for the scores.

    There is no entry for an estimator that does not judge its data.
    """
    odd = [value < LEAST_TYPICAL for value in typicalities if value is not None]
    return {"atypical_share": sum(odd) / len(odd)} if odd else {}
