"""Which column holds what, from the columns' names."""

import re
from dataclasses import dataclass, replace

from q2237dask.photometry.limits import MAX_NAME_CHARACTERS, check_limit
from q2237dask.photometry.names import (
    BAND,
    LETTERED_IMAGE,
    comparison_stars,
    is_band,
    split_unit,
    squeeze,
    time_rank,
)
from q2237dask.photometry.table import NotALightCurveError, Table, is_missing, option

NAME_THE_COLUMNS = (
    f"Name every column with {option('columns')}, as in jd,mag_A,err_A,mag_B,err_B; "
    "'skip' leaves one out."
)
# Best first.
_LABELS = {
    "image": "image img component im imageid imagename ima comp",
    "band": "band filter filt passband bandpass flt filtername",
    "telescope": "dataset telescope tel observatory facility instrument inst site survey",
    "object": "lens object obj target quasar qso source name id",
}
_ERROR = (
    r"(?:errors?|errs?|sigmas?|sig|uncertainty|uncert|unc|stddev|stdev|std|rms|\+/?-|\u00b1|\u03c3)"
)
_QUANTITY = r"(?P<kind>magnitudes?|mags?|flux(?:es)?)"
_GAP = r"[ _.\-]"
_ERROR_FORMS = [
    re.compile(form, re.I)
    for form in (
        rf"()(?:{_ERROR}){_GAP}*(.*)",
        rf"(.*?){_GAP}*{_ERROR}()",
        rf"(.*?(?:mag|magnitude|flux|\bm|\bf)){_GAP}*(?:{_ERROR}|e(?={_GAP})){_GAP}*(.+)",
        rf"()(?!(?-i:[EDS])$)[eds]{_GAP}*(.*)",
        rf"(.+?){_GAP}*(?-i:e)()",
    )
]
_VALUE_FORMS = [
    re.compile(form, re.I)
    for form in (
        rf"(?:(?P<band>(?-i:{BAND})){_GAP}?)?{_QUANTITY}{_GAP}?(?P<image>.*)",
        rf"(?P<image>.+?){_GAP}*{_QUANTITY}",
    )
]
_IMAGE_BEFORE_LETTER = rf"(?i:image|img)[ _]?(?={LETTERED_IMAGE}(?![A-Za-z]))"
_SHORT_VALUE = re.compile(rf"(?P<kind>[mf]){_GAP}?(?P<image>.*)", re.I)
_FLUX_UNIT = re.compile(r"jy|count|\bct\b|adu|erg|electron", re.I)
_METHOD = re.compile(r"psf|aper|ap|auto|cal|calib|corr|inst|obs|raw", re.I)
_NOT_IMAGES = re.compile(
    r"fwhm|seeing|airmass|sky|background|bkg|zp|zeropoint|ra|dec?|x|y|chi2?|ellipticity|colou?r"
    r"|lim(it)?|diff|ratio",
    re.I,
)


@dataclass(frozen=True)
class Curve:
    """A pair of columns. With no `image`, the rows or the file's name tell which it is."""

    value: int
    error: int
    image: str = ""
    band: str = ""
    flux: bool = False


@dataclass(frozen=True)
class Layout:
    time: int
    curves: list[Curve]
    labels: dict[str, int]
    clock: int | None = None  # the time of day, beside a calendar date


def find_layout(table: Table, names: list[str]) -> Layout:
    """Give each name its role, and refuse to leave a light curve out for want of one."""
    longest = max(map(len, names))
    check_limit(table.path, longest, 2 * MAX_NAME_CHARACTERS, "characters in a column's name")
    free = {}
    for index, name in enumerate(names):
        if name.lower() not in ("skip", "-", "") and not all(map(is_missing, table.columns[index])):
            free[index], unit = split_unit(re.sub(_IMAGE_BEFORE_LETTER, "", name))
            table.units[index] = unit or table.units.get(index, "")
    times = sorted((rank, i) for i in free if (rank := time_rank(names[i])) is not None)
    for _, index in times:
        del free[index]
    labels = {}
    for role, spellings in _LABELS.items():
        found = [i for word in spellings.split() for i in free if squeeze(free[i]) == word]
        if found:
            labels[role] = found[0]
            del free[found[0]]

    curves = _pair(table, free)
    if not times or not curves:
        lack = "a time" if not times else "a magnitude or flux with its error"
        error = table.error(f"no column holds {lack}, in {names[:30]}. {NAME_THE_COLUMNS}")
        catalogue = not times and (not curves or table.row_word == "row")
        raise NotALightCurveError(str(error)) if catalogue else error
    clocks = [i for _, i in times if re.fullmatch(r"\d\d?:\d\d.*", max(table.columns[i]))]
    time = next((i for _, i in times if i not in clocks), times[0][1])
    if any(i != time and squeeze(names[i]) == squeeze(names[time]) for _, i in times):
        raise table.error(f"several columns are named {names[time]!r}. Give each its own file.")
    layout = Layout(time, _settle(table, curves), labels, clocks[0] if clocks else None)
    return _settle_labels(table, layout, names)


def _read_value(name: str, index: int) -> tuple[Curve, bool]:
    """What a name would mean as a value, and whether it says 'mag' or 'flux' outright."""
    for form in _VALUE_FORMS:
        if found := form.fullmatch(name):
            band = found.groupdict().get("band") or ""
            return Curve(index, -1, found["image"], band, found["kind"][0] in "fF"), True
    found = _SHORT_VALUE.fullmatch(name)
    if found and name != "F" and not _NOT_IMAGES.fullmatch(name):
        # 'mA', 'm_east' and 'mbeta' start with a symbol; 'main' and 'faint' do not.
        short = re.fullmatch(r".(?:[\W_].+|[A-Z\d].*|[a-h]\d?|alpha|beta|star.*|)", name)
        if short:
            return Curve(index, -1, found["image"], "", found["kind"] in "fF"), False
    return Curve(index, -1, name), False


def _pair(table: Table, free: dict[int, str]) -> list[Curve]:
    """Match each error column to its value: by name, or else to the column before it."""
    values = {index: _read_value(name, index) for index, name in free.items()}
    pairs: dict[int, int] = {}
    for index, name in free.items():
        stems = [m[1] + m[2] for form in _ERROR_FORMS if (m := form.fullmatch(name))]
        # Whatever follows 'mag_' is an image's name, be it E or sigma.
        if re.match(r"(mag|flux)_", name) and f"err_{name.partition('_')[2]}" in free.values():
            stems = stems if re.fullmatch(rf"[^_]+_{_ERROR}", name) else []
        owners = next(filter(None, (_owners(stem, index, free, values) for stem in stems)), [])
        owner = index - 1 if index - 1 in owners else owners[0] if owners else None
        if owner is None or owner in pairs.values():
            continue
        if owner in pairs:
            raise table.error(
                f"{table.title(pairs[owner])} and {table.title(index)} could each be the error "
                f"of {table.title(owner)}. {NAME_THE_COLUMNS}"
            )
        pairs[owner] = index

    curves = [replace(values[value][0], error=error) for value, error in sorted(pairs.items())]
    if outright := [curve for curve in curves if values[curve.value][1]]:
        lettered = [c for c in curves if re.fullmatch(LETTERED_IMAGE, c.image)]
        curves = [curve for curve in curves if curve in outright + lettered]
    else:
        curves = [curve for curve in curves if not _NOT_IMAGES.fullmatch(curve.image)]
    images = [curve.image for curve in curves]
    for index in free.keys() - pairs.keys() - set(pairs.values()):
        curve, says_so = values[index]
        image = curve.image
        like_image = re.fullmatch(LETTERED_IMAGE, image, re.I) and (says_so or any(images))
        like_image = like_image or (re.match("mag_", free[index]) and any(images))
        other = (
            _NOT_IMAGES.fullmatch(image)
            or _METHOD.fullmatch(image)
            or image in comparison_stars([*images, image])
        )
        if curves and like_image and not other and image not in images:
            raise table.error(f"{table.title(index)} has no errors. {NAME_THE_COLUMNS}")
    return curves


def _owners(
    stem: str, index: int, free: dict[int, str], values: dict[int, tuple[Curve, bool]]
) -> list[int]:
    """The columns whose error this could be, `stem` being its name without the error's mark."""
    others = [i for i in free if i != index]
    meant, says_so = _read_value(stem, index)
    same_kind = [i for i in others if values[i][0].flux == meant.flux or not says_so]
    same_kind.sort(key=lambda i: (not values[i][1], values[i][0].flux))
    unnamed = [i for i in same_kind if not values[i][0].image]
    if not meant.image and not meant.band:
        exact = [i for i in others if stem and squeeze(free[i]) == squeeze(stem)]
        return exact or unnamed or [i for i in same_kind if i == index - 1]
    return (
        [i for i in others if free[i] == stem]
        or [i for i in same_kind if values[i][0].image == stem]
        or [i for i in others if squeeze(free[i]) == squeeze(stem) != ""]
        or [
            i
            for i in same_kind
            if squeeze(values[i][0].image) == squeeze(meant.image) != ""
            and meant.band in ("", values[i][0].band)
        ]
        or [i for i in unnamed if values[i][0].band == stem]
    )


def _tell_bands_from_images(curves: list[Curve]) -> list[Curve]:
    """B is an image beside A, and a band beside V; mag_A_V names both."""
    names = [curve.image or curve.band for curve in curves]
    if not any(curve.image and curve.band for curve in curves):
        if all(map(is_band, names)) and set(names) != {"B"}:
            return [replace(c, image="", band=name) for c, name in zip(curves, names, strict=True)]
        curves = [replace(c, image=name, band="") for c, name in zip(curves, names, strict=True)]
    for form in (rf"(?P<i>\w+)[ _](?P<b>{BAND})", rf"(?P<b>{BAND})[ _](?P<i>\w+)"):
        found = [match for name in names if (match := re.fullmatch(form, name))]
        if len(found) == len(curves) and any(re.fullmatch(LETTERED_IMAGE, m["i"]) for m in found):
            return [
                replace(c, image=m["i"], band=m["b"]) for c, m in zip(curves, found, strict=True)
            ]
    return curves


def _settle(table: Table, curves: list[Curve]) -> list[Curve]:
    """Keep one pair of columns for each light curve, magnitudes before fluxes."""
    if not all(curve.image or curve.band for curve in curves):
        # Beside a plain 'mag', a comparison star's columns are only a check.
        stars = comparison_stars([curve.image for curve in curves])
        curves = [curve for curve in curves if curve.image not in stars]
    settled: dict[tuple[str, str], Curve] = {}
    for curve in sorted(_tell_bands_from_images(curves), key=lambda c: c.flux):
        image = "" if _METHOD.fullmatch(curve.image) else re.sub(r"^\((\w+)\)$", r"\1", curve.image)
        flux = curve.flux or bool(_FLUX_UNIT.search(table.units[curve.value]))
        curve = replace(curve, image=image, flux=flux)
        if not flux and image == table.names[curve.value] and not table.units[curve.value]:
            table.note(f"{table.title(curve.value)} is taken to be in magnitudes")
        rival = settled.setdefault((image, curve.band), curve)
        unnamed = [other for other in settled.values() if bool(other.image) != bool(image)]
        if unnamed or (rival is not curve and rival.flux == flux):
            raise table.error(
                f"columns {[*unnamed, rival][0].value + 1} and {curve.value + 1} do not name "
                f"different images. {NAME_THE_COLUMNS}"
            )
    return sorted(settled.values(), key=lambda curve: curve.value)


def _settle_labels(table: Table, layout: Layout, names: list[str]) -> Layout:
    """Decide whether rows name their image, and note the columns that are left over."""
    labels = dict(layout.labels)
    long_form = not any(curve.image for curve in layout.curves)
    for role in ("image", "object"):
        if (column := labels.get(role)) is None or (role == "image" and long_form):
            continue
        del labels[role]
        distinct = len(set(table.columns[column]))
        # A value that never repeats is a row's number or a frame's name.
        if 1 < distinct <= 0.75 * table.row_numbers.size:
            if not long_form or "image" in labels:
                raise table.error(
                    f"{table.title(column)} names {distinct} objects. Keep the rows of one lens, "
                    f"or rename the columns with {option('columns')}; 'skip' leaves one out."
                )
            labels["image"] = column
            table.note(f"{table.title(column)} is taken to name the images")
    used = {layout.time, layout.clock, *labels.values()}
    used |= {index for curve in layout.curves for index in (curve.value, curve.error)}
    for index in set(range(len(names))) - used if long_form and "image" not in labels else ():
        cells = set(table.columns[index])
        lettered = len(cells) > 1 and all(re.fullmatch(LETTERED_IMAGE, cell) for cell in cells)
        if lettered and names[index] != "skip":
            raise table.error(
                f"{table.title(index)} may name images. "
                f"Call it 'image' or 'skip' with {option('columns')}."
            )
    if unused := [
        n for i, n in enumerate(names) if i not in used and squeeze(n) not in ("", "skip")
    ]:
        table.note(f"columns that are empty or not used: {', '.join(unused)}")
    return replace(layout, labels=labels)
