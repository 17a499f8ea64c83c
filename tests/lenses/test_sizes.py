import numpy as np
import pytest
from astropy import constants, units
from astropy.modeling.models import BlackBody
from scipy.integrate import trapezoid

from q2237dask.config import load_config
from q2237dask.lenses.sizes import radius_from_mass_cm, thin_disks
from q2237dask.physics.geometry import lens_geometry


def disks(wavelength_angstrom, **lens):
    overrides = {f"lens.{key}": value for key, value in ({"source_redshift": 1} | lens).items()}
    return thin_disks(load_config("quick", overrides=overrides), wavelength_angstrom / 2)


def test_the_disk_of_a_black_hole_has_the_photons_temperature_at_its_scale_radius():
    disk = disks(8000, black_hole_mass_msun=5e8, eddington_ratio=0.2)
    radius = disk["from_black_hole_mass"]["at_rest_wavelength"]["scale_radius_cm"] * units.cm
    inflow = 0.2 * 1.257e38 * 5e8 * units.erg / units.s / (0.1 * constants.c**2)
    emitted = 3 * constants.GM_sun * 5e8 * inflow / (8 * np.pi * radius**3)
    energy = constants.k_B * (emitted / constants.sigma_sb) ** 0.25
    assert (constants.h * constants.c / energy).to_value("AA") == pytest.approx(4000, rel=1e-3)
    assert radius_from_mass_cm(1e9, 1e4, 1, 1) == pytest.approx(9.7e15, rel=0.01)


@pytest.mark.parametrize("flux", [{"unlensed_ab_mag": 20}, {"unlensed_flux_mjy": 0.03631}])
def test_the_disk_of_a_flux_shines_with_that_flux(flux):
    disk = disks(8000, flux_wavelength_angstrom=8000, **flux)["from_flux"]
    radii = np.geomspace(1e-5, 200, 2000)
    kelvin = (constants.h * constants.c / constants.k_B / (4000 * units.AA)).to("K") / radii**0.75
    brightness = BlackBody(kelvin)(4000 * units.AA).to_value("mJy / sr")
    config = load_config("quick", overrides={"lens.source_redshift": 1})
    distance_cm = lens_geometry(config.lens, config.cosmology).source_distance_cm
    angle = disk["at_rest_wavelength"]["scale_radius_cm"] / distance_cm
    flux_mjy = 0.5 * angle**2 * trapezoid(2 * np.pi * radii * brightness, radii) / (1 + 1) ** 3
    assert flux_mjy == pytest.approx(0.03631, rel=1e-3)
