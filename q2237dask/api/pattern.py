"""One magnification pattern, checked for accuracy and written to FITS."""

import logging
import math
import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from q2237dask.errors import InputError
from q2237dask.patterns.formats.starfile import read_stars
from q2237dask.patterns.rays.accuracy import lattice_for, rms_difference_mag
from q2237dask.patterns.rays.shooting import Shooter, check_grid
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.stars import StarField, draw_stars

MIN_ERROR_MAG = 0.001
_LOG = logging.getLogger(__name__)
_CREATOR = "q2237dask pattern"
_STAR_COLUMNS = np.dtype([("x", float), ("y", float), ("mass", float)])
# The error grows as the lattice spacing to this power, or a little faster.
_ORDER = 1.5


def make_pattern(
    *,
    kappa: float,
    gamma: float,
    side_re: float,
    pixels: int,
    out: str | Path,
    seed: int | None = None,
    stars: str | Path | StarField | None = None,
    error_mag: float = 0.01,
    workers: int = 1,
) -> NDArray[np.float32]:
    """Make a periodic magnification pattern and write it to a FITS file.

    Parameters
    ----------
    kappa, gamma
        Total convergence and shear. What the stars lack of `kappa` is smooth matter.
    side_re, pixels
        The square's side, in Einstein radii of unit mass and in pixels.
    out
        The file to write. An earlier pattern is replaced; any other file is refused.
    seed
        Draws stars that make up all of `kappa`. With neither `seed` nor `stars`, a new seed is
        chosen and recorded in the header.
    stars
        A file of `x y mass` lines, or a star field, in place of drawn stars.
    error_mag
        The rms error allowed in a pixel. The lattice is refined until a comparison with a coarser
        one shows that it is met.
    workers
        Threads. They do not change the result.

    Returns
    -------
    numpy.ndarray
        Absolute magnification, [y, x], with x along the axis of 1 - kappa - gamma.
    """
    macro = MacroModel(kappa, gamma)
    check_grid(side_re, pixels)
    if not MIN_ERROR_MAG <= error_mag <= 1:
        raise InputError(f"error_mag must be from {MIN_ERROR_MAG} to 1, not {error_mag}")
    if workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}")
    if stars is None:
        seed = secrets.randbits(31) if seed is None else seed
        if not 0 <= seed < 2**63:
            raise InputError(f"seed must be from 0 to 2^63 - 1, not {seed}")
        stars = draw_stars(np.random.default_rng(seed), macro, side_re)
    elif seed is not None:
        raise InputError("give either a seed or a star file, not both")
    elif not isinstance(stars, StarField):
        path, stars = stars, read_stars(stars)
        if not stars.mass.any():
            _LOG.warning("%s holds no stars, so the pattern is uniform", path)

    with _replacing(Path(out)) as temporary:
        pattern, lattice_re, error = _converge(macro, stars, side_re, pixels, error_mag, workers)
        header = _header(macro, stars, side_re, pixels, seed)
        header["LATTICE"] = lattice_re, "lens-plane lattice spacing, Einstein radii"
        header["ERRMAG"] = error, "estimated rms error of a pixel, mag"
        table = np.rec.fromarrays([stars.x, stars.y, stars.mass], dtype=_STAR_COLUMNS)
        units = [fits.PrimaryHDU(pattern, header), fits.BinTableHDU(table, name="STARS")]
        fits.HDUList(units).writeto(temporary, overwrite=True)
    return pattern


def _converge(
    macro: MacroModel, stars: StarField, side_re: float, pixels: int, error_mag: float, workers: int
) -> tuple[NDArray[np.float32], float, float]:
    """Return a pattern within `error_mag`, its lattice spacing and its estimated error.

    The calibrated lattice is only a first guess, because a star file can hold any masses.
    """

    def attempt(lattice_re: float) -> tuple[NDArray[np.float32], float]:
        shooter = Shooter(macro, stars, side_re, pixels, lattice_re, workers)
        return shooter.frame(0.0), shooter.lattice.spacing_re

    guess_re = lattice_for(macro, pixel_re=side_re / pixels, error_mag=0.9 * error_mag)
    coarse, coarse_re = attempt(2 * guess_re)
    refinement = 2.0
    while True:
        fine, fine_re = attempt(coarse_re / refinement)
        error = rms_difference_mag(fine, coarse) * (fine_re / coarse_re) ** _ORDER
        if error <= error_mag:
            return fine, fine_re, error
        refinement = min(max((1.15 * error / error_mag) ** (1 / _ORDER), 1.5), 4.0)
        coarse = fine
        coarse_re = fine_re


def _header(
    macro: MacroModel, stars: StarField, side_re: float, pixels: int, seed: int | None
) -> fits.Header:
    header = fits.Header()
    header["CREATOR"] = _CREATOR
    header["BTYPE"] = "magnification", "absolute, averaged over a pixel; periodic"
    for axis, name, sign in (1, "X", "-"), (2, "Y", "+"):
        header[f"CTYPE{axis}"] = name, f"along 1 - kappa {sign} gamma"
        header[f"CRPIX{axis}"] = 0.5
        header[f"CRVAL{axis}"] = 0.0
        header[f"CDELT{axis}"] = side_re / pixels, "Einstein radii of unit mass"
    stellar = math.pi * float(stars.mass.sum()) / math.prod(macro.cell(side_re))
    header["SIDE"] = side_re, "Einstein radii of unit mass"
    header["KAPPA"] = macro.kappa, "total convergence"
    header["GAMMA"] = macro.gamma, "shear"
    header["KAPPASTR"] = stellar, "convergence in stars; the rest is smooth"
    header["MACROMAG"] = macro.magnification, "macro magnification, negative at a saddle"
    header["NSTARS"] = len(stars), "stars, listed in the STARS extension"
    if seed is not None:
        header["SEED"] = seed, "seed that drew the stars"
    return header


@contextmanager
def _replacing(out: Path) -> Iterator[Path]:
    """Yield a temporary path, known to be writable, that becomes `out` if all goes well."""
    try:
        target = out.resolve()
        _check_replaceable(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        # The suffix stays, as it tells astropy whether to compress.
        temporary = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
        temporary.touch(exist_ok=False)
        try:
            yield temporary
            _check_replaceable(target)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror or error}") from None


def _check_replaceable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder: give the name of the FITS file to write")
    if path.exists() and not (path.is_file() and (not path.stat().st_size or _is_pattern(path))):
        raise InputError(
            f"{path} exists and is not a pattern that q2237dask wrote: remove it or choose "
            "another name"
        )


def _is_pattern(path: Path) -> bool:
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return bool(fits.getheader(file).get("CREATOR") == _CREATOR)
    # A damaged file can raise almost anything, and is then not ours to replace.
    except Exception:
        return False
