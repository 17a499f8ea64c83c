"""Fit many lenses on one cluster, and say what they tell together."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import xarray as xr
from rich.console import Console
from threadpoolctl import threadpool_limits

from q2237dask.api.population import checked_priors, relation_of
from q2237dask.api.surveys import table, work
from q2237dask.api.surveys.admission import refuse_repeats
from q2237dask.api.surveys.covariates import COVARIATES, MASS
from q2237dask.api.surveys.entries import Entry
from q2237dask.api.surveys.planning import plan_of
from q2237dask.api.surveys.records import Record
from q2237dask.api.surveys.requests import MOST_CHECKED_FIRST, MOST_IN_A_SMALL_SURVEY, Requests
from q2237dask.api.surveys.store import SurveyStore
from q2237dask.api.surveys.survey_file import SurveyFile, read_survey
from q2237dask.api.surveys.table import DONE, PARAMETERS, Row, distinct_names
from q2237dask.api.surveys.work import Checked
from q2237dask.cluster.connection import ClusterChoice, Connection, cluster_to_start, connect
from q2237dask.cluster.dashboard import STATUS, directions
from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.progress import console, progress
from q2237dask.cluster.retries import Retrying
from q2237dask.cluster.submission import run_apart
from q2237dask.errors import InputError
from q2237dask.populations.hierarchy import RELATION
from q2237dask.populations.members import SIZE
from q2237dask.posteriors.estimator import PROCESS_BYTES
from q2237dask.report.survey import warnings_of, write_survey_page
from q2237dask.store import files
from q2237dask.store.run_folder import RunFolder

_LARGEST_BATCH = 32
_FEWEST_BATCHES = 32  # so that a small survey keeps many workers busy too
_FATAL = (
    "every worker that tried it died, most likely of too little memory or walltime; give the"
    " workers more"
)

States = dict[int, Checked | Record]  # by the entry's number; one that is not checked has none


def survey(
    file: str | Path,
    *,
    out: str | Path,
    estimator: str | None = None,
    cluster: ClusterChoice = None,
    workers: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    runs: bool | None = None,
    figures: bool | None = None,
    quiet: bool = False,
) -> dict[str, Any]:
    """Fit every lens of a survey's file. The same call again fits only those that have changed.

    A lens that fails stops no other. ``out`` gets lenses.csv, lenses.zarr, likelihoods.csv,
    lenses.tex and report.html. The other parameters are those of :func:`run`.

    Parameters
    ----------
    runs
        Whether each pretrained lens gets its own run and report now, under ``lenses``. By default
        it does in a list of up to 100 ``[[lenses]]``. :func:`open_run` makes any other later.
    figures
        Whether those reports have figures, which take far longer than a pretrained fit. By default
        they do in a survey of up to 100. True also asks for the runs.

    Returns
    -------
    dict
        ``lenses``, with the rows of lenses.csv; ``failed``, with the names of those whose
        ``status`` is not "done"; ``populations``, by name; ``refusals``, which says why any
        other was not fitted; and the path of the ``report``.
    """
    survey_file = read_survey(file)
    entries = survey_file.entries
    target = Path(out).expanduser().absolute()
    _check_relation(survey_file, target)
    cluster_to_start(cluster, workers)
    if target.is_file() or (not (target / table.RECORD).exists() and any(target.glob("[!.]*"))):
        raise InputError(
            f"{target} is not an empty folder, and holds no survey; choose another --out"
        )
    terminal = console(quiet)
    for warning in survey_file.warnings:
        terminal.print(f"Warning: {warning}", style="yellow")
    states: States = {}
    with RunFolder(target).locked("another survey is using"), ExitStack() as stack:
        table.begin_record(target)
        handle = RunHandle.start(target)
        store = _store_to_add_to(target)
        requests = Requests(
            survey_file, store, _with_seed(overrides, seed), estimator, runs, figures
        )
        tell = _teller(terminal)

        @cache
        def connection() -> Connection:
            needs = [one.worker_bytes for one in states.values() if isinstance(one, Checked)]
            started = cluster_to_start(cluster, workers, max(needs, default=2 * PROCESS_BYTES))
            made = stack.enter_context(connect(cluster, started))
            terminal.print(directions(made.client, [STATUS], stack))
            return made

        def keep(number: int, state: Checked | Record) -> None:
            tell(entries[number], state)
            if isinstance(state, Record):
                Retrying(store.put)(entries[number].folder, state)
                state = Record(state.about)  # the store has its arrays
            states[number] = state

        def write_table() -> list[Row]:
            own = [_row(requests, one, states.get(number)) for number, one in enumerate(entries)]
            rows, copy = Retrying(table.update_table)(target, own)
            if copy is not None:
                terminal.print(f"{table.FILE} as you left it is kept as {copy}")
            return rows

        for number, state in _check_first(requests, target):
            keep(number, state)
        # From here on the table has no row of a fit that is known to be out of date.
        _tell_of_repeats(terminal, write_table(), states)
        try:
            for number, state in _fit_all(requests, dict(states), handle, connection, terminal):
                keep(number, state)
        except BaseException:  # a survey that is stopped keeps what is finished
            Retrying(store.write_batch)()
            write_table()
            raise
        stack.close()
        Retrying(store.write_whole)([_row(requests, one, None) for one in entries])
        rows = write_table()
        if not requests.is_small:
            terminal.print("Fitting the population")
        populations, refusals = _populations(requests, store, rows)
        likelihoods = _export_likelihoods(store, rows)
        Retrying(write_survey_page)(
            target, Path(file).name, rows, populations, refusals, likelihoods, survey_file.warnings
        )
    return {
        "lenses": rows,
        "failed": [row["lens"] for row in rows if row["status"] != DONE],
        "populations": populations,
        "refusals": refusals,
        "report": str(target / "report.html"),
    }


@threadpool_limits.wrap(limits=1)
def plan_survey(
    file: str | Path,
    *,
    out: str | Path | None = None,
    estimator: str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    runs: bool | None = None,
    figures: bool | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Check each entry and estimate its work, without doing any. The parameters are `survey`'s.

    Returns each entry's plan under ``lenses``, beside the totals. In a survey of over 50, most
    pretrained lenses have only their settings checked, as each one's ``checked`` says.
    """
    survey_file = read_survey(file)
    target = None if out is None else Path(out).expanduser().absolute()
    _check_relation(survey_file, target)
    store = None if target is None else SurveyStore(target, skip_damaged=True)
    store = store if store is not None and store.exists() else None
    requests = Requests(survey_file, store, _with_seed(overrides, seed), estimator, runs, figures)
    return plan_of(requests, target, options)


def _with_seed(overrides: Mapping[str, Any] | None, seed: int | None) -> dict[str, Any]:
    return dict(overrides or {}) | ({} if seed is None else {"seed": seed})


def _store_to_add_to(folder: Path) -> SurveyStore:
    """The survey's store, without what a killed process left or what is damaged."""
    files.restore_replaced(folder)
    for leftover in folder.glob(f".*{files.PARTIAL_SUFFIX}"):
        files.remove(leftover)
    store = SurveyStore(folder, skip_damaged=True)
    store.forget_damaged()
    return store


def _check_first(requests: Requests, out: Path) -> Iterator[tuple[int, Checked | Record]]:
    """The entries that have not changed, and the others too if they are few.

    Their mistakes then show before any wait in a queue.
    """
    changed = {}
    for number, entry in enumerate(requests.file.entries):
        if requests.is_unchanged(entry):
            yield number, Record(requests.stored(entry), None)
        else:
            changed[number] = entry
    if len(changed) <= MOST_CHECKED_FIRST:
        with threadpool_limits(1):  # as on a worker; more threads only slow such small sums
            for number, entry in changed.items():
                yield number, work.check(out, requests.request(entry))


class _Calls(Mapping[int, tuple[Any, ...]]):
    """The arguments of each batch's task, which are put together only as it is submitted."""

    def __init__(self, batches: Sequence[Sequence[int]], requests: Requests, states: States):
        self._batches = batches
        self._requests = requests
        self._states = states

    def __getitem__(self, batch: int) -> tuple[Any, ...]:
        entries = self._requests.file.entries
        lenses = [
            self._states.get(number) or self._requests.request(entries[number])
            for number in self._batches[batch]
        ]
        return lenses, self._requests.wants_figures

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return len(self._batches)


def _fit_all(
    requests: Requests,
    states: States,
    handle: RunHandle,
    connection: Callable[[], Connection],
    terminal: Console,
) -> Iterator[tuple[int, Checked | Record]]:
    """A batch of quick lenses is one task. One that needs a library has the cluster in its turn."""
    numbers = range(len(requests.file.entries))
    waiting = [number for number in numbers if not isinstance(states.get(number), Record)]
    if not waiting:
        return
    slow = {n: one for n, one in states.items() if isinstance(one, Checked) and one.needs_cluster}
    quick = [number for number in waiting if number not in slow]
    size = min(math.ceil(len(waiting) / _FEWEST_BATCHES), _LARGEST_BATCH)
    batches = [quick[first : first + size] for first in range(0, len(quick), size)]
    cluster = connection()
    at_once = (lambda: 1) if slow else (lambda: size * cluster.threads())
    with progress(terminal, "lenses", len(waiting), at_once=at_once) as advance:
        while batches:
            calls = _Calls(batches, requests, states)
            suspects = []
            for batch, results in run_apart(cluster, handle, work.do_batch, calls, _FATAL):
                if results is _FATAL and len(batches[batch]) > 1:
                    suspects += batches[batch]
                    continue
                if results is _FATAL:
                    results = [Record({"row": {"status": _FATAL}})]
                for number, state in zip(batches[batch], results, strict=True):
                    yield number, state
                    if isinstance(state, Checked):
                        slow[number] = state
                    else:
                        advance("")
            # Each lens of a batch that killed its workers is tried alone.
            batches = [[number] for number in suspects]
            handle = replace(handle, token=f"{handle.token}-apart")
        for number, lens in sorted(slow.items()):
            cluster.idle_turnovers = 0  # workers that the last lens killed do not count against it
            yield number, work.fit(lens, requests.wants_figures, cluster)
            advance("")


def _teller(terminal: Console) -> Callable[[Entry, Checked | Record], None]:
    """A function that prints an entry's failure or warnings, until it has for many entries."""
    told: set[str] = set()

    def tell(entry: Entry, state: Checked | Record) -> None:
        if isinstance(state, Record):
            lines = [state.row["status"]]
            if state.row["status"] == DONE:
                lines = [f"Warning: {warning}" for warning in warnings_of(state.row)]
        elif state.earlier is not None:
            lines = [
                "its run has other photometry or settings, or is of an earlier release, so it is"
                f" fitted again. The earlier run goes to {state.earlier}"
            ]
        else:
            lines = []
        if not lines or len(told) > MOST_IN_A_SMALL_SURVEY:
            return
        told.add(entry.folder)
        if len(told) > MOST_IN_A_SMALL_SURVEY:
            terminal.print(f"The other lenses' warnings are in {table.FILE}, and on the page.")
            return
        for line in lines:
            terminal.print(f"{entry.name}: {line}", style="yellow")

    return tell


def _tell_of_repeats(terminal: Console, rows: Sequence[Row], states: States) -> None:
    """Warn of two entries that are one lens. Each fit is sound, so only populations refuse."""
    names = distinct_names(rows)
    try:
        refuse_repeats((names[number], one.provenance) for number, one in sorted(states.items()))
    except InputError as refusal:
        terminal.print(f"No population takes both of these: {refusal}.", style="yellow")


def _row(requests: Requests, entry: Entry, state: Checked | Record | None) -> Row:
    own = {"status": "not fitted yet"}
    if isinstance(state, Record):
        own = state.row
    elif state is None and requests.file.photometry is None:
        own = requests.stored(entry).get("row", own)  # only a check can tell if it has changed
    row = {"lens": entry.name, "status": own["status"], "folder": entry.folder}
    cells = {key: one for key, one in entry.columns.items() if key not in table.SURVEY_COLUMNS}
    return row | own | cells


def _check_relation(file: SurveyFile, out: Path | None) -> None:
    added = {} if out is None else table.added_cells(out)
    own: list[Mapping[str, Any]] = [*(entry.columns for entry in file.entries), *added.values()]
    known = list(dict.fromkeys([*COVARIATES, *(key for columns in own for key in columns)]))
    checked_priors(file.relation.get("priors"), file.relation.get("slope"))
    for key in file.relation.keys() & {"x", "x_error"}:
        name = file.relation[key]
        is_one_error = key == "x_error" and type(name) in (int, float) and name >= 0
        if name not in known and not is_one_error:
            raise InputError(f"population.{key} must be one of {', '.join(known)}, not {name!r}")


def _populations(
    requests: Requests, store: SurveyStore, rows: Sequence[Row]
) -> tuple[dict[str, xr.Dataset], dict[str, str]]:
    """Those that can be fitted, and why the others cannot.

    A large survey takes its stellar masses and fractions from the fit of its sizes.
    """
    wanted = requests.file.relation
    asked: dict[str, dict[str, Any]] = {"relation": {"parameter": SIZE, "x": MASS, **wanted}}
    for parameter in PARAMETERS if requests.is_small else [SIZE]:
        priors = wanted.get("priors", {}).items()
        shared = {name: prior for name, prior in priors if name not in (*RELATION, parameter)}
        asked[parameter] = {"parameter": parameter, "x": None, "priors": shared}
    found = {}
    refusals = {}
    for name, own in asked.items():
        try:
            lenses = partial(store.candidate, rows, own["parameter"])
            found[name] = relation_of(rows, lenses, **{"x_error": None, **own})
        except InputError as refusal:
            refusals[name] = str(refusal)
    return found, refusals


def _export_likelihoods(store: SurveyStore, rows: Sequence[Row]) -> xr.DataArray | None:
    """Write likelihoods.csv, and return what it holds: the size's, of each lens that passed."""
    named = zip(distinct_names(rows), rows, strict=True)
    passed = {name: row for name, row in named if row["status"] == DONE and row["checks_passed"]}
    found = store.likelihoods(passed, SIZE).dropna("lens", how="all") if passed else None
    path = store.path.with_name("likelihoods.csv")
    if found is None or not found.size:
        files.remove(path)
        return None
    frame = found.to_pandas().rename(index=table.as_cell, columns="{:.5g}".format)
    Retrying(files.write_text)(path, frame.to_csv(float_format="%.4g", lineterminator="\n"))
    return found
