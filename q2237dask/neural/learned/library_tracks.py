"""The truths to simulate, the star field that serves each, and their tracks read on a cluster.

Fields are split, never curves: some are kept back for the checks, and each network stops on
others that it does not train on.
"""

import math
import time
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr
from rich.console import Console

from q2237dask.cluster.connection import Connection
from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.progress import progress
from q2237dask.cluster.submission import run_graphs
from q2237dask.cluster.timed import Timed
from q2237dask.model.streams import Stream, random_stream
from q2237dask.neural.learned.learned_folder import LearnedFolder
from q2237dask.patterns.library.bank import MapBank
from q2237dask.patterns.library.field_resolution import CLASS_STRETCH, COARSENESS, Place
from q2237dask.patterns.library.field_tasks import graph_on_field
from q2237dask.patterns.library.library_folder import Field
from q2237dask.patterns.library.record import load_bank
from q2237dask.physics.sources import source_for
from q2237dask.simulation.microlensing import mean_radii_cm, read_microlensing
from q2237dask.simulation.nights import Nodes
from q2237dask.simulation.track_codes import STARTS, encode_tracks

HELD_OUT = -1
_HELD_OUT_EVERY = 4
_TRUTHS_AT_ONCE = 4096
FIELDS = "star fields"  # the label of the stage that reads them
_READ_AT_ONCE = 1024


@dataclass(frozen=True)
class LibraryTracks:
    """Truths from the prior, with their microlensing as it was read from a library."""

    quantiles: np.ndarray  # [truth, parameter]: where each lies in the prior
    fields: np.ndarray  # [truth]: the key of its star field
    folds: np.ndarray  # [truth]: as `fold_of` gives them
    codes: np.ndarray  # [truth, start, image, ...], as `encode_tracks` gives them

    @property
    def training_rows(self) -> np.ndarray:
        """The truths that networks may train or stop on."""
        return np.flatnonzero(self.folds != HELD_OUT)

    @property
    def held_out_rows(self) -> np.ndarray:
        """The truths that are kept back for the checks."""
        return np.flatnonzero(self.folds == HELD_OUT)


def fold_of(place: Place, networks: int) -> int:
    """``HELD_OUT``, or the network that stops on the field. The others train on it."""
    if place.group % _HELD_OUT_EVERY == 1:
        return HELD_OUT
    earlier_held_out = (place.group + _HELD_OUT_EVERY - 2) // _HELD_OUT_EVERY
    return (place.group - earlier_held_out + place.mass_class) % networks


def draw_design(bank: MapBank, nodes: Nodes) -> xr.Dataset:
    """Draw the truths, and give each a star field that resolves its disk.

    The Dataset has ``prior_quantile``, ``field``, ``fold`` and each network's ``training_weight``.
    """
    config = bank.config
    prior = bank.prior
    places = bank.learned_places
    networks = config.learned.networks
    rng = random_stream(config.seed, Stream.TRAINING_TRUTHS)
    held_out = config.learned.held_out_truths
    quantiles = rng.random((held_out + config.learned.simulations, len(prior.varied)))
    folds = np.array([fold_of(place, networks) for place in places])
    trains = (folds != HELD_OUT) & (folds != np.arange(networks)[:, None])
    chosen = np.empty(len(quantiles), int)
    weight = np.zeros((len(quantiles), networks), np.float32)
    for begin in range(0, len(quantiles), _TRUTHS_AT_ONCE):
        rows = np.arange(begin, min(begin + _TRUTHS_AT_ONCE, len(quantiles)))
        allowed = (folds == HELD_OUT) == (rows < held_out)[:, None]
        serving = _serving(bank, nodes, prior.at(quantiles[rows]), allowed)
        count = serving.sum(axis=1)
        chosen[rows] = (serving.cumsum(axis=1) > (rng.random(rows.size) * count)[:, None]).argmax(1)
        # A network lacks some fields. The rest make up for them, so that it sees the true prior.
        own = serving.astype(np.float32) @ trains.T.astype(np.float32)
        weight[rows] = trains[:, chosen[rows]].T * count[:, None] / np.maximum(own, 1)
    for name in bank.spec(places[0]).quantiles.keys() & set(prior.varied):
        column = prior.varied.index(name)
        grid = getattr(prior.distributions[name], "nodes", ())
        own = np.array([bank.spec(place).quantiles[name] for place in places])[chosen]
        # A node of a grid stands for its whole share of the quantiles.
        if len(grid):
            own = (np.floor(own * len(grid)) + quantiles[:, column]) / len(grid)
        quantiles[:, column] = own
    variables = {
        "prior_quantile": (("truth", "parameter"), quantiles),
        "field": (("truth",), np.array([place.key for place in places])[chosen]),
        "fold": (("truth",), folds[chosen]),
        "training_weight": (("truth", "network"), weight),
    }
    return xr.Dataset(variables, {"parameter": prior.varied})


def _serving(
    bank: MapBank, nodes: Nodes, truths: dict[str, np.ndarray], allowed: np.ndarray
) -> np.ndarray:
    """[truth, field]: those that resolve the disk and hold the track, or else come nearest."""
    places = bank.learned_places
    resolution = bank.resolution
    geometry = bank.geometry
    unit_cm = geometry.solar_einstein_radius_cm
    least = resolution.least_stretch(bank.travel)
    stretch = np.sqrt(truths["mean_mass_msun"])[:, None] / [p.einstein_radius for p in places]
    sampled = stretch * [resolution.sampled_radius(place) for place in places]
    rotation_kms = max(image.rotation_kms for image in bank.config.lens.images.values())
    reach = (truths["speed_kms"] + rotation_kms) * geometry.cm_per_day_per_kms * np.ptp(nodes.jd)
    source = source_for(bank.config.disks.profile)
    sharpest = source.sharpest(truths, nodes.wavelength_ratios)
    radius = (sharpest * mean_radii_cm(source, truths, nodes)).min(axis=1)[:, None] / unit_cm
    # A track that is too long for the finest window is read on the next, four times as coarse.
    rooms = [bank.spec(place).room_re[0] * place.einstein_radius for place in places]
    sampled = np.where(stretch * rooms >= reach[:, None] / unit_cm, sampled, 4 * sampled)
    sampled[~allowed | (stretch < least * (1 - 1e-6))] = np.inf
    finest = COARSENESS * resolution.resolved_radius * least * CLASS_STRETCH
    enough = np.maximum(COARSENESS * radius, finest)
    return sampled <= np.maximum(enough, 1.2 * sampled.min(axis=1, keepdims=True))


def collect_tracks(
    connection: Connection,
    run: RunHandle,
    bank: MapBank,
    design: xr.Dataset,
    nodes: Nodes,
    stream: Stream,
    terminal: Console,
) -> tuple[np.ndarray, float]:
    """Read a design's tracks beside their star fields. It resumes where it was stopped.

    It returns the codes [truth, start, image, node] and their CPU seconds. Each field's codes stay
    in the learned folder's ``tracks``, for the caller to remove.
    """
    folder = LearnedFolder(run.path)
    field = design["field"].values
    (folder.path / "tracks").mkdir(parents=True, exist_ok=True)
    quantiles = design["prior_quantile"].values
    folder.save("tracks/design", quantiles=quantiles, field=field, stream=stream, **nodes._asdict())
    keys = np.unique(field).tolist()
    missing = [key for key in keys if folder.load(f"tracks/{key}") is None]
    # Fields that must be shot are mixed among those that are read, so that the pace is steady.
    np.random.default_rng(0).shuffle(missing)
    graphs = (graph_on_field(run, bank, Place.from_key(key), read_tracks, key) for key in missing)
    done = len(keys) - len(missing)
    with progress(terminal, FIELDS, len(keys), done, agenda=connection.agenda) as advance:
        for key in run_graphs(connection, graphs):
            advance("", key)

    shape = (field.size, STARTS, len(bank.config.lens.images), nodes.jd.size)
    codes = np.empty(shape, np.int16)
    cpu_seconds = 0.0
    for key in keys:
        part = folder.require(f"tracks/{key}")
        codes[field == key] = part["codes"]
        cpu_seconds = cpu_seconds + float(part["cpu_seconds"])
    return codes, cpu_seconds


def read_tracks(run: RunHandle, key: int, field: Timed[Field]) -> int:
    """Read and store the microlensing of every truth that a field serves. Returns its key."""
    began = time.thread_time()
    bank = load_bank(run)
    design = _design(run)
    quantiles = design["quantiles"][design["field"] == key]
    nodes = Nodes(*(design[name] for name in Nodes._fields))
    rng = random_stream(bank.config.seed, Stream(int(design["stream"])), key)
    parts = [
        read_microlensing(rng, field.value, bank.geometry, nodes, bank.prior.at(some), STARTS)
        for some in np.array_split(quantiles, math.ceil(len(quantiles) / _READ_AT_ONCE))
    ]
    codes = encode_tracks(np.concatenate(parts))
    cpu_seconds = field.cpu_seconds.sum() + time.thread_time() - began
    LearnedFolder(run.path).save(f"tracks/{key}", codes=codes, cpu_seconds=cpu_seconds)
    return key


@lru_cache(maxsize=1)
def _design(run: RunHandle) -> dict[str, np.ndarray]:
    return LearnedFolder(run.path).require("tracks/design")
