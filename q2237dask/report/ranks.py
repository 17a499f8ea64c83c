"""The figure of a calibration: the truths' ranks, and the information against the work."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

_TITLES = {
    "mean_mass_msun": "Mean mass",
    "speed_kms": "Speed",
    "position_angle_deg": "Direction",
    "axis_angle_deg": "Direction, modulo 180°",
    "disk_radius_cm": "Disk radius",
}
_BINS = 10


def save_rank_figure(calibration: dict[str, Any], path: Path) -> None:
    budgets = calibration["budgets"]
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    *panels, last = figure.subplots(2, 3).flat
    chance = stats.binom.interval(0.95, calibration["truths"], 1 / _BINS)
    cpu_minutes = [budget["cpu_seconds_a_fit"] / 60 for budget in budgets]
    for index, (ax, (name, title)) in enumerate(zip(panels, _TITLES.items(), strict=True)):
        scores = [budget["parameters"][name] for budget in budgets]
        ax.axhspan(*chance, color="0.9", zorder=0)
        ax.hist(scores[-1]["ranks"], np.linspace(0, 1, _BINS + 1), color=f"C{index}", rwidth=0.9)
        covered = f"covers {scores[-1]['coverage68']:.0%} and {scores[-1]['coverage95']:.0%}"
        ax.set_title(f"{title}: {covered}", fontsize=9)
        ax.set(xlim=(0, 1), xlabel="Posterior probability below the truth", ylabel="Truths")
        bits, error = ([s[f"information{k}_bits"] for s in scores] for k in ("", "_error"))
        last.errorbar(cpu_minutes, bits, error, marker="o", markersize=3, color=f"C{index}")
    last.axhline(0, color="0.5", linewidth=0.8)
    last.set(xlabel="CPU minutes for one fit", ylabel="Information gained (bits)", xlim=(0, None))
    last.set_title("Sharpness, in the same colours", fontsize=9)
    figure.suptitle(
        "Exact 68% and 95% intervals give flat ranks within the grey band; cautious ones, a hump",
        fontsize=10,
    )
    figure.savefig(path, dpi=110)
