"""Tracks of one lens that are shot as the bank's were, for a report's fit and for planning."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from q2237dask.config import Config
from q2237dask.neural.pretrained import ranges
from q2237dask.neural.pretrained.random_lenses import LensTruths, eigenvalue_factors
from q2237dask.neural.pretrained.random_nights import with_even_nodes
from q2237dask.neural.pretrained.scaled_lenses import Lenses
from q2237dask.neural.pretrained.track_bank import TrackGeometry, microlensing_mag, read_field
from q2237dask.neural.track_set import TrackSet
from q2237dask.simulation.light_curves import macro_fluxes_of
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.simulator import Simulator
from q2237dask.simulation.track_codes import encode_tracks
from q2237dask.units import YEAR_DAYS

_MOST_THREADS = 4
_FRACTION_DIGITS = 2  # truths whose stellar mass fractions agree so far share their macro fluxes


def shoot_tracks(
    rng: np.random.Generator,
    config: Config,
    lens: Lenses,
    plans: Sequence[Nights],
    truths: dict[str, np.ndarray],
    quantiles: np.ndarray,
    fields: int,
) -> list[TrackSet]:
    """The same truths' tracks on each set of nights in ``plans``, from about so many ``fields``.

    The plans have one set of bands and begin together, and the first is the longest. ``lens`` is
    scaled to that one, and ``quantiles`` [truth, output] place the truths in the wide prior.
    """
    nights = plans[0]
    span_days = 0.0 if nights.is_single_epoch else np.ptp(nights.jd)
    count = len(truths["mean_mass_msun"])
    log_ratios = np.log(nights.wavelength_ratios / nights.middle_ratio)
    band_reach = np.abs(log_ratios).max()
    quantiles = np.nan_to_num(quantiles, nan=0.5)
    lenses = lens[np.zeros(count, int)]
    geometry = TrackGeometry.from_truths(
        LensTruths(
            lenses,
            np.full(count, span_days / YEAR_DAYS),
            quantiles[:, [ranges.OUTPUTS.index(name) for name in ranges.OF_TRACKS]],
            np.full(count, band_reach),
            eigenvalue_factors(rng, lenses.macro_error),
        )
    )
    groups = geometry.groups(fields)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        parts = (geometry[rows] for rows in groups)
        shot = pool.map(partial(read_field, is_thrifty=True), rng.spawn(len(groups)), parts)
        codes = np.concatenate(list(shot))
    codes = codes[np.argsort(np.concatenate(groups))].reshape(count, -1, *codes.shape[1:])
    in_bands = encode_tracks(microlensing_mag(rng, codes, log_ratios / (band_reach or 1)))

    rounded = dict(truths)
    if config.lens.stellar_mass_fractions:
        fractions = truths["stellar_mass_fraction"].round(_FRACTION_DIGITS)
        rounded["stellar_mass_fraction"] = fractions.clip(*config.lens.stellar_mass_fractions)
    macro_flux = macro_fluxes_of(config, rounded)
    found = []
    for plan in plans:
        own = with_even_nodes(plan, span_days)
        simulator = Simulator(own, config.nuisances, config.prior.offset_mag)
        found.append(TrackSet(truths, in_bands[:, None], macro_flux, own, simulator))
    return found
