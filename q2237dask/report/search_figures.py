"""The search's own figures: its best fits' tracks on the patterns, and its offsets."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from scipy import ndimage

from q2237dask.config.lens import Image
from q2237dask.errors import InputError
from q2237dask.posteriors.weights import effective_draws, field_numbers
from q2237dask.report import style
from q2237dask.report.densities import centres, kernel_width
from q2237dask.report.sky import disk_outline_re, half_view_re, sky_patterns
from q2237dask.report.subject import Subject, best_fits

TRACK_COLUMNS = 4
OFFSET_COLUMNS = 3
COLOUR_MAP = colormaps["bone"].with_extremes(bad="#f6f1e7")
DISK_COLOUR = "#f5a300"
_PIXELS = 240
_RANGE_MAG = (-2.2, 2.2)
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
_BINS = 200


def draw_tracks(ax: Axes, subject: Subject) -> None:
    """Each segment's best track on each image's pattern, with North up and East to the left."""
    run = subject.run
    fits = best_fits(subject.run)
    images = len(run.config.lens.images)
    columns = min(images, TRACK_COLUMNS)
    each = -(-images // columns) * columns
    axes = style.panels(ax, each * len(fits), columns, gap_x=0.04, gap_y=0.17, width=0.97)
    for number, (name, fit) in enumerate(fits.items()):
        own = axes[number * each : (number + 1) * each]
        patterns = sky_patterns(run, fit)
        half_re = half_view_re(fit, patterns)
        jd = fit["jd"].values
        for panel, pattern in zip(own, patterns, strict=False):
            centre_re = (pattern.track_re.min(axis=0) + pattern.track_re.max(axis=0)) / 2
            picture = pattern.picture((jd[0] + jd[-1]) / 2, centre_re, half_re, _PIXELS)
            shown = show_pattern(panel, picture, half_re, pattern.image)
            _draw_track(panel, pattern.track_re - centre_re, disk_outline_re(fit))
        for spare in own[images:]:
            spare.remove()
        own[0].set_title(describe_fit(name, fit), loc="left", fontsize="small", pad=4)
        draw_compass(own[0])
        draw_scale(own[images - 1], half_re, float(fit["einstein_radius_cm"]))
    truth = subject.truth
    if truth:
        text = _motion(truth["speed_kms"], truth["position_angle_deg"], truth["mean_mass_msun"])
        look: dict[str, Any] = {"color": style.TRUTH["color"], "fontsize": "small", "va": "top"}
        ax.annotate(f"Truth: {text}", (0, 0), (0, -4), "axes fraction", "offset points", **look)
    bar = ax.figure.colorbar(shown, cax=ax.inset_axes((0.985, 0, 0.015, 1)), extend="both")
    bar.set_label("Microlensing (mag)")
    bar.ax.invert_yaxis()


def show_pattern(ax: Axes, picture_mag: np.ndarray, half_re: float, image: str) -> AxesImage:
    """Show a square of pattern that reaches ``half_re`` Einstein radii from its centre.

    Darker is more magnified, as in Poindexter & Kochanek (2010).
    """
    shown = ax.imshow(
        picture_mag,
        cmap=COLOUR_MAP,
        vmin=_RANGE_MAG[0],
        vmax=_RANGE_MAG[1],
        origin="lower",
        extent=(-half_re, half_re, -half_re, half_re),
        interpolation="bilinear",
    )
    ax.set(xlim=(half_re, -half_re), ylim=(-half_re, half_re), xticks=[], yticks=[])
    style.corner_label(ax, style.literal(image))
    return shown


def describe_fit(segment: str, fit: xr.Dataset) -> str:
    """A title with a fit's velocity, mean mass and chi-square."""
    east = float(fit["velocity_east_kms"])
    north = float(fit["velocity_north_kms"])
    angle_deg = np.degrees(np.arctan2(east, north)) % 360
    motion = _motion(np.hypot(east, north), angle_deg, float(fit["mean_mass_msun"]))
    return f"{style.literal(segment)}: {motion}, χ²/dof {float(fit['chi2'] / fit['dof']):.2f}"


def _motion(speed_kms: float, angle_deg: float, mass_msun: float) -> str:
    return f"lens at {speed_kms:.0f} km/s toward {angle_deg:.0f}°, mean mass {mass_msun:g} M☉"


def draw_compass(ax: Axes) -> None:
    """Arrows to the North and East, in the bottom right corner."""
    corner = (0.93, 0.07)
    for label, tip in (("N", (0.93, 0.27)), ("E", (0.73, 0.07))):
        ax.annotate(
            label,
            corner,
            tip,
            "axes fraction",
            arrowprops={"arrowstyle": "<-", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0},
            ha="center",
            va="center",
            fontsize="x-small",
            bbox=_BACKING | {"pad": 0.8},
        )


def draw_scale(ax: Axes, half_re: float, einstein_radius_cm: float) -> None:
    """A bar of a round length in the source plane, on a panel from `show_pattern`."""
    side_cm = 2 * half_re * einstein_radius_cm
    exponent, rest = divmod(np.log10(0.45 * side_cm), 1)
    digit = max(one for one in (1, 2, 5) if one <= 10**rest)
    share = digit * 10**exponent / side_cm
    for colour, width in (("white", 3.5), ("black", 1.5)):
        ax.plot([0.06, 0.06 + share], [0.06] * 2, color=colour, lw=width, transform=ax.transAxes)
    label = style.times_power_of_ten(digit, int(exponent))
    ax.text(0.06, 0.11, f"{label} cm", transform=ax.transAxes, size="x-small", bbox=_BACKING)


def _draw_track(ax: Axes, track_re: np.ndarray, disk_re: np.ndarray) -> None:
    ax.fill(*(track_re[0] + disk_re).T, facecolor=DISK_COLOUR, alpha=0.75, linewidth=0)
    ax.plot(*track_re.T, color="white", linewidth=2.4, alpha=0.8, solid_capstyle="round")
    ax.plot(*track_re.T, color=style.FIT_COLOUR, linewidth=1.3, label="Track")
    # The head follows the mean motion, since parallax bends the last step.
    behind_re = track_re[-1] - 1e-3 * (track_re[-1] - track_re[0])
    head = {"arrowstyle": "-|>", "color": style.FIT_COLOUR, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", track_re[-1], behind_re, arrowprops=head | {"mutation_scale": 7})


def draw_offsets(ax: Axes, subject: Subject) -> None:
    """The magnitude offsets between images, against their prior and any measured extinction."""
    trials = subject.run.trials
    lens = subject.run.config.lens
    images = dict(zip(lens.light_curves, lens.leading_images, strict=True))
    weight = subject.posterior["trial_weight"]
    if weight.size != trials.sizes["trial"]:
        raise InputError("this posterior was not made from this run's trials")
    sigma_mag = 2**0.5 * trials.attrs["offset_prior_mag"]
    field = np.unique(field_numbers(trials), return_inverse=True)[1]
    moments, by_field = _moments(trials, weight, field)
    largest_mag = float(moments[2].mean(axis=0).max()) ** 0.5
    edges = np.linspace(-1, 1, _BINS + 1) * max(2.5 * sigma_mag, 3 * largest_mag)
    shares = np.zeros((*moments.shape[1:], _BINS))
    for segment, differences, own, _ in _weighted_differences(trials, weight):
        for total, values in zip(shares[segment], differences.T, strict=True):
            total += np.histogram(values, _BINS, (edges[0], edges[-1]), weights=own)[0]
    shares /= by_field.sum(axis=1)[:, None, None]
    spreads_mag = np.sqrt(np.maximum(moments[2] - moments[1] ** 2, 0))
    effective = [effective_draws(own, np.arange(own.size)) for own in by_field]
    x = centres(edges)
    step = edges[1] - edges[0]

    first, *others = images
    columns = min(len(others), OFFSET_COLUMNS)
    axes = style.panels(ax, len(others), columns, gap_x=0.06, gap_y=0.32)
    for index, (panel, name) in enumerate(zip(axes, others, strict=True)):
        widths_mag = map(kernel_width, spreads_mag[:, index], repeat(sigma_mag), effective)
        curves = [
            ndimage.gaussian_filter1d(own, width_mag / step, mode="constant") / step
            for own, width_mag in zip(shares[:, index], widths_mag, strict=True)
        ]
        label = "Mean of the segments" if subject.segments else "Posterior"
        panel.plot(x, np.mean(curves, axis=0), label=label, **style.JOINT)
        for one, curve in zip(subject.segments, curves, strict=False):
            panel.plot(x, curve, label=one.label, **one.line)
        prior = np.exp(-((x / sigma_mag) ** 2) / 2) / (sigma_mag * (2 * np.pi) ** 0.5)
        panel.plot(x, prior, label="Prior", **style.PRIOR)
        _mark_extinction(panel, images[first].extinction_mag or 0.0, images[name])
        panel.set(xlim=edges[[0, -1]], xlabel=f"Offset, {style.difference(first, name)} (mag)")
        panel.set(ylabel="" if index % columns else "Probability per mag")
        panel.tick_params(labelleft=index % columns == 0)
    top = max(panel.dataLim.y1 for panel in axes)
    for panel in axes:
        panel.set_ylim(0, 1.08 * top)
    fullest = max(axes, key=lambda panel: len(panel.lines))
    style.legend_above(ax, fullest, columns=2 * columns)


def _weighted_differences(
    trials: xr.Dataset, weight: xr.DataArray
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """A segment, and some of its trials' offsets from the first image's, weights and draws."""
    # Only a run that has trials loads the search.
    from q2237dask.search.weighing.evidence import mean_offsets_mag
    from q2237dask.search.weighing.parts import parts_of

    for rows, part in parts_of(trials):
        offsets_mag = mean_offsets_mag(part)
        weights = weight[rows].values.astype(float)
        segment_index = part["segment_index"].values
        draw = part["draw_index"].values
        for segment in range(trials.sizes["segment"]):
            own = (segment_index == segment) & (weights > 0)
            chosen = offsets_mag[own].astype(float)
            yield segment, chosen[:, :1] - chosen[:, 1:], weights[own], draw[own]


def _moments(
    trials: xr.Dataset, weight: xr.DataArray, field: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The differences' mean powers, [0 to 2, segment, pair], and the weight by [segment, field]."""
    sums = np.zeros((3, trials.sizes["segment"], trials.sizes["light_curve"] - 1))
    by_field = np.zeros((trials.sizes["segment"], field.max() + 1))
    for segment, differences, own, draw in _weighted_differences(trials, weight):
        sums[:, segment] += [own @ differences**power for power in range(3)]
        by_field[segment] += np.bincount(field[draw], own, by_field.shape[1])
    return sums / sums[0], by_field


def _mark_extinction(panel: Axes, first_mag: float, image: Image) -> None:
    if image.extinction_mag is None:
        return
    # Dust in front of the other image makes it fainter, and so the difference negative.
    expected_mag = first_mag - image.extinction_mag
    error_mag = image.extinction_error_mag or 0.0
    panel.axvline(expected_mag, color="#a66f00", linewidth=1, label="Measured extinction")
    ends = (expected_mag - error_mag, expected_mag + error_mag)
    panel.axvspan(*ends, color="#fbe8bd", linewidth=0, zorder=0)
