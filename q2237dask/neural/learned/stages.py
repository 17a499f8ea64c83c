"""The learned estimator's stages on a cluster: tracks, training and checks. Each resumes."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console

from q2237dask.cluster.connection import Connection
from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.progress import progress
from q2237dask.cluster.submission import lone_task, run_each, run_graphs
from q2237dask.errors import InputError
from q2237dask.model.streams import Stream
from q2237dask.neural.batch_source import ROUNDS
from q2237dask.neural.learned import fine_check
from q2237dask.neural.learned import training_tasks as tasks
from q2237dask.neural.learned.learned_folder import REFERENCE, LearnedFolder
from q2237dask.neural.learned.library_tracks import collect_tracks, draw_design
from q2237dask.neural.learned.training_set import nights_of
from q2237dask.neural.typicality import ReferenceDistribution
from q2237dask.patterns.library.bank import MapBank
from q2237dask.posteriors.scores import checked_names
from q2237dask.simulation.track_codes import STEP_MAG
from q2237dask.store import files
from q2237dask.store.identity import photometry_digest
from q2237dask.store.variables import described

TRAINING = "rounds of training"
CHECKS = "sets of held-out truths"
FINE = "sets of finely shot truths"
_TRUTHS_IN_A_CHUNK = 4096


def learn(
    connection: Connection, run: RunHandle, bank: MapBank, observed: xr.Dataset, terminal: Console
) -> None:
    """Do whichever stages the run's folder lacks, and store the posterior of ``observed``."""
    folder = LearnedFolder(run.path)
    config = bank.config
    changed = folder.start(config, **inputs_of(bank, observed))
    if changed:
        terminal.print(f"Training afresh: {changed}")
    files.write_dataset(folder.photometry, described(observed.copy()))
    names = [
        "scaling",
        "held_out",
        REFERENCE,
        *(f"network{n}" for n in range(config.learned.networks)),
    ]
    if not folder.is_trained() or not all(folder.load(name) for name in names):
        _train(connection, run, bank, observed, terminal)
    elif folder.training_set.exists() and not _is_sound(folder):
        _simulate(connection, run, bank, observed, terminal)
    list(run_graphs(connection, [lone_task(tasks.weigh_data, run, 0)]))
    parts = fine_check.parts_of(config)
    stored = folder.load("fine") or {}
    if len(stored.get("cpu_seconds", ())) != parts and folder.training_set.exists():
        calls = [(part,) for part in range(parts)]
        found = dict(run_each(connection, run, fine_check.check_finely, calls, terminal, FINE))
        folder.save(
            "fine",
            **{n: np.concatenate([found[k][n] for k in range(parts)]) for n in found.get(0, ())},
        )


def _train(
    connection: Connection, run: RunHandle, bank: MapBank, observed: xr.Dataset, terminal: Console
) -> None:
    folder = LearnedFolder(run.path)
    config = bank.config
    files.remove(folder.checks_file)
    if not _is_sound(folder):
        _simulate(connection, run, bank, observed, terminal)
    if folder.load("scaling") is None:
        list(run_graphs(connection, [lone_task(tasks.find_scaling, run, 0)]))
    networks = config.learned.networks
    stored = (folder.load(f"network{n}") for n in range(networks))
    done = [_rounds_done(arrays) for arrays in stored]

    def at_once() -> int:
        return min(connection.threads(), networks)

    rounds = (TRAINING, ROUNDS * networks, sum(done))
    with progress(terminal, *rounds, at_once=at_once, agenda=connection.agenda) as advance:
        for goal in range(1, ROUNDS + 1):
            members = (n for n in range(networks) if done[n] < goal)
            graphs = (lone_task(tasks.train, run, goal * networks + n) for n in members)
            for bits in run_graphs(connection, graphs):
                advance(f"{bits:.2f} bits in all")
    _check(connection, run, bank, terminal)


def _rounds_done(checkpoint: dict[str, np.ndarray] | None) -> int:
    if checkpoint is None:
        return 0
    return int(np.isfinite(checkpoint["scores"]).sum())


def inputs_of(bank: MapBank, observed: xr.Dataset) -> dict[str, Any]:
    """What the tracks and networks depend on, besides settings."""
    return {
        "photometry": photometry_digest(observed),
        "shelf": bank.resolution.name,
        "fields": len(bank.learned_places),
        **bank.config.learned.model_dump(include={"simulations", "steps"}),
    }


def _is_sound(folder: LearnedFolder) -> bool:
    try:
        files.open_dataset(folder.training_set, mask_and_scale=False).load()
    except InputError:
        return False
    return True


def _simulate(
    connection: Connection, run: RunHandle, bank: MapBank, observed: xr.Dataset, terminal: Console
) -> None:
    """Read every truth's tracks beside its star field, and collect them in one Dataset."""
    folder = LearnedFolder(run.path)
    nodes = nights_of(bank.config, observed).nodes
    design = draw_design(bank, nodes)
    images = list(bank.config.lens.images)
    codes, cpu_seconds = collect_tracks(
        connection, run, bank, design, nodes, Stream.TRAINING_TRACKS, terminal
    )
    truths = bank.prior.at(design["prior_quantile"].values)
    table = design.assign(
        {name: ("truth", values) for name, values in truths.items()},
    ).assign(
        microlensing_mag=(("truth", "start", "image", "node"), codes, {"scale_factor": STEP_MAG})
    )
    table = table.assign_coords(
        image=images, jd=("node", nodes.jd), band_index=("node", nodes.band)
    )
    encoding = {"microlensing_mag": {"chunks": (_TRUTHS_IN_A_CHUNK, *codes.shape[1:])}}
    files.write_dataset(
        folder.training_set,
        described(table.assign_attrs(cpu_seconds=cpu_seconds)),
        encoding=encoding,
    )
    for path in (folder.path / "tracks").glob("*"):
        files.remove(path)


def _check(connection: Connection, run: RunHandle, bank: MapBank, terminal: Console) -> None:
    folder = LearnedFolder(run.path)
    settings = bank.config.learned
    calls = [(part,) for part in range(math.ceil(settings.held_out_truths / tasks.CHECKED_AT_ONCE))]
    parts = dict(run_each(connection, run, tasks.check, calls, terminal, CHECKS))
    found = {name: np.concatenate([parts[n][name] for n in sorted(parts)]) for name in parts[0]}
    [training] = run_graphs(connection, [lone_task(tasks.training_numbers, run, 0)])
    folder.save(REFERENCE, **ReferenceDistribution.fit(training, found["numbers"]).arrays())
    cpu_seconds = found.pop("cpu_seconds").sum()
    folder.save("held_out", **found)
    table = files.open_dataset(folder.training_set)
    training_seconds = sum(
        folder.require(f"network{n}")["cpu_seconds"] for n in range(settings.networks)
    )
    checks = {
        "parameters": checked_names(bank.prior),
        "fields": int(np.unique(table["field"]).size),
        **bank.config.learned.model_dump(include={"simulations", "steps"}),
        "cpu_seconds": {
            "tracks": table.attrs["cpu_seconds"],
            "training": float(training_seconds),
            "checks": float(cpu_seconds),
        },
    }
    files.write_text(folder.checks_file, json.dumps(checks, indent=1))
