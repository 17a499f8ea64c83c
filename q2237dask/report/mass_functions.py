"""The stars that the patterns hold, beside those of old stellar populations."""

import numpy as np
from matplotlib.axes import Axes

from q2237dask.physics.populations import stellar_population
from q2237dask.physics.stars import mass_limits
from q2237dask.report import style
from q2237dask.report.subject import Subject

_POPULATIONS = {"kroupa": "#e69f00", "chabrier": "#0072b2"}
_REMNANTS = {"white dwarf": "WD", "neutron star": "NS", "black hole": "BH"}


def draw_mass_functions(ax: Axes, subject: Subject) -> None:
    stars, mean_msun = subject.run.config.stars, subject.estimate("mean_mass_msun", "median")
    ends_msun = mean_msun * np.array(mass_limits(stars.mass_slope, stars.mass_range))
    # Equal masses are a spike, drawn as narrow as the remnants'.
    mass_msun = np.geomspace(ends_msun[0], max(ends_msun[1], 1.1 * ends_msun[0]), 200)
    per_dex = mass_msun ** (stars.mass_slope + 1)
    per_dex /= np.trapezoid(per_dex, np.log10(mass_msun))
    outline = np.pad(mass_msun, 1, "edge"), np.pad(per_dex, 1, constant_values=1e-9)
    ax.plot(*outline, label=f"This run, mean {mean_msun:.2g}", **style.JOINT)

    for name, colour in _POPULATIONS.items():
        population = stellar_population(name)
        mass, number = population["mass_msun"].values, population["number_per_dex"]
        label = f"{name.title()}, mean {float(population['mean_mass_msun']):.2f}"
        total = np.maximum(number.sum("kind").values, 1e-9)
        ax.plot(mass, total, drawstyle="steps-mid", label=label, color=colour, linewidth=1)
    for kind, label in _REMNANTS.items():
        peak = number.sel(kind=kind).values.argmax()
        place = (mass[peak], total[peak])
        ax.annotate(label, place, (4, 4), textcoords="offset points", fontsize="small")
    style.plain_log_axis(ax, "x", min(0.006, ends_msun[0] / 1.5), max(15, 1.5 * ends_msun[1]))
    ax.set(yscale="log", ylim=(1e-3, max(5, 2 * per_dex.max())))
    ax.set(xlabel=r"Mass ($M_\odot$)", ylabel="Share of the objects per dex")
    style.legend_above(ax, columns=2)
