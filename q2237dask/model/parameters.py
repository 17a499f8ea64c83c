"""Every parameter, declared once. Draws, summaries, figures and stored variables follow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from q2237dask.config import Config
from q2237dask.model.distributions import Cells, Distribution, Nodes, Rayleigh, Uniform
from q2237dask.physics.disk import HALF_LIGHT_RADII, log_area_grid
from q2237dask.physics.geometry import Geometry
from q2237dask.physics.sources import POWER_LAW, source_for

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Parameter:
    """A parameter's name, units and label, and how it gets its value.

    A free parameter has a ``prior``, which gives None where it does not apply to a run. Any other
    has ``derive``, which gets the values of those declared before it.
    """

    name: str
    label: str
    units: str  # as stored
    meaning: str
    prior: Callable[[Config, Geometry], Distribution | None] | None = None
    derive: Callable[[Values], Any] | None = None
    period: float | None = None
    logarithmic: bool = False
    step: float = 0.002  # finer detail is of no interest; in dex where logarithmic
    grid: str | None = None  # the attribute that lists its nodes, where draws lie on a grid
    limits: tuple[float, float] = (-np.inf, np.inf)  # which the cells of a grid may not pass
    shown_units: str = ""
    reported: bool = True
    headline: bool = False
    nuisance: bool = False  # an estimator may take it to be absent, and says so
    of_field: bool = False  # built into a library's star field


def _range(ends: tuple[float, float] | list[float] | None) -> Uniform | None:
    return None if ends is None else Uniform(*ends)


def _of_profile(name: str, logarithmic: bool = False) -> Callable[..., Uniform | None]:
    def prior(config: Config, _: Geometry) -> Uniform | None:
        low, high = getattr(config.prior, name)
        source = source_for(config.disks.profile)
        return Uniform(low, high, logarithmic) if name in source.parameters else None

    return prior


def _size_slope(config: Config, _: Geometry) -> Uniform | None:
    free = len(config.data.bands or ()) > 1 and not source_for(config.disks.profile).sets_size_slope
    return _range(config.prior.size_slope if free else None)


def _velocity_kms(values: Values, axis: int) -> Any:
    along = (np.sin, np.cos)[axis](np.radians(values["peculiar_angle_deg"]))
    return values["prior_centre_kms"][axis] + values["peculiar_speed_kms"] * along


def _position_angle_deg(values: Values) -> Any:
    return np.degrees(np.arctan2(values["velocity_east_kms"], values["velocity_north_kms"])) % 360


_SPEED: dict[str, Any] = {"units": "km/s", "shown_units": "km/s", "step": 0.5}
_ANGLE: dict[str, Any] = {"units": "deg", "shown_units": "deg", "step": 0.5}
_RADIUS: dict[str, Any] = {"units": "cm", "shown_units": "cm", "logarithmic": True}
_LEVEL: dict[str, Any] = {"nuisance": True}  # its prior is in `level_priors`

_DECLARED = (
    Parameter(
        "mean_mass_msun",
        "Mean stellar mass",
        "Msun",
        "mean stellar mass",
        prior=lambda config, _: Cells(config.stars.mean_masses_msun, logarithmic=True),
        logarithmic=True,
        grid="mean_masses_msun",
        shown_units="M☉",
        headline=True,
    ),
    Parameter(
        "log_disk_area_cm2",
        "Projected disk area",
        "dex(cm2)",
        "log10 of the disk's projected area",
        prior=lambda config, _: Cells(log_area_grid(config.disks).tolist()),
        grid="log_disk_areas_cm2",
        shown_units="log₁₀ cm²",
    ),
    Parameter(
        "peculiar_speed_kms",
        "Peculiar speed",
        meaning="transverse speed of the lens in the frame of the microwave background",
        prior=lambda config, geometry: Rayleigh(geometry.prior_sigma_kms(config.prior)),
        reported=False,
        **_SPEED,
    ),
    Parameter(
        "peculiar_angle_deg",
        "Peculiar direction",
        meaning="direction of the lens's motion in the frame of the microwave background",
        prior=lambda *_: Uniform(0, 360),
        period=360.0,
        reported=False,
        **_ANGLE,
    ),
    Parameter(
        "core_share",
        "Share of light in the core",
        "1",
        "share of the disk's light that its compact core gives",
        prior=_of_profile("core_share"),
        headline=True,
    ),
    Parameter(
        "core_size",
        "Size of the core over the halo's",
        "1",
        "the core's radius over the halo's",
        prior=_of_profile("core_size", logarithmic=True),
        logarithmic=True,
    ),
    Parameter(
        "temperature_slope",
        "Slope of temperature with radius",
        "1",
        "the beta of temperature ~ radius^-beta; 3/4 for a thin disk",
        prior=_of_profile("temperature_slope"),
        headline=True,
    ),
    Parameter(
        "inner_edge",
        "Inner edge over the half-light radius",
        "1",
        "radius of the disk's inner edge, over the first band's half-light radius",
        prior=_of_profile("inner_edge"),
    ),
    Parameter(
        "size_slope",
        "Slope of size with wavelength",
        "1",
        "the p of radius ~ wavelength^p; 4/3 for a thin disk",
        prior=_size_slope,
        derive=POWER_LAW.size_slope,  # only from a temperature slope
        headline=True,
    ),
    Parameter(
        "unmicrolensed_share",
        "Unmicrolensed share",
        "1",
        "share of the light that is too spread out to be microlensed; the mean of several bands",
        prior=lambda config, _: _range(config.nuisances.unmicrolensed_share),
        nuisance=True,
    ),
    Parameter(
        "echo_days",
        "Lag of the unmicrolensed light",
        "d",
        "mean lag of the unmicrolensed light behind the disk's, in the quasar's frame",
        shown_units="days",
        step=0.05,
        **_LEVEL,
    ),
    Parameter(
        "season_mag",
        "Seasonal errors",
        "mag",
        "rms error of each light curve's zero point in a season",
        shown_units="mag",
        step=1e-4,
        **_LEVEL,
    ),
    Parameter(
        "constant_flux",
        "Constant flux",
        "1",
        "rms of the stray constant flux in a light curve, over its mean flux",
        **_LEVEL,
    ),
    Parameter(
        "share_scatter",
        "Scatter of the bands' shares",
        "1",
        "rms of the bands' unmicrolensed shares about their mean",
        **_LEVEL,
    ),
    Parameter(
        "dust_mag",
        "Dust in the lens galaxy",
        "mag",
        "mean reddening E(B - V) of an image",
        shown_units="mag",
        step=5e-4,
        **_LEVEL,
    ),
    Parameter(
        "error_floor_mag",
        "Floor on the photometry's errors",
        "mag",
        "rms error of an image's level in a band, beyond the quoted errors",
        shown_units="mag",
        step=5e-4,
        **_LEVEL,
    ),
    Parameter(
        "stellar_mass_fraction",
        "Stellar mass fraction",
        "1",
        "the galaxy's mass in stars, over that of the model with no dark matter",
        prior=lambda config, _: _range(config.lens.stellar_mass_fractions),
        of_field=True,
    ),
    Parameter(
        "fraction_scale",
        "Factor on the stellar fractions",
        "1",
        "factor on every image's share of mass in stars",
        prior=lambda config, _: Nodes(config.stars.fraction_scales),
        grid="fraction_scales",
        limits=(0, 1),
        of_field=True,
    ),
    Parameter(
        "cos_inclination",
        "Disk inclination",
        "1",
        "cosine of the disk's inclination",
        prior=lambda config, _: Nodes(sorted(config.disks.cos_inclinations)),
        grid="cos_inclinations",
        limits=(0, 1),
        shown_units="cos i",
        of_field=True,
    ),
    Parameter(
        "disk_angle_deg",
        "Disk major axis",
        meaning="position angle of the disk's major axis",
        prior=lambda config, _: Nodes(
            [180 * n / config.disks.angles for n in range(config.disks.angles)]
        ),
        period=180.0,
        of_field=True,
        **_ANGLE,
    ),
    Parameter(
        "velocity_east_kms",
        "Velocity East",
        meaning="lens velocity toward the East",
        derive=lambda values: _velocity_kms(values, 0),
        **_SPEED,
    ),
    Parameter(
        "velocity_north_kms",
        "Velocity North",
        meaning="lens velocity toward the North",
        derive=lambda values: _velocity_kms(values, 1),
        **_SPEED,
    ),
    Parameter(
        "speed_kms",
        "Speed of the lens",
        meaning="transverse speed of the lens",
        derive=lambda values: np.hypot(values["velocity_east_kms"], values["velocity_north_kms"]),
        headline=True,
        **_SPEED,
    ),
    Parameter(
        "position_angle_deg",
        "Direction of motion",
        meaning="direction of the lens's motion, North through East",
        derive=_position_angle_deg,
        period=360.0,
        headline=True,
        **_ANGLE,
    ),
    Parameter(
        "axis_angle_deg",
        "Axis of motion",
        meaning="direction of the lens's motion, modulo 180",
        derive=lambda values: values["position_angle_deg"] % 180,
        period=180.0,
        **_ANGLE,
    ),
    Parameter(
        "disk_radius_cm",
        "Disk scale radius",
        meaning="scale radius of the disk",
        derive=lambda values: np.sqrt(
            10 ** values["log_disk_area_cm2"] / np.pi / values["cos_inclination"]
        ),
        headline=True,
        **_RADIUS,
    ),
    Parameter(
        "half_light_radius_cm",
        "Disk half-light radius",
        meaning="radius, along the major axis, that holds half of the disk's light",
        derive=lambda values: HALF_LIGHT_RADII * values["disk_radius_cm"],
        **_RADIUS,
    ),
)
PARAMETERS = {parameter.name: parameter for parameter in _DECLARED}
REPORTED = tuple(name for name, parameter in PARAMETERS.items() if parameter.reported)
PERIODS_DEG = {name: one.period for name, one in PARAMETERS.items() if one.period}
LOGARITHMIC = tuple(name for name, one in PARAMETERS.items() if one.logarithmic)


def with_derived(values: Values) -> dict[str, Any]:
    """The values, and every parameter that they lack and that follows from them."""
    known = dict(values)
    for name, parameter in PARAMETERS.items():
        if parameter.derive and name not in known:
            try:
                known[name] = parameter.derive(known)
            except KeyError:
                continue
    return {name: value for name, value in known.items() if name in PARAMETERS}
