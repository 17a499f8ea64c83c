"""The catalogue, as plain values."""

from typing import Any

from q2237dask.api.inputs.settings import resolve_lens
from q2237dask.lenses.assumptions import model_notes
from q2237dask.lenses.catalogue import catalogue, find_lens


def lenses(name: str | None = None) -> list[dict[str, Any]]:
    """Every lens that ``--lens`` takes, or just one, with its facts and their sources.

    Each has the keys of a resolved ``[lens]``, and ``stellar_mass_fractions``,
    ``delay_errors_days``, ``published_band``, ``sources`` and ``notes``. These three are empty
    where the catalogue lacks them: ``unmicrolensed_fluxes``, with each image's flux and its error;
    ``single_epoch_bands``, those of ``data="catalogue"``; and ``imaging_model``.
    """
    found = []
    for entry in catalogue().values() if name is None else [find_lens(name)]:
        lens = resolve_lens("quick", entry.name, {}).lens
        doubt = ", and largely assumed" if len(lens.images) < 3 else ""
        derived = {
            "dispersion": "not measured here: an isothermal sphere's, from the Einstein radius",
            "model": "fitted to the positions" + doubt,
        }
        found.append(
            lens.model_dump(exclude_none=True)
            | {
                "stellar_mass_fractions": lens.stellar_mass_fractions,
                "delay_errors_days": {
                    name: image.delay_error_days
                    for name, image in lens.images.items()
                    if image.delay_error_days
                },
                "published_band": entry.published and entry.published.band,
                "unmicrolensed_fluxes": entry.fluxes,
                "single_epoch_bands": entry.single_epoch_bands,
                "imaging_model": entry.imaging_model,
                "sources": entry.sources
                | {k: v for k, v in derived.items() if k not in entry.sources},
                "notes": model_notes(lens)
                + [f"Weakly known: {why}." for why in entry.weak_fluxes + entry.weak_imaging],
            }
        )
    return found
