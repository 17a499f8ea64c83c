"""Planned campaigns side by side, as a figure and as lines for a terminal."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from q2237dask.report import style
from q2237dask.report.frames import Frame, new_figure

_VERDICTS = {"measured": "#0072b2", "limit": "#a9cfe8", "not_measured": style.SHADE_COLOUR}


def campaign_lines(found: xr.Dataset) -> Iterator[str]:
    """A table of what `campaign` returns, with a row for each plan."""
    width = max(map(len, found["plan"].values)) + 2
    radii_cm = np.unique(found["disk_radius_cm"])
    disks = "from the prior" if radii_cm.size > 1 else f"of {radii_cm[0]:.2g} cm"
    yield (
        f"The 68% interval of the disk's radius, for {found.sizes['truth']} disks {disks}. The"
        f" prior's own is {found.attrs['prior_width_dex']:.2f} dex wide."
    )
    yield " " * width + " nights   width (dex)  measured  a limit  neither"
    for label in found["plan"].values:
        one = {k: v.item() for k, v in found.sel(plan=label).items() if not v.dims}
        yield (
            f"{label:{width}}{one['nights']:7}{one['median_width_dex']:6.2f}"
            f" +- {one['median_width_error_dex']:.2f}{one['measured']:10.0%}"
            f"{one['limit']:9.0%}{one['not_measured']:9.0%}"
        )


def save_campaign_figure(found: xr.Dataset, path: Path) -> None:
    """Write a figure of each plan's precision, and of its chance of a measurement."""
    rows = np.arange(found.sizes["plan"])
    with style.own_settings():
        figure, ax = new_figure(Frame(4.6, 0.3 * rows.size + 0.2, left=2.9, right=0.2, top=0.55))
        widths, chances = style.panels(ax, 2, 2, gap_x=0.12)
        low, middle, high = np.percentile(found["width_dex"], [16, 50, 84], axis=1)
        look: dict[str, Any] = {"fmt": "o", "color": "#0072b2", "label": "Median, and 68% of disks"}
        widths.errorbar(middle, rows, xerr=[middle - low, high - middle], markersize=4, **look)
        widths.axvline(found.attrs["prior_width_dex"], label="Prior", **style.PRIOR)
        widths.set(xlim=(0, None), xlabel="Width of the radius's 68% interval (dex)")
        left = np.zeros(rows.size)
        for name, colour in _VERDICTS.items():
            label = name.replace("_", " ").capitalize()
            share = 100 * found[name].values
            chances.barh(rows, share, 0.6, left, color=colour, label=label)
            left = left + share
        chances.set(xlim=(0, 100), xlabel="Chance (%)")
        for panel, labels in ((widths, found["plan"].values), (chances, [""] * rows.size)):
            panel.set_yticks(rows, labels)
            panel.set_ylim(rows.size - 0.5, -0.5)
            panel.tick_params(axis="y", length=0)
            style.legend_above(panel, columns=2 if panel is chances else 1)
        figure.text(0.02, 0.95, style.literal(found.attrs["lens"]), va="top", fontsize="large")
        figure.savefig(path, dpi=200)
