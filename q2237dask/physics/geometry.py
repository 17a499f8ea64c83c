"""Distances, the Einstein radius, and the observer's motion as seen toward one lens."""

from dataclasses import dataclass
from functools import lru_cache

import erfa
import numpy as np
from scipy import constants, special

from q2237dask.config.lens import Lens
from q2237dask.config.schema import Cosmology, Prior

# The CMB dipole of Hinshaw et al. (2009), towards the Galactic l = 263.99 and b = 48.26 degrees.
_DIPOLE_KMS = 369.0
_DIPOLE_RA_DEG = 167.92869662260483
_DIPOLE_DEC_DEG = -6.926849529111386
_SOLAR_GM_M3_S2 = 1.3271244e20  # IAU 2015 Resolution B3
_CM_PER_DAY_AT_1_KMS = 1e5 * 86400.0


@dataclass(frozen=True)
class Geometry:
    """A lens's angular diameter distances, and our motion. Sky vectors are (East, North)."""

    lens_redshift: float
    source_redshift: float
    lens_distance_cm: float
    source_distance_cm: float
    lens_source_distance_cm: float
    solar_einstein_radius_cm: float
    observer_velocity_kms: tuple[float, float]

    def einstein_radius_cm(self, mass_msun: float) -> float:
        """A star's Einstein radius in the source plane (Poindexter & Kochanek 2010, eq. 1)."""
        return self.solar_einstein_radius_cm * mass_msun**0.5

    @property
    def velocity_projection(self) -> float:
        """Source-plane speed on the observer's clock, for a unit speed in the lens plane."""
        return self.source_distance_cm / self.lens_distance_cm / (1 + self.lens_redshift)

    @property
    def cm_per_day_per_kms(self) -> float:
        """The source-plane distance covered in a day by 1 km/s in the lens plane."""
        return self.velocity_projection * _CM_PER_DAY_AT_1_KMS

    @property
    def observer_projection(self) -> float:
        """Source-plane displacement for a unit displacement of the observer."""
        return self.lens_source_distance_cm / self.lens_distance_cm / (1 + self.lens_redshift)

    @property
    def prior_centre_kms(self) -> tuple[float, float]:
        """The velocity that a lens at rest in the CMB's frame appears to have."""
        share = self.lens_source_distance_cm / self.source_distance_cm
        east, north = self.observer_velocity_kms
        return -share * east, -share * north

    def prior_sigma_kms(self, prior: Prior) -> float:
        """The velocity prior's width in each coordinate, with the source's share."""
        source = prior.source_velocity_kms / (1 + self.source_redshift) / self.velocity_projection
        return float(np.hypot(prior.lens_velocity_kms, source))


def lens_geometry(lens: Lens, cosmology: Cosmology) -> Geometry:
    """Work out the geometry from the redshifts and the position on the sky."""
    place = (lens.redshift, lens.source_redshift, lens.ra_deg, lens.dec_deg)
    return _geometry(*place, cosmology.hubble_constant_kms_mpc, cosmology.omega_matter)


@lru_cache(maxsize=64)
def _geometry(
    redshift: float,
    source_redshift: float,
    ra_deg: float,
    dec_deg: float,
    hubble_kms_mpc: float,
    omega_matter: float,
) -> Geometry:
    # A flat universe of matter and a cosmological constant (Baes, Camps & Van De Putte 2017, MNRAS
    # 468, 927). Astropy gives the same, but takes each process a second or two to load.
    redshifts = np.array([redshift, source_redshift])
    scales = 1 / (1 + np.append(0, redshifts))
    series = special.hyp2f1(1 / 6, 1 / 2, 7 / 6, (1 - 1 / omega_matter) * scales**3)
    horizons = 2 * np.sqrt(scales / omega_matter) * series
    hubble_cm = 1e5 * constants.parsec * constants.c / hubble_kms_mpc
    comoving_cm = hubble_cm * (horizons[0] - horizons[1:])
    to_lens, to_source = comoving_cm / (1 + redshifts)
    between = (comoving_cm[1] - comoving_cm[0]) / (1 + source_redshift)
    bending_cm = 400 * _SOLAR_GM_M3_S2 / constants.c**2
    apex = erfa.s2c(*np.radians([_DIPOLE_RA_DEG, _DIPOLE_DEC_DEG]))
    east, north = _DIPOLE_KMS * _sky_axes(ra_deg, dec_deg) @ apex
    return Geometry(
        lens_redshift=redshift,
        source_redshift=source_redshift,
        lens_distance_cm=float(to_lens),
        source_distance_cm=float(to_source),
        lens_source_distance_cm=float(between),
        solar_einstein_radius_cm=float(np.sqrt(bending_cm * between * to_source / to_lens)),
        observer_velocity_kms=(float(east), float(north)),
    )


def earth_position_cm(lens: Lens, jd: np.ndarray) -> np.ndarray:
    """Earth's barycentric position across the line of sight, as [epoch, (East, North)]."""
    return (_sky_axes(lens.ra_deg, lens.dec_deg) @ _earth_cm(np.asarray(jd, float).tobytes())).T


@lru_cache(maxsize=32)
def _earth_cm(jd_bytes: bytes) -> np.ndarray:
    # The dates are taken as TDB, since a minute's error is harmless.
    _, barycentric = erfa.epv00(np.frombuffer(jd_bytes), 0.0)
    return 100 * constants.au * barycentric["p"].T


def _sky_axes(ra_deg: float, dec_deg: float) -> np.ndarray:
    ra, dec = np.radians([ra_deg, dec_deg])
    east = [-np.sin(ra), np.cos(ra), 0.0]
    north = [-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)]
    return np.array([east, north])
