"""What each stored product depends on, and whether that has changed since it was made.

A product is stored with a *record*: its settings, and digests or sizes of its other inputs.
"""

import hashlib
import json
from collections.abc import Mapping
from enum import Flag, auto
from typing import Any

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.config.files import Key, flattened, nested
from q2237dask.physics.sources import source_for


class Product(Flag):
    """The kinds of thing that a run stores, and that a change of settings may invalidate."""

    FIELDS = auto()  # a library's
    TRIALS = auto()  # a folder is refused to any run that would change these
    TRUTHS = auto()  # a calibration's, and its searches of them
    TRACKS = auto()  # the learned estimator's training set
    NETWORKS = auto()
    POSTERIOR = auto()  # that an estimator keeps, if it trains nothing in the run
    REPORT = auto()  # with the summary and the posteriors beside it


_FROM_NETWORKS = Product.NETWORKS | Product.POSTERIOR | Product.REPORT
_FROM_TRACKS = Product.TRACKS | _FROM_NETWORKS
LABELS = """purpose data.credit data.band lens.name lens.usual_band lens.black_hole_mass_msun
    lens.black_hole_mass_error_dex lens.luminosity_erg_s lens.eddington_ratio
    lens.unlensed_flux_mjy lens.unlensed_ab_mag lens.flux_wavelength_angstrom"""
_BANDS = "data.bands data.wavelengths_angstrom"
# What a setting changes. The longest match counts, and one with no match changes everything.
_CHANGED_BY = {
    # These say where, or how much. The records hold what follows: photometry, fields and budget.
    """estimator library.path library.window_pixels animation.keep search.batches
    search.refined_fits data.paths data.lens data.images data.columns data.time_offset_days
    data.data_sets data.regress_seeing data.are_magnitudes data.keep_glitches
    data.use_flux_ratios""": Product(0),
    LABELS: Product.REPORT,
    """learned.fine_truths
    posterior.rescale posterior.effective_draws posterior.smooth posterior.variability_match
    posterior.independent_segments lens.images.*.extinction_mag
    lens.images.*.extinction_error_mag""": Product.REPORT,
    "pretrained lens.redshift_range": Product.POSTERIOR | Product.REPORT,
    """learned.steps nuisances.white_noise nuisances.slow_errors nuisances.stray_share
    nuisances.constant_flux nuisances.quasar_mag nuisances.quasar_memory_days
    nuisances.quasar_smoothing_days nuisances.echo_days nuisances.season_mag
    nuisances.dust_mag nuisances.error_floor_mag
    lens.images.*.unmicrolensed_flux lens.images.*.unmicrolensed_flux_error
    lens.images.*.delay_error_days lens.images.*.delay_range_days
    lens.images.*.systematic_errors_mag""": _FROM_NETWORKS,
    """learned.simulations learned.networks learned.held_out_truths library.fields
    nuisances.unmicrolensed_share""": _FROM_TRACKS,
    "search shards": Product.TRIALS | Product.TRUTHS | Product.REPORT,
    _BANDS: Product.TRUTHS | _FROM_TRACKS,
    # Fields are dimensionless, and know nothing of the data. These only set their resolution.
    """seed cosmology segments prior simulation library.serves_search
    stars.mean_masses_msun stars.fraction_scales disks.min_radius_cm disks.max_radius_cm
    disks.min_log_area_cm2 disks.max_log_area_cm2
    disks.log_area_step disks.cos_inclinations disks.angles animation.resolved_radius_cm
    animation.window_pixels animation.pixels animation.every_epoch lens.redshift
    lens.source_redshift lens.ra_deg lens.dec_deg lens.stellar_dispersion_kms lens.origin
    lens.derive_priors lens.macro_model lens.second_galaxy
    lens.unobserved lens.stellar_mass_fraction lens.effective_radius_arcsec
    lens.images.*.rotation_kms lens.images.*.rotation_angle_deg lens.images.*.systematic_error_mag
    lens.images.*.delay_days lens.images.*.light_curve lens.images.*.gerlumph_map
    lens.images.*.east_arcsec lens.images.*.north_arcsec lens.images.*.unknown""": ~Product.FIELDS,
}
_RULES = {tuple(k.split(".")): to for keys, to in _CHANGED_BY.items() for k in keys.split()}
_RESOLVED = ("animation", "resolved_radius_cm")
_MOST_LISTED = 4
_LONGEST_VALUE = 60


def changed_by(key: Key) -> Product:
    """The products that a setting changes."""
    general = (*key[:2], "*", *key[3:]) if key[:2] == ("lens", "images") else key
    starts = (general[:length] for length in range(len(key), 0, -1))
    return next((_RULES[start] for start in starts if start in _RULES), ~Product(0))


def settings_of(product: Product, config: Config) -> dict[str, Any]:
    """The settings that a product depends on."""
    config = _as_made(product, config)
    return nested(_bearing_on(product, config.model_dump(exclude_none=True)))


def record_of(config: Config, **inputs: Any) -> dict[str, Any]:
    """The record to store with a product: all settings, and digests or sizes of its ``inputs``."""
    return {"settings": config.model_dump(exclude_none=True), "inputs": inputs}


def changes(product: Product, record: Mapping[str, Any], config: Config, **inputs: Any) -> str:
    """The first few things that differ from a product's record, in words. Empty if none does."""
    config = _as_made(product, config)
    now = _bearing_on(product, config.model_dump(exclude_none=True))
    chosen = flattened(config.model_dump(exclude_none=True, exclude_defaults=True))
    try:
        stored = _bearing_on(product, record["settings"])
        given = dict(record.get("inputs", ()))
    except (KeyError, TypeError, AttributeError, ValueError):
        return "its record is lost or damaged"
    # A setting that is newer than the record had its default, and a newer input its present value.
    before = {key: value for key, value in now.items() if key not in chosen} | stored
    if _RESOLVED in now:
        # It is chosen when patterns are first needed, so nothing made before that depends on it.
        before.setdefault(_RESOLVED, now[_RESOLVED])
    return differences(
        {".".join(key): value for key, value in before.items()}
        | _orders(stored)
        | {name: given.get(name, value) for name, value in inputs.items()},
        {".".join(key): value for key, value in now.items()} | _orders(now) | inputs,
    )


def differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """The first few keys whose values differ, in words. Empty if none does."""

    def shown(settings: Mapping[str, Any], key: str) -> str:
        return f"{settings.get(key, 'not set')!s:.{_LONGEST_VALUE}}"

    keys = sorted(key for key in before.keys() | now.keys() if before.get(key) != now.get(key))
    found = [f"{key} was {shown(before, key)} and is now {shown(now, key)}" for key in keys]
    return "; ".join(found[:_MOST_LISTED])


def photometry_digest(photometry: xr.Dataset, *, labelled: bool = False) -> str:
    """A SHA-256 digest of every date, magnitude and error, and of the bands and data sets.

    Unless it is ``labelled``, only the order of those labels counts, and not their text.
    """
    ordered = photometry.transpose("epoch", "image")
    labels = {n: ordered[n].values.astype(str) for n in ("data_set", "band") if n in ordered}
    if labelled:
        text = "\0".join(np.concatenate(list(labels.values())))
    else:
        ranks = {name: np.unique(one, return_inverse=True)[1] for name, one in labels.items()}
        text = json.dumps({name: one.tolist() for name, one in ranks.items() if one.any()})
    digest = hashlib.sha256(text.encode())
    for name in ("jd", "mag", "err"):
        # Rounded, so that the last bits of a nightly mean may differ between machines.
        digest.update(np.nan_to_num(ordered[name].values.round(6), nan=-99).tobytes())
    return digest.hexdigest()


def _as_made(product: Product, config: Config) -> Config:
    """A sum of thin disks is read from a thin disk's fields."""
    if product is not Product.FIELDS or not source_for(config.disks.profile).is_mixture:
        return config
    disks = config.disks.model_copy(update={"profile": "thin-disk"})
    return config.model_copy(update={"disks": disks})


def _bearing_on(product: Product, settings: Mapping[str, Any]) -> dict[Key, Any]:
    flat = {key: value for key, value in flattened(settings).items() if product & changed_by(key)}
    if product is Product.REPORT or len(flat.get(("data", "bands"), ())) > 1:
        return flat
    # The name and wavelength of a lone band are labels.
    return {key: value for key, value in flat.items() if ".".join(key[:2]) not in _BANDS.split()}


def _orders(settings: dict[Key, Any]) -> dict[str, list[str]]:
    """Seeds go by position, so order is part of what a product is."""
    tables = nested(settings)
    return {
        "the order of lens.images": list(tables.get("lens", {}).get("images", ())),
        "the order of segments": list(tables.get("segments", ())),
    }
