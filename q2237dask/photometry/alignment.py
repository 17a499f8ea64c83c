"""Light curves moved onto the source's clock."""

import numpy as np
import xarray as xr

_LONGEST_BRIDGE_CADENCES = 4.0


def on_source_clock(photometry: xr.Dataset, delays_days: np.ndarray) -> xr.Dataset:
    """Put each image's magnitude at ``jd + delay`` in the row of ``jd``.

    An image is interpolated between two close nights of one data set, and is missing elsewhere.
    Its errors are interpolated and not averaged down, as neighbouring rows then share noise.
    """
    if not delays_days.any():
        return photometry
    photometry = photometry.transpose("epoch", "image")
    jd, labels = photometry["jd"].values, photometry["data_set"].values
    moved = {name: photometry[name].values.copy() for name in ("mag", "err")}
    for image in np.flatnonzero(delays_days):
        for label in np.unique(labels):
            rows = np.flatnonzero(labels == label)
            seen = rows[np.isfinite(photometry["mag"].values[rows, image])]
            wanted = jd[rows] + delays_days[image]
            covered = _between_close_nights(jd[seen], wanted)
            for name, values in moved.items():
                values[rows, image] = np.nan
                if covered.any():
                    known = photometry[name].values[seen, image]
                    values[rows[covered], image] = np.interp(wanted[covered], jd[seen], known)
    return photometry.assign({n: photometry[n].copy(data=values) for n, values in moved.items()})


def _between_close_nights(nights: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    if nights.size < 2:
        return np.zeros(wanted.size, bool)
    gaps = np.diff(nights)
    gap = np.clip(np.searchsorted(nights, wanted) - 1, 0, gaps.size - 1)
    close = gaps[gap] <= _LONGEST_BRIDGE_CADENCES * np.median(gaps)
    return close & (wanted >= nights[0]) & (wanted <= nights[-1])
