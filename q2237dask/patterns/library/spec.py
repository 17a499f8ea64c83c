"""One star field's stars, disks and sampling, from its seed. Lengths are in its Einstein radii.

Its disks have one shape, and a few sizes. Any other size is read between two of those.
Every size's animation is centred on the same point of the same pattern.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.model.parameters import PARAMETERS
from q2237dask.model.prior import Prior
from q2237dask.model.streams import Stream, random_stream
from q2237dask.patterns.library.field_resolution import (
    GROUP,
    LEAST_STRETCH,
    FieldResolution,
    Place,
    digest,
)
from q2237dask.patterns.rays.animation import (
    Animation,
    Spectra,
    animate,
    draw_star_fields,
    shoot_view,
)
from q2237dask.patterns.rays.coding import FINEST_STEP_MAG
from q2237dask.patterns.rays.resolution import (
    MARGIN_RADII,
    Sampling,
    View,
    every_so_often,
    fast_pixels,
    frame_radii,
    pixel_radii,
)
from q2237dask.patterns.rays.window import WIDEST_WINDOW
from q2237dask.physics.disk import Disk
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.sources import source_for
from q2237dask.physics.stars import StarField

# In sampled radii. The smallest is blurred by its pixels, and stands for all smaller disks.
_SMALL_SIZES = (0.3, 0.75)
_SECOND_SIZE = 1.5
_SOFTENING = 0.4

_LARGEST_SIZE_SIDES = 0.2  # a disk this share of the pattern's side is hardly microlensed
_RADII_IN_A_VIEW = 2.6
_FEWEST_PIXELS = 64
_SPARSER = 1.5  # sharpened frames may lie this much further apart than a search's own
_STEPS_IN_THE_BUDGET = 2.2  # rounding then adds an eighth of the budget, in quadrature

# Steps through a prior. No fourfold one is near a whole turn, as every fourth group is held out.
_BY_GROUP = np.sqrt([2, 7, 13, 19, 10, 11])
_BY_KIND = np.sqrt([3, 5, 6, 14, 15, 21])


@dataclass(frozen=True)
class FieldSpec:
    """Everything that defines one of a library's star fields, and the means to make it."""

    config: Config
    prior: Prior
    resolution: FieldResolution
    place: Place
    only: tuple[int, ...] | None = None  # the images to make, by position, where not all

    @cached_property
    def quantiles(self) -> dict[str, float]:
        """Where the field's own parameters lie in their priors: evenly, over groups and classes."""
        names = [name for name in self.prior.distributions if PARAMETERS[name].of_field]
        kind = GROUP * self.place.mass_class + self.place.number % GROUP
        phases = random_stream(self.config.library.seed, Stream.FIELD_TRAITS).random(len(names))
        steps = phases + (self.place.group * _BY_GROUP + kind * _BY_KIND)[: len(names)]
        return dict(zip(names, (steps % 1).tolist(), strict=True))

    @cached_property
    def traits(self) -> dict[str, float]:
        """The values of the parameters that are built into the field, such as the inclination."""
        found = self.prior.distributions
        return {name: float(found[name].at(np.array(u))) for name, u in self.quantiles.items()}

    @cached_property
    def settings(self) -> Config:
        """The run's settings, with this field's macro model and only its `images`."""
        return _with_images(self._whole_lens, self.images)

    @cached_property
    def _whole_lens(self) -> Config:
        return self.config.with_macro_model(self.traits.get("stellar_mass_fraction"))

    @property
    def images(self) -> tuple[int, ...]:
        """The positions, among the lens's images, of those that are to be made."""
        return tuple(range(len(self.config.lens.images))) if self.only is None else self.only

    @cached_property
    def names(self) -> list[str]:
        """The name of each image's file, with a hash of the macro model behind its patterns."""
        models = [
            f"{one.kappa:.10g} {one.gamma:.10g} {one.position_angle_deg:.10g}"
            f" {one.stellar_fraction * self.traits['fraction_scale']:.10g}"
            for one in self._whole_lens.lens.images.values()
        ]
        names = []
        for image in range(len(models)):
            # In a library of format 2, an image's stars depend on all the images before it.
            first = image if self.resolution.by_image else 0
            names.append(f"{self.place.name}_image{image}_{digest(models[first : image + 1])}")
        return names

    @property
    def sampled_radius_re(self) -> float:
        """The radius of the disk for which its finest pixels and frames meet the error budget."""
        return self.resolution.sampled_radius(self.place) / self.place.einstein_radius

    @property
    def travel_re(self) -> float:
        """How far the stars move at their dispersion: the field's clock."""
        return self.resolution.travel / LEAST_STRETCH / self.place.einstein_radius

    @property
    def step_mag(self) -> float:
        """The difference in magnitude between neighbouring codes."""
        return max(self.config.animation.error_mag / _STEPS_IN_THE_BUDGET, FINEST_STEP_MAG)

    @cached_property
    def radii_re(self) -> np.ndarray:
        """Each stored size's radius: that of the face-on disk of the same projected area."""
        top = _LARGEST_SIZE_SIDES * self.config.animation.side_re / self.sampled_radius_re
        doublings = np.arange(max(math.ceil(math.log2(top / _SECOND_SIZE)), 0) + 1)
        small = _SMALL_SIZES if self.resolution.oversampling > 1 else _SMALL_SIZES[:1]
        return self.sampled_radius_re * np.append(small, _SECOND_SIZE * 2.0**doublings)

    def between_sizes(self, radius_re: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of the stored size below each radius, and the share of the one above."""
        # Light curves change as ln R, until the pixels hide the disk.
        soft = _SOFTENING * self.sampled_radius_re
        indices = np.arange(self.radii_re.size)
        height = np.interp(np.log(radius_re + soft), np.log(self.radii_re + soft), indices)
        below = np.minimum(height.astype(int), indices.size - 2)
        return below, height - below

    @cached_property
    def room_re(self) -> np.ndarray:
        """For each size, the side of the central square that is valid on it and all larger ones."""
        rooms = []
        for view in self.views:
            for sampling in view.samplings.values():
                if sampling.margin_cm is None:
                    rooms.append(np.inf)
                else:
                    rooms.append(view.side_cm * (1 - 2 / sampling.pixels) - 2 * sampling.margin_cm)
        return np.minimum.accumulate(rooms[::-1])[::-1]

    @cached_property
    def views(self) -> list[View]:
        """The views to shoot, finest first. Their centimetres and days are Einstein radii."""
        settings = self.config.animation
        views: list[View] = []
        # A colour is the difference between two stored sizes. If each has only the pixels that it
        # needs itself, the larger lacks detail, and colours vary a quarter too much over months.
        finer_re = self.radii_re / self.resolution.oversampling
        sampled = np.maximum(finer_re, self.sampled_radius_re).tolist()
        majors = np.maximum(self.radii_re, self.sampled_radius_re)
        majors = (majors / self.traits["cos_inclination"] ** 0.5).tolist()
        pixels_re = [pixel_radii(settings) * radius for radius in sampled]
        # Stars that move by much of their Einstein radius change the pattern for any disk.
        spacings = [_SPARSER * frame_radii(settings) * min(radius, 0.5) for radius in sampled]
        reach_re = self.resolution.reach / self.place.einstein_radius
        waiting = list(range(len(sampled)))
        while waiting:
            first = waiting[0]
            members = [n for n in waiting if sampled[n] <= _RADII_IN_A_VIEW * sampled[first]]
            # Each wider view holds tracks twice as fast.
            side = reach_re * 2 ** len(views) + 2 * MARGIN_RADII * majors[members[-1]]
            least = self.resolution.window_pixels * pixels_re[first]
            side = max(side + 6 * pixels_re[members[-1]], least)
            periodic = side > WIDEST_WINDOW * settings.side_re or members == waiting
            if periodic:
                side = settings.side_re
                members = waiting
            frames = max(math.ceil(self.travel_re / spacings[first]), 1) + 1
            times = tuple(np.linspace(0, self.travel_re or 1.0, frames).tolist())
            samplings = {
                n: Sampling(
                    fast_pixels(max(side / pixels_re[n], _FEWEST_PIXELS)),
                    every_so_often(times, spacings[n]),
                    None if periodic else MARGIN_RADII * majors[n],
                )
                for n in members
            }
            views.append(
                View(side, periodic, samplings[first].pixels, times, sampled[first], samplings)
            )
            waiting = waiting[len(members) :]
        return views

    def pixel_counts(self) -> tuple[int, int]:
        """How many pixels are shot, and how many are stored."""
        images = len(self.images)
        shot = sum(len(view.days) * view.pixels**2 for view in self.views)
        kept = sum(len(s.frames) * s.pixels**2 for v in self.views for s in v.samplings.values())
        return images * shot, images * kept

    def stars(self, side_re: float) -> list[StarField]:
        """Return each image's stars, with the pattern centred in a square of side ``side_re``.

        The square has its corner at the origin.
        """
        moved = []
        fields = map(self._stars_of, self.images)
        for stars, image in zip(fields, self.settings.lens.images.values(), strict=True):
            # Moving every star by w moves the pattern by J w.
            along_x, along_y = MacroModel(image.kappa, image.gamma).eigenvalues
            half = side_re / 2
            moved.append(replace(stars, x=stars.x + half / along_x, y=stars.y + half / along_y))
        return moved

    def _stars_of(self, image: int) -> StarField:
        if not self.resolution.by_image:
            raise InputError(
                f"this needs the star field {self.place.name}, which an earlier release made. It is"
                " not in the run's library, or is damaged, and cannot be made again. The run still"
                " opens and reports; for more, start a new one"
            )
        rng = random_stream(self.config.library.seed, Stream.IMAGE_STARS, self.place.key, image)
        settings = _with_images(self._whole_lens, [image])
        return draw_star_fields(rng, settings, self.traits["fraction_scale"])[0]

    def shoot(self) -> list[Spectra]:
        """Shoot and transform the frames of each of its `views`."""
        units = {"einstein_radius_cm": 1.0, "star_speed_cm_per_day": float(self.travel_re > 0)}
        return [shoot_view(v, self.stars(v.side_cm), self.settings, **units) for v in self.views]

    def convolve(self, shot: list[Spectra]) -> list[Animation]:
        """Convolve the frames that were ``shot``, into one animation for each stored size."""
        cosine = self.traits["cos_inclination"]
        angle_deg = self.traits["disk_angle_deg"]
        return [
            animate(
                spectra,
                Disk(float(self.radii_re[size_index]) / cosine**0.5, cosine, angle_deg),
                sampling,
                self.settings,
                self.step_mag,
                sharpened=True,
                profile=source_for(self.config.disks.profile).stored,
            )
            for spectra in shot
            for size_index, sampling in spectra.view.samplings.items()
        ]


def _with_images(config: Config, positions: Sequence[int]) -> Config:
    images = list(config.lens.images.items())
    lens = config.lens.model_copy(update={"images": dict(images[n] for n in positions)})
    return config.model_copy(update={"lens": lens})
