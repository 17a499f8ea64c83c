"""The file of a finished pretraining: plain arrays, which say how they were made."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.model.parameters import PERIODS_DEG
from q2237dask.neural.compiler import prepare_jax
from q2237dask.neural.encoding import Standardiser
from q2237dask.neural.pretrained.ranges import OUTPUTS
from q2237dask.neural.pretrained.scaled_lenses import IMAGES
from q2237dask.store.arrays import read_arrays

if TYPE_CHECKING:  # JAX is slow to import
    from q2237dask.neural.ensemble import ShrunkNetwork
    from q2237dask.neural.network import PosteriorNetwork
    from q2237dask.neural.pretrained.expectations import Expectations

SHIPPED = Path(__file__).with_name("weights.npz")
FORMAT = 3
# Most outputs are nuisances, whose gradients would drown those of the parameters that users want.
_EMPHASIS = {
    "log_disk_area_cm2": 2.0,
    "size_slope": 1.5,
    "unmicrolensed_share": 1.0,
    "mean_mass_msun": 1.0,
}
_OTHER_EMPHASIS = 0.5


@dataclass(frozen=True)
class PretrainedWeights:
    """The contents of a weights.npz. JAX is imported only when a network is asked for."""

    name: str  # the start of the file's SHA-256
    arrays: dict[str, np.ndarray]

    @cached_property
    def about(self) -> dict[str, Any]:
        """How they were made.

        The keys are ``format``, ``recipe``, ``settings``, ``fields``, ``examples`` and
        ``cpu_seconds``.
        """
        return dict(json.loads(str(self.arrays["about"])))

    @property
    def standardiser(self) -> Standardiser:
        """The scaling of the networks' inputs."""
        return Standardiser(self.arrays["centres"], self.arrays["spreads"])

    @cached_property
    def members(self) -> list["ShrunkNetwork"]:
        """The posterior networks."""
        return members_in(self.arrays, self.standardiser, self.about["recipe"]["networks"])

    @cached_property
    def expectations(self) -> "Expectations":
        """The test of typicality."""
        prepare_jax()
        from q2237dask.neural.pretrained.expectations import Expectations

        return Expectations.from_arrays(self.standardiser, self.arrays)


def new_network(seed: int, standardiser: Standardiser) -> "PosteriorNetwork":
    """An untrained network for any lens and nights."""
    prepare_jax()
    from q2237dask.neural.network import Architecture, Output, PosteriorNetwork

    architecture = Architecture(
        convolutions=((4, 24), (2, 32), (2, 40), (4, 48), (2, 48)),
        curve_units=128,
        curve_layers=3,
        joint_units=160,
        conditional_units=32,
        terms=14,
    )
    return PosteriorNetwork(
        seed,
        curves=IMAGES,
        channels=5,
        numbers=standardiser.centres.size,
        outputs=[
            Output(name in PERIODS_DEG, emphasis=_EMPHASIS.get(name, _OTHER_EMPHASIS))
            for name in OUTPUTS
        ],
        architecture=architecture,
    )


def members_in(
    arrays: dict[str, np.ndarray], standardiser: Standardiser, count: int
) -> list["ShrunkNetwork"]:
    """The ``count`` networks among a file's arrays. They are stored in half precision."""
    template = new_network(0, standardiser)
    from q2237dask.neural.ensemble import ShrunkNetwork
    from q2237dask.neural.layers import with_arrays

    single = {
        name: array.astype(np.float32)
        for name, array in arrays.items()
        if name.startswith("network")
    }
    return [
        ShrunkNetwork(with_arrays(template, single, f"network{n}."), arrays[f"shrinkage{n}"])
        for n in range(count)
    ]


def weights_of(config: Config) -> PretrainedWeights:
    """The weights that the setting ``pretrained.weights`` names, or else the shipped ones."""
    path = Path(config.pretrained.weights or SHIPPED).expanduser()
    if not path.is_file():
        raise InputError(f"pretrained.weights: there is no file {path}")
    return _read(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=2)
def _read(path: Path, written_ns: int) -> PretrainedWeights:
    arrays = read_arrays(path) or {}
    if "about" not in arrays:
        raise InputError(f"{path} is damaged, or is not the weights.npz of `q2237dask pretrain`")
    name = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
    weights = PretrainedWeights(name, arrays)
    if weights.about["format"] != FORMAT:
        raise InputError(f"{path} was made by another version of q2237dask; pretrain again")
    return weights
