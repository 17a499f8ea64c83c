"""The command that lists the catalogue."""

from typing import Annotated, Any

from typer import Argument, Typer

app = Typer()
_EXTRAS = {
    "unmicrolensed_fluxes": "ratios",
    "single_epoch_bands": "HST",
    "imaging_model": "imaging",
}


@app.command()
def lenses(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="One lens, in full.")] = None,
) -> None:
    """List the lenses that --lens takes, or show one with the source of each fact."""
    from q2237dask.api.lenses import lenses as look_up

    found = look_up(name)
    if name is not None:
        _print_lens(found[0])
        return
    print(f"{'Lens':<16}{'z lens':<8}{'z source':<10}{'Images':<12}{'Also has':<22}Macro models")
    for lens in found:
        model = lens["sources"]["model"] if "models" in lens else "published, all stars"
        if any(note.startswith("Weakly") for note in lens["notes"]):
            model += "; some facts are weak"
        extras = ", ".join(word for key, word in _EXTRAS.items() if lens[key])
        print(
            f"{lens['name']:<16}{lens['redshift']:<8g}{lens['source_redshift']:<10g}"
            f"{' '.join(lens['images']):<12}{extras:<22}{model}"
        )
    print("\n`q2237dask lenses NAME` shows a lens's positions, delays, models and sources.")


def _print_lens(lens: dict[str, Any]) -> None:
    print(f"{lens['name']} at RA {lens['ra_deg']:g}, Dec {lens['dec_deg']:+g}")
    print(f"Redshifts {lens['redshift']:g} and {lens['source_redshift']:g}")
    if "redshift_range" in lens:
        print("The lens's may be from {:g} to {:g}".format(*lens["redshift_range"]))
    print(f"Stellar dispersion {lens['stellar_dispersion_kms']:g} km/s")
    if lens["published_band"]:
        print(f"The published light curves are in the band {lens['published_band']}")
    if lens["single_epoch_bands"]:
        print(f"--data catalogue is one epoch in {', '.join(lens['single_epoch_bands'])}")
    mass_msun = lens.get("black_hole_mass_msun")
    if mass_msun:
        print(f"Black hole {mass_msun:.2g} Msun +- {lens['black_hole_mass_error_dex']:g} dex")
    print("\nImage     East   North  Delay (days)    kappa         gamma         Stars' share")
    models = lens.get("models", [lens])
    for name, image in lens["images"].items():
        delay = "unknown" if "delay_days" in image["unknown"] else f"{image['delay_days']:g}"
        if name in lens["delay_errors_days"]:
            delay += f" +- {lens['delay_errors_days'][name]:g}"
        if "delay_range_days" in image:
            delay = "{:g} to {:g}".format(*image["delay_range_days"])
        ends = [model["images"][name] for model in models[:1] + models[1:][-1:]]
        ranges = [
            " to ".join(f"{end[key]:.2f}" for end in ends).ljust(14)
            for key in ("kappa", "gamma", "stellar_fraction")
        ]
        place = f"{image['east_arcsec']:>7.3f}{image['north_arcsec']:>8.3f}"
        print(f"{name:<7}{place}  {delay:<16}{''.join(ranges).rstrip()}")
    if lens["unmicrolensed_fluxes"]:
        print("\nUnmicrolensed fluxes, for data.use_flux_ratios = true")
    for name, (flux, error) in lens["unmicrolensed_fluxes"].items():
        print(f"{name:<7}{flux:g} +- {error:g}")
    if lens["imaging_model"]:
        print('\nKappa and gamma, for lens.macro_model = "imaging"')
    for name, model in lens["imaging_model"].items():
        print(f"{name:<7}{model['kappa']:<8.3f}{model['gamma']:.3f}")
    print("\nPositions are in arcseconds from the galaxy.", *lens["notes"], sep="\n")
    print("\nSources")
    for fact, source in lens["sources"].items():
        print(f"  {fact}: {source}")
