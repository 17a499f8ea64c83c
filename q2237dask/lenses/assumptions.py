"""What a derived lens's models take for granted, in words for its user."""

from q2237dask.config.lens import Lens
from q2237dask.lenses.catalogue import catalogue
from q2237dask.lenses.sequence import (
    EFFECTIVE_RADII_IN_EINSTEIN_RADIUS,
    MAX_MAGNIFICATION,
    STELLAR_MASS_FRACTIONS,
)


def model_notes(lens: Lens) -> list[str]:
    """Sentences that say what a lens's macro models assume, and which of its facts are weak."""
    ends = lens.stellar_mass_fractions
    entry = catalogue().get(lens.name) if lens.origin == "catalogue" else None
    doubts = list(entry.weak) if entry else []
    if entry and lens.unmicrolensed_fluxes:
        doubts += entry.weak_fluxes
    if entry and lens.macro_model == "imaging":
        doubts += entry.weak_imaging
    weak = [f"Weakly known: {why}." for why in doubts]
    if lens.origin is None or (ends is None and lens.stellar_mass_fraction is None):
        return weak
    span = f"{lens.stellar_mass_fraction:g}" if ends is None else f"{ends[0]:g} to {ends[1]:g}"
    if lens.origin == "published" or lens.macro_model == "imaging":
        whose = "imaging model's" if lens.macro_model else "given"
        return [
            f"{lens.name}: the {whose} kappa and gamma. The stars' share of each kappa is that of"
            f" de Vaucouleurs stars in an NFW halo, with stellar_mass_fraction {span}.",
            *weak,
        ]
    notes = [
        f"{lens.name}: de Vaucouleurs stars, an NFW halo and a shear, fitted to the image "
        f"positions, with stellar_mass_fraction {span}."
    ]
    if lens.second_galaxy is not None:
        notes.append("The second galaxy is an isothermal sphere, whose stars are left out.")
    if ends and ends != (min(STELLAR_MASS_FRACTIONS), max(STELLAR_MASS_FRACTIONS)):
        notes.append(
            "Models beyond that range fit badly, or magnify an image over "
            f"{MAX_MAGNIFICATION:g} times, and are left out."
        )
    if lens.effective_radius_arcsec is None:
        notes.append(
            "The galaxy's half-light radius is assumed to be its Einstein radius over "
            f"{EFFECTIVE_RADII_IN_EINSTEIN_RADIUS:g}; lens.effective_radius_arcsec sets it."
        )
    if len(lens.images) + len(lens.unobserved or ()) == 2:
        notes.append(
            "Two positions cannot fix a lens model, so this double's is largely assumed: the "
            "roundest galaxy and weakest shear that fit. Its kappa and gamma may be 0.2 off."
        )
    return notes + weak
