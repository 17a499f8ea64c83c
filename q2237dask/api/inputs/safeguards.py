"""From photometry as it was read to photometry that is safe to fit, or a refusal."""

from typing import Any

import numpy as np
import xarray as xr

from q2237dask.config import Config, load_config
from q2237dask.config.lens import DELAY_DOUBTS
from q2237dask.errors import InputError
from q2237dask.lenses.assumptions import model_notes
from q2237dask.lenses.brightness import FLUXES, better_reading
from q2237dask.lenses.catalogue import PAPER_LENS, Entry, catalogue
from q2237dask.lenses.matching import match_labels
from q2237dask.lenses.observed import observed_lens
from q2237dask.lenses.recognition import could_name, daytime_nights, published_as
from q2237dask.photometry.filters import band_of, is_from_space
from q2237dask.photometry.glitches import without_glitches
from q2237dask.photometry.lags import Series, better_lag_days
from q2237dask.simulation.light_curves import macro_magnitudes


def refuse_another_lens(config: Config, photometry: xr.Dataset) -> None:
    """Refuse photometry that shows itself to be of another lens, unless ``data.lens`` vouches."""
    if config.data.lens is not None:
        return
    lens = config.lens
    name = photometry.attrs.get("designation")
    if name and not could_name(name, lens):
        sign = f"the photometry is of {name}, and the lens is {lens.name}"
    elif lens.origin is None and lens.name == PAPER_LENS:  # the presets', which nobody chose
        sign = _sign_against_paper_lens(config, photometry)
    else:
        return
    if sign:
        raise InputError(
            f"{sign}. Name the right lens with --lens, or describe it in a file. If"
            f" the photometry is of {lens.name} after all, say so with --set data.lens={lens.name}"
        )


def _sign_against_paper_lens(config: Config, photometry: xr.Dataset) -> str:
    entry = published_as(photometry)
    if entry is not None and entry.name != PAPER_LENS:
        return f"these are the published nights of {entry.name}, and the lens is {PAPER_LENS}"
    count = daytime_nights(config.lens, photometry["jd"].values)
    if count:
        return f"the lens is {PAPER_LENS}, which stood beside the Sun on {count} of these nights"
    if any(config.lens.delays_days):
        return ""
    first, *others = photometry["image"].values.tolist()
    for other in others:
        lag_days = better_lag_days(Series.of(photometry, first), Series.of(photometry, other), 0.0)
        if lag_days is not None:
            return (
                f"the lens is {PAPER_LENS}, whose delays are under a day, but {other} follows"
                f" {first} by about {lag_days:.0f} days"
            )
    return ""


def refuse_other_values(config: Config, photometry: xr.Dataset) -> None:
    """Refuse magnitudes that are really fluxes, or that have the wrong sign."""
    if config.data.are_magnitudes:
        return
    fractions = config.lens.stellar_mass_fractions
    middle = config.with_macro_model(fractions and float(np.sqrt(np.prod(fractions))))
    reading = better_reading(photometry, macro_magnitudes(middle))
    if reading is None:
        return
    if reading == FLUXES:
        cause, cure = "are fluxes", "Call their columns flux_A and so on, or say so with --columns"
    else:
        cause, cure = "have the wrong sign", "A fainter image must have the larger magnitude"
    raise InputError(
        f"the magnitudes {cause}, to judge by the images' order against the macro model, and by"
        f" their errors and variation. {cure}. If they are right as they are, say so with"
        " --set data.are_magnitudes=true"
    )


def match_photometry(config: Config, photometry: xr.Dataset) -> tuple[Config, xr.Dataset]:
    """Fit a derived lens to the photometry's labels and scatter. Others pass unchanged.

    Give the photometry as it was read, before any delay is taken out. It comes back in the lens's
    order, with what was assumed and decided among its notes.
    """
    if config.lens.origin is None:
        return config, photometry
    lens, decisions = observed_lens(config.lens, photometry, config.cosmology)
    notes = [*photometry.attrs.get("notes", []), *model_notes(config.lens), *decisions]
    matched = photometry.sel(image=list(lens.light_curves))
    return (
        load_config(config, overrides={"lens": lens.model_dump(exclude_none=True)}),
        matched.assign_attrs(notes=list(dict.fromkeys(notes))),
    )


def with_usual_band(config: Config, photometry: xr.Dataset) -> Config:
    """The settings with a band for photometry that names none, where one is known.

    It is for a file that `simulate` wrote, and for the light curves that the catalogue describes.
    """
    entry = published_as(photometry)
    is_published = entry is not None and could_name(entry.name, config.lens)
    band = photometry.attrs.get("usual_band") or (_band_of(entry) if is_published else None)
    return _with_band(band, config, photometry)


def with_simulated_band(config: Config, photometry: xr.Dataset) -> Config:
    """A simulated quasar whose band nobody named is seen in that of the published light curves."""
    return _with_band(_band_of(catalogue().get(config.lens.name)), config, photometry)


def _band_of(entry: Entry | None) -> str | None:
    return entry.published.band if entry and entry.published else None


def _with_band(band: str | None, config: Config, photometry: xr.Dataset) -> Config:
    if band is None or band_of(config, photometry)[0] is not None:
        return config
    return load_config(config, overrides={"lens.usual_band": band})


def with_close_images_settled(config: Config, photometry: xr.Dataset) -> Config:
    """The settings with one light curve for images that the catalogue says to sum.

    Deblending trades light between such images, which looks like microlensing. They stay apart
    where ``data.images`` asks for that, and in the bands of HST and JWST, which resolve them.
    """
    lens = config.lens
    entry = catalogue().get(lens.name) if lens.origin == "catalogue" else None
    if entry is None:
        return config
    labels = photometry["image"].values.tolist()
    bands = config.data.bands or [band_of(config, photometry)[0] or ""]
    stay_apart = config.data.images is not None or all(map(is_from_space, bands))
    changes: dict[str, Any] = {}
    for label, names in lens.light_curves.items():
        published = [entry.table["images"].get(name, {}).get("light_curve") for name in names]
        if stay_apart and label in published and set(names) <= set(labels):
            changes |= {f"lens.images.{name}.light_curve": None for name in names}
    label = "".join(entry.summed)
    is_summed = label in labels or (set(entry.summed) <= set(labels) and not stay_apart)
    members = entry.summed if is_summed and set(entry.summed) <= set(lens.images) else []
    for name in members:
        changes[f"lens.images.{name}.light_curve"] = label
        # A light curve has one delay.
        for key in ("delay_days", *DELAY_DOUBTS):
            changes[f"lens.images.{name}.{key}"] = getattr(lens.images[members[0]], key)
    return load_config(config, overrides=changes) if changes else config


def summed(config: Config, photometry: xr.Dataset) -> xr.Dataset:
    """Add up the fluxes of images that the lens has in one light curve and the photometry apart."""
    for label, members in config.lens.light_curves.items():
        labels = photometry["image"].values.tolist()
        if label in labels or len(members) < 2 or not set(members) <= set(labels):
            continue
        parts = photometry[["mag", "err"]].sel(image=members)
        fluxes = 10 ** (-0.4 * parts["mag"])
        total = fluxes.sum("image", skipna=False)
        err = np.sqrt(((fluxes * parts["err"]) ** 2).sum("image", skipna=False)) / total
        photometry = photometry.drop_sel(image=members[1:]).copy(deep=True)
        photometry["mag"].loc[{"image": members[0]}] = -2.5 * np.log10(total)
        photometry["err"].loc[{"image": members[0]}] = err
        names = [label if name == members[0] else name for name in photometry["image"].values]
        note = (
            f"The fluxes of {' and '.join(members)} are summed as {label}. To fit them apart, list"
            " them in data.images."
        )
        photometry = photometry.assign_coords(image=names)
        photometry.attrs["notes"] = [*photometry.attrs.get("notes", []), note]
    return photometry


def mended(config: Config, photometry: xr.Dataset) -> xr.Dataset:
    """The photometry without wild nights and steps, unless the settings keep them."""
    if config.data.keep_glitches:
        return photometry
    delays_days: dict[str, float] = {}
    for name, label in match_labels(config.lens, photometry["image"].values.tolist()).items():
        if config.lens.images[name].has_measured_delay:
            delays_days.setdefault(label, config.lens.images[name].delay_days)
    return without_glitches(photometry, delays_days)
