"""Weigh a run's trials and write the posterior, the summary and the report."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from q2237dask.api.explore import Run
from q2237dask.config.estimators import ESTIMATORS, names_of, title_of
from q2237dask.errors import InputError
from q2237dask.model.prior import simulated_truth
from q2237dask.photometry.filters import band_of
from q2237dask.posteriors.sizes import quoted_sizes, with_wavelength
from q2237dask.posteriors.stellar_shares import local_stellar_shares
from q2237dask.posteriors.verdicts import add_findings
from q2237dask.report.answer import add_remarks
from q2237dask.results import posterior_store
from q2237dask.store.files import DamagedStoreError, remove, write_dataset, write_text
from q2237dask.store.run_folder import RunFolder
from q2237dask.store.variables import FORMAT_VERSION

OnSummary = Callable[[dict[str, Any]], object]
_OUTPUTS = {"posterior.zarr", "summary.json", "report.html", "figures"}


def write_report(
    path: str | Path,
    *,
    sigma_kms: float | None = None,
    mass_msun: float | None = None,
    extinction: bool = False,
    out: str | Path | None = None,
    on_summary: OnSummary | None = None,
) -> dict[str, Any]:
    """Reweight a run, finished or not, and write its report. Nothing is searched again.

    Parameters
    ----------
    path
        The run's folder.
    sigma_kms
        The width of the velocity prior.
    mass_msun
        Fix the mean mass at one of the values that the run tried.
    extinction
        Hold the offsets to each image's ``extinction_mag``.
    out
        Where to write. By default the run's folder, or under a new prior a folder inside it,
        so that the run's own answer stays.
    on_summary
        A function that gets the contents of summary.json before the figures are drawn.

    Returns
    -------
    dict
        The contents of summary.json, with the report's path under ``"report"``.
    """
    run = Run(path)
    changes = {"sigma": sigma_kms, "mass": mass_msun}
    words = [f"{key}{value:g}" for key, value in changes.items() if value is not None]
    name = "-".join([*words, "extinction"] if extinction else words)
    target = run.path / name if out is None else Path(out).expanduser().absolute()
    if target.resolve() != run.path.resolve():
        _refuse_to_overwrite(target)
    elif name:
        raise InputError("a new prior would overwrite the run's own report; choose another --out")
    summary = write_outputs(
        run,
        target,
        on_summary=on_summary,
        sigma_kms=sigma_kms,
        mass_msun=mass_msun,
        extinction=extinction,
    )
    return summary | {"report": str(target / "report.html")}


def write_outputs(
    run: Run,
    target: Path,
    figures: bool = True,
    on_summary: OnSummary | None = None,
    **prior: Any,
) -> dict[str, Any]:
    """Write the posteriors under ``prior``, the summary and the page to the folder ``target``."""
    changed = run.folder.changes_since_start(run.config)
    if changed:
        settings = RunFolder(run.path).config_file
        raise InputError(f"{settings} is not that of this run ({changed}); restore it")
    posteriors, summary = _answer(run, prior)
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {target}: {error.strerror}") from None
    _write_posteriors(run, posteriors, target)
    write_text(target / "summary.json", json.dumps(summary, indent=1, allow_nan=False) + "\n")
    if target.resolve() == run.path.resolve():
        RunFolder(run.path).record_report(run.config)
    if on_summary is not None:
        on_summary(summary)
    from q2237dask.report.page import render_page  # the answer does not wait for Matplotlib

    page = render_page(run, posteriors, summary, target / "figures", figures)
    write_text(target / "report.html", page)
    return summary


def _answer(run: Run, prior: dict[str, Any]) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """Each estimator's posterior under ``prior``, and the contents of summary.json."""
    names = run.estimators
    if prior.get("extinction") and "search" in names:  # only trials have offsets to hold
        names = ["search"]
    posteriors = {}
    parts = {}
    for name in names:
        draws, part = _weighed(run, name, prior)
        add_findings(part, draws)
        if "typicality" in part:
            part["oddest_features"] = draws.attrs["oddest_features"]
        posteriors[name] = with_wavelength(draws, run.config, run.photometry)
        parts[name] = part
    summary = _joined(parts)
    summary["warnings"] += [*run.photometry.attrs.get("doubts", []), *_left_out(run)]
    main = posteriors[summary["estimator"]]
    add_remarks(summary, main)
    summary["sizes"] = sizes_of(run, main)
    summary["local_stellar_shares"] = local_stellar_shares(run.config, main)
    if run.config.simulation is not None and not run.config.data.paths:
        summary["truth"] = simulated_truth(run.config)
    return posteriors, summary


def _left_out(run: Run) -> Iterator[str]:
    """A warning for each estimator whose work is unfinished, or was done with other settings."""
    for name in ESTIMATORS:
        reason = run.outcome(name).staleness() if run.folder.has_work_of(name) else ""
        if reason:
            yield f"One estimator is left out: {reason}."
        elif name in names_of(run.config.estimator) and name not in run.estimators:
            yield f"{title_of(name).capitalize()} has not finished, and is left out."


def _write_posteriors(run: Run, posteriors: dict[str, xr.Dataset], target: Path) -> None:
    """Store each beside the report. In a run's own folder, a lone one may just be moved."""
    names = list(posteriors)
    is_own_folder = target.resolve() == run.folder.path.resolve()
    if is_own_folder:
        for name in ESTIMATORS:
            if names != [name] and run.folder.has_work_of(name):
                run.outcome(name).take_back_posterior()
    for name, draws in posteriors.items():
        may_lend = is_own_folder and names == [name]
        if not (may_lend and run.outcome(name).lend_posterior(draws.attrs)):
            write_dataset(target / posterior_store(name, names), draws)
    for name in ESTIMATORS.keys() - names[1:]:
        remove(target / f"posterior-{name}.zarr")


def _weighed(run: Run, name: str, prior: dict[str, Any]) -> tuple[xr.Dataset, dict[str, Any]]:
    try:
        return run.outcome(name).weigh(**prior)
    except DamagedStoreError as error:
        if name in names_of(run.config.estimator):
            raise
        choice = "both" if name in names_of("both") else name
        raise InputError(f"{error}, with --estimator {choice}") from None


def sizes_of(run: Run, posterior: xr.Dataset) -> dict[str, Any]:
    """A posterior's radii in the forms that papers quote, as summary.json has them."""
    band, wavelength = band_of(run.config, run.photometry)
    return {"band": band, **quoted_sizes(run.config, posterior, wavelength)}


def _joined(parts: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """summary.json. The search's own keys stay at the top, and are empty where it did not run."""
    trusted = [name for name, part in parts.items() if part.get("checks_passed", True)]
    leader = (trusted or list(parts))[-1]
    return {
        "segments": {},
        "agreement": {"bayes_factor": None, "mc_error": None},
        "batches": 0,
        **parts.get("search", {}),
        "format_version": FORMAT_VERSION,
        "estimator": leader,
        "posterior": parts[leader]["posterior"],
        "prior_sigma_kms": parts[leader]["prior_sigma_kms"],
        "cpu_seconds": sum(part["cpu_seconds"] for part in parts.values()),
        "warnings": [warning for part in parts.values() for warning in part["warnings"]],
        "estimators": parts,
    }


def _refuse_to_overwrite(target: Path) -> None:
    present = {entry.name for entry in target.glob("*")}
    if "run.json" in present:
        raise InputError(f"{target} holds a different run; choose another --out")
    if present & _OUTPUTS and "posterior.zarr" not in present:
        clash = ", ".join(sorted(present & _OUTPUTS))
        raise InputError(f"{target} has its own {clash}; choose another --out")
