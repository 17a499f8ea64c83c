"""Commands that plan observations or a run, and that follow a run while it goes."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import q2237dask
from q2237dask.cli import options

app = Typer()


@app.command()
@options.of_a_fit
def plan(
    config: options.ConfigName,
    out: Annotated[Path | None, Option(metavar="DIR", help="Where the run would go.")] = None,
    data: options.Data = None,
    **shared: Any,
) -> None:
    """Estimate a run's tasks, CPU time, memory, disk and files, before anything is spent."""
    found = q2237dask.plan(config, out=out, data=data, **shared)
    hours = found["cpu_hours"]
    count = found["workers"]
    stages = ", ".join(f"{k} {v / hours:.0%}" for k, v in found["cpu_hours_by_stage"].items())
    print(f"Estimators {' and '.join(found['estimators'])}")
    print(f"Band       {found['band'] or 'not known'}")
    for name, model in found["images"].items():
        print(f"Image {name:5}" + ", ".join(f"{k.replace('_', ' ')} {v}" for k, v in model.items()))
    batches = f" in {found['batches']:,} batches" if found["batches"] else ""
    print(f"Tasks      {found['tasks']:,}{batches}")
    if found["trials"]:
        print(f"Trials     {found['trials']:,} saved")
    decimals = 3 if hours < 1 else 2
    if hours >= 10:
        decimals = 0
    print(f"CPU-hours  {hours:,.{decimals}f} ({stages})")
    if count:
        print(f"Time       {_duration(3600 * hours / count)} on {count} workers, with a core each")
    each = ", ".join(f"{k} {v:.2f}" for k, v in found["worker_gib_by_estimator"].items())
    print(f"Memory     {found['worker_gib']:.2f} GiB a worker ({each})")
    if found["shards"] > 1:
        print(f"Shards     {found['shards']} for each of the search's animations")
    print(f"Disk       {found['disk_gib']:.2f} GiB")
    print(f"Files      about {found['files']:,}, counting folders")
    library = found["library"]
    if library:
        added = library["fields"] - library["fields_present"]
        print(
            f"Library    {library['fields_present']:,} of {library['fields']:,} star fields are"
            f" there, in {library['present_gib']:.2f} GiB; {added:,} to add, in"
            f" {library['added_gib']:.2f} GiB of that disk and {library['added_files']:,} files"
        )
    for note in found["notes"]:
        print(note)


@app.command()
def status(path: options.RunPath) -> None:
    """Show the progress of a running, stopped or finished run."""
    found = q2237dask.status(path)
    batches = f": {found['batches_done']} of {found['batches']} batches" if found["batches"] else ""
    print(found["state"].capitalize() + batches)
    if found["learned"]:
        print(f"Learned estimator: {found['learned']}")
    left = (
        f", about {_duration(found['cpu_seconds_left'])} left" if found["cpu_seconds_left"] else ""
    )
    if found["batches"]:
        print(f"CPU time of the search: {_duration(found['cpu_seconds'])} spent{left}")
    for name, best in found["best_unrefined_chi2_dof"].items():
        print(f"{name}: best chi2/dof {best:.2f} before refinement")
    if found["state"] == "stopped":
        print("The same `run` command resumes it.")


@app.command()
def job_script(
    cluster: Annotated[str, Argument(metavar="FILE", help="A cluster's YAML file, slurm or pbs.")],
) -> None:
    """Print the job script that a run would submit."""
    print(q2237dask.job_script(cluster), end="")


@app.command()
def campaign(
    config: Annotated[str, Argument(metavar="[CONFIG]", help="A TOML file or a preset.")] = "quick",
    out: Annotated[Path | None, Option(metavar="FILE", help="A figure, .png or .pdf.")] = None,
    lens: options.Lens = None,
    data: Annotated[list[Path] | None, Option(metavar="PATH", help="Nights to extend.")] = None,
    years: Annotated[str, Option(metavar="N,N", help="How long to observe.")] = "10",
    cadence_days: Annotated[str, Option(metavar="N,N", help="The time between nights.")] = "4",
    season_days: Annotated[str, Option(metavar="N,N", help="The length of a season.")] = "210",
    error_mag: Annotated[
        str | None, Option(metavar="N,N", help="Each point's error. Default: 0.02.")
    ] = None,
    depth_mag: Annotated[
        str | None, Option(metavar="N,N", help="A night's 5-sigma limit, in place of the error.")
    ] = None,
    magnitudes: Annotated[
        str | None, Option(metavar="A,B", help="Each light curve's magnitude, for the depth.")
    ] = None,
    truths: Annotated[int, Option(metavar="N", help="How many disks to simulate.")] = 200,
    seed: options.Seed = None,
    settings: options.Settings = None,
    bands: options.Bands = None,
    visits: Annotated[
        Path | None, Option(metavar="FILE", help="Times, bands and depths, in place of a cadence.")
    ] = None,
    field: Annotated[
        str | None, Option(metavar="NAME", help="Which field of the visits. Default: the first.")
    ] = None,
    disk_radius_cm: Annotated[
        float | None, Option(metavar="CM", help="One scale radius for every simulated disk.")
    ] = None,
) -> None:
    """Say how well planned nights would measure the disk. Lists of values make several plans."""
    from q2237dask.report.campaign_output import campaign_lines, save_campaign_figure

    if out is not None:
        options.check_figure_file(out)
    lists = {"years": years, "cadence_days": cadence_days, "season_days": season_days}
    given = lists | {"error_mag": error_mag, "depth_mag": depth_mag, "magnitudes": magnitudes}
    found = q2237dask.campaign(
        config,
        lens=lens,
        data=data,
        truths=truths,
        seed=seed,
        overrides=options.overrides(settings),
        bands=bands,
        visits=visits,
        field=field,
        disk_radius_cm=disk_radius_cm,
        **{name: _numbers(name, text) for name, text in given.items() if text is not None},
    )
    print(*campaign_lines(found), sep="\n")
    if out is not None:
        save_campaign_figure(found, out)
        print(f"Figure: {out}")


def _numbers(name: str, text: str) -> list[float]:
    try:
        return [float(one) for one in text.split(",")]
    except ValueError:
        flag = name.replace("_", "-")
        raise q2237dask.InputError(
            f"--{flag} takes numbers with commas between, not {text!r}"
        ) from None


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
