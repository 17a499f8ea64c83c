"""The figures of a population: its relation, that without each lens, and their likelihoods."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.optimize import isotonic_regression

from q2237dask.lenses.sizes import usual_half_light_radius_cm
from q2237dask.model.parameters import PARAMETERS
from q2237dask.populations.hierarchy import RELATION
from q2237dask.populations.members import SIZE
from q2237dask.populations.relation import FIXED
from q2237dask.posteriors.samples import samples
from q2237dask.posteriors.verdicts import LOWER_LIMIT, MEASURED, NOT_MEASURED, UPPER_LIMIT
from q2237dask.report import style
from q2237dask.report.frames import Frame

_MOST_NAMED = 30
_MOST_LEFT_OUT = 20
_MOST_AS_LINES = 1000  # more lenses are drawn as pixels, which keeps the file small
_MOST_IN_A_LEGEND = 10
_MOST_CURVES = 300
_LONGEST_NAME = 18
_NAME_SPACING_POINTS = 10
_ARROW_SHARE = 0.09  # of the height of the Axes
_LINE_COLOUR = "#0072b2"
_BAND_COLOUR = "#c4dff0"
_LIMIT_COLOURS = {UPPER_LIMIT: "#8a5fb0", LOWER_LIMIT: "#009e73"}
_X_LABELS = {
    "black_hole_mass": r"log$_{10}$ black hole mass ($10^9$ M$_\odot$)",
    "thin_disk_from_mass": r"log$_{10}$ thin disk's half-light radius from mass ($10^{15}$ cm)",
    "thin_disk_from_flux": r"log$_{10}$ thin disk's half-light radius from flux ($10^{15}$ cm)",
}


def relation_frame(found: xr.Dataset) -> Frame:
    """The size of `draw_relation`'s figure, with room above it for the lenses' names."""
    top = 1.35 if found.sizes["lens"] <= _MOST_NAMED else 0.15
    if "slope" in found:
        return Frame(width=5.6, height=3.3, left=0.7, bottom=0.95, top=top)
    return Frame(width=5.6, height=2.6, left=0.7, bottom=0.55, top=top)


def draw_relation(ax: Axes, found: xr.Dataset) -> None:
    """Each lens's own answer, and the population's where that is more than its prior.

    Every interval and limit is at 95%. Without a covariate, the lenses stand side by side.
    """
    count = found.sizes["lens"]
    if "slope" in found:
        x = found["x"].values
        x_error = found["x_error"].values if count <= _MOST_NAMED else np.zeros(count)
        margin = (0.08 * np.ptp(x) + 2 * x_error.max()) or 0.5
        name = found.attrs["x_name"]
        ax.set_xlabel(_X_LABELS.get(name, style.literal(name)))
    else:
        x = np.arange(count, dtype=float)
        x_error = np.zeros(count)
        margin = 0.7
        ax.set_xticks([])
    ends = found["lens_estimate"].sel(statistic=["low95", "high95"]).values
    pad = 0.12 * np.ptp(ends)
    ax.set_xlim(x.min() - margin, x.max() + margin)
    ax.set_ylim(ends.min() - pad, ends.max() + pad)
    ax.set_ylabel(f"log$_{{10}}$ {_label_of(found.attrs['of_parameter'])}")

    grid = np.linspace(*ax.get_xlim(), 60)
    _draw_population(ax, found, grid)
    _draw_thin_disk(ax, found, grid)
    _draw_lenses(ax, found, x, x_error)
    if count <= _MOST_NAMED:
        _name_lenses(ax, found, x)
    below_points = 32 if "slope" in found else 4
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -below_points / _size_points(ax)[1]),
        ncols=3,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
    )


def has_band(found: xr.Dataset) -> bool:
    """Whether the lenses measure the line, so that a band round it would not be its prior."""
    verdicts = found.attrs["verdicts"]
    return verdicts["intercept"] == MEASURED and verdicts.get("slope", FIXED) in (MEASURED, FIXED)


def left_out_frame(found: xr.Dataset) -> Frame:
    """The size of `draw_left_out`'s figure, which has a row for each lens."""
    return Frame(5.2, 0.17 * min(found.sizes["lens"], _MOST_LEFT_OUT) + 0.3, left=1.65, top=0.15)


def draw_left_out(ax: Axes, found: xr.Dataset) -> None:
    """The relation's 68% intervals without each lens, or without those that move it most."""
    verdicts = found.attrs["verdicts"]
    names = [name for name in RELATION if verdicts.get(name, FIXED) != FIXED]
    whole = found["estimate"].sel(parameter=names)
    parts = found["left_out_estimate"].sel(parameter=names)
    width = whole.sel(statistic="high68") - whole.sel(statistic="low68")
    moves = abs((parts - whole).sel(statistic="median") / width).max("parameter")
    parts = parts.isel(lens=np.argsort(-moves.values)[:_MOST_LEFT_OUT])
    rows = np.arange(parts.sizes["lens"])
    panels = style.panels(ax, len(names), len(names), gap_x=0.1)
    for panel, name in zip(panels, names, strict=True):
        keys = ["low68", "median", "high68"]
        low, middle, high = parts.sel(parameter=name, statistic=keys).values.T
        panel.axvspan(*whole.sel(parameter=name, statistic=keys[::2]).values, color=_BAND_COLOUR)
        panel.errorbar(middle, rows, None, [middle - low, high - middle], "ko", ms=3, lw=0.8)
        panel.set_yticks([])
        panel.set(ylim=(rows.size - 0.4, -0.6), xlabel=name.replace("_dex", " (dex)").capitalize())
        panel.tick_params(axis="y", length=0)
        panel.locator_params(axis="x", nbins=4)
    labels = [f"Without {_short(one)}" for one in parts["lens"].values]
    panels[0].set_yticks(rows, labels, fontsize="small")


def likelihoods_frame(curves: xr.DataArray) -> Frame:
    """The size of `draw_likelihoods`'s figure."""
    return Frame(width=5.6, height=2.8, left=0.7, bottom=0.55, top=0.15)


def draw_likelihoods(ax: Axes, curves: xr.DataArray) -> None:
    """Each lens's likelihood, from [lens, bin]. A large survey shows an even sample of them."""
    name = str(curves.dims[-1])
    curves = curves[:: -(-len(curves) // _MOST_CURVES)]
    place = np.log10(curves[name].values)
    if len(curves) <= _MOST_IN_A_LEGEND:
        lines = ax.plot(place, curves.values.T)
        labels = [_short(lens) for lens in curves["lens"].values]
        ax.legend(lines, labels, frameon=False, fontsize="small")
    else:
        ax.plot(place, curves.values.T, color=_LINE_COLOUR, linewidth=0.5, alpha=0.4)
    ax.axhline(1, color="0.6", linewidth=0.6, linestyle=":")
    ax.set(xlabel=f"log$_{{10}}$ {_label_of(name)}", ylabel="Posterior over prior", ylim=(0, None))


def _label_of(parameter: str) -> str:
    if parameter == SIZE:
        return "half-light radius at 2500 Å (cm)"
    if parameter not in PARAMETERS:
        return style.literal(parameter)
    own = PARAMETERS[parameter]
    if own.units == "1":
        return own.label.lower()
    return f"{own.label.lower()} ({own.shown_units})"


def _draw_population(ax: Axes, found: xr.Dataset, grid: np.ndarray) -> None:
    """A band for what is measured, a line for a limit on the mean, and nothing for a prior."""
    verdicts = found.attrs["verdicts"]
    verdict = verdicts["intercept"]
    if has_band(found):
        drawn = samples(found, 20_000)
        slopes = drawn["slope"].values if "slope" in drawn else 0
        lines = drawn["intercept"].values[:, None] + np.outer(slopes, grid)
        low, middle, high = np.percentile(lines, [2.5, 50, 97.5], axis=0)
        label = "Relation" if "slope" in found else "Mean of the population"
        ax.fill_between(grid, low, high, color=_BAND_COLOUR, linewidth=0, label=f"{label} (95%)")
        ax.plot(grid, middle, color=_LINE_COLOUR)
    elif verdict in _LIMIT_COLOURS and verdicts.get("slope", FIXED) == FIXED:
        slope = found["slope"].values[0] if "slope" in found else 0
        line = found["limit95"].sel(parameter="intercept").item() + slope * grid
        ax.plot(grid, line, color=_LINE_COLOUR, label=f"Population's {verdict} (95%)")


def _draw_thin_disk(ax: Axes, found: xr.Dataset, grid: np.ndarray) -> None:
    name = found.attrs["x_name"]
    if found.attrs["of_parameter"] != SIZE or name not in _X_LABELS:
        return
    if name == "black_hole_mass":
        theory = np.log10([usual_half_light_radius_cm(1e9 * 10**one) for one in grid])
    else:
        theory = 15 + grid
    ax.plot(grid, theory, color="#d55e00", linestyle="--", label="Thin disk")


def _draw_lenses(ax: Axes, found: xr.Dataset, x: np.ndarray, x_error: np.ndarray) -> None:
    look: dict[str, Any] = {"markersize": 4, "linewidth": 0.9}
    if x.size > _MOST_NAMED:
        look = {"markersize": 1.5, "linewidth": 0.3, "alpha": 0.6}
    look["rasterized"] = x.size > _MOST_AS_LINES
    estimates = found["lens_estimate"].sel(statistic=["low95", "median", "high95"])
    low, median, high = estimates.values.T
    verdict = found["lens_verdict"].values

    def across(own: np.ndarray) -> np.ndarray | None:
        return 1.96 * x_error[own] if x_error.any() else None

    own = verdict == NOT_MEASURED
    if own.any():
        style.error_bars(ax, x[own], low[own], high[own], c="0.7", label="Not measured", **look)
    own = verdict == MEASURED
    if own.any():
        reach = [median[own] - low[own], high[own] - median[own]]
        ax.errorbar(x[own], median[own], reach, across(own), "ko", label="Measured (95%)", **look)
    for kind, colour in _LIMIT_COLOURS.items():
        own = verdict == kind
        if own.any():
            ax.errorbar(
                x[own],
                found["lens_limit95"].values[own],
                _ARROW_SHARE * np.ptp(ax.get_ylim()),
                across(own),
                "_",
                c=colour,
                capsize=look["markersize"] / 2,
                uplims=kind == UPPER_LIMIT,
                lolims=kind == LOWER_LIMIT,
                label=f"{kind.capitalize()} (95%)",
                **look,
            )


def _name_lenses(ax: Axes, found: xr.Dataset, x: np.ndarray) -> None:
    """Names stand above the frame, as near their lenses as they can without touching."""
    order = np.argsort(x, kind="stable")
    places = np.interp(x[order], ax.get_xlim(), (0, 1))
    width_points, height_points = _size_points(ax)
    gaps = np.arange(x.size) * min(_NAME_SPACING_POINTS / width_points, 1 / x.size)
    # The nearest increasing sequence, once the gaps are taken out, is the least displacement.
    spread = np.clip(isotonic_regression(places - gaps).x, 0, 1 - gaps[-1]) + gaps
    top = 1 + 14 / height_points
    line: dict[str, Any] = {"color": "0.6", "linewidth": 0.4, "transform": ax.transAxes}
    for name, place, moved in zip(found["lens"].values[order], places, spread, strict=True):
        ax.plot([place, moved], [1, top], clip_on=False, **line)
        ax.plot([place, place], [0, 1], linestyle=":", zorder=1, **line)
        ax.annotate(
            _short(name),
            (moved, top),
            (0, 2),
            "axes fraction",
            "offset points",
            rotation=90,
            ha="center",
            va="bottom",
            fontsize=7,
        )
    ax.tick_params(top=False)


def _size_points(ax: Axes) -> np.ndarray:
    return np.array(ax.bbox.size) * 72 / ax.figure.dpi


def _short(name: str) -> str:
    """A long name keeps both of its ends, where names most often differ."""
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 7]}…{name[-6:]}"
    return style.literal(name)
