"""Starting or reaching a Dask cluster, and watching that it has workers."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster

from q2237dask.cluster.agenda import Agenda
from q2237dask.cluster.cluster_file import ClusterFile, is_address, read_cluster_file
from q2237dask.cluster.jobs import Jobs, submit_jobs
from q2237dask.errors import InputError

ClusterChoice = str | Path | Client | None

_SCHEDULING = {
    # Stealing would send an animation after its trials, where the trials should go to it.
    "distributed.scheduler.work-stealing": False,
    # Walltimes and cancelled jobs kill workers through no fault of their tasks.
    "distributed.scheduler.allowed-failures": 6,
    # At Dask's own rates, watching the workers takes several percent of their cores.
    "distributed.worker.profile.interval": "100ms",
    "distributed.admin.tick.interval": "250ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
_SECONDS_BETWEEN_LOOKS = 1.0
_PATIENCE_SECONDS = 3600.0


class Connection:
    """A client, and what is known of its workers."""

    def __init__(
        self, client: Client, file: ClusterFile | None = None, jobs: Jobs | None = None
    ) -> None:
        self.client, self._file, self._jobs = client, file, jobs
        self.agenda = Agenda([], self.threads)
        self._workers: dict[str, Any] = {}
        self._looked, self._last_served = -float("inf"), time.monotonic()

    def workers(self, *, enough: bool = True) -> dict[str, Any]:
        """Each worker's facts by address. Asking also replaces lost jobs, and notices a drought.

        ``enough`` is False while the caller cannot go on with the workers that there are.
        """
        now = time.monotonic()
        if now - self._looked < _SECONDS_BETWEEN_LOOKS:
            return self._workers
        self._looked = now
        self._workers = self.client.sync(self.client.scheduler.identity, n_workers=-1)["workers"]
        if self._jobs is not None:
            self._jobs.tend([str(one["name"]) for one in self._workers.values()])
        patience = self._file.patience_seconds if self._file else _PATIENCE_SECONDS
        if self._workers and enough:
            self._last_served = now
        elif now - self._last_served > patience:
            raise InputError(self._drought(patience))
        return self._workers

    def threads(self) -> int:
        return sum(one["nthreads"] for one in self.workers().values())

    def _drought(self, seconds: float) -> str:
        came = "too few workers" if self._workers else "no workers"
        if self._jobs is None or self._file is None:
            return f"the scheduler has had {came} for {seconds:.0f} s. Finished batches are kept"
        if self._jobs.refusal:
            return (
                f"the queue gave {came} in {seconds:.0f} s, and is rejecting jobs:"
                f" {self._jobs.refusal}\nFinished batches are kept"
            )
        return (
            f"the queue gave {came} in {seconds:.0f} s. If the jobs never started, raise"
            f" queue-timeout or ask for less. {self._jobs.advice()}"
        )


def cluster_to_start(
    cluster: ClusterChoice, workers: int | None, wanted_bytes: float = 1
) -> ClusterFile | None:
    """None where the cluster is already running."""
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be 1 or more, not {workers}")
    if not isinstance(cluster, Client) and not is_address(cluster):
        return read_cluster_file(cluster, workers, wanted_bytes)
    if workers is not None:
        raise InputError("--workers cannot change a cluster that is already running; leave it out")
    return None


@contextmanager
def connect(cluster: ClusterChoice, file: ClusterFile | None) -> Iterator[Connection]:
    """Start ``file``, or else reach ``cluster``. A client that was given stays open."""
    if isinstance(cluster, Client):
        yield Connection(cluster)
        return
    with ExitStack() as stack:
        jobs = None
        if file is None:
            target: Any = str(cluster)
        else:
            stack.enter_context(dask.config.set(_SCHEDULING))
            if file.kind == "local":
                target = stack.enter_context(_local_cluster(file))
            else:
                jobs = stack.enter_context(submit_jobs(file))
                target = jobs.cluster
        try:
            client = Client(target, timeout=30 if file else 10, set_as_default=False)
        except (OSError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"cannot reach a scheduler at {target}: {error}") from None
        yield Connection(stack.enter_context(client), file, jobs)


def _local_cluster(file: ClusterFile) -> LocalCluster:
    return LocalCluster(
        n_workers=file.workers,
        threads_per_worker=1,
        memory_limit=file.worker_bytes,
        host="127.0.0.1",
        silence_logs=logging.ERROR,
        **{"dashboard_address": "127.0.0.1:0", **file.options},
    )
