"""A run's samples, trials and animations in other programs' formats."""

import csv
import json
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from astropy.io import fits

from q2237dask.api.explore import Run
from q2237dask.api.inputs.gathering import refuse_existing
from q2237dask.api.report import sizes_of
from q2237dask.errors import InputError
from q2237dask.posteriors.samples import samples_to_export
from q2237dask.store.files import replacing

_SUFFIXES = {"samples": (".csv", ".nc"), "trials": (".csv", ".nc"), "animation": (".fits",)}
_ROWS_AT_ONCE = 2**17
_HEADER_KEYS = {
    "mean_mass_msun": ("MEANMASS", "[Msun] mean stellar mass"),
    "einstein_radius_cm": ("RE_CM", "[cm] Einstein radius in the source plane"),
    "disk_radius_cm": ("DISK_R", "[cm] scale radius of the disk"),
    "cos_inclination": ("DISK_COS", "cosine of the disk's inclination"),
    "disk_angle_deg": ("DISK_PA", "[deg] major axis, North through East"),
    "periodic": ("PERIODIC", "false for a window of the pattern"),
    "margin_cm": ("MARGIN", "[cm] a window is valid this far from its edges"),
}


def export(
    path: str | Path,
    what: Literal["samples", "trials", "animation"],
    *,
    out: str | Path,
    count: int = 4000,
    name: str | None = None,
) -> Path:
    """Write part of a run to a new file, whose suffix chooses the format.

    Parameters
    ----------
    path
        The run's folder.
    what
        ``"samples"`` or ``"trials"`` (.csv or .nc), or ``"animation"`` (.fits).
    count
        How many equal-weight samples of the posterior.
    name
        Which group of patterns.zarr. By default that of the first segment's best fit.
    """
    target = Path(out)
    if what not in _SUFFIXES:
        raise InputError(f"cannot export {what!r}; choose from {', '.join(_SUFFIXES)}")
    if target.suffix.lower() not in _SUFFIXES[what]:
        raise InputError(f"{target}: {what} can be written as {' or '.join(_SUFFIXES[what])}")
    refuse_existing(target)
    run = Run(path)
    with replacing(target) as temporary:
        if what == "animation":
            if name is None and run.fits is None:
                raise InputError(f"{run.path} has no best fit yet, so name an animation")
            best = None if run.fits is None else str(run.fits["animation"].values[0])
            _write_fits(run, run.animation(name or str(best)), temporary)
        else:
            table = _samples(run, count) if what == "samples" else run.trials
            (_write_csv if target.suffix.lower() == ".csv" else _write_netcdf)(table, temporary)
    return target


def _samples(run: Run, count: int) -> xr.Dataset:
    posterior = run.posterior.load()
    return samples_to_export(run.config, posterior, sizes_of(run, posterior), count)


def _write_netcdf(table: xr.Dataset, path: Path) -> None:
    table = table.drop_encoding()
    # netCDF has no nested attributes, and its classic form has no 64-bit integers.
    awkward = ("seeds", "extinction_mag", "posterior_settings")
    nested = {name: json.dumps(table.attrs[name]) for name in awkward if name in table.attrs}
    table.assign_attrs(nested).to_netcdf(path, engine="scipy")


def _write_csv(table: xr.Dataset, path: Path) -> None:
    """One row a trial or sample. Names become suffixes, so no cell starts with a user's text."""
    dim = "trial" if "trial" in table.dims else "sample"
    table = table[[name for name, values in table.data_vars.items() if dim in values.dims]]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for begin in range(0, table.sizes[dim], _ROWS_AT_ONCE):
            columns = _columns(table.isel({dim: slice(begin, begin + _ROWS_AT_ONCE)}))
            if begin == 0:
                writer.writerow(columns)
            writer.writerows(zip(*(values.astype(str) for values in columns.values()), strict=True))


def _columns(part: xr.Dataset) -> dict[str, np.ndarray]:
    columns = {}
    for name, variable in part.data_vars.items():
        values = variable.values
        labels = [part[dim].values for dim in variable.dims[1:]]
        for index in np.ndindex(*values.shape[1:]):
            suffixes = [str(own[i]) for own, i in zip(labels, index, strict=True) if own.size > 1]
            columns["_".join([str(name), *suffixes])] = values[(slice(None), *index)]
    return columns


def _write_fits(run: Run, animation: xr.Dataset, path: Path) -> None:
    """One cube [epoch, y, x] for each image, and a table of the epochs."""
    primary = fits.PrimaryHDU()
    for name, (key, comment) in _HEADER_KEYS.items():
        primary.header[key] = (animation.attrs[name], comment)
    pixel_re = animation.attrs["pixel_cm"] / animation.attrs["einstein_radius_cm"]
    units = [primary]
    for number, (name, image) in enumerate(run.config.lens.images.items(), 1):
        cube = animation["microlensing_mag"].sel(image=name).values.astype(np.float32)
        unit = fits.ImageHDU(cube, name="IMAGE", ver=number)
        unit.header.update(
            IMAGE=name.encode("unicode_escape").decode(),
            BUNIT=("mag", "from the macro model; positive is fainter"),
            KAPPA=image.kappa,
            GAMMA=image.gamma,
            PA=(image.position_angle_deg, "[deg] of the y axis, North through East"),
        )
        for axis, label in ((1, "X"), (2, "Y")):
            unit.header[f"CTYPE{axis}"] = (label, "source plane, in Einstein radii")
            unit.header.update({f"CRPIX{axis}": 0.5, f"CRVAL{axis}": 0.0, f"CDELT{axis}": pixel_re})
        units.append(unit)
    epochs = fits.Column(name="JD", format="D", unit="d", array=animation["jd"].values)
    fits.HDUList([*units, fits.BinTableHDU.from_columns([epochs], name="EPOCHS")]).writeto(path)
