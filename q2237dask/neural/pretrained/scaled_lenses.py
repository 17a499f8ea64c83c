"""Lenses as the few dimensionless numbers that their microlensing depends on.

Lengths are in Einstein radii of one solar mass, times in the span of the light curves, and speeds
in the width of the velocity prior. Vectors are (East, North).
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from q2237dask.config import Config
from q2237dask.neural.encoding import Encoded
from q2237dask.physics.geometry import Geometry
from q2237dask.physics.kinematics import sky_direction

IMAGES = 4
MODELS = np.array([0.0, 0.5, 1.0])  # the places along a sequence of macro models that describe it


@dataclass(frozen=True)
class Lenses:
    """Any number of lenses, each padded to `IMAGES` images. Indexing selects lenses."""

    macro: np.ndarray  # [lens, image, model, (tangential, radial eigenvalue, kappa in stars)]
    curve: np.ndarray  # [lens, image]: the light curve that holds it; -1 where there is no image
    ridge_rad: np.ndarray  # [lens, image]: the position angle of the pattern's ridges
    rotation: np.ndarray  # [lens, image, 2]: the stars' streaming velocity
    centre: np.ndarray  # [lens, 2]: of the velocity prior
    dispersion: np.ndarray  # [lens]: of the stars
    travel: np.ndarray  # [lens]: how far a unit of speed carries the source
    macro_error: np.ndarray  # [lens]: the rms error of each image's kappa and gamma

    @classmethod
    def from_settings(cls, config: Config, geometry: Geometry, span_days: float) -> Self:
        """One lens. Its sequence is that of its macro models, or else of its fraction scales."""
        lens = config.lens
        scales = config.stars.fraction_scales
        ends = lens.stellar_mass_fractions
        sigma_kms = geometry.prior_sigma_kms(config.prior)
        models = [lens.at(np.interp(at, (0, 1), ends)) if ends else lens for at in MODELS]
        macro = [
            [
                (1 - i.kappa - i.gamma, 1 - i.kappa + i.gamma, i.kappa * i.stellar_fraction * scale)
                for i in model.images.values()
            ]
            for model, scale in zip(models, np.linspace(scales[0], scales[-1], 3), strict=True)
        ]
        curves = list(lens.light_curves)
        images = models[1].images
        padded = np.minimum(np.arange(IMAGES), len(images) - 1)
        curve = np.array([curves.index(i.light_curve or name) for name, i in images.items()])
        rotation = [i.rotation_kms * sky_direction(i.rotation_angle_deg) for i in images.values()]
        travel_cm = sigma_kms * geometry.cm_per_day_per_kms * span_days
        return cls(
            np.swapaxes(macro, 0, 1)[None, padded],
            np.where(np.arange(IMAGES) == padded, curve[padded], -1)[None],
            np.radians([i.position_angle_deg for i in images.values()])[None, padded],
            np.array(rotation)[None, padded] / sigma_kms,
            np.array([geometry.prior_centre_kms]) / sigma_kms,
            np.array([lens.stellar_dispersion_kms / sigma_kms]),
            np.array([travel_cm / geometry.solar_einstein_radius_cm]),
            np.array([config.pretrained.macro_error]),
        )

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    @property
    def curves(self) -> np.ndarray:
        """How many light curves each lens has."""
        return self.curve.max(axis=1) + 1

    def macro_at(self, place: np.ndarray | float) -> np.ndarray:
        """The macro models [lens, image, 3] at a ``place``, from 0 to 1, along each sequence."""
        shares = np.maximum(1 - 2 * np.abs(np.reshape(place, (-1, 1)) - MODELS), 0)
        return (self.macro * shares[:, None, :, None]).sum(axis=2)

    def fluxes(self, place: np.ndarray | float = 0.5) -> np.ndarray:
        """The macro magnification of each image that a curve holds: [lens, light curve, image]."""
        held = self.curve[:, None] == np.arange(self.curves.max())[:, None]
        return held / np.abs(self.macro_at(place)[..., :2].prod(axis=-1))[:, None]

    def velocities(self, lens_velocity: np.ndarray, macro: np.ndarray) -> np.ndarray:
        """The source's velocity [lens, image, (x, y)] on each pattern, as in `Kinematics`."""
        cos = np.cos(self.ridge_rad)
        sin = np.sin(self.ridge_rad)
        turn = np.stack([np.stack([cos, -sin], -1), np.stack([sin, cos], -1)], -2)
        streaming = np.einsum("lixe,lie->lix", turn, self.rotation) * macro[..., :2]
        return -np.einsum("lixe,le->lix", turn, lens_velocity) - streaming

    def order(self) -> np.ndarray:
        """The network's order of each lens's light curves: minima first, then the brightest."""
        fluxes = self.fluxes()
        saddle = np.take_along_axis(self.macro[:, :, 1, 0] < 0, fluxes.argmax(axis=2), 1)
        return np.lexsort((-fluxes.sum(axis=2), saddle), axis=1)

    def described(self, encoded: Encoded) -> Encoded:
        """Photometry of these lenses, or of this one, with their `context` and in their `order`.

        One band gets a colour of zero, so that the network takes it as it does several.
        """
        context = self.context()
        context = np.broadcast_to(context, (len(encoded.numbers), *context.shape[1:]))
        whole = Encoded(
            np.pad(encoded.curves, [(0, 0), (0, 0), (0, 2 - encoded.curves.shape[2]), (0, 0)]),
            encoded.coverage,
            np.concatenate([encoded.numbers, context], axis=-1).astype(np.float16),
            encoded.checks.astype(np.float16),
        )
        rows = np.arange(len(context))[:, None]
        return Encoded(*(one[rows, self.order()] for one in whole))

    def reference_rad(self) -> np.ndarray:
        """The direction from which the network counts angles: the first curve's ridges."""
        rows = np.arange(len(self.curve))
        image = self.fluxes()[rows, self.order()[:, 0]].argmax(axis=1)
        return self.ridge_rad[rows, image] % np.pi

    def context(self) -> np.ndarray:
        """All that the network is told of a lens, as [lens, light curve, number]."""
        reduced, scale = without_smooth_matter(self.macro)
        models = [
            np.log(reduced[..., 2]),
            np.log(np.abs(reduced[..., 0])),
            np.log(reduced[..., 1]),
            np.log(scale),
        ]
        # The ends of a sequence are given by how they differ from its middle.
        own = [np.stack([m[..., 1], m[..., 0] - m[..., 1], m[..., 2] - m[..., 1]]) for m in models]
        turn = self.ridge_rad - self.reference_rad()[:, None]
        x, y = np.moveaxis(self.velocities(self.centre, self.macro[:, :, 1]), -1, 0)
        drift = [x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn), abs(x)]
        angles = [np.sign(self.macro[:, :, 1, 0]), np.cos(2 * turn), np.sin(2 * turn)]
        images = np.moveaxis(np.concatenate([*own, angles, drift]), 0, -1)
        fluxes = self.fluxes()
        shares = fluxes / fluxes.sum(axis=2, keepdims=True)
        brightest = shares.argmax(axis=2)[..., None] == np.arange(IMAGES)
        others = np.where(brightest, 0, shares)
        whole = np.column_stack(
            [np.log(self.travel + 1e-3), self.dispersion, self.curves, self.macro_error]
        )
        parts = [
            brightest @ images,
            # Of a blend's fainter images: their stars, tangential eigenvalue, parity and direction.
            (others @ images)[..., [0, 3, 12, 13, 14]],
            others.sum(axis=2, keepdims=True),
            np.broadcast_to(whole[:, None], (*shares.shape[:2], whole.shape[1])),
        ]
        return np.concatenate(parts, axis=-1, dtype=np.float32)


def without_smooth_matter(macro: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The equivalent image whose smooth matter has a radial eigenvalue of 1, and the scale c.

    Dividing the lens equation by c leaves its form, with source-plane lengths divided by the root
    of c and lens-plane lengths multiplied by it. This is the mass-sheet degeneracy, and it leaves
    two numbers of the three. Scaling by 1 less the smooth convergence would fail where that is 0.
    """
    scale = macro[..., 1] + macro[..., 2]
    return macro / scale[..., None], scale
