"""One parameter at a time: its likelihood, its posterior, and the stars' mass function."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from q2237dask.config.schema import Stars
from q2237dask.errors import InputError
from q2237dask.model.distributions import cell_edges
from q2237dask.model.parameters import PARAMETERS
from q2237dask.physics.disk import HALF_LIGHT_RADII
from q2237dask.physics.populations import stellar_population
from q2237dask.physics.stars import mass_limits
from q2237dask.posteriors.sizes import to_2500_angstrom
from q2237dask.posteriors.verdicts import LOWER_LIMIT, MEASURED, UPPER_LIMIT, limit95
from q2237dask.report import scales, style
from q2237dask.report.answer import true_size_cm
from q2237dask.report.densities import (
    Likelihood,
    WeightedSample,
    density,
    node_probabilities,
    spread,
)
from q2237dask.report.frames import Frame
from q2237dask.report.numbers import HALF_LIGHT, RADIUS, SHARE
from q2237dask.report.published import PublishedValue, published_sizes, published_values
from q2237dask.report.size_table import quoted_at
from q2237dask.report.subject import Subject

_BINS = 180
_PER = {"deg": (10, "per 10°"), "km/s": (100, "per 100 km/s")}
_POPULATIONS = {"kroupa": "#e69f00", "chabrier": "#0072b2"}
_FLOOR = 1e-9  # for zero, on a logarithmic axis
_REMNANTS = {"white dwarf": "WD", "neutron star": "NS", "black hole": "BH"}
_LIKELIHOOD_COLUMNS = 4
# In inches: the size's panel, a row of the other panels, and the room between two rows.
_SIZE_HEIGHT = 1.7
_ROW_HEIGHT = 1.05
_ROW_GAP = 0.78
_PUBLISHED: dict[str, Any] = {"color": "#555555", "linewidth": 1.1, "markersize": 3.5}


def likelihood_frame(subject: Subject) -> Frame:
    """Room for the size's panel, and under it for the other parameters'."""
    rows = -(-len(_other_headlines(subject)) // _LIKELIHOOD_COLUMNS)
    height = _SIZE_HEIGHT + rows * (_ROW_HEIGHT + _ROW_GAP)
    return Frame(width=6.7, height=height, left=0.6, bottom=0.6, top=0.25)


def draw_likelihoods(ax: Axes, subject: Subject) -> None:
    """The likelihood of the size and of each other headline parameter, with published values."""
    height = likelihood_frame(subject).height
    ax.set_axis_off()
    published: list[PublishedValue] = []
    if subject.summary["sizes"]["at_2500_angstrom"] and not subject.truth:
        published = published_sizes(subject.run.config.lens)
    width = 0.69 if published else 1.0  # the rest is for the credits
    top = ax.inset_axes((0, 1 - _SIZE_HEIGHT / height, width, _SIZE_HEIGHT / height))
    _draw_size_likelihood(top, subject, published)
    style.legend_above(ax, top, columns=6)
    names = _other_headlines(subject)
    if not names:
        return
    below = ax.inset_axes((0, 0, 1, 1 - (_SIZE_HEIGHT + _ROW_GAP) / height))
    rows = -(-len(names) // _LIKELIHOOD_COLUMNS)
    columns = max(-(-len(names) // rows), 3)
    panels = style.panels(below, len(names), columns, gap_x=0.08, gap_y=_ROW_GAP / _ROW_HEIGHT)
    for index, (panel, name) in enumerate(zip(panels, names, strict=True)):
        for one in subject.answers:
            if one.varies(name):
                _draw_likelihood(panel, one, name, one.likelihood(name))
        scales.set_axis(panel, "x", subject, name, small=True)
        panel.set_xlabel(textwrap.fill(scales.label(subject, name), 24))
        published = [] if subject.truth else published_values(subject.run.config.lens, name)
        _finish_likelihood(panel, subject, name, scales.truth_of(subject, name), published)
        if index % columns:
            panel.set_ylabel("")
            panel.tick_params(labelleft=False)


def _other_headlines(subject: Subject) -> list[str]:
    """The unmicrolensed share, which qualifies the size, and the other free headline parameters."""
    names = [name for name, one in PARAMETERS.items() if one.headline and name != RADIUS]
    return [name for name in (SHARE, *names) if subject.main.varies(name)]


def _draw_size_likelihood(ax: Axes, subject: Subject, published: list[PublishedValue]) -> None:
    sizes = subject.summary["sizes"]
    for one in subject.answers:
        # A draw with no slope of its own moves with the quoted one.
        factor = to_2500_angstrom(sizes, {"size_slope": sizes["slope"]} | one.values)
        factor = HALF_LIGHT_RADII * (1.0 if factor is None else factor)
        if one.varies(RADIUS):
            _draw_likelihood(
                ax, one, RADIUS, one.likelihood_of(one.marginal(RADIUS).scaled(factor))
            )
    truth_cm = true_size_cm(subject.summary) if subject.truth else None
    marks_cm = [end for one in published for end in (one.low, one.high)]
    marks_cm.append(truth_cm or sizes[quoted_at(sizes)[0]][HALF_LIGHT]["median"])
    low_cm = min(ax.dataLim.x0, *marks_cm)
    high_cm = max(ax.dataLim.x1, *marks_cm)
    style.plain_log_axis(ax, "x", low_cm / 1.15, high_cm * 1.15)
    ax.set_xlabel(f"{PARAMETERS[HALF_LIGHT].label} {quoted_at(sizes)[1]} (cm)")
    _finish_likelihood(ax, subject, RADIUS, truth_cm, published)


def _draw_likelihood(ax: Axes, sample: WeightedSample, name: str, found: Likelihood) -> None:
    x = 10**found.places if PARAMETERS[name].logarithmic else found.places
    label = "Likelihood" if sample.label in ("Posterior", "Joint") else sample.label
    ax.plot(x, found.ratio / found.ratio.max(), label=label, **sample.line)


def _finish_likelihood(
    ax: Axes, subject: Subject, name: str, truth: float | None, published: list[PublishedValue]
) -> None:
    """Add the threshold, the verdict and the truth, and above the curves what was published."""
    ax.axhline(1 / 7, color="0.45", linewidth=0.7, linestyle=":", label="A seventh of the peak")
    if truth is not None:
        ax.axvline(truth, label="Truth", **style.TRUTH)
    # The size's panel has a margin for the credits. The others' credits lie over their bars.
    step = 0.28 if name == RADIUS else 0.42
    right = ax.get_xlim()[1]
    across = ax.get_yaxis_transform()
    for index, one in enumerate(reversed(published)):
        y = 1.2 + step * index
        ax.plot([one.low, min(one.high, right)], [y, y], **_PUBLISHED)
        ax.plot(one.value, y, ">" if np.isinf(one.high) else "o", **_PUBLISHED)
        if name == RADIUS:
            ax.text(1.015, y, one.credit, transform=across, va="center", size="small")
        else:
            ax.text(0.5, y + 0.1, one.credit, transform=across, ha="center", size="x-small")
    ax.set(ylim=(0, 1.12 + step * len(published)), yticks=[0, 1], ylabel="Likelihood")
    ax.tick_params(which="both", top=False, right=False)
    if name != RADIUS:
        verdict = _verdict_words(subject.main, name).capitalize()
        ax.set_title(verdict, fontsize="small", y=1, pad=3)


def draw_parameter(ax: Axes, subject: Subject, name: str) -> None:
    """Each estimator's posterior of one parameter, beside the segments' and the prior."""
    having = [one for one in subject.answers if name in one.values]
    if not having:
        raise InputError(f"the posterior has no {name}; it has {', '.join(subject.main.values)}")
    # Segments would bury a few points under noise.
    segments = [] if is_discrete(subject, name) else subject.segments
    shown = [*having, *(one for one in segments if name in one.values)]
    ax.set_ylabel(draw_curves(ax, subject, name, shown))
    ax.set_ylim(0, 1.08 * ax.dataLim.y1)
    scales.set_axis(ax, "x", subject, name)
    _shade(ax, having[0], name, named=len(subject.answers) > 1)
    style.legend_above(ax, title=verdict_note(subject, {name: ""}))


def is_discrete(subject: Subject, name: str) -> bool:
    """Whether a parameter's values are a few that were tried, with nothing between them."""
    parameter = PARAMETERS[name]
    return parameter.grid in subject.prior.draws.attrs and bool(np.isfinite(parameter.limits).all())


def draw_curves(ax: Axes, subject: Subject, name: str, shown: list[WeightedSample]) -> str:
    """Draw the samples ``shown``, the prior and the truth, and return the label of the heights."""
    parameter = PARAMETERS[name]
    edges = scales.edges(subject, name, _BINS)
    usual = (1, "per dex" if parameter.logarithmic else "density")
    unit, per = _PER.get(parameter.units, usual)
    discrete = is_discrete(subject, name)
    prior_spread = spread(subject.prior, name)
    for one in (*shown, subject.prior):
        if parameter.grid in one.draws.attrs and (discrete or one.varies(name)):
            _draw_nodes(ax, subject, one, name, discrete)
        else:
            heights = unit * density(one, name, edges, prior_spread)
            ax.plot(scales.places(name, edges), heights, label=one.label, **one.line)
    truth = scales.truth_of(subject, name)
    if truth is not None:
        ax.axvline(truth, label="Truth", **style.TRUTH)
    return "Probability of each value tried" if discrete else f"Probability {per}"


def verdict_note(subject: Subject, words: dict[str, str]) -> str:
    """A line that says which parameters fall short of a firm measurement, or an empty one.

    ``words`` maps each parameter to what the line calls it. The verdicts are the main estimator's.
    """
    sample = subject.main
    said = {name: _verdict_words(sample, name) for name in words if sample.varies(name)}
    short = [f"{words[name]} {own}".strip() for name, own in said.items() if own != MEASURED]
    return "; ".join(short).capitalize()


def _verdict_words(sample: WeightedSample, name: str) -> str:
    verdict = sample.verdict(name)
    return f"{verdict}, narrowly" if sample.near_verdict(name) else verdict


def _draw_nodes(ax: Axes, subject: Subject, one: WeightedSample, name: str, discrete: bool) -> None:
    parameter = PARAMETERS[name]
    nodes = np.unique(one.draws.attrs[parameter.grid])
    shares = node_probabilities(one, name, nodes)
    cells = np.diff(cell_edges(np.log10(nodes) if parameter.logarithmic else nodes))
    widths = 1.0 if discrete else cells
    look: dict[str, Any] = one.line | {"marker": "o", "markersize": 2.2 * one.line["linewidth"]}
    if discrete and one is not subject.prior:
        look["linestyle"] = ""
    ax.plot(nodes, shares / widths, label=one.label, **look)
    if one in subject.answers and "segment" in one.draws.dims and nodes.size > 1:
        # Few star fields make peaks by chance, and leave nodes empty by chance.
        expected = np.clip(shares, 1 / nodes.size, 0.5)
        error = np.sqrt(expected * (1 - expected) / one.effective_draws)
        ends = np.clip([shares - error, shares + error], 0, 1) / widths
        style.error_bars(ax, nodes, *ends, color=one.line["color"], linewidth=0.7)


def _shade(ax: Axes, answer: WeightedSample, name: str, named: bool) -> None:
    if not answer.constrains(name):
        return
    low, high = answer.quantiles(name, 0.16, 0.84)
    period = PARAMETERS[name].period
    shade: dict[str, Any] = {"color": answer.line["color"], "alpha": 0.1, "lw": 0, "zorder": 0}
    label = f"68%, {answer.label.lower()}" if named else "68% interval"
    said = answer.verdict(name)
    limit = limit95(answer.marginal(name), answer.weight, said)
    if limit is not None:
        left, right = ax.get_xlim()
        low, high = {UPPER_LIMIT: (left, limit), LOWER_LIMIT: (limit, right)}[said]
        label = f"95%, {answer.label.lower()}" if named else "95% limit"
    ax.axvspan(low, high, label=label, **shade)
    for turn in (-period, period) if period else ():
        ax.axvspan(low + turn, high + turn, **shade)


def draw_mass_functions(ax: Axes, subject: Subject) -> None:
    """The stars that the patterns hold, beside those of old stellar populations."""
    name = "mean_mass_msun"
    [mean_msun] = subject.main.quantiles(name, 0.5)
    own, per_dex = _unit_mass_function(subject.run.config.stars)
    own_msun = mean_msun * own
    outline = np.pad(own_msun, 1, "edge"), np.maximum(np.pad(per_dex, 1), _FLOOR)
    ax.plot(*outline, label=f"This run, mean {mean_msun:.2g}", **style.JOINT)
    note = verdict_note(subject, {name: "mean mass"})
    truth = subject.truth.get(name)
    if truth:
        true_msun = outline[0] * truth / mean_msun
        ax.plot(true_msun, outline[1], label=f"Truth, mean {truth:.2g}", **style.TRUTH)
    lightest_msun, heaviest_msun = ax.dataLim.intervalx

    for name, colour in _POPULATIONS.items():
        population = stellar_population(name)
        mass = population["mass_msun"].values
        number = population["number_per_dex"]
        label = f"{name.title()}, mean {float(population['mean_mass_msun']):.2f}"
        total = np.maximum(number.sum("kind").values, _FLOOR)
        ax.plot(mass, total, drawstyle="steps-mid", label=label, color=colour, linewidth=1)
    for kind, label in _REMNANTS.items():
        peak = number.sel(kind=kind).values.argmax()
        place = (mass[peak], total[peak])
        ax.annotate(label, place, (4, 4), textcoords="offset points", fontsize="small")
    style.plain_log_axis(ax, "x", min(0.006, lightest_msun / 1.5), max(15, 1.5 * heaviest_msun))
    style.plain_log_axis(ax, "y", 1e-3, max(8, 2 * per_dex.max()), small=True)
    ax.set(xlabel="Mass (M☉)", ylabel="Share of the objects per dex")
    style.legend_above(ax, columns=2, title=note)


def _unit_mass_function(stars: Stars) -> tuple[np.ndarray, np.ndarray]:
    """Masses in units of their mean, and the share of the stars per dex."""
    if stars.mass_function in _POPULATIONS:
        population = stellar_population(stars.mass_function)
        mass = population["mass_msun"].values / float(population["mean_mass_msun"])
        return mass, population["number_per_dex"].sum("kind").values
    # Equal masses are a spike, drawn as narrow as the remnants'.
    mass_range = max(1 if stars.mass_function == "equal" else stars.mass_range, 1.1)
    mass = np.geomspace(*mass_limits(stars.mass_slope, mass_range), 200)
    per_dex = mass ** (stars.mass_slope + 1)
    return mass, per_dex / np.trapezoid(per_dex, np.log10(mass))
