"""Starting or reaching a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from q2237dask.errors import InputError

# Stealing would send an animation after its trials, where the trials should go to it.
_SCHEDULING = {"distributed.scheduler.work-stealing": False}


@contextmanager
def connect(cluster: str | Path | Client | None, workers: int | None) -> Iterator[Client]:
    """A client for a scheduler's address, or for a new local cluster. A given client stays open."""
    if isinstance(cluster, Client):
        yield cluster
    elif cluster is None:
        with (
            dask.config.set(_SCHEDULING),
            LocalCluster(
                n_workers=workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.ERROR,
            ) as local,
            Client(local, set_as_default=False) as client,
        ):
            yield client
    else:
        try:
            client = Client(str(cluster), timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a scheduler at {cluster}: {error}") from None
        with client:
            yield client
