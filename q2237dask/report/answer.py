"""A run's one answer: whose it is, how firm its verdicts are, and whether the others agree."""

from typing import Any

import numpy as np
import xarray as xr

from q2237dask.config.estimators import title_of
from q2237dask.config.schema import Nuisances
from q2237dask.lenses.sizes import REFERENCE_ANGSTROM
from q2237dask.model.levels import level_priors
from q2237dask.model.parameters import PARAMETERS
from q2237dask.posteriors.verdicts import LOWER_LIMIT, MEASURED, NOT_MEASURED, UPPER_LIMIT
from q2237dask.posteriors.weights import effective_draws, field_numbers
from q2237dask.posteriors.words import listed
from q2237dask.report import numbers
from q2237dask.report.densities import WeightedSample
from q2237dask.report.numbers import HALF_LIGHT, RADIUS, SHARE, Row
from q2237dask.report.size_table import quoted_at

# A share piles up where the top tenth of its prior holds this much of the posterior.
_PILED_UP = 0.15
_VERBS = {
    MEASURED: "measures",
    UPPER_LIMIT: "sets an upper limit on",
    LOWER_LIMIT: "sets a lower limit on",
}


def add_remarks(summary: dict[str, Any], posterior: xr.Dataset) -> None:
    """Complete summary.json with what only the main estimator's ``posterior`` can tell.

    Each of its estimates gains ``near_verdict`` and ``repeats_prior``, and the unmicrolensed share
    gains ``piles_up_at``.
    """
    weight = posterior["weight"].values
    fields = field_numbers(posterior) if "segment_weight" in posterior else None
    sample = WeightedSample("Posterior", posterior, weight, effective_draws(weight, fields), {})
    estimates = summary["estimators"][summary["estimator"]]["posterior"]
    for name, estimate in estimates.items():
        if name not in numbers.RESTATED and sample.varies(name):
            estimate["near_verdict"] = sample.near_verdict(name)
            estimate["repeats_prior"] = sample.repeats_prior(name)
    if HALF_LIGHT in estimates:
        estimates[HALF_LIGHT]["near_verdict"] = estimates[RADIUS].get("near_verdict")
    if SHARE in estimates and sample.varies(SHARE):
        estimates[SHARE]["piles_up_at"] = _piled_up_at(sample)


def _piled_up_at(sample: WeightedSample) -> float | None:
    """The largest share that the prior allows, if the posterior crowds against it."""
    marginal = sample.marginal(SHARE)
    start, end = marginal.quantiles(sample.prior_weight, np.array([0.9, 0.9999]))
    beyond = 1 - marginal.probability_below(sample.weight, np.array(start))
    return round(float(end), 2) if beyond > _PILED_UP else None


def size_row(summary: dict[str, Any]) -> Row:
    """The disk's half-light radius, at the wavelength that papers quote."""
    key, where = quoted_at(summary["sizes"])
    radius = numbers.parts(summary)[summary["estimator"]]["posterior"][RADIUS]
    estimate = summary["sizes"][key][HALF_LIGHT] | {"near_verdict": radius.get("near_verdict")}
    label = f"{PARAMETERS[HALF_LIGHT].label} {where}"
    return numbers.row(HALF_LIGHT, estimate, true_size_cm(summary), label=label)


def true_size_cm(summary: dict[str, Any]) -> float | None:
    """A simulation's half-light radius at the quoted wavelength. None for real data."""
    truth = summary.get("truth", {})
    sizes = summary["sizes"]
    if HALF_LIGHT not in truth or not sizes["at_2500_angstrom"]:
        return truth.get(HALF_LIGHT)
    stretch = REFERENCE_ANGSTROM / sizes["rest_wavelength_angstrom"]
    return truth[HALF_LIGHT] * stretch ** truth.get("size_slope", sizes["slope"])


def findings_sentence(summary: dict[str, Any]) -> str:
    """What the main estimator found, as the rest of a sentence that begins with its name."""
    rows = [row for row in main_rows(summary) if row.is_finding]
    clauses = []
    for verdict, verb in _VERBS.items():
        names = _in_words([row for row in rows if row.verdict == verdict])
        if names:
            clauses.append(f"{verb} {listed(names)}")
    if len(clauses) < 2:
        return clauses[0] if clauses else "neither measures nor limits any parameter"
    return f"{', '.join(clauses[:-1])}, and {clauses[-1]}"


def unmeasured_words(summary: dict[str, Any]) -> str:
    """The free parameters that the main estimator neither measures nor limits, for a sentence."""
    rows = [row for row in main_rows(summary) if row.verdict == NOT_MEASURED and not row.fixed]
    unlisted = (*numbers.RESTATED, *level_priors(Nuisances()))  # the tables have them
    names = [row.name for row in rows if row.name not in unlisted]
    return listed([numbers.in_a_sentence(name) for name in names], "or")


def main_rows(summary: dict[str, Any]) -> list[Row]:
    """The main estimator's row for each parameter, with the disk's radius first."""
    main = summary["estimator"]
    rows = [by_estimator[main] for by_estimator in numbers.table(summary) if main in by_estimator]
    return sorted(rows, key=lambda row: row.name != RADIUS)


def pile_up_sentence(summary: dict[str, Any]) -> str:
    """What an unmicrolensed share at its prior's edge means for the size. Empty if it is not."""
    estimates = numbers.parts(summary)[summary["estimator"]]["posterior"]
    edge = estimates.get(SHARE, {}).get("piles_up_at")
    if edge is None:
        return ""
    return (
        f"The unmicrolensed share piles up at {edge:g}, where its prior ends. Much of the light may"
        " come from far outside the disk, so this is the size of the compact part alone, and it"
        " depends on that prior."
    )


def agreement(summary: dict[str, Any]) -> tuple[str, bool]:
    """Whether the other estimators agree with the main one: in words, and as a flag.

    Two agree where their 68% intervals overlap, for each parameter that either measures or limits.
    One that failed its checks is not compared. The words are empty if only one estimator ran.
    """
    parts = numbers.parts(summary)
    table = numbers.table(summary)
    main, *others = parts
    sentences = []
    all_agree = True
    for other in others:
        title = title_of(other).capitalize()
        pairs = [(rows[main], rows[other]) for rows in table if {main, other} <= rows.keys()]
        pairs = [(ours, theirs) for ours, theirs in pairs if ours.is_finding or theirs.is_finding]
        apart = [ours for ours, _ in pairs if not _overlap(ours.name, parts[main], parts[other])]
        reworded = [ours for ours, theirs in pairs if ours.verdict != theirs.verdict]
        if not parts[other].get("checks_passed", True):
            sentences.append(f"{title} ran too, and failed its checks.")
        elif apart:
            all_agree = False
            sentences.append(
                f"{title} disagrees on {listed(_in_words(apart))}: the two 68% intervals do not"
                " overlap."
            )
        elif reworded:
            sentences.append(
                f"{title} agrees within the 68% intervals, though it has another verdict on"
                f" {listed(_in_words(reworded))}."
            )
        elif pairs:
            sentences.append(f"{title} agrees, within the 68% intervals.")
        else:
            sentences.append(f"{title} ran too, and adds no measurement.")
    return " ".join(sentences), all_agree


def _overlap(name: str, ours: dict[str, Any], theirs: dict[str, Any]) -> bool:
    first, second = ours["posterior"][name], theirs["posterior"][name]
    turn = numbers.nearest_turn(name, second["median"], first["median"]) - second["median"]
    low, high = first["interval68"]
    other_low, other_high = second["interval68"]
    return other_low + turn <= high and low <= other_high + turn


def _in_words(rows: list[Row]) -> list[str]:
    return [
        "the disk's size" if row.name == RADIUS else f"the {numbers.in_a_sentence(row.name)}"
        for row in rows
    ]


def answer_of(summary: dict[str, Any]) -> dict[str, Any]:
    """What the top of the report shows: the `statements_of` a summary, and its cards."""
    statements = statements_of(summary)
    rows = main_rows(summary)
    cards = [size_row(summary)]
    cards += [r for r in rows if r.name == SHARE and (r.is_notable or statements["pile_up"])]
    cards += [r for r in rows if r.name not in (RADIUS, SHARE) and r.is_notable]
    return statements | {"cards": cards}


def statements_of(summary: dict[str, Any]) -> dict[str, Any]:
    """The answer's sentences, table and warnings, by the names that the templates use."""
    table = numbers.table(summary)
    shown = [rows for rows in table if any(row.adds_to_prior for row in rows.values())]
    found_any = any(row.is_finding for row in main_rows(summary))
    others_say, all_agree = agreement(summary)
    return {
        "summary": summary,
        "parts": numbers.parts(summary),
        "main": summary["estimator"],
        "findings": findings_sentence(summary),
        "unmeasured": unmeasured_words(summary) if found_any else "",
        "pile_up": pile_up_sentence(summary),
        "others_say": others_say,
        "all_agree": all_agree,
        "table": shown,
        "left_out": _left_out(table, shown),
        "warnings": numbers.warnings_of(summary),
    }


def _left_out(table: list[dict[str, Row]], shown: list[dict[str, Row]]) -> str:
    rows = [next(iter(rows.values())) for rows in table if rows not in shown]
    return "; ".join(row.label for row in rows if not row.is_restated)
