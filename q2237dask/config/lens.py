"""The settings of a lens and its images."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from q2237dask.config.values import (
    Fraction,
    Name,
    NonNegative,
    Positive,
    Table,
    between,
)
from q2237dask.errors import InputError

Arcsec = Annotated[float, Field(ge=-60, le=60)]
DELAY_DOUBTS = ("delay_error_days", "delay_range_days")  # an image has one or the other


class LocalModel(Table):
    """One macro model at one image."""

    kappa: Positive
    gamma: NonNegative
    position_angle_deg: float
    stellar_fraction: Fraction

    @property
    def parities(self) -> tuple[bool, bool]:
        """Whether each eigenvalue is positive: both at a minimum, and one at a saddle."""
        return 1 - self.kappa - self.gamma > 0, 1 - self.kappa + self.gamma > 0

    def toward(self, other: "LocalModel", share: float) -> "LocalModel":
        """The model that lies ``share`` of the way to another.

        The eigenvalues are linear in kappa and gamma, so they keep the signs that both ends have.
        """

        def between(start: float, end: float) -> float:
            return (1 - share) * start + share * end

        if share in (0, 1):
            return other if share else self
        kappa = between(self.kappa, other.kappa)
        stars = between(self.kappa * self.stellar_fraction, other.kappa * other.stellar_fraction)
        turn_deg = (other.position_angle_deg - self.position_angle_deg + 90) % 180 - 90
        return LocalModel(
            kappa=kappa,
            gamma=between(self.gamma, other.gamma),
            position_angle_deg=(self.position_angle_deg + share * turn_deg) % 180,
            stellar_fraction=min(stars / kappa, 1.0),
        )


class GalaxyModel(Table):
    """A member of the sequence. Its stars have this share of the all-star model's mass."""

    stellar_mass_fraction: Fraction
    images: dict[Name, LocalModel]


class Image(Table):
    """One lensed image: its macro model, its delay, and how it is observed."""

    kappa: Positive
    gamma: NonNegative
    position_angle_deg: float
    stellar_fraction: Fraction = 1.0
    rotation_kms: NonNegative = 0.0
    rotation_angle_deg: float = 0.0
    systematic_error_mag: NonNegative = 0.0
    # In place of that, for the bands and data sets that these name, as `group_labels` spells them.
    systematic_errors_mag: dict[str, NonNegative] | None = None
    delay_days: Annotated[float, Field(ge=-5000, le=5000)] = 0.0
    delay_error_days: Annotated[float, Field(ge=0, le=1000)] | None = None  # a Gaussian's sigma
    delay_range_days: Annotated[list[float], between(-5000, 5000)] | None = None  # or uniform
    light_curve: Name | None = None
    gerlumph_map: str | None = None
    extinction_mag: float | None = None
    extinction_error_mag: Positive | None = None
    # In any unit, from light that stars cannot magnify. Only ratios count.
    unmicrolensed_flux: Positive | None = None
    unmicrolensed_flux_error: NonNegative | None = None
    east_arcsec: Arcsec | None = None
    north_arcsec: Arcsec | None = None
    # Keys that hold only their default, until the photometry or the user gives a value.
    unknown: list[Literal["delay_days", "systematic_error_mag"]] | None = None

    @model_validator(mode="before")
    @classmethod
    def _range_gives_a_delay(cls, table: Any) -> Any:
        match table:
            case {"delay_range_days": [int() | float() as low, int() | float() as high]}:
                marks = table.get("unknown")
                if isinstance(marks, list) and "delay_days" in marks:
                    return table | {
                        "delay_days": table.get("delay_days") or (low + high) / 2,
                        "unknown": [key for key in marks if key != "delay_days"] or None,
                    }
                return {"delay_days": (low + high) / 2} | table
        return table

    @model_validator(mode="after")
    def _delay_is_in_its_range(self) -> Self:
        ends = self.delay_range_days
        if ends and self.delay_error_days:
            raise ValueError("with a delay_range_days, leave out delay_error_days or set it to 0")
        if ends and not ends[0] <= self.delay_days <= ends[1]:
            raise ValueError(f"delay_days, {self.delay_days:g}, is outside delay_range_days")
        return self

    @model_validator(mode="after")
    def _flux_has_its_error(self) -> Self:
        flux, error = self.unmicrolensed_flux, self.unmicrolensed_flux_error
        if (flux is None) != (error is None):
            raise ValueError("give unmicrolensed_flux and unmicrolensed_flux_error, or neither")
        if flux is not None and error is not None and error >= flux:
            raise ValueError(
                f"unmicrolensed_flux_error, {error:g}, must be less than the flux, {flux:g}. Give "
                "it in the flux's unit, and not in per cent"
            )
        return self

    @property
    def has_measured_delay(self) -> bool:
        """Whether the delay is a value, as against a range or unknown."""
        return self.delay_range_days is None and "delay_days" not in (self.unknown or ())


class SecondGalaxy(Table):
    """A neighbour that bends the light too. Its place counts from the main galaxy's centre."""

    east_arcsec: Arcsec
    north_arcsec: Arcsec
    position_error_arcsec: Annotated[float, Field(ge=0.001, le=10)] | None = None


class Lens(Table):
    """A lensed quasar and its galaxy. docs/configuration.md explains each key."""

    name: Name
    redshift: Positive
    redshift_range: Annotated[list[float], between(0.005, 5)] | None = None  # if it is uncertain
    source_redshift: Positive
    ra_deg: Annotated[float, Field(ge=0, le=360)]
    dec_deg: Annotated[float, Field(ge=-90, le=90)]
    stellar_dispersion_kms: Annotated[float, Field(ge=0, le=2000)]
    images: Annotated[dict[Name, Image], Field(min_length=2, max_length=12)]
    origin: Literal["catalogue", "positions", "published"] | None = None
    derive_priors: bool | None = None
    macro_model: Literal["imaging"] | None = None  # the catalogue's, in place of a fit to positions
    second_galaxy: SecondGalaxy | None = None
    models: list[GalaxyModel] = Field(default_factory=list)
    unobserved: list[Name] | None = None
    stellar_mass_fraction: Fraction | None = None
    effective_radius_arcsec: Annotated[float, Field(ge=0.02, le=30)] | None = None
    usual_band: Name | None = None
    black_hole_mass_msun: Annotated[float, Field(ge=1e4, le=1e12)] | None = None
    black_hole_mass_error_dex: Annotated[float, Field(ge=0, le=3)] | None = None
    luminosity_erg_s: Annotated[float, Field(ge=1e40, le=1e50)] | None = None  # bolometric
    eddington_ratio: Annotated[float, Field(gt=0, le=100)] | None = None
    unlensed_flux_mjy: Annotated[float, Field(gt=0, le=1e3)] | None = None
    unlensed_ab_mag: Annotated[float, Field(ge=9, le=35)] | None = None
    flux_wavelength_angstrom: Annotated[float, Field(ge=1000, le=1e5)] | None = None

    @property
    def stellar_mass_fractions(self) -> tuple[float, float] | None:
        """The ends of the sequence of models, if there is one."""
        if not self.models:
            return None
        return self.models[0].stellar_mass_fraction, self.models[-1].stellar_mass_fraction

    def at(self, stellar_mass_fraction: float) -> "Lens":
        """The lens with one macro model, interpolated from its sequence at this fraction."""
        fraction = float(stellar_mass_fraction)
        ends = self.stellar_mass_fractions
        if ends is None:
            raise InputError(f"{self.name} has one macro model, so no stellar_mass_fraction to set")
        # A value that came back from a logarithm or single precision may miss an end by rounding.
        if not ends[0] - 1e-6 <= fraction <= ends[1] + 1e-6:
            raise InputError(
                f"stellar_mass_fraction must be from {ends[0]:g} to {ends[1]:g} for {self.name}, "
                f"not {fraction:g}"
            )
        fraction = min(max(fraction, ends[0]), ends[1])
        low, high = next(
            pair for pair in pairwise(self.models) if fraction <= pair[1].stellar_mass_fraction
        )
        start, end = low.stellar_mass_fraction, high.stellar_mass_fraction
        share = (fraction - start) / (end - start)
        images = {
            name: image.model_copy(update=dict(low.images[name].toward(high.images[name], share)))
            for name, image in self.images.items()
        }
        return self.model_copy(
            update={"images": images, "models": [], "stellar_mass_fraction": fraction}
        )

    @property
    def light_curves(self) -> dict[str, list[str]]:
        """The images in each observed light curve; more than one where they are blended."""
        curves: dict[str, list[str]] = {}
        for name, image in self.images.items():
            curves.setdefault(image.light_curve or name, []).append(name)
        return curves

    @property
    def leading_images(self) -> list[Image]:
        """Each light curve's first image, whose delay and systematic error apply to it."""
        return [self.images[members[0]] for members in self.light_curves.values()]

    @property
    def delays_days(self) -> list[float]:
        """Each image's delay after the first."""
        return [one.delay_days - self.leading_images[0].delay_days for one in self.images.values()]

    @property
    def unmicrolensed_fluxes(self) -> dict[str, tuple[float, float]]:
        """The unmicrolensed flux and its error, of each light curve that has one."""
        fluxes = {}
        for label, members in self.light_curves.items():
            images = [self.images[name] for name in members]
            if images[0].unmicrolensed_flux is not None:
                fluxes[label] = (
                    sum(image.unmicrolensed_flux or 0 for image in images),
                    math.hypot(*(image.unmicrolensed_flux_error or 0 for image in images)),
                )
        return fluxes

    @property
    def has_maps(self) -> bool:
        """Whether the images' patterns are GERLUMPH maps, and are not made here."""
        return any(image.gerlumph_map for image in self.images.values())

    @model_validator(mode="after")
    def _images_agree(self) -> Self:
        if len(self.light_curves) < 2:
            raise ValueError("every image is in one light_curve, and a fit compares two or more")
        if self.has_maps and not all(image.gerlumph_map for image in self.images.values()):
            raise ValueError("give every image a gerlumph_map, or none")
        if self.has_maps and self.stellar_dispersion_kms:
            raise ValueError("a gerlumph_map is static, so set stellar_dispersion_kms to 0")
        return self

    @model_validator(mode="after")
    def _fluxes_give_a_ratio(self) -> Self:
        for label, members in self.light_curves.items():
            lacking = [name for name in members if self.images[name].unmicrolensed_flux is None]
            if lacking and lacking != members:
                raise ValueError(
                    f"light curve {label} holds {' and '.join(members)}, and {lacking[0]} has no "
                    "unmicrolensed_flux. Give one to all of them, or to none"
                )
        if len(self.unmicrolensed_fluxes) == 1:
            raise ValueError(
                f"only light curve {next(iter(self.unmicrolensed_fluxes))} has an "
                "unmicrolensed_flux, and a ratio needs two. Give another, or leave that one out"
            )
        return self

    @field_validator("usual_band")
    @classmethod
    def _band_is_named(cls, band: str | None) -> str | None:
        if band == "?":
            raise ValueError('name the photometry\'s band, such as "R", in place of "?"')
        return band

    @model_validator(mode="after")
    def _source_is_behind(self) -> Self:
        if self.source_redshift <= self.redshift:
            raise ValueError("source_redshift must exceed redshift: the source is behind its lens")
        return self

    @model_validator(mode="after")
    def _redshift_is_in_its_range(self) -> Self:
        ends = self.redshift_range
        if ends and not ends[0] <= self.redshift <= ends[1]:
            raise ValueError(f"redshift, {self.redshift:g}, is outside redshift_range")
        if ends and ends[1] >= self.source_redshift:
            raise ValueError("redshift_range must end below source_redshift")
        return self

    @model_validator(mode="before")
    @classmethod
    def _positions_are_fitted(cls, table: Any) -> Any:
        if isinstance(table, dict) and needs_fitting(table):
            raise ValueError(
                "the images have positions and no macro model yet. Give the file itself to `run` "
                "or `plan`, which fit one"
            )
        return table

    @model_validator(mode="after")
    def _sequence_is_safe(self) -> Self:
        fractions = [model.stellar_mass_fraction for model in self.models]
        if len(fractions) == 1 or fractions != sorted(set(fractions)):
            raise ValueError("models must be two or more, with rising stellar_mass_fraction")
        if any(set(model.images) != set(self.images) for model in self.models):
            raise ValueError(f"each of models must have the images {', '.join(self.images)}")
        for name in self.images:
            if len({model.images[name].parities for model in self.models}) > 1:
                raise ValueError(f"models: image {name} crosses a critical curve between two")
        if self.models and self.has_maps and self.stellar_mass_fraction is None:
            raise ValueError("a gerlumph_map is of one macro model, so set stellar_mass_fraction")
        return self

    @model_validator(mode="after")
    def _flux_is_complete(self) -> Self:
        has_flux = self.unlensed_flux_mjy is not None
        has_mag = self.unlensed_ab_mag is not None
        if has_flux and has_mag:
            raise ValueError("give unlensed_flux_mjy or unlensed_ab_mag, not both")
        if (has_flux or has_mag) != (self.flux_wavelength_angstrom is not None):
            raise ValueError(
                "flux_wavelength_angstrom goes with unlensed_flux_mjy or unlensed_ab_mag: "
                "give both or neither"
            )
        return self

    @model_validator(mode="after")
    def _fraction_chooses_a_model(self) -> "Lens":
        if self.models and self.stellar_mass_fraction is not None:
            return self.at(self.stellar_mass_fraction)
        return self

    @model_serializer(mode="wrap")
    def _without_empty_sequence(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        # Stored runs compare their settings, and those from before the key have none.
        return {key: value for key, value in dump(self).items() if key != "models" or value}


def needs_fitting(table: dict[str, Any]) -> bool:
    """Whether a ``[lens]`` table gives positions in place of macro models."""
    images = table.get("images")
    tables = images.values() if isinstance(images, dict) else ()
    keys = {key for image in tables if isinstance(image, dict) for key in image}
    return "kappa" not in keys and bool(keys & {"east_arcsec", "north_arcsec"})
