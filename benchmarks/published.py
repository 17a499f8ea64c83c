"""Published disk sizes as half-light radii at rest 2500 A: python -m benchmarks.published

The sizes are the cited authors', mostly as their abstracts give them. The common definition is
that of the major axis, which is what this package reports.
"""

import math

from q2237dask.lenses.catalogue import find_lens
from q2237dask.physics.disk import HALF_LIGHT_RADII
from q2237dask.report.published import FACE_ON, SCALE, SIZES, Size

# Lens, paper, and why what we read of it cannot be converted.
UNCONVERTED = (
    ("HE0435", "Mosquera et al. 2011", "r_s = 7 +- 6 light-days in R, of a profile not stated"),
    ("HE0435", "Sorgenfrei et al. 2025", "0.7 to 1.0 Einstein radii +- 0.6 dex, with no mass"),
    ("SDSSJ0924", "MacLeod et al. 2015", "only a range, 1e14 to 3e15 cm at rest 1089 A"),
    ("Q2237", "Anguita et al. 2008", "only a range, a Gaussian sigma of 1.2e15 to 8.0e15 cm in g"),
    ("Q2237", "Mediavilla et al. 2015", "3.0 +- 1.5 light-days, at a wavelength not stated"),
)


def assumptions(size: Size, source_redshift: float) -> list[str]:
    """What each step of a size's conversion assumes."""
    steps = []
    if size.radius == SCALE:
        steps.append(f"a thin disk's half-light radius is {HALF_LIGHT_RADII} scale radii")
    start = f"{size.rest_angstrom(source_redshift):.0f} A"
    if isinstance(size.wavelength, str):
        start = f"{size.wavelength}, taken as rest {start}"
    steps.append(f"slope 4/3 from {start}")
    if size.inclination == FACE_ON:
        steps.append("from face-on to cos i = 0.5")
    elif size.inclination is None:
        steps.append("inclination not stated: add 0.15 if face-on")
    return steps + [words for words in (size.condition, size.remark) if words]


def main() -> None:
    """Print the converted sizes, and those that cannot be converted."""
    print("| Lens | Paper | As published, log cm | log R_1/2 at 2500 A | Assumes |")
    print("|---|---|---|---|---|")
    for lens, sizes in SIZES.items():
        redshift = find_lens(lens).table["source_redshift"]
        for size in sizes:
            log_cm = math.log10(size.at_2500_angstrom_cm(redshift))
            errors = " +{:g} -{:g}".format(*size.errors_dex) if size.errors_dex else ""
            print(
                f"| {lens} | {size.paper} | {size.log_cm:g}, {size.radius} "
                f"| {log_cm:.2f}{errors} | {'; '.join(assumptions(size, redshift))} |"
            )
    print("\nNot converted:\n")
    for lens, paper, reason in UNCONVERTED:
        print(f"- {find_lens(lens).name}, {paper}: {reason}")


if __name__ == "__main__":
    main()
