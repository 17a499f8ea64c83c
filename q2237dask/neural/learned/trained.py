"""A trained run, applied to photometry on its nights."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.model.parameters import PARAMETERS
from q2237dask.model.prior import Prior
from q2237dask.model.streams import Stream, random_stream
from q2237dask.neural.compiler import prepare_jax
from q2237dask.neural.conditioned import ConditionedNetwork, Typicality, WeighedDraws
from q2237dask.neural.encoding import Encoded, Standardiser
from q2237dask.neural.ensemble import ShrunkNetwork, densities_at, sample_quantiles
from q2237dask.neural.explaining.odds import profile_odds
from q2237dask.neural.layers import with_arrays
from q2237dask.neural.learned.learned_folder import LearnedFolder
from q2237dask.neural.learned.training_set import TrainingSet, nights_of
from q2237dask.neural.network import Architecture, Output, PosteriorNetwork
from q2237dask.neural.track_set import TrackSet
from q2237dask.neural.typicality import PERCENTILES
from q2237dask.physics.geometry import lens_geometry
from q2237dask.physics.sources import free_shape
from q2237dask.posteriors.words import how_to_add
from q2237dask.simulation.light_curves import in_order_of_lens
from q2237dask.simulation.nights import Nights
from q2237dask.store.files import open_dataset

_DRAWS = 2**14  # from the posterior, and as many from the prior
_QUICK_DRAWS = 1024
_LIKELY_VALUES = 2.4e7  # in the tracks that a fit chooses from
_FEWEST_LIKELY = 512
_MOST_WEIGHED = 2**17
_SAME_NIGHT_DAYS = 0.5
_ARCHITECTURE = Architecture(
    convolutions=((4, 16), (2, 32), (2, 32), (4, 32)),
    curve_units=48,
    curve_layers=2,
    joint_units=64,
    conditional_units=24,
    terms=10,
)
# A field has one shape of disk, so learning shapes would teach a network to know its fields.
_OF_THE_SHAPE = ("cos_inclination", "disk_angle_deg")


def new_network(
    seed: int,
    nights: Nights,
    standardiser: Standardiser,
    names: list[str],
    detached: tuple[str, ...] = _OF_THE_SHAPE,
) -> PosteriorNetwork:
    """An untrained network for one lens's nights, which infers the parameters in ``names``."""
    return PosteriorNetwork(
        seed,
        curves=nights.curves,
        channels=2 * min(nights.bands, 2) + 1,
        numbers=standardiser.centres.size,
        outputs=[Output(PARAMETERS[name].period is not None, name in detached) for name in names],
        architecture=_ARCHITECTURE,
    )


@dataclass(frozen=True)
class Ensemble:
    """A run's networks, with the scaling of their inputs."""

    standardiser: Standardiser
    members: list[ShrunkNetwork]

    @classmethod
    def load(cls, folder: LearnedFolder, nights: Nights, names: list[str], networks: int) -> Self:
        """The best round of each of so many ``networks``, for the parameters in ``names``."""
        scaling = folder.require("scaling")
        if scaling.keys() != Standardiser.__dataclass_fields__.keys():
            raise InputError(
                "this run's networks were trained by an earlier version, and cannot"
                " take other photometry. The run's own posterior stays. To train them again, repeat"
                " the run's command with a new --out"
            )
        standardiser = Standardiser(**scaling)
        template = new_network(0, nights, standardiser, names)
        stored = (folder.require(f"network{member}") for member in range(networks))
        members = [
            ShrunkNetwork(with_arrays(template, one, "best."), one["shrinkage"]) for one in stored
        ]
        return cls(standardiser, members)

    def sample(self, rng: np.random.Generator, encoded: Encoded, each: int) -> np.ndarray:
        """Quantiles [simulation, draw, parameter], ``each`` of them from every network."""
        return sample_quantiles(rng, self.members, self.standardiser.inputs(encoded), each)

    def densities(self, encoded: Encoded, quantiles: np.ndarray) -> np.ndarray:
        """Posterior over prior for one set of photometry, [network, draw]."""
        return densities_at(self.members, self.standardiser.inputs(encoded), quantiles)


class TrainedRun(ConditionedNetwork):
    """The finished learned run in ``run_path``, for any magnitudes on its nights.

    It raises `InputError` if the run's networks are missing or stale.
    """

    estimator = "learned"

    def __init__(self, run_path: Path) -> None:
        prepare_jax()
        self.folder = folder = LearnedFolder(run_path)
        config = folder.run.config()
        if folder.checks() is None:
            raise InputError(
                f"{run_path} has no trained estimator; {how_to_add(config, 'learned')}"
            )
        folder.refuse_stale()
        self.observed = folder.observed()
        prior = Prior(config, lens_geometry(config.lens, config.cosmology))
        super().__init__(config, prior, nights_of(config, self.observed))
        self.mag = points_on(config, self.observed, self.observed)
        self.ensemble = Ensemble.load(folder, self.nights, prior.varied, config.learned.networks)
        self._reference = folder.reference()
        self._percentiles = np.percentile(
            folder.require("held_out")["numbers"], PERCENTILES, axis=0
        )

    def weigh(self, encoded: Encoded) -> WeighedDraws:
        """Half of the draws come from the prior, so that another prior can weigh them too."""
        rng = random_stream(self.config.seed, Stream.POSTERIOR)
        [likely] = self.ensemble.sample(rng, encoded, _DRAWS // len(self.ensemble.members))
        quantiles = np.concatenate([likely, rng.random(likely.shape)])
        densities = self.ensemble.densities(encoded, quantiles)
        attrs = {"median_quantiles": np.median(likely, axis=0).tolist()}
        return WeighedDraws(self.prior.at(quantiles), densities, densities.mean(axis=0) + 1, attrs)

    def typicality(self, encoded: Encoded) -> Typicality:
        """Against the run's own simulations."""
        tests = encoded.known_tests
        share_odder = float(self._reference.typicality(tests)[0])
        return Typicality(share_odder, self._percentiles, self._reference.surprises(tests)[0])

    def quick_draws(self, encoded: Encoded) -> Iterator[dict[str, np.ndarray]]:
        """Draws from the networks themselves."""
        each = _QUICK_DRAWS // len(self.ensemble.members)
        for version in range(len(encoded.numbers)):
            rng = random_stream(self.config.seed, Stream.POSTERIOR, 1)
            one = encoded.take(slice(version, version + 1))
            yield self.prior.at(self.ensemble.sample(rng, one, each)[0])

    def likely_tracks(
        self, rng: np.random.Generator, encoded: Encoded
    ) -> tuple[TrackSet, np.ndarray]:
        """The training set. Its truths are draws from the prior, which the likelihood weighs."""
        data = self._training_set()
        count = min(len(data.quantiles), _MOST_WEIGHED)
        # As many at once as the posterior has draws, so that nothing more is compiled.
        blocks = np.resize(np.arange(count), (math.ceil(count / (2 * _DRAWS)), 2 * _DRAWS))
        densities = [self.ensemble.densities(encoded, data.quantiles[rows]) for rows in blocks]
        weight = np.concatenate(densities, axis=1).mean(axis=0)[:count]
        draws = max(int(_LIKELY_VALUES / data.codes[0].size), _FEWEST_LIKELY)
        return data.tracks, rng.choice(count, draws, p=weight / weight.sum())

    def profile_odds(self) -> dict[str, Any]:
        """From the held-out truths, if the profile is free and the training set is there."""
        if not free_shape(self.config) or not self.folder.training_set.exists():
            return {}
        data = self._training_set()
        rng = random_stream(self.config.seed, Stream.POSTERIOR, 3)
        held_out = data.held_out_rows
        [own] = self.ensemble.sample(rng, self.encoder.encode(self.mag[:, None]), 4 * _QUICK_DRAWS)

        def fitted(rows: np.ndarray) -> np.ndarray:
            return self.ensemble.sample(rng, data.encoded(rng, held_out[rows]), _QUICK_DRAWS // 4)

        return profile_odds(self.prior, own, data.quantiles[held_out], fitted)

    def _training_set(self) -> TrainingSet:
        table = open_dataset(self.folder.training_set, mask_and_scale=False)
        return TrainingSet.from_table(self.config, self.observed, table, self.prior)


def points_on(config: Config, own: xr.Dataset, photometry: xr.Dataset) -> np.ndarray:
    """The magnitudes of ``photometry`` at the points of a run's ``own``, which it must have."""
    bands = config.data.bands or []
    if len(bands) > 1 and "band" not in photometry.variables:
        raise InputError(f"the run fits the bands {bands}; read the photometry with bands={bands}")
    photometry = in_order_of_lens(config, photometry)
    count = photometry.sizes["epoch"]
    if count != own.sizes["epoch"]:
        raise InputError(
            f"the photometry has {count} nights, and the run was trained on {own.sizes['epoch']};"
            " for other nights, start another run with the same --patterns"
        )

    def in_order(table: xr.Dataset) -> np.ndarray:
        keys = ["jd", "band"] if len(bands) > 1 else ["jd"]
        return np.lexsort([table[key].values for key in keys])

    photometry = photometry.isel(epoch=in_order(photometry)[np.argsort(in_order(own))])
    apart = np.abs(photometry["jd"].values - own["jd"].values) > _SAME_NIGHT_DAYS
    if len(bands) > 1:
        apart |= photometry["band"].values != own["band"].values
    seen = np.isfinite(own["mag"].values)
    lacking = seen & (apart[:, None] | ~np.isfinite(photometry["mag"].values))
    if lacking.any():
        epoch, curve = np.argwhere(lacking)[0]
        raise InputError(
            f"the run was trained with image {own['image'].values[curve]} on JD"
            f" {own['jd'].values[epoch]:.2f}, which the photometry lacks; for other nights, start"
            " another run with the same --patterns"
        )
    return photometry["mag"].values[seen]


def trained(path: Path) -> TrainedRun:
    """The networks of the run in ``path``. They are kept in memory until its files change."""
    folder = LearnedFolder(path)
    markers = (folder.checks_file, folder.run.config_file)
    return _loaded(path, *(marker.stat().st_mtime_ns for marker in markers if marker.exists()))


@lru_cache(maxsize=2)
def _loaded(path: Path, *written_ns: int) -> TrainedRun:
    return TrainedRun(path)
