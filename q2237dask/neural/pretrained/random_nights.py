"""Made-up observing campaigns to train on. They scatter widely about real ones, and copy none."""

from dataclasses import replace

import numpy as np

from q2237dask.neural.pretrained.ranges import LEAST_ERROR_MAG, OFFSET_MAG
from q2237dask.neural.pretrained.track_bank import NODES
from q2237dask.simulation.nights import Nights
from q2237dask.units import YEAR_DAYS

_MOST_NIGHTS = 2500
_MOST_TELESCOPES = 12
_MOST_BANDS = 8
_SHORTEST_DAYS = 20.0
_FIRST_JD = 2_455_000.0
_OPTICAL_STEPS = np.array([0.25, 0.26, 0.2, 0.14, 0.12])  # in ln wavelength, from u to y


def with_even_nodes(nights: Nights, span_days: float) -> Nights:
    """The nights with the nodes that `read_field` has, over ``span_days`` from the first."""
    count = NODES if span_days else 1
    return replace(nights, grid_jd=nights.jd.min() + np.linspace(0, span_days, count))


def random_nights(rng: np.random.Generator, years: float, curves: int, band_reach: float) -> Nights:
    """Random dates, bands, telescopes, errors, delays and flux ratios.

    They span so many ``years``, where 0 means a single epoch. Every band lies within
    ``band_reach`` of the middle wavelength, in its logarithm.
    """
    has_bands = band_reach > 0 and rng.random() < 0.75
    is_sparse = rng.random() < (0.1 if years > 0.3 else 0.5)
    span_days = max(years * YEAR_DAYS, _SHORTEST_DAYS) if years else 0.0
    while True:
        log_ratios = _log_wavelengths(rng, band_reach) if has_bands else np.zeros(1)
        if span_days and not is_sparse:
            days, telescope = _epochs(rng, span_days, 3 if has_bands else _MOST_TELESCOPES)
        else:
            days, telescope = _few_epochs(rng, span_days)
        days, telescope, band = _in_bands(rng, days, telescope, log_ratios.size, bool(span_days))
        missing = _sometimes(rng, rng.uniform(0, 0.4, curves) * rng.random(), chance=0.3)
        seen = rng.random((days.size, curves)) >= missing
        epoch, curve = np.nonzero(seen)
        is_whole = seen.any(axis=0).all() and np.unique(band[epoch]).size == log_ratios.size
        if not is_whole or np.ptp(days[epoch]) < 0.8 * span_days:
            continue
        group = np.unique((band * _MOST_TELESCOPES + telescope)[epoch], return_inverse=True)[1]
        nights = Nights(
            seen,
            _FIRST_JD + days[epoch],
            curve,
            band[epoch],
            group,
            _errors_mag(rng, epoch, curve, group),
            np.zeros(curves),
            np.exp(log_ratios - rng.choice(log_ratios)),
            0.0,
            source_redshift=rng.triangular(0.2, 1.7, 5.5),
            ratio_errors_mag=_ratio_errors_mag(rng, curves, 0.35 if span_days else 0.85),
        )
        if (
            np.abs(np.log(nights.wavelength_ratios / nights.middle_ratio)).max()
            <= band_reach + 1e-9
        ):
            break
    middle_angstrom = np.exp(rng.triangular(*np.log([1400, 4500, 27000])))
    nights = replace(nights, lens_frame_angstrom=middle_angstrom / nights.middle_ratio)
    overlaps = bool(span_days) and not is_sparse and rng.random() < 0.85
    nights = _with_delays(rng, nights, span_days if overlaps else np.inf)
    return with_even_nodes(nights, np.ptp(nights.jd) if span_days else 0)


def _log_wavelengths(rng: np.random.Generator, band_reach: float) -> np.ndarray:
    """Those of several bands: a run of optical filters, or else any."""
    if band_reach < 1 and rng.random() < 0.4:
        steps = _OPTICAL_STEPS * rng.lognormal(0, 0.1, _OPTICAL_STEPS.size)
        count = 6 if rng.random() < 0.6 else rng.integers(2, 6)
        return np.cumsum([0, *steps])[rng.integers(7 - count) :][:count]
    count = min(1 + rng.geometric(0.35), _MOST_BANDS)
    whole = rng.uniform(0.09 if band_reach < 1 else 0.7, 2 * band_reach)
    return whole * np.sort([0, 1, *rng.random(count - 2)])


def _in_bands(
    rng: np.random.Generator, days: np.ndarray, telescope: np.ndarray, bands: int, may_skip: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's day, telescope and band, where a night has all bands or only some."""
    chance = np.ones((days.size, bands))
    if bands > 1 and may_skip and days.size:
        style = rng.random()
        if style < 0.45:  # a band or two on each night, as in a survey
            chance *= rng.dirichlet(np.full(bands, 4.0)) * rng.uniform(1, 2.2)
        elif style < 0.7:  # one main band
            chance *= np.where(np.arange(bands) == rng.integers(bands), 1, rng.random(bands) ** 2)
        if rng.random() < 0.25:  # some bands for only a part of the time
            ends = np.sort(rng.uniform(-0.5, 1.5, (2, bands)), axis=0) * days.max()
            ends[:, rng.integers(bands)] = 0, np.inf
            chance *= (ends[0] <= days[:, None]) & (days[:, None] <= ends[1])
    night, band = np.nonzero(rng.random(chance.shape) < chance)
    kept = np.sort(rng.permutation(night.size)[:_MOST_NIGHTS])
    night, band = night[kept], band[kept]
    # The bands of a single epoch may have been taken days apart.
    later_days = _sometimes(rng, rng.uniform(0, 0 if may_skip else 7, bands), chance=0.2)
    return days[night] + later_days[band], telescope[night], band


def _errors_mag(
    rng: np.random.Generator, epoch: np.ndarray, curve: np.ndarray, group: np.ndarray
) -> np.ndarray:
    log_error = np.log(0.015) + rng.triangular(-2.1, 0, 2.5)
    points = np.arange(epoch.size)
    scatters = (
        rng.uniform(0.1, 0.8),
        rng.uniform(0.2, 0.8),
        rng.uniform(0, 0.5),
        rng.uniform(0, 0.2),
    )
    for label, scatter in zip((curve, group, epoch, points), scatters, strict=True):
        log_error = log_error + rng.normal(0, scatter, label.max() + 1)[label]
    return np.exp(log_error).clip(LEAST_ERROR_MAG, 0.8)


def _ratio_errors_mag(rng: np.random.Generator, curves: int, chance: float) -> np.ndarray | None:
    """The errors of unmicrolensed fluxes, with this chance. One may be exact, or be missing."""
    if rng.random() > chance:
        return None
    errors_mag = _log_uniform(rng, 0.008, 0.3) * rng.lognormal(0, 0.4, curves)
    first, second = rng.permutation(curves)[:2]
    if rng.random() < 0.3:
        errors_mag[first] = 0
    if curves > 2 and rng.random() < 0.12:
        errors_mag[second] = np.nan
    return errors_mag


def _with_delays(rng: np.random.Generator, nights: Nights, span_days: float) -> Nights:
    """The nights with delays, which are well under ``span_days``, and with their errors."""
    curves = nights.curves
    spread_days = _log_uniform(rng, 1, 250 if curves > 2 else 700)
    if rng.random() <= 0.12:
        spread_days = 0.0
    delays_days = min(spread_days, 0.45 * span_days) * rng.random(curves) ** 0.7
    delays_days[rng.integers(curves)] = 0
    kind = rng.random()
    doubtful = np.arange(curves) != rng.integers(curves)
    errors_days = _log_uniform(rng, 0.2, 15) * rng.lognormal(0, 0.5, curves)
    has_errors = kind > 0.3
    unknown = (kind > (0.85 if np.isfinite(span_days) else 0.6)) & (rng.random(curves) < 0.8)
    reach_days = min(_log_uniform(rng, 2, 150), 0.2 * span_days) * rng.uniform(0.4, 1, curves)
    return replace(
        nights,
        delays_days=delays_days,
        delay_errors_days=np.where(has_errors & doubtful & ~unknown, errors_days, 0),
        delay_shifts_days=np.outer(np.where(doubtful & unknown, reach_days, 0), [-1, 1]),
    )


def random_offset_mag(rng: np.random.Generator, nights: Nights) -> float:
    """The width of the prior on flux ratios. Most runs leave it at 1, if that can tell anything."""
    needs_model = nights.is_single_epoch and nights.ratio_errors_mag is None
    return 1.0 if rng.random() < (0.25 if needs_model else 0.75) else _log_uniform(rng, *OFFSET_MAG)


def _few_epochs(rng: np.random.Generator, span_days: float) -> tuple[np.ndarray, np.ndarray]:
    """Each one's day and telescope, for a few snapshots. With no span there is usually one."""
    if span_days:
        days = span_days * np.sort([0, 1, *rng.random(rng.geometric(0.25) - 1)])
    else:
        days = np.sort(rng.uniform(0, 7, rng.geometric(0.8)))
    return days, rng.integers(1 if rng.random() < 0.8 else 3, size=days.size)


def _epochs(
    rng: np.random.Generator, span_days: float, most_telescopes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each one's day and telescope."""
    count = 1 if rng.random() < 0.5 else min(1 + rng.geometric(0.4), most_telescopes)
    season = min(rng.uniform(0.25, 1.05), 1) if span_days > 300 else 1.0
    # A campaign begins in a season, and a short one may also end in it.
    phase = rng.uniform(0, season)
    days = np.arange(span_days)
    year, in_year = np.divmod(days / YEAR_DAYS + phase, 1)
    year = year.astype(int)
    years = int(year[-1]) + 1
    lost = rng.random(years) * rng.uniform(0, 0.5)
    lengths = season * (1 - lost) if season < 1 else np.ones(years)
    observed = rng.random(years) > _sometimes(rng, rng.uniform(0, 0.5), chance=0.3)
    observed[[0, -1]] = True
    in_season = (in_year < lengths[year]) & observed[year]
    cadence_days = np.exp(rng.triangular(np.log(0.8), np.log(5), np.log(90)))
    cuts = np.concatenate([[0], np.sort(rng.random(count - 1)), [1]]) * span_days
    regular = rng.random() < 0.3
    found = []
    for telescope in range(count):
        overlap = _sometimes(rng, span_days * rng.exponential(0.1, 2), chance=0.6)
        active = (days >= cuts[telescope] - overlap[0]) & (days <= cuts[telescope + 1] + overlap[1])
        active |= rng.random() < 0.15
        scatter = rng.uniform(0, 0.7)
        rate = rng.lognormal(0, 0 if regular else scatter, years)[year] / cadence_days
        rate = np.minimum(rate * rng.lognormal(0, 0.6 if count > 1 else 0), 1)
        due = np.diff(np.floor(np.cumsum(rate)), prepend=-1) > 0
        chosen = days[(due if regular else rng.random(days.size) < rate) & active & in_season]
        found.append(np.column_stack([chosen + rng.random(), np.full(chosen.size, telescope)]))
    epochs = rng.permutation(np.concatenate(found))[:_MOST_NIGHTS]
    epochs = epochs[np.argsort(epochs[:, 0])]
    return epochs[:, 0], epochs[:, 1].astype(int)


def _sometimes(rng: np.random.Generator, value: np.ndarray | float, chance: float) -> np.ndarray:
    """The value with this chance, and otherwise zero."""
    return np.where(rng.random() < chance, value, 0)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
