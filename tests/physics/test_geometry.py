"""Reference values for Q2237+0305, worked out independently of this package."""

import numpy as np
import pytest
from astropy import constants, units
from astropy.coordinates import SkyCoord, get_body_barycentric
from astropy.cosmology import FlatLambdaCDM
from astropy.time import Time

from q2237dask.config import load_config
from q2237dask.physics.geometry import earth_position_cm, lens_geometry

MPC_CM, AU_CM, YEAR_DAYS = units.Mpc.to("cm"), units.au.to("cm"), 365.25
CONFIG = load_config("quick")
GEOMETRY = lens_geometry(CONFIG.lens, CONFIG.cosmology)


def test_distances():
    found = GEOMETRY.lens_distance_cm, GEOMETRY.source_distance_cm, GEOMETRY.lens_source_distance_cm
    assert np.array(found) / MPC_CM == pytest.approx([156.42, 1698.03, 1637.48], rel=2e-4)


def test_einstein_radius_in_both_planes():
    radius_cm = GEOMETRY.einstein_radius_cm(1.0)
    assert radius_cm == pytest.approx(1.7999e17, rel=2e-4)
    to_lens_plane = GEOMETRY.lens_distance_cm / GEOMETRY.source_distance_cm
    assert radius_cm * to_lens_plane / AU_CM == pytest.approx(1108, abs=0.6)
    assert GEOMETRY.einstein_radius_cm(4.0) == pytest.approx(2 * radius_cm)


def test_projections_and_time_scales():
    assert GEOMETRY.velocity_projection == pytest.approx(10.444, abs=2e-3)
    assert GEOMETRY.observer_projection * AU_CM == pytest.approx(1.507e14, rel=5e-4)
    cm_a_year = 462 * GEOMETRY.cm_per_day_per_kms * YEAR_DAYS
    assert 6e15 / cm_a_year == pytest.approx(0.394, abs=1e-3)
    assert 2e17 / cm_a_year == pytest.approx(13.1, abs=0.05)


def test_cmb_term_and_velocity_prior():
    assert GEOMETRY.observer_velocity_kms == pytest.approx((-49.7, -23.2), abs=0.06)
    assert GEOMETRY.prior_centre_kms == pytest.approx((48, 22), abs=0.5)
    assert GEOMETRY.prior_sigma_kms(CONFIG.prior) == pytest.approx(327.1, abs=0.02)


def test_earth_is_east_of_the_sun_in_december_as_seen_toward_the_equinox():
    lens = CONFIG.lens.model_copy(update={"ra_deg": 0.0, "dec_deg": 0.0})
    # At the December solstice of 2000 Earth is at ecliptic longitude 90 degrees, 0.984 AU out.
    east, north = earth_position_cm(lens, np.array([2451900.07]))[0] / AU_CM
    tilt = np.radians(23.44)
    assert (east, north) == pytest.approx((0.984 * np.cos(tilt), 0.984 * np.sin(tilt)), abs=0.01)


@pytest.mark.parametrize("omega_matter", [0.013, 0.287, 0.51, 1.0])
@pytest.mark.parametrize("redshifts", [(0.0394, 1.695), (0.731, 0.74), (1.31, 6.52)])
def test_distances_are_astropys(omega_matter, redshifts):
    lens = CONFIG.lens.model_copy(
        update=dict(zip(("redshift", "source_redshift"), redshifts, strict=True))
    )
    found = lens_geometry(lens, CONFIG.cosmology.model_copy(update={"omega_matter": omega_matter}))
    universe = FlatLambdaCDM(H0=CONFIG.cosmology.hubble_constant_kms_mpc, Om0=omega_matter)
    near, far = universe.comoving_distance(redshifts).to_value("cm")
    to_lens, to_source, between = (
        np.array([near, far, far - near]) / np.add(1, redshifts)[[0, 1, 1]]
    )
    bending_cm = (4 * constants.GM_sun / constants.c**2).to_value("cm")
    assert found.lens_distance_cm == pytest.approx(to_lens, rel=1e-10)
    assert found.source_distance_cm == pytest.approx(to_source, rel=1e-10)
    assert found.solar_einstein_radius_cm**2 == pytest.approx(
        bending_cm * between * to_source / to_lens, rel=1e-10
    )


def test_the_dipole_and_earths_orbit_are_astropys():
    # Towards the equinox, East and North are the y and z axes.
    lens = CONFIG.lens.model_copy(update={"ra_deg": 0.0, "dec_deg": 0.0})
    apex = SkyCoord(l=263.99, b=48.26, unit="deg", frame="galactic").icrs.cartesian.xyz.value
    found = lens_geometry(lens, CONFIG.cosmology).observer_velocity_kms
    assert found == pytest.approx(369 * apex[1:], rel=1e-10)
    jd = np.array([2444239.61, 2451900.07, 2466153.83])
    earth = get_body_barycentric("earth", Time(jd, format="jd", scale="tdb"), ephemeris="builtin")
    assert earth_position_cm(lens, jd) == pytest.approx(earth.xyz.to_value("cm")[1:].T, rel=1e-8)
