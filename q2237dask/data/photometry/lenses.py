"""One lens out of files that hold several."""

from q2237dask.data.photometry.names import designation, squeeze
from q2237dask.data.photometry.table import Reading, option


def choose_lens(reading: Reading, lens: str | None) -> None:
    """Keep the rows of `lens`, and those that name none. Files of one lens need no choice."""
    named = [(table, set(own["lens"].unique()) - {""}) for table, own in reading]
    found, notes = sorted({name for _, names in named for name in names}), reading.notes
    places = {place["ra"] for name in found if (place := designation(name))}
    if len(places) < 2 and all(len(set(map(squeeze, names))) < 2 for _, names in named):
        abbreviated = any(squeeze(name) in squeeze(lens or "") for name in found)  # Q0951, FBQ0951
        if lens and places and not abbreviated and not _matches(lens, found):
            notes.append(f"the photometry seems to be of {found[0]}, but is taken for {lens}")
        return
    # One lens may go by several names.
    matches = [_matches(name, found) for name in (lens or "").split(",") if name.strip()]
    chosen = [name for names in matches for name in names]
    if not chosen or not all(_same(names[0], name) for names in matches for name in names):
        problem = f"{len(found)} objects or lenses"
        if lens:
            problem = f"{lens!r} fits {'several' if chosen else 'none'} of the lenses"
        raise reading.error(
            f"{problem}: {', '.join((chosen or found)[:60])}. Choose one with "
            "--lens, with commas between the names of one lens. If a column of these names tells "
            f"something else, call it 'image', 'telescope' or 'skip' with {option('columns')}."
        )
    notes.append(f"kept lens {chosen[0]}, and left out {len(found) - len(chosen)} more")
    for table in (table for table, names in named if not names):
        table.note(f"names no lens, and is taken to be of {chosen[0]}")
    for table, _ in named:
        if table.row_lenses is not None:
            table.ignored_rows = ~table.row_lenses.isin(["", *chosen]).to_numpy()
    reading.keep(reading.points["lens"].isin(["", *chosen]))


def _matches(lens: str, names: list[str]) -> list[str]:
    """The names that `lens` stands for: in any case, in part, or under another catalogue."""
    exact = [name for name in names if squeeze(name) == squeeze(lens)]
    partly = [] if exact else [name for name in names if squeeze(lens) in squeeze(name)]
    return list(dict.fromkeys(exact + partly + [name for name in names if _same(lens, name)]))


def _same(first: str, second: str) -> bool:
    one, other = designation(first, surely=True), designation(second, surely=True)
    if not (one and other):
        return squeeze(first) == squeeze(second)
    if one["dec"] and other["dec"]:
        return (one["ra"], one["dec"]) == (other["ra"], other["dec"])
    # RXJ1131 is not GRALJ1131.
    catalogues = {(place["catalogue"] or "").upper() for place in (one, other)} - {""}
    return one["ra"] == other["ra"] and len(catalogues) < 2
