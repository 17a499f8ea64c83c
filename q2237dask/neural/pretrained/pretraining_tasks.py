"""The tasks of a pretraining. Each leaves one file, and is skipped when that is sound."""

import json
import time
from dataclasses import asdict
from functools import lru_cache

import numpy as np

from q2237dask.cluster.handle import RunHandle
from q2237dask.config.schema import Stars
from q2237dask.neural.compiler import prepare_jax
from q2237dask.neural.encoding import Standardiser
from q2237dask.neural.pretrained.pretraining_examples import (
    CURVES,
    PretrainingBatches,
    PretrainingExamples,
    simulate_campaign,
    tracks_by_truth,
)
from q2237dask.neural.pretrained.ranges import NUISANCES
from q2237dask.neural.pretrained.recipe import (
    CAMPAIGNS_IN_A_PART,
    FIELDS_IN_A_PART,
    SPLITS,
    PretrainingFolder,
    Split,
    design_of,
)
from q2237dask.neural.pretrained.track_bank import read_field
from q2237dask.neural.pretrained.weights import FORMAT, members_in, new_network

_REGRESSION_SHARE = 0.4  # of the posterior networks' steps


def shoot_fields(run: RunHandle, _: int, split: Split, part: int) -> None:
    """Shoot one part of a split's star fields, and store the tracks that they serve."""
    run.check()
    folder = PretrainingFolder(run.path)
    recipe = folder.recipe()
    design = design_of(recipe, split)
    began = time.thread_time()
    fields = design.fields[part * FIELDS_IN_A_PART :][:FIELDS_IN_A_PART]
    rng = recipe.rng(1, SPLITS.index(split), part)
    codes = np.concatenate(
        [read_field(rng, design.tracks[rows], split == "training") for rows in fields]
    )
    folder.save(f"tracks/{split}{part}", codes=codes, cpu_seconds=time.thread_time() - began)


def simulate_nights(run: RunHandle, _: int, split: Split, part: int) -> None:
    """Observe a split's truths on one part of its sets of nights, and store the examples."""
    folder = PretrainingFolder(run.path)
    codes, rows_of = _tracks(run, split)
    recipe = folder.recipe()
    began = time.thread_time()
    found: dict[int, list[PretrainingExamples]] = {}
    design = design_of(recipe, split)
    first = part * CAMPAIGNS_IN_A_PART
    for number, rows in enumerate(design.campaigns[first:][:CAMPAIGNS_IN_A_PART], first):
        rng = recipe.rng(2, SPLITS.index(split), number)
        check_all = split.startswith("stopping")
        one = simulate_campaign(rng, design.truths[rows], codes[rows_of[rows]], number, check_all)
        found.setdefault(one.numbers.shape[1], []).append(one)
    arrays = {
        f"{name}{curves}": values
        for curves, parts in found.items()
        for name, values in PretrainingExamples.joined(parts)._asdict().items()
    }
    folder.save(f"examples/{split}{part}", **arrays, cpu_seconds=time.thread_time() - began)


def train_network(run: RunHandle, number: int) -> float:
    """Bring a network to the end of a round, and return the bits that it has gained.

    ``number`` is the round times the number of networks, plus the network's index.
    """
    folder = PretrainingFolder(run.path)
    batches = _batches(run)
    prepare_jax()
    from q2237dask.neural.training import train_until

    goal, member = divmod(number, batches.recipe.networks)
    seed = int(batches.recipe.rng(4, member).integers(2**62))
    network = new_network(seed, batches.standardiser)
    return train_until(goal, network, batches, member, folder)


def write_weights(run: RunHandle, _: int) -> None:
    """Write the networks, the test of typicality, and the scores on the stopping split."""
    folder = PretrainingFolder(run.path)
    batches = _batches(run)
    prepare_jax()
    from q2237dask.neural.layers import arrays_under
    from q2237dask.neural.pretrained.expectations import Expectations
    from q2237dask.neural.pretrained.shipped_scores import scored

    recipe = batches.recipe
    standardiser = batches.standardiser
    arrays = asdict(standardiser)
    seconds = {stage: _cpu_seconds(folder, stage) for stage in ("tracks", "examples")}
    for member in range(recipe.networks):
        checkpoint = folder.require(f"network{member}")
        for name, array in arrays_under("best.", checkpoint).items():
            arrays[f"network{member}.{name}"] = array.astype(np.float16)
        arrays[f"shrinkage{member}"] = checkpoint["shrinkage"]
        seconds[f"network{member}"] = float(checkpoint["cpu_seconds"])

    rng = recipe.rng(5)
    training = [part.checked_by_kind() for part in batches.training]
    held_out = [part.checked_by_kind() for part in batches.held_out]
    steps = round(_REGRESSION_SHARE * recipe.steps)
    arrays |= Expectations.fit(rng, standardiser, training, held_out, steps).arrays()

    # The scores are those of the rounded weights, which are what a run will use.
    members = members_in(arrays, standardiser, recipe.networks)
    for by_kind in held_out:
        for kind, part in by_kind.items():
            arrays |= scored(rng, members, standardiser, kind, part)

    stars = Stars().model_dump(exclude={"mean_masses_msun", "fraction_scales"})
    about = {
        "format": FORMAT,
        "recipe": asdict(recipe),
        "settings": {"nuisances": NUISANCES.model_dump(), "stars": stars},
        "fields": {split: len(design_of(recipe, split).fields) for split in SPLITS},
        "examples": sum(len(part.kind) for part in batches.training),
        "cpu_seconds": {name: round(one) for name, one in seconds.items()},
    }
    folder.save("weights", about=np.array(json.dumps(about)), **arrays)


def _cpu_seconds(folder: PretrainingFolder, stage: str) -> float:
    total = 0.0
    for file in (folder.path / stage).glob("*.npz"):
        with np.load(file) as saved:
            total += float(saved["cpu_seconds"])
    return total


@lru_cache(maxsize=1)
def _tracks(run: RunHandle, split: Split) -> tuple[np.ndarray, np.ndarray]:
    """Every track, and each truth's rows among them."""
    run.check()
    folder = PretrainingFolder(run.path)
    design = design_of(folder.recipe(), split)
    codes = np.empty(0, np.int16)
    for n in range(design.field_parts):
        part = folder.require(f"tracks/{split}{n}")["codes"]
        if not codes.size:
            codes = np.empty((len(design.tracks.radius_re), *part.shape[1:]), np.int16)
        codes[np.concatenate(design.fields[n * FIELDS_IN_A_PART :][:FIELDS_IN_A_PART])] = part
    return codes, tracks_by_truth(design.truths)


@lru_cache(maxsize=1)
def _batches(run: RunHandle) -> PretrainingBatches:
    run.check()
    _tracks.cache_clear()
    folder = PretrainingFolder(run.path)
    recipe = folder.recipe()
    training = _examples(folder, "training") + _examples(folder, "training-epochs")
    standardiser = Standardiser.fit([part.encoded.take(slice(None, None, 16)) for part in training])
    held_out = _examples(folder, "stopping") + _examples(folder, "stopping-epochs")
    return PretrainingBatches(recipe, standardiser, training, held_out, recipe.steps)


def _examples(folder: PretrainingFolder, split: Split) -> list[PretrainingExamples]:
    """A split's examples, with one part for each number of light curves."""
    count = design_of(folder.recipe(), split).campaign_parts
    parts = [folder.require(f"examples/{split}{n}") for n in range(count)]
    return [
        PretrainingExamples(
            *(_taken(parts, f"{name}{curves}") for name in PretrainingExamples._fields)
        )
        for curves in CURVES
    ]


def _taken(parts: list[dict[str, np.ndarray]], name: str) -> np.ndarray:
    """Joined, and dropped from the parts, so that memory never holds two copies of them all."""
    return np.concatenate([part.pop(name) for part in parts if name in part])
