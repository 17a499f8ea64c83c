"""From single exposures to the Dataset of nightly means."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

ONLY_DATA_SET = "all"
NIGHT_GAP_DAYS = 0.5
_MOST_NIGHTS_OF_AN_EPOCH = 7


def make_photometry(
    jd: ArrayLike,
    mag: ArrayLike,
    err: ArrayLike,
    images: Sequence[str],
    data_set: ArrayLike = ONLY_DATA_SET,
    band: ArrayLike | None = None,
) -> xr.Dataset:
    """Wrap arrays of shape (epoch, image) in the Dataset that `read_photometry` returns.

    With `band`, which labels the epochs, ``attrs["bands"]`` lists them as they first appear.
    """
    jd = np.asarray(jd, dtype=float)
    labels = np.broadcast_to(np.asarray(data_set, dtype=str), jd.shape)
    meanings = {"mag": "magnitude", "err": "magnitude error, before any systematic term"}
    variables = {
        name: (("epoch", "image"), np.asarray(values, float), {"units": "mag", "long_name": text})
        for (name, text), values in zip(meanings.items(), (mag, err), strict=True)
    }
    coords = {
        "image": np.asarray(images, dtype=str),
        "jd": ("epoch", jd, {"units": "d", "long_name": "Julian date"}),
        "data_set": ("epoch", labels, {"long_name": "group that shares magnitude offsets"}),
    }
    photometry = xr.Dataset(variables, coords, {"notes": [], "files": [], "bands": []})
    if band is None:
        return photometry.isel(epoch=np.lexsort((labels, jd)))
    bands = np.broadcast_to(np.asarray(band, dtype=str), jd.shape)
    photometry.coords["band"] = "epoch", bands, {"units": "1", "long_name": "photometric band"}
    photometry.attrs["bands"] = list(dict.fromkeys(bands.tolist()))
    return photometry.isel(epoch=np.lexsort((bands, labels, jd)))


def rows_by_series(photometry: xr.Dataset) -> list[NDArray[np.intp]]:
    """For each band and data set, the indices of its epochs in order of time."""
    labels = [name for name in ("band", "data_set") if name in photometry.coords]
    nights = pd.DataFrame({name: photometry[name].values for name in ("jd", *labels)})
    return [group.index.to_numpy() for _, group in nights.sort_values("jd").groupby(labels)]


def has_few_nights(photometry: xr.Dataset) -> bool:
    """Whether each band has only a few nights: too few to show a delay, or nightly scatter."""
    bands = photometry["band"].values if "band" in photometry.coords else ""
    nights = pd.DataFrame({"jd": photometry["jd"].values, "band": bands})
    return bool(nights.groupby("band")["jd"].nunique().max() <= _MOST_NIGHTS_OF_AN_EPOCH)


def _number_nights(jd: NDArray[np.float64], data_set: NDArray[np.intp]) -> NDArray[np.intp]:
    """Number the nights of exposures that are sorted by data set, then by time.

    A gap ends a night, because a fixed hour would cut nights in two at some longitude.
    Coverage that runs for a day with no gap is cut at each whole Julian date.
    """
    starts = np.r_[True, (np.diff(jd) >= NIGHT_GAP_DAYS) | (np.diff(data_set) != 0)]
    span_days = jd[np.r_[starts[1:], True]] - jd[starts]
    unbroken = span_days[np.cumsum(starts) - 1] >= 1
    return np.cumsum(starts | (unbroken & np.r_[False, np.diff(np.floor(jd)) != 0])) - 1


def by_night(points: pd.DataFrame, *then: str) -> pd.DataFrame:
    """Sort by band, data set, time and `then`, and add a `night` that no two of them share."""
    points = points.sort_values(["band", "data_set", "jd", *then], kind="stable")
    series = points.groupby(["band", "data_set"]).ngroup().to_numpy()
    return points.assign(night=_number_nights(points["jd"].to_numpy(), series))


def average(points: pd.DataFrame) -> pd.DataFrame:
    """Inverse-variance means, with their mag and err, for each night and image."""
    keys = ["night", "image"]
    # Working relative to one exposure returns a night's only exposure bit for bit.
    first = points.groupby(keys)[["mag", "err"]].transform("first")
    weight = (first["err"] / points["err"]) ** 2
    cells = points.assign(weight=weight, shift=weight * (points["mag"] - first["mag"]))
    nights = cells.groupby(keys)
    total = nights["weight"].sum()
    mag = nights["mag"].first() + nights["shift"].sum() / total
    return pd.DataFrame({"mag": mag, "err": nights["err"].first() / np.sqrt(total)})


def nightly_means(points: pd.DataFrame, images: Sequence[str]) -> xr.Dataset:
    """The nights of `points`, which has jd, mag, err, image, band and data_set."""
    points = by_night(points, "image", "mag", "err")
    means = average(points).unstack()
    mag, err = (means[name][list(images)] for name in ("mag", "err"))
    nights = points.drop_duplicates(["night", "jd"]).groupby("night")
    data_set, band = (nights[name].first().tolist() for name in ("data_set", "band"))
    return make_photometry(nights["jd"].mean(), mag, err, images, data_set, band)
