"""What one name means, by the vocabulary: of a column, an image, a band or a lens."""

import re
from collections.abc import Collection

from q2237dask.photometry import vocabulary
from q2237dask.photometry.filters import identify
from q2237dask.photometry.vocabulary import BAND, LETTERED_IMAGE

_UNIT = re.compile(
    rf"\s*(?:[(\[]\s*({vocabulary.OTHER_UNIT}|[^()\[\]]*(?:{vocabulary.FLUX_UNIT})[^()\[\]]*?)"
    rf"\s*[)\]]|[ _/](mmag|{vocabulary.NAMED_FLUX_UNIT}))$",
    re.I,
)
_DESIGNATION = re.compile(
    rf"(?<![a-z\d])(?P<catalogue>{'|'.join(vocabulary.LENS_CATALOGUES.split())}|[BH](?=\d+[+-]))?"
    r"[ _]?(?P<j>J)?[ _]?(?P<ra>[0-2]\d[0-5]\d)(?!dask)"
    # In HE0435-2016 and HE0435-13yr, what follows the dash is no declination.
    r"(?:(?:\d\d[.\d]*)?(?!-(?:19|20)\d\d(?!\d))(?P<dec>[+-]\d\d)\d+)?",
    re.I,
)


def squeeze(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name).lower()


def words_in(name: str) -> list[str]:
    """'psfFlux_flag' gives psf, Flux and flag."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def split_unit(name: str) -> tuple[str, str]:
    """'A (mag)' gives 'A' and 'mag'."""
    found = _UNIT.search(name)
    return (name[: found.start()], found[1] or found[2]) if found else (name, "")


def time_rank(name: str) -> int | None:
    """How good a time column the name promises, 0 being the best; None if it is no time."""
    bare = squeeze(re.sub(r"(?<=.)[(\[].*", "", name))
    return next((i for i, form in enumerate(vocabulary.TIMES) if re.fullmatch(form, bare)), None)


def is_lettered(name: str) -> bool:
    """Whether a name is an image's letter, with or without a digit, as A and B2 are."""
    return re.fullmatch(LETTERED_IMAGE, name) is not None


def is_image(name: str) -> bool:
    """True for a name on the list of images, or for letters with more to them: Q2237A, A_old."""
    with_letters = rf"(.*[^A-Z])?({LETTERED_IMAGE}\+?)+([\W_].*)?"
    return re.fullmatch(f"{vocabulary.IMAGE}|{with_letters}", name) is not None


def split_prefix(name: str) -> tuple[str, str]:
    """'Q2237A' gives 'Q2237' and 'A'. A comparison star keeps its whole name."""
    blend = rf"{LETTERED_IMAGE}(?:\+?{LETTERED_IMAGE})*"
    found = re.fullmatch(rf"({vocabulary.IMAGE_WORD}|.*?[^A-Z+])??({blend})", name)
    star = re.search(vocabulary.COMPARISON_STAR, name, re.I)
    return (found[1] or "", found[2]) if found and not star else ("", name)


def is_band(name: str) -> bool:
    """Whether a name is a filter's usual short one, such as V, zr or F814W."""
    return re.fullmatch(BAND, name) is not None


def is_filter(name: str) -> bool:
    """Whether a name is a band's in any known spelling, such as V, G or ZTF_g."""
    return is_band(name) or identify(name) is not None


def are_bands(names: Collection[str]) -> bool:
    """True if all name filters. On their own, B and G are an image and the lens galaxy.

    ATLAS's c or o alone is too slight a sign, since an image may be named so.
    """
    others = set(names) - {"B", "G"}
    return all(map(is_filter, names)) and others not in (set(), {"c"}, {"o"})


def mentions(words: str, text: str) -> str:
    """The first of the vocabulary's `words` in the text, if any."""
    found = re.search(rf"(?<![a-z])({words})\b", text, re.I)
    return found[0] if found else ""


def band_in_text(text: str) -> str:
    """The band in comments such as 'Filter: R' and 'V-band photometry', if they name just one."""
    stated = re.findall(
        r"(?im)\b(?:filter|(?:pass)?band)(?:\s*[:=]\s*\W?|\s+(?=\w+\W*$))(\w+)", text
    )
    stated += re.findall(r"\b(\w+)[- ](?i:band|filter)\b(?!\s*[:=])", text)
    bands = set(filter(is_filter, stated))
    return bands.pop() if len(bands) == 1 else ""


def split_images_and_bands(names: Collection[str]) -> dict[str, tuple[str, str]]:
    """The image and band in each name, if all are like A_V, V_A, AV or VA; else nothing."""
    image, band = r"(?P<image>\w+)", rf"(?P<band>{BAND})"
    letter = rf"(?P<image>{LETTERED_IMAGE})"
    apart = f"{image}[ _-]{band}", f"{band}[ _-]{image}", rf"{image} ?\({band}\)"
    for form in (*apart, rf"{band} ?\({image}\)", letter + band, band + letter):
        found = [match for name in set(names) if (match := re.fullmatch(form, name))]
        images = {match["image"] for match in found}
        # Without a gap, one AB could be a blend.
        enough = len(images) > 1 or letter not in form or len(found) > 1
        if len(found) == len(set(names)) and any(map(is_lettered, images)) and enough:
            return {match.string: (match["image"], match["band"]) for match in found}
    return {}


def comparison_stars(names: list[str]) -> list[str]:
    """The names that are not the quasar's images: S or beta counts only beside A, B and so on."""
    rest = [name for name in names if not re.search(vocabulary.COMPARISON_STAR, name, re.I)]
    lettered = [name for name in rest if not re.fullmatch(vocabulary.PERHAPS_STAR, name, re.I)]
    if len(lettered) > 1 and all(re.fullmatch(r"(?:[A-D]\d?\+?)+", n, re.I) for n in lettered):
        rest = lettered
    return [name for name in names if name not in rest] if rest else []


def designation(text: str, surely: bool = False) -> re.Match[str] | None:
    """A lens's name such as HE0435-1223 within `text`, with the groups `ra` and perhaps `dec`.

    Unless the text is `surely` a lens's name, DES2019 is taken for a survey's season.
    """
    for found in _DESIGNATION.finditer(text):
        year = "1990" <= found["ra"] < "2033" and not surely
        if found["j"] or (found["catalogue"] and (found["dec"] or not year)):
            return found
    return None
