"""How far a run has come."""

from pathlib import Path
from typing import Any

from q2237dask.config.estimators import names_of
from q2237dask.results import Results
from q2237dask.store.files import sound_json
from q2237dask.store.run_folder import RunFolder


def status(path: str | Path) -> dict[str, Any]:
    """The progress of a running, stopped or finished run. It changes nothing.

    Returns
    -------
    dict
        ``state``, ``batches_done``, ``batches``, ``cpu_seconds`` and ``cpu_seconds_left`` (None
        before the first batch), each segment's ``best_unrefined_chi2_dof``, and how far the
        ``learned`` estimator has come, in words.
    """
    run = Results(path)
    folder = run.folder
    outcomes = [run.outcome(name) for name in names_of(run.config.estimator)]
    summary = sound_json(folder.path / "summary.json")
    finished = (
        summary
        and (folder.path / "report.html").exists()
        and not folder.report_changes(run.config)
        and all(one.is_reported(summary) for one in outcomes)
    )
    state = "finished" if finished else "stopped"
    found: dict[str, Any] = {
        "state": "running" if RunFolder(run.path).in_use() else state,
        "batches_done": 0,
        "batches": 0,
        "cpu_seconds": 0,
        "cpu_seconds_left": None,
        "learned": None,
        "best_unrefined_chi2_dof": {},
    }
    for one in outcomes:
        found |= one.progress()
    return found
