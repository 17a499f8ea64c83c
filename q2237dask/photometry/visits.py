"""A table of planned visits, such as a simulation of Rubin's survey gives."""

from pathlib import Path

import numpy as np
import pandas as pd

from q2237dask.photometry.formats import read_tables
from q2237dask.photometry.table import MAX_FILE_BYTES, Table
from q2237dask.photometry.times import julian_dates
from q2237dask.textfile import read_bytes

# Words that a column's name may hold. OpSim has observationStartMJD, filter and fiveSigmaDepth.
_WORDS = {"time": ("jd", "date", "time"), "band": ("band", "filter"), "depth": ("depth", "m5")}
_DEPTHS_MAG = (15.0, 32.0)


def read_visits(path: Path, field: str | None = None) -> pd.DataFrame:
    """Read visits, as the columns ``jd``, ``band`` and ``depth_mag``, with a row for each night.

    The depth is the 5-sigma limiting magnitude, and a night's visits in one band are added up.
    Where the table has a column ``field``, only that ``field`` is read, or else the first. Its
    name is then in ``attrs["field"]``.
    """
    table, *_ = read_tables(path, read_bytes(path, MAX_FILE_BYTES))
    names = [name.lower() for name in table.names]
    time, band, depth = (_column(table, names, kind) for kind in _WORDS)
    visits = pd.DataFrame(
        {
            "jd": julian_dates(table, time, None, names, None),
            "band": table.columns[band],
            "depth_mag": table.numbers(depth),
        }
    )
    is_sound = (
        visits["depth_mag"].between(*_DEPTHS_MAG) & visits["jd"].notna() & (visits["band"] != "")
    )
    if not is_sound.all():
        message = "a visit needs a time, a band, and a depth from {:g} to {:g} mag"
        raise table.error(message.format(*_DEPTHS_MAG), int(is_sound.argmin()))
    if "field" in names:
        fields = pd.Series(table.columns[names.index("field")])
        field = fields[0] if field is None else field
        if field not in set(fields):
            raise table.error(
                f"there is no field {field!r}, only {', '.join(fields.unique()[:20])}"
            )
        visits = visits[fields == field]
    elif field is not None:
        raise table.error("there is no column named field")

    # Inverse variances add, and each goes as the square of the faintest flux that is seen.
    visits = visits.assign(night=np.floor(visits["jd"]), weight=10 ** (0.8 * visits["depth_mag"]))
    nights = visits.groupby(["night", "band"], as_index=False).agg({"jd": "mean", "weight": "sum"})
    nights = nights.assign(depth_mag=np.log10(nights["weight"]) / 0.8)[["jd", "band", "depth_mag"]]
    nights.attrs["field"] = field
    return nights


def _column(table: Table, names: list[str], kind: str) -> int:
    for word in _WORDS[kind]:
        for index, name in enumerate(names):
            if word in name:
                return index
    raise table.error(
        f"visits need a column of the {kind}, with {' or '.join(_WORDS[kind])} in its name"
    )
