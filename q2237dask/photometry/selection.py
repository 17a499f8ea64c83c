"""Keep one lens and the wanted bands, out of files that hold several."""

import re
from collections.abc import Mapping

from q2237dask.errors import InputError
from q2237dask.photometry.filters import identify, pivot_angstrom
from q2237dask.photometry.names import designation, squeeze
from q2237dask.photometry.options import for_file
from q2237dask.photometry.table import Reading, Table, option

_BY_FILE = 'under [data], as in band = {{ "its file or folder" = "{}" }}'


def stated_lens(table: Table) -> str:
    """The designation in the name of a table or its file, or else the only one in its header."""
    found = designation(table.kind) or designation(table.path.name)
    if found:
        return found[0].strip(" _")
    # J2000 is an equinox, unless a declination follows.
    header = re.sub(r"\b[JB] ?(2000|1950|20[12]\d\.\d)(?![+-])", "", "\n".join(table.comments))
    names: dict[str, str] = {}
    while found := designation(header):
        names.setdefault(found["ra"], found[0].strip(" _"))
        header = header[found.end() :]
    return names.popitem()[1] if len(names) == 1 else ""


def is_same_lens(found: str, lens: str) -> bool:
    """Whether a designation that was `found` can stand for `lens`, as Q0951 for FBQ0951+2635."""
    return squeeze(found) in squeeze(lens) or bool(_matching_names(lens, [found]))


def choose_lens(reading: Reading, lens: str | None) -> str:
    """Keep the rows of `lens`, and those that name none. Files of one lens need no choice.

    Returns the designation that the files give to what is kept, which may be empty.
    """
    named = [(table, set(own["lens"].unique()) - {""}) for table, own in reading]
    found = sorted({name for _, names in named for name in names})
    places = {place["ra"] for name in found if (place := designation(name))}
    if len(places) < 2 and all(len(set(map(squeeze, names))) < 2 for _, names in named):
        stated = max(filter(designation, found), key=len, default="")
        if lens and stated and not any(is_same_lens(name, lens) for name in found):
            reading.notes.append(f"the photometry seems to be of {stated}, but is taken for {lens}")
        return stated
    # One lens may go by several names.
    matches = [_matching_names(name, found) for name in (lens or "").split(",") if name.strip()]
    chosen = [name for names in matches for name in names]
    if not chosen or not all(_are_one_lens(names[0], name) for names in matches for name in names):
        problem = f"{len(found)} objects or lenses"
        if lens:
            problem = f"{lens!r} fits {'several' if chosen else 'none'} of the lenses"
        raise reading.error(
            f"{problem}: {', '.join((chosen or found)[:60])}. Choose one with "
            "--lens, with commas between the names of one lens. If a column of these names tells "
            f"something else, call it 'image', 'telescope' or 'skip' with {option('columns')}."
        )
    reading.notes.append(f"kept lens {chosen[0]}, and left out {len(found) - len(chosen)} more")
    for table, names in named:
        if not names:
            table.note(f"names no lens, and is taken to be of {chosen[0]}")
        if table.row_lenses is not None:
            table.ignored_rows = ~table.row_lenses.isin(["", *chosen]).to_numpy()
    reading.keep(reading.points["lens"].isin(["", *chosen]))
    return next(filter(designation, chosen), "")


def _matching_names(lens: str, names: list[str]) -> list[str]:
    """The names that `lens` stands for: in any case, in part, or under another catalogue."""
    exact = [name for name in names if squeeze(name) == squeeze(lens)]
    partly = [] if exact else [name for name in names if squeeze(lens) in squeeze(name)]
    return list(
        dict.fromkeys(exact + partly + [name for name in names if _are_one_lens(lens, name)])
    )


def _are_one_lens(first: str, second: str) -> bool:
    one, other = designation(first, surely=True), designation(second, surely=True)
    if not (one and other):
        return squeeze(first) == squeeze(second)
    if one["dec"] and other["dec"]:
        return (one["ra"], one["dec"]) == (other["ra"], other["dec"])
    # RXJ1131 is not GRALJ1131.
    catalogues = {(place["catalogue"] or "").upper() for place in (one, other)} - {""}
    return one["ra"] == other["ra"] and len(catalogues) < 2


def choose_bands(
    reading: Reading, band: str | Mapping[str, str] | None, bands: list[str] | None
) -> tuple[list[str], dict[str, float]]:
    """Keep `bands`, or else one band. Files that name none are in `band`, or else the first.

    Returns the bands, and the wavelengths of those that are not their name's usual filter.
    """
    if isinstance(band, Mapping):
        _assign_bands(reading, band)
        band = None
    points = reading.points
    found = sorted(set(points["band"].unique()) - {""})
    listing = ", ".join(found[:20])
    naming = points[points["band"] != ""] if found else None
    wanted = bands or ([band] if band else found)
    if not bands and len(wanted) > 1:
        guessed = [t.title(t.band_column) for t, _ in reading if t.band_column is not None]
        listing += f", going by {guessed[0]}" if guessed else ""
        advice = f"Choose one with {option('band')}, or fit them together with {option('bands')}."
        raise reading.error(f"several bands ({listing}). {advice}", naming)
    repeated = [name for name in wanted if wanted.count(name) > 1]
    if repeated:
        raise InputError(f"{option('bands')} names {repeated[0]} twice")
    if not wanted:
        return [], {}
    wavelengths = _match_spellings(reading, wanted)
    if band and not bands and found and band not in set(points["band"]):
        raise reading.error(f"no band {band!r}. Give one of {listing} to {option('band')}.", naming)
    unnamed = points["band"] == ""
    default = band or wanted[0]
    points.loc[unnamed, "band"] = default
    for index in points["source"][unnamed].unique():
        advice = f"if not, give its band {_BY_FILE.format('R')}"
        reading.tables[index].note(f"names no band, and is taken to be in {default}; {advice}")
    present = set(points["band"].unique())
    empty = [name for name in wanted if name not in present]
    if empty:
        advice = f"The files name {listing}, and case counts." if found else "No file names one."
        advice += f" Correct {option('bands')}, or give a file's band {_BY_FILE.format(empty[0])}."
        raise reading.error(f"no data in band {empty[0]!r}. {advice}", naming)
    others = sorted(present - set(wanted))
    if others:
        reading.notes.append(f"kept band {', '.join(wanted)}, and left out {', '.join(others)}")
    reading.keep(points["band"].isin(wanted))
    return wanted if bands or found else [], wavelengths


def _assign_bands(reading: Reading, by_file: Mapping[str, str]) -> None:
    """Put the bands that the user gave in place of those that the files tell."""
    for table, own in reading:
        band = for_file(by_file, table.path)
        if band is None:
            continue
        names = sorted(set(own["band"]) - {""})
        if len(names) > 1:
            problem = f"holds several bands ({', '.join(names[:20])}), so it cannot all be"
            raise table.error(f"{problem} {band}. Take it out of {option('band')}.")
        reading.points.loc[own.index, "band"] = band
        table.note(f"taken as band {band}, as asked")


def _match_spellings(reading: Reading, wanted: list[str]) -> dict[str, float]:
    """Let r stand for zr or ZTF_r, where the files have no r and only one filter of that letter."""
    # Beside VIS, J and H are Euclid's.
    implied = "euclid" if (reading.points["band"] == "VIS").any() else ""
    filters = {
        (name, identify(f"{table.survey.system or implied}_{name}") or identify(name))
        for table, own in reading
        for name in own["band"].unique()
    }
    others = {(name, kind) for name, kind in filters if kind and name not in wanted}
    wavelengths = {}
    for band in wanted:
        same = {pair for pair in filters if pair[0] == band}
        same = same or {(name, kind) for name, kind in others if kind == identify(band)}
        same = same or {(name, kind) for name, kind in others if kind[1] == band}
        kinds = {kind for _, kind in same}
        kind = kinds.pop() if len(kinds) == 1 else None
        if kind:
            names = sorted(name for name, _ in same)
            reading.points["band"] = reading.points["band"].replace(names, band)
            if kind != identify(band):
                wavelengths[band] = pivot_angstrom(*kind)
            if names != [band] or band in wavelengths:
                reading.notes.append(f"band {band} is {', '.join(names)}, the {kind[0]} filter")
    return wavelengths
