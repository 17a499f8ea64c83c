"""The report as one HTML file, and a run's summary for Jupyter."""

import base64
import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from q2237dask.config import to_toml
from q2237dask.errors import InputError
from q2237dask.lenses.assumptions import model_notes
from q2237dask.photometry import triplet_systematic_errors
from q2237dask.posteriors.scores import LEAST_TYPICAL, UNMEASURED_BITS
from q2237dask.report import methods, size_table, style
from q2237dask.report.answer import answer_of, statements_of
from q2237dask.report.delays import delay_section
from q2237dask.report.figures import FigureEntry, figures
from q2237dask.report.frames import new_figure
from q2237dask.report.latex import latex_table
from q2237dask.report.numbers import image_rows
from q2237dask.report.subject import Subject
from q2237dask.report.templating import TEMPLATES
from q2237dask.results import Results
from q2237dask.store.files import replacing, write_text

_WIDE_INCHES = 4.5


@dataclass(frozen=True)
class _Drawn:
    """A figure as the page shows it, or the reason that it is ``missing``."""

    name: str
    title: str
    caption: str
    section: str
    inches: float = 0.0
    svg_base64: str = ""
    missing: str = ""

    @property
    def wide(self) -> bool:
        """Whether it spans both of the page's columns."""
        return self.inches > _WIDE_INCHES


def render_page(
    run: Results,
    posteriors: dict[str, xr.Dataset],
    summary: dict[str, Any],
    figures_folder: Path,
    with_figures: bool = True,
) -> str:
    """The whole report, which shows without any other file.

    Each figure's PDF and the LaTeX table are saved in ``figures_folder``, which lies beside the
    page.
    """
    config = run.config
    subject = Subject(run, posteriors, summary)
    figures_folder.mkdir(parents=True, exist_ok=True)
    drawn = []
    with style.own_settings():
        for name, entry in figures().items():
            # One left by an earlier report would pass for this one's.
            (figures_folder / f"{name}.pdf").unlink(missing_ok=True)
            if with_figures and subject.has(entry.needs) and entry.in_report(subject):
                drawn.append(_draw(subject, name, entry, figures_folder))
    latex = latex_table(config.lens.name, summary)
    manifest = run.folder.manifest()
    write_text(figures_folder / "table.tex", latex)
    paragraph = methods.methods(subject, manifest["versions"]["q2237dask"])
    assumed = model_notes(config.lens)
    return TEMPLATES.get_template("page.html").render(
        **answer_of(summary),
        survey_link=_survey_link(run, figures_folder.parent),
        config=config,
        config_toml=to_toml(config),
        reweighted=subject.main.draws.attrs["reweighted"],
        figures=drawn,
        size_table=size_table,
        images=image_rows(config),
        delays=delay_section(subject),
        model_notes=assumed,
        notes=[note for note in run.photometry.attrs.get("notes", []) if note not in assumed],
        least_typical=LEAST_TYPICAL,
        unmeasured_bits=UNMEASURED_BITS,
        slider=_slider(subject),
        latex=latex,
        methods=paragraph,
        references=methods.references(paragraph),
        manifest=manifest,
        photometry=run.photometry.attrs,
        triplets_mag=triplet_systematic_errors(run.photometry),
    )


def summary_html(run: Results) -> str:
    """The answer and its warnings, or the progress so far. It reads no trial."""
    template = TEMPLATES.get_template("summary.html")
    if (run.path / "summary.json").exists():
        return template.render(**statements_of(run.summary), config=run.config, path=run.path)
    done = None
    if run.has_trials:
        done = run.outcome("search").progress()["batches_done"]
    return template.render(summary=None, config=run.config, path=run.path, done=done)


def _slider(subject: Subject) -> dict[str, Any] | None:
    if not subject.has("trials"):
        return None
    from q2237dask.report.slider import slider_data  # a run without the search does not load it

    return slider_data(subject)


def _survey_link(run: Results, folder: Path) -> str | None:
    """The address, from a page in ``folder``, of the page of the survey that holds this run."""
    survey = run.path.parent.parent
    if run.path.parent.name != "lenses" or not (survey / "survey.json").is_file():
        return None
    return Path(os.path.relpath(survey / "report.html", folder)).as_posix()


def _draw(subject: Subject, name: str, entry: FigureEntry, folder: Path) -> _Drawn:
    caption = entry.caption
    if subject.has("trials"):
        caption = f"{caption} {entry.of_search}".strip()
    heading = (name, entry.title, caption, entry.section)
    figure, ax = new_figure(entry.frame(subject))
    try:
        entry.draw(ax, subject)
    except InputError as error:
        return _Drawn(*heading, missing=str(error))
    with replacing(folder / f"{name}.pdf") as temporary:
        figure.savefig(temporary, format="pdf", dpi=220, metadata={"CreationDate": None})
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return _Drawn(*heading, figure.get_figwidth(), base64.b64encode(svg.getvalue()).decode())
