"""The candidate tracks for one observed light curve."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from q2237dask.patterns.rays.animation import Animation
from q2237dask.search.fitting.segment import Segment
from q2237dask.search.fitting.starts import Starts, misfit_of_starts
from q2237dask.simulation.light_curves import blended
from q2237dask.simulation.tracks import Path, image_curves


@dataclass(frozen=True)
class Pool:
    """The candidate tracks for one light curve, at one velocity.

    A candidate is a start on one image, or for a blend, a start on each of its images.
    """

    animation: Animation
    path: Path
    images: list[int]
    starts: list[Starts]
    partners: list[np.ndarray]  # [later image, candidate]: random starts to go with the first's
    flux_shares: np.ndarray | None

    @classmethod
    def from_starts(
        cls,
        rng: np.random.Generator,
        animation: Animation,
        path: Path,
        segment: Segment,
        curve: int,
        starts: list[Starts],
    ) -> Self:
        """Gather the candidates of light curve ``curve`` from every image's ``starts``."""
        images = segment.members(curve)
        own = [starts[image] for image in images]
        partners = [rng.integers(len(later), size=len(own[0])) for later in own[1:]]
        shares = None
        if partners and segment.flux_shares is not None:
            shares = segment.flux_shares[[curve]][:, images]
        return cls(animation, path, images, own, partners, shares)

    @property
    def size(self) -> int:
        """The number of candidates."""
        return len(self.starts[0])

    def positions_px(self, index: np.ndarray) -> np.ndarray:
        """Return some candidates' starts, as [candidate, image in the light curve, (x, y)]."""
        chosen = [index, *(partner[index] for partner in self.partners)]
        return np.stack([s.positions_px(i) for s, i in zip(self.starts, chosen, strict=True)], 1)

    def curves(self, index: np.ndarray) -> np.ndarray:
        """The light curve's microlensing in magnitudes, [candidate, time]."""
        if not self.partners:
            own_px = self.starts[0].positions_px(index)
            return image_curves(self.animation, self.path, self.images[0], own_px)
        positions_px = self.positions_px(index)
        each = [
            image_curves(self.animation, self.path, image, positions_px[:, place])
            for place, image in enumerate(self.images)
        ]
        return blended(np.stack(each, axis=1), self.flux_shares)[:, 0]

    def misfit(self, matrix: np.ndarray, aim: np.ndarray) -> np.ndarray:
        """The squared length of ``matrix @ curve - aim`` for every candidate, as a matrix."""
        first = self.starts[0]
        if not self.partners:
            return misfit_of_starts(self.animation, self.path, self.images[0], first, matrix, aim)
        gaps = self.curves(np.arange(self.size)) @ matrix.T - aim
        return (gaps**2).sum(axis=1).astype(np.float32).reshape(-1, first.width)
