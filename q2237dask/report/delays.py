"""The microlensing time delay as a table, a figure and a section of the report."""

import math
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from q2237dask.errors import InputError
from q2237dask.posteriors.delays import STORE, are_of, stored_delays
from q2237dask.report import style
from q2237dask.report.frames import Frame
from q2237dask.report.subject import Subject

COLUMNS = ("Mean", "Scatter", "Its error", "2.5%", "16%", "Median", "84%", "97.5%")
_LEVELS = (0.025, 0.16, 0.5, 0.84, 0.975)
_BLUE = "#0072b2"
_PALE = "#9cc7e3"
CAPTION = (
    "Each bar holds 68% of the draws, its paler part 95%, and the dot is the median. A positive"
    " delay is late."
)


def _series(delays: xr.Dataset) -> list[tuple[str, np.ndarray]]:
    """Each image's draws, and then each pair's."""
    names = [*delays["image"].values, *delays["pair"].values]
    values = np.hstack([delays["delay_days"].values, delays["pair_delay_days"].values])
    return list(zip(map(str, names), values.T, strict=True))


def scatter_and_error(values: np.ndarray, field: np.ndarray) -> tuple[float, float]:
    """The standard deviation, and its Monte Carlo error by a jackknife over star fields."""
    sums = np.array([np.bincount(field, values**power) for power in range(3)])
    count, total, squares = sums.sum(axis=1, keepdims=True) - sums
    without = np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))
    return float(values.std()), float(without.std() * math.sqrt(without.size - 1))


def delay_rows(delays: xr.Dataset) -> list[tuple[str, list[str]]]:
    """The `COLUMNS` of each image and pair, in days, with two digits of the least scatter."""
    rows = []
    for name, days in _series(delays):
        scatter, error = scatter_and_error(days, delays["field"].values)
        rows.append((name, [days.mean(), scatter, error, *np.quantile(days, _LEVELS)]))
    least = max(min(row[1] for _, row in rows), 1e-5)
    decimals = max(1 - math.floor(math.log10(least)), 1)
    return [(name, [f"{value:z.{decimals}f}" for value in row]) for name, row in rows]


def _sentences(delays: xr.Dataset) -> str:
    span_days = delays.attrs["span_days"]
    lag_days = np.median(delays["unlensed_lag_days"])
    when = f"averaged over {span_days:g} days" if span_days else "on one night"
    return (
        f"Microlensing time delays in days, {when}, from {delays.sizes['draw']} draws on"
        f" {np.unique(delays['field']).size} star fields. Unlensed, the median disk lags its lamp"
        f" by {lag_days:.3g} days. The scatter is the standard deviation, and its error is that of"
        " having so few fields."
    )


def delay_lines(delays: xr.Dataset) -> list[str]:
    """The table of delays, their covariance and any warnings, for a terminal."""
    covariance = delays["covariance_days2"]
    names = covariance["delay"].values.tolist()
    cells = [[f"{value:.3g}" for value in row] for row in covariance.values]
    return [
        *textwrap.wrap(delays.attrs.get("assumed", ""), 100),
        *textwrap.wrap(_sentences(delays), 100),
        *_aligned([("", list(COLUMNS)), *delay_rows(delays)]),
        "Covariance of the delays after the first image, in days squared:",
        *_aligned([("", names), *zip(names, cells, strict=True)]),
        *(f"Warning: {warning}" for warning in delays.attrs["warnings"]),
    ]


def _aligned(rows: list[tuple[str, list[str]]]) -> list[str]:
    width = max(len(name) for name, _ in rows)
    return [name.ljust(width) + "".join(f"{cell:>11}" for cell in cells) for name, cells in rows]


def _delays_of(subject: Subject) -> xr.Dataset:
    command = "`q2237dask delays` computes them for the run's own posterior"
    try:
        delays = stored_delays(subject.run.path)
    except InputError:
        raise InputError(f"the stored time delays are damaged; {command}") from None
    if delays is None:
        raise InputError(f"the run has no microlensing time delays yet; {command}")
    if not are_of(delays, subject.main.draws):
        raise InputError(f"the stored time delays are of another posterior; {command}")
    return delays


def has_delays(subject: Subject) -> bool:
    """Whether the run has stored delays that belong to the main posterior."""
    return "rows" in delay_section(subject)


def delay_section(subject: Subject) -> dict[str, Any]:
    """What delays.html shows: the table, or why there is none."""
    try:
        delays = _delays_of(subject)
    except InputError as error:
        return {"missing": str(error)} if (subject.run.path / STORE).exists() else {}
    return {
        "columns": COLUMNS,
        "rows": delay_rows(delays),
        "sentences": _sentences(delays),
        "warnings": delays.attrs["warnings"],
    }


def frame_for(subject: Subject) -> Frame:
    """Room for a row of each image and pair."""
    lens = subject.run.config.lens
    rows = len(lens.images) + math.comb(len(lens.light_curves), 2)
    return Frame(height=0.4 + 0.22 * rows, left=0.9, top=0.15)


def draw_delays(ax: Axes, subject: Subject) -> None:
    """The median and intervals of the delay of each image, and of each pair."""
    delays = _delays_of(subject)
    names, values = zip(*_series(delays), strict=True)
    rows = np.arange(len(names))
    quantiles = np.quantile(values, _LEVELS, axis=1)
    ax.axvline(0, color="0.5", lw=0.7, ls=":")
    ax.axhline(delays.sizes["image"] - 0.5, color="0.5", lw=0.7)
    ax.hlines(rows, quantiles[0], quantiles[4], color=_PALE, lw=5)
    ax.hlines(rows, quantiles[1], quantiles[3], color=_BLUE, lw=5)
    ax.plot(quantiles[2], rows, "o", color="black", mfc="white", ms=4)
    ax.set_yticks(rows, map(style.literal, names))
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel="Microlensing time delay (days)")
