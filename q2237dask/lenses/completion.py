"""From a ``[lens]`` table of what observers have, to a lens with its macro models."""

from collections.abc import Callable
from typing import Any

import numpy as np

from q2237dask.config import Config
from q2237dask.config.lens import GalaxyModel, Image, Lens, LocalModel, needs_fitting
from q2237dask.errors import InputError
from q2237dask.lenses.catalogue import Entry, catalogue
from q2237dask.lenses.priors import isothermal_dispersion_kms
from q2237dask.lenses.sequence import ModelSequence, fit_table, positions_of, published_sequence
from q2237dask.physics.geometry import lens_geometry

Table = dict[str, Any]

# The middle of the sequence's logarithm, which stands for it wherever one model is needed.
_REPRESENTATIVE_FRACTION = 0.3
_PLAUSIBLE_DISPERSIONS_KMS = (50.0, 600.0)
_ONLY_FITTED = {"effective_radius_arcsec", "second_galaxy"}
_DELAY_TOLERANCE_DAYS = 3.0  # close images' measured delays may have either sign


def complete_lens(table: Table, entry: Entry | None, validate: Callable[[Table], Config]) -> Lens:
    """Fill in the models and the dispersion, and mark what only the photometry can give.

    ``entry`` is where the table came from, if from the catalogue. ``validate`` loads the whole
    configuration with a given table, so that a mistake is named before anything is fitted.
    """
    fitted = needs_fitting(table)
    # Any valid numbers do for those that are about to be derived.
    model = {"kappa": 0.4, "gamma": 0.4, "position_angle_deg": 0.0} if fitted else {}
    draft = {"stellar_dispersion_kms": 0.0} | table
    images = table.get("images")
    if isinstance(images, dict):
        draft["images"] = {n: model | i if isinstance(i, dict) else i for n, i in images.items()}
    config = validate(draft)
    origin = "positions" if fitted else "published"
    table = table | {
        "origin": "catalogue" if entry else origin,
        "images": _with_unknowns(table["images"]),
    }

    sequence = entry.sequence if entry else None
    shares = ["stellar_fraction" in image for image in table["images"].values()]
    # A map has its own stars, and stars.fraction_scales is another way to leave their share free.
    settled = any(shares) or config.lens.has_maps or config.stars.fraction_scales != [1.0]
    free_share = entry is None and not settled and not _ONLY_FITTED & set(table)
    if table["origin"] == "published" and any(shares) and not all(shares):
        raise InputError(
            "lens.images: give every image a stellar_fraction, or none to leave it free"
        )
    if config.lens.macro_model == "imaging":
        table |= _with_models(table, _imaging_sequence(table, entry))
    elif fitted:
        _check_fittable(table)
        if entry is None or sequence is None or _changes_the_fit(table, entry):
            sequence = fit_table(table)
        table |= _with_models(table, sequence.models)
    elif free_share:
        table |= _with_models(table, published_sequence(config.lens.images))
    else:
        for key in ("stellar_mass_fraction", *sorted(_ONLY_FITTED)):
            if key in table:
                raise InputError(
                    f"lens.{key} belongs to a fitted sequence, and this lens has one given model"
                )
    if sequence is not None and "stellar_dispersion_kms" not in table:
        table["stellar_dispersion_kms"] = _dispersion_kms(sequence, config)
    lens = validate(table).lens
    _check_arrival_order(lens)
    return lens


def _with_unknowns(images: Table) -> Table:
    """A delay that is left out is unknown, but for the first image's, which the rest count from."""
    marked = {}
    for index, (name, image) in enumerate(images.items()):
        keys = ["delay_days", "systematic_error_mag"] if index > 0 else ["systematic_error_mag"]
        marked[name] = image | {"unknown": [key for key in keys if key not in image] or None}
    return marked


def _check_fittable(table: Table) -> None:
    for name, image in table["images"].items():
        missing = [key for key in ("east_arcsec", "north_arcsec") if key not in image]
        if missing:
            raise InputError(f"lens.images.{name}.{missing[0]}: this key is required for a fit")
        given = [key for key in (*LocalModel.model_fields, "gerlumph_map") if key in image]
        if given:
            raise InputError(
                f"lens.images.{name}.{given[0]} belongs to a macro model, and this lens's are "
                "fitted to its positions. Leave it out, or give every image its own kappa, gamma, "
                "position_angle_deg and stellar_fraction"
            )


def _imaging_sequence(table: Table, entry: Entry | None) -> list[GalaxyModel]:
    """The catalogue's model of the whole image, with the stars' share left free."""
    if entry is None or not entry.imaging_model:
        having = ", ".join(name for name, one in catalogue().items() if one.imaging_model)
        raise InputError(
            f"lens.macro_model: {table['name']} has no imaging model. With --lens, the catalogue "
            f"has one for {having}"
        )
    _check_fittable(table)
    if _changes_the_fit(table, entry):
        raise InputError(
            "lens.macro_model: the imaging model would not follow other positions, an "
            "effective_radius_arcsec or a second_galaxy. Leave out those, or macro_model"
        )
    return published_sequence(
        {name: Image.model_validate(entry.imaging_model[name]) for name in table["images"]}
    )


def _changes_the_fit(table: Table, entry: Entry) -> bool:
    moved = positions_of(table["images"]) != positions_of(entry.table["images"])
    return moved or any(table.get(key) != entry.table.get(key) for key in _ONLY_FITTED)


def _with_models(table: Table, models: list[GalaxyModel]) -> Table:
    usual = min(models, key=lambda one: abs(one.stellar_mass_fraction - _REPRESENTATIVE_FRACTION))
    return {
        "images": {name: one | dict(usual.images[name]) for name, one in table["images"].items()},
        "models": [model.model_dump() for model in models],
    }


def _dispersion_kms(sequence: ModelSequence, config: Config) -> float:
    geometry = lens_geometry(config.lens, config.cosmology)
    dispersion_kms = isothermal_dispersion_kms(sequence.einstein_radius_arcsec, geometry)
    if not _PLAUSIBLE_DISPERSIONS_KMS[0] <= dispersion_kms <= _PLAUSIBLE_DISPERSIONS_KMS[1]:
        raise InputError(
            f"these positions and redshifts need a velocity dispersion of {dispersion_kms:.0f} "
            "km/s, which no galaxy has. Check them, or set lens.stellar_dispersion_kms"
        )
    return float(round(dispersion_kms))


def _check_arrival_order(lens: Lens) -> None:
    """Catch delays of the opposite sign, which is how many papers print them."""
    minima: dict[str, float] = {}
    saddles: dict[str, float] = {}
    for name, image in lens.images.items():
        if not image.has_measured_delay:
            continue
        if image.kappa + image.gamma < 1:
            minima[name] = image.delay_days
        else:
            saddles[name] = image.delay_days
    if not (minima and saddles):
        return
    lag_days = np.mean(list(saddles.values())) - np.mean(list(minima.values()))
    if lag_days < -_DELAY_TOLERANCE_DAYS:
        raise InputError(
            f"lens.images: by delay_days, {' and '.join(saddles)} would lead "
            f"{' and '.join(minima)}, but in the lens model light reaches the saddles last. "
            "An image that trails has a positive delay: check the signs and the labels"
        )
