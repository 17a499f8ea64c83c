"""Microlensing of truths from the prior, read once from the library for any nights to come."""

import shutil

import numpy as np
from rich.console import Console

from q2237dask.cluster.connection import ClusterChoice, cluster_to_start, connect
from q2237dask.cluster.handle import RunHandle
from q2237dask.errors import InputError
from q2237dask.model.streams import Stream
from q2237dask.neural.forecasting.forecast_folder import ForecastFolder
from q2237dask.neural.forecasting.timeline import grid_days
from q2237dask.neural.learned.library_tracks import LibraryTracks, collect_tracks, draw_design
from q2237dask.patterns.library import costs
from q2237dask.patterns.library.field_resolution import Place
from q2237dask.simulation.nights import Nights, Nodes
from q2237dask.units import GIB

# Tracks serve any last night, so Earth's orbit has its size but not its phase.
_ANY_JD = 2_455_000.0
_PROCESS_BYTES = GIB


def tracks_of(
    folder: ForecastFolder,
    nights: Nights,
    cluster: ClusterChoice,
    workers: int | None,
    terminal: Console,
) -> LibraryTracks:
    """The stored tracks, or else new ones, whose codes are [truth, start, image, band, day].

    Of ``nights``, only the bands count. A cluster is started only if the tracks must be read.
    """
    stored = folder.load("tracks")
    if stored is not None:
        return LibraryTracks(**stored)
    bank = folder.bank
    jd = _ANY_JD + grid_days(folder.years)
    nodes = Nodes.from_dates([jd] * nights.bands, nights.wavelength_ratios)
    design = draw_design(bank, nodes)
    quantiles, fields = design["prior_quantile"].values, design["field"].values
    places = [Place.from_key(key) for key in np.unique(fields).tolist()]
    missing = bank.missing(places)
    file = cluster_to_start(cluster, workers, _PROCESS_BYTES + 2 * costs.held_bytes(bank, places))
    bank.folder.prepare(bank.config, bank.resolution)
    added_bytes = costs.disk_bytes(missing.values())
    if added_bytes > shutil.disk_usage(bank.folder.path).free:
        raise InputError(
            f"the forecast adds {added_bytes / GIB:.3g} GiB to {bank.folder.path}, which has no"
            " room"
        )
    terminal.print(
        f"Library: {len(places) - len(missing)} of {len(places)} star fields that last"
        f" {folder.years} years are in {bank.folder.path}"
    )
    run = RunHandle.start(folder.path, also=[bank.folder.path])
    with connect(cluster, file) as connection:
        codes, _ = collect_tracks(
            connection, run, bank, design, nodes, Stream.FORECAST_TRACKS, terminal
        )
    codes = codes.reshape(*codes.shape[:3], nights.bands, jd.size)
    tracks = LibraryTracks(quantiles, fields, design["fold"].values, codes)
    folder.save("tracks", **vars(tracks))
    folder.drop_unfinished_tracks()
    return tracks
