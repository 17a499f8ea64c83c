"""Commands that fit light curves, weigh the fits, and check or train an estimator."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option, Typer

import q2237dask
from q2237dask.cli import options

app = Typer()


@app.command()
@options.of_a_fit
def run(
    config: options.ConfigName,
    out: Annotated[Path, Option(metavar="DIR", help="The run's folder.")],
    data: options.Data = None,
    **shared: Any,
) -> None:
    """Fit the light curves and write a report. The same command again resumes."""
    finished = q2237dask.run(config, out=out, data=data, on_summary=_print_summary, **shared)
    print(f"Report: {finished.path / 'report.html'}")


@app.command()
def report(
    path: options.RunPath,
    sigma: Annotated[
        float | None, Option(metavar="KMS", help="Width of the velocity prior.")
    ] = None,
    mass: options.Mass = None,
    extinction: Annotated[
        bool, Option("--extinction", help="Hold the offsets to the measured extinction.")
    ] = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Where to write the report.")] = None,
) -> None:
    """Reweight a run and write its report. Nothing is searched or trained again."""
    q2237dask.open_run(path)  # which makes the run of a survey's lens, if it has none yet
    summary = q2237dask.write_report(
        path,
        sigma_kms=sigma,
        mass_msun=mass,
        extinction=extinction,
        out=out,
        on_summary=_print_summary,
    )
    print(f"Report: {summary['report']}")


@app.command()
@options.of_a_fit
def calibrate(
    config: options.ConfigName,
    out: Annotated[Path, Option(metavar="DIR", help="The calibration's folder.")],
    data: options.Nights = None,
    truths: Annotated[int, Option(metavar="N", help="How many truths to simulate and fit.")] = 100,
    **shared: Any,
) -> None:
    """Check on simulations that the intervals cover the truth. The same command resumes."""
    result = q2237dask.calibrate(config, out=out, data=data, truths=truths, **shared)
    from q2237dask.report.terminal import calibration_lines  # so that --help needs no NumPy

    print(*calibration_lines(result), sep="\n")
    for index, name in enumerate(result["estimators"]):
        print(f"Ranks: {out / (f'ranks-{name}.png' if index else 'ranks.png')}")


@app.command()
def pretrain(
    out: Annotated[Path, Option(metavar="DIR", help="A folder for the work.")],
    seed: Annotated[int, Option(min=0, metavar="N", help="The random seed.")] = 0,
    scale: Annotated[float, Option(metavar="X", help="A factor on all of the work.")] = 1.0,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
) -> None:
    """Make the pretrained estimator's weights again, in CPU-hours. The same command resumes."""
    path = q2237dask.pretrain(out=out, seed=seed, scale=scale, cluster=cluster, workers=workers)
    print(f"Weights: {path}\nThe setting pretrained.weights makes a run use them.")


def _print_summary(summary: dict[str, Any]) -> None:
    from q2237dask.report.terminal import summary_lines  # so that --help needs no NumPy

    print(*summary_lines(summary), sep="\n", flush=True)
