"""One entry of a survey: its checks, and its fit with or without a run of its own."""

import hashlib
import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import xarray as xr

from q2237dask.api.explore import Run
from q2237dask.api.inputs.gathering import gather, photometry_to_fit
from q2237dask.api.inputs.job import Job
from q2237dask.api.inputs.settings import RunOptions, for_photometry, resolve_config
from q2237dask.api.run import carry_out
from q2237dask.api.surveys.admission import Provenance, passed_checks, provenance_of
from q2237dask.api.surveys.entries import Entry, TabledEntry
from q2237dask.api.surveys.long_table import LensRows
from q2237dask.api.surveys.records import (
    QUANTITIES,
    SHAPES,
    Answer,
    Record,
    fitted_record,
    packed,
    packed_settings,
)
from q2237dask.api.surveys.store import SurveyStore
from q2237dask.api.surveys.table import DONE, earlier_path
from q2237dask.cluster.connection import Connection
from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.process import tune_process
from q2237dask.cluster.progress import console
from q2237dask.cluster.retries import Retrying, transient_cause
from q2237dask.config import Config, load_config
from q2237dask.config.files import read_settings
from q2237dask.errors import InputError
from q2237dask.neural.learned.learned_folder import LearnedFolder
from q2237dask.neural.pretrained.estimator import Pretrained, judged
from q2237dask.neural.pretrained.weights import weights_of
from q2237dask.posteriors.sizes import with_wavelength
from q2237dask.store import files
from q2237dask.store.identity import photometry_digest
from q2237dask.store.run_folder import RunFolder
from q2237dask.store.variables import FORMAT_VERSION

Result = TypeVar("Result")
_ONE_AT_A_TIME = Lock()  # matplotlib's settings and Python's warning filters are the process's


@dataclass(frozen=True)
class Request:
    """An entry that has yet to be checked."""

    entry: Entry
    overrides: Mapping[str, Any]
    estimator: str | None  # that the command names
    usual_estimator: str | None  # for a lens that has no record, if no setting names one
    wants_run: bool
    rows: LensRows | None  # of the survey's table of photometry
    given: str | None  # a digest of its rows in both tables, and of the settings
    stored: Mapping[str, Any]  # the ``about`` of its last record
    resolved: Config | None  # the settings with the macro models that were fitted then


@dataclass(frozen=True)
class Checked:
    """An entry that is ready to be fitted."""

    config: Config
    observed: xr.Dataset
    path: Path
    estimators: list[str]
    needs_cluster: bool
    wants_run: bool
    worker_bytes: float
    provenance: Provenance
    warnings: list[str]
    earlier: Path | None  # where the run now in ``path`` goes, if it cannot be carried on
    about: dict[str, Any]  # what its record needs, for a repeat to know it by
    resolved: Config | None  # as in `Request`


def check(out: Path, request: Request) -> Checked | Record:
    """Refuse all that `run` would before its work. A finished or refused entry gives its record."""
    settled = _or_failure(partial(_settings, request), {}, None)
    if isinstance(settled, Record):
        return settled
    config, about = settled
    resolved = config if about["has_macro_model"] else None
    return _or_failure(partial(_check, out, request, config, about), about, resolved)


def fit(lens: Checked, figures: bool, cluster: Connection | None = None) -> Record:
    """Fit a lens. If it has a run, its report has ``figures`` or not. A failure is a record too."""
    return _or_failure(partial(_fit, lens, figures, cluster), lens.about, lens.resolved)


def do_batch(
    survey: RunHandle, number: int, lenses: Sequence[Request | Checked], figures: bool
) -> list[Checked | Record]:
    """A Dask task: check and fit these. One that needs the whole cluster is only checked."""
    tune_process()
    found = []
    for lens in lenses:
        survey.check()
        with _ONE_AT_A_TIME:
            state = check(Path(survey.path), lens) if isinstance(lens, Request) else lens
            if isinstance(state, Checked) and not state.needs_cluster:
                state = fit(state, figures)
        found.append(state)
    return found


def digest(*parts: Any) -> str:
    """A digest of plain values, and of the form in which this release keeps a record."""
    text = json.dumps([parts, FORMAT_VERSION, QUANTITIES, SHAPES], default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def has_same_weights(about: Mapping[str, Any]) -> bool:
    """Whether the file of weights that made a pretrained lens's record is still the same."""
    path, name = about["weights"]
    try:
        return weights_of(_with_weights(path)).name == name
    except InputError:
        return False


@cache
def _with_weights(path: str | None) -> Config:
    return load_config("quick", overrides={"pretrained.weights": path})


def make_stored_run(path: Path) -> None:
    """Make the run and the report of a lens in the folder ``path``, from its survey's store."""
    store = SurveyStore(path.parent.parent)
    folder = f"{path.parent.name}/{path.name}"
    about = store.about(folder)
    if not about:
        raise InputError(f"{path} holds no run, and its survey has no lens with that folder")
    if about["row"]["status"] != DONE:
        raise InputError(f"{path} holds no run, as that lens failed: {about['row']['status']}")
    if about["estimator"] != Pretrained.name or not has_same_weights(about):
        raise InputError(
            f"{path} holds no run, and a new one would not be that of its row; repeat the survey"
        )
    parts = store.unpacked(folder)
    _make_run(parts.settings("config"), parts.photometry(), path, about["is_tabled"], True, None)


def in_folder_or_afresh(
    out: Path, entry: Entry, work: Callable[[RunFolder], Result]
) -> tuple[Result, Path | None]:
    """Do ``work`` on the entry's run, or else on an empty folder if only that run is in the way.

    That is so after new nights, new priors or a new release. Returns the work's result, and the
    path to which a run in the way should be moved, or None.
    """
    folder = RunFolder(out / entry.folder)
    try:
        return work(folder), None
    except InputError as error:
        if transient_cause(error) or not folder.path.exists():
            raise
    earlier = earlier_path(out, entry.folder_name)
    return work(RunFolder(earlier)), earlier


def _settings(request: Request) -> tuple[Config, dict[str, Any]]:
    """An entry's settings before its photometry is read, and the start of its record's ``about``.

    Macro models are fitted to its positions unless they were, under these very settings.
    """
    arguments = request.entry.arguments(request.overrides)
    options = RunOptions(**arguments)
    written = read_settings(options.config)
    key = digest(written.tables, sorted(written.own_keys), arguments)
    is_named = "estimator" in {*written.own_keys, *(options.overrides or ())}
    estimator = request.estimator
    if estimator is None and not is_named:
        estimator = request.stored.get("estimator", request.usual_estimator)
    config = request.resolved
    if config is None or key != request.stored["settings"]:
        config = resolve_config(
            written,
            arguments.get("data"),
            None,
            options.overrides,
            lens=options.lens,
            bands=options.bands,
        )
    about = {
        "settings": key,
        "given": request.given,
        "has_macro_model": config.lens.origin == "positions",
        "is_tabled": isinstance(request.entry, TabledEntry),
        "estimator": estimator or config.estimator,
        "is_estimator_open": estimator is None and not is_named,
    }
    return config, about


def inputs_of(request: Request) -> tuple[Config, xr.Dataset | None]:
    """An entry's settings, and its photometry if that is in the survey's table."""
    return _inputs(request, *_settings(request))


def _inputs(
    request: Request, config: Config, about: Mapping[str, Any]
) -> tuple[Config, xr.Dataset | None]:
    changes = {"estimator": about["estimator"]}
    photometry = None
    if about["is_tabled"]:
        if request.rows is None:
            raise InputError("the table of photometry has no row of this lens")
        photometry = request.rows.photometry(config)
        # With one seed all lenses have the same draws, whose chance errors add up in a population.
        changes["seed"] = zlib.crc32(f"{config.seed} {request.entry.name}".encode())
        # The survey's bands are those to fit where a lens has them.
        held = [band for band in config.data.bands or () if band in photometry.attrs["bands"]]
        if held:
            changes["data.bands"] = held
    return load_config(config, overrides=changes), photometry


def _check(
    out: Path, request: Request, resolved: Config, about: Mapping[str, Any]
) -> Checked | Record:
    options = RunOptions(*_inputs(request, resolved, about))

    def job_in(folder: RunFolder) -> tuple[Job, xr.Dataset]:
        config, observed = gather(options, folder, photometry_to_fit)
        if about["is_estimator_open"]:
            config, choice = for_photometry(config, observed)
            observed.attrs["notes"] += [f"Warning: {note}" for note in choice]
        if any(folder.path.glob("[!.]*")):
            difference = folder.changes_since_start(config, photometry=photometry_digest(observed))
            if difference:
                folder.refuse(difference)
        return Job.of(config, observed, folder.path, insist=request.estimator is not None), observed

    (job, observed), earlier = in_folder_or_afresh(out, request.entry, job_in)
    notes = observed.attrs["notes"]
    warnings = [note.removeprefix("Warning: ") for note in notes if note.startswith("Warning")]
    warnings += [note.removeprefix("Warning: ") for note in job.notes]
    weights = None
    if Pretrained.name in job.estimators:
        weights = [job.config.pretrained.weights, weights_of(job.config).name]
    settings = job.config.model_dump(exclude={"data": {"paths"}}, exclude_none=True)
    fitted = digest(settings, photometry_digest(observed, labelled=True), weights)
    path = out / request.entry.folder
    has_run = path.exists() and earlier is None
    lens = Checked(
        job.config,
        observed,
        path,
        list(job.estimators),
        needs_cluster=any(one.needs_cluster for one in job.estimators.values()),
        wants_run=request.wants_run or has_run or list(job.estimators) != [Pretrained.name],
        worker_bytes=job.worker_bytes,
        provenance=provenance_of(job.config, observed),
        warnings=warnings,
        earlier=earlier,
        about={**about, "estimator": job.config.estimator, "fitted": fitted, "weights": weights},
        resolved=resolved if about["has_macro_model"] else None,
    )
    stored = request.stored
    is_stored = (stored.get("fitted"), stored.get("settings")) == (fitted, about["settings"])
    is_stored = is_stored and stored["row"]["status"] == DONE and earlier is None
    try:
        is_finished = has_run and _is_finished(job, observed)
        if is_stored and (is_finished or not lens.wants_run):
            return Record({**stored, **lens.about}, None)
        if is_finished:
            return _record_of(lens, _answer_of_run(lens))
    except InputError as error:  # whatever is damaged, the fit makes again
        if transient_cause(error):
            raise
    return lens


def _is_finished(job: Job, observed: xr.Dataset) -> bool:
    """Whether the run has all that the job asks for. A damaged one raises an error."""
    folder = RunFolder(job.path)
    if not (folder.path / "report.html").exists() or folder.report_changes(job.config):
        return False
    run = Run(folder.path)
    stores = [*run.path.glob("posterior*.zarr"), *run.path.glob("*/posterior.zarr")]
    for store in stores:
        if store.parent == run.path or store.parent.name in job.estimators:
            files.open_dataset(store).load()
    if not all(run.outcome(name).is_reported(run.summary) for name in job.estimators):
        return False
    if "pretrained" in job.estimators:
        used = run.summary["estimators"]["pretrained"]["weights"]
        if used != weights_of(job.config).name:
            return False
    same_photometry = folder.inputs().get("photometry") == photometry_digest(observed)
    return same_photometry and run.config.search.batches == job.config.search.batches


def _fit(lens: Checked, figures: bool, cluster: Connection | None) -> Record:
    # A second attempt finds the earlier run moved already, and its own in that run's place.
    if lens.earlier is not None and not lens.earlier.exists():
        if RunFolder(lens.path).in_use():
            raise InputError(f"another run is using {lens.path}")
        lens.earlier.parent.mkdir(exist_ok=True)
        lens.path.rename(lens.earlier)
    if not lens.wants_run:
        return _record_of(lens, _pretrained_answer(lens))
    _make_run(lens.config, lens.observed, lens.path, lens.about["is_tabled"], figures, cluster)
    return _record_of(lens, _answer_of_run(lens))


def _make_run(
    config: Config,
    observed: xr.Dataset,
    path: Path,
    is_tabled: bool,
    figures: bool,
    cluster: Connection | None,
) -> None:
    """A lens from the survey's tables gets its photometry as a file in its run."""
    if is_tabled:
        config = load_config(
            config, overrides={"data.paths": [str(RunFolder(path).given_photometry)]}
        )
    job = Job.of(config, observed, path, insist=True)
    data = observed if is_tabled else None
    carry_out(job, observed, cluster, None, console(True), data, figures=figures)


def _pretrained_answer(lens: Checked) -> Answer:
    """The posterior, checks and warnings that a run would have, with nothing written."""
    estimator = Pretrained(lens.config, lens.observed)
    posterior = with_wavelength(estimator.posterior(), lens.config, lens.observed)
    found = judged(estimator.held_out_scores(posterior), posterior)
    warnings = [*found["warnings"], *lens.observed.attrs.get("doubts", [])]
    return Answer(posterior, estimator.name, found["checks_passed"], warnings)


def _answer_of_run(lens: Checked) -> Answer:
    run = Run(lens.path)
    summary = run.summary
    found = Answer(
        run.posterior.compute(), summary["estimator"], passed_checks(run), summary["warnings"]
    )
    # The report has what it needs of these, and they are nearly all of a run's bytes.
    for bulky in (lens.path / "library", LearnedFolder(lens.path).training_set):
        files.remove(bulky)
    return found


def _record_of(lens: Checked, answer: Answer) -> Record:
    answer = replace(answer, warnings=[*answer.warnings, *lens.warnings])
    record = fitted_record(answer, lens.config, lens.observed, lens.resolved)
    return replace(record, about=record.about | lens.about)


def _or_failure(
    work: Callable[[], Result], about: Mapping[str, Any], resolved: Config | None
) -> Result | Record:
    """A failure's record keeps the lens's macro models, so that a repeat need not fit them."""
    try:
        return Retrying(work)()
    except InputError as error:
        status = str(error)
    except Exception as error:  # a fault of ours in one lens must not lose the other 999
        status = f"{type(error).__name__}: {error}"
    # A lens that an estimator refused is not held to that one.
    about = {key: value for key, value in about.items() if key != "estimator"}
    arrays = {} if resolved is None else packed(packed_settings(resolved))
    return Record({**about, "row": {"status": status}}, arrays)
