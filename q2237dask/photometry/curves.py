"""The light curves among a table's columns: each value with its error, image and band."""

import re
from dataclasses import dataclass, replace

from q2237dask.photometry import vocabulary
from q2237dask.photometry.names import (
    are_bands,
    comparison_stars,
    is_band,
    is_image,
    is_lettered,
    mentions,
    split_images_and_bands,
    split_unit,
    squeeze,
    words_in,
)
from q2237dask.photometry.table import NAME_THE_COLUMNS, Table, rename_hint
from q2237dask.photometry.vocabulary import BAND, ERROR, FLUX, MAGNITUDE, QUALIFIER

_QUANTITY = rf"(?P<kind>{MAGNITUDE}|{FLUX})"
_GAP = r"[ _.\-]"
_ERROR_FORMS = [
    re.compile(form, re.I)
    for form in (
        rf"()(?:{ERROR}){_GAP}*(.*)",
        rf"(.*?){_GAP}*{ERROR}()",
        rf"(.*?(?:mag|magnitude|flux|\bm|\bf)){_GAP}*(?:{ERROR}|e(?={_GAP})){_GAP}*(.+)",
        rf"(.+?{_GAP}|(?-i:[A-F]\d?))(?:{ERROR}|(?-i:[de]|[DE]\B)){_GAP}*(mag|flux|m|f)",
        rf"(.+?){_GAP}d[mf]()",
        rf"()(?!(?-i:[EDS])$)[eds]{_GAP}*(.*)",
        rf"(.+?){_GAP}*(?-i:e)()",
    )
]
_QUALIFIED = re.compile(rf"(.+?)(?:{_GAP}([^\W_]+)|(\d+|{vocabulary.ERROR_SIDE}))", re.I)
_VALUE_FORMS = [
    re.compile(form, re.I)
    for form in (
        rf"(?!image)(?:(?:(?P<band>(?-i:{BAND}))|{QUALIFIER}){_GAP}?)?{_QUANTITY}{_GAP}?"
        r"(?P<image>.*)",
        rf"(?P<image>.+?){_GAP}*{_QUANTITY}",
    )
]
_SHORT_VALUE = re.compile(rf"(?P<kind>[mf]){_GAP}?(?P<image>.*)", re.I)
_KINDS = {"m": "mag", "f": "flux"}
_CONDITION = re.compile(vocabulary.CONDITIONS, re.I)


@dataclass(frozen=True)
class Curve:
    """A column and its errors. With no `image`, the rows or the file's name tell which it is."""

    value: int
    errors: tuple[int, ...] = ()  # one, or an upper and a lower
    image: str = ""
    band: str = ""
    quantity: str = ""  # 'mag' or 'flux', where the name or the unit tells
    is_explicit: bool = False  # the name spells out 'mag' or 'flux'

    @property
    def columns(self) -> tuple[int, ...]:
        """The indices of the value and of its errors."""
        return self.value, *self.errors


def find_curves(table: Table, free: dict[int, str]) -> list[Curve]:
    """The light curves in the `free` columns, whose names must all be on the vocabulary's lists."""
    values = {index: _read_value(name, index) for index, name in free.items()}
    errors = _match_errors(table, free, values)
    curves = [replace(values[value], errors=errors[value]) for value in sorted(errors)]
    if any(curve.is_explicit for curve in curves):
        curves = [curve for curve in curves if curve.is_explicit or is_lettered(curve.image)]
    elif not split_images_and_bands([curve.image for curve in curves]):  # where RA is A in R
        curves = [curve for curve in curves if not _CONDITION.fullmatch(curve.image)]
    if not curves:
        return []
    paired = errors.keys() | {index for own in errors.values() for index in own}
    _refuse_missing_errors(table, curves, sorted(free.keys() - paired), free, values)
    curves = _tell_bands_from_images(_without_qualifiers(curves))
    _refuse_unknown_words(table, curves, free)
    return _one_for_each(table, curves)


def _refuse_missing_errors(
    table: Table,
    curves: list[Curve],
    unpaired: list[int],
    free: dict[int, str],
    values: dict[int, Curve],
) -> None:
    """Refuse a column that is named like an image, and would be left out for want of errors."""
    images = [curve.image for curve in curves]
    lettered = any(map(is_lettered, images)) and not any(c.image and c.band for c in curves)
    for index in unpaired:
        image = values[index].image or (values[index].band if lettered else "")  # as in B_mag
        like_image = is_lettered(image.upper()) and (values[index].is_explicit or any(images))
        like_image = like_image or (free[index].startswith("mag_") and any(images))
        other = (
            re.fullmatch(f"{vocabulary.CONDITIONS}|{QUALIFIER}", image, re.I)
            or image in comparison_stars([*images, image])
            or any(_owners(stem, index, free, values) for stem in _qualified_stems(free[index]))
        )
        if like_image and not other and image not in images + [c.band for c in curves]:
            raise table.error(f"{table.title(index)} has no errors. {NAME_THE_COLUMNS}")


def _read_value(name: str, index: int) -> Curve:
    """The image, band and quantity that a column's name gives, if it holds a light curve."""
    for form in _VALUE_FORMS:
        found = form.fullmatch(name)
        if found:
            band = found.groupdict().get("band") or ""
            quantity = _KINDS[found["kind"][0].lower()]
            return Curve(index, (), found["image"], band, quantity, is_explicit=True)
    found = re.fullmatch(rf"(?:{vocabulary.EITHER_QUANTITY}){_GAP}?(.*)", name, re.I)
    if found:
        return Curve(index, image=found[1])
    found = _SHORT_VALUE.fullmatch(name)
    # 'mA', 'm_east' and 'mbeta' start with a symbol; 'main' and 'faint' do not.
    short = re.fullmatch(r".(?:[\W_].+|[A-Z\d].*|[a-h]\d?|alpha|beta|star.*|)", name)
    if found and short and name != "F" and not (is_band(name) or _CONDITION.fullmatch(name)):
        return Curve(index, image=found["image"], quantity=_KINDS[found["kind"].lower()])
    return Curve(index, image=name)


def _stems(name: str) -> list[str]:
    """What would be left of an error's name without its mark."""
    matches = (form.fullmatch(name) for form in _ERROR_FORMS)
    return [split_unit(found[1] + found[2])[0] for found in matches if found]


def _qualified_stems(name: str) -> list[str]:
    """The same for one of several errors, such as magerr_A_5 or err_A_up."""
    found = _QUALIFIED.fullmatch(name)
    spelled_out = found and re.search(f"{ERROR}|_d_", found[1], re.I)
    return _stems(found[1]) if found and spelled_out else []


def _match_errors(
    table: Table, free: dict[int, str], values: dict[int, Curve]
) -> dict[int, tuple[int, ...]]:
    """Each value's error columns: by name, or else the one after it. Plain names come first."""
    errors: dict[int, tuple[int, ...]] = {}
    taken: set[int] = set()
    for stems_of in (_stems, _qualified_stems):
        rivals: dict[int, list[int]] = {}
        for index, name in free.items():
            stems = [] if index in taken or index in errors else stems_of(name)
            # Whatever follows 'mag_' is an image's name, be it E or sigma.
            if re.match(r"(mag|flux)_", name) and f"err_{name.partition('_')[2]}" in free.values():
                stems = stems if re.fullmatch(rf"[^_]+_{ERROR}", name) else []
            owners = next(filter(None, (_owners(stem, index, free, values) for stem in stems)), [])
            owner = index - 1 if index - 1 in owners else next(iter(owners), None)
            if owner is not None and owner not in taken and owner not in errors:
                rivals.setdefault(owner, []).append(index)
                taken.add(index)
        errors |= {
            owner: _choose_errors(table, owner, found, free) for owner, found in rivals.items()
        }
    return errors


def _choose_errors(
    table: Table, owner: int, rivals: list[int], free: dict[int, str]
) -> tuple[int, ...]:
    """Among the `rivals` for the error of column `owner`: the only one, or its two sides."""
    rivals = [index for index in rivals if index in table.chosen] or rivals
    names = [free[index] for index in rivals]
    sides = all(re.search(rf"({vocabulary.ERROR_SIDE})$", name, re.I) for name in names)
    # CDS tables write the upper and lower errors as E_ and e_.
    if len(rivals) == 2 and (sides or sorted(n[:2] for n in names) == ["E_", "e_"]):
        table.note(f"the error of {table.title(owner)} is the mean of its upper and lower errors")
    elif len(rivals) > 1:
        image = _read_value(free[owner], owner).image
        last = table.names[rivals[-1]]
        if image and image in last:
            rule = "*".join(last.rsplit(image, 1)) + "=err_*"
        else:
            rule = f"{last}=err_{image}".rstrip("_")
        raise table.error(
            f"{' and '.join(table.title(index) for index in rivals)} could each be the error of "
            f"{table.title(owner)}. Pick one with {rename_hint(rule)}."
        )
    return tuple(rivals)


def _owners(stem: str, index: int, free: dict[int, str], values: dict[int, Curve]) -> list[int]:
    """The columns whose error this could be, `stem` being its name without the error's mark."""
    others = [i for i in free if i != index]
    meant = _read_value(stem, index)
    flux = {i: values[i].quantity == "flux" for i in others}
    same_kind = [
        i for i in others if flux[i] == (meant.quantity == "flux") or not meant.is_explicit
    ]
    same_kind.sort(key=lambda i: (not values[i].is_explicit, flux[i]))
    unnamed = [i for i in same_kind if not values[i].image]
    if not meant.image and not meant.band:
        exact = [i for i in others if stem and squeeze(free[i]) == squeeze(stem)]
        return exact or unnamed or [i for i in same_kind if i == index - 1]
    return (
        [i for i in others if free[i] == stem]
        or [i for i in same_kind if values[i].image == stem]
        or [i for i in others if squeeze(free[i]) == squeeze(stem) != ""]
        or [
            i
            for i in same_kind
            if squeeze(values[i].image) == squeeze(meant.image) != ""
            and meant.band in ("", values[i].band)
        ]
        or [i for i in unnamed if values[i].band == stem]
    )


def _without_qualifiers(curves: list[Curve]) -> list[Curve]:
    """Take the words that name no image and no band, as in mag_psf and mag_AB_r, out of each."""

    def rest(name: str) -> str:
        words = words_in(name)
        form = f"{QUALIFIER}|{vocabulary.LONE_QUALIFIER}"
        kept = [word for word in words if not re.fullmatch(form, word, re.I)]
        if kept == words or re.fullmatch(vocabulary.IMAGE, name):
            return re.sub(r"^\((\w+)\)$", r"\1", name)
        return "_".join(kept)

    names = [rest(curve.image) for curve in curves]
    stars = comparison_stars(names)
    if any(is_image(name) and name not in stars and not are_bands([name]) for name in names):
        names = [name or curve.image for name, curve in zip(names, curves, strict=True)]
    # Beside a plain 'mag', a comparison star's columns are only a check.
    plain = any(not (name or curve.band) for name, curve in zip(names, curves, strict=True))
    named = [replace(curve, image=name) for name, curve in zip(names, curves, strict=True)]
    return [curve for curve in named if not (plain and curve.image in stars)]


def _tell_bands_from_images(curves: list[Curve]) -> list[Curve]:
    """B is an image beside A, and a band beside V; mag_A_V and magAV name both."""
    names = [curve.image or curve.band for curve in curves]
    stars = comparison_stars(names)
    if not any(curve.image and curve.band for curve in curves):
        if are_bands(names) or set(names) == {"G"}:
            return [replace(c, image="", band=name) for c, name in zip(curves, names, strict=True)]
        curves = [replace(c, image=name, band="") for c, name in zip(curves, names, strict=True)]
    both = split_images_and_bands(names) or split_images_and_bands(set(names) - set(stars))
    return [
        replace(curve, image=both[name][0], band=both[name][1]) if name in both else curve
        for curve, name in zip(curves, names, strict=True)
    ]


def _refuse_unknown_words(table: Table, curves: list[Curve], free: dict[int, str]) -> None:
    """Any name is an image's if the user gave it, or if all are in the form that to_csv writes."""
    stars = comparison_stars([curve.image for curve in curves])
    unknown = [c for c in curves if c.image and not is_image(c.image) and c.image not in stars]
    unknown = [curve for curve in unknown if curve.value not in table.chosen]
    plain = all(
        [free[i] for i in c.columns] == [f"mag_{c.image}", f"err_{c.image}"] for c in curves
    )
    if not unknown or (plain and len(curves) > 1):
        return
    first = unknown[0]
    if len(curves) == 1:
        errors = ["err"] if len(first.errors) == 1 else ["err_up", "err_down"]
        renames = dict(zip(first.columns, [first.quantity or "mag", *errors], strict=True))
        advice = (
            "If the column holds an image's whole brightness, and no difference from a reference "
            "image, say {}."
        )
    else:
        renames = {c.value: f"{c.quantity or 'mag'}_{c.image}" for c in unknown}
        advice = (
            "If such words name images, say {}. Otherwise call one pair of columns mag and err, or "
            "flux and err, and the others skip."
        )
    hint = rename_hint(",".join(f"{table.names[index]}={new}" for index, new in renames.items()))
    problem = f"{first.image!r} in {table.title(first.value)} is no known image, band or method."
    raise table.error(f"{problem} {advice.format(hint)}")


def _one_for_each(table: Table, curves: list[Curve]) -> list[Curve]:
    """Keep one pair of columns for each light curve, magnitudes before fluxes."""
    settled: dict[tuple[str, str], Curve] = {}
    for curve in sorted(curves, key=lambda curve: curve.quantity == "flux"):
        curve = replace(curve, quantity=_quantity(table, curve))
        rival = settled.setdefault((curve.image, curve.band), curve)
        unnamed = [other for other in settled.values() if bool(other.image) != bool(curve.image)]
        same_kind = (rival.quantity == "flux") == (curve.quantity == "flux")
        if unnamed or (rival is not curve and same_kind):
            first = [*unnamed, rival][0].value
            raise table.error(
                f"columns {first + 1} and {curve.value + 1} ({table.names[first]}, "
                f"{table.names[curve.value]}) do not name different images. {NAME_THE_COLUMNS}"
            )
    return sorted(settled.values(), key=lambda curve: curve.value)


def _quantity(table: Table, curve: Curve) -> str:
    """'mag' or 'flux' by the unit, the name, the description or the comments, in that order."""
    unit = table.units.get(curve.value, "")
    if re.search(vocabulary.FLUX_UNIT, unit, re.I) and not re.match(r"m?mag\b", unit):
        return "flux"
    if curve.quantity or "mag" in unit.lower():
        return curve.quantity or "mag"
    for text in (table.descriptions.get(curve.value, ""), " ".join(table.comments)):
        mag = mentions(MAGNITUDE, text)
        flux_unit = mentions(vocabulary.NAMED_FLUX_UNIT, text)
        if flux_unit and not mag:
            table.note(f"the values are in {flux_unit}, as the file states")
            return "flux"
        if flux_unit or (mentions(f"{FLUX}|{vocabulary.COUNTS}", text) and not mag):
            name = table.names[curve.value]
            raise table.error(
                f"the file speaks of fluxes, and {table.title(curve.value)} does not say whether "
                f"it is one. Call each such column flux_... or mag_... with "
                f"{rename_hint(f'{name}=flux_{curve.image}'.rstrip('_'))}."
            )
    table.note(f"{table.title(curve.value)} is taken to be in magnitudes")
    return ""
