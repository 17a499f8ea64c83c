"""The settings and photometry that a command was given."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr

from q2237dask.api.inputs import safeguards
from q2237dask.api.inputs.levels import check_levels
from q2237dask.api.inputs.plausibility import check_plausible
from q2237dask.api.inputs.settings import RunOptions, for_photometry, resolve_config
from q2237dask.cluster.progress import console
from q2237dask.config import Config, load_config
from q2237dask.config.files import read_settings
from q2237dask.errors import InputError
from q2237dask.patterns.library.record import LibraryUse
from q2237dask.photometry import read_photometry, to_csv
from q2237dask.photometry.dataset import check_dataset, read_dataset, with_band_labels
from q2237dask.photometry.names import split_prefix
from q2237dask.photometry.positions import name_by_position, refuse_blended_images
from q2237dask.simulation.fine import simulate_photometry
from q2237dask.simulation.light_curves import in_order_of_lens
from q2237dask.store.files import write_text
from q2237dask.store.run_folder import RunFolder

Photometry = TypeVar("Photometry", bound=xr.Dataset | None)

_NOT_FOR_THE_READER = {
    "paths",
    "credit",
    "wavelengths_angstrom",
    "are_magnitudes",
    "keep_glitches",
    "use_flux_ratios",
}


def gather(
    options: RunOptions,
    folder: RunFolder,
    read: Callable[[Config, xr.Dataset | None], tuple[Config, Photometry]],
) -> tuple[Config, Photometry]:
    """The settings and photometry to use in ``folder``, by `photometry_to_fit` or its like."""
    written, data = read_settings(options.config), options.data
    settings = resolve_config(
        written,
        None if isinstance(data, xr.Dataset) else data,
        options.seed,
        options.overrides,
        patterns=options.patterns,
        estimator=options.estimator,
        lens=options.lens,
        bands=options.bands,
    )
    named = {*written.own_keys, *(options.overrides or ())}
    if options.estimator is not None:
        named.add("estimator")
    settings, notes = _with_stored_choices(folder, settings, named)
    given = data if isinstance(data, xr.Dataset) else None
    if given is not None:
        settings = _for_dataset(settings, given, folder)
    settings, observed = read(settings, given)
    if observed is not None:
        if "estimator" not in named and folder.sound_config() is None:
            settings, choice = for_photometry(settings, observed)
            notes += choice
        observed.attrs["notes"] = list(dict.fromkeys([*notes, *observed.attrs["notes"]]))
    return settings, observed


def _with_stored_choices(
    folder: RunFolder, config: Config, named: Collection[str]
) -> tuple[Config, list[str]]:
    """The settings to go on with in ``folder``, and notes for the user.

    A run keeps its estimator and its patterns' resolution, unless those are among the keys that
    the user ``named``, as against a preset.
    """
    folder.refuse_earlier_format()
    before = folder.sound_config()
    if before is None:
        return config, []
    kept: dict[str, Any] = {}
    notes = []
    if "estimator" not in named:
        kept["estimator"] = before.estimator
        if config.estimator not in (None, before.estimator):
            notes.append(
                f"The run keeps its estimator, {before.estimator}; --estimator changes it."
            )
    if config.animation.resolved_radius_cm is None:
        kept["animation.resolved_radius_cm"] = before.animation.resolved_radius_cm
    use, pixels = LibraryUse.read(folder.path), config.library.window_pixels or 0
    if use is not None and use.resolution.window_pixels < pixels:
        own = use.resolution.window_pixels
        if "library.window_pixels" in named and pixels != before.library.window_pixels:
            folder.refuse(f"library.window_pixels was {own} and is now {pixels}")
        kept["library.window_pixels"] = before.library.window_pixels
        notes.append(f"The run keeps its library's windows of {own} pixels, in place of {pixels}.")
    return load_config(config, overrides=kept), notes


def _for_dataset(config: Config, photometry: xr.Dataset, folder: RunFolder) -> Config:
    """Settings that name the file which `keep_dataset` leaves, without what is applied already."""
    check_dataset(photometry)
    applied = {"columns", "time_offset_days", "regress_seeing"}
    data = config.data.model_dump(exclude=applied, exclude_none=True)
    if data.get("data_sets") != "one":
        data.pop("data_sets", None)
    if isinstance(data.get("band"), dict):
        del data["band"]
    if "band" in photometry.coords and not data.keys() & {"band", "bands"}:
        found = photometry["band"].values.tolist()
        ordered = dict.fromkeys([*photometry.attrs.get("bands", ()), *found])
        data["bands"] = [band for band in ordered if band in found]
    return load_config(config, overrides={"data": data | {"paths": [str(folder.given_photometry)]}})


def keep_dataset(data: object, folder: RunFolder) -> None:
    """Leave a Dataset as a file in a run's folder, so that its config.toml repeats the run."""
    if isinstance(data, xr.Dataset):
        write_text(folder.given_photometry, to_csv(with_band_labels(data)))


def read_as_configured(config: Config, data: Sequence[str | Path] | xr.Dataset) -> xr.Dataset:
    """Read files or a Dataset as ``[data]`` says, with the lens's names for the images."""
    if isinstance(data, xr.Dataset):
        choices = {"band", "bands", "images", "data_sets"}
        photometry = read_dataset(data, **config.data.model_dump(include=choices))
    else:
        options = config.data.model_dump(exclude=_NOT_FOR_THE_READER, exclude_none=True)
        photometry = read_photometry(data, **{"lens": config.lens.name, **options})
    photometry = name_by_position(photometry, config.lens)
    refuse_blended_images(photometry, config.lens)
    # Settings may spell an image with the prefix that the reader takes off.
    names = list(config.lens.light_curves)
    own = {split_prefix(name)[1]: name for name in names} | {name: name for name in names}
    return photometry.assign_coords(image=[own.get(n, n) for n in photometry["image"].values])


def with_photometry(
    config: Config, given: xr.Dataset | None = None, *, to_fit: bool = True
) -> tuple[Config, xr.Dataset | None]:
    """The ``given`` photometry or else the files', if any, and the settings that follow from it.

    Photometry that is not ``to_fit`` only lends its nights and errors, and may be of any lens.
    """
    if given is None and not config.data.paths:
        for doubt in check_plausible(config, None):
            console().print(f"Warning: {doubt}", style="yellow")
        return config, None
    observed = read_as_configured(config, config.data.paths if given is None else given)
    if to_fit:
        safeguards.refuse_another_lens(config, observed)
    config = safeguards.with_usual_band(config, observed)
    config = safeguards.with_close_images_settled(config, observed)
    observed = safeguards.summed(config, observed)
    if config.lens.origin is None:
        observed = in_order_of_lens(config, observed)  # its labels must be the lens's own
    config, observed = safeguards.match_photometry(config, safeguards.mended(config, observed))
    observed = in_order_of_lens(config, observed)
    if to_fit:
        safeguards.refuse_other_values(config, observed)
    found = observed.attrs.get("wavelengths_angstrom")
    if found and len(config.data.bands or ()) > 1:
        wavelengths = found | (config.data.wavelengths_angstrom or {})
        config = load_config(config, overrides={"data.wavelengths_angstrom": wavelengths})
    doubts = [*observed.attrs.get("doubts", []), *check_plausible(config, observed)]
    if to_fit:
        doubts += check_levels(config, observed)
    notes = [*observed.attrs["notes"], *(f"Warning: {doubt}" for doubt in doubts)]
    return config, observed.assign_attrs(notes=notes, doubts=doubts)


def photometry_to_fit(config: Config, given: xr.Dataset | None = None) -> tuple[Config, xr.Dataset]:
    """As `with_photometry`, or else the simulation's, on its own nights."""
    config, observed = with_photometry(config, given)
    if observed is not None:
        return config, observed
    if config.simulation is None:
        raise InputError("there is no photometry to fit: give --data PATH, or set data.paths")
    simulated = simulate_photometry(config)
    return safeguards.with_simulated_band(config, simulated), simulated


def refuse_existing(out: Path) -> None:
    """A command that writes one file overwrites nothing."""
    if out.exists():
        raise InputError(f"{out} exists already; choose another name")
    if not out.absolute().parent.is_dir():
        raise InputError(f"cannot write {out}: its folder does not exist")
