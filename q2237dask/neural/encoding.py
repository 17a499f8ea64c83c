"""What a posterior network is given of any photometry: filtered curves, and numbers for each.

Some numbers are *measured* from the magnitudes. The others are the *context*, which is known before
the magnitudes are. A number that the nights cannot give, such as a colour of one band, is NaN.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import signal

from q2237dask.jit import kernel
from q2237dask.neural import band_levels, lag_statistics
from q2237dask.neural.band_levels import BandLevels
from q2237dask.neural.features import GRID, LAGS, Features, WienerFilter
from q2237dask.simulation.effects import TELESCOPE_SHARE, level_errors_mag
from q2237dask.simulation.nights import Nights

_SIZES = len(LAGS) + 2  # of each curve and of its colour, which `Features.numbers` begin with
_NOISES_AND_LEAKS = 4  # which follow them
_COLOUR_LAGS = (2, 8)  # in steps of the grid
_ECHO_DAYS = (30.0, 120.0, 480.0)
_REGRESSIONS = 2 + 2 * len(_COLOUR_LAGS) + len(_ECHO_DAYS)
# Typicality tests a curve's first `TESTED` numbers, and its `Encoded.checks`.
TESTED = 2 * _SIZES + _NOISES_AND_LEAKS + len(band_levels.NAMES)
MEASURED = TESTED + 3 + 2 * _REGRESSIONS + 2
LEVEL = TESTED - len(band_levels.NAMES)  # the place of the mean level among them
DUST = MEASURED + 12  # the place in the context of ln wavelength at the lens, if dust counts

_STEP_MAG = 2e-4  # of the stored curves
_LEVEL_MAG = 0.05  # the level that the network sees as 1
_CHANGE_MAG = 0.004  # the change in one step of the grid that it sees as 1
_MICROLENSING_MAG = 0.5  # how far microlensing usually moves a mean level
_GOOD_ERROR_MAG = 0.02  # a point with this error has a weight of 1
_COVERAGE_STEPS = 24  # for each factor of e in the weight of the nearby points
_NOISE_LAGS = (1, 4, 16)
_FILTER_OFFSET_MAG = 1.0  # mean levels are left to `BandLevels`


class Encoded(NamedTuple):
    """Photometry as a network takes it, in small types since a pretraining keeps millions.

    Each array begins with [simulation, light curve]. A single epoch has no times.
    """

    curves: np.ndarray  # [..., (light, and any colour), time]: about their means, in steps
    coverage: np.ndarray  # [..., time]: how much data lies near
    numbers: np.ndarray  # [..., number]: the `MEASURED` ones, and then the context
    checks: np.ndarray  # [..., lag statistic], which only typicality needs; NaN unless asked for

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """The simulations of all the parts, in turn."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: np.ndarray | slice) -> "Encoded":
        """Some of the simulations."""
        return Encoded(*(one[rows] for one in self))

    @property
    def tested(self) -> np.ndarray:
        """What typicality looks at, as [simulation, light curve, number]."""
        return np.concatenate([self.numbers[..., :TESTED], self.checks], axis=-1, dtype=np.float32)

    @property
    def known_tests(self) -> np.ndarray:
        """Those of `tested` that one set of nights gives, as [simulation, number x light curve]."""
        flat = self.tested.swapaxes(1, 2).reshape(len(self.numbers), -1)
        return flat[:, np.isfinite(flat[0])]

    @property
    def structure_mag(self) -> np.ndarray:
        """The rms change over each of `LAGS`, as [simulation, light curve or its colour, lag]."""
        curves = self.curves.swapaxes(1, 2).reshape(len(self.curves), -1, GRID) * _STEP_MAG
        squares = [((curves[..., lag:] - curves[..., :-lag]) ** 2).mean(axis=2) for lag in LAGS]
        return np.sqrt(np.stack(squares, axis=-1))


@dataclass(frozen=True)
class Encoder:
    """Turns any photometry on one set of nights into what a network takes."""

    nights: Nights  # with wavelength ratios over the middle wavelength
    macro_mag: np.ndarray  # [light curve]
    filter: WienerFilter | None  # a single epoch needs none
    band_levels: BandLevels
    level_errors_mag: np.ndarray  # [light curve]
    coverage: np.ndarray  # [light curve, time]
    context: np.ndarray  # [light curve, number]
    # Without flux ratios, the scatter among the bands only tells how well they were calibrated.
    # It is then given its usual value, or well calibrated bands would look unlike any simulation.
    hides_scatter: bool

    @classmethod
    def for_nights(cls, nights: Nights, macro_mag: np.ndarray, offset_mag: float) -> Self:
        """The encoder for these nights.

        ``macro_mag`` is each light curve's magnitude without microlensing. ``offset_mag`` is how
        far from that one may lie, as an rms, unless it has an unmicrolensed flux.
        """
        middle = nights.middle_ratio
        nights = replace(
            nights,
            wavelength_ratios=nights.wavelength_ratios / middle,
            lens_frame_angstrom=nights.lens_frame_angstrom * middle,
        )
        wiener = None
        weight = np.zeros((nights.curves, 0))
        if not nights.is_single_epoch:
            wiener = WienerFilter.for_nights(nights, macro_mag, _FILTER_OFFSET_MAG)
            weight = _weight_on_grid(nights, wiener.step_days)
        coverage = np.minimum(np.rint(_COVERAGE_STEPS * np.log1p(10 * weight)), 255)
        errors_mag = level_errors_mag(nights, offset_mag)
        columns = [*_of_any_nights(nights, errors_mag), *_of_light_curves(nights, wiener, weight)]
        context = np.column_stack(np.broadcast_arrays(*columns))
        levels = BandLevels.for_nights(nights)
        return cls(
            nights,
            macro_mag,
            wiener,
            levels,
            errors_mag,
            coverage.astype(np.uint8),
            context,
            nights.ratio_errors_mag is None,
        )

    @property
    def step_days(self) -> float:
        """The time between the filtered curves' values. A single epoch has none."""
        return 0.0 if self.filter is None else self.filter.step_days

    def encode(self, mag: np.ndarray, with_checks: bool = False) -> Encoded:
        """Encode magnitudes [point, simulation]. The checks are slow, so they must be asked for."""
        nights = self.nights
        count = mag.shape[1]
        measured = np.full((MEASURED, nights.curves, count), np.nan, np.float32)
        checks = np.full((len(lag_statistics.NAMES), nights.curves, count), np.nan, np.float32)
        curves = np.zeros((1, nights.curves, 0, count), np.float32)
        relative_mag = mag - self.macro_mag[nights.curve, None].astype(np.float32)
        relative_mag -= (nights.mean_by(nights.group) @ relative_mag)[nights.group]
        measured[LEVEL:TESTED] = self.band_levels.numbers(relative_mag)
        if self.hides_scatter and self.band_levels.known[-1]:
            offset_mag = TELESCOPE_SHARE * self.level_errors_mag[0]
            measured[TESTED - 1] = self.band_levels.usual_scatter(offset_mag)[:, None]
        measured[TESTED : TESTED + 3] = self._telling_levels(*measured[LEVEL : LEVEL + 2])

        if self.filter is not None:
            features = self.filter.apply(mag, with_checks)
            curves = features.curves.T.reshape(-1, nights.curves, GRID, count)
            curves = curves - curves.mean(axis=2, keepdims=True)
            kinds = len(curves)
            numbers = features.numbers.T.reshape(-1, nights.curves, count)
            sizes = numbers[: kinds * _SIZES].reshape(_SIZES, kinds, nights.curves, count)
            measured[: kinds * _SIZES] = np.concatenate(sizes.swapaxes(0, 1))
            measured[2 * _SIZES : LEVEL] = numbers[kinds * _SIZES :][:_NOISES_AND_LEAKS]
            measured[TESTED + 3 :] = _relations(curves, features, self.step_days)
            if with_checks:
                checks = numbers[-len(checks) :]

        steps = np.rint(curves / _STEP_MAG).clip(-32767, 32767).astype(np.int16)
        context = np.broadcast_to(self.context, (count, *self.context.shape))
        return Encoded(
            steps.transpose(3, 1, 0, 2),
            np.broadcast_to(self.coverage, (count, *self.coverage.shape)),
            np.concatenate([measured.T, context], axis=-1, dtype=np.float32),
            checks.T,
        )

    def tested_names(self, light_curves: list[str]) -> list[list[tuple[str, str]]]:
        """What each of `Encoded.tested` measures, and of which curve: [light curve][number]."""
        changes = [f"change over {lag * self.step_days:.0f} days" for lag in LAGS]
        sizes = (*changes, "amplitude", "steepest change")
        others = (
            "night-to-night scatter",
            "scatter with stray points",
            "share in the quasar's variation",
            "lag behind the quasar",
            *band_levels.NAMES,
            *lag_statistics.NAMES,
        )
        return [
            [(kind, name) for kind in sizes]
            + [(kind, f"{name}'s colour") for kind in sizes]
            + [(kind, name) for kind in others]
            for name in light_curves
        ]

    def _telling_levels(self, level_mag: np.ndarray, colour_mag: np.ndarray) -> np.ndarray:
        """The mean levels and colours [light curve, simulation], faded where they tell little."""
        kept = 1 / (1 + (self.level_errors_mag[:, None] / _MICROLENSING_MAG) ** 2)
        level_mag = level_mag - kept.T @ level_mag / kept.sum()
        if self.nights.ratio_errors_mag is None:
            colour_mag = np.full_like(colour_mag, np.nan)
        from_median_mag = level_mag - np.median(level_mag, axis=0)
        return np.array([kept * level_mag, kept * from_median_mag, np.arcsinh(colour_mag / 0.1)])


@dataclass(frozen=True)
class Standardiser:
    """Brings `Encoded` photometry to a size near one."""

    centres: np.ndarray  # [number]
    spreads: np.ndarray  # [number]

    @classmethod
    def fit(cls, samples: list[Encoded]) -> Self:
        """From each number's mean and standard deviation in some simulations."""
        rows = [one.numbers.reshape(-1, one.numbers.shape[-1]) for one in samples]
        numbers = np.ma.masked_invalid(np.concatenate(rows).astype(float))
        centres = numbers.mean(axis=0).filled(0)
        spreads = numbers.std(axis=0).filled(1) + 1e-3
        return cls(centres.astype(np.float32), spreads.astype(np.float32))

    def numbers(self, numbers: np.ndarray) -> np.ndarray:
        """`Encoded.numbers` in standard deviations, up to six. One that is NaN becomes 0."""
        scores = (numbers.astype(np.float32) - self.centres) / self.spreads
        return np.where(np.isnan(scores), 0, scores.clip(-6, 6))

    def inputs(self, encoded: Encoded) -> tuple[np.ndarray, np.ndarray]:
        """Curves and numbers, as `PosteriorNetwork.embed` takes them."""
        steps = encoded.curves
        curves = np.empty((*encoded.coverage.shape, 2 * steps.shape[2] + 1), np.float32)
        _fill_channels(curves, np.ascontiguousarray(steps), np.ascontiguousarray(encoded.coverage))
        return curves, self.numbers(encoded.numbers)


@kernel
def _fill_channels(curves: np.ndarray, steps: np.ndarray, coverage: np.ndarray) -> None:
    """Lay out each kind of curve's level, then each one's change, and then the coverage."""
    simulations, light_curves, kinds, times = steps.shape
    for n in range(simulations):
        for curve in range(light_curves):
            own = curves[n, curve]
            for kind in range(kinds):
                values = steps[n, curve, kind]
                for time in range(times):
                    change = np.float32(values[time]) - np.float32(values[max(time - 1, 0)])
                    own[time, kind] = values[time] * np.float32(_STEP_MAG / _LEVEL_MAG)
                    own[time, kinds + kind] = change * np.float32(_STEP_MAG / _CHANGE_MAG)
            for time in range(times):
                own[time, 2 * kinds] = coverage[n, curve, time] / (2 * _COVERAGE_STEPS) - 1


def delay_sigmas_days(nights: Nights) -> np.ndarray:
    """The rms error of each light curve's delay, whether an error or a range gives it."""
    ranges = np.broadcast_to(nights.delay_shifts_days, (nights.curves, 2))
    # A uniform shift from a to b has a mean square of (a^2 + ab + b^2) / 3.
    shift_days = np.sqrt((ranges**2).sum(axis=1) + ranges.prod(axis=1)) / 3**0.5
    return np.hypot(nights.delay_errors_days, shift_days)


def _relations(curves: np.ndarray, features: Features, step_days: float) -> np.ndarray:
    """How each curve follows the quasar and its echoes, and how its colour follows it.

    ``curves`` is [kind, light curve, time, simulation]. The result is [number, light curve,
    simulation]: a slope and a correlation for each of `_REGRESSIONS`, and the quasar's changes.
    """
    light = curves[0]
    quasar = features.quasar.T[None]
    changes = np.diff(light, axis=1)
    pairs = [(changes, np.diff(quasar, axis=1))]
    for days in _ECHO_DAYS:
        kept = np.exp(-step_days / days)
        # The echo's change in a step is in proportion to how far it lies behind.
        gain, feedback = (np.array(one, np.float32) for one in ([kept], [1, -kept]))
        behind = signal.lfilter(gain, feedback, pairs[0][1], axis=1)
        pairs.append((changes, np.diff(behind, axis=1, prepend=np.float32(0))))
    if len(curves) > 1:
        colour = curves[1]
        pairs.append((colour, light))
        for lag in _COLOUR_LAGS:
            early, late = light[:, :-lag], light[:, lag:]
            pairs.append((colour[:, lag:] - colour[:, :-lag], late - early))
            # A larger disk smooths a curve, so a colour goes as the curve's bend.
            pairs.append(
                (colour[:, lag:-lag], late[:, lag:] - 2 * late[:, :-lag] + early[:, :-lag])
            )

    found = np.full((2 * _REGRESSIONS + 2, *light.shape[::2]), np.nan, np.float32)
    for index, (values, on) in enumerate(pairs):
        product, own, other = (
            np.einsum("cts,cts->cs", *both) for both in ((values, on), (values, values), (on, on))
        )
        found[2 * index] = np.arcsinh(5 * product / (other + 1e-6))
        found[2 * index + 1] = np.arctanh(0.99 * product / (np.sqrt(own * other) + 1e-12))
    for index, lag in enumerate((1, 8), 2 * _REGRESSIONS):
        found[index] = np.log((quasar[:, lag:] - quasar[:, :-lag]).std(axis=1) + 1e-3)
    return found


def _of_any_nights(nights: Nights, level_errors_mag: np.ndarray) -> list[np.ndarray | float]:
    """The context that a single epoch has too: errors, delays, bands and flux ratios."""
    log_ratios = np.log(nights.wavelength_ratios)
    weight = 1 / (nights.error_mag**2 + _GOOD_ERROR_MAG**2)
    spread = np.sqrt(np.average(log_ratios[nights.band] ** 2, weights=weight))
    delay_sigmas = delay_sigmas_days(nights)
    has_ratios = nights.ratio_errors_mag is not None
    return [
        np.log(np.bincount(nights.curve)),
        nights.mean_by(nights.curve) @ np.log(nights.error_mag),
        np.log(np.abs(nights.delays_days - nights.delays_days.mean()) + 3),
        np.log(delay_sigmas + 0.3),
        np.log(delay_sigmas.max() + 0.3),
        np.log(1 + nights.source_redshift),
        np.log(nights.groups),
        np.log(nights.bands),
        spread,
        log_ratios.min(),
        log_ratios.max(),
        np.log(level_errors_mag + 0.05),
        np.log(nights.lens_frame_angstrom / 5000) if has_ratios else np.nan,
        float(has_ratios),
        float(nights.is_single_epoch),
    ]


def _of_light_curves(
    nights: Nights, wiener: WienerFilter | None, weight: np.ndarray
) -> list[np.ndarray | float]:
    """The context that needs a span of time: the noise after filtering, and the cadence."""
    noise: list[np.ndarray | float] = [np.nan] * (len(_NOISE_LAGS) + 1)
    if wiener is None:
        return noise + [np.nan] * 7
    # What white noise at the quoted errors would add to each curve's changes, and to its colour's.
    variance = (wiener.to_bins.power(2) @ nights.error_mag**2).astype(np.float32)
    to_grid = wiener.to_grid[:-GRID].reshape(-1, nights.curves, GRID, variance.size)
    wanted = [(to_grid[0], lag) for lag in _NOISE_LAGS] + [(one, 4) for one in to_grid[1:]]
    for index, (rows, lag) in enumerate(wanted):
        noise[index] = np.log(((rows[:, lag:] - rows[:, :-lag]) ** 2 @ variance).mean(1) + 1e-12)
    span_days = np.ptp(nights.jd)
    apart_days = nights.delays_days - nights.delays_days.mean()
    return [
        *noise,
        np.log(weight.sum(axis=1)),
        np.log(span_days),
        np.log(np.median(np.diff(np.unique(np.floor(nights.jd))))),
        np.log(np.unique(nights.season).size),
        np.tanh(apart_days / span_days),
        (weight > 0).mean(axis=1),
        np.tanh(np.ptp(apart_days) / span_days),
    ]


def _weight_on_grid(nights: Nights, step_days: float) -> np.ndarray:
    """[light curve, time]: each point's weight, shared between the two times beside it."""
    place = (nights.source_jd - nights.source_jd.min()) / step_days
    before = np.minimum(place.astype(int), GRID - 2)
    point_weight = (_GOOD_ERROR_MAG / nights.error_mag) ** 2
    weight = np.zeros((nights.curves, GRID))
    np.add.at(weight, (nights.curve, before), (1 + before - place) * point_weight)
    np.add.at(weight, (nights.curve, before + 1), (place - before) * point_weight)
    return np.maximum(weight, 0)
