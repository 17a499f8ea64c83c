"""Commands that put a finished run to a test, or work on from it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import q2237dask
from q2237dask.cli import options

app = Typer()
FigureFile = Annotated[Path, Option(metavar="FILE", help="The figure to write, .png or .pdf.")]


@app.command()
def parallax(
    path: options.RunPath,
    mass: options.Mass = None,
    count: Annotated[int, Option(metavar="N", help="Animations to remake, a segment.")] = 100,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
) -> None:
    """Compare the probability of the data with Earth's orbit on, off and reversed."""
    found = q2237dask.parallax_odds(
        path, mass_msun=mass, count=count, cluster=cluster, workers=workers
    )
    for name in found["parallax"].values:
        own = found.sel(parallax=name)
        print(f"{name:9}{float(own['odds']):.3f} +- {float(own['odds_error']):.3f}")


@app.command()
def forecast(
    path: options.RunPath,
    out: FigureFile,
    data: Annotated[
        list[Path] | None,
        Option(metavar="PATH", help="All the photometry, with any new nights. Default: the run's."),
    ] = None,
    peak_mag: Annotated[float, Option(metavar="MAG", help="The least height of a peak.")] = 0.3,
    peak_days: Annotated[float, Option(metavar="DAYS", help="The time to a peak.")] = 365.0,
    checks: Annotated[bool, Option("--checks", help="Draw the held-out scores too.")] = False,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
) -> None:
    """Forecast each image for two years, with its chance of a peak."""
    from q2237dask.api.forecast import read_like_run
    from q2237dask.report.forecast_output import forecast_lines, save_forecast_figure

    options.check_figure_file(out)
    found = q2237dask.forecast(
        path,
        photometry=read_like_run(path, data) if data else None,
        peak_mag=peak_mag,
        peak_days=peak_days,
        cluster=cluster,
        workers=workers,
    )
    save_forecast_figure(found, out, checks=checks)
    print(*forecast_lines(found), f"Figure: {out}", sep="\n")


@app.command()
def delays(
    path: Annotated[
        Path | None, Argument(metavar="[DIR]", help="A run's folder, or a lens's .toml file.")
    ] = None,
    lens: options.Lens = None,
    band: Annotated[
        str | None, Option(metavar="R", help="With no run: the band of the monitoring.")
    ] = None,
    half_light_radius_2500: Annotated[
        float | None,
        Option(metavar="CM", help="With no run: the size at 2500 A. Default: a thin disk's."),
    ] = None,
    size_scatter: Annotated[
        float | None, Option(metavar="DEX", help="With no run: the scatter of the size.")
    ] = None,
    settings: options.Settings = None,
    span_days: Annotated[
        float | None,
        Option(metavar="DAYS", help="Average over a campaign so long. Default: the run's span."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Write the samples.")] = None,
    covariance: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write the covariance that hierArc takes.")
    ] = None,
    disk_radius: Annotated[
        float | None, Option(metavar="CM", help="Fix the disk's scale radius.")
    ] = None,
    mass: options.Mass = None,
    cos_inclination: Annotated[
        float | None, Option(metavar="COSINE", help="Fix the disk's inclination.")
    ] = None,
    draws: Annotated[int, Option(metavar="N", help="How many samples.")] = 2048,
    seed: Annotated[int, Option(metavar="N", help="The random seed.")] = 0,
    report: Annotated[bool, Option(help="Write the run's report again, with the delays.")] = True,
) -> None:
    """Give the error that microlensing adds to a time delay."""
    from q2237dask.report.delays import delay_lines

    found = q2237dask.microlensing_delays(
        path,
        disk_radius,
        mass,
        cos_inclination,
        lens=lens,
        band=band,
        half_light_radius_2500_cm=half_light_radius_2500,
        size_scatter_dex=size_scatter,
        overrides=options.overrides(settings),
        span_days=span_days,
        draws=draws,
        seed=seed,
        out=out,
        covariance_out=covariance,
    )
    lines = delay_lines(found)
    if out is not None:
        lines.append(f"Samples: {out}")
    if covariance is not None:
        lines.append(f"Covariance: {covariance}")
    print(*lines, sep="\n", flush=True)
    if report and path is not None and path.expanduser().is_dir() and not found.attrs["fixed"]:
        print(f"Report: {q2237dask.write_report(path)['report']}")


@app.command()
def movie(
    path: options.RunPath,
    out: Annotated[Path, Option(metavar="FILE.gif", help="The file to write.")],
    segment: Annotated[
        str | None, Option(metavar="NAME", help="Whose best fit. Default: the first.")
    ] = None,
    frames: Annotated[int, Option(metavar="N", help="How many frames.")] = 80,
    seconds: Annotated[float, Option(metavar="S", help="How long they play.")] = 8.0,
) -> None:
    """Show a best fit: caustics moving under the source, beside the light curves."""
    written = q2237dask.make_movie(path, out, segment=segment, frames=frames, seconds=seconds)
    print(f"Wrote {written}")
