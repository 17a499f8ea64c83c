"""The summary's numbers as text, rounded to what their intervals support."""

import math
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from q2237dask.config import Config
from q2237dask.config.lens import Image, LocalModel
from q2237dask.model.parameters import PARAMETERS
from q2237dask.posteriors.verdicts import LOWER_LIMIT, MEASURED, NOT_MEASURED, UPPER_LIMIT

SIGNS = {UPPER_LIMIT: "<", LOWER_LIMIT: ">"}
RADIUS = "disk_radius_cm"
HALF_LIGHT = "half_light_radius_cm"
AREA = "log_disk_area_cm2"
SHARE = "unmicrolensed_share"
# Another parameter says what each of these would, so only the tables have them.
RESTATED = ("velocity_east_kms", "velocity_north_kms", AREA, HALF_LIGHT)
_SIZES_IN_FIRST_BAND = (RADIUS, HALF_LIGHT, AREA)
_VERDICTS_IN_A_SENTENCE = {
    MEASURED: "a measurement",
    UPPER_LIMIT: "an upper limit",
    LOWER_LIMIT: "a lower limit",
    NOT_MEASURED: "unmeasured",
}
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_LARGEST_PLAIN = 1e5


@dataclass(frozen=True)
class Row:
    """One estimator's answer for one parameter, as text in units of 10^``exponent``."""

    name: str
    label: str
    exponent: int
    median: str
    above: str  # from the median to each end of the 68% interval
    below: str
    interval68: str
    interval95: str
    mc_error: str
    rescale_error: str
    truth: str
    fixed: bool
    verdict: str
    limit: str  # the one-sided 95% bound, where the verdict is a limit
    prior95: str
    near_verdict: str | None  # another, which slightly different evidence would give
    repeats_prior: bool

    @property
    def sign(self) -> str:
        """The < or > of a limit, and otherwise empty."""
        return SIGNS.get(self.verdict, "")

    @property
    def measured(self) -> bool:
        """Whether the data bound it on both sides."""
        return self.verdict == MEASURED

    @property
    def is_restated(self) -> bool:
        """Whether another parameter's row says the same thing."""
        return self.name in RESTATED

    @property
    def is_finding(self) -> bool:
        """Whether it is a measurement or a limit, which no other row says already."""
        return self.verdict != NOT_MEASURED and not self.fixed and not self.is_restated

    @property
    def is_notable(self) -> bool:
        """Whether it is a finding, or nearly one."""
        return self.is_finding or (self.near_verdict is not None and not self.is_restated)

    @property
    def adds_to_prior(self) -> bool:
        """Whether a table should have it: the data bear on it, or the user fixed it."""
        if self.name == AREA:  # the two radii say it in the units that papers use
            return False
        return self.verdict != NOT_MEASURED or self.fixed or not self.repeats_prior

    @property
    def doubt(self) -> str:
        """A sentence that says that the verdict is near its threshold. Empty if it is not."""
        if self.near_verdict is None:
            return ""
        other = _VERDICTS_IN_A_SENTENCE[self.near_verdict]
        return f"Near the threshold: it could as well be {other}."

    @property
    def unit(self) -> str:
        """Its unit, with any power of ten."""
        units = PARAMETERS[self.name].shown_units
        return f"{power_of_ten(self.exponent)} {units}".strip() if self.exponent else units

    @property
    def headline(self) -> bool:
        """Whether it is one of the parameters that a run sets out to measure."""
        return PARAMETERS[self.name].headline


def parts(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each estimator's part of a summary, the main one's first."""
    return {summary["estimator"]: {}} | summary["estimators"]


def warnings_of(summary: dict[str, Any]) -> list[str]:
    """The run's own warnings and then each estimator's, under its name where there are several."""
    found = parts(summary)
    owned = [(name, text) for name, part in found.items() for text in part["warnings"]]
    others = [text for text in summary["warnings"] if text not in {text for _, text in owned}]
    return others + [f"{name.title()}: {text}" if len(found) > 1 else text for name, text in owned]


def in_order(names: Container[str]) -> list[str]:
    """The declared parameters among these, the headline ones first."""
    return sorted((n for n in PARAMETERS if n in names), key=lambda n: not PARAMETERS[n].headline)


def at_wavelength(rest_angstrom: float | None) -> str:
    """The words that follow a size, to say which wavelength it refers to."""
    return f"at rest {rest_angstrom:.0f} Å" if rest_angstrom else "in the observed band"


def label_of(name: str, rest_angstrom: float | None) -> str:
    """A parameter's label. That of a size names ``rest_angstrom``, the first band's wavelength."""
    label = PARAMETERS[name].label
    return f"{label} {at_wavelength(rest_angstrom)}" if name in _SIZES_IN_FIRST_BAND else label


def table(summary: dict[str, Any]) -> list[dict[str, Row]]:
    """For each parameter, a row from each estimator that has it, in one unit."""
    found = parts(summary)
    truth = summary.get("truth", {})
    rest_angstrom = summary.get("sizes", {}).get("rest_wavelength_angstrom")
    lines = []
    for name in in_order({name for part in found.values() for name in part["posterior"]}):
        estimates = {
            key: part["posterior"][name] for key, part in found.items() if name in part["posterior"]
        }
        exponent = _exponent(next(iter(estimates.values())))
        label = label_of(name, rest_angstrom)
        rows = {
            key: row(name, estimate, truth.get(name), exponent=exponent, label=label)
            for key, estimate in estimates.items()
        }
        if PARAMETERS[name].headline or not all(one.fixed for one in rows.values()):
            lines.append(rows)
    return lines


def row(
    name: str,
    estimate: dict[str, Any],
    truth: float | None = None,
    *,
    exponent: int | None = None,
    label: str | None = None,
) -> Row:
    """An ``estimate`` of summary.json as text, in units of 10^``exponent``.

    By default the exponent suits the estimate, and the label is the parameter's own.
    """
    parameter = PARAMETERS[name]
    median = estimate["median"]
    low, high = estimate["interval68"]
    exponent = _exponent(estimate) if exponent is None else exponent
    scale = 10.0**exponent
    # A single value leaves an interval of rounding errors.
    fixed = high - low < max(1e-5 * abs(median), 0 if parameter.logarithmic else 1e-5)
    decimals = 0 if fixed else max(1 - math.floor(math.log10((high - low) / 2 / scale)), 0)

    def text(value: float | None, own_digits: bool = parameter.logarithmic) -> str:
        if value is None:
            return "unknown"
        value /= scale
        if fixed:
            return f"{round(value, 5):z.4g}"
        # The low end of a logarithmic interval keeps two digits of its own.
        digits = 1 - math.floor(math.log10(value)) if own_digits and value > 0 else 0
        return f"{value:z.{max(decimals, digits)}f}".replace("-", "\N{MINUS SIGN}")

    def bound(value: float) -> str:
        """Far from the median, its decimals would be too many: two digits are enough."""
        if not parameter.logarithmic:
            return text(value)
        places = 1 - math.floor(math.log10(value / scale))
        return f"{round(value / scale, places):.{max(places, 0)}f}"

    def interval(key: str) -> str:
        return "fixed" if fixed else " to ".join(text(end) for end in estimate[key])

    def error(key: str) -> str:
        if fixed or key not in estimate:
            return ""
        # An error must not be rounded to zero.
        return text(estimate[key], own_digits=(estimate[key] or 0) / scale < 10.0**-decimals / 2)

    prior95 = " to ".join(map(bound, estimate.get("prior_interval95", ())))
    if parameter.period:
        prior95 = "all angles"  # on a circle, an interval's ends are arbitrary
    # Both ends and the median have one precision, so that they add up.
    places = max(decimals, len(text(median).partition(".")[2]))
    return Row(
        name=name,
        label=label or parameter.label,
        exponent=exponent,
        median=text(median),
        above=f"{(high - median) / scale:.{places}f}",
        below=f"{(median - low) / scale:.{places}f}",
        interval68=interval("interval68"),
        interval95=interval("interval95"),
        mc_error=error("mc_error"),
        rescale_error=error("rescale_error"),
        truth="" if truth is None else text(nearest_turn(name, truth, median)),
        fixed=fixed,
        verdict=estimate["verdict"],
        limit=bound(estimate["limit95"]) if estimate["verdict"] in SIGNS else "",
        prior95="" if fixed else prior95,
        near_verdict=estimate.get("near_verdict"),
        repeats_prior=estimate.get("repeats_prior", True),
    )


def nearest_turn(name: str, value: float, target: float) -> float:
    """An angle moved by whole turns to lie near ``target``. Any other value is unchanged."""
    period = PARAMETERS[name].period
    return value + period * round((target - value) / period) if period else value


def with_error(shift: float, error: float, unit: str) -> str:
    """A shift and its error, both rounded to the error's second digit."""
    places = max(1 - math.floor(math.log10(error)), 0) if error > 0 else 2
    return f"{shift:+z.{places}f} ± {error:.{places}f} {unit}".strip()


def power_of_ten(exponent: int) -> str:
    """Ten with a raised exponent, in Unicode."""
    return f"10{str(exponent).translate(_SUPERSCRIPTS)}"


def scientific(value: float) -> str:
    """A value as two digits times a power of ten, in Unicode."""
    digits, exponent = f"{value:.1e}".split("e")
    return f"{digits} \N{MULTIPLICATION SIGN} {power_of_ten(int(exponent))}"


def in_a_sentence(name: str) -> str:
    """A parameter's label, without its capital."""
    label = PARAMETERS[name].label
    return label[0].lower() + label[1:]


def cpu_time(seconds: float) -> str:
    """A CPU time in the unit that suits it, which is never rounded to zero."""
    if seconds < 1:
        return "under a CPU-second"
    if seconds < 120:
        return f"{seconds:.1f} CPU-seconds"
    if seconds < 7200:
        return f"{seconds / 60:.0f} CPU-minutes"
    return f"{seconds / 3600:,.1f} CPU-hours"


def _exponent(estimate: dict[str, Any]) -> int:
    value = abs(estimate.get("limit95") or estimate["median"])
    return math.floor(math.log10(value)) if value >= _LARGEST_PLAIN else 0


def image_rows(config: Config) -> dict[str, dict[str, str]]:
    """Each image's kappa, gamma and stellar fraction, as ranges where the run varies them."""
    lens = config.lens
    rows = {}
    for name, image in lens.images.items():
        models: list[LocalModel | Image] = [model.images[name] for model in lens.models] or [image]
        values = {
            "kappa": [one.kappa for one in models],
            "gamma": [one.gamma for one in models],
            "stellar_fraction": [
                one.stellar_fraction * scale
                for one in models
                for scale in config.stars.fraction_scales
            ],
        }
        rows[name] = {
            key: " to ".join(dict.fromkeys(f"{end:.2f}" for end in (min(own), max(own))))
            for key, own in values.items()
        }
    return rows
