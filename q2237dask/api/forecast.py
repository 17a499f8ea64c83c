"""What each image will do next."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from q2237dask.api.explore import Run
from q2237dask.api.inputs.gathering import photometry_to_fit, read_as_configured
from q2237dask.api.inputs.safeguards import mended, summed
from q2237dask.api.inputs.smallest_disk import with_resolved_radius
from q2237dask.cluster.connection import ClusterChoice
from q2237dask.cluster.progress import console
from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.neural.compiler import prepare_jax
from q2237dask.neural.forecasting.forecast_encoding import ForecastEncoder
from q2237dask.neural.forecasting.forecast_folder import ForecastFolder
from q2237dask.neural.forecasting.forecast_tracks import tracks_of
from q2237dask.neural.forecasting.history import History
from q2237dask.neural.forecasting.peaks import HEIGHTS_MAG, LOWEST_QUOTED_MAG, WITHIN_DAYS
from q2237dask.neural.forecasting.timeline import HORIZON_DAYS, LEADS_DAYS, grid_days
from q2237dask.photometry.dataset import check_dataset
from q2237dask.simulation.light_curves import in_order_of_lens

_SAME_ERRORS = 1.25  # the widest ratio that the run's network is trusted with
_MOST_DATES = 10_000


def forecast(
    run: Run | str | Path,
    jd: ArrayLike | None = None,
    photometry: xr.Dataset | None = None,
    *,
    peak_mag: float = 0.3,
    peak_days: float = 365.0,
    cluster: ClusterChoice = None,
    workers: int | None = None,
    quiet: bool = False,
) -> xr.Dataset:
    """Draw each image's magnitudes on later dates, and give its chance of a peak.

    The first call reads the run's library, or makes one. Each new set of nights trains a small
    network. Both are kept in the run's folder.

    Parameters
    ----------
    run
        A run of either estimator, or its folder.
    jd
        Julian dates, up to 740 days after the last night. By default every ten days.
    photometry
        As `read_photometry` or `simulate` returns it, on any nights. By default the run's.
    peak_mag, peak_days
        The least height of a peak, and the time from the last night within which it must come.
    cluster, workers, quiet
        As for :func:`run`.

    Returns
    -------
    xarray.Dataset
        ``mag`` (draw, image, epoch), without photometric errors. Only its differences between
        images are a forecast. Also ``peak_chance``, and scores on held-out star fields. Read
        ``attrs["warnings"]`` before you trust it.
    """
    run = run if isinstance(run, Run) else Run(run)
    if run.config.lens.has_maps:
        raise InputError("a forecast needs many star fields, and a gerlumph_map is one")
    _check_range("peak_mag", peak_mag, HEIGHTS_MAG[HEIGHTS_MAG >= LOWEST_QUOTED_MAG])
    _check_range("peak_days", peak_days, WITHIN_DAYS)
    own = observed_by(run)
    config = with_resolved_radius(run.config, own, measured=True)  # a pretrained run has none
    folder = ForecastFolder.of(run.path, config, float(np.ptp(own["jd"].values)))
    photometry = own if photometry is None else _checked(run.config, own, photometry)
    history = History.of(run.config, photometry, -grid_days(folder.years)[0])
    dates = history.last_jd + LEADS_DAYS[1:] if jd is None else _later_dates(jd, history.last_jd)

    prepare_jax()
    from q2237dask.neural.forecasting.forecaster import (  # JAX is slow to import
        Forecaster,
        forecast_dataset,
    )

    name = f"network{history.digest}"
    terminal = console(quiet)
    encoder = ForecastEncoder.of(run.config, history)
    arrays = folder.load(name)
    if arrays is None:
        with folder.claimed():
            tracks = tracks_of(folder, history.nights, cluster, workers, terminal)
            terminal.print(f"Learning to forecast from {len(history.nights.seen)} nights")
            arrays = Forecaster.train(folder, tracks, history, encoder).arrays()
            folder.save(name, **arrays)
    forecaster = Forecaster.from_arrays(arrays)
    return forecast_dataset(run.config, forecaster, history, encoder, dates, peak_mag, peak_days)


def observed_by(run: Run) -> xr.Dataset:
    """The run's photometry on its own nights: as it was stored, or else from its files."""
    stored = run.folder.observed()
    return photometry_to_fit(run.config)[1] if stored is None else stored


def read_like_run(run: str | Path, paths: Sequence[Path]) -> xr.Dataset:
    """Other files, read with the run's settings."""
    return read_as_configured(Run(run).config, paths)


def _check_range(name: str, value: float, nodes: np.ndarray) -> None:
    if not nodes[0] <= value <= nodes[-1]:
        raise InputError(f"{name} must be from {nodes[0]:g} to {nodes[-1]:g}, not {value}")


def _checked(config: Config, own: xr.Dataset, photometry: xr.Dataset) -> xr.Dataset:
    """Photometry that is like the run's gets its nights and errors, and so its network."""
    from q2237dask.neural.learned.trained import points_on

    check_dataset(photometry)
    photometry = summed(config, photometry)
    if not np.isfinite(photometry["jd"].values).all():
        raise InputError("the photometry has a night without a date")
    bands = config.data.bands or own.attrs.get("bands")
    has_band = "band" in photometry.variables
    if len(config.data.bands or ()) > 1 and not has_band:
        raise InputError(f"the run fits the bands {bands}; read the photometry with bands={bands}")
    found = set(
        photometry["band"].values.tolist() if has_band else photometry.attrs.get("bands", ())
    )
    if (found - set(bands)) if bands else len(found) > 1:
        raise InputError(
            f"the photometry has the bands {sorted(found)}, and the run has {bands or 'one'}"
        )
    names = list(config.lens.light_curves)
    if set(names) < set(photometry["image"].values.tolist()):
        photometry = photometry.sel(image=names)
    photometry, own = in_order_of_lens(config, photometry), in_order_of_lens(config, own)
    with suppress(InputError):  # other nights
        mag = own["mag"].values.copy()
        seen = np.isfinite(own["mag"].values)
        mag[seen] = points_on(config, own, photometry)
        errors = points_on(config, own, photometry.assign(mag=photometry["err"]))
        ratios = errors / own["err"].values[seen]
        alike = ((ratios < _SAME_ERRORS) & (ratios > 1 / _SAME_ERRORS)).all()
        labels = [np.unique(one["data_set"].values).size for one in (own, photometry)]
        if alike and labels[0] == labels[1]:
            return own.assign(mag=own["mag"].copy(data=mag))
    return mended(config, photometry)


def _later_dates(jd: ArrayLike, last_jd: float) -> np.ndarray:
    try:
        dates = np.atleast_1d(np.asarray(jd, float))
    except (TypeError, ValueError):
        raise InputError("jd must be Julian dates, as numbers") from None
    if dates.ndim > 1 or not 0 < dates.size <= _MOST_DATES:
        raise InputError(f"jd must be a list of 1 to {_MOST_DATES:,} dates, not of {dates.shape}")
    outside = dates[~((dates >= last_jd) & (dates <= last_jd + HORIZON_DAYS))]
    if outside.size:
        raise InputError(
            f"a forecast runs from the last night, JD {last_jd:.2f}, for {HORIZON_DAYS} days, and"
            f" JD {outside[0]:.2f} is outside that. To forecast from an earlier night, give"
            " photometry that ends there"
        )
    return dates
