"""The training truths' microlensing, read from star fields that serve one image each.

Images of many lenses that are alike, once `without_smooth_matter` has scaled them, share a field.
Lengths here are in that field's Einstein radii. Only the tracks are kept, each for a few sizes of
disk, between which any band's is interpolated.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline

from q2237dask.jit import kernel
from q2237dask.neural.pretrained.random_lenses import LensTruths
from q2237dask.neural.pretrained.ranges import COS_INCLINATION
from q2237dask.neural.pretrained.scaled_lenses import without_smooth_matter
from q2237dask.patterns.rays.accuracy import lattice_for
from q2237dask.patterns.rays.convolution import convolve, disk_filter, transform
from q2237dask.patterns.rays.resolution import fast_pixels
from q2237dask.patterns.rays.shooting import shoot
from q2237dask.patterns.rays.window import WIDEST_WINDOW, Window
from q2237dask.physics.disk import Disk
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.ridges import EvenedStars, evened_side_re
from q2237dask.physics.stars import draw_stars
from q2237dask.simulation.track_codes import STEP_MAG, encode_tracks
from q2237dask.simulation.tracks import wrap

NODES = 192  # along a track; a single epoch has one
SIZE_PLACES = np.linspace(-1, 1, 5)  # of a track's sizes, in units of its `size_reach`
_PIXEL_RADII = 1.4  # of the smallest disk
_WIDER_PIXEL_RADII = 0.7  # of the smallest disk in a later view, whose colours must not be noise
_LARGEST_RADIUS_PIXELS = 4.5  # a larger disk is left to a wider view
_FINEST_EPOCH_PIXEL_RE = 0.025
_FRAME_PIXELS = 0.9
_FRAME_RADII = 0.7
_MARGIN_RADII = 6.0
_LATTICE_ERROR_MAG = 0.016
_FEWEST_PIXELS = 96
_MOST_PIXELS = 240
_EPOCH_PIXELS = 768
_MOST_FRAMES = 110
_THRIFTY_FRAMES = 24
_THRIFTY_AREA_RE2 = 1700.0  # of the lens plane; a larger one gets fewer than the most frames
_LEAST_COST = 0.05  # of a field, over that of one with the most pixels and frames
_USUAL_AREA_RE2 = 1500.0  # of the lens plane, whose rays cost as much as the most pixels
_LARGEST_RADIUS_RE = 5.0
_SIZE_STEP = 1.6
_SOFTENING_PIXELS = 0.4


@dataclass(frozen=True)
class TrackGeometry:
    """The image, disk and motion of each track to read. Indexing selects tracks."""

    macro: np.ndarray  # [track, 3]
    radius_re: np.ndarray
    size_reach: np.ndarray  # in ln radius
    path_re: np.ndarray  # [track, (x, y)]: from the first night to the last
    star_travel_re: np.ndarray

    @classmethod
    def from_truths(cls, truths: LensTruths) -> Self:
        """One track for each image of each truth."""
        lenses = truths.lenses
        macro = truths.macro
        there = lenses.curve >= 0
        reduced, scale = without_smooth_matter(macro)
        unit = truths.einstein_radius[:, None] * np.sqrt(scale)
        travel = lenses.travel[:, None] / unit
        return cls(
            reduced[there],
            np.minimum(truths.radius[:, None] / unit, _LARGEST_RADIUS_RE)[there],
            np.broadcast_to(truths.size_reach[:, None], there.shape)[there],
            (lenses.velocities(truths.velocity, macro) * travel[..., None])[there],
            (lenses.dispersion[:, None] * travel * scale)[there],
        )

    def __getitem__(self, rows: np.ndarray) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    @property
    def are_single_epochs(self) -> bool:
        """Whether nothing moves."""
        return not self.path_re.any()

    @property
    def radii_re(self) -> np.ndarray:
        """The sizes for which each track is read, as [track, size]."""
        return self.radius_re[:, None] * np.exp(np.outer(self.size_reach, SIZE_PLACES))

    @property
    def reach_re(self) -> np.ndarray:
        """How far each track goes along either axis."""
        return np.abs(self.path_re).max(axis=1)

    @property
    def pixel_re(self) -> np.ndarray:
        """What resolves the bluest disk, or else the nodes, which are finer than the network's."""
        finest_re = np.maximum(self.reach_re, self.star_travel_re) / NODES
        if self.are_single_epochs:
            finest_re += _FINEST_EPOCH_PIXEL_RE
        return np.clip(_PIXEL_RADII * self.radii_re[:, 0], finest_re, 0.3)

    def groups(self, count: int) -> list[np.ndarray]:
        """About ``count`` sets of similar tracks, as the leaves of a k-d tree.

        A costly field is large, and has room for more tracks that differ, so it is given more.
        """
        pixel_re = self.pixel_re
        pixels = np.clip(2 * self.reach_re / pixel_re + 30, _FEWEST_PIXELS, _MOST_PIXELS)
        frames = np.minimum(2 * self.star_travel_re / pixel_re / _MOST_FRAMES, 1)
        view_re = np.minimum(2 * self.reach_re + 12 * self.radius_re, 30)
        lens_area_re2 = view_re**2 / np.abs(self.macro[:, 0] * self.macro[:, 1])
        frame_cost = (pixels / _MOST_PIXELS) ** 2 + lens_area_re2 / _USUAL_AREA_RE2
        load = (_LEAST_COST + frames * frame_cost) ** -0.5
        most = 1.55 * load.sum() / count
        # A unit is about as harmful on each axis: to the model on three, and then to the cost.
        axes = np.column_stack(
            [
                100 * np.sign(self.macro[:, 0]) + np.log(np.abs(self.macro[:, 0])) / 0.2,
                np.log(self.macro[:, 2] / self.macro[:, 1]) / 0.2,
                np.log(pixel_re) / 0.9,
                np.log(self.reach_re + 30 * pixel_re) / 1.0,
                np.log(self.star_travel_re + 6 * pixel_re) / 1.2,
            ]
        )
        if self.are_single_epochs:  # one frame serves all sizes, and only large disks cost more
            axes = np.column_stack([axes[:, :2], np.log(self.radius_re + 1) / 0.5])
        saddle = self.macro[:, 0] < 0
        waiting = [np.flatnonzero(saddle), np.flatnonzero(~saddle)]
        leaves = []
        while waiting:
            rows = waiting.pop()
            if load[rows].sum() <= most or rows.size == 1:
                if rows.size:
                    leaves.append(rows)
                continue
            values = axes[rows, axes[rows].std(axis=0).argmax()]
            # Between the median and the middle, so that a sparse tail gets fields of its own.
            cut = (2 * np.median(values) + values.min() + values.max()) / 4
            # Tracks that are all alike are halved.
            below = values <= cut if np.ptp(values) > 1e-6 else np.arange(rows.size) % 2 == 0
            waiting += [rows[below], rows[~below]]
        return leaves


class _View(NamedTuple):
    """A square about the middle of a pattern, in which some sizes of disk are convolved."""

    side_re: float
    pixels: int
    radii_re: np.ndarray
    is_whole: bool  # the periodic pattern itself

    @property
    def pixel_re(self) -> float:
        return self.side_re / self.pixels


@dataclass(frozen=True)
class _Field:
    """The stars, and the shape of disk, that some tracks share."""

    macro: MacroModel
    stars: EvenedStars
    side_re: float
    cos_inclination: float
    angle_deg: float

    @classmethod
    def draw(cls, rng: np.random.Generator, tracks: TrackGeometry) -> Self:
        tangential, radial, kappa_stars = np.median(tracks.macro, axis=0).astype(float)
        macro = MacroModel(1 - (tangential + radial) / 2, (radial - tangential) / 2)
        side_re = evened_side_re(macro, kappa_stars, float(np.quantile(tracks.radius_re, 0.75)))
        stars = draw_stars(rng, macro, side_re, stellar_fraction=min(kappa_stars / macro.kappa, 1))
        evened = EvenedStars.in_box(stars, macro, side_re)
        return cls(macro, evened, side_re, rng.uniform(*COS_INCLINATION), rng.uniform(0, 180))

    def margin_re(self, radius_re: float, pixel_re: float) -> float:
        """How far from a view's edge a disk must stay."""
        return _MARGIN_RADII * radius_re / self.cos_inclination**0.5 + 3 * pixel_re

    def views(self, tracks: TrackGeometry, radii_re: np.ndarray) -> Iterator[tuple[_View, float]]:
        """Ever wider views that serve all ``radii_re``, with the room that the first leaves."""
        fewest, most = _FEWEST_PIXELS, _MOST_PIXELS
        if tracks.are_single_epochs:
            fewest = most = _EPOCH_PIXELS
        pixel_re = tracks.pixel_re.min()
        room_re = 1.05 * tracks.reach_re.max()
        is_first = True
        while radii_re.size:
            pixel_re = max(pixel_re, room_re / most)
            count = max(np.searchsorted(radii_re, _LARGEST_RADIUS_PIXELS * pixel_re), 1)
            margin_re = self.margin_re(radii_re[count - 1], pixel_re)
            side_re = max(room_re + 2 * margin_re, fewest * pixel_re)
            is_whole = side_re > WIDEST_WINDOW * self.side_re
            if is_whole:
                side_re, count = self.side_re, radii_re.size
            if is_first:
                room_re = math.inf if is_whole else side_re - 2 * margin_re
            pixels = fast_pixels(np.clip(side_re / pixel_re, 64, most))
            yield _View(side_re, pixels, radii_re[:count], is_whole), room_re
            radii_re = radii_re[count:]
            pixel_re = _WIDER_PIXEL_RADII * radii_re.min(initial=math.inf)
            fewest, is_first = 64, False

    def magnifications(self, view: _View, travel_re: float, is_thrifty: bool) -> np.ndarray:
        """The view's patterns over the macro model's, as [size, frame, y, x]."""
        macro = self.macro
        pixel_re = view.pixel_re
        # Caustics move at about the stars' speed times the larger eigenvalue.
        speed = max(*map(abs, macro.eigenvalues), 0.7)
        steps = travel_re * speed / max(_FRAME_PIXELS * pixel_re, _FRAME_RADII * view.radii_re[0])
        most = _MOST_FRAMES
        if is_thrifty:
            lens_area_re2 = view.side_re**2 * abs(macro.magnification)
            most = int(np.clip(most * _THRIFTY_AREA_RE2 / lens_area_re2, _THRIFTY_FRAMES, most))
        times = np.linspace(0, travel_re, min(int(steps), most) + 2 if travel_re else 1)
        least_re = max(view.radii_re[0], _SOFTENING_PIXELS * pixel_re)
        grid: dict[str, Any] = {"side_re": self.side_re, "pixels": view.pixels}
        grid["lattice_re"] = lattice_for(
            macro, pixel_re=pixel_re, error_mag=_LATTICE_ERROR_MAG, source_re=least_re
        )
        window = None
        if not view.is_whole:
            window = Window(macro, len(self.stars), window_re=view.side_re, **grid)
        gains = [
            disk_filter(
                Disk(radius_re / self.cos_inclination**0.5, self.cos_inclination, self.angle_deg),
                position_angle_deg=0,
                side_cm=view.side_re,
                shot_pixels=view.pixels,
                pixels=view.pixels,
            )
            for radius_re in view.radii_re
        ]
        # Moving every star by w moves the pattern by J w, which centres the view on the origin.
        dx, dy = view.side_re / 2 / np.array(macro.eigenvalues)
        found = np.empty((len(gains), times.size, view.pixels, view.pixels), np.float32)
        for index, time in enumerate(times):
            stars = self.stars.at(time)
            stars = replace(stars, x=stars.x + dx, y=stars.y + dy)
            if window is None:
                frame = shoot(macro, stars, coarse_grids=False, **grid)
            else:
                frame = window.frame(stars)
            frame /= abs(macro.magnification)
            spectrum = transform(frame)
            darkest = max(frame.min(), 1e-4)
            for one, gain in zip(found[:, index], gains, strict=True):
                # Ringing beside a caustic can undershoot; a true convolution cannot.
                np.maximum(convolve(spectrum, gain), darkest, out=one)
        return found


def read_field(
    rng: np.random.Generator, tracks: TrackGeometry, is_thrifty: bool = False
) -> np.ndarray:
    """Coded magnitudes [track, size, node], on one new star field.

    If it ``is_thrifty``, a highly magnified image whose stars move very far gets fewer frames. Few
    lenses are so, and they would take a third of the time.
    """
    field = _Field.draw(rng, tracks)
    radii_re, shares = _ladder(tracks)
    count = len(tracks.radius_re)
    travel_re = float(tracks.star_travel_re.max())
    duration = tracks.star_travel_re / max(travel_re, 1e-12)  # as a share of the field's
    begins = rng.random(count) * (1 - duration)
    path_re = tracks.path_re[:, ::-1] * rng.choice([-1, 1], (count, 1))
    places = rng.random(path_re.shape) - 0.5

    flux = np.zeros((count, SIZE_PLACES.size, 1 if tracks.are_single_epochs else NODES), np.float32)
    shares_by_radius = iter(shares)
    for view, room_re in field.views(tracks, radii_re):
        free_re = field.side_re if math.isinf(room_re) else room_re - np.abs(path_re)
        start_px = (places * free_re - path_re / 2) / view.pixel_re + (view.pixels - 1) / 2
        for frames in field.magnifications(view, travel_re, is_thrifty):
            last = len(frames) - 1
            starts = np.column_stack([begins * last, start_px])
            steps = np.column_stack([duration * last, path_re / view.pixel_re])
            add_along_lines(flux, frames, starts, steps, next(shares_by_radius))
    return encode_tracks(-2.5 * np.log10(flux))


def _ladder(tracks: TrackGeometry) -> tuple[np.ndarray, np.ndarray]:
    """The radii to convolve with, and each one's share [radius, track, size] in the tracks."""
    soft_re = _SOFTENING_PIXELS * tracks.pixel_re.min()
    log_radii = np.log(tracks.radii_re + soft_re)
    count = int(np.ptp(log_radii) / math.log(_SIZE_STEP)) + 2
    levels = np.linspace(log_radii.min(), log_radii.max() + 1e-6, count)
    place = np.interp(log_radii, levels, np.arange(count))
    shares = np.maximum(1 - np.abs(place - np.arange(count)[:, None, None]), 0)
    return np.exp(levels) - soft_re, shares.astype(np.float32)


@kernel
def add_along_lines(
    flux: np.ndarray, frames: np.ndarray, starts: np.ndarray, steps: np.ndarray, shares: np.ndarray
) -> None:
    """Add ``shares`` [line, size] of the values along lines to ``flux`` [line, size, node].

    ``frames`` is [frame, y, x], periodic in y and x, and is interpolated linearly on each axis.
    ``starts`` and ``steps`` are [line, (frame, y, x)].
    """
    count, pixels, _ = frames.shape
    nodes = flux.shape[2]
    values = np.empty(nodes, np.float32)
    for line in range(len(starts)):
        if not shares[line].any():
            continue
        for node in range(nodes):
            along = node / max(nodes - 1, 1)
            time = starts[line, 0] + along * steps[line, 0]
            low, high, up = wrap(starts[line, 1] + along * steps[line, 1], pixels)
            left, right, across = wrap(starts[line, 2] + along * steps[line, 2], pixels)
            before = min(int(time), count - 1)
            later = time - before
            total = 0.0
            for n in range(2):
                one = frames[min(before + n, count - 1)]
                below = one[low, left] + across * (one[low, right] - one[low, left])
                above = one[high, left] + across * (one[high, right] - one[high, left])
                total += (later if n else 1 - later) * (below + up * (above - below))
            values[node] = total
        for size in range(shares.shape[1]):
            share = shares[line, size]
            if share:
                for node in range(nodes):
                    flux[line, size, node] += share * values[node]


def microlensing_mag(
    rng: np.random.Generator, codes: np.ndarray, band_places: np.ndarray
) -> np.ndarray:
    """Magnitudes [truth, image, band x node] from codes [truth, image, size, node].

    ``band_places`` is each band's ln wavelength, over the truths' `band_reach`. Each track is run
    forward or backward at random, which is as likely.
    """
    backward = rng.random(codes.shape[:2]) < 0.5
    codes = np.where(backward[..., None, None], codes[..., ::-1], codes)
    to_bands = CubicSpline(SIZE_PLACES, np.eye(SIZE_PLACES.size))(band_places) * STEP_MAG
    return (to_bands.astype(np.float32) @ codes.astype(np.float32)).reshape(*codes.shape[:2], -1)
