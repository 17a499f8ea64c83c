"""Light curves with a known truth.

They take none of the fit's shortcuts. One star field serves every epoch, and a small, fine map is
shot round the source itself, so nothing is coded as integers or interpolated across a pattern.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from q2237dask.config import Config
from q2237dask.config.schema import Simulation
from q2237dask.errors import InputError
from q2237dask.model.streams import Stream, random_stream
from q2237dask.patterns.rays.accuracy import lattice_for
from q2237dask.patterns.rays.animation import draw_star_fields, moving_stars
from q2237dask.patterns.rays.convolution import convolve, disk_filter, transform
from q2237dask.patterns.rays.shooting import shoot
from q2237dask.patterns.rays.window import WIDEST_WINDOW, Window
from q2237dask.photometry import make_photometry
from q2237dask.physics.disk import THIN_DISK_SLOPE, Disk
from q2237dask.physics.geometry import lens_geometry
from q2237dask.physics.kinematics import Kinematics
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.profiles import THIN_DISK, SourceProfile
from q2237dask.physics.sources import NAMED, source_for, usual_shape, wings_of
from q2237dask.physics.stars import StarField
from q2237dask.simulation.effects import level_errors_mag
from q2237dask.simulation.light_curves import in_order_of_lens, macro_fluxes
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.observation import Terms, magnitudes
from q2237dask.units import YEAR_DAYS

_PIXELS = 96
_RADII_ACROSS = 36.0  # a window's side, in the disk's scale radii

# A mixture's windows: the most between one and the next, and the least in its radii.
_WINDOW_RATIO = 6.0
_FINEST_SCALE = 0.005

_CUT_RADIANS = 1.9  # a pixel: where a window hands the spectrum on to the next
_LATTICE_ERROR_MAG = 0.003
_STEP_RADII = 0.3  # the most that source and stars move between maps, unless epochs are sparser
_SEASON_SHARE = 0.65  # of each year, in which a regular cadence observes
_COLOUR_POWER = 0.5  # a quasar varies more in the blue
_SOURCE_MAG = 19.5
_SOURCE_SCATTER_MAG = 0.2
_SOURCE_MEMORY_DAYS = 500.0


def simulate_photometry(config: Config, like: xr.Dataset | None = None) -> xr.Dataset:
    """Photometry for the truth in ``config.simulation``, on the nights and errors of ``like``."""
    truth = config.simulation or Simulation()
    _refuse_unused_truths(config, truth)
    rng = random_stream(truth.seed, Stream.SIMULATION)
    config = config.with_macro_model(truth.stellar_mass_fraction)
    like = nights_to_simulate(config, like)
    nights = Nights.from_photometry(config, like)
    microlensing_mag = fine_microlensing(rng, config, truth, nights)
    mag = plain_magnitudes(rng, config, like, microlensing_mag, truth.unmicrolensed_share or 0.0)
    simulated = like.assign(mag=like["mag"].copy(data=mag))
    return simulated.assign_attrs(notes=[f"Simulated from seed {truth.seed}."], files=[])


def plain_magnitudes(
    rng: np.random.Generator,
    config: Config,
    like: xr.Dataset,
    microlensing_mag: np.ndarray,
    unmicrolensed_share: float = 0.0,
) -> np.ndarray:
    """Add a variable quasar, offsets and white noise to microlensing, on the nights of ``like``.

    ``microlensing_mag`` is [image, node], and the result [epoch, light curve].
    """
    nights = Nights.from_photometry(config, like)
    source_mag = _source_curve(rng, like["jd"].values[:, None] - nights.delays_days)[nights.seen]
    colour = nights.wavelength_ratios[nights.band] ** -_COLOUR_POWER
    offsets_mag = rng.normal(0, level_errors_mag(nights, config.prior.offset_mag))
    terms = Terms(
        (_SOURCE_MAG + colour * source_mag)[:, None],
        np.tile(offsets_mag, nights.groups)[:, None],
        (nights.error_mag * rng.standard_normal(nights.seen.shape)[nights.seen])[:, None],
        np.full((nights.bands, 1), unmicrolensed_share),
    )
    mag = np.full(nights.seen.shape, np.nan)
    mag[nights.seen] = magnitudes(
        nights, microlensing_mag[..., None], macro_fluxes(config)[..., None], terms
    )[:, 0]
    return mag


def fine_microlensing(
    rng: np.random.Generator, config: Config, truth: Simulation, nights: Nights
) -> np.ndarray:
    """Shoot a truth's microlensing in magnitudes, [image, node], on stars that all bands share."""
    fields = draw_star_fields(rng, config, truth.fraction_scale)
    [sizes] = source_for(config.disks.profile).sizes(
        _values_of(config, truth), nights.wavelength_ratios
    )
    node_jd, node_band, _ = nights.nodes
    curves = []
    for band, ratio in enumerate(nights.wavelength_ratios):
        own = truth.model_copy(update={"disk_radius_cm": truth.disk_radius_cm * sizes[band]})
        # Stars and starts are defined at the first night of any band.
        jd = np.append(node_jd.min(), node_jd[node_band == band])
        curves.append(true_microlensing(config, own, fields, jd, None, ratio)[:, 1:])
    return np.hstack(curves)


def nights_to_simulate(config: Config, like: xr.Dataset | None) -> xr.Dataset:
    """The nights and errors of ``like`` in the lens's order, or else a regular cadence."""
    return _cadence(config) if like is None else in_order_of_lens(config, like)


def true_microlensing(
    config: Config,
    truth: Simulation,
    fields: Sequence[StarField],
    jd: np.ndarray,
    starts_cm: np.ndarray | None = None,
    wavelength_ratio: float = 1.0,
) -> np.ndarray:
    """Each image's microlensing in magnitudes, [image, epoch], from starts [image, (x, y)].

    The truth's radius is the band's own. A source with a core or wings is too much for one window,
    so several, each finer than the last, share out its exact spectrum.
    """
    source = source_for(config.disks.profile)
    profile = source.profile(_values_of(config, truth), wavelength_ratio)
    shoot_window = partial(_in_window, config, truth, profile, fields, jd, starts_cm)
    if not source.is_mixture:
        nodes_jd, flux = shoot_window(1.0)
        return _on_dates(jd, nodes_jd, -2.5 * np.log10(flux))
    scales = _window_scales(config, truth, profile)
    cuts = pairwise([None, *scales[:-1], None])
    parts = (shoot_window(scale, *cut) for scale, cut in zip(scales, cuts, strict=True))
    return -2.5 * np.log10(sum(_on_dates(jd, *part) for part in parts))


def _on_dates(jd: np.ndarray, nodes_jd: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate ``values`` [image, node], of which a single epoch has one."""
    if nodes_jd.size == 1:
        return values.repeat(jd.size, axis=1)
    return CubicSpline(nodes_jd, values, axis=1)(jd)


def _values_of(config: Config, truth: Simulation) -> dict[str, Any]:
    usual = {"size_slope": THIN_DISK_SLOPE, **usual_shape(config)}
    return usual | truth.model_dump(exclude_none=True)


def _refuse_unused_truths(config: Config, truth: Simulation) -> None:
    """Refuse a true value for a parameter that the source's profile does not have."""
    own = source_for(config.disks.profile)
    for name, source in NAMED.items():
        for key in source.parameters.keys() - own.parameters.keys():
            if getattr(truth, key) is not None:
                raise InputError(f"simulation.{key} needs disks.profile={name}")
    if own.sets_size_slope and truth.size_slope is not None:
        raise InputError("simulation.size_slope follows from temperature_slope; leave it out")


def _window_re(config: Config, truth: Simulation, scale: float) -> float:
    """The side of the window for a thin disk of ``scale`` times the truth's radius."""
    geometry = lens_geometry(config.lens, config.cosmology)
    side_re = config.animation.side_re
    einstein_cm = geometry.einstein_radius_cm(truth.mean_mass_msun)
    window_re = _RADII_ACROSS * scale * truth.disk_radius_cm / einstein_cm
    return side_re if window_re > WIDEST_WINDOW * side_re else window_re


def _window_scales(config: Config, truth: Simulation, profile: SourceProfile) -> list[float]:
    """From the thin disk that has the profile's wings to the one that has its fine structure."""
    widest = wings_of(profile)
    highest = np.pi * _PIXELS / _RADII_ACROSS
    scales = np.geomspace(_FINEST_SCALE, max(widest, 1), 60)
    lost = np.abs(profile.spectrum(highest / scales)) > 1.5 * THIN_DISK.spectrum(np.array(highest))
    finest = min(scales[lost].min(initial=widest), widest)
    steps = np.ceil(np.log(widest / finest) / np.log(_WINDOW_RATIO))
    every = np.geomspace(widest, finest, int(steps) + 1).tolist()
    # Several may be the whole pattern, and the last of those serves for all.
    return list({_window_re(config, truth, scale): scale for scale in every}.values())


def _in_window(
    config: Config,
    truth: Simulation,
    profile: SourceProfile,
    fields: Sequence[StarField],
    jd: np.ndarray,
    starts_cm: np.ndarray | None,
    scale: float,
    coarser: float | None = None,
    cut: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Dates, and the flux [image, date] relative to the macro model's.

    It is that of the wavenumbers which the window of scale ``cut`` resolves, and ``coarser`` not.
    """
    geometry = lens_geometry(config.lens, config.cosmology)
    einstein_cm = geometry.einstein_radius_cm(truth.mean_mass_msun)
    disk = Disk(truth.disk_radius_cm, truth.cos_inclination, truth.disk_angle_deg)
    velocity_kms = np.array([truth.velocity_east_kms, truth.velocity_north_kms])
    dispersion_kms = config.lens.stellar_dispersion_kms
    speed_cm_per_day = (np.hypot(*velocity_kms) + dispersion_kms + 30) * geometry.cm_per_day_per_kms
    resolved_cm = scale * disk.mean_radius_cm
    step_days = _STEP_RADII * min(resolved_cm, einstein_cm / 2) / speed_cm_per_day
    nodes_jd = np.linspace(jd[0], jd[-1], int((jd[-1] - jd[0]) / min(step_days, 60)) + 4)
    if nodes_jd.size >= np.unique(jd).size:
        nodes_jd = np.unique(jd)
    kinematics = Kinematics.of(config.lens, geometry, nodes_jd, config.search.parallax)
    positions_cm = kinematics.displacement_cm(velocity_kms)
    if starts_cm is not None:
        positions_cm += starts_cm[:, None, :]
    times = kinematics.elapsed_days * dispersion_kms * geometry.cm_per_day_per_kms / einstein_cm

    side_re = config.animation.side_re
    window_re = _window_re(config, truth, scale)
    pixel_re = window_re / _PIXELS
    radians = 2 * np.pi * np.hypot(np.fft.fftfreq(_PIXELS)[:, None], np.fft.rfftfreq(_PIXELS))

    def resolved_by(scale: float) -> np.ndarray:
        pixels = _window_re(config, truth, scale) / window_re
        return np.exp(-((radians * pixels / _CUT_RADIANS) ** 4))

    passed = (resolved_by(cut) if cut else 1) - (resolved_by(coarser) if coarser else 0)
    curves = np.empty((len(fields), nodes_jd.size))
    for index, (image, stars) in enumerate(zip(config.lens.images.values(), fields, strict=True)):
        macro = MacroModel(image.kappa, image.gamma)
        gain = passed * disk_filter(
            disk,
            position_angle_deg=image.position_angle_deg,
            side_cm=window_re * einstein_cm,
            shot_pixels=_PIXELS,
            pixels=_PIXELS,
            profile=profile,
            interpolated=False,
        )
        lattice_re = lattice_for(
            macro,
            pixel_re=pixel_re,
            error_mag=_LATTICE_ERROR_MAG,
            source_re=resolved_cm / einstein_cm,
        )
        grid: dict[str, Any] = {"side_re": side_re, "pixels": _PIXELS, "lattice_re": lattice_re}
        frame_of: Callable[[StarField], np.ndarray] = partial(
            shoot, macro, coarse_grids=False, **grid
        )
        if window_re < side_re:
            frame_of = Window(macro, len(stars), window_re=window_re, **grid).frame
        # Moving every star by w moves the pattern by J w: bring the source to the middle pixel.
        corners_re = positions_cm[index] / einstein_cm - (_PIXELS // 2 + 0.5) * pixel_re
        moving = moving_stars(stars, macro, config)
        for node, (dx, dy) in enumerate(corners_re / macro.eigenvalues):
            moved = moving.at(times[node])
            frame = frame_of(replace(moved, x=moved.x - dx, y=moved.y - dy))
            middle = convolve(transform(frame), gain)[_PIXELS // 2, _PIXELS // 2]
            curves[index, node] = middle / abs(macro.magnification)
    return nodes_jd, curves


def _source_curve(rng: np.random.Generator, jd: np.ndarray) -> np.ndarray:
    """A damped random walk."""
    dates, where = np.unique(jd, return_inverse=True)
    memory = np.exp(-np.diff(dates, prepend=-np.inf) / _SOURCE_MEMORY_DAYS)
    curve = np.empty(dates.size)
    value = 0.0
    for epoch, kept in enumerate(memory):
        curve[epoch] = value = kept * value + np.sqrt(1 - kept**2) * rng.standard_normal()
    return _SOURCE_SCATTER_MAG * curve[where].reshape(jd.shape)


def _cadence(config: Config) -> xr.Dataset:
    """Regular nights in yearly seasons, through each segment."""
    if not config.segments:
        raise InputError(
            "nothing says when to observe: give [segments] in the configuration, or --data to"
            " copy the nights of real photometry"
        )
    truth = config.simulation or Simulation()
    nights = []
    for window in config.segments.values():
        days = np.arange(0, window.end_jd - window.start_jd - 1, truth.cadence_days)
        nights.append(window.start_jd + days[days % YEAR_DAYS < YEAR_DAYS * _SEASON_SHARE])
    jd = np.unique(np.floor(np.concatenate(nights))) + 0.75
    err = np.full((jd.size, len(config.lens.light_curves)), truth.error_mag)
    one_band = make_photometry(jd, 0 * err, err, list(config.lens.light_curves))
    bands = config.data.bands
    if not bands:
        return one_band
    every = one_band.isel(epoch=np.repeat(np.arange(jd.size), len(bands))).assign_attrs(bands=bands)
    labels = {"units": "1", "long_name": "photometric band"}
    return every.assign_coords(band=("epoch", np.tile(bands, jd.size), labels))
