"""A survey's page, its LaTeX table, and what its command prints."""

import base64
import io
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from q2237dask.model.parameters import PARAMETERS
from q2237dask.populations.hierarchy import FLOORS, RELATION
from q2237dask.populations.members import SHARED, SIZE
from q2237dask.populations.relation import FIXED, THIN_DISK_RATIO
from q2237dask.posteriors.marginals import LEVELS
from q2237dask.posteriors.verdicts import LOWER_LIMIT, MEASURED, NOT_MEASURED, UPPER_LIMIT
from q2237dask.posteriors.words import listed
from q2237dask.report import numbers, relation, style
from q2237dask.report.frames import Frame, new_figure
from q2237dask.report.latex import escaped
from q2237dask.report.templating import TEMPLATES
from q2237dask.store.files import replacing, write_text

Row = Mapping[str, Any]
BETWEEN_WARNINGS = " | "
TITLES = {
    "relation": "The relation",
    SIZE: "The mean size",
    "mean_mass_msun": "The mean stellar mass",
    "stellar_mass_fraction": "The stellar mass fraction",
}
_LIKELIHOODS_PDF = "figures/likelihoods.pdf"
_ROWS_IN_A_TABLE = 35  # more would run off a page


class _Quantity(NamedTuple):
    """A parameter that a survey fits, as its page and its tables name it."""

    words: str
    unit: str
    heading: str
    latex_heading: str


_QUANTITIES = {
    SIZE: _Quantity(
        "half-light radius at 2500 Å",
        "cm",
        "log₁₀ half-light radius at 2500 Å (cm)",
        r"$\log_{10} R_{1/2}$ (cm)",
    ),
    "mean_mass_msun": _Quantity(
        "mean stellar mass", "M☉", "Mean stellar mass (M☉)", r"Mean mass (M$_\odot$)"
    ),
    "stellar_mass_fraction": _Quantity(
        "stellar mass fraction", "", "Stellar mass fraction", "Stellar fraction"
    ),
}
# For each x that the survey works out: what its unit step is in, and where it is zero.
_X_WORDS = {
    "black_hole_mass": ("the black hole's mass", "for a black hole of 10⁹ M☉"),
    "thin_disk_from_mass": ("a thin disk's radius from the mass", "where that disk has 10¹⁵ cm"),
    "thin_disk_from_flux": ("a thin disk's radius from the flux", "where that disk has 10¹⁵ cm"),
}
_IN_ASCII = {"Å": "A", "M☉": "Msun", "10⁹": "1e9", "10¹⁵": "1e15"}
_LIMIT_WORDS = {UPPER_LIMIT: "under", LOWER_LIMIT: "over"}
_ESTIMATOR_WORDS = {
    "pretrained": "a pretrained neural posterior estimator (Papamakarios & Murray 2016)",
    "learned": "a neural posterior estimator trained for it (Papamakarios & Murray 2016)",
    "search": "a Monte Carlo search of trial light curves",
}
_PAPERS = {
    "Hogg, Myers & Bovy": "Hogg, D. W., Myers, A. D. & Bovy, J. 2010, ApJ, 725, 2166"
    " (arXiv:1008.4146), for a population from its members' posteriors.",
    "Kelly": "Kelly, B. C. 2007, ApJ, 665, 1489 (arXiv:0705.2774), for errors in the covariate.",
    "Foreman-Mackey": "Foreman-Mackey, D., Hogg, D. W., Lang, D. & Goodman, J. 2013, PASP, 125, 306"
    " (arXiv:1202.3665), for emcee.",
    "Papamakarios & Murray": "Papamakarios, G. & Murray, I. 2016, NIPS 29 (arXiv:1605.06376), for"
    " the neural posterior.",
    "Poindexter & Kochanek": "Poindexter, S. & Kochanek, C. S. 2010, ApJ, 712, 658"
    " (arXiv:0910.3213), for patterns with moving stars.",
}


class Finding(NamedTuple):
    """One line of what a population says."""

    what: str
    answer: str


def write_survey_page(
    folder: Path,
    title: str,
    rows: Sequence[Row],
    populations: Mapping[str, xr.Dataset],
    refusals: Mapping[str, str],
    likelihoods: xr.DataArray | None,
    warnings: Sequence[str],
) -> None:
    """Write report.html, lenses.tex and the figures into a survey's folder.

    ``rows`` are those of lenses.csv. ``populations`` has some of `TITLES`, and ``refusals`` says
    why another was not fitted. ``likelihoods`` are those of the size, and ``warnings`` are about
    the survey as a whole.
    """
    (folder / "figures").mkdir(exist_ok=True)
    sections = []
    for name, heading in TITLES.items():
        found = populations.get(name)
        section: dict[str, Any] = {"title": heading, "refusal": refusals.get(name)}
        section["figures"] = _figures(folder, name, found)
        if found is not None:
            section["lenses"] = found.sizes["lens"]
            section["findings"] = findings_of(found, typeset=True, elsewhere=populations)
            section["warnings"] = found.attrs["warnings"]
        if found is not None or name in refusals:
            sections.append(section)
    curves = None
    if likelihoods is None:
        (folder / _LIKELIHOODS_PDF).unlink(missing_ok=True)
    else:
        frame = relation.likelihoods_frame(likelihoods)
        curves = _svg(folder / _LIKELIHOODS_PDF, frame, relation.draw_likelihoods, likelihoods)
    methods = _methods(rows, populations)
    page = TEMPLATES.get_template("survey.html").render(
        name=title,
        rows=rows,
        sections=sections,
        warnings=warnings,
        likelihoods=curves,
        reported={f"lenses/{one.parent.name}" for one in folder.glob("lenses/*/report.html")},
        warnings_of=warnings_of,
        headings=[one.heading for one in _QUANTITIES.values()],
        cells=lambda row: [_cell(row, name, latex=False) for name in _QUANTITIES],
        methods=methods,
        references=[paper for key, paper in _PAPERS.items() if key in methods],
    )
    write_text(folder / "lenses.tex", latex_table(rows))
    write_text(folder / "report.html", page)


def warnings_of(row: Row) -> list[str]:
    """The warnings of a fitted lens, which share one cell of its row."""
    return row["warnings"].split(BETWEEN_WARNINGS) if row["warnings"] else []


def findings_of(found: xr.Dataset, typeset: bool, elsewhere: Collection[str] = ()) -> list[Finding]:
    """What one of a survey's populations says, in words and units.

    Unless it is ``typeset``, the text is ASCII but for users' names, which suits any terminal.
    It leaves out the shared parameters that have populations of their own ``elsewhere``.
    """

    def spelled(text: str) -> str:
        if not typeset:
            for sign, letters in _IN_ASCII.items():
                text = text.replace(sign, letters)
        return text

    def as_power(log_value: float) -> str:
        if abs(log_value) > 30:  # an intercept that lies far from every lens's x
            return f"10^{log_value:.0f}"
        if abs(log_value) < 2:
            return f"{10**log_value:#.2g}".rstrip(".")
        digits, exponent = f"{10**log_value:.1e}".split("e")
        if typeset:
            return f"{digits} \N{MULTIPLICATION SIGN} {numbers.power_of_ten(int(exponent))}"
        return f"{digits}e{int(exponent)}"

    def as_decimal(value: float) -> str:
        return f"{value:.2f}".replace("-", "\N{MINUS SIGN}" if typeset else "-")

    def as_two_digits(value: float) -> str:
        if abs(value) >= 10:
            return f"{value:.0f}"
        return f"{value:.4f}" if 0 < value < 0.1 else as_decimal(value)

    parameter = found.attrs["of_parameter"]
    words = spelled(_QUANTITIES[parameter].words)
    typical = _answer(found, "intercept", as_power, spelled(_QUANTITIES[parameter].unit))
    if "slope" in found:
        name = found.attrs["x_name"]
        against, where = name, f"where {name} is 0"
        unit = "dex per unit"
        if name in _X_WORDS:
            against, where = map(spelled, _X_WORDS[name])
            unit = "dex per dex"
        findings = [
            Finding(f"Slope of size with {against}", _answer(found, "slope", as_decimal, unit)),
            Finding(f"{words[0].upper()}{words[1:]} {where}", typical),
        ]
    else:
        findings = [Finding(f"Typical {words}", typical)]
    findings.append(Finding("Scatter of lenses", _answer(found, "scatter_dex", as_decimal, "dex")))
    if THIN_DISK_RATIO in found:
        ratio = _answer(found, "intercept", lambda log_cm: as_power(log_cm - 15), "")
        findings.append(Finding("Size over a thin disk's", ratio))
    for name in SHARED:
        if parameter == SIZE and name in found and name not in elsewhere:
            own = PARAMETERS[name]
            what = f"Mean {own.label.lower().removeprefix('mean ')}"
            answer = _answer(found, name, as_two_digits, spelled(own.shown_units))
            findings.append(Finding(what, answer))
    return findings


def latex_table(rows: Sequence[Row]) -> str:
    """The lenses that were fitted, as LaTeX tables that need no package."""
    done = [row for row in rows if row["status"] == "done"]
    caption = (
        r"Microlensing of each lens: medians with 68\% intervals, or 95\% limits. A dash marks what"
        r" was not measured. $R_{1/2}$ is the half-light radius of the disk at a rest wavelength of"
        r" 2500~\AA{}, under a logarithmic prior. A dagger marks a fit that failed its checks."
    )
    headings = ["Lens", "Band", "Years", *(one.latex_heading for one in _QUANTITIES.values())]
    lines = []
    for first in range(0, len(done), _ROWS_IN_A_TABLE):
        lines += [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{'Continued.' if first else caption}}}",
            r"\renewcommand{\arraystretch}{1.3}",
            r"\begin{tabular}{llrccc}",
            r"\hline",
            " & ".join(headings) + r" \\",
            r"\hline",
            *map(_latex_row, done[first : first + _ROWS_IN_A_TABLE]),
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
        ]
    return "\n".join([*lines, ""])


def _answer(found: xr.Dataset, name: str, shown: Callable[[float], str], unit: str) -> str:
    """A parameter that is not measured gets no numbers, since they would be its prior's."""
    estimate = found["estimate"].sel(parameter=name)
    at = {key: shown(estimate.sel(statistic=key).item()) for key in LEVELS}
    verdict = found.attrs["verdicts"][name]
    unit = f" {unit}".rstrip()
    if verdict == MEASURED:
        within = [f"{level}%: {at[f'low{level}']} to {at[f'high{level}']}" for level in (68, 95)]
        return f"{at['median']}{unit} ({'; '.join(within)})"
    if verdict == FIXED:
        return f"fixed at {at['median']}{unit}"
    if verdict == NOT_MEASURED:
        return verdict
    limit = found["limit95"].sel(parameter=name).item()
    return f"{_LIMIT_WORDS[verdict]} {shown(limit)}{unit} (95% limit)"


def _methods(rows: Sequence[Row], populations: Mapping[str, xr.Dataset]) -> str:
    """A paragraph for a paper. It is empty if no lens was fitted."""
    done = [row for row in rows if row["status"] == "done"]
    if not done:
        return ""
    estimators = dict.fromkeys(row["estimator"] for row in done)
    how = listed([_ESTIMATOR_WORDS.get(name, f"the {name} estimator") for name in estimators], "or")
    sentences = [
        f"We analysed the light curves of {len(done):,} lensed quasars with q2237dask"
        f" {metadata.version('q2237dask')}, which simulates microlensing by moving stars"
        f" (Poindexter & Kochanek 2010). Each lens was fitted with {how}.",
        "Sizes are half-light radii along the disk's major axis. From one band, they are moved to"
        " a rest wavelength of 2500 Å with the slope of the source's profile, which is 4/3 for a"
        " thin disk.",
    ]
    if not populations:
        return " ".join(sentences)
    sentences.append(
        "We combined the lenses that passed their checks through their likelihoods (Hogg, Myers &"
        " Bovy 2010). The logarithm of each fitted quantity is Gaussian in the population, and is"
        " cut off where a lens's prior ends."
    )
    if "relation" in populations and populations["relation"]["x_error"].any():
        sentences.append(
            "In the relation, the covariate has errors, and its true values are Gaussian with a"
            " free mean and width (Kelly 2007)."
        )
    shared = [name for name in SHARED if name in populations.get(SIZE, ())]
    if shared:
        labels = listed([f"the {PARAMETERS[name].label.lower()}" for name in shared])
        sentences.append(
            f"Together with the sizes we fitted the population's distribution of {labels}, with a"
            " beta distribution of free mean and spread for each."
        )
    chosen = dict.fromkeys(name for one in populations.values() for name in one.attrs["own_priors"])
    words = [PARAMETERS[name].label if name in PARAMETERS else name for name in chosen]
    words = [f"the {word.lower().removesuffix('_dex')}" for word in words]
    exceptions = f", but for our own on {listed(words)}" if words else ""
    sentences.append(
        f"The population's priors are uniform{exceptions}. Its"
        " posterior was drawn by importance sampling or, where that left too few draws, by"
        " sequential Monte Carlo with emcee (Foreman-Mackey et al. 2013)."
    )
    if any(one.attrs["has_floor"] for one in populations.values()):
        sentences.append(
            f"Its intervals include a systematic error, of {FLOORS['size']:g} dex in the size,"
            " which was measured on simulated lenses that share the lag of their unmicrolensed"
            " light and their levels of noise."
        )
    sentences.append(
        "We call a quantity measured where its likelihood falls away on both sides within the"
        " prior, and give a one-sided 95% limit where it falls on one side only."
    )
    return " ".join(sentences)


def _figures(folder: Path, name: str, found: xr.Dataset | None) -> list[dict[str, str]]:
    """Draw one section's figures, and remove those that an earlier survey drew and this lacks."""
    main = f"figures/{name}.pdf"
    left_out = f"figures/{name}-left-out.pdf"
    drawn = []
    if found is not None and (name == "relation" or _is_worth_drawing(found)):
        svg = _svg(folder / main, relation.relation_frame(found), relation.draw_relation, found)
        drawn.append({"pdf": main, "svg": svg, "caption": _caption(found)})
    if found is not None and "slope" in found and _says_something(found):
        svg = _svg(folder / left_out, relation.left_out_frame(found), relation.draw_left_out, found)
        caption = "The 68% intervals when one lens is left out. The band is that of all the lenses."
        drawn.append({"pdf": left_out, "svg": svg, "caption": caption})
    for stale in {main, left_out} - {one["pdf"] for one in drawn}:
        (folder / stale).unlink(missing_ok=True)
    return drawn


def _is_worth_drawing(found: xr.Dataset) -> bool:
    """Whether the figure of a mean would show more than each lens's prior."""
    return relation.has_band(found) or bool((found["lens_verdict"] != NOT_MEASURED).any())


def _says_something(found: xr.Dataset) -> bool:
    verdicts = [found.attrs["verdicts"][name] for name in RELATION]
    return not np.isin(verdicts, [NOT_MEASURED, FIXED]).all()


def _caption(found: xr.Dataset) -> str:
    caption = "Each lens's own answer, under its own priors."
    if NOT_MEASURED in found["lens_verdict"].values:
        caption += " A grey bar holds 95% of a posterior that is little more than its prior."
    if relation.has_band(found):
        return f"{caption} The band is the uncertainty of the mean, without the lenses' scatter."
    what = "relation" if "slope" in found else "mean"
    return f"{caption} There is no band, since these lenses do not measure the {what}."


def _latex_row(row: Row) -> str:
    name = "{}" + escaped(row["lens"])
    if not row["checks_passed"]:
        name += r"$^\dagger$"
    cells = [name, escaped(row["band"] or "--"), f"{row['years']:.1f}"]
    cells += [_cell(row, one, latex=True) for one in _QUANTITIES]
    return " & ".join(cells) + r" \\"


def _cell(row: Row, name: str, latex: bool) -> str:
    """One lens's estimate or limit. A size is given as its log10."""

    def shown(ending: str) -> float:
        value = row[f"{name}{ending}"]
        return math.log10(value) if name == SIZE else value

    verdict = row[f"{name}_verdict"]
    if verdict in numbers.SIGNS:
        sign = numbers.SIGNS[verdict]
        return f"${sign}{shown('_limit95'):.2f}$" if latex else f"{sign} {shown('_limit95'):.2f}"
    if verdict != MEASURED:
        return "--" if latex else (verdict or "")
    median = shown("")
    above = shown("_high68") - median
    below = median - shown("_low68")
    if latex:
        return f"${median:.2f}^{{+{above:.2f}}}_{{-{below:.2f}}}$"
    return f"{median:.2f} +{above:.2f} \N{MINUS SIGN}{below:.2f}"


def _svg(
    path: Path, frame: Frame, draw: Callable[[Axes, Any], None], found: xr.Dataset | xr.DataArray
) -> str:
    """Draw a figure, save it as the PDF ``path``, and return it as SVG in base 64."""
    svg = io.BytesIO()
    with style.own_settings():
        figure, ax = new_figure(frame)
        draw(ax, found)
        with replacing(path) as temporary:
            figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return base64.b64encode(svg.getvalue()).decode()
