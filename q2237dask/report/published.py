"""What others have published of the catalogue's lenses, to set beside a run's likelihoods.

The values are the cited authors', mostly as their abstracts give them.
"""

import math
from dataclasses import dataclass

from q2237dask.config.lens import Lens
from q2237dask.lenses.sizes import REFERENCE_ANGSTROM
from q2237dask.photometry.filters import wavelengths_angstrom
from q2237dask.physics.disk import HALF_LIGHT_RADII, THIN_DISK_SLOPE


@dataclass(frozen=True)
class PublishedValue:
    """A value and its 68% interval, in its parameter's units. A lower limit ends at infinity."""

    credit: str
    value: float
    low: float
    high: float


FACE_ON = "face-on"
INCLINED = "inclined"
SCALE = "scale"
HALF_LIGHT = "half-light"


@dataclass(frozen=True)
class Size:
    """A disk's radius as a paper gives it."""

    paper: str
    log_cm: float
    errors_dex: tuple[float, float] | None  # above and below
    radius: str  # `SCALE` or `HALF_LIGHT`
    wavelength: float | str  # at rest in angstroms, or an observed band
    inclination: str | None = None  # `FACE_ON` or `INCLINED`, where the paper says
    condition: str = ""  # a few words for a figure's label
    remark: str = ""
    is_drawn: bool = True  # otherwise the remark says why not

    def rest_angstrom(self, source_redshift: float) -> float:
        """The wavelength that the quasar emitted."""
        if isinstance(self.wavelength, str):
            return wavelengths_angstrom([self.wavelength])[0] / (1 + source_redshift)
        return self.wavelength

    def at_2500_angstrom_cm(self, source_redshift: float) -> float:
        """The half-light radius of a thin disk's major axis, at rest 2500 A."""
        radius_cm = 10**self.log_cm
        if self.radius == SCALE:
            radius_cm *= HALF_LIGHT_RADII
        if self.inclination == FACE_ON:
            # Microlensing measures the projected area, pi R^2 cos i, and the mean cos i is 0.5.
            radius_cm /= math.sqrt(0.5)
        stretch = REFERENCE_ANGSTROM / self.rest_angstrom(source_redshift)
        return radius_cm * stretch**THIN_DISK_SLOPE


SIZES = {
    "RXJ1131-1231": [Size("Dai et al. 2010", 15.11, (0.2, 0.2), SCALE, 4000, FACE_ON)],
    "HE0435-1223": [
        Size("Blackburne et al. 2014", 15.23, None, SCALE, "R"),
        Size("Fian et al. 2018", 16.29, (0.41, 0.07), HALF_LIGHT, "R", None, "for 0.3 M☉",
             "grows as the root of the stars' mass"),
    ],
    "PG1115+080": [Size("Morgan et al. 2008", 16.6, (0.4, 0.4), SCALE, 3000, INCLINED)],
    "QJ0158-4325": [Size("Morgan et al. 2012", 15.6, (0.3, 0.3), SCALE, 3100, INCLINED)],
    "HE1104-1805": [
        Size("Poindexter et al. 2008", 15.83, (0.28, 0.28), HALF_LIGHT, 1300),
        Size("Blackburne et al. 2015", 16.0, (0.3, 0.4), HALF_LIGHT, "R"),
    ],
    "SBS0909+532": [
        Size("Cornachione et al. 2020", 15.83, (0.33, 0.33), HALF_LIGHT, "g", INCLINED, "in g"),
        Size("Cornachione et al. 2020", 16.21, None, HALF_LIGHT, "r", INCLINED, "in r"),
        Size("Cornachione et al. 2020", 17.9, (0.61, 0.63), HALF_LIGHT, "H", INCLINED, "in H",
             "they measure a slope near 2.9, so 4/3 fails this far from 2500 A", is_drawn=False),
    ],
    "Q2237+0305": [
        Size("Kochanek 2004", 15.61, None, SCALE, "V", None, "for 0.1 to 1 M☉"),
        Size("Eigenbrod et al. 2008", 15.66, None, HALF_LIGHT, "V", None, "for 0.1 M☉",
             "with a velocity prior; 0.64 dex more without that prior"),
        Size("Poindexter & Kochanek 2010b", 15.76, (0.22, 0.22), SCALE, "V", INCLINED),
        Size("Sluse et al. 2011", 15.94, None, HALF_LIGHT, "V"),
        Size("Mosquera et al. 2013", 16.41, (0.18, 0.18), HALF_LIGHT, 2018),
        Size("Shalyapin et al. 2026", 16.4, None, HALF_LIGHT, "g",
             remark="read from a summary of arXiv:2604.09160", is_drawn=False),
    ],
}  # fmt: skip
_OTHERS = {
    ("Q2237+0305", "mean_mass_msun"): [
        PublishedValue("Poindexter & Kochanek 2010", 0.52, 0.12, 1.94)
    ],
    ("Q2237+0305", "speed_kms"): [PublishedValue("Poindexter & Kochanek 2010", 338, 338, math.inf)],
    ("Q2237+0305", "size_slope"): [
        PublishedValue("Eigenbrod et al. 2008", 1.2, 0.9, 1.5),
        PublishedValue("Goicoechea et al. 2020", 1.33, 1.24, 1.42),
    ],
    ("HE0435-1223", "size_slope"): [PublishedValue("Mosquera et al. 2011", 1.3, 1.0, 1.6)],
    ("HE1104-1805", "size_slope"): [PublishedValue("Blackburne et al. 2015", 1.0, 0.44, 1.3)],
    ("HE1104-1805", "temperature_slope"): [
        PublishedValue("Poindexter et al. 2008", 0.61, 0.44, 0.82)
    ],
    ("SBS0909+532", "temperature_slope"): [
        PublishedValue("Cornachione et al. 2020", 0.35, 0.27, 0.51)
    ],
}


def published_values(lens: Lens, name: str) -> list[PublishedValue]:
    """Those of the parameter ``name``, which is not a size."""
    return _OTHERS.get((lens.name, name), [])


def published_sizes(lens: Lens) -> list[PublishedValue]:
    """Each published size as a thin disk's half-light radius at rest 2500 A, in cm."""
    found = []
    for size in SIZES.get(lens.name, []):
        if not size.is_drawn:
            continue
        radius_cm = size.at_2500_angstrom_cm(lens.source_redshift)
        above_dex, below_dex = size.errors_dex or (0.0, 0.0)
        credit = f"{size.paper}, {size.condition}" if size.condition else size.paper
        ends_cm = radius_cm / 10**below_dex, radius_cm * 10**above_dex
        found.append(PublishedValue(credit, radius_cm, *ends_cm))
    return found
