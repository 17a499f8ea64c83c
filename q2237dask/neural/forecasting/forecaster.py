"""A network trained for one set of nights, and its forecasts as users get them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.model.streams import Stream, random_stream
from q2237dask.neural.forecasting.analogues import DRAWS, Analogues
from q2237dask.neural.forecasting.forecast_encoding import ForecastEncoder
from q2237dask.neural.forecasting.forecast_examples import ExampleMaker
from q2237dask.neural.forecasting.forecast_folder import ForecastFolder
from q2237dask.neural.forecasting.forecast_network import ForecastNetwork
from q2237dask.neural.forecasting.history import History
from q2237dask.neural.forecasting.peaks import WITHIN_DAYS, peak_chances
from q2237dask.neural.forecasting.skill import LEVELS, METHODS, HeldOutRecord, baseline_factors
from q2237dask.neural.forecasting.timeline import SCORED_DAYS, grid_days
from q2237dask.neural.layers import arrays_under, named_arrays
from q2237dask.neural.learned.library_tracks import LibraryTracks
from q2237dask.neural.typicality import ReferenceDistribution
from q2237dask.posteriors.scores import LEAST_TYPICAL
from q2237dask.store.variables import described

_ANALOGUE_EVERY = 4  # truths
_USES = 4  # of each truth, with other starts, direction and noise
_FEWEST_STEPS = 300
_MOST_STEPS = 1500
_FEWEST_PEAKS = 30
_COVERAGE_SLACK = np.array([0.07, 0.04])


@dataclass(frozen=True)
class Forecaster:
    """All that forecasts from one set of nights need, whatever the magnitudes are."""

    network: ForecastNetwork
    analogues: Analogues
    reference: ReferenceDistribution  # for the test of typicality
    record: HeldOutRecord

    @classmethod
    def train(
        cls,
        folder: ForecastFolder,
        tracks: LibraryTracks,
        history: History,
        encoder: ForecastEncoder,
    ) -> Self:
        """Train on most of the truths, take analogues from the rest, and score on the held-out."""
        maker = ExampleMaker(folder.bank, tracks, grid_days(folder.years), history, encoder)
        rng = random_stream(folder.config.seed, Stream.FORECAST)
        spare = tracks.training_rows[::_ANALOGUE_EVERY]
        rows = np.tile(np.setdiff1d(tracks.training_rows, spare), _USES)
        steps = int(np.clip(2 * folder.config.learned.steps, _FEWEST_STEPS, _MOST_STEPS))
        network = ForecastNetwork.train(rng, maker.examples(rng, rows, past=False), steps)

        rows = np.resize(spare, max(_USES * spare.size, 4 * DRAWS))
        examples = maker.examples(rng, rows, past=False)
        analogues = Analogues.of(network.predict(examples), examples.future_mag)
        factors = baseline_factors(history, maker.examples(rng, spare[:1024], past=True))

        unseen = maker.examples(rng, tracks.held_out_rows, past=True)
        fields = tracks.fields[tracks.held_out_rows]
        record = HeldOutRecord.of(network, analogues, factors, history, unseen, fields)
        reference = ReferenceDistribution.fit(examples.numbers, unseen.numbers)
        return cls(network, analogues, reference, record)

    def arrays(self) -> dict[str, np.ndarray]:
        """All of its arrays, by the names under which they are stored."""
        parts = {
            "analogues": vars(self.analogues),
            "yardstick": self.reference.arrays(),
            "record": vars(self.record),
        }
        return named_arrays(self.network) | named_arrays(parts)

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> Self:
        """The inverse of `arrays`."""
        analogues = Analogues(**arrays_under("analogues.", arrays))
        return cls(
            ForecastNetwork.from_arrays(arrays, curves=analogues.misses.shape[1]),
            analogues,
            ReferenceDistribution.from_arrays(arrays_under("yardstick.", arrays)),
            HeldOutRecord(**arrays_under("record.", arrays)),
        )


def forecast_dataset(
    config: Config,
    forecaster: Forecaster,
    history: History,
    encoder: ForecastEncoder,
    jd: np.ndarray,
    peak_mag: float,
    peak_days: float,
) -> xr.Dataset:
    """The forecast of a history on the dates ``jd``, with its scores and warnings.

    Its chances are those of a peak of at least ``peak_mag`` within ``peak_days``.
    """
    inputs = encoder.encode(history.mag[:, None])
    record = forecaster.record
    prediction = forecaster.network.predict(inputs)
    [draws] = forecaster.analogues.draws(prediction, jd - history.last_jd)
    within_days = np.append(np.arange(WITHIN_DAYS[0], peak_days, 30), peak_days)
    table = history.table
    table = table[history.nights.group[table.max(axis=1)] == history.reference]
    variables = {
        "mag": (
            ("draw", "image", "epoch"),
            draws + inputs.anchor_mag[0][:, None],
            {
                "units": "mag",
                "long_name": "magnitude; only differences between images are forecast",
            },
        ),
        "peak_chance": (
            ("image", "within_days"),
            peak_chances(prediction.peak_logits[0], peak_mag, within_days),
        ),
        "past_mag": (("image", "night"), np.where(table >= 0, history.mag[table], np.nan).T),
        **record.band_scores(),
        **record.peak_scores(peak_mag, within_days),
    }
    coords = {
        "image": list(config.lens.light_curves),
        "jd": ("epoch", jd),
        "past_jd": ("night", history.nights.jd[table.max(axis=1)]),
        "within_days": within_days,
        "horizon_days": SCORED_DAYS,
        "forecaster": list(METHODS),
        "level": list(LEVELS),
    }
    attrs = {
        "lens": config.lens.name,
        "data_set": history.data_set,
        "last_jd": history.last_jd,
        "peak_mag": peak_mag,
        "peak_days": peak_days,
        "held_out_fields": np.unique(record.fields).size,
        "typicality": float(forecaster.reference.typicality(inputs.numbers)[0]),
    }
    found = described(xr.Dataset(variables, coords, attrs))
    return found.assign_attrs(warnings=warnings_of(found))


def warnings_of(found: xr.Dataset) -> list[str]:
    """Sentences that say which parts of a forecast not to trust."""
    warnings = []
    if found.attrs["typicality"] < LEAST_TYPICAL:
        warnings.append(
            "Do not trust this forecast: the photometry looks odder than"
            f" {1 - LEAST_TYPICAL:.0%} of the simulations."
        )
    weak = (found["skill"] <= 2 * found["skill_error"]).values
    for name in dict.fromkeys(found["strongest_baseline"].values[weak]):
        days = _listed(found["horizon_days"].values[weak & (found["strongest_baseline"] == name)])
        warnings.append(f"At {days} days the forecast is no better than the {name}.")
    off = abs(found["held_out_coverage"] - found["level"]).values > _COVERAGE_SLACK[:, None]
    if off.any():
        days = _listed(found["horizon_days"].values[off.any(axis=0)])
        warnings.append(f"At {days} days the bands are not calibrated on held-out star fields.")
    peaks = int(found["held_out_peaks"])
    if peaks < _FEWEST_PEAKS:
        warnings.append(f"Such peaks are too rare to check their chance: {peaks} were held out.")
    elif found["peak_skill"] <= 2 * found["peak_skill_error"]:
        warnings.append("The chance of a peak is no better than this lens's usual rate.")
    return warnings


def _listed(days: np.ndarray) -> str:
    *first, last = map(str, days)
    return f"{', '.join(first)} and {last}" if first else last
