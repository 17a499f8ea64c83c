"""A paragraph of methods with a run's own settings, and the papers that it rests on."""

from typing import Any

import numpy as np

from q2237dask.config import Config
from q2237dask.lenses.catalogue import catalogue
from q2237dask.lenses.priors import isothermal_dispersion_kms
from q2237dask.lenses.sequence import EFFECTIVE_RADII_IN_EINSTEIN_RADIUS
from q2237dask.model.distributions import Cells, Distribution, Lag, Nodes
from q2237dask.model.levels import level_priors
from q2237dask.model.parameters import PARAMETERS
from q2237dask.model.prior import Prior
from q2237dask.physics.geometry import lens_geometry
from q2237dask.posteriors.sizes import source_of
from q2237dask.posteriors.words import listed
from q2237dask.report import numbers
from q2237dask.report.estimators import described
from q2237dask.report.numbers import image_rows
from q2237dask.report.subject import Subject
from q2237dask.simulation.light_curves import ratio_errors_mag
from q2237dask.simulation.nights import Nights
from q2237dask.units import YEAR_DAYS

_VERDICTS = (
    "We call a parameter measured where its marginal likelihood falls to a seventh of its peak on"
    " both sides within the prior, and give a one-sided 95% limit where it falls on one side only."
)
_PAPERS = {
    "Poindexter & Kochanek": "Poindexter, S. & Kochanek, C. S. 2010, ApJ, 712, 658"
    " (arXiv:0910.3213), for patterns with moving stars, and the search.",
    "Papamakarios & Murray": "Papamakarios, G. & Murray, I. 2016, NIPS 29 (arXiv:1605.06376), for"
    " the learned posterior.",
    "Talts et al.": "Talts, S., Betancourt, M., Simpson, D., Vehtari, A. & Gelman, A. 2018"
    " (arXiv:1804.06788), for its calibration.",
    "lenstronomy": "Birrer, S. & Amara, A. 2018, Physics of the Dark Universe, 22, 189"
    " (arXiv:1803.09746), for the macro models.",
}


def methods(subject: Subject, version: str) -> str:
    """The paragraph for a run that was made with this ``version`` of the package."""
    config = subject.run.config
    summary = subject.summary
    sentences = [_data(subject, version), _macro_model(config), _model(config), _priors(subject)]
    for name, part in numbers.parts(summary).items():
        sentences.append(described(name).methods(config, part, name == summary["estimator"]))
        if "typicality" in part:
            sentences.append(_checks(part))
    return " ".join([*sentences, _sizes(summary["sizes"]), _VERDICTS])


def _sizes(sizes: dict[str, Any]) -> str:
    text = "Sizes are radii along the disk's major axis"
    if not sizes["at_2500_angstrom"]:
        return f"{text}, in the observed band."
    slope = "the fitted" if sizes["slope_is_fitted"] else "an assumed"
    return (
        f"{text}, moved from rest {sizes['rest_wavelength_angstrom']:.0f} Å to 2500 Å with {slope}"
        f" slope of size with wavelength of {sizes['slope']:.2f}."
    )


def references(paragraph: str) -> list[str]:
    """The papers that a paragraph of methods cites, each with what it is cited for."""
    return [paper for key, paper in _PAPERS.items() if key in paragraph]


def _data(subject: Subject, version: str) -> str:
    config = subject.run.config
    jd = subject.run.photometry["jd"].values
    lens = config.lens
    cosmology = config.cosmology
    bands = config.data.bands or list(filter(None, [subject.summary["sizes"]["band"]]))
    curves = "light curves"
    epochs = f"with {jd.size:,} epochs{{}} over {np.ptp(jd) / YEAR_DAYS:.1f} years"
    if Nights.from_photometry(config, subject.run.observed).is_single_epoch:
        curves, epochs = "magnitudes", "at a single epoch{}"
    if subject.truth:
        curves = f"simulated {curves}"
    in_bands = f" in {listed(bands)}" if bands else ""
    return (
        f"We analysed {curves} of images"
        f" {listed(list(lens.light_curves))} of {lens.name} (lens redshift {lens.redshift:g},"
        f" source redshift {lens.source_redshift:g}), {epochs.format(in_bands)},"
        f" using q2237dask {version} and a flat"
        f" cosmology with H0 = {cosmology.hubble_constant_kms_mpc:g} km/s/Mpc and"
        f" Ωm = {cosmology.omega_matter:g}."
    )


def _macro_model(config: Config) -> str:
    lens = config.lens
    values = [f"({', '.join(row.values())}) at {name}" for name, row in image_rows(config).items()]
    local = f"convergences, shears and stellar fractions of {listed(values)}"
    if lens.origin is None or not (lens.models or lens.stellar_mass_fraction):
        return f"We assumed {local}."
    stars = "was free" if lens.models else f"was fixed at {lens.stellar_mass_fraction:g}"
    if lens.macro_model == "imaging":
        return (
            "The macro model was the JWST survey's fit to the whole image. The stars' share of each"
            " convergence was that of de Vaucouleurs stars in an NFW halo, whose stellar mass"
            f" fraction {stars}. This gave {local}."
        )
    text = (
        "The macro model, of de Vaucouleurs stars, an NFW halo and an external shear, was fitted to"
        " the image positions with lenstronomy. The stellar mass fraction, which is the stars' mass"
        f" over that of a model without dark matter, {stars}. This gave {local}."
    )
    if lens.effective_radius_arcsec is None:
        text += (
            " The galaxy's half-light radius was assumed to be its Einstein radius over"
            f" {EFFECTIVE_RADII_IN_EINSTEIN_RADIUS:g}."
        )
    if len(lens.images) + len(lens.unobserved or ()) == 2:
        text += (
            " Two positions cannot fix such a model, so we assumed the roundest galaxy and the"
            " weakest shear that fit."
        )
    return text


def _dispersion(config: Config) -> str:
    """A source is named only for the value that it gives."""
    kms = config.lens.stellar_dispersion_kms
    entry = catalogue().get(config.lens.name)
    if entry and entry.table.get("stellar_dispersion_kms") == kms:
        return f"a dispersion of {kms:.0f} km/s, from {entry.sources['dispersion']}"
    assumed = f"an assumed dispersion of {kms:.0f} km/s"
    sequence = entry.sequence if entry else None
    if sequence:
        geometry = lens_geometry(config.lens, config.cosmology)
        if kms == round(isothermal_dispersion_kms(sequence.einstein_radius_arcsec, geometry)):
            return f"{assumed}, that of an isothermal sphere with the lens's Einstein radius"
    return assumed


def _model(config: Config) -> str:
    lens = config.lens
    stars = config.stars
    masses = {
        "power-law": f"a power-law mass function of slope {stars.mass_slope:g} over a factor of"
        f" {stars.mass_range:g} in mass",
        "equal": "equal masses",
    }.get(stars.mass_function, f"a {stars.mass_function.title()} mass function with remnants")
    patterns = (
        "The magnification patterns were static maps, analysed after Poindexter & Kochanek (2010)."
        if lens.has_maps
        else "The stars in the magnification patterns moved, as in Poindexter & Kochanek (2010)."
        f" We took them to have {masses}, and {_dispersion(config)}."
    )
    sentences = [patterns, f"The source was assumed to be {source_of(config)}."]
    images = lens.leading_images
    if any(lens.delays_days):
        text = f"The delays were {listed([f'{one.delay_days:g}' for one in images])} days"
        uncertain = any(one.delay_error_days or one.delay_range_days for one in images)
        if uncertain and config.estimator != "search":
            text += ", and the networks' simulations drew them within their errors"
        sentences.append(f"{text}.")
    if any(one.systematic_error_mag for one in images):
        errors = listed([f"{one.systematic_error_mag:g}" for one in images])
        sentences.append(f"Systematic errors of {errors} mag were added in quadrature.")
    if any(one.systematic_errors_mag for one in images):
        sentences.append(
            "For the networks, each band and telescope had its own, from its nightly scatter."
        )
    return " ".join(sentences)


def _priors(subject: Subject) -> str:
    config = subject.run.config
    words = []
    geometry = lens_geometry(config.lens, config.cosmology)
    declared = Prior(config, geometry, level_priors(config.nuisances)).distributions
    for name in numbers.in_order({name for one in subject.answers for name in one.values}):
        parameter = PARAMETERS[name]
        if name not in declared:
            continue
        if any(one.varies(name) for one in subject.answers):
            span = "over all angles" if parameter.period else _span(declared[name])
        elif name == "fraction_scale" or parameter.period:
            continue  # the first is in the stellar fractions above
        else:
            span = f"fixed at {subject.prior.values[name][subject.prior.weight > 0][0]:.3g}"
        label = numbers.in_a_sentence(name)
        if parameter.shown_units and not parameter.period:
            label += f" ({parameter.shown_units})"
        words.append(f"{label} {span}")
    return (
        f"The priors were: {'; '.join(words)}; and a Gaussian velocity of"
        f" {subject.summary['prior_sigma_kms']:.0f} km/s in each coordinate about the frame of the"
        f" microwave background. {_offsets(config)}"
    )


def _offsets(config: Config) -> str:
    free = f"a free offset, with a prior of {config.prior.offset_mag:g} mag"
    errors_mag = ratio_errors_mag(config)
    if errors_mag is None:
        return f"Each image had {free}."
    text = (
        "The images' mean levels were compared with their unmicrolensed flux ratios, with allowance"
        " for dust and for a floor on the photometry's errors."
    )
    lacking = np.array(list(config.lens.light_curves))[np.isnan(errors_mag)].tolist()
    return f"{text} With no such ratio, {listed(lacking)} had {free}." if lacking else text


def _span(prior: Distribution) -> str:
    if isinstance(prior, Nodes) and not isinstance(prior, Cells):
        return f"at {listed([f'{node:g}' for node in prior.nodes], 'or')}, all equally likely"
    low, high = prior.at(np.array([0.0, 1.0]))
    if isinstance(prior, Lag):
        return f"from {low:.3g} to {high:.3g}, uniform in log(1 + lag)"
    if not getattr(prior, "logarithmic", False):
        return f"uniform from {low:.4g} to {high:.4g}"
    span = f"from {low:.3g} to {high:.3g}"
    nodes = getattr(prior, "nodes", [low, high])
    if np.ptp(np.diff(np.log10(nodes))) < 1e-3:
        return f"log-uniform {span}"
    centres = listed([f"{node:g}" for node in nodes])
    return f"{span}, log-uniform within equally likely cells about {centres}"


def _checks(part: dict[str, Any]) -> str:
    def coverage(level: int) -> str:
        shares = [one[f"coverage{level}"] for one in part["calibration"].values()]
        return " to ".join(dict.fromkeys(f"{end:.0%}" for end in (min(shares), max(shares))))

    text = (
        f"On {part['held_out_truths']:,} simulations from {part['held_out_fields']} star fields"
        f" that took no part in training, their 68% and 95% intervals held {coverage(68)} and"
        f" {coverage(95)} of the truths, depending on the parameter (Talts et al. 2018), and"
        f" {part['typicality']:.1%} of those simulations looked odder than the data."
    )
    return text if part["checks_passed"] else f"{text} These networks failed their checks."
