"""What a survey keeps of one lens: its row, likelihoods and draws, and what repeats its fit."""

import io
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import BitRound

from q2237dask.api.surveys.admission import Provenance, provenance_of
from q2237dask.api.surveys.covariates import covariates_of
from q2237dask.api.surveys.table import DONE, ESTIMATED, STATISTICS, Row
from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.model.parameters import PARAMETERS
from q2237dask.photometry.filters import band_of
from q2237dask.physics.disk import HALF_LIGHT_RADII, THIN_DISK_SLOPE
from q2237dask.populations.likelihoods import grid_of, is_fixed, likelihood_on_grid
from q2237dask.populations.members import SHARED, SIZE, LeftOutError, Member, checked_weights
from q2237dask.posteriors import verdicts
from q2237dask.posteriors.marginals import LEVELS, Marginal, cells_of, values_of
from q2237dask.posteriors.reference_size import marginal_of, wavelength_ratio
from q2237dask.posteriors.sizes import quoted_sizes
from q2237dask.report.survey import BETWEEN_WARNINGS
from q2237dask.units import YEAR_DAYS

# The parameters that have a stored estimate and likelihood, and the columns of the stored draws.
GRIDDED = (*ESTIMATED, "unmicrolensed_share", "size_slope")
_DRAWN = (
    *("disk_radius_cm", "cos_inclination", "speed_kms", *SHARED, "fraction_scale"),
    *("core_share", "core_size", "temperature_slope", "inner_edge"),
)
QUANTITIES = ("weight", "prior_weight", SIZE, *_DRAWN)
KEPT_DRAWS = 2048
SHAPES = {
    "estimate": (len(GRIDDED), len(LEVELS)),
    "likelihood": (len(GRIDDED), max(grid_of(name)[1].size for name in GRIDDED)),
    "draws": (len(QUANTITIES), KEPT_DRAWS),
}
_KEPT_BITS = 12  # of each draw's 23, which compresses them and rounds by 1 part in 10,000


@dataclass(frozen=True)
class Record:
    """An entry that is fitted, or has failed."""

    # Its ``row`` of lenses.csv, and what tells a repeat whether that still holds. It is JSON.
    about: dict[str, Any]
    # Those of `SHAPES`, and the bytes of `packed`. A lens that failed lacks them. It is None for a
    # lens whose stored arrays still hold.
    arrays: dict[str, np.ndarray] | None = field(default_factory=dict)

    @property
    def row(self) -> Row:
        """Its cells of lenses.csv, but for those that its entry gives."""
        return self.about["row"]

    @property
    def provenance(self) -> Provenance:
        """Where its posterior came from."""
        marks = frozenset(map(bytes.fromhex, self.about.get("marks", ())))
        return Provenance(marks, self.about.get("place"))


@dataclass(frozen=True)
class Answer:
    """A lens's posterior, with what its estimator's checks found."""

    posterior: xr.Dataset  # with its rest wavelength
    estimator: str
    checks_passed: bool
    warnings: Sequence[str]


def fitted_record(
    answer: Answer, config: Config, observed: xr.Dataset, resolved: Config | None
) -> Record:
    """The record of a fitted lens. ``resolved`` is as `packed_settings` takes it."""
    posterior = answer.posterior
    weight, prior = checked_weights(posterior)
    marginals = {}
    for name in GRIDDED:
        with suppress(InputError):  # it lacks this parameter, or its wavelength
            marginals[name] = marginal_of(posterior, name)
    arrays = {name: np.full(shape, np.nan, np.float32) for name, shape in SHAPES.items()}
    for name, marginal in marginals.items():
        index = GRIDDED.index(name)
        arrays["estimate"][index] = marginal.quantiles(weight, np.array(list(LEVELS.values())))
        if not is_fixed(marginal):
            values = likelihood_on_grid(marginal, weight, prior)
            arrays["likelihood"][index, : values.size] = values
    for name, column in _thinned(posterior, weight, prior).items():
        rounded = BitRound(_KEPT_BITS).encode(column.astype(np.float32)).view(np.float32)
        arrays["draws"][QUANTITIES.index(name)] = rounded

    provenance = provenance_of(config, observed)
    about = {
        "row": _row(answer, config, observed, marginals),
        "marks": sorted(mark.hex() for mark in provenance.light_curves),
        "place": provenance.lens,
        "rest_wavelength_angstrom": posterior.attrs.get("rest_wavelength_angstrom"),
        "effective_draws": verdicts.independent_draws(posterior),
    }
    parts = packed_settings(resolved) | _photometry_arrays(observed)
    parts["config"] = _as_bytes(config.model_dump(exclude_none=True))
    try:
        parts |= {
            f"member.{key}": one for key, one in Member.of(posterior, SIZE).as_arrays().items()
        }
    except LeftOutError as reason:
        about["left_out"] = str(reason)
    return Record(about, arrays | packed(parts))


def _row(
    answer: Answer, config: Config, observed: xr.Dataset, marginals: Mapping[str, Marginal]
) -> Row:
    """The numbers are those of the summary that a run of this lens has."""
    posterior = answer.posterior
    band, wavelength_angstrom = band_of(config, observed)
    jd = observed["jd"].values
    row = {
        "status": DONE,
        "estimator": answer.estimator,
        "checks_passed": answer.checks_passed,
        "typicality": posterior.attrs.get("typicality"),
        "band": band,
        "nights": jd.size,
        "years": float(np.ptp(jd)) / YEAR_DAYS,
    }
    cells: dict[str, Sequence[Any]] = dict.fromkeys(ESTIMATED, [None] * len(STATISTICS))
    at_2500 = quoted_sizes(config, posterior, wavelength_angstrom)["at_2500_angstrom"]
    if at_2500:
        size = at_2500["half_light_radius_cm"]
        cells[SIZE] = [size["median"], *size["interval68"], size["verdict"], size["limit95"]]
    estimate = posterior["estimate"].to_pandas()
    others = [marginals[name] for name in ESTIMATED if name in estimate.index]
    for name, found in verdicts.findings(posterior, others).items():
        numbers = estimate.loc[name, ["median", "low68", "high68"]].tolist()
        cells[name] = [*numbers, found["verdict"], found["limit95"]]
    for name in ESTIMATED:
        row |= {name + key: cell for key, cell in zip(STATISTICS, cells[name], strict=True)}
    row |= covariates_of(config)
    return row | {"warnings": BETWEEN_WARNINGS.join(dict.fromkeys(answer.warnings))}


def _thinned(posterior: xr.Dataset, weight: np.ndarray, prior: np.ndarray) -> dict[str, np.ndarray]:
    """Fewer weighted draws, half from the posterior and half from the prior.

    A draw that lay on a grid is moved at random within its cell.
    """
    rng = np.random.default_rng(0)
    chance = (weight + prior) / 2
    known = values_of(posterior)
    # In order of size, so that the evenly spaced picks have the right distribution of that.
    order = np.argsort(known["disk_radius_cm"], kind="stable")
    picks = (np.arange(KEPT_DRAWS) + 0.5) / KEPT_DRAWS
    rows = order[np.searchsorted(np.cumsum(chance[order])[:-1], picks)]
    found = {"weight": weight[rows] / chance[rows], "prior_weight": prior[rows] / chance[rows]}
    found = {name: own / own.sum() for name, own in found.items()}
    for name in _DRAWN:
        gridded = "log_disk_area_cm2" if name == "disk_radius_cm" else name
        if name in known and PARAMETERS[gridded].grid in posterior.attrs and np.ptp(known[name]):
            low, high = cells_of(posterior, name)
            values = rng.uniform(low[rows], high[rows])
            found[name] = 10**values if PARAMETERS[name].logarithmic else values
        elif name in known or name in posterior:
            found[name] = (known[name] if name in known else posterior[name].values)[rows]
    with suppress(InputError):
        factor = wavelength_ratio(posterior) ** found.get("size_slope", THIN_DISK_SLOPE)
        found[SIZE] = HALF_LIGHT_RADII * found["disk_radius_cm"] * factor
    return found


def posterior_from(about: Mapping[str, Any], draws: Mapping[str, np.ndarray]) -> xr.Dataset:
    """A lens's stored draws, as a posterior that `Member` takes."""
    columns = {name: own.astype(float) for name, own in draws.items() if not np.isnan(own).any()}
    area_cm2 = np.pi * columns["disk_radius_cm"] ** 2 * columns["cos_inclination"]
    columns["log_disk_area_cm2"] = np.log10(area_cm2)
    columns.pop(SIZE, None)
    posterior = xr.Dataset({name: ("draw", own) for name, own in columns.items()})
    posterior["effective_draws"] = min(about["effective_draws"], KEPT_DRAWS)
    return posterior.assign_attrs(
        estimator=about["row"]["estimator"],
        rest_wavelength_angstrom=about["rest_wavelength_angstrom"],
    )


def packed(parts: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Arrays of any shapes, as the bytes of one .npz file under the name ``packed``."""
    file = io.BytesIO()
    np.savez_compressed(file, allow_pickle=False, **parts)
    return {"packed": np.frombuffer(file.getvalue(), np.uint8)}


def packed_settings(resolved: Config | None) -> dict[str, np.ndarray]:
    """The part that keeps a lens's settings from before its photometry, with its macro models."""
    return (
        {} if resolved is None else {"resolved": _as_bytes(resolved.model_dump(exclude_none=True))}
    )


class Unpacked:
    """The parts of a record's ``packed`` bytes."""

    def __init__(self, content: np.ndarray) -> None:
        self._parts = np.load(io.BytesIO(content.tobytes()), allow_pickle=False)

    def settings(self, name: str) -> Config:
        """The ``config`` that was fitted, or the ``resolved`` settings from which that came."""
        return Config.model_validate(json.loads(self._parts[name].tobytes()))

    def member(self) -> Member:
        """The lens's likelihood of its size, from all of its draws."""
        names = [name for name in self._parts if name.startswith("member.")]
        return Member.from_arrays({name.split(".")[1]: self._parts[name] for name in names})

    def photometry(self) -> xr.Dataset:
        """The photometry that was fitted."""
        schema = json.loads(self._parts["photometry"].tobytes())
        for name, variable in (schema["coords"] | schema["data_vars"]).items():
            variable["data"] = self._parts[f"photometry.{name}"]
        return xr.Dataset.from_dict(schema)


def _photometry_arrays(observed: xr.Dataset) -> dict[str, np.ndarray]:
    arrays = {"photometry": _as_bytes(observed.to_dict(data=False))}
    for name, variable in observed.variables.items():
        values = variable.values
        arrays[f"photometry.{name}"] = values if values.dtype.kind in "biuf" else values.astype(str)
    return arrays


def _as_bytes(table: Mapping[str, Any]) -> np.ndarray:
    return np.frombuffer(json.dumps(table, default=lambda one: one.tolist()).encode(), np.uint8)
