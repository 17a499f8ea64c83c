"""The command that fits many lenses."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import q2237dask
from q2237dask.cli import options

app = Typer()
_MOST_LISTED = 100


@app.command()
def survey(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A TOML file with [[lenses]] or [tables].")
    ],
    out: Annotated[Path | None, Option(metavar="DIR", help="The survey's folder.")] = None,
    plan: Annotated[bool, Option("--plan", help="Only check and estimate the work.")] = False,
    estimator: options.Estimator = None,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    runs: Annotated[
        bool | None, Option(help="Make each lens's own run. Default: for up to 100 [[lenses]].")
    ] = None,
    figures: Annotated[
        bool | None, Option(help="Draw each lens's own figures. Default: for up to 100 lenses.")
    ] = None,
) -> None:
    """Fit many lenses, and the relation that they make. The same command again resumes."""
    shared: dict[str, Any] = {
        "estimator": estimator,
        "cluster": cluster,
        "workers": workers,
        "seed": seed,
        "overrides": options.overrides(settings),
        "runs": runs,
        "figures": figures,
    }
    if plan:
        raise Exit(_print_plan(file, out=out, **shared))
    if out is None:
        raise q2237dask.InputError("give --out DIR, or --plan")
    from q2237dask.report.survey import TITLES, findings_of

    found = q2237dask.survey(file, out=out, **shared)
    count = len(found["lenses"])
    print(f"{count - len(found['failed'])} of {count} lenses are done")
    warnings = []
    for name, one in found["populations"].items():
        print(f"{TITLES[name]}, from {one.sizes['lens']:,} lenses")
        for finding in findings_of(one, typeset=False, elsewhere=found["populations"]):
            print(f"  {finding.what}: {finding.answer}")
        warnings += one.attrs["warnings"]
    for name, refusal in found["refusals"].items():
        print(f"{TITLES[name]} was not fitted: {refusal}.")
    for warning in dict.fromkeys(warnings):
        print(f"Warning: {warning}")
    print(f"Table: {out / 'lenses.csv'}\nReport: {found['report']}")
    raise Exit(1 if found["failed"] else 0)


def _print_plan(file: Path, **shared: Any) -> int:
    """Print each entry's plan and the totals, and return the command's exit code."""
    from q2237dask.api.survey import plan_survey
    from q2237dask.report.numbers import cpu_time

    found = plan_survey(file, **shared)
    lenses = found["lenses"]
    failing = [one for one in lenses if one["status"] != "ready"]
    for one in lenses if len(lenses) <= _MOST_LISTED else failing[:_MOST_LISTED]:
        if one["status"] != "ready":
            print(f"{one['lens']:20} would fail: {one['status']}")
            continue
        band = f", band {one['band'] or 'not known'}" if "band" in one else ""
        print(
            f"{one['lens']:20} {' and '.join(one['estimators'])}{band},"
            f" {cpu_time(3600 * one['cpu_hours'])}"
        )
        for note in one.get("notes", ()):
            print(f"  {note}")
    checked = Counter(one.get("checked") for one in lenses)
    print(f"{len(lenses) - len(failing):,} of {len(lenses):,} lenses are ready")
    if checked["before"]:
        print(f"{checked['before']:,} of them are fitted already, and have not changed")
    if checked["settings"]:
        print(
            f"{checked['settings']:,} of them had only their settings checked. Their photometry and"
            " macro models are checked as they are fitted"
        )
    for warning in found["warnings"]:
        print(f"Warning: {warning}")
    print(
        f"In all: {found['cpu_hours']:.2f} CPU-hours, {found['worker_gib']:.2f} GiB a worker, and"
        f" {found['disk_gib']:.3g} GiB of disk in {found['files']:,} files"
        f" ({found['peak_disk_gib']:.3g} GiB while it runs)"
    )
    return int(bool(failing))
