"""A network's simulations beside the data: those that fit, and how typical the data are."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from q2237dask.neural.explaining.matching import Fit, Matches
from q2237dask.neural.typicality import PERCENTILES, Comparison
from q2237dask.report import light_curves as curves
from q2237dask.report import style
from q2237dask.report.frames import Frame
from q2237dask.report.light_curves import RESIDUAL_SHARE, frame_residuals
from q2237dask.report.subject import Subject
from q2237dask.simulation.nights import Nights

_QUASAR_SHARE = 0.6
_PAIR_INCHES = 1.55
_PANEL_INCHES = 1.6
_OTHERS: dict[str, Any] = {"color": "#f0a9a2", "linewidth": 0.7, "zorder": 1}
_COLUMNS = 4
_NOTABLE_SIGMAS = 2.5
_DARKEST_SIGMAS = 4.0
# Of the figure of typicality: a row of panels, the gap under them, and a row of the map.
_ROW_INCHES = 1.45
_GAP_INCHES = 0.6
_CELL_INCHES = 0.22


def _fit(subject: Subject) -> Fit:
    outcome, posterior = subject.offering("fit")
    return outcome.simulated_fit(posterior)


def fit_inches(subject: Subject) -> float:
    """The height that `draw_fit` needs."""
    return _PAIR_INCHES * (len(subject.run.config.lens.light_curves) + _QUASAR_SHARE)


def draw_fit(ax: Axes, subject: Subject) -> None:
    """For each light curve, the data less the quasar over the tracks, and what the best leaves."""
    run = subject.run
    fit = _fit(subject)
    nights = fit.nights
    mag = fit.mag
    matches = fit.matches
    names = list(run.config.lens.light_curves)
    epoch = np.nonzero(nights.seen)[0]
    series = [(rows[epoch], look) for rows, look in curves.series(run, run.observed)]
    band_colours = [curves.band_colour(run, band) for band in curves.bands_of(run)]
    band_colours = band_colours or [style.FIT_COLOUR]
    zero_jd = curves.round_date(nights.jd)
    node_jd, node_band, _ = nights.nodes
    days = nights.jd - zero_jd
    node_days = node_jd - zero_jd
    lensed_mag = mag - matches.quasar_mag[0] - matches.offset_mag[0]
    residual_mag = lensed_mag - nights.to_points @ matches.lensing_mag[0].ravel()
    *axes, last = style.stack(
        ax, [1 - RESIDUAL_SHARE, RESIDUAL_SHARE] * len(names) + [_QUASAR_SHARE]
    )
    faint = {"alpha": 0.4} if nights.bands > 1 else {}  # where lines have the points' colours
    for curve, (name, panel, strip) in enumerate(zip(names, axes[::2], axes[1::2], strict=True)):
        own = nights.curve == curve
        for rows, look in series:
            for where, values in ((panel, lensed_mag), (strip, residual_mag)):
                x, y, error_mag = (one[rows & own] for one in (days, values, nights.error_mag))
                curves.draw_points(where, x, y, error_mag, look | faint)
        for band, colour in enumerate(band_colours):
            line = node_days[node_band == band], matches.lensing_mag[0, curve, node_band == band]
            panel.plot(*line, color=colour, linewidth=1, zorder=3)
        if nights.bands == 1:
            panel.plot(node_days, _other_tracks(nights, matches, curve).T, **_OTHERS)
        curves.frame_magnitudes(panel, days, f"{style.literal(name)} (mag)")
        frame_residuals(strip, panel)
        miss, error = (np.sqrt(np.mean(one[own] ** 2)) for one in (residual_mag, nights.error_mag))
        text = f"rms residual {miss:.3f} mag; rms error {error:.3f} mag"
        style.corner_label(panel, text, fontsize="x-small")
    for band, colour in enumerate(band_colours):
        rows = np.flatnonzero(nights.band == band)
        rows = rows[np.unique(nights.source_jd[rows], return_index=True)[1]]
        colour = colour if nights.bands > 1 else "0.4"
        last.plot(nights.source_jd[rows] - zero_jd, matches.quasar_mag[0, rows], c=colour, lw=0.8)
    curves.frame_magnitudes(last, days, "Quasar (mag)", ticks=3)
    colour = band_colours[0] if nights.bands == 1 else "0.4"
    axes[0].plot([], [], color=colour, linewidth=1, label="Best simulated track")
    if nights.bands == 1 and len(matches.chosen) > 1:
        axes[0].plot([], [], label="Next best", **_OTHERS)
    curves.share_dates([*axes, last], None, zero_jd)
    style.legend_above(ax, axes[0], columns=curves.LEGEND_COLUMNS)


def _other_tracks(nights: Nights, matches: Matches, curve: int) -> np.ndarray:
    """[match, node]: each is moved by how far its quasar and offsets lie from the best one's."""
    rows = np.flatnonzero(nights.curve == curve)
    rows = rows[np.argsort(nights.jd[rows])]
    quasar = matches.quasar_mag[:, rows]
    offset = matches.offset_mag[:, rows].mean(axis=1)
    moves = [np.interp(nights.nodes.jd, nights.jd[rows], one - quasar[0]) for one in quasar]
    return (matches.lensing_mag[:, curve] + moves + (offset - offset[0])[:, None])[1:]


def structure_frame(subject: Subject) -> Frame:
    """Room for a panel of each light curve and colour."""
    rows = -(-len(_channels(subject)) // _COLUMNS)
    return Frame(width=6.7, height=rows * _PANEL_INCHES, left=0.7, top=0.25)


def draw_structure_functions(ax: Axes, subject: Subject) -> None:
    """How much each curve changes over each lag, among the posterior's simulations."""
    fit = _fit(subject)
    names = _channels(subject)
    lags_days = fit.lags_days
    columns = min(len(names), _COLUMNS)
    spreads = np.percentile(fit.predicted_mag, PERCENTILES, axis=0)
    axes = style.panels(ax, len(names), columns, gap_x=0.04)
    both = np.concatenate([spreads, fit.structure_mag[None]]).clip(1e-4)
    for index, (panel, name) in enumerate(zip(axes, names, strict=True)):
        _draw_spread(panel, lags_days, spreads[:, index], "the posterior's simulations")
        panel.plot(lags_days, both[-1, index], "ko-", linewidth=1, markersize=3, label="Data")
        style.plain_log_axis(panel, "x", lags_days[0] / 1.3, lags_days[-1] * 1.3, small=True)
        style.plain_log_axis(panel, "y", both.min() / 1.3, both.max() * 2, small=True)
        style.corner_label(panel, style.literal(name))
    style.label_outer(axes, columns, "Lag (days)", "Change (mag)")
    style.legend_above(ax, axes[0], columns=5)


def _channels(subject: Subject) -> list[str]:
    """The light curves, and with several bands each one's colour too."""
    names = list(subject.run.config.lens.light_curves)
    return names + [f"{name}'s colour" for name in names if curves.bands_of(subject.run)]


def typicality_frame(subject: Subject) -> Frame:
    """Room for a panel of each light curve and colour, and for the map under them."""
    if Nights.from_photometry(subject.run.config, subject.run.observed).is_single_epoch:
        height = len(subject.run.config.lens.light_curves) * _CELL_INCHES
        return Frame(width=2.0, height=height, left=0.85, right=0.7, bottom=1.1, top=0.25)
    count = len(_channels(subject))
    height = -(-count // _COLUMNS) * _ROW_INCHES + _GAP_INCHES + count * _CELL_INCHES
    return Frame(width=5.95, height=height, left=0.95, right=0.7, bottom=1.55, top=0.25)


def draw_typicality(ax: Axes, subject: Subject) -> None:
    """The data's structure functions among the prior's, over a map of each feature's oddness."""
    outcome, posterior = subject.offering("typicality")
    found = outcome.comparison(posterior)
    names = [curve for kind, curve in found.names if kind == "amplitude"]
    if not names:  # a single epoch
        _draw_surprises(ax, found)
        return
    columns = min(len(names), _COLUMNS)
    height = typicality_frame(subject).height
    lower = len(names) * _CELL_INCHES / height
    upper = lower + _GAP_INCHES / height
    ax.set_axis_off()
    axes = style.panels(ax.inset_axes((0, upper, 1, 1 - upper)), len(names), columns, gap_x=0.04)
    for panel, name in zip(axes, names, strict=True):
        _draw_structure(panel, found, name)
    low, high = min(p.dataLim.y0 for p in axes) / 1.3, max(p.dataLim.y1 for p in axes) * 2
    for panel in axes:
        style.plain_log_axis(panel, "y", low, high, small=True)
    style.label_outer(axes, columns, "Lag (days)", "Change (mag)")
    style.legend_above(ax, axes[0], columns=5)
    _draw_surprises(ax.inset_axes((0, 0, 1, lower)), found)


def _draw_spread(ax: Axes, x: np.ndarray, spread: np.ndarray, of: str | None = None) -> None:
    """The `PERCENTILES` of some simulations. They enter the legend if ``of`` says what they are."""
    outer, inner, middle = (f"95% of {of}", "68%", "Median") if of else (None, None, None)
    ax.fill_between(x, spread[0], spread[4], color="#dcebf5", label=outer)
    ax.fill_between(x, spread[1], spread[3], color="#a9cfe8", label=inner)
    ax.plot(x, spread[2], color="#0072b2", linewidth=0.8, label=middle)


def _draw_structure(ax: Axes, found: Comparison, curve: str) -> None:
    """The structure function, and at its right the amplitude about the mean."""
    lags = found.lags_days
    beyond = 3.5 * found.lags_days[-1]
    own = found.columns("change over", curve)
    [amplitude] = found.columns("amplitude", curve)
    data = np.exp(found.data)
    simulated = np.exp(found.simulations)
    _draw_spread(ax, lags, simulated[:, own], "the prior's simulations")
    _draw_spread(ax, beyond * np.array([0.75, 1.33]), simulated[:, [amplitude, amplitude]])
    ax.plot(lags, data[own], "o-", color="black", linewidth=1, markersize=3, label="Data")
    ax.plot(beyond, data[amplitude], "o", color="black", markersize=3)
    ax.set(xscale="log", xlim=(lags[0] / 1.3, 1.9 * beyond))
    ticks = [t for t in 10.0 ** np.arange(-1, 6) if lags[0] / 1.3 < t < lags[-1]]
    ax.set_xticks([*ticks, beyond], [*(f"{tick:g}" for tick in ticks), "rms"])
    ax.set_xticks([], minor=True)
    style.corner_label(ax, style.literal(curve))


def _draw_surprises(ax: Axes, found: Comparison) -> None:
    """How far each feature of each curve lies from the simulations', in standard deviations."""
    kinds, names = (list(dict.fromkeys(own)) for own in zip(*found.names, strict=True))
    cells = np.full((len(names), len(kinds)), np.nan)
    for (kind, name), value in zip(found.names, found.surprises, strict=True):
        place = names.index(name), kinds.index(kind)
        # Over a few days, two lags can round to one name.
        cells[place] = cells[place] if abs(cells[place]) > abs(value) else value
    x, y = np.arange(len(kinds)), np.arange(len(names))
    mesh = ax.pcolormesh(x, y, cells, cmap="RdBu_r", edgecolor="white", linewidth=0.5)
    mesh.set_clim(-_DARKEST_SIGMAS, _DARKEST_SIGMAS)
    for row, column in np.argwhere(np.isfinite(cells)):
        text = f"{cells[row, column]:z.1f}".replace("-", "\N{MINUS SIGN}")
        colour = "white" if abs(cells[row, column]) >= _NOTABLE_SIGMAS else "black"
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="x-small")
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.015, 0, 0.015, 1)), ticks=[-3, 0, 3])
    bar.set_label("Standard\ndeviations", fontsize="small", labelpad=1)
    bar.ax.tick_params(labelsize="small", pad=2)
    ax.set_xticks(x, kinds, rotation=40, ha="right", rotation_mode="anchor", fontsize="small")
    ax.set_yticks(y, [style.literal(name) for name in names], fontsize="small")
    ax.invert_yaxis()
    ax.tick_params(length=0, top=False, right=False)
    ax.set_title("The data less the simulations", loc="left", fontsize="small", pad=3, y=1)
