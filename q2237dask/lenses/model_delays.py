"""Rough time delays from a lens's macro model, for photometry that is too short to need better."""

import math

import numpy as np
from scipy.constants import speed_of_light

from q2237dask.config.lens import Image, Lens
from q2237dask.physics.geometry import Geometry

_LIGHT_CM_PER_DAY = 100 * speed_of_light * 86400
_RAD_PER_ARCSEC = math.radians(1 / 3600)
# A range reaches so far to each side: a share of the lens's longest delay, and some days more.
_SHARE_OF_LONGEST, _MORE_DAYS = 0.6, 5.0
_USUAL_DISPERSION_KMS = 230.0  # for a lens whose stars are frozen


def model_delays_days(lens: Lens, geometry: Geometry) -> tuple[dict[str, float], float]:
    """Each image's arrival time, from an arbitrary zero, and how far a delay may be from that.

    In an isothermal galaxy with any external shear, the Fermat potential at an image's position x
    is -x.Ax / 2 plus a constant, where A is the Jacobian there. This follows from Witt, Mao &
    Keeton (2000, ApJ 544, 98). Without positions, each image is put where an isothermal sphere has
    its kappa, and the range is twice as wide.
    """
    share = geometry.lens_source_distance_cm / geometry.source_distance_cm
    days_per_rad2 = (1 + lens.redshift) * geometry.lens_distance_cm / share / _LIGHT_CM_PER_DAY
    images = lens.images.values()
    has_positions = all(None not in (one.east_arcsec, one.north_arcsec) for one in images)
    if has_positions:
        potentials_rad2 = np.array([_fermat_potential_rad2(one) for one in images])
    else:
        dispersion_kms = lens.stellar_dispersion_kms or _USUAL_DISPERSION_KMS
        einstein_rad = 4 * math.pi * (1000 * dispersion_kms / speed_of_light) ** 2 * share
        potentials_rad2 = np.array([-((einstein_rad / 2 / one.kappa) ** 2) / 2 for one in images])
    arrivals_days = days_per_rad2 * potentials_rad2
    reach_days = _SHARE_OF_LONGEST * float(np.ptp(arrivals_days)) + _MORE_DAYS
    by_name = dict(zip(lens.images, arrivals_days.tolist(), strict=True))
    return by_name, reach_days if has_positions else 2 * reach_days


def _fermat_potential_rad2(image: Image) -> float:
    east, north = _RAD_PER_ARCSEC * np.array([image.east_arcsec, image.north_arcsec])
    angle = math.radians(image.position_angle_deg)
    along = east * math.sin(angle) + north * math.cos(angle)
    across = east * math.cos(angle) - north * math.sin(angle)
    radial, tangential = 1 - image.kappa + image.gamma, 1 - image.kappa - image.gamma
    return float(-(radial * along**2 + tangential * across**2) / 2)
