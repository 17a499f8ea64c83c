"""The numbers of summary.json, and the reasons not to trust them."""

from typing import Any

import numpy as np
import xarray as xr

from q2237dask.posteriors.marginals import intervals, json_number
from q2237dask.search.weighing.best import least_chi2_and_counts
from q2237dask.search.weighing.fields import Fields

FEWEST_TRUSTED_DRAWS = 10.0
_EDGE_SHARE = 0.1  # of the posterior, at one end of a grid
POOR_FIT_CHI2_DOF = 2.0
_FEW_INDEPENDENT_SHARE = 0.75


def summarise(
    posterior: xr.Dataset, trials: xr.Dataset, fits: xr.Dataset | None, planned_batches: int
) -> dict[str, Any]:
    """Return the search's part of summary.json, as plain numbers and text.

    ``fits`` is None until the best fits are refined. ``planned_batches`` is how many batches the
    finished run has.
    """
    least_chi2, counts = least_chi2_and_counts(trials)
    floors = trials.attrs.get("noise_floor_chi2_dof", [np.nan] * counts.size)
    segments = {}
    for index, name in enumerate(trials["segment"].values.tolist()):
        own = posterior.isel(segment=index)
        dof = int(trials["dof"][index])
        best = unrefined = float(least_chi2[index])
        if fits is not None:
            best = min([best, *fits["chi2"].values[fits["segment_index"].values == index]])
        segments[name] = {
            "epochs": int(trials["epochs"][index]),
            "dof": dof,
            "best_chi2_dof": float(best) / dof,
            "best_unrefined_chi2_dof": unrefined / dof,
            "noise_floor_chi2_dof": json_number(floors[index]),
            **{
                key: json_number(own[key])
                for key in ("rescale", "effective_draws", "log_evidence", "log_evidence_error")
            },
            "trials": int(counts[index]),
            "combinations_tried": float(trials["tried"][:, index].sum()),
            "posterior": intervals(own["segment_estimate"], own["segment_rescale_error"]),
        }
    batches = np.unique(posterior["batch"].values).size
    return {
        "format_version": posterior.attrs["format_version"],
        "posterior": intervals(posterior["estimate"], posterior["rescale_error"]),
        "segments": segments,
        "independent_segments": float(posterior["independent_segments"]),
        "agreement": {
            "bayes_factor": json_number(posterior["agreement"]),
            "mc_error": json_number(posterior["agreement_error"]),
        },
        "prior_sigma_kms": posterior.attrs["prior_sigma_kms"],
        "batches": batches,
        "star_fields": Fields.from_draws(posterior).count,
        "warnings": [
            *_too_little_work(posterior, trials, batches, planned_batches),
            *_poor_fits(segments),
            *_dependent_segments(posterior),
            *_grid_limits(posterior),
        ],
    }


def _too_little_work(
    posterior: xr.Dataset, trials: xr.Dataset, batches: int, planned_batches: int
) -> list[str]:
    warnings = []
    if batches < planned_batches:
        warnings.append(f"The run is unfinished: {batches} of {planned_batches} batches are done.")
    if trials.attrs["static_maps"]:
        warnings.append(
            "The patterns are static, and all batches share them. Frozen stars bias mass, speed and"
            " size, and the Monte Carlo errors leave out the luck of the maps themselves."
        )
    tried = np.unique(trials["draw_mean_mass_msun"].values).size
    masses = len(trials.attrs["mean_masses_msun"])
    if tried < masses:
        warnings.append(
            f"Only {tried} of the {masses} mean masses were tried; the rest count as impossible."
        )
    fewest = float(posterior["effective_draws"].min())
    if fewest < FEWEST_TRUSTED_DRAWS:
        cause = (
            "This prior leaves too few draws"
            if posterior.attrs["reweighted"]
            else "This run is too small"
        )
        fields = "field" if int(fewest) == 1 else "fields"
        warnings.append(
            f"{cause} to trust: the posterior rests on about {int(fewest)} independent star"
            f" {fields}, and it needs {FEWEST_TRUSTED_DRAWS:.0f}. Raise search.batches."
        )
    return warnings


def _poor_fits(segments: dict[str, Any]) -> list[str]:
    return [
        f"No trial fits segment {name!r} well (best chi-square/dof {one['best_chi2_dof']:.1f})."
        " The search may be too small, the errors too tight, or the lens model wrong."
        for name, one in segments.items()
        if one["best_chi2_dof"] > POOR_FIT_CHI2_DOF
    ]


def _dependent_segments(posterior: xr.Dataset) -> list[str]:
    count = posterior.sizes["segment"]
    independent = float(posterior["independent_segments"])
    if count > 1 and "segment_middles_jd" not in posterior.attrs:
        return [
            "The segments are multiplied as if independent, so the intervals may be too narrow."
        ]
    if independent < _FEW_INDEPENDENT_SHARE * count:
        return [
            f"The source moves so little between the {count} segments that they count as"
            f" {independent:.1f}. One segment over all the nights would use them better."
        ]
    return []


def _grid_limits(posterior: xr.Dataset) -> list[str]:
    weight = posterior["weight"].values
    warnings = []
    grids = (
        ("mean mass", "mean_mass_msun", posterior.attrs["mean_masses_msun"]),
        ("disk area", "log_disk_area_cm2", posterior.attrs["log_disk_areas_cm2"]),
    )
    for label, name, nodes in grids:
        values = posterior[name].values
        outer = (len(nodes) - 1) // 7
        ends = {"lower": values <= nodes[outer], "upper": values >= nodes[-1 - outer]}
        for end, at_end in ends.items():
            share = weight @ at_end
            if len(nodes) > 1 and share > _EDGE_SHARE:
                warnings.append(
                    f"The posterior leans on the {end} edge of the {label} grid ({share:.0%} of it"
                    " lies there), so that side of the interval depends on where the grid ends."
                )
    return warnings
