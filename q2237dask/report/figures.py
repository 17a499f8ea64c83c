"""Every figure by name, with its size and caption, and the function that draws one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import xarray as xr
from matplotlib.axes import Axes

from q2237dask.errors import InputError
from q2237dask.model.parameters import PARAMETERS, Parameter
from q2237dask.physics.disk import HALF_LIGHT_RADII
from q2237dask.posteriors.verdicts import MEASURED
from q2237dask.report import (
    band_figures,
    contours,
    delays,
    level_figure,
    light_curves,
    numbers,
    parameter_figures,
    ranks,
    relation,
    search_figures,
    simulation_figures,
)
from q2237dask.report.frames import Frame, new_figure
from q2237dask.report.subject import Subject, require
from q2237dask.results import Results
from q2237dask.simulation.nights import Nights

# A parameter's figure has the parameter's name. These also keep the names of the release.
_RELEASED_NAMES = {
    "mean_mass_msun": "mean_mass",
    "speed_kms": "speed",
    "position_angle_deg": "position_angle",
    "axis_angle_deg": "axis_angle",
    "disk_radius_cm": "disk_radius",
    "cos_inclination": "inclination",
    "disk_angle_deg": "disk_angle",
}
_REMARKS = {
    "mean_mass_msun": "Of the stars and remnants in front of the images.",
    "position_angle_deg": "Only rotation and parallax tell a direction from its opposite, so"
    " expect two peaks 180° apart.",
    "axis_angle_deg": "Images vary fastest where it crosses their ridges.",
    "disk_radius_cm": f"Half of the light comes from within {HALF_LIGHT_RADII:.2f} times this,"
    " whatever the profile.",
    "disk_angle_deg": "A face-on disk has no major axis, and adds to every angle alike.",
}


def _legend_inches(entries: int, columns: int) -> float:
    return 0.1 + 0.15 * -(-entries // columns)


def _column(subject: Subject) -> Frame:
    """One column of a journal's page, with room for a verdict and a legend of the segments."""
    segments = len(subject.run.config.segments) if subject.has("trials") else 0
    return Frame(top=0.15 + _legend_inches(len(subject.answers) + segments + 3, 3))


def _square(subject: Subject) -> Frame:
    return Frame(width=2.85, height=2.85, left=0.75, top=_column(subject).top)


def _dated(subject: Subject, height: float) -> Frame:
    entries = len(list(light_curves.series(subject.run, subject.run.photometry))) + 2
    top = _legend_inches(entries, light_curves.LEGEND_COLUMNS)
    return Frame(width=6.7, height=height, left=0.7, top=top)


def _light_curves(subject: Subject) -> Frame:
    each = 1.5 if light_curves.bands_of(subject.run) else 1.1
    return _dated(subject, each * len(subject.run.config.lens.light_curves))


def _pairs(subject: Subject) -> Frame:
    each = 1.7 if light_curves.has_fit(subject.run) else 1.3
    return _dated(subject, max(each * (len(subject.run.config.lens.light_curves) - 1), 2.2))


def _is_explained(subject: Subject) -> bool:
    """Whether the summary says what the answer rests on. A run without its network cannot."""
    return any("drivers" in part for part in subject.summary["estimators"].values())


def _tracks(subject: Subject) -> Frame:
    images = len(subject.run.config.lens.images)
    columns = min(images, search_figures.TRACK_COLUMNS)
    rows = -(-images // columns) * max(len(subject.run.config.segments), 1)
    side = 6.6 / (1.04 * columns - 0.04)
    return Frame(6.8, side * (1.17 * rows - 0.17), left=0.08, right=0.72, bottom=0.22, top=0.28)


def _offsets(subject: Subject) -> Frame:
    rows = -(-(len(subject.run.config.lens.light_curves) - 1) // search_figures.OFFSET_COLUMNS)
    return Frame(width=6.75, height=1.7 * (1.32 * rows - 0.32))


def _corner(subject: Subject) -> Frame:
    side = max(1.3 * len(contours.corner_names(subject)), 3.0)
    return Frame(side, side, left=1.15, right=0.15, bottom=1.15, top=0.2)


def _has_bands(subject: Subject) -> bool:
    return bool(light_curves.bands_of(subject.run))


def _has_span(subject: Subject) -> bool:
    return not Nights.from_photometry(subject.run.config, subject.run.observed).is_single_epoch


def _bears_on_velocity(subject: Subject) -> bool:
    return any(map(subject.adds_to_prior, ("speed_kms", "position_angle_deg", "axis_angle_deg")))


@dataclass(frozen=True)
class FigureEntry:
    """How a figure is drawn, what the page says of it, and when the page has it."""

    title: str
    section: str  # of the page
    draw: Callable[[Axes, Subject], None]
    caption: str
    frame: Callable[[Subject], Frame] = _column
    in_report: Callable[[Subject], bool] = lambda subject: True
    needs: str | None = None  # an estimator's name, or what one offers
    of_search: str = ""  # ends the caption where the search ran


_OF_THE_RUN = {
    "likelihoods": FigureEntry(
        "Likelihoods",
        "answer",
        parameter_figures.draw_likelihoods,
        "How well each value explains the data, which is the posterior divided by the prior. A flat"
        " curve says nothing, and one that falls to about the dotted line rules out that side. Any"
        " grey points are published values with their 68% intervals, from their authors' own data"
        " and priors. Sizes are converted as for a thin disk, and a triangle is a lower limit.",
        parameter_figures.likelihood_frame,
    ),
    "fit": FigureEntry(
        "Simulated microlensing that follows the data",
        "fit",
        simulation_figures.draw_fit,
        "The lines are simulations, and have not been bent toward the data. Over a thousand"
        " of them were drawn in proportion to their posterior"
        " probability, and each image took the track among them that matches it best. So the"
        " images' tracks come from different draws of the parameters: they show what the"
        " posterior allows, and not one best model. The points are the data less a freely fitted"
        " curve for the quasar (bottom), at the lens's nominal delays, and less a constant for"
        " each image, telescope and band. The strips show what is left, which exceeds the errors"
        " where none of so few tracks has the data's details. Any paler lines are the next best"
        " sets of tracks, moved by the difference that their own quasar curves make.",
        lambda subject: _dated(subject, simulation_figures.fit_inches(subject)),
        needs="fit",
        in_report=_is_explained,
    ),
    "structure_functions": FigureEntry(
        "Structure functions",
        "fit",
        simulation_figures.draw_structure_functions,
        "How much each image's microlensing changes over a given time (root mean square), after"
        " smoothing and less the mean of all the images. The bands hold simulations drawn from the"
        " posterior, with noise and a variable quasar, and not chosen to match. Data that lie"
        " outside them vary in a way that the answer does not explain.",
        simulation_figures.structure_frame,
        needs="fit",
        in_report=_is_explained,
    ),
    "levels": FigureEntry(
        "Mean levels",
        "data",
        level_figure.draw_levels,
        "Each image's mean magnitude less what its unmicrolensed flux gives, or else the macro"
        " model, and less the mean of the images. Brighter is upward. A small disk spreads the"
        " images apart, and most in the blue. Dust, the quasar's change over the delays and the"
        " floor on the errors spread them too; the fit allows for those, and the bars do not.",
        lambda _: Frame(left=0.75, top=0.3),
        level_figure.shows_levels,
    ),
    "differences": FigureEntry(
        "Differences between images",
        "data",
        light_curves.draw_differences,
        "The quasar's own variation cancels in these, and what changes is microlensing. An image"
        " that lags or leads the first is interpolated between its close nights. Errors include"
        " the systematic term.",
        _pairs,
        _has_span,
        of_search="The search fits each segment on its own stars. The lines are its best fits, and"
        " the strips show the data less those.",
    ),
    "colours": FigureEntry(
        "Colour differences",
        "data",
        band_figures.draw_colours,
        "One image's colour less the first image's, about its median. A disk that is smaller in the"
        " blue makes an image bluer (upward) as microlensing brightens it; one of the same size in"
        " every band leaves these flat. Nothing is interpolated: two bands are taken within"
        f" {band_figures.SAME_NIGHT_DAYS:g} day, and delayed images within"
        f" {band_figures.LONGEST_MISMATCH_DAYS:g} days of their delay. The estimator uses every"
        " night.",
        _pairs,
        lambda subject: _has_bands(subject) and _has_span(subject),
    ),
    "light_curves": FigureEntry(
        "Light curves",
        "photometry",
        light_curves.draw_light_curves,
        "Nightly means, with the systematic term in their errors.",
        _light_curves,
        _has_span,
        of_search="Any time delays are taken out, as the search fits them, and it fits only the"
        " shaded segments, if there are any.",
    ),
    "size_wavelength": FigureEntry(
        "Size against wavelength",
        "sizes",
        band_figures.draw_size_wavelength,
        "One power law is fitted to all the bands, which are marked along the bottom. The dashed"
        " line has a thin disk's slope of 4/3, and passes through the median in the first band.",
        lambda _: Frame(width=2.85, height=2.5, left=0.8, top=0.85),
        _has_bands,
    ),
    "ranks": FigureEntry(
        "Calibration",
        "checks",
        ranks.draw_ranks,
        "A rank is the posterior's probability below the truth. Right intervals give flat"
        " histograms, mostly within the grey band; narrow ones give a U, and cautious ones a hump."
        " In the grey part of the last panel, such light curves seldom tell anything.",
        ranks.held_out_frame,
        needs="ranks",
    ),
    "typicality": FigureEntry(
        "Data against simulations",
        "checks",
        simulation_figures.draw_typicality,
        "Above, for light curves: the root-mean-square change over each lag (the structure"
        " function), and about the mean (rms), of each image's smoothed microlensing less the mean"
        " of the images. Below:"
        " how far each number that typicality compares lies from the simulations', alone or given"
        " the others, whichever is odder. One or two near 3 are to be expected by chance.",
        simulation_figures.typicality_frame,
        needs="typicality",
    ),
    "corner": FigureEntry(
        "Corner plot",
        "together",
        contours.draw_corner,
        "Each pair of the parameters that the data measure or limit. Contours hold 68% and 95%.",
        _corner,
        lambda subject: len(contours.constrained_names(subject)) > 1,
    ),
    "velocity": FigureEntry(
        "Velocity",
        "together",
        contours.draw_velocity,
        "Contours hold 25%, 68% and 95% of the shaded posterior and of the prior. East is to the"
        " left. The CMB point is how a lens at rest in the frame of the microwave background would"
        " seem to move.",
        _square,
        _bears_on_velocity,
        of_search="Other contours hold 68% and 95% of a second estimator's posterior, or 68% of"
        " one segment's.",
    ),
    "mass_speed": FigureEntry(
        "Mass against speed",
        "together",
        contours.draw_mass_speed,
        "Contours hold 25%, 68% and 95% of the shaded posterior. Heavier stars crossed faster give"
        " much the same light curves, along the dashed line, so the velocity prior bears on the"
        " mass.",
        _square,
        lambda subject: any(map(subject.adds_to_prior, ("mean_mass_msun", "speed_kms"))),
    ),
    "mass_functions": FigureEntry(
        "Mass functions",
        "together",
        parameter_figures.draw_mass_functions,
        "The run's stars at the median mean mass, beside populations 10 Gyr old with their"
        " white dwarfs (WD), neutron stars (NS) and black holes (BH). The shape is assumed.",
        lambda subject: Frame(left=0.75, top=_column(subject).top),  # for ticks such as 0.001
        in_report=lambda subject: subject.main.verdict("mean_mass_msun") == MEASURED,
    ),
    "time_delays": FigureEntry(
        "Microlensing time delays",
        "delays",
        delays.draw_delays,
        delays.CAPTION,
        delays.frame_for,
        delays.has_delays,
    ),
    "tracks": FigureEntry(
        "Tracks",
        "search",
        search_figures.draw_tracks,
        "The best fit's path across each image's pattern, which is turned to its angle on the sky."
        " The source moves against the lens. The stars move too: the patterns are those of the"
        " segment's middle date, blurred by the disk, whose half-light ellipse marks the start."
        " A best fit is one example among many. It is chosen from within the 95% intervals of the"
        " search's mass, speed and radius, under the run's own prior.",
        _tracks,
        needs="trials",
    ),
    "offsets": FigureEntry(
        "Offsets",
        "search",
        search_figures.draw_offsets,
        "What each fit adds to the macro model's magnitudes, first image minus each other one,"
        " averaged over the data sets. Each segment has its own offsets, here weighted by the"
        " joint posterior. Dust in front of the other image would make a difference negative.",
        _offsets,
        needs="trials",
    ),
}


def figures() -> dict[str, FigureEntry]:
    """Every figure by name: those of the run as a whole, and one for each parameter."""
    reported = numbers.in_order([name for name, one in PARAMETERS.items() if one.reported])
    return _OF_THE_RUN | {_RELEASED_NAMES.get(n, n): _entry(PARAMETERS[n]) for n in reported}


def _entry(parameter: Parameter) -> FigureEntry:
    name = parameter.name
    meaning = parameter.meaning
    caption = _REMARKS.get(name, "")
    if meaning != parameter.label.lower():
        caption = f"{meaning[0].upper()}{meaning[1:]}. {caption}".strip()
    return FigureEntry(
        parameter.label,
        "parameters",
        partial(parameter_figures.draw_parameter, name=name),
        caption,
        in_report=lambda subject: name not in numbers.RESTATED and subject.adds_to_prior(name),
    )


def plot(
    run: Results | xr.Dataset,
    name: str,
    *,
    ax: Axes | None = None,
    posterior: xr.Dataset | None = None,
    parameters: Sequence[str] | None = None,
) -> Axes:
    """Draw one of the report's figures.

    Parameters
    ----------
    run
        From `open_run`; or from `population`, whose figures are ``"relation"`` and ``"left_out"``.
    name
        Any parameter's, or ``"likelihoods"``, ``"differences"``, ``"light_curves"``, ``"corner"``,
        ``"velocity"``, ``"mass_speed"``, ``"position_angle"``, ``"axis_angle"``, ``"speed"``,
        ``"mean_mass"``, ``"disk_radius"``, ``"inclination"``, ``"disk_angle"`` or
        ``"mass_functions"``. The search adds ``"tracks"`` and ``"offsets"``, a network
        ``"levels"``, ``"fit"``, ``"structure_functions"``, ``"ranks"`` and ``"typicality"``,
        several bands ``"size_wavelength"`` and ``"colours"``, and `microlensing_delays`
        ``"time_delays"``.
    ax
        Where to draw. By default a new figure, which pyplot does not know of. A figure with
        several panels fills the Axes with them; they are its ``child_axes``.
    posterior
        From `posterior`, `infer` or ``run.posteriors``, to show it alone. By default every one
        that the run stored.
    parameters
        Those of the corner plot, in order, such as ``["mean_mass_msun", "speed_kms"]``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(run, xr.Dataset) and "left_out_estimate" in run:
        return _plot_population(run, name, ax)
    if not isinstance(run, Results):
        raise InputError(f"plot needs a run from open_run(path), not {type(run).__name__}")
    entries = figures()
    entry = entries.get(_RELEASED_NAMES.get(name, name))
    if entry is None:
        raise InputError(f"there is no figure {name!r}; choose from {', '.join(entries)}")
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    if posterior is not None:
        if not {"weight", "estimate"} <= set(getattr(posterior, "data_vars", ())):
            raise InputError("posterior must be what q2237dask.posterior or infer returns")
        require(run, posterior.attrs.get("estimator", "search"))
    if entry.needs:
        require(run, entry.needs)
    if parameters is not None and name != "corner":
        raise InputError(f"only the corner plot takes parameters, and not {name!r}")
    chosen = parameters.split(",") if isinstance(parameters, str) else parameters
    subject = Subject(run, posterior, chosen=chosen)
    if ax is None:
        ax = new_figure(entry.frame(subject))[1]
    entry.draw(ax, subject)
    return ax


def _plot_population(found: xr.Dataset, name: str, ax: Axes | None) -> Axes:
    drawings = {
        "relation": (relation.draw_relation, relation.relation_frame),
        "left_out": (relation.draw_left_out, relation.left_out_frame),
    }
    if name not in drawings:
        raise InputError(f"a population has no figure {name!r}; choose from {', '.join(drawings)}")
    draw, frame = drawings[name]
    if ax is None:
        ax = new_figure(frame(found))[1]
    draw(ax, found)
    return ax
