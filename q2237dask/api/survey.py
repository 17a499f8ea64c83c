"""Fit a list of lenses on one cluster, and say what they tell together."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

import xarray as xr
from rich.console import Console
from threadpoolctl import threadpool_limits

from q2237dask.api.plan import plan
from q2237dask.api.population import checked_priors, distinct_names, relation_of
from q2237dask.api.surveys import table, work
from q2237dask.api.surveys.admission import Provenance, refuse_repeats
from q2237dask.api.surveys.covariates import COVARIATES, MASS
from q2237dask.api.surveys.entries import Entry, read_survey
from q2237dask.api.surveys.table import DONE, PARAMETERS, Row
from q2237dask.api.surveys.work import Checked, EntryResult
from q2237dask.cluster.connection import ClusterChoice, Connection, cluster_to_start, connect
from q2237dask.cluster.dashboard import STATUS, directions
from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.progress import console, progress
from q2237dask.cluster.retries import Retrying
from q2237dask.cluster.submission import run_apart
from q2237dask.errors import InputError
from q2237dask.populations.members import SIZE, LeftOutError, Member
from q2237dask.posteriors.estimator import PROCESS_BYTES
from q2237dask.report.survey import warnings_of, write_survey_page
from q2237dask.store.run_folder import RunFolder

_MOST_CHECKED_HERE = 50  # more entries are checked on the cluster
_MOST_WITH_FIGURES = 100
_FATAL = EntryResult(
    {
        "status": "every worker that tried it died, most likely of too little memory or walltime;"
        " give the workers more"
    }
)

States = dict[int, Checked | EntryResult]  # by the number of the entry


def survey(
    file: str | Path,
    *,
    out: str | Path,
    estimator: str | None = None,
    cluster: ClusterChoice = None,
    workers: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    figures: bool | None = None,
    quiet: bool = False,
) -> dict[str, Any]:
    """Fit every lens of a survey's file. The same call again resumes, lens by lens.

    A lens that fails stops no other. ``out`` gets lenses.csv, lenses.tex, report.html, and under
    ``lenses`` a run for each. The other parameters are those of :func:`run`.

    Parameters
    ----------
    figures
        Whether each lens's own report has figures, which take longer than a pretrained fit. By
        default it does in a survey of up to 100.

    Returns
    -------
    dict
        ``lenses``, with the rows of lenses.csv; ``failed``, with the names of those whose
        ``status`` is not "done"; ``populations``, by name; ``refusals``, which says why any
        other was not fitted; and the path of the ``report``.
    """
    entries, wanted = read_survey(file)
    target = Path(out).expanduser().absolute()
    _check_relation(entries, wanted, target)
    cluster_to_start(cluster, workers)
    if target.is_file() or (not (target / table.RECORD).exists() and any(target.glob("[!.]*"))):
        raise InputError(
            f"{target} is not an empty folder, and holds no survey; choose another --out"
        )
    changes = dict(overrides or {})
    if seed is not None:
        changes["seed"] = seed
    if figures is None:
        figures = len(entries) <= _MOST_WITH_FIGURES
    terminal = console(quiet)
    states: States = {}
    with RunFolder(target).locked("another survey is using"), ExitStack() as stack:
        table.begin_record(target)
        handle = RunHandle.start(target)

        @cache
        def connection() -> Connection:
            needs = [one.worker_bytes for one in states.values() if isinstance(one, Checked)]
            started = cluster_to_start(cluster, workers, max(needs, default=2 * PROCESS_BYTES))
            made = stack.enter_context(connect(cluster, started))
            terminal.print(directions(made.client, [STATUS], stack))
            return made

        def write_table() -> list[Row]:
            own = [_row(entry, states[number]) for number, entry in enumerate(entries)]
            rows, copy = Retrying(table.update_table)(target, own)
            if copy is not None:
                terminal.print(f"{table.FILE} as you left it is kept as {copy}")
            return rows

        calls = {number: (entry, changes, estimator) for number, entry in enumerate(entries)}
        states |= _check_all(calls, handle, connection, terminal)
        for number, entry in enumerate(entries):
            _tell(terminal, entry, states[number])
        # From here on the table has no row of a fit that is about to be replaced.
        _tell_of_repeats(terminal, write_table(), states)
        try:
            for number, result in _fit_all(states, handle, connection, figures, terminal):
                states[number] = result
                _tell(terminal, entries[number], result)
        finally:  # so that the table of a survey that was stopped has what is finished
            rows = write_table()
        stack.close()
        populations, refusals = _populations(rows, states, wanted)
        Retrying(write_survey_page)(target, Path(file).name, rows, populations, refusals)
    return {
        "lenses": rows,
        "failed": [row["lens"] for row in rows if row["status"] != DONE],
        "populations": populations,
        "refusals": refusals,
        "report": str(target / "report.html"),
    }


def plan_survey(
    file: str | Path, *, out: str | Path | None = None, **options: Any
) -> dict[str, Any]:
    """Check each entry and estimate its work, without doing any. ``options`` are `plan`'s.

    Returns each entry's plan under ``lenses``, beside the totals.
    """
    entries, wanted = read_survey(file)
    target = None if out is None else Path(out).expanduser().absolute()
    _check_relation(entries, wanted, target)
    changes = options.pop("overrides", None) or {}

    def plan_of(entry: Entry) -> dict[str, Any]:
        given = options | entry.arguments(changes)
        if target is None:
            return plan(**given)
        return work.in_folder_or_afresh(target, entry, lambda run: plan(out=run.path, **given))[0]

    found = []
    totals: Counter[str] = Counter()
    for entry in entries:
        try:
            own = plan_of(entry)
        except InputError as error:
            found.append({"lens": entry.name, "status": str(error)})
            continue
        found.append({"lens": entry.name, "status": "ready"} | own)
        totals.update({key: own[key] for key in ("cpu_hours", "files")})
        # A lens's library is deleted before the next is made.
        for key in ("worker_gib", "disk_gib"):
            totals[key] = max(totals[key], own[key])
    sums = {key: totals[key] for key in ("cpu_hours", "files", "worker_gib", "disk_gib")}
    return sums | {"lenses": found}


def _check_all(
    calls: Mapping[int, tuple[Any, ...]],
    handle: RunHandle,
    connection: Callable[[], Connection],
    terminal: Console,
) -> States:
    if len(calls) <= _MOST_CHECKED_HERE:  # so that mistakes show before any wait in a queue
        with threadpool_limits(1):  # as on a worker; more threads only slow such small sums
            return {number: work.check(Path(handle.path), *call) for number, call in calls.items()}
    states: States = {}
    with progress(terminal, "entries checked", len(calls), at_once=connection().threads) as advance:
        for number, state in run_apart(connection(), handle, work.check_on_worker, calls, _FATAL):
            states[number] = state
            advance("")
    return states


def _fit_all(
    states: States,
    handle: RunHandle,
    connection: Callable[[], Connection],
    figures: bool,
    terminal: Console,
) -> Iterator[tuple[int, EntryResult]]:
    """A quick lens is one task. One that needs a library has the whole cluster in its turn."""
    ready = {number: one for number, one in sorted(states.items()) if isinstance(one, Checked)}
    if not ready:
        return
    quick = {number: (one, figures) for number, one in ready.items() if not one.needs_cluster}
    slow = {number: one for number, one in ready.items() if one.needs_cluster}
    cluster = connection()
    at_once = (lambda: 1) if slow else cluster.threads
    with progress(terminal, "lenses", len(ready), at_once=at_once) as advance:
        for finished in run_apart(cluster, handle, work.fit_on_worker, quick, _FATAL):
            yield finished
            advance("")
        for number, lens in slow.items():
            cluster.idle_turnovers = 0  # workers that the last lens killed do not count against it
            yield number, work.fit(lens, figures, cluster)
            advance("")


def _tell(terminal: Console, entry: Entry, state: Checked | EntryResult) -> None:
    if isinstance(state, Checked):
        if state.earlier is not None:
            terminal.print(
                f"{entry.name}: its run has other photometry or settings, or is of an earlier"
                f" release, so it is fitted again. The earlier run goes to {state.earlier}"
            )
    elif state.row["status"] != DONE:
        terminal.print(f"{entry.name}: {state.row['status']}", style="yellow")
    else:
        for warning in warnings_of(state.row):
            terminal.print(f"{entry.name}: Warning: {warning}", style="yellow")


def _tell_of_repeats(terminal: Console, rows: Sequence[Row], states: States) -> None:
    """Warn of two entries that are one lens. Each fit is sound, so only populations refuse."""
    names = distinct_names(rows)
    try:
        refuse_repeats((name, states[number].provenance) for number, name in enumerate(names))
    except InputError as refusal:
        terminal.print(f"No population takes both of these: {refusal}.", style="yellow")


def _row(entry: Entry, state: Checked | EntryResult) -> Row:
    own = state.row if isinstance(state, EntryResult) else {"status": "not fitted yet"}
    row = {"lens": entry.name, "status": own["status"], "folder": f"lenses/{entry.folder_name}"}
    numbers = {key: one for key, one in entry.columns.items() if key not in table.SURVEY_COLUMNS}
    return row | own | numbers


def _check_relation(entries: Sequence[Entry], wanted: Mapping[str, Any], out: Path | None) -> None:
    added = {} if out is None else table.added_cells(out)
    own: list[Mapping[str, Any]] = [*(entry.columns for entry in entries), *added.values()]
    known = list(dict.fromkeys([*COVARIATES, *(key for columns in own for key in columns)]))
    for key, name in wanted.items():
        if key == "slope":
            checked_priors(None, name)
            continue
        is_one_error = key == "x_error" and type(name) in (int, float) and name >= 0
        if name not in known and not is_one_error:
            raise InputError(f"population.{key} must be one of {', '.join(known)}, not {name!r}")


def _populations(
    rows: Sequence[Row], states: Mapping[int, Any], wanted: Mapping[str, Any]
) -> tuple[dict[str, xr.Dataset], dict[str, str]]:
    """Those that can be fitted, and why the others cannot."""

    def candidate(parameter: str, number: int) -> tuple[Member, Provenance]:
        member = states[number].members[parameter]
        if isinstance(member, str):
            raise LeftOutError(member)
        return member, states[number].provenance

    asked: dict[str, dict[str, Any]] = {"relation": {"parameter": SIZE, "x": MASS, **wanted}}
    asked |= {parameter: {"parameter": parameter, "x": None} for parameter in PARAMETERS}
    found = {}
    refusals = {}
    for name, own in asked.items():
        try:
            lenses = partial(candidate, own["parameter"])
            found[name] = relation_of(rows, lenses, **{"x_error": None, **own})
        except InputError as refusal:
            refusals[name] = str(refusal)
    return found, refusals
