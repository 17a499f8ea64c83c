"""The folder in which a network is pretrained, and the design that follows from its recipe."""

import json
import math
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple, Self, get_args

import numpy as np

from q2237dask.errors import InputError
from q2237dask.model.streams import Stream, random_stream
from q2237dask.neural.pretrained.random_lenses import LensTruths
from q2237dask.neural.pretrained.track_bank import TrackGeometry
from q2237dask.store.arrays import ArrayFolder
from q2237dask.store.files import read_json, write_text

# They share no lens, star field or night. The stopping ones set each network's temperature.
Split = Literal["training", "stopping", "training-epochs", "stopping-epochs"]
SPLITS: tuple[Split, ...] = get_args(Split)
FIELDS_IN_A_PART = 50
CAMPAIGNS_IN_A_PART = 50
# Each split's truths, fields and campaigns, as shares of the recipe's, and how often each truth is
# observed, on other nights and with other nuisances.
_SHARES = {
    "training": (1, 1, 1, 4),
    "stopping": (0.04, 0.1, 0.15, 1),
    "training-epochs": (0.8, 0.3125, 1.5, 2),
    "stopping-epochs": (0.02, 0.05, 0.15, 1),
}


@dataclass(frozen=True)
class Recipe:
    """The seed and the sizes of a pretraining. The defaults made the shipped weights."""

    seed: int = 0
    truths: int = 450_000
    fields: int = 6400
    campaigns: int = 3200  # sets of nights
    steps: int = 26_000
    networks: int = 2

    def scaled(self, scale: float) -> Self:
        """The recipe with ``scale`` times the truths, fields, campaigns and steps."""
        least = {"truths": 400, "fields": 8, "campaigns": 8, "steps": 8}
        return replace(
            self, **{k: max(round(getattr(self, k) * scale), n) for k, n in least.items()}
        )

    def rng(self, *place: int) -> np.random.Generator:
        """The random numbers of one piece of the work, which ``place`` names."""
        return random_stream(self.seed, Stream.PRETRAINING, *place)


class PretrainingDesign(NamedTuple):
    """One split's truths, and how they are shared among star fields and sets of nights."""

    truths: LensTruths
    tracks: TrackGeometry
    fields: list[np.ndarray]  # the tracks that each one serves
    campaigns: list[np.ndarray]  # the truths that each set of nights observes

    @property
    def field_parts(self) -> int:
        """How many tasks shoot the fields."""
        return math.ceil(len(self.fields) / FIELDS_IN_A_PART)

    @property
    def campaign_parts(self) -> int:
        """How many tasks simulate the photometry."""
        return math.ceil(len(self.campaigns) / CAMPAIGNS_IN_A_PART)


@lru_cache(maxsize=4)
def design_of(recipe: Recipe, split: Split) -> PretrainingDesign:
    """The design of one split, which follows from the recipe alone."""
    *shares, uses = _SHARES[split]
    rng = recipe.rng(0, SPLITS.index(split))
    count = max(round(shares[0] * recipe.truths), 400)
    truths = LensTruths.draw(rng, count, single_epoch=split.endswith("epochs"))
    tracks = TrackGeometry.from_truths(truths)
    fields = tracks.groups(max(round(shares[1] * recipe.fields), 8))
    # Shuffled, so that every part takes about as long.
    fields = [fields[n] for n in rng.permutation(len(fields))]
    campaigns = []
    each = count * uses / max(shares[2] * recipe.campaigns, 1)
    kinds = np.column_stack([truths.lenses.curves, truths.band_reach])
    for kind in np.unique(kinds, axis=0):
        own = np.flatnonzero((kinds == kind).all(axis=1))
        for _ in range(int(uses)):
            own = rng.permutation(own)
            by_span = own[np.argsort(truths.years[own] * rng.lognormal(0, 0.05, own.size))]
            campaigns += np.array_split(by_span, min(max(round(own.size / each), 1), own.size))
    return PretrainingDesign(
        truths, tracks, fields, [campaigns[n] for n in rng.permutation(len(campaigns))]
    )


class PretrainingFolder(ArrayFolder):
    """A pretraining's recipe, tracks, examples, checkpoints and weights."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.weights, self._recipe = self.path / "weights.npz", self.path / "recipe.json"

    def refuse_other(self, recipe: Recipe) -> None:
        """Raise `InputError` unless the folder is empty or holds this recipe's work."""
        if self.path.is_file() or (not self._recipe.exists() and any(self.path.glob("[!.]*"))):
            raise InputError(f"{self.path} is not an empty folder; choose another --out")
        stored = read_json(self._recipe)
        if stored not in (None, asdict(recipe)):
            raise InputError(
                f"{self.path} holds a pretraining with another seed or scale, {stored}; choose"
                " another --out"
            )

    def start(self, recipe: Recipe) -> None:
        """Record the recipe, and make the stages' folders."""
        self.refuse_other(recipe)
        write_text(self._recipe, json.dumps(asdict(recipe), indent=1))
        for stage in ("tracks", "examples"):
            (self.path / stage).mkdir(exist_ok=True)

    def recipe(self) -> Recipe:
        """The recipe that was recorded."""
        return Recipe(**read_json(self._recipe) or {})
