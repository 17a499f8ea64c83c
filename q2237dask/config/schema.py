"""Every configuration key, with its default and its range."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from q2237dask.config.estimators import EstimatorChoice
from q2237dask.config.lens import Lens
from q2237dask.config.profile import Profile
from q2237dask.config.values import (
    Cosine,
    Fraction,
    JulianDate,
    Name,
    Names,
    NonNegative,
    Positive,
    Table,
    between,
)

DiskRadius = Annotated[float, Field(ge=1e12, le=1e20)]


class Cosmology(Table):
    """A flat universe of matter and a cosmological constant."""

    hubble_constant_kms_mpc: Positive = 72.0
    omega_matter: Annotated[float, Field(gt=0, le=1)] = 0.3


class Data(Table):
    """The photometry's files, and how to read them. See docs/input-formats.md."""

    paths: list[str] = []
    credit: str | None = None
    lens: Name | None = None
    band: str | dict[str, str] | None = None
    bands: Annotated[list[Name], Field(min_length=1, max_length=12)] | None = None
    wavelengths_angstrom: dict[Name, Annotated[float, Field(ge=100, le=1e6)]] | None = None
    images: Names | None = None
    # Each of these may also be a table by file name.
    columns: Names | dict[str, Names] | None = None
    time_offset_days: float | dict[str, float] | None = None
    data_sets: str | dict[str, str] | None = None
    regress_seeing: bool | None = None
    are_magnitudes: bool | None = None  # even if they look like fluxes, or like negatives
    keep_glitches: bool | None = None  # wild nights and steps
    use_flux_ratios: bool | None = None  # the catalogue's, if the images share one scale


class Span(Table):
    """A segment: a stretch of the light curves that the search fits on its own."""

    start_jd: JulianDate
    end_jd: JulianDate

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.end_jd <= self.start_jd:
            raise ValueError("end_jd must come after start_jd")
        return self


class Prior(Table):
    """The widths of the Gaussian priors, and the two ends of the bounded ones."""

    lens_velocity_kms: Annotated[float, Field(gt=0, le=3000)] = 327.0
    source_velocity_kms: Annotated[float, Field(ge=0, le=3000)] = 230.0
    offset_mag: Positive = 1.0
    size_slope: Annotated[list[float], between(-1, 4)] = [0.0, 2.5]
    core_share: Annotated[list[float], between(0, 0.9)] = [0.0, 0.5]
    core_size: Annotated[list[float], between(0.01, 1)] = [0.03, 0.3]
    temperature_slope: Annotated[list[float], between(0.4, 1.2)] = [0.4, 1.2]
    inner_edge: Annotated[list[float], between(0, 0.3)] = [0.0, 0.2]


class Stars(Table):
    """The stars' mass function, and the grids of their mean mass and share of the matter."""

    mean_masses_msun: Annotated[
        list[Annotated[float, Field(ge=1e-4, le=1e3)]], Field(min_length=1)
    ] = [0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0]
    fraction_scales: Annotated[list[Fraction], Field(min_length=1)] = [1.0]
    mass_function: Literal["power-law", "equal", "chabrier", "kroupa"] = "power-law"
    mass_slope: Annotated[float, Field(ge=-4, le=2)] = -1.3
    mass_range: Annotated[float, Field(ge=1, le=1e4)] = 50.0

    @model_validator(mode="after")
    def _grids_rise(self) -> Self:
        for key in ("mean_masses_msun", "fraction_scales"):
            if getattr(self, key) != sorted(set(getattr(self, key))):
                raise ValueError(f"{key} must rise, with no repeat")
        return self


class Disks(Table):
    """The source's profile, and the priors on its size and shape.

    The size is the scale radius of the face-on disk with the same area on the sky, in the first
    band. Every lens has the same range. It runs from about the innermost stable orbit of a black
    hole of 3e7 solar masses, to over ten times a thin disk's radius for one of 1e10.
    """

    profile: Profile = "thin-disk"
    min_radius_cm: DiskRadius = 3e13
    max_radius_cm: DiskRadius = 1e17
    # The first and last nodes of a grid like the paper's. Each takes the place of that radius.
    min_log_area_cm2: Annotated[float, Field(ge=24, le=40)] | None = None
    max_log_area_cm2: Annotated[float, Field(ge=24, le=40)] | None = None
    log_area_step: Annotated[float, Field(ge=0.01)] = 0.2
    cos_inclinations: Annotated[list[Cosine], Field(min_length=1)] = [0.2, 0.4, 0.6, 0.8, 1.0]
    angles: Annotated[int, Field(ge=1, le=360)] = 18

    @property
    def log_area_ends_cm2(self) -> tuple[float, float]:
        """The two ends of the range of sizes, as log10 of pi R^2, however they were given."""
        return (
            self.min_log_area_cm2 or math.log10(math.pi * self.min_radius_cm**2),
            self.max_log_area_cm2 or math.log10(math.pi * self.max_radius_cm**2),
        )

    @model_validator(mode="after")
    def _sizes_are_one_range(self) -> Self:
        given = {}
        for end in ("min", "max"):
            radius, area = f"{end}_radius_cm", f"{end}_log_area_cm2"
            given[end] = radius if getattr(self, area) is None else area
            if given[end] == area and getattr(self, radius) != Disks.model_fields[radius].default:
                raise ValueError(f"{radius} and {area} set the same end of the prior; give one")
        lowest, highest = self.log_area_ends_cm2
        if highest < lowest:
            raise ValueError(f"{given['max']} is below {given['min']}")
        return self


class Resolution(Table):
    """The size and fineness of the magnification patterns, under ``[animation]``."""

    side_re: Annotated[float, Field(ge=2, le=100)] = 20.0
    error_mag: Annotated[float, Field(ge=0.001, le=0.2)] = 0.02
    resolved_radius_cm: Positive | None = None  # left out, a run chooses it from its photometry
    window_pixels: Annotated[int, Field(ge=64, le=8192)] = 320
    pixels: Annotated[int, Field(ge=16, le=8192, multiple_of=2)] | None = None
    every_epoch: bool = False
    even_ridges: bool | None = None  # left out, it is on where there are unmicrolensed flux ratios
    keep: Literal["best", "all"] = "best"

    @property
    def chosen_radius_cm(self) -> float:
        """``resolved_radius_cm``, for the code that makes patterns and so cannot do without it."""
        if self.resolved_radius_cm is None:
            raise ValueError("animation.resolved_radius_cm has not been chosen yet")
        return self.resolved_radius_cm


class Search(Table):
    """The budget and method of the paper's search."""

    batches: Annotated[int, Field(ge=1, le=10_000_000)] = 112
    disks: Annotated[int, Field(ge=1, le=10_000)] = 6
    velocities: Annotated[int, Field(ge=1, le=100_000)] = 20
    wide_velocity_kms: Annotated[float, Field(gt=0, le=3000)] = 1000.0
    parallax: Literal["on", "off", "reversed"] = "on"
    rule: Literal["sum", "best-match"] = "sum"
    starts: Annotated[int, Field(ge=16, le=2**24)] = 32_768
    survivors: Annotated[int, Field(ge=8, le=8192)] = 512
    saved_trials: Annotated[int, Field(ge=8, le=2**17)] = 64
    time_bins: Annotated[int, Field(ge=3, le=128)] = 15
    refined_fits: Annotated[int, Field(ge=1, le=100)] = 2


class Shards(Table):
    """How the search splits an animation that is too large for one worker."""

    size_gib: Positive = 4.0
    passed_trials: Annotated[int, Field(ge=8, le=2**17)] = 1024


class Posterior(Table):
    """How the search's trials are weighed into a posterior."""

    rescale: Literal["auto", "paper"] | Annotated[float, Field(ge=1)] = "auto"
    effective_draws: Annotated[float, Field(ge=2)] | None = None
    smooth: bool = True
    variability_match: NonNegative = 0.6
    independent_segments: bool = False


class Library(Table):
    """The stored star fields on which networks train."""

    path: str | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    fields: Annotated[int, Field(ge=1, le=100_000)] | None = None
    window_pixels: Annotated[int, Field(ge=64, le=8192)] | None = None
    serves_search: bool | None = None


class Learned(Table):
    """The budget of the networks that are trained for one lens."""

    simulations: Annotated[int, Field(ge=500, le=2_000_000)] = 100_000
    steps: Annotated[int, Field(ge=10, le=1_000_000)] = 1600
    networks: Annotated[int, Field(ge=2, le=32)] = 4
    held_out_truths: Annotated[int, Field(ge=100, le=50_000)] = 2400
    fine_truths: Annotated[int, Field(ge=0, le=10_000)] | None = None


class Pretrained(Table):
    """The pretrained network. With no ``weights``, it is the shipped one."""

    weights: str | None = None
    # The rms error of each image's kappa and gamma. Isothermal and imaging fits differ by 0.11.
    macro_error: Annotated[float, Field(ge=0, le=1)] = 0.11


class Nuisances(Table):
    """What real photometry has besides microlensing. Each is drawn from between its two ends."""

    white_noise: Annotated[list[float], between(0.01, 100)] = [0.4, 1.6]
    slow_errors: Annotated[list[float], between(0, 100)] = [0.0, 1.0]
    stray_share: Annotated[list[float], between(0, 0.5)] = [0.0, 0.02]
    constant_flux: Annotated[list[float], between(0, 1)] = [0.0, 0.4]
    unmicrolensed_share: Annotated[list[float], between(0, 0.95)] = [0.0, 0.7]
    echo_days: Annotated[list[float], between(0, 2000)] = [0.0, 200.0]
    season_mag: Annotated[list[float], between(0, 1)] = [0.0, 0.04]
    quasar_mag: Annotated[list[float], between(0, 2)] = [0.03, 0.5]
    quasar_memory_days: Annotated[list[float], between(1, 1e5)] = [150.0, 3000.0]
    quasar_smoothing_days: Annotated[list[float], between(0.01, 1e3)] = [0.3, 60.0]
    # These two count only where there are unmicrolensed flux ratios.
    dust_mag: Annotated[list[float], between(0, 2)] = [0.0, 0.15]  # the images' mean E(B - V)
    error_floor_mag: Annotated[list[float], between(0, 1)] = [0.02, 0.2]  # of each image's level


class Simulation(Table):
    """The truth, cadence and errors of simulated photometry."""

    seed: Annotated[int, Field(ge=0)] = 0
    mean_mass_msun: Annotated[float, Field(ge=1e-4, le=1e3)] = 0.3
    velocity_east_kms: Annotated[float, Field(ge=-5000, le=5000)] = 350.0
    velocity_north_kms: Annotated[float, Field(ge=-5000, le=5000)] = 150.0
    disk_radius_cm: DiskRadius = 6e15
    cos_inclination: Cosine = 0.8
    disk_angle_deg: float = 40.0
    fraction_scale: Fraction = 1.0
    cadence_days: Annotated[float, Field(ge=1)] = 10.0
    error_mag: Positive = 0.015
    size_slope: Annotated[float, Field(ge=-1, le=4)] | None = None
    unmicrolensed_share: Annotated[float, Field(ge=0, le=0.95)] | None = None
    stellar_mass_fraction: Fraction | None = None
    core_share: Annotated[float, Field(ge=0, le=0.9)] | None = None
    core_size: Annotated[float, Field(ge=0.01, le=1)] | None = None
    temperature_slope: Annotated[float, Field(ge=0.4, le=1.2)] | None = None
    inner_edge: Annotated[float, Field(ge=0, le=0.3)] | None = None


class Config(Table):
    """The complete, validated settings of a run. docs/configuration.md explains each key."""

    purpose: Annotated[str, Field(max_length=2000)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    estimator: EstimatorChoice | None = None
    lens: Lens
    cosmology: Cosmology = Cosmology()
    data: Data = Data()
    segments: dict[Name, Span] = {}
    prior: Prior = Prior()
    stars: Stars = Stars()
    disks: Disks = Disks()
    animation: Resolution = Resolution()
    search: Search = Search()
    shards: Shards = Shards()
    posterior: Posterior = Posterior()
    library: Library = Library()
    learned: Learned = Learned()
    pretrained: Pretrained = Pretrained()
    nuisances: Nuisances = Nuisances()
    simulation: Simulation | None = None

    def with_macro_model(self, stellar_mass_fraction: float | None) -> Self:
        """These settings with one model of the lens's sequence, where it has one."""
        if stellar_mass_fraction is None or self.lens.stellar_mass_fractions is None:
            return self
        return self.model_copy(update={"lens": self.lens.at(stellar_mass_fraction)})

    @model_validator(mode="after")
    def _segments_are_apart(self) -> Self:
        ordered = sorted(self.segments.items(), key=lambda item: item[1].start_jd)
        for (first, earlier), (second, later) in pairwise(ordered):
            if later.start_jd < earlier.end_jd:
                raise ValueError(f"segments {first} and {second} overlap: nights would count twice")
        return self
