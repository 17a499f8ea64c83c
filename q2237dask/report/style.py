"""What the figures share: colours, labels and the division of one Axes into panels."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

# Okabe and Ito's colours, which stay apart for colour-blind readers. Dashes do so in print.
_SEGMENT_COLOURS = ("#0072b2", "#d55e00", "#56b4e9", "#e69f00", "#7f7f7f")
_SEGMENT_DASHES = ((0, (1, 1.2)), (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)))
JOINT: dict[str, Any] = {"color": "black", "linewidth": 1.8, "linestyle": "-"}
PRIOR: dict[str, Any] = {"color": "#009e73", "linewidth": 1.1, "linestyle": (0, (7, 2))}
TRUTH_COLOUR, FIT_COLOUR, SHADE_COLOUR = "#b8338f", "#d62718", "#e9e9e9"

MASS_LABEL = r"Mean stellar mass ($M_\odot$)"
SPEED_LABEL = "Speed of the lens (km/s)"

_SETTINGS: dict[str, Any] = {
    "font.size": 9,
    "axes.linewidth": 0.7,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.major.pad": 5,
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "q2237dask",  # the same run gives the same file
}


@contextmanager
def own_settings() -> Iterator[None]:
    """A user's matplotlibrc must not change the files, or break them by asking for TeX."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes; the page's text has it whole.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def segment_style(index: int) -> dict[str, Any]:
    return {
        "color": _SEGMENT_COLOURS[index % len(_SEGMENT_COLOURS)],
        "linestyle": _SEGMENT_DASHES[index % len(_SEGMENT_DASHES)],
        "linewidth": 1.2,
    }


def literal(name: object) -> str:
    """A user's name for something, safe from mathtext and from the legend's rule on ``_``."""
    text = "".join(c if c.isprintable() else " " for c in str(name)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def legend_above(ax: Axes, source: Axes | None = None, columns: int = 3) -> None:
    """A legend over the frame, where it can hide no curve."""
    ax.legend(
        *(source or ax).get_legend_handles_labels(),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        borderpad=0.2,
        columnspacing=1.2,
        handletextpad=0.5,
        labelspacing=0.25,
    )


def corner_label(ax: Axes, text: str) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
    ax.annotate(text, (0, 1), (6, -6), "axes fraction", "offset points", va="top", bbox=box)


def plain_log_axis(ax: Axes, which: str, low: float, high: float) -> None:
    """A logarithmic axis labelled 0.1, 1, 10, with more labels where it is short."""
    ax.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_locator(LogLocator(subs=(1,) if high / low > 300 else (1, 3)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def panels(
    ax: Axes, count: int, columns: int, *, gap_x: float = 0, gap_y: float = 0, width: float = 1
) -> list[Axes]:
    """Fill an Axes with panels, row by row. Gaps are shares of a panel."""
    rows = -(-count // columns)
    across, down = width / (columns + (columns - 1) * gap_x), 1 / (rows + (rows - 1) * gap_y)
    ax.set_axis_off()
    return [
        ax.inset_axes(
            (column * across * (1 + gap_x), 1 - down - row * down * (1 + gap_y), across, down)
        )
        for row, column in (divmod(index, columns) for index in range(count))
    ]
