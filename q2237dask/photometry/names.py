"""The vocabulary of column names, image names and bands."""

import re

BAND = r"(?:[UBVRIJHKugrizyv]|[RI]c|Ks|F\d{3}[WM])"
LETTERED_IMAGE = r"[A-F]\d?"

_UNIT = re.compile(
    r"\s*(?:[(\[]\s*((?:ab ?|m)?mags?|[mun\u00b5\u03bc]?Jy|counts?|adu|d|days?|yr|utc?|%)\s*[)\]]"
    r"|[ _](mmag))$",
    re.I,
)
# Best first, for a table that gives its times in several ways.
_TIMES = [
    r"(obs|mid|mean|t|time|date|epoch)?(m?[hb]?|[hb]m|r|t)jd"
    r"(obs|mid|avg|mean|utc?|tdb|date|days?|minus)*\d*"
    r"|(modified|heliocentric|barycentric|reduced)*julian(date|day)s?\d*",
    r"(obs|observation|ut|utc|civil|calendar)?(date|datetime|timestamp)(obs|utc?|ofobservation)?",
    r"(obs|mid)?(time|t|iso|isot|utc?)(obs|mid|utc?|days?)?",
    r"epoch|(decimal|dec|j)?(year|yr)s?|days?|night",
]
_STAR = re.compile(
    r"star|^(comp|ref|control|check|std|standard|calibrator)|galaxy|^lens$|^total$", re.I
)
_PERHAPS_STAR = re.compile(r"alpha|beta|gamma|delta|[\u03b1-\u03b4]|S\d*|G\d?|gal|sum|tot", re.I)


def squeeze(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name).lower()


def split_unit(name: str) -> tuple[str, str]:
    """'A (mag)' gives 'A' and 'mag'."""
    found = _UNIT.search(name)
    return (name[: found.start()], found[1] or found[2]) if found else (name, "")


def time_rank(name: str) -> int | None:
    """How good a time column the name promises, 0 being the best; None if it is no time."""
    bare = squeeze(re.sub(r"(?<=.)[(\[].*", "", name))
    return next((rank for rank, form in enumerate(_TIMES) if re.fullmatch(form, bare)), None)


def is_band(name: str) -> bool:
    return re.fullmatch(BAND, name) is not None


def comparison_stars(names: list[str]) -> list[str]:
    """The names that are not the quasar's images: S or beta counts only beside A, B and so on."""
    rest = [name for name in names if not _STAR.search(name)]
    lettered = [name for name in rest if not _PERHAPS_STAR.fullmatch(name)]
    if len(lettered) > 1 and all(re.fullmatch(r"(?:[A-D]\d?\+?)+", n, re.I) for n in lettered):
        rest = lettered
    return [name for name in names if name not in rest] if rest else []
