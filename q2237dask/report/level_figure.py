"""Each image's mean brightness beside what it would have without microlensing."""

import numpy as np
from matplotlib.axes import Axes

from q2237dask.report import light_curves as curves
from q2237dask.report import style
from q2237dask.report.subject import Subject
from q2237dask.simulation.light_curves import in_order_of_lens, macro_magnitudes
from q2237dask.simulation.nights import Nights

_COLOURS = ("#222222", "#0072b2", "#d55e00", "#009e73")
_MARKERS = "osD^"


def shows_levels(subject: Subject) -> bool:
    """Whether the mean levels are data in their own right."""
    nights = Nights.from_photometry(subject.run.config, subject.run.observed)
    return nights.is_single_epoch or nights.ratio_errors_mag is not None


def draw_levels(ax: Axes, subject: Subject) -> None:
    """Against band, from blue to red: each light curve less its unmicrolensed magnitude."""
    run = subject.run
    config = run.config
    nights = Nights.from_photometry(config, run.observed)
    mag = in_order_of_lens(config, run.observed)["mag"].values[nights.seen]
    mag = mag - macro_magnitudes(config)[nights.curve]
    weight = nights.error_mag**-2.0
    cell = nights.band * nights.curves + nights.curve
    total = np.bincount(cell, weight, nights.bands * nights.curves).reshape(-1, nights.curves)
    total[total == 0] = np.nan
    level_mag = np.bincount(cell, weight * mag, total.size).reshape(total.shape) / total
    level_mag -= np.nanmean(level_mag, axis=1, keepdims=True)
    ratio_errors_mag = 0 if nights.ratio_errors_mag is None else nights.ratio_errors_mag
    error_mag = np.hypot(total**-0.5, np.nan_to_num(ratio_errors_mag))

    order = np.argsort(nights.wavelength_ratios)
    for curve, name in enumerate(config.lens.light_curves):
        places = np.arange(order.size) + 0.05 * (curve - (nights.curves - 1) / 2)
        ax.errorbar(
            places,
            level_mag[order, curve],
            error_mag[order, curve],
            color=_COLOURS[curve % len(_COLOURS)],
            marker=_MARKERS[curve % len(_MARKERS)],
            markersize=3.5,
            linewidth=0.8,
            label=style.literal(name),
        )
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    bands = list(curves.bands_of(run)) or [subject.summary["sizes"]["band"] or ""]
    ax.set_xticks(range(order.size), [style.literal(bands[band]) for band in order])
    ax.set_xticks([], minor=True)
    ax.set(xlim=(-0.5, order.size - 0.5), xlabel="Band", ylabel="Mean microlensing (mag)")
    ax.invert_yaxis()
    style.legend_above(ax, columns=4)
