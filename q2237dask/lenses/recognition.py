"""Which lens photometry is of, by its name, its nights, and where the Sun then stood."""

import numpy as np
import xarray as xr

from q2237dask.config.lens import Lens
from q2237dask.lenses.catalogue import Entry, catalogue
from q2237dask.photometry.names import designation
from q2237dask.photometry.nights import NIGHT_GAP_DAYS, rows_by_series

# One end is the same night. The other may differ, since some images lack some nights.
_SAME_NIGHT_DAYS, _SAME_END_DAYS = 0.1, 30.0
_SAME_LEVEL_MAG = 0.05
# Names give the position of 1950 or of 2000, cut off at a whole minute and a whole degree.
_NAME_MINUTES, _NAME_DEG = 5.0, 1.5
_DAYTIME_DEG = 25.0
_FEWEST_DAYTIME_NIGHTS = 5
_J2000_JD = 2451545.0


def published_as(photometry: xr.Dataset) -> Entry | None:
    """The catalogue's entry whose published light curves span these nights, if any does.

    Only photometry that names no band is looked up, since the entry serves to give it one.
    """
    if photometry.attrs.get("bands"):
        return None
    for entry in catalogue().values():
        for published_jd in entry.published.spans_jd if entry.published else ():
            if _has_span(photometry, published_jd):
                return entry
    return None


def known_shifts_mag(photometry: xr.Dataset) -> dict[str, float]:
    """What was added to each image for a figure, if these are published curves with such shifts.

    They are known by their nights and by their images' medians, alone or among other data sets.
    """
    parts = [photometry, *(photometry.isel(epoch=rows) for rows in rows_by_series(photometry))]
    for entry in catalogue().values():
        published = entry.published
        if published is None or not published.shifts_mag:
            continue
        images = [name for name in photometry["image"].values if name in published.levels_mag]
        shifts_mag = np.array([published.shifts_mag.get(name, 0.0) for name in images])
        shifted_mag = shifts_mag + [published.levels_mag[name] for name in images]
        for part in parts:
            if len(images) < 2 or not _has_span(part, published.spans_jd[0]):
                continue
            medians_mag = part["mag"].sel(image=images).median("epoch").values
            if np.ptp(medians_mag - shifted_mag) < _SAME_LEVEL_MAG:
                return {name: mag for name, mag in published.shifts_mag.items() if name in images}
    return {}


def _has_span(photometry: xr.Dataset, published_jd: list[float]) -> bool:
    span_jd = photometry["jd"].values.min(), photometry["jd"].values.max()
    apart_days = np.abs(np.subtract(span_jd, published_jd))
    return bool(apart_days.min() < _SAME_NIGHT_DAYS and apart_days.max() < _SAME_END_DAYS)


def could_name(name: str, lens: Lens) -> bool:
    """Whether a designation such as HE0435-1223 fits the lens's own, or its place on the sky."""
    given, own = designation(name, surely=True), designation(lens.name, surely=True)
    if given is None:
        return True
    if given["dec"] and abs(float(given["dec"]) - lens.dec_deg) > _NAME_DEG:
        return own is not None and (own["ra"], own["dec"]) == (given["ra"], given["dec"])
    minutes = 60 * int(given["ra"][:2]) + int(given["ra"][2:])
    apart_minutes = abs((minutes - 4 * lens.ra_deg + 720) % 1440 - 720)
    return apart_minutes <= _NAME_MINUTES or (own is not None and own["ra"] == given["ra"])


def daytime_nights(lens: Lens, jd: np.ndarray) -> int:
    """The number of nights on which the lens was too near the Sun to be seen.

    A stray few count as none. So do made-up dates, which either repeat one time of day or fall at
    any time of day.
    """
    if jd.size < _FEWEST_DAYTIME_NIGHTS:
        return 0
    # This is 1 if all dates have one time of day, and 0 if they are spread evenly round the clock.
    concentration = abs(np.exp(2j * np.pi * jd).mean())
    if not 0.5 < concentration < 0.999:
        return 0
    # The Sun's mean longitude and the ecliptic's tilt (Astronomical Almanac), good to 2 degrees.
    longitude = np.radians(280.46 + 0.9856474 * (jd - _J2000_JD))
    tilt = np.radians(23.44)
    ra, dec = np.radians([lens.ra_deg, lens.dec_deg])
    across = np.cos(dec) * np.sin(ra) * np.cos(tilt) + np.sin(dec) * np.sin(tilt)
    cosine = np.cos(longitude) * np.cos(dec) * np.cos(ra) + np.sin(longitude) * across
    # A night counts once, however many bands it has.
    daytime_jd = np.sort(jd[cosine > np.cos(np.radians(_DAYTIME_DEG))])
    count = int(np.sum(np.diff(daytime_jd, prepend=-np.inf) >= NIGHT_GAP_DAYS))
    return count if count >= _FEWEST_DAYTIME_NIGHTS else 0
