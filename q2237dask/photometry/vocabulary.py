"""What columns and units are called, in general and in each survey's tables."""

import re
import tomllib
from dataclasses import dataclass, field
from importlib.resources import files

BAND = r"(?:[UBVRIYJHKugrizyv]|[RI]c|Ks|z[gri]|[BR]P|F\d{3}(?:W2?|M|X|LP)|VIS)"
LETTERED_IMAGE = r"[A-F]\d?"
# Such as Im in ImAmag.
IMAGE_WORD = rf"(?i:image|img|im|qso|quasar|component)[ _.-]?(?={LETTERED_IMAGE}(?![A-Zb-df-ln-z]))"
COMPARISON_STAR = r"star|^(comp|ref|control|check|std|standard|calibrator)|galaxy|^lens$|^total$"
PERHAPS_STAR = r"alpha|beta|gamma|delta|[\u03b1-\u03b4]|S\d*|G\d?|gal|sum|tot"
LENS_CATALOGUES = "2M ATLAS DES FBQ FBQS GRAL HE HS MG PG PS PSO Q QSO RX SBS SDSS W2M WFI WG WGD"
# Parts of a file's name whose letters are neither bands nor images: J/A+A/637/A89, Paper I.
CATALOGUE_CODE = (
    r"J (A AS?|[A-Z][A-Za-z+]*) \d{1,3}( [A-Z]?\d+)?|[IV] \d{1,3}(?= table)"
    r"|[JB] \d{4}(\+| )\d{3,4}|(?i:paper|part|table|phase|season) [IV]"
)

# Roles of whole columns. Names are compared without case, spaces or punctuation.

# Best first, for a table that gives its times in several ways.
TIMES = [
    r"(obs|mid|mean|t|time|date|epoch|expmid(pt)?|midpoint)?(m?[hb]?|[hb]m|r|t|b[tk])jd"
    r"(obs|mid|avg|mean|utc?|tdb|tai|tcb|tt|date|days?|minus)*\d*"
    r"|(modified|heliocentric|barycentric|reduced)*julian(date|day)s?\d*",
    r"(obs|observation|ut|utc|civil|calendar)?(date|datetime|timestamp)(obs|utc?|ofobservation)?",
    r"(obs|mid)?(time|t|iso|isot|utc?)(obs|mid|utc?|days?)?",
    r"epoch|(decimal|dec|j)?(year|yr)s?|days?|night",
]
DATE_PARTS = "y(ear|r|yyy)? m(onth|on|o|m)? d(ay|d)? h(our|r|h)? m(inute|in|m)? s(econd|ec|s)?"
# Columns that sort the rows, best name first. The last four kinds are settled by their contents.
LABELS = {
    "image": "image img component im imageid imagename ima comp",
    "band": "band filter filt passband bandpass flt filtername filtercode filterid bandname bandid "
    "fil filters bands photband fid wavelength",
    "telescope": "dataset telescope tel observatory facility instrument inst site survey "
    "telescopename telname telescop instrume instr",
    "lens": "lens lensname lensid quasar qso",
    "object": "object obj target name id objectid objid objectname targetname sourceid diaobjectid",
    "oid": "oid",
    "source": "source src",
    "origin": "obs origin camera cam setname ref reference campaign",
}
# The same, by one word of a longer name such as 'Filter used' or 'Telescope ID'.
LABEL_WORDS = {
    "band": "filter band passband",
    "origin": "telescope tel observatory instrument camera facility",
}
# An object's right ascension and declination.
COORDINATES = r"(coord|ant|obj)?ra(deg|j2000|icrs)?", r"(coord|ant|obj)?de(cl?)?(deg|j2000|icrs)?"
# What a set flag says of its row. Beside a word, a name may hold the image that it is for.
FLAGS = {
    "bad": r"bad|reject(ed)?(by\w+)?|outlier|exclude[d]?|discard(ed)?|ignore|flagged|masked"
    r"|saturated|catflags?|upperlimit|uplim|islimit|nondetection",
    "good": r"good|ok|use|used|usable|valid|keep|accept(ed)?|include[d]?|detected|weight",
    "either": r"(quality|qual|data|phot|mag|flux|q)?flags?|mask|quality|qual|dq|status",
}
# As spreadsheets write them in several languages.
TRUE = "true t yes y wahr vrai verdadero verdadeiro vero waar"
FALSE = "false f no n falsch faux falso onwaar"
FINE, FAULTY = "good ok fine pass clean valid", "bad poor fail failed reject rejected outlier"
ZERO_POINT = r"(?:mag|phot|flux)?(?:zpt?|zero[ _-]?(?:point|pt))(?:mag)?|magzero"
# Columns that set the magnitudes' scale, named as flags are.
CALIBRATIONS = {
    "zero point": ZERO_POINT,
    "other": r"(zp|mag|zpmag)sys(tem)?|(mag)?(offset|shift)|correction|(flux)?scale|(flux)?units?",
}
# Measured beside the light curves, and of no consequence for them.
CONDITIONS = (
    r"fwhm|seeing|airmass|sky|background|bkg|zp|zeropoint|ra|dec?|x|y|chi2?|ellipticity|colou?r"
    r"|lim(it)?|diff|ratio"
)
BOOKKEEPING = (
    r"exp(time|osure|id)?|texp|n(b?img|obs|exp|frames?|um)?|count|elongation|sharp|normcoeff"
    r"|frame(id)?|visit|detector|ccdid|qid|programid|season|(rel)?skylevel|coord(ra|dec)|oid"
)

# Words within the name of a measurement or its error.

MAGNITUDE = r"magnitudes?|mags?"
FLUX = r"flux(?:es)?"
EITHER_QUANTITY = r"lc(?=[ _.\-]|$)"
COUNTS = r"counts|adus?|electrons"
ERROR = (
    r"(?:errors?|errs?|sigmas?|sig|uncertainty|uncert|unc|stddev|stdev|stderr|std|rms|"
    r"(?-i:sem?|sd|S[ED](?=[._]))|\+/?-|\u00b1|\u03c3)"
)
ERROR_SIDE = r"up|down|upper|lower|plus|minus|hi|lo|high|low|pos|neg"
# Beside a magnitude or flux, a word is a band, a comparison star, or on one of these three lists.
IMAGE = (
    r"[A-F][ab]|II|III|IV|(?i:([a-z]|image|img|im|qso|component|ps|source|src|lc)?[ _.-]?\d\d?"
    r"|[a-z]|(image|img|q)_?[a-f]|([ns][ew]|(north|south)[ _-]?(east|west)?|east|west|left|right"
    r"|top|bottom|inner|outer|main|bright(er)?|faint(er)?|primary|secondary|leading|trailing"
    r"|minimum|saddle)\d?)"
)
QUALIFIER = (
    r"psf|aper(?:ture)?|ap|auto|best|kron|petro|c?model|(?:pdc)?sap|phot|vega|cal(?:ib(?:rated)?)?"
    r"|corr(?:ected)?|inst(?:r(?:umental)?)?|obs(?:erved)?|measured|raw|final|app(?:arent)?|dered"
    r"|rel(?:ative)?|differential|norm(?:ali[sz]ed)?|mean|avg|average|median|nightly|binned|iso|fit"
    r"|value|val|brightness|density|nu|lambda|qso|quasar|target|object|obj|source|src|weighted|net"
    r"|deconv(?:olved)?|adu|counts"
)
# Beside images, AB is the sum of two and these are other curves. Otherwise they are qualifiers.
LONE_QUALIFIER = r"ab|total|tot|delta"
PERHAPS_ZERO_POINT = r"(?i)(?!e_|.*(err|unc|rms|sig))(.*(zp|zero|calib).*|zmag)"
# Beside 'zp' or 'offset', a word that shows it to be of another curve, or of no curve.
OTHER_SUBJECT = (
    rf"(.*_)?({LETTERED_IMAGE}|{BAND}|(?i:[ed]|{ERROR}|{CONDITIONS}|{PERHAPS_STAR}|star.*|time|pix.*"
    r"|plate))(_.*)?"
)
# A flux measured on a difference image lacks the reference image's, so it has no magnitude.
DIFFERENCE = "diffFlux"
DIFFERENCE_FLUX = r".*diff\w*flux.*|.*flux_?diff.*|deltaflux"
REFERENCE = r"(?i)ref|template"

# Units.

NAMED_FLUX_UNIT = r"(?:nano|micro|milli)?-?(?:magg(?:y|ies)|janskys?)|n?mgy|[mun\u00b5\u03bc]?jy"
FLUX_UNIT = rf"{NAMED_FLUX_UNIT}|count|\bcts?\b|adu|erg|electron|photon|\be-?/s|\bW ?(?:/|m)|flux"
OTHER_UNIT = r"(?:ab ?|m|milli)?mags?|d|days?|yr|utc?|%"
# Between a value and its error in one cell, also as other code pages spell the sign.
PLUS_MINUS = r"\u00c2?\u00b1|\u00f1|\u00a1[\u00c0\u00be]|\+/?[-\u2212]|\+ ?or ?-|\\pm|&plusmn;"
MJD_ZERO_JD = 2400000.5
# The zero of a mission's clock, as a Julian date. None: missions differ.
TIME_ZEROS = {"btjd": 2457000.0, "bkjd": 2454833.0, "tjd": None}
# In a file's name, its comments or its bands, a sign that plain times may be on such a clock.
MISSIONS = r"(?<![A-Za-z])((?i:gaia|tess|kepler)|G|BP|RP)(?![A-Za-z.])|(?i:gaia|tess)\."


@dataclass(frozen=True)
class Survey:
    """The schema of a survey's or a pipeline's tables, as surveys.toml declares it.

    Patterns are parted by spaces, and match whole names in any case.
    """

    name: str = ""
    # In one of these, each pattern fits a column or a word of the table's name. ! negates.
    marks: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)  # plain names, with patterns best first
    closed: bool = False  # only a plain mag or flux is a light curve, whatever else looks like one
    calibrated: bool = False  # its zero points are applied already
    differences: str = ""  # columns that lack the flux of a reference image
    advice: str = ""  # what to do about a table that has only those
    blends_within_arcsec: float = 0  # its fluxes mix the light of images that are closer
    system: str = ""  # of its filters
    true_keeps: bool = False  # in any flag of True and False
    time_zero_jd: float | None = None


_DECLARED = tomllib.loads(files(__package__).joinpath("surveys.toml").read_text("utf-8"))
_SURVEYS = [Survey(name, **schema) for name, schema in _DECLARED.items()]


def find_survey(names: list[str]) -> Survey:
    """The first survey whose marks the `names` bear, or else a schema that changes nothing."""

    def holds(mark: str) -> bool:
        is_present = any(re.fullmatch(mark.lstrip("!"), name, re.I) for name in names)
        return not is_present if mark.startswith("!") else is_present

    for survey in _SURVEYS:
        if any(all(map(holds, marks.split())) for marks in survey.marks):
            return survey
    return Survey()
