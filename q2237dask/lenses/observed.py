"""Adapt a derived lens to one set of photometry: its blends, its errors and its delays."""

import math
from typing import Any

import numpy as np
import xarray as xr
from pydantic import ValidationError

from q2237dask.config.lens import DELAY_DOUBTS, Lens
from q2237dask.config.schema import Cosmology
from q2237dask.errors import InputError
from q2237dask.lenses.matching import match_labels
from q2237dask.lenses.model_delays import model_delays_days
from q2237dask.lenses.scatter import excess_scatter_mag
from q2237dask.photometry.nights import has_few_nights
from q2237dask.photometry.systematics import group_labels
from q2237dask.physics.geometry import lens_geometry

_BY_GROUP = "systematic_errors_mag"
_LONGEST_BLENDED_DELAY_DAYS = 5.0  # a blend is put on one clock


def observed_lens(
    lens: Lens, photometry: xr.Dataset, cosmology: Cosmology
) -> tuple[Lens, list[str]]:
    """The lens with only the observed images, under their labels, and notes on what was decided."""
    labels = match_labels(lens, [str(label) for label in photometry["image"].values])
    table = lens.model_dump()
    for holder in (table, *table.get("models", [])):
        holder["images"] = {name: holder["images"][name] for name in labels}
    for name, label in labels.items():
        table["images"][name]["light_curve"] = None if label == name else label
    unobserved = [*(lens.unobserved or ()), *(name for name in lens.images if name not in labels)]
    table["unobserved"] = unobserved or None
    notes = [
        f"Image {name} is not in the photometry, and is left out. If its light is in another's, "
        f"set lens.images.{name}.light_curve."
        for name in unobserved
    ]
    try:
        blends = Lens.model_validate(table).light_curves
    except ValidationError as error:
        problem = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"with the photometry's light curves, {problem}") from None
    curves = {label: [table["images"][name] for name in names] for label, names in blends.items()}
    notes += [
        f"Light curve {label} is taken to hold images {' and '.join(names)}."
        for label, names in blends.items()
        if len(names) > 1
    ]
    if has_few_nights(photometry):
        arrivals_days, reach_days = model_delays_days(lens, lens_geometry(lens, cosmology))
        notes += _take_model_delays(table["images"], blends, arrivals_days, reach_days)
    _settle_delays(curves, blends)
    notes += _settle_errors(curves, photometry)
    return Lens.model_validate(table), notes


def _take_model_delays(
    images: dict[str, dict[str, Any]],
    blends: dict[str, list[str]],
    arrivals_days: dict[str, float],
    reach_days: float,
) -> list[str]:
    """Give each light curve that has no delay a range round the model's. Returns a note on them."""
    timed = [name for name, image in images.items() if not _is_unknown(image, "delay_days")]
    if not timed:
        timed = [next(iter(images))]
        _settle([images[timed[0]]], "delay_days", 0.0)
    zero_days = arrivals_days[timed[0]] - images[timed[0]]["delay_days"]
    ranges = []
    for label, members in blends.items():
        if set(members) & set(timed):
            continue
        delay_days = round(arrivals_days[members[0]] - zero_days, 1)
        low, high = round(delay_days - reach_days, 1), round(delay_days + reach_days, 1)
        _settle([images[members[0]]], "delay_days", delay_days)
        images[members[0]] |= {"delay_range_days": [low, high], "delay_error_days": None}
        ranges.append(f"{label} {low:g} to {high:g}")
    if not ranges:
        return []
    return [f"Delays that are not known come from the macro model, in days: {', '.join(ranges)}."]


def _settle_delays(curves: dict[str, list[dict[str, Any]]], names: dict[str, list[str]]) -> None:
    """Give every image of a blend the blend's delay, and refuse a light curve that has none."""
    for label, images in curves.items():
        timed = [one for one in images if not _is_unknown(one, "delay_days")]
        known = [one["delay_days"] for one in timed]
        if not known:
            raise InputError(
                f"the time delay of {label} is not known. Set lens.images.{names[label][0]}"
                ".delay_days (positive if it trails) or its delay_range_days, or leave the image "
                "out with data.images"
            )
        if np.ptp(known) > _LONGEST_BLENDED_DELAY_DAYS:
            raise InputError(
                f"light curve {label} would blend {' and '.join(names[label])}, whose delays "
                f"differ by {np.ptp(known):g} days, and a blend has one delay. Check the label, or "
                "give them the same delay_days"
            )
        if images[0] is not timed[0]:  # the first image speaks for its blend
            images[0] |= {key: timed[0][key] for key in DELAY_DOUBTS}
        _settle(images, "delay_days", known[0])


def _settle_errors(curves: dict[str, list[dict[str, Any]]], photometry: xr.Dataset) -> list[str]:
    """Estimate each systematic error that the user did not give. Returns notes on them."""
    key = "systematic_error_mag"
    waiting = []
    for label, images in curves.items():
        given = [one[key] for one in images if not _is_unknown(one, key)]
        if given:
            _settle(images, key, given[0])
        else:
            waiting.append(label)
    if not waiting:
        return []
    if has_few_nights(photometry):
        for label in waiting:
            _settle(curves[label], key, 0.0)
        return ["So few nights show no nightly scatter, so no systematic error is added."]
    estimates = excess_scatter_mag(photometry)
    notes = []
    measured = [f"{one} {estimates[one]:g}" for one in waiting if estimates[one] >= 0]
    if measured:
        notes.append(f"Systematic errors from the nightly scatter, in mag: {', '.join(measured)}.")
    for label in waiting:
        if math.isnan(estimates[label]):
            quoted = photometry["err"].sel(image=label).values
            estimates[label] = round(float(np.nanmedian(quoted)), 3)
            notes.append(
                f"{label} has too few close nights to measure its scatter, so its systematic error "
                f"is assumed to equal its median quoted error, {estimates[label]:g} mag."
            )
        _settle(curves[label], key, estimates[label])
    groups = group_labels(photometry)
    if np.unique(groups).size == 1:
        return notes
    for group in np.unique(groups).tolist():
        own = excess_scatter_mag(photometry.isel(epoch=groups == group))
        measured = [label for label in waiting if own[label] >= 0]
        if measured:
            listing = ", ".join(f"{label} {own[label]:g}" for label in measured)
            notes.append(
                f"The networks use their own systematic errors for {group}, in mag: {listing}."
            )
        for label in measured:
            image = curves[label][0]
            image[_BY_GROUP] = {group: own[label]} | (image[_BY_GROUP] or {})
    return notes


def _is_unknown(image: dict[str, Any], key: str) -> bool:
    return key in (image["unknown"] or ())


def _settle(images: list[dict[str, Any]], key: str, value: float) -> None:
    """Give `key` this value in each image that still marks it as unknown."""
    for image in images:
        if _is_unknown(image, key):
            image[key] = value
            image["unknown"] = [other for other in image["unknown"] if other != key] or None
