"""What real photometry has besides microlensing: one class for each effect, drawn at random."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from q2237dask.config.schema import Nuisances
from q2237dask.jit import kernel
from q2237dask.model.distributions import Uniform
from q2237dask.model.levels import level_priors
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.observation import Terms

Truths = Mapping[str, np.ndarray]

_IMAGE_SCATTER = 0.25  # in ln: how far one light curve's noise level lies from the others'
_SLOW_DAYS = (20.0, 150.0)  # the two time scales of slow errors
_STRAY_ERRORS = 5.0  # a stray point's noise is this many times the others'
TELESCOPE_SHARE = 0.3  # of the offsets' prior

# The Milky Way's dust, as a power law through B and V (Cardelli, Clayton & Mathis 1989). Lens
# galaxies' laws scatter about it (Falco et al. 1999, ApJ 523, 617).
_V_EXTINCTION = 3.1  # over E(B - V)
_V_ANGSTROM = 5500.0
_DUST_POWER = 1.25
_DUST_POWER_SCATTER = 0.25

# A quasar varies more in the blue, and each band has a slow part of its own.
_COLOUR_POWERS = Uniform(0.0, 1.0)
_OWN_SHARE = 0.25
_OWN_DAYS = 100.0

_ECHO_STEP_DAYS = 10.0
_SHARING_DELAYS = 32  # simulations: each set of delays needs its own order of dates
_POOL = 2**23  # unit normals that are drawn once, and reused


class Effect(ABC):
    """One thing that photometry has besides microlensing. The arguments are `Simulator`'s."""

    def __init__(self, nights: Nights, priors: Nuisances, offset_mag: float) -> None:
        self.nights = nights
        self.priors = priors
        self.offset_mag = offset_mag

    @abstractmethod
    def add(self, rng: np.random.Generator, truths: Truths, terms: Terms) -> None:
        """Put one draw for each truth into the terms."""

    def level(self, rng: np.random.Generator, truths: Truths, name: str) -> np.ndarray:
        """Each truth's value of one of `level_priors`. It is drawn if the truths lack it."""
        if name in truths:
            return truths[name].astype(np.float32)
        count = len(next(iter(truths.values())))
        return level_priors(self.priors)[name].at(rng.random(count)).astype(np.float32)


class UnmicrolensedLight(Effect):
    """The share of each band's light that stars cannot magnify.

    Several bands' shares scatter about the truth's, within the range of its prior.
    """

    def add(self, rng: np.random.Generator, truths: Truths, terms: Terms) -> None:
        """Set the terms' unmicrolensed share in every band."""
        share = truths["unmicrolensed_share"]
        terms.unmicrolensed_share[:] = share
        if self.nights.bands > 1:
            scatter = self.level(rng, truths, "share_scatter")
            scattered = share + scatter * _normal(rng, self.nights.bands, terms.count)
            low, high = self.priors.unmicrolensed_share
            terms.unmicrolensed_share[:] = scattered.clip(
                np.minimum(low, share), np.maximum(high, share)
            )


class Offsets(Effect):
    """Each light curve's distance from the macro model, and each telescope's from that.

    With unmicrolensed flux ratios, the distance is their error, and `Dust` and `ErrorFloor` add.
    """

    def add(self, rng: np.random.Generator, truths: Truths, terms: Terms) -> None:
        """Add a constant offset to each series."""
        nights = self.nights
        sizes_mag = level_errors_mag(nights, self.offset_mag)[:, None]
        offsets = np.tile(
            rng.normal(0, sizes_mag, (nights.curves, terms.count)), (nights.groups, 1)
        )
        if nights.groups > 1 and nights.ratio_errors_mag is None:
            offsets += rng.normal(0, TELESCOPE_SHARE * self.offset_mag, offsets.shape)
        terms.offset_mag += offsets


def level_errors_mag(nights: Nights, offset_mag: float) -> np.ndarray:
    """How far each light curve may lie from its unmicrolensed flux, or else the macro model."""
    if nights.ratio_errors_mag is None:
        return np.full(nights.curves, offset_mag)
    return np.nan_to_num(nights.ratio_errors_mag, nan=offset_mag)


class Dust(Effect):
    """The lens galaxy's extinction of each image. Without flux ratios it is among the `Offsets`."""

    def add(self, rng: np.random.Generator, truths: Truths, terms: Terms) -> None:
        """Dim each series by its image's reddening, which is drawn from an exponential."""
        nights = self.nights
        if nights.ratio_errors_mag is None:
            return
        reddening_mag = self.level(rng, truths, "dust_mag") * rng.exponential(
            size=(nights.curves, terms.count)
        )
        angstrom = nights.lens_frame_angstrom * nights.wavelength_ratios[nights.band_of_group]
        powers = rng.normal(_DUST_POWER, _DUST_POWER_SCATTER, terms.count)
        law = _V_EXTINCTION * (angstrom[:, None] / _V_ANGSTROM) ** -powers
        terms.offset_mag += (law[:, None] * reddening_mag).reshape(-1, terms.count)


class ErrorFloor(Effect):
    """What separating an image from its neighbours and the galaxies leaves in its level."""

    def add(self, rng: np.random.Generator, truths: Truths, terms: Terms) -> None:
        """Add an error to each series. Up to half of its variance is the same in all bands."""
        nights = self.nights
        if nights.ratio_errors_mag is None:
            return
        common = _between(rng, [0, 0.5], terms.count)
        of_curves = np.tile(_normal(rng, nights.curves, terms.count), (nights.groups, 1))
        of_series = _normal(rng, *terms.offset_mag.shape)
        errors = np.sqrt(common) * of_curves + np.sqrt(1 - common) * of_series
        terms.offset_mag += self.level(rng, truths, "error_floor_mag") * errors


class ConstantFlux(Effect):
    """What is left of the galaxy's light in each series, or was taken too much."""

    def add(self, rng: np.random.Generator, truths: Truths, terms: Terms) -> None:
        """Set each series' constant flux, as a share of its mean."""
        if self.nights.is_single_epoch:  # it is then a part of the error floor
            return
        size = self.level(rng, truths, "constant_flux")
        shares = size * _normal(rng, *terms.offset_mag.shape)
        terms.constant_share = shares if size.any() else None


class Quasar(Effect):
    """A damped random walk (Kelly, Bechtold & Siemiginowska 2009), smoothed on short times.

    Each light curve shows it after a delay that is drawn within what is known of it. The
    unmicrolensed light echoes it, as broad lines do (Sluse & Tewes 2014).
    """

    def add(self, rng: np.random.Generator, truths: Truths, terms: Terms) -> None:
        """Add the quasar's variations to the source's magnitude, and set their echo."""
        nights = self.nights
        if self._longest_echo_days:
            terms.echo_mag = np.empty_like(terms.source_mag)
        lags_days = self.level(rng, truths, "echo_days")
        if not (np.any(nights.delay_errors_days) or np.any(nights.delay_shifts_days)):
            self._add_walk(rng, self._stated_clock, terms, slice(0, terms.count), lags_days)
            return
        for first in range(0, terms.count, _SHARING_DELAYS):
            clock = _Clock(nights, self.draw_delays_days(rng), self._longest_echo_days)
            some = slice(first, min(first + _SHARING_DELAYS, terms.count))
            self._add_walk(rng, clock, terms, some, lags_days[some])

    def draw_delays_days(self, rng: np.random.Generator) -> np.ndarray:
        """Draw each light curve's delay, within its error and any range that it is given."""
        nights = self.nights
        least, most = np.broadcast_to(nights.delay_shifts_days, (nights.curves, 2)).T
        return rng.normal(nights.delays_days, nights.delay_errors_days) + rng.uniform(least, most)

    @cached_property
    def _longest_echo_days(self) -> float:
        return self.priors.echo_days[1] * (1 + self.nights.source_redshift)

    @cached_property
    def _stated_clock(self) -> "_Clock":
        return _Clock(self.nights, self.nights.delays_days, self._longest_echo_days)

    def _add_walk(
        self,
        rng: np.random.Generator,
        clock: "_Clock",
        terms: Terms,
        some: slice,
        rest_days: np.ndarray,
    ) -> None:
        """Draw the quasar for ``some`` of the simulations, which share their delays.

        ``rest_days`` is the lag of each one's echo, in the quasar's frame.
        """
        nights = self.nights
        priors = self.priors
        count = some.stop - some.start
        size_mag, memory_days, smoothing_days = (
            _between(rng, ends, count, logarithmic=True)
            for ends in (priors.quasar_mag, priors.quasar_memory_days, priors.quasar_smoothing_days)
        )
        kept = np.exp(-np.minimum(clock.steps_days[:, None] / memory_days, 30))
        lag = np.exp(-np.minimum(clock.steps_days[:, None] / smoothing_days, 30))
        walk = _smoothed_walk(_normal(rng, len(kept), count), kept, lag)
        light = walk[clock.date]
        colour = np.float32(1)
        if nights.bands > 1:
            own = _normal(rng, clock.own_light.shape[1], count)
            light += clock.own_light @ (own * _between(rng, [0, _OWN_SHARE], count))
            powers = _COLOUR_POWERS.at(rng.random(count))
            colour = (nights.wavelength_ratios[:, None] ** -powers).astype(np.float32)[nights.band]
            light *= colour
        terms.source_mag[:, some] += light * size_mag
        if terms.echo_mag is not None:
            lag_days = np.maximum(rest_days * np.float32(1 + nights.source_redshift), 1e-3)
            behind = _echo_less_light(walk, clock.steps_days, lag_days)
            terms.echo_mag[:, some] = behind[clock.date] * (colour * size_mag)


class _Clock:
    """The dates on which the quasar is worked out, for one set of delays."""

    def __init__(self, nights: Nights, delays_days: np.ndarray, echo_days: float) -> None:
        jd = wanted = nights.jd - delays_days[nights.curve]
        if echo_days:  # an echo also remembers the gaps, and the time before the first night
            wanted = np.append(jd, np.arange(jd.min() - 2 * echo_days, jd.max(), _ECHO_STEP_DAYS))
        dates, date = np.unique(wanted, return_inverse=True)
        self.steps_days = np.diff(dates, prepend=-np.inf).astype(np.float32)
        self.date = date[: jd.size]
        self._jd = jd
        self._band = nights.band

    @cached_property
    def own_light(self) -> sparse.csr_array:
        return _bumps(self._jd, self._band, _OWN_DAYS)


class WhiteNoise(Effect):
    """The quoted errors times a factor, with a few stray points."""

    def add(self, rng: np.random.Generator, truths: Truths, terms: Terms) -> None:
        """Add independent noise to every point."""
        priors = self.priors
        series = self.nights.series
        count = terms.count
        scatter = _level_scatter(rng, priors.white_noise, terms)
        level = _between(rng, priors.white_noise, count, logarithmic=True) * np.exp(scatter)
        noise = _normal(rng, series.size, count) * level[series]
        strays = rng.binomial(series.size, _between(rng, priors.stray_share, count))
        where = rng.integers(series.size, size=strays.sum()), np.repeat(np.arange(count), strays)
        noise[where] *= _STRAY_ERRORS
        noise *= self.nights.error_mag.astype(np.float32)[:, None]
        terms.noise_mag += noise


class SlowErrors(Effect):
    """Drifts of each series, in units of its usual error."""

    @cached_property
    def _drifts(self) -> list[sparse.csr_array]:
        nights = self.nights
        error_mag = self.nights.error_mag.astype(np.float32)[:, None]
        usual = np.exp(nights.mean_by(nights.series) @ np.log(error_mag))[nights.series]
        return [(_bumps(nights.jd, nights.series, days) * usual).tocsr() for days in _SLOW_DAYS]

    def add(self, rng: np.random.Generator, truths: Truths, terms: Terms) -> None:
        """Add a smooth random drift to each series' noise."""
        if self.priors.slow_errors[1]:
            size = _between(rng, self.priors.slow_errors, terms.count)
            mix = _between(rng, [0, 1], terms.count)
            for bumps, share in zip(self._drifts, (mix, 1 - mix), strict=True):
                heights = _normal(rng, bumps.shape[1], terms.count) * (size * np.sqrt(share))
                terms.noise_mag += bumps @ heights


class SeasonalZeroPoints(Effect):
    """Each series is off by a new amount in each observing season."""

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The series of each step, and the step of each point."""
        seasons = self.nights.season.max() + 1
        labels = self.nights.series * seasons + self.nights.season
        steps, step = np.unique(labels, return_inverse=True)
        return steps // seasons, step

    def add(self, rng: np.random.Generator, truths: Truths, terms: Terms) -> None:
        """Add a random step to the noise of each season of each series."""
        low, high = self.priors.season_mag
        if high and not self.nights.is_single_epoch:
            series, step = self._steps
            scatter = _level_scatter(rng, [low, high], terms)
            size_mag = self.level(rng, truths, "season_mag") * np.exp(scatter)
            terms.noise_mag += (_normal(rng, series.size, terms.count) * size_mag[series])[step]


# They draw from one random stream, so a new effect goes last.
EFFECTS: list[type[Effect]] = [
    UnmicrolensedLight,
    Offsets,
    ConstantFlux,
    Quasar,
    WhiteNoise,
    SlowErrors,
    SeasonalZeroPoints,
    Dust,
    ErrorFloor,
]


@kernel
def _smoothed_walk(kicks: np.ndarray, kept: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """Run damped random walks of unit variance, [date, simulation], and smooth them.

    ``kept`` and ``lag`` are how much the walk and its smoothing remember over each step.
    """
    light = np.empty(kicks.shape, np.float32)
    walk = np.zeros(kicks.shape[1], np.float32)
    seen = np.zeros(kicks.shape[1], np.float32)
    for time in range(kicks.shape[0]):
        for n in range(kicks.shape[1]):
            share = kept[time, n]
            walk[n] = share * walk[n] + np.sqrt(np.float32(1) - share * share) * kicks[time, n]
            seen[n] = walk[n] + lag[time, n] * (seen[n] - walk[n])
            light[time, n] = seen[n]
    return light


@kernel
def _echo_less_light(light: np.ndarray, steps_days: np.ndarray, lag_days: np.ndarray) -> np.ndarray:
    """Return the echo of ``light`` [date, simulation], less the light itself.

    The response is t exp(-2 t / lag), whose mean is the lag: two exponential ones in turn. Each is
    integrated as if its input were straight between dates, which keeps that mean exact.
    """
    two = np.float32(2)
    four = np.float32(4)
    six = np.float32(6)
    rate = np.float32(2) / lag_days
    behind = np.zeros(light.shape, np.float32)
    first = np.zeros(light.shape[1], np.float32)
    for time in range(1, light.shape[0]):
        for n in range(light.shape[1]):
            step = steps_days[time] * rate[n]
            # Pade's forms of exp(-step), and of (1 - that) / step.
            below = six + step * (four + step)
            kept = (six - two * step) / below
            missed = (six + step) / below
            change = light[time, n] - light[time - 1, n]
            once = kept * first[n] - missed * change
            second = kept * (behind[time - 1, n] - first[n]) - missed * (change + once - first[n])
            behind[time, n] = once + second
            first[n] = once
    return behind


def _bumps(jd: np.ndarray, label: np.ndarray, width_days: float) -> sparse.csr_array:
    """Return a matrix from unit normals to a smooth curve of unit variance for each label."""
    place = (jd - jd.min()) / (1.5 * width_days) + 2
    near = np.round(place).astype(int)[:, None] + np.arange(-2, 3)
    heights = np.exp(-((1.5 * (near - place[:, None])) ** 2) / 2)
    heights /= np.linalg.norm(heights, axis=1, keepdims=True)
    columns = np.unique(label[:, None] * (near.max() + 1) + near, return_inverse=True)[1]
    rows = np.repeat(np.arange(jd.size), near.shape[1])
    return sparse.csr_array((heights.astype(np.float32).ravel(), (rows, columns.ravel())))


def _level_scatter(rng: np.random.Generator, ends: list[float], terms: Terms) -> np.ndarray:
    """Draw the log of each series' level over the common one. A fixed level has no scatter."""
    low, high = ends
    width = _IMAGE_SCATTER if high > low else 0.0
    return width * _normal(rng, *terms.offset_mag.shape)


def _between(
    rng: np.random.Generator,
    ends: list[float],
    shape: int | tuple[int, int],
    logarithmic: bool = False,
) -> np.ndarray:
    return Uniform(ends[0], ends[1], logarithmic).at(rng.random(shape)).astype(np.float32)


def _normal(rng: np.random.Generator, rows: int, count: int) -> np.ndarray:
    """Unit normals, not to be changed. Fresh ones would take longer than all the rest."""
    if rows * count > _POOL // 4:
        return rng.standard_normal((rows, count), np.float32)
    begin = rng.integers(_POOL - rows * count)
    return _pool()[begin : begin + rows * count].reshape(rows, count)


@cache
def _pool() -> np.ndarray:
    pool = np.random.default_rng(0).standard_normal(_POOL, np.float32)
    pool.flags.writeable = False
    return pool
