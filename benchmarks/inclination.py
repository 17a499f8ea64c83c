"""Can a network learn the disk's inclination? python -m benchmarks.inclination RUN [SHAPES]

A library gives each star field one shape of disk, so a run's networks must not let the shape teach
them what to look for. Here every field of the learned run RUN is shot again and blurred by many
shapes, so that a field says nothing of its shape, and the networks are free to learn it.
"""

import sys
from copy import copy
from dataclasses import replace

import numpy as np
import xarray as xr

import q2237dask
from q2237dask.api.forecast import observed_by
from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.process import tune_process
from q2237dask.neural.batch_source import ROUNDS
from q2237dask.neural.compiler import prepare_jax
from q2237dask.neural.encoding import Standardiser
from q2237dask.neural.learned.batches import TrainingBatches
from q2237dask.neural.learned.library_tracks import draw_design
from q2237dask.neural.learned.training_set import TrainingSet, nights_of
from q2237dask.patterns.library.bank import MapBank
from q2237dask.patterns.library.field_resolution import Place
from q2237dask.patterns.library.library_folder import Field
from q2237dask.patterns.library.record import load_bank
from q2237dask.patterns.library.spec import FieldSpec
from q2237dask.posteriors.scores import error_of_mean, score_samples
from q2237dask.simulation.microlensing import read_microlensing
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.track_codes import STARTS, encode_tracks

SHAPE = ("cos_inclination", "disk_angle_deg")
SCORED = (*SHAPE, "log_disk_area_cm2", "mean_mass_msun")
_NETWORKS = 2
_WINDOW_PIXELS = 128
NOISES = {
    "As a run has it": {},
    "A tenth of the errors, and nothing else": {
        "white_noise": [0.1, 0.1],
        **{name: [0.0, 0.0] for name in ("slow_errors", "stray_share", "constant_flux")},
        "season_mag": [0.0, 0.0],
    },
}


def with_shape(spec: FieldSpec, cosine: float, angle_deg: float) -> FieldSpec:
    """The same stars, and the same views if those have been planned."""
    other = copy(spec)
    vars(other)["traits"] = spec.traits | dict(zip(SHAPE, (cosine, angle_deg), strict=True))
    return other


def tracks_of_many_shapes(bank: MapBank, nights: Nights, shapes: int) -> xr.Dataset:
    """A run's training set, but with ``shapes`` disks on each field, evenly over cos i."""
    rng = np.random.default_rng(0)
    prior = bank.prior
    design = draw_design(bank, nights.nodes)
    quantiles, field = design["prior_quantile"].values, design["field"].values
    columns = [prior.varied.index(name) for name in SHAPE]
    nodes = np.array([len(prior.distributions[name].nodes) for name in SHAPE])
    images = len(bank.config.lens.images)
    codes = np.empty((field.size, STARTS, images, nights.nodes.jd.size), np.int16)
    for key in np.unique(field).tolist():
        # Every shape gets the margins of the most inclined, so that they cannot give it away.
        steepest = min(bank.config.disks.cos_inclinations)
        widest = with_shape(bank.spec(Place.from_key(key)), steepest, 0.0)
        shot = widest.shoot()
        for turn, rows in enumerate(np.array_split(np.flatnonzero(field == key), shapes)):
            if not rows.size:
                continue
            node = np.array([(turn + key // 100) % nodes[0], rng.integers(nodes[1])])
            quantiles[np.ix_(rows, columns)] = (node + rng.random((rows.size, 2))) / nodes
            truths = prior.at(quantiles[rows])
            own = with_shape(widest, *(float(truths[name][0]) for name in SHAPE))
            blurred = Field(own, own.convolve(shot))
            mag = read_microlensing(rng, blurred, bank.geometry, nights.nodes, truths, STARTS)
            codes[rows] = encode_tracks(mag)
    return design.assign(microlensing_mag=(("truth", "start", "image", "node"), codes))


def held_out_bits(bank: MapBank, data: TrainingSet) -> list[str]:
    """Train with no parameter detached, and score on the fields that played no part."""
    from q2237dask.neural.ensemble import ShrunkNetwork
    from q2237dask.neural.learned.trained import Ensemble, new_network
    from q2237dask.neural.training import Checkpoint, train_round

    rng = np.random.default_rng(0)
    prior = bank.prior
    sample = data.encoded(rng, rng.choice(data.training_rows, 2048))
    scaling = Standardiser.fit([sample])
    training = TrainingBatches(data, scaling, 0, bank.config.learned.steps)
    states = [
        Checkpoint.fresh(new_network(n, data.tracks.nights, scaling, prior.varied, ()))
        for n in range(_NETWORKS)
    ]
    for _ in range(ROUNDS):
        states = [train_round(state, training, n) for n, state in enumerate(states)]
    ensemble = Ensemble(scaling, [ShrunkNetwork(state.best, state.shrinkage) for state in states])
    held_out = data.held_out_rows
    before = prior.draw(rng, 2**14)
    parts = []
    for rows in held_out.reshape(-1, 100):
        drawn = prior.at(ensemble.sample(rng, data.encoded(rng, rows), 1024 // _NETWORKS))
        truths = {name: data.tracks.truths[name][rows] for name in SCORED}
        parts.append(score_samples(rng, drawn, truths, before, SCORED)[:, 1])
    return [
        f"{bits.mean():.3f} ± {error_of_mean(bits, data.fields[held_out]):.3f}"
        for bits in np.concatenate(parts).T
    ]


def main(folder: str, shapes: str = "10") -> None:
    """Print the bits gained at each level of noise, for the run in ``folder``."""
    tune_process()
    prepare_jax()
    bank = load_bank(RunHandle(folder))
    observed = observed_by(q2237dask.open_run(folder))
    bank = replace(bank, resolution=replace(bank.resolution, window_pixels=_WINDOW_PIXELS))
    table = tracks_of_many_shapes(bank, nights_of(bank.config, observed), int(shapes))
    print(f"Bits gained on held-out fields, of {np.unique(table['field']).size} fields in all")
    print("| Noise |", " | ".join(SCORED), "|", flush=True)
    for label, changes in NOISES.items():
        overrides = {f"nuisances.{name}": ends for name, ends in changes.items()}
        config = q2237dask.load_config(bank.config, overrides=overrides)
        cells = held_out_bits(bank, TrainingSet.from_table(config, observed, table, bank.prior))
        print(f"| {label} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
