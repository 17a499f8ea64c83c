"""Whether a network passes: its coverage on held-out simulations, and the data's typicality."""

from typing import Any

import numpy as np
import xarray as xr

from q2237dask.model.parameters import PARAMETERS
from q2237dask.posteriors.scores import LEAST_TYPICAL, UNMEASURED_BITS

# What coverage may lack beyond its errors: with a dozen parameters, chance alone would fail one.
TOLERANCES = (0.02, 0.01)
_NEAR_SHARE = 0.125
_FEWEST_NEAR = 100


def nearest_rows(distance: np.ndarray) -> np.ndarray:
    """The simulations whose posteriors lie nearest the data's, from each one's distance.

    They are chosen by their light curves alone, so right intervals cover among them too.
    """
    return np.argsort(distance)[: max(round(_NEAR_SHARE * distance.size), _FEWEST_NEAR)]


def checked(
    estimator: str,
    overall: dict[str, Any],
    nearby: dict[str, Any],
    posterior: xr.Dataset,
    remedy: str,
) -> dict[str, Any]:
    """A network's checks, as entries of summary.json.

    Parameters
    ----------
    estimator
        Its name, for the warnings.
    overall, nearby
        `summarise_scores` of all held-out truths, and of those nearest the data.
    posterior
        That of the data, whose attributes hold their typicality.
    remedy
        A sentence that tells the user what to do if the intervals are too narrow.
    """
    how = "" if estimator == "learned" else " with --estimator learned"
    advice = f"Check the images' labels, delays and errors, or widen [nuisances]{how}."
    if posterior.attrs.get("step_days") == 0:  # a single epoch, which no other estimator takes
        remedy = "Widen those intervals before you quote them."
        advice = "Check the images' labels, bands and flux ratios."
    headlines = {name: one for name, one in nearby.items() if PARAMETERS[name].headline}
    groups = {
        "its held-out simulations": overall,
        "the simulations that resemble the data": headlines,
    }
    failures = []
    for where, calibration in groups.items():
        # A parameter that the run fixes has no interval to doubt.
        fixed = [n for n in calibration if n in posterior and np.ptp(posterior[n].values) == 0]
        uncovered = _uncovered({n: one for n, one in calibration.items() if n not in fixed})
        if uncovered:
            failures.append(
                f"On {where}, the {estimator} 68% and 95% intervals hold the truth too seldom for:"
                f" {', '.join(uncovered)}. {remedy}"
            )
    typicality = posterior.attrs["typicality"]
    if typicality < LEAST_TYPICAL:
        failures.append(
            f"Do not trust the {estimator} posterior: only {typicality:.1%} of its simulations look"
            f" odder than the data. Most of all, {'; '.join(posterior.attrs['oddest_features'])}."
            f" {advice}"
        )
    return {
        "calibration": _without_ranks(overall),
        "calibration_near_data": _without_ranks(nearby),
        "not_measured": [
            name for name, one in overall.items() if one["information_bits"] < UNMEASURED_BITS
        ],
        "typicality": typicality,
        "checks_passed": not failures,
        "held_out_truths": len(next(iter(overall.values()))["ranks"]),
        "warnings": failures,
    }


def _uncovered(calibration: dict[str, Any]) -> list[str]:
    return [
        f"{PARAMETERS[name].label.lower()} ({one['coverage68']:.0%} and {one['coverage95']:.0%})"
        for name, one in calibration.items()
        if not one["covers"]
    ]


def _without_ranks(calibration: dict[str, Any]) -> dict[str, Any]:
    return {
        name: {key: value for key, value in scores.items() if key != "ranks"}
        for name, scores in calibration.items()
    }
