"""A run's estimators and library, chosen and checked before any work starts."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Self, cast

import xarray as xr
from rich.console import Console

from q2237dask.api.inputs.settings import beyond_search
from q2237dask.api.inputs.smallest_disk import with_resolved_radius
from q2237dask.cluster.agenda import Agenda, Stage
from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.session import Session
from q2237dask.config import Config, load_config
from q2237dask.config.estimators import names_of, title_of
from q2237dask.errors import InputError
from q2237dask.patterns.library import costs
from q2237dask.patterns.library.bank import MapBank
from q2237dask.patterns.library.field_resolution import Place
from q2237dask.patterns.library.record import LibraryUse, library_of
from q2237dask.patterns.library.spec import FieldSpec
from q2237dask.posteriors.estimator import Cost, Estimator, estimator_named
from q2237dask.report.live import render_live
from q2237dask.simulation.light_curves import as_fitted
from q2237dask.store.run_folder import RunFolder
from q2237dask.units import GIB

# A run that needs no cluster loads neither Dask's scheduler nor the search.
if TYPE_CHECKING:
    from q2237dask.cluster.cluster_file import ClusterFile
    from q2237dask.cluster.connection import ClusterChoice, Connection
    from q2237dask.search.estimator import Search


@dataclass(frozen=True)
class Job:
    """Work that is ready to start in the folder ``path``."""

    config: Config
    path: Path
    estimators: dict[str, Estimator]
    use: LibraryUse | None  # with ``bank``, None where no library is read
    bank: MapBank | None
    choices: list[str]  # notes on any estimator that was left out
    costs_include_making: bool = True  # of missing star fields, which `plan` counts apart

    @classmethod
    def of(
        cls, config: Config, observed: xr.Dataset, out: Path, insist: bool, measured: bool = True
    ) -> Self:
        """Choose the estimators and the library for a run in the folder ``out``.

        Unless the user ``insist``s on them all, one estimator that can run is enough. Where the
        photometry is not ``measured``, and only gives nights, the patterns serve the whole prior.
        """
        if any(estimator_named(name).needs_cluster for name in names_of(config.estimator)):
            config = with_resolved_radius(config, observed, measured=measured)
        estimators, refusals = _estimators(config, observed)
        if refusals and (insist or not estimators):
            raise refusals[0]
        notes = [f"Only the {next(iter(estimators))} estimator runs: {why}." for why in refusals]
        if len(estimators) == 1:
            config = load_config(config, overrides={"estimator": next(iter(estimators))})
        library = library_of(config, out)
        if config.library.path and out.is_relative_to(library.path):
            raise InputError(
                f"--out {out} lies in the library, which may be deleted; choose another"
            )
        wanted = any(one.needs_library for one in estimators.values())
        use = None
        bank = None
        if "search" in estimators:
            use = cast("Search", estimators["search"]).library_use(out, wanted)
        elif wanted:
            use = LibraryUse.from_nights(config, observed["jd"].values, out)[0]
        if use is not None:
            RunFolder(out).refuse_other_settings(config)  # before its library is blamed
            library.check(config)
            bank = use.bank(config, out)
        return cls(config, out, estimators, use, bank, notes)

    def within_memory(
        self, observed: xr.Dataset, cluster: "ClusterChoice", workers: int | None
    ) -> Self:
        """The first of two estimators alone, if it fits the workers and the other does not."""
        if len(self.estimators) == 1:
            return self
        file = self.cluster_file(cluster, workers)
        if file is None:
            return self
        first, other = self.estimators
        less, more = (cost.worker_bytes for cost in self.costs.values())
        if not less <= file.worker_bytes < more:
            return self
        config = load_config(self.config, overrides={"estimator": first})
        job = self.of(config, observed, self.path, insist=True)
        job.choices.append(
            f"Only {title_of(first)} runs: for {title_of(other)} a worker needs {more / GIB:.2f}"
            f" GiB and has {file.worker_bytes / GIB:.2f}."
        )
        return replace(job, costs_include_making=self.costs_include_making)

    @property
    def needs_cluster(self) -> bool:
        """Whether any of the estimators fits on workers."""
        return any(one.needs_cluster for one in self.estimators.values())

    def cluster_file(self, cluster: "ClusterChoice", workers: int | None) -> "ClusterFile | None":
        """The cluster to start, which is checked now. None if one is running already."""
        from q2237dask.cluster.connection import cluster_to_start

        return cluster_to_start(cluster, workers, self.worker_bytes)

    @property
    def search(self) -> "Search | None":
        """The search, if it is among the estimators."""
        return cast("Search | None", self.estimators.get("search"))

    @cached_property
    def costs(self) -> dict[str, Cost]:
        """What each estimator has still to do."""
        serves_search = self.use is not None and self.use.serves_search
        made: set[Place] = set()
        if self.bank is not None and not self.costs_include_making:
            if serves_search:
                made.update(self.bank.search_places())
            if any(one.needs_library for one in self.estimators.values()):
                made.update(self.bank.learned_places)
        return {
            name: one.cost(
                self.path, self.bank if one.needs_library or serves_search else None, made
            )
            for name, one in self.estimators.items()
        }

    @property
    def notes(self) -> list[str]:
        """What the user is told before the work starts."""
        return [*self.choices, *(note for cost in self.costs.values() for note in cost.notes)]

    @property
    def worker_bytes(self) -> float:
        """The memory that each worker needs."""
        return max(cost.worker_bytes for cost in self.costs.values())

    def places(self) -> list[Place]:
        """The library's star fields that the work reads."""
        return list(dict.fromkeys(place for cost in self.costs.values() for place in cost.places))

    def missing_fields(self) -> list[FieldSpec]:
        """Those of them that have to be made."""
        return [] if self.bank is None else list(self.bank.missing(self.places()).values())

    def added_bytes(self) -> float:
        """How much the library will grow."""
        if self.bank is None or self.bank.folder.is_read_only(self.bank.resolution):
            return 0.0
        return costs.disk_bytes(self.missing_fields())

    def stages(self) -> list[Stage]:
        """Every estimator's stages, in order."""
        return [stage for cost in self.costs.values() for stage in cost.stages]

    def check_memory(self, limits_bytes: Sequence[float | None]) -> None:
        """The hungriest estimator speaks first, so that following its advice is enough."""
        for cost in sorted(self.costs.values(), key=lambda cost: -cost.worker_bytes):
            if cost.check_memory is not None:
                cost.check_memory(limits_bytes)

    @contextmanager
    def claimed(
        self,
        folder: RunFolder,
        observed: xr.Dataset,
        cluster: "ClusterChoice",
        workers: int | None,
        terminal: Console,
    ) -> Iterator[Callable[[list[Stage]], AbstractContextManager[Session]]]:
        """Hold the folder. What it yields opens a session, which need not be kept as long."""
        if self.needs_cluster or cluster is not None or workers is not None:
            file = self.cluster_file(cluster, workers)
            if file is not None:
                self.check_memory([file.worker_bytes] * file.workers)
        self.check_disk()
        with folder.claimed(self.config, as_fitted(self.config, observed), observed):
            for note in (*observed.attrs["notes"], *self.notes):
                terminal.print(note, style="yellow" if note.startswith("Warning") else "dim")
            shared = []
            if self.use is not None and self.bank is not None:
                self.bank.folder.prepare(self.config, self.bank.resolution)
                self.use.write(self.path)
                shared = [self.bank.folder.path]
                count = len(self.places())
                there = count - len(self.missing_fields())
                terminal.print(f"Library: {there} of {count} star fields are in {shared[0]}")
                if there < count and self.bank.folder.is_read_only(self.bank.resolution):
                    terminal.print("It is read-only, so the others are made anew for each use")
            handle = RunHandle.start(self.path, also=shared)
            yield partial(self._session, folder, handle, terminal, cluster, workers)

    @contextmanager
    def _session(
        self,
        folder: RunFolder,
        handle: RunHandle,
        terminal: Console,
        cluster: "ClusterChoice",
        workers: int | None,
        stages: list[Stage],
    ) -> Iterator[Session]:
        def connected() -> "Connection":
            from q2237dask.cluster.connection import connect
            from q2237dask.cluster.dashboard import SCIENCE, STATUS, directions

            file = self.cluster_file(cluster, workers)
            connection = stack.enter_context(connect(cluster, file))
            pages = [STATUS] if self.search is None else [STATUS, SCIENCE]
            terminal.print(directions(connection.client, pages, stack))
            if file is None:
                self.check_memory([one["memory_limit"] for one in connection.workers().values()])
            if not connection.workers():
                terminal.print("Waiting for workers")
            connection.agenda = Agenda(stages, connection.threads)
            return connection

        with ExitStack() as stack:
            yield Session(folder, handle, terminal, connected, render_live)

    def check_disk(self) -> None:
        """Refuse a run that the disk cannot hold. What its folder has already counts as room."""
        library = self.path if self.bank is None else self.bank.folder.path
        own = sum(cost.disk_bytes for cost in self.costs.values())
        added = self.added_bytes()
        home, library_home = (
            next(p for p in (one, *one.parents) if p.exists()) for one in (self.path, library)
        )
        free = shutil.disk_usage(library_home).free
        if added > free:
            raise InputError(
                f"the library needs {added / GIB:.3g} GiB of disk more, and {library_home} has"
                f" {free / GIB:.3g}; choose another --patterns, or lower library.fields"
                " or search.batches"
            )
        on_one_disk = home.stat().st_dev == library_home.stat().st_dev
        needed = own + added if on_one_disk else own
        free = shutil.disk_usage(home).free
        if free < needed and (self.path / "run.json").exists():
            kept = (
                path
                for path in self.path.rglob("*")
                if not path.is_relative_to(library) or not self.bank
            )
            free += min(sum(path.stat().st_size for path in kept), int(own))
        if free < needed:
            raise InputError(
                f"the run needs {needed / GIB:.3g} GiB of disk, and {home} has {free / GIB:.3g};"
                " choose another --out, lower search.batches or search.saved_trials, or set"
                ' animation.keep to "best"'
            )


def _estimators(
    config: Config, observed: xr.Dataset
) -> tuple[dict[str, Estimator], list[InputError]]:
    """Those of the chosen estimators that can run, and why each of the others cannot."""
    made = {}
    refusals = []
    names = names_of(config.estimator)
    for name in names:
        try:
            made[name] = estimator_named(name)(config, observed)
        except InputError as error:
            # A script that expects the trial table must not find it silently gone.
            if name == names[0] and not beyond_search(config):
                raise
            refusals.append(error)
    return made, refusals
