"""Which posteriors a population takes: those that passed their checks, and one of each lens."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.populations.members import Member
from q2237dask.posteriors.scores import LEAST_TYPICAL
from q2237dask.results import Results
from q2237dask.search.weighing.summary import FEWEST_TRUSTED_DRAWS, POOR_FIT_CHI2_DOF

FAILED_CHECKS = "it failed its checks"
_POINTS_COMPARED = 16  # at each end of a light curve


@dataclass(frozen=True)
class Provenance:
    """Where a posterior came from. Two that share a mark of data, or a lens, are one lens."""

    light_curves: frozenset[bytes] = frozenset()
    lens: str | None = None  # None for a simulation, of which one lens may have many


def passed_checks(run: Results, estimator: str | None = None) -> bool:
    """Whether the posterior of this estimator, or else the leading one, can be trusted.

    The search has no test of its own for odd data, so it fails with any network that saw them.
    """
    summary = run.summary
    parts: Mapping[str, Any] = summary["estimators"]
    estimator = estimator or summary["estimator"]
    if estimator != "search":
        return bool(parts[estimator].get("checks_passed", True))
    segments = parts["search"]["segments"].values()
    return (
        all(part.get("checks_passed", True) for part in parts.values())
        and parts["search"]["batches"] >= run.config.search.batches
        and all((one["effective_draws"] or 0) >= FEWEST_TRUSTED_DRAWS for one in segments)
        and all(one["best_chi2_dof"] <= POOR_FIT_CHI2_DOF for one in segments)
    )


def draws_passed_checks(draws: xr.Dataset, run: Results | None) -> bool:
    """Whether a posterior can be trusted. ``run`` is the one that stored it, if any."""
    if draws.attrs.get("typicality", 1) < LEAST_TYPICAL:
        return False
    if "effective_draws" in draws and draws["effective_draws"].min() < FEWEST_TRUSTED_DRAWS:
        return False
    estimator = draws.attrs.get("estimator", "search")
    return run is None or estimator not in run.posteriors or passed_checks(run, estimator)


def run_that_stored(draws: xr.Dataset) -> Results | None:
    """The run whose folder a posterior was opened from, which xarray remembers, or None."""
    source = draws.encoding.get("source")
    if source is None:
        return None
    homes = (folder for folder in Path(source).parents[:2] if (folder / "run.json").exists())
    return next(map(Results, homes), None)


def provenance_of(config: Config, observed: xr.Dataset) -> Provenance:
    """A run's provenance.

    Each end of each light curve marks the data, so a file with more nights is still recognised.
    """
    curves = observed["mag"].sortby("jd").transpose("image", "epoch").values.round(3)
    marks = {_digest(curves[np.isfinite(curves)])}
    for curve in curves:
        mag = curve[np.isfinite(curve)]
        if mag.size >= _POINTS_COMPARED:  # a few points could match another lens's by chance
            marks |= {_digest(mag[:_POINTS_COMPARED]), _digest(mag[-_POINTS_COMPARED:])}
    lens = config.lens
    is_simulated = not config.data.paths
    place = f"{lens.name} at {lens.ra_deg:.1f} {lens.dec_deg:.1f}"
    return Provenance(frozenset(marks), None if is_simulated else place)


def provenance_of_draws(draws: xr.Dataset) -> Provenance:
    """The provenance of a posterior that no run stored, from the features its network read."""
    if "features" not in draws.attrs:
        return Provenance()
    return Provenance(frozenset([_digest(np.array(draws.attrs["features"]))]))


def refuse_repeats(lenses: Iterable[tuple[str, Provenance]]) -> None:
    """Raise `InputError` if two of these names, each with its provenance, are one lens."""
    with_data: dict[bytes, str] = {}
    of_lens: dict[str, str] = {}
    for name, provenance in lenses:
        for mark in provenance.light_curves:
            if mark in with_data:
                raise InputError(
                    f"{with_data[mark]} and {name} come from the same data, which would count"
                    " twice. Keep one of them"
                )
        if provenance.lens in of_lens:
            raise InputError(
                f"{of_lens[provenance.lens]} and {name} are the same lens, which would count"
                " twice. Keep one of them, or fit all of its files and bands together. If they are"
                " different lenses, give each its own lens.name"
            )
        with_data |= dict.fromkeys(provenance.light_curves, name)
        if provenance.lens is not None:
            of_lens[provenance.lens] = name


def with_answer(provenance: Provenance, member: Member) -> Provenance:
    """Add a mark of the posterior itself, unless that is just the prior.

    Only the same data give the very same posterior.
    """
    if np.allclose(member.posterior, member.prior):
        return provenance
    answer = _digest(np.concatenate([member.edges, member.posterior]))
    return Provenance(provenance.light_curves | {answer}, provenance.lens)


def _digest(values: np.ndarray) -> bytes:
    return hashlib.sha256(values.astype(float).tobytes()).digest()
