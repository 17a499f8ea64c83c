"""What many lenses say together."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from q2237dask.api.explore import Run
from q2237dask.api.opening import open_run
from q2237dask.api.surveys import admission
from q2237dask.api.surveys.admission import FAILED_CHECKS, Provenance
from q2237dask.api.surveys.covariates import (
    DISK_FROM_FLUX,
    DISK_FROM_MASS,
    IN_WORDS,
    Covariate,
    Measured,
    columns_read,
    covariates_of,
    measured,
)
from q2237dask.api.surveys.store import SurveyStore
from q2237dask.api.surveys.table import (
    DONE,
    Row,
    distinct_names,
    has_covariates,
    read_table,
    refuse_altered,
)
from q2237dask.errors import InputError
from q2237dask.populations.hierarchy import RELATION
from q2237dask.populations.members import SHARED, SIZE, LeftOutError, Member
from q2237dask.populations.priors import check_prior
from q2237dask.populations.relation import fit_relation, some_of, with_thin_disk_ratio
from q2237dask.posteriors.words import listed

Lenses = str | Path | Iterable[xr.Dataset | Run | str | Path]
_MOST_ALL_NAMED = 100  # lenses in a sample whose warnings name every one that is left out


def population(
    posteriors: Lenses,
    x: Covariate = None,
    x_error: Covariate = None,
    parameter: str = SIZE,
    slope: float | None = None,
    *,
    priors: Mapping[str, Any] | None = None,
    floor: bool = True,
) -> xr.Dataset:
    """Fit log10(parameter) = intercept + slope * x, with Gaussian scatter, to whole posteriors.

    The population's own distributions of the unmicrolensed share and its lag, the mean stellar
    mass, the stellar mass fraction, the size slope and the photometry's nuisances are fitted with
    it, wherever the lenses leave those free. What the lenses have in common would otherwise bias
    the relation.

    Parameters
    ----------
    posteriors
        Posteriors, runs or their folders, or the folder of a survey. Those that failed their
        checks, or lack the parameter, are named and left out. Two of one lens, or of the same
        data, are refused.
    x
        A number for each lens, where NaN leaves one out. For runs or a survey it may be
        ``"black_hole_mass"``, which is log10 of that over 1e9 Msun, or ``"thin_disk_from_mass"``
        or ``"thin_disk_from_flux"``, which are log10 of a thin disk's half-light radius over
        1e15 cm. ``"thin_disk"`` is whichever of those two more lenses have. For a survey it may
        name any column of lenses.csv. Without ``x`` there is no slope.
    x_error
        The standard error of each x, one for all, or a column. The names above bring their own,
        and so does a column NAME beside which there is a column NAME_error.
    parameter
        Any that is positive, such as ``"mean_mass_msun"``. By default the half-light radius at a
        rest wavelength of 2500 A.
    slope
        A number fixes the slope, such as 2/3 for a thin disk against the black hole's mass. With a
        thin disk for ``x`` and a slope of 1, the result also has ``thin_disk_ratio``.
    priors
        Your own, for ``intercept``, ``slope``, ``scatter_dex`` or the population's mean of any
        shared parameter. A number fixes it for every lens. Two numbers are the ends of a uniform
        prior, which is uniform in the logarithm for a mass or a lag. A frozen distribution of
        SciPy's is in the parameter's own units.
    floor
        Whether the intervals from a network's posteriors include the error that remains in a large
        sample, from the network's own small errors and from what it averages over.

    Returns
    -------
    xarray.Dataset
        Weighted draws of ``intercept``, ``slope`` and ``scatter_dex``, and of the population's mean
        of each shared parameter, such as ``unmicrolensed_share``. That of a mass or a lag is the
        mean of a logarithm. They are for `interval`, `marginal` and `samples`, and come with their
        ``estimate`` and ``verdict``. By ``lens``, it has each one's own ``lens_estimate``, the
        ``left_out_estimate`` without it, and the effective ``lens_draws`` that carry it. Read
        ``attrs["warnings"]``.
    """
    items: list[Any]
    if isinstance(posteriors, str | Path):
        folder = Path(posteriors).expanduser()
        rows = read_table(folder)
        refuse_altered(folder, rows, columns_read(x, x_error))
        store = SurveyStore(folder)
        if store.exists():
            stored = partial(store.candidate, rows, parameter)
            return relation_of(rows, stored, x, x_error, parameter, slope, priors, floor)
        items = [folder / row["folder"] for row in rows]  # an earlier release kept only runs
    elif isinstance(posteriors, xr.Dataset | Run) or not isinstance(posteriors, Iterable):
        raise InputError("population needs a list of posteriors or runs, or the folder of a survey")
    else:
        items = [open_run(one) if isinstance(one, str | Path) else one for one in posteriors]
        rows = [_row(number, one) for number, one in enumerate(items, 1)]

    for row, item in zip(rows, items, strict=True):
        lacks_facts = isinstance(x, str) and row["status"] == DONE and not has_covariates(row)
        if lacks_facts and not isinstance(item, xr.Dataset):
            row |= covariates_of((item if isinstance(item, Run) else Run(item)).config)

    def candidate(number: int) -> tuple[Member, Provenance]:
        item = items[number]
        if isinstance(item, xr.Dataset):
            run = admission.run_that_stored(item)
            passed = admission.draws_passed_checks(item, run)
        else:
            run = item if isinstance(item, Run) else Run(item)
            passed = admission.passed_checks(run)
            item = run.posterior
        if not passed:
            raise LeftOutError(FAILED_CHECKS)
        member = Member.of(item, parameter)
        if run is None:
            return member, admission.provenance_of_draws(item)
        return member, admission.provenance_of(run.config, run.observed)

    return relation_of(rows, candidate, x, x_error, parameter, slope, priors, floor)


@threadpool_limits.wrap(limits=1)  # more threads only slow such small sums
def relation_of(
    rows: Sequence[Row],
    candidate: Callable[[int], tuple[Member, Provenance]],
    x: Covariate,
    x_error: Covariate,
    parameter: str,
    slope: float | None = None,
    priors: Mapping[str, Any] | None = None,
    floor: bool = True,
) -> xr.Dataset:
    """Choose the lenses that a population takes, and fit it.

    ``rows`` are as in lenses.csv, and ``candidate`` gives the lens of a row's number. The other
    arguments are those of `population`.
    """
    if x is None and x_error is not None:
        raise InputError("x_error needs an x")
    priors = checked_priors(priors, slope)
    if "slope" in priors and x is None:
        raise InputError("slope needs an x")
    if rows and all(row["status"] != DONE for row in rows):
        raise InputError("no lens has been fitted")
    covariate = None if x is None else measured(rows, x, x_error)
    members, left_out = _admitted(rows, candidate, covariate)
    fits_slope = covariate is not None and not isinstance(priors.get("slope"), Real)
    least = 3 if fits_slope else 2
    if len(members) < least:
        shortage = f"this needs {least} lenses or more, and has {len(members)}."
        causes = [_left_out(lenses, why, some_of) for why, lenses in left_out.items()]
        raise InputError(" ".join([shortage, *causes]).rstrip("."))

    joined = listed if len(rows) <= _MOST_ALL_NAMED else some_of
    warnings = [_left_out(lenses, why, joined) for why, lenses in left_out.items()]
    kept = list(members)
    values = errors = None
    if covariate is not None:
        values = covariate.values[kept]
        errors = covariate.errors[kept]
        warnings += covariate.warnings
        if fits_slope and np.ptp(values) == 0:
            raise InputError("every lens has the same x, so there is no slope to fit; leave x out")
    every_name = distinct_names(rows)
    names = [every_name[number] for number in kept]
    found = fit_relation(list(members.values()), names, values, errors, priors, floor)
    is_thin_disk = covariate is not None and covariate.name in (DISK_FROM_MASS, DISK_FROM_FLUX)
    if is_thin_disk and parameter == SIZE and (found["slope"] == 1).all():
        found = with_thin_disk_ratio(found)
    return found.assign_attrs(
        of_parameter=parameter,
        x_name=covariate.name if covariate else "x",
        warnings=warnings + found.attrs["warnings"],
    )


def checked_priors(priors: Any, slope: Any) -> dict[str, Any]:
    """`population`'s ``priors``, with any ``slope`` that the user fixed among them."""
    if not isinstance(priors, Mapping | None):
        raise InputError("priors must be a table by name, such as {'unmicrolensed_share': 0.3}")
    found = dict(priors or {})
    for name, prior in found.items():
        if name not in (*RELATION, *SHARED):
            raise InputError(f"priors has {name!r}; it takes {', '.join((*RELATION, *SHARED))}")
        check_prior(name, prior)
    if slope is None:
        return found
    if isinstance(slope, bool) or not isinstance(slope, Real) or not math.isfinite(slope):
        raise InputError(f"slope must be a finite number, such as 0.67, not {slope!r}")
    if "slope" in found:
        raise InputError("the slope is given twice, as slope and in priors")
    return found | {"slope": float(slope)}


def _admitted(
    rows: Sequence[Row],
    candidate: Callable[[int], tuple[Member, Provenance]],
    covariate: Measured | None,
) -> tuple[dict[int, Member], dict[str, list[str]]]:
    """The members by their rows' numbers, and the names of the other lenses by the reason."""
    members = {}
    provenances = []
    left_out: dict[str, list[str]] = {}
    for number, (row, name) in enumerate(zip(rows, distinct_names(rows), strict=True)):
        try:
            if row["status"] != DONE:
                raise LeftOutError("it was not fitted")
            if str(row.get("checks_passed")).lower() == "false":
                raise LeftOutError(FAILED_CHECKS)
            if covariate and np.isnan(covariate.values[number]):
                raise LeftOutError(f"it has no {IN_WORDS.get(covariate.name, covariate.name)}")
            if covariate and np.isnan(covariate.errors[number]):
                raise LeftOutError(f"its {covariate.name} has no error")
            members[number], provenance = candidate(number)
            provenances.append((name, admission.with_answer(provenance, members[number])))
        except LeftOutError as reason:
            left_out.setdefault(str(reason), []).append(name)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    admission.refuse_repeats(provenances)
    return members, left_out


def _left_out(names: list[str], why: str, joined: Callable[[list[str]], str]) -> str:
    if len(names) > 1 and why.startswith("it "):
        why = "each" + why.removeprefix("it")
    return f"Left out: {joined(names)}, as {why}."


def _row(number: int, one: Any) -> Row:
    if isinstance(one, xr.Dataset):
        return {"lens": one.attrs.get("lens", f"lens {number}"), "status": DONE}
    if not isinstance(one, Run):
        raise InputError(
            f"lens {number} must be a posterior, a run or its folder, not {type(one).__name__}"
        )
    return {"lens": one.config.lens.name, "status": DONE}
