"""What the report says of each estimator: what it is, its checks, and what its answer rests on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from q2237dask.config import Config
from q2237dask.config.estimators import title_of
from q2237dask.posteriors.verdicts import NOT_MEASURED
from q2237dask.posteriors.words import listed
from q2237dask.report import numbers

_NUISANCES = {
    "white_noise": "an unknown level of noise",
    "slow_errors": "slowly varying errors",
    "stray_share": "stray points",
    "constant_flux": "a constant flux in each image",
    "unmicrolensed_share": "unmicrolensed light",
    "season_mag": "zero points that change by season",
    "quasar_mag": "the quasar's own variability",
}
# A driver moves the median by this much of the 68% interval, and of the largest shift.
_OF_INTERVAL = 1 / 6
_OF_LARGEST = 1 / 2
_OF_IMAGE = 1 / 4  # a season, by this much of its image's shift
_MOST_SEASONS = 2


@dataclass(frozen=True)
class Description:
    """An estimator as the report presents it."""

    name: str
    about: str = ""  # follows its title: "a neural network that ..."
    colour: str = "#7a1f1f"
    # "trials" brings the search's sections; "fit", "ranks" and "typicality", those figures.
    offers: tuple[str, ...] = ()
    phrase: Callable[[Config, dict[str, Any]], str] | None = None  # for `methods`

    @property
    def title(self) -> str:
        """What a sentence calls it."""
        return title_of(self.name)

    def methods(self, config: Config, part: dict[str, Any], is_main: bool) -> str:
        """Its sentences in a paper's methods, from its ``part`` of summary.json."""
        opening = "The posterior that we quote" if is_main else "As a cross-check, another"
        phrase = f"{self.title}." if self.phrase is None else self.phrase(config, part)
        return f"{opening} came from {phrase}"


def described(name: str) -> Description:
    """An estimator's description. One that has none is known by its name alone."""
    return _DESCRIPTIONS.get(name, Description(name))


def _search(config: Config, part: dict[str, Any]) -> str:
    segments = part["segments"].values()
    counted = "1 segment" if len(segments) == 1 else f"{len(segments)} segments"
    text = (
        "the Bayesian Monte Carlo search of Poindexter & Kochanek (2010), which assumes no"
        f" unmicrolensed light. It fitted {counted} of the light curves"
        f" in {part['batches']:,} batches of trials, with χ² divided by"
        f" {listed([format(one['rescale'], '.2f') for one in segments])}, and rests on"
        f" {listed([format(one['effective_draws'], '.0f') for one in segments])} effectively"
        " independent star fields."
    )
    if config.search.rule == "best-match":
        text += " Each trial kept the best match of every other image to the first."
    if config.posterior.independent_segments and len(segments) > 1:
        text += " The segments were multiplied as if independent."
    return text


def _learned(config: Config, part: dict[str, Any]) -> str:
    nuisances = config.nuisances
    ranges = nuisances.model_dump() | {"white_noise": [np.ptp(nuisances.white_noise)]}
    included = [words for key, words in _NUISANCES.items() if ranges[key][-1] > 0]
    text = (
        f"{config.learned.networks} neural networks (Papamakarios & Murray 2016) that were trained,"
        f" in {part['steps']:,} steps each, on {part['simulations']:,} simulations of the same"
        f" nights on {part['fields']:,} star fields."
    )
    if included:
        text += f" The simulations included {listed(included)}."
    return text


def _pretrained(config: Config, part: dict[str, Any]) -> str:
    text = (
        "neural networks (Papamakarios & Murray 2016; weights"
        f" {part['weights']}) that were trained beforehand on {part['simulations']:,}"
        f" simulations of other lenses and nights, on {part['fields']:,} star fields, and were"
        " reweighted to these priors. The simulations included the quasar's own variability,"
        " unmicrolensed light, errors in the delays, and white, slow and seasonal errors."
    )
    if part.get("macro_error"):
        text += f" They allowed for errors of {part['macro_error']:g} in convergence and shear."
    return text


_DESCRIPTIONS = {
    "search": Description(
        "search",
        "which tries simulated light curves against the data point by point",
        "black",
        ("trials",),
        _search,
    ),
    "learned": Description(
        "learned",
        "a neural network trained on simulations of these nights",
        "#0072b2",
        ("fit", "ranks", "typicality"),
        _learned,
    ),
    "pretrained": Description(
        "pretrained",
        "a neural network trained once, on simulations of many lenses and nights",
        "#d55e00",
        ("fit", "ranks", "typicality"),
        _pretrained,
    ),
}


def checked_names(part: dict[str, Any]) -> list[str]:
    """The parameters whose calibration is worth showing, from a network's ``part`` of a summary.

    One that the network never learns is left out, unless its intervals fail or these data bound it.
    """
    names = numbers.in_order(part["calibration"])

    def matters(name: str) -> bool:
        covers = all(part[key][name]["covers"] for key in ("calibration", "calibration_near_data"))
        verdict = part["posterior"].get(name, {}).get("verdict", NOT_MEASURED)
        return name not in part["not_measured"] or not covers or verdict != NOT_MEASURED

    return [name for name in names if matters(name)] or names


@dataclass(frozen=True)
class Drivers:
    """The images and seasons on which one measured or limited parameter rests.

    A shift is how far the median moves when that part's fast variation is taken out.
    """

    name: str
    shifts_dex: dict[str, float]  # by light curve
    seasons_dex: dict[str, dict[str, float]]  # those that count, of each light curve that does

    @property
    def sentence(self) -> str:
        """Those images and seasons, in words."""
        subject = f"The {numbers.in_a_sentence(self.name)}"
        if not self.seasons_dex:
            return f"{subject} does not rest on any one image's fast variation."
        named = [
            f"{image} ({self.shifts_dex[image]:+.2f} dex, {_when(seasons)})"
            for image, seasons in self.seasons_dex.items()
        ]
        noun = "images" if len(named) > 1 else "image"
        return f"{subject} rests on {noun} {listed(named)}."


def drivers(part: dict[str, Any]) -> list[Drivers]:
    """What each finding rests on, from an estimator's ``part`` of a summary. It may be empty."""
    found = []
    for name in numbers.in_order(part.get("drivers", ())):
        estimate = part["posterior"][name]
        shifts = part["drivers"][name]
        if not numbers.row(name, estimate).is_finding:
            continue
        low, high = estimate["interval68"]
        width = math.log10(high / low) if low > 0 else math.inf
        seasons = {
            image: _seasons(part["drivers_by_season"][name][image], shifts[image])
            for image in _largest(shifts, _OF_INTERVAL * width)
        }
        found.append(Drivers(name, shifts, seasons))
    return found


def _largest(shifts: dict[str, float], least: float) -> list[str]:
    least = max([least, *(_OF_LARGEST * abs(one) for one in shifts.values())])
    return sorted((n for n in shifts if abs(shifts[n]) >= least), key=lambda n: -abs(shifts[n]))


def _seasons(shifts: dict[str, float], whole: float) -> dict[str, float]:
    alike = {season: shift for season, shift in shifts.items() if shift * whole > 0}
    return {n: alike[n] for n in _largest(alike, _OF_IMAGE * abs(whole))[:_MOST_SEASONS]}


def _when(seasons: dict[str, float]) -> str:
    if not seasons:
        return "from no one season"
    years = (dict.fromkeys(date[:-6] for date in season.split("/")) for season in seasons)
    return "most from " + listed(["-".join(one) for one in years])
