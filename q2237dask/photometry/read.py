"""Read light curves from files and folders."""

import hashlib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from q2237dask.errors import InputError
from q2237dask.photometry.nights import ONLY_DATA_SET, nightly_means


def read_photometry(
    paths: str | PathLike[str] | Iterable[str | PathLike[str]],
    *,
    band: str | None = None,
    columns: str | list[str] | None = None,
    time_offset_days: float | None = None,
    images: str | list[str] | None = None,
    data_sets: str | None = None,
) -> xr.Dataset:
    """Read light curves and average them by night."""
    given = [Path(paths)] if isinstance(paths, str | PathLike) else [Path(p) for p in paths]
    files = sorted({f for p in given for f in (p.glob("*.dat") if p.is_dir() else [p])})
    curves = []
    for file in files:
        if not file.is_file():
            raise InputError(f"{file}: no such file")
        if file.suffix == ".csv":
            table = pd.read_csv(file)
            found = {n[4:]: ["jd", n, "err" + n[3:]] for n in table if n.startswith("mag_")}
        else:
            table = pd.read_csv(file, sep=r"\s+", names=range(11))
            wide = table[10].notna().all()
            table[int(wide)] += time_offset_days or 2450000
            found = {n: [1, 3 + 2 * i, 4 + 2 * i] for i, n in enumerate("ABCD")}
            found = found if wide else {file.stem: [0, 1, 2]}
        for image, names in found.items():
            curves.append(table[names].set_axis(["jd", "mag", "err"], axis=1).assign(image=image))
    points = pd.concat(curves, ignore_index=True).dropna().assign(data_set=ONLY_DATA_SET)
    photometry = nightly_means(points, list(points["image"].unique()))
    photometry.attrs["files"] = [
        {"name": f.name, "sha256": hashlib.sha256(f.read_bytes()).hexdigest()} for f in files
    ]
    return photometry
