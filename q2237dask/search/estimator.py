"""The paper's search, as an estimator."""

from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from q2237dask.cluster.agenda import REPORT, Stage
from q2237dask.cluster.progress import progress
from q2237dask.cluster.session import Session
from q2237dask.config import Config, load_config
from q2237dask.config.estimators import title_of
from q2237dask.errors import InputError
from q2237dask.model.prior import Prior
from q2237dask.patterns.library import costs
from q2237dask.patterns.library.bank import MapBank
from q2237dask.patterns.library.field_resolution import GROUP, FieldResolution, Place
from q2237dask.patterns.library.record import LibraryUse
from q2237dask.physics.geometry import lens_geometry
from q2237dask.physics.sources import free_shape, source_for
from q2237dask.posteriors.blur import blur_warnings
from q2237dask.posteriors.calibration import by_budget
from q2237dask.posteriors.estimator import Cost, Estimator, Outcome
from q2237dask.search import calibrating
from q2237dask.search.fitting.batch import FITTED
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.segment import degrees_of_freedom
from q2237dask.search.graphs import sizes
from q2237dask.search.graphs.execute import refine_best, run_batches
from q2237dask.search.graphs.watch import Watch
from q2237dask.search.stored.animations import create_root, drop_animations, index_animations
from q2237dask.search.stored.search_folder import Checkpoints, SearchFolder
from q2237dask.search.weighing.posterior import posterior
from q2237dask.search.weighing.summary import summarise
from q2237dask.simulation.light_curves import as_fitted
from q2237dask.store.arrays import read_arrays
from q2237dask.store.files import open_dataset, write_dataset
from q2237dask.store.run_folder import RunFolder

_MOST_ADDED = 0.15  # the share of a first run's CPU time that making a library may add
_UNTRIED_SHARE = 0.02  # of the prior; a warning is given if more could not be tried

# The CPU time of the search on a typical machine, for each image.
_SECONDS_A_DRAW = 2e-4
_SECONDS_A_START = 1.2e-8
_SECONDS_A_PAIR = 1.2e-9
_SECONDS_A_DISK = 4e-3
_SECONDS_A_MATCH = 4.8e-11

# The CPU time to refine one fit, and to weigh a run's trials.
_REFINING_SECONDS = 1.5
_WEIGHING_SECONDS = 6.0
_SECONDS_A_TRIAL = 2e-6


class Search(Estimator):
    """Trial tracks are fitted to the light curves, and weighed (Poindexter & Kochanek 2010)."""

    name = "search"
    needs_cluster = True

    def __init__(self, config: Config, observed: xr.Dataset) -> None:
        super().__init__(config, observed)
        bands = config.data.bands or []
        if len(bands) > 1:
            raise InputError(
                f"the search takes one band, not {', '.join(bands)}; choose one, or use"
                " --estimator learned"
            )
        remedy = "fix one macro model with --set lens.stellar_mass_fraction=F"
        free = free_shape(config)
        if free:
            remedy = f"give prior.{' and prior.'.join(free)} two equal ends"
        Prior(config, lens_geometry(config.lens, config.cosmology)).require(
            "search", FITTED, f"{remedy}, or use --estimator learned"
        )
        self._problem = Problem.from_photometry(config, as_fitted(config, observed))

    @cached_property
    def _sizes(self) -> sizes.Sizes:
        return sizes.sizes_of(self._problem)

    def cost(self, out: Path, bank: MapBank | None, made: set[Place]) -> Cost:
        """Work out the time, memory and disk that the remaining batches and fits will take."""
        own = self._sizes
        places = []
        notes = []
        if bank is not None:
            places = bank.search_places()
            held_bytes = costs.held_bytes(bank, places)
            own = replace(own, tasks=3 * self.config.search.batches, held_bytes=held_bytes)
            notes += narrow_windows(self.config, bank.resolution)
        elif self.config.library.path:
            notes.append(
                "The search shoots its own animations and leaves the library alone: this run began"
                " without one or with one that was not made for a search, or sets"
                " library.serves_search, animation.pixels, animation.every_epoch or a gerlumph_map."
            )
        notes += [f"Warning: {warning}" for warning in sizes.weighing_warnings(own)]
        return Cost(
            self.name,
            self._stages(out, bank, made),
            places,
            tasks=own.tasks,
            worker_bytes=own.worker_bytes,
            disk_bytes=own.disk_bytes,
            files=own.files,
            check_memory=partial(sizes.check_memory, own),
            plan={
                "batches": self.config.search.batches,
                "trials": own.trials,
                "shards": own.shards,
            },
            notes=notes,
        )

    def library_use(self, out: Path, wanted: bool) -> LibraryUse | None:
        """Decide which library the run uses, and whether the search reads it.

        ``out`` is the run's folder, and ``wanted`` says whether another estimator needs a library.
        Returns None if no estimator will read one.
        """
        config = self.config
        jd = self.observed["jd"].values
        serves = config.library.serves_search if self._may_read_library(out) else False
        window_pixels = None
        if serves is not False and not config.library.window_pixels:
            # The library must serve the search as well as its own windows would.
            window_pixels = config.animation.window_pixels
        use, need = LibraryUse.from_nights(
            config, jd, out, self._longest_segment_days(), window_pixels
        )
        if serves is None:
            serves = use.resolution.serves(need) and (
                wanted or bool(config.library.path) or self.library_pays(use.bank(config, out))
            )
        use = replace(use, serves_search=serves or use.serves_search)
        return use if wanted or use.serves_search else None

    def _may_read_library(self, out: Path) -> bool:
        """Whether a library could serve this search, and no batch has been searched yet."""
        config = self.config
        # Ready-made maps have no stars, and the paper's frames are tied to the data's nights.
        if config.lens.has_maps or config.animation.pixels or config.animation.every_epoch:
            return False
        if source_for(config.disks.profile).is_mixture:  # the library has only its parts
            return False
        return not any(SearchFolder(out).checkpoints.glob("*.npz"))

    def _longest_segment_days(self) -> float:
        jd = self.observed["jd"].values
        spans_days = []
        for segment in self.config.segments.values():
            segment_jd = jd[(jd >= segment.start_jd) & (jd < segment.end_jd)]
            if segment_jd.size:
                spans_days.append(np.ptp(segment_jd))
        return float(max(spans_days, default=np.ptp(jd)))

    def library_pays(self, bank: MapBank) -> bool:
        """Whether making the library adds little CPU time to a first run.

        It is judged on a fixed number of batches, so that extending a run cannot change it.
        """
        count = 2 * GROUP * len(self.config.stars.mean_masses_msun)
        config = load_config(self.config, overrides={"search.batches": count})
        alone = sum(sizes.making_seconds(replace(self._problem, config=config)).values())
        specs = [bank.spec(bank.place_of_batch(n)) for n in range(count)]
        stored = sum(costs.shooting_seconds(one) + costs.keeping_seconds(one) for one in specs)
        searching = count * self._batch_seconds()
        return stored + searching <= (1 + _MOST_ADDED) * (alone + searching)

    def _batch_seconds(self) -> float:
        """Return the CPU time to search one batch, not counting the making of its animations."""
        search = self.config.search
        segments = len(self._problem.segments)
        if search.rule == "sum":
            draw = _SECONDS_A_START * search.starts + _SECONDS_A_PAIR * search.survivors**2
        else:
            nights = np.mean([segment.jd.size for segment in self._problem.segments])
            draw = _SECONDS_A_MATCH * search.starts * search.saved_trials * float(nights)
        each = search.velocities * (_SECONDS_A_DRAW + draw) + _SECONDS_A_DISK
        return each * segments * search.disks * len(self.config.lens.images)

    def _stages(self, out: Path, bank: MapBank | None, made: set[Place]) -> list[Stage]:
        search = self.config.search
        segments = len(self._problem.segments)
        each = self._batch_seconds()
        extra: dict[int, float] = {}
        making: dict[str, float] = {}
        if bank is None:
            making = sizes.making_seconds(self._problem)
            each += sum(making.values()) / search.batches
        else:
            done = SearchFolder(out).batch_summaries(search.batches)
            todo = [n for n in range(search.batches) if n not in done]
            places = list(map(bank.place_of_batch, todo))
            extra = dict(zip(todo, costs.fetching_seconds(bank, places, made), strict=True))
        return [
            Stage("batches", each, search.batches, extra_seconds=extra, parts=making),
            Stage("refinement", _REFINING_SECONDS, search.refined_fits * segments),
            Stage(REPORT, _WEIGHING_SECONDS + _SECONDS_A_TRIAL * self._sizes.trials, width=1),
        ]

    def fit(self, session: Session) -> None:
        """Search the batches that are missing, collect their trials, and refine the best fits."""
        connection = session.connection
        run = session.handle
        terminal = session.terminal
        folder = SearchFolder(run.path)
        problem = folder.problem()
        create_root(folder.patterns)
        _search(session, folder, problem)
        terminal.print("Refining the best fits")
        folder.collect_trials(problem)
        fits = refine_best(connection, run, problem, open_dataset(folder.trials))
        write_dataset(folder.fits, fits)
        if self.config.animation.keep == "best":
            drop_animations(folder.patterns, keep=set(fits["animation"].values))
        index_animations(folder.patterns)

    def check_calibration(self) -> None:
        """Refuse what `calibrate` cannot do, before any truth is simulated."""
        if self._sizes.shards > 1:
            raise InputError(
                "calibrate holds animations whole; raise shards.size_gib or lower animation.pixels"
            )
        masses = len(self.config.stars.mean_masses_msun)
        if self.config.search.batches < masses:
            raise InputError(
                f"search.batches must be {masses} or more, so that every mass is tried"
            )

    def calibrate(self, session: Session, truths: int) -> list[dict[str, Any]]:
        """Score the search on ``truths`` simulations, at a quarter, half and all of its batches."""
        batches = self.config.search.batches
        masses = len(self.config.stars.mean_masses_msun)
        budgets = sorted({max(batches // share, masses) for share in (4, 2, 1)})
        files = [calibrating.batch_file(session.folder.path, n, truths) for n in range(batches)]
        missing = [n for n, file in enumerate(files) if not read_arrays(file)]
        session.each("batches searched", calibrating.search_truths, missing, truths)
        rank = calibrating.rank_search
        ranked = session.each("truths ranked", rank, range(truths), truths, budgets)
        return by_budget(ranked, calibrating.SEARCH_NAMES, budgets)

    @classmethod
    def load(cls, folder: RunFolder, config: Config) -> "SearchOutcome":
        """Open the search's part of a run's folder. Nothing is read yet."""
        return SearchOutcome(cls, folder, config)


class SearchOutcome(Outcome):
    """A run's trials, as far as its batches are done, and its best fits."""

    @property
    def _search_folder(self) -> SearchFolder:
        return SearchFolder(self.folder.path)

    @cached_property
    def trials(self) -> xr.Dataset:
        """The trial table. For an unfinished run, that of the batches done so far."""
        return self._search_folder.open_trials()

    @cached_property
    def fits(self) -> xr.Dataset | None:
        """The refined best fits; None until a run has reached that stage."""
        return open_dataset(self._search_folder.fits) if self._search_folder.fits.exists() else None

    def exists(self) -> bool:
        """Whether any batch has finished."""
        folder = self._search_folder
        return any(folder.checkpoints.glob("*.npz")) or folder.trials.exists()

    def progress(self) -> dict[str, Any]:
        """Return the batches done, the CPU time and the best chi-squares, for `status`."""
        folder = self._search_folder
        batches = self.config.search.batches
        done = list(Checkpoints(folder.checkpoints).summaries(batches, checked=False).values())
        dofs = degrees_of_freedom(self.config, open_dataset(folder.photometry)) if done else {}
        spent = sum(one.cpu_seconds for one in done)
        return {
            "batches_done": len(done),
            "batches": batches,
            "cpu_seconds": spent,
            "cpu_seconds_left": spent * (batches / len(done) - 1) if done else None,
            "best_unrefined_chi2_dof": {
                name: float(np.min([one.best_chi2[index] for one in done])) / dof
                for index, (name, dof) in enumerate(dofs.items())
            },
        }

    def is_reported(self, summary: dict[str, Any]) -> bool:
        """Whether every batch and fit is finished, and ``summary`` covers all of them."""
        folder = self._search_folder
        batches = self.config.search.batches
        done = Checkpoints(folder.checkpoints).summaries(batches, checked=False)
        return folder.fits.exists() and summary["batches"] == len(done) == batches

    def weigh(self, **prior: Any) -> tuple[xr.Dataset, dict[str, Any]]:
        """Weigh the trials, and return the posterior with its part of summary.json.

        ``prior`` holds keyword arguments of `posterior`.
        """
        result = posterior(self.trials, **prior)
        batches = self.config.search.batches
        summary = summarise(result, self.trials, self.fits, batches)
        finished = self._search_folder.batch_summaries(batches).values()
        summary["cpu_seconds"] = sum(one.cpu_seconds for one in finished)
        summary["cpu_seconds"] += 0 if self.fits is None else self.fits.attrs["cpu_seconds"]
        untried = result["prior_weight"].values @ (self.trials["tried"].values == 0).any(axis=1)
        if untried > _UNTRIED_SHARE:
            summary["warnings"].append(
                f"{untried:.0%} of the prior has small disks on tracks too long for the library's"
                " windows, and the search counts it as impossible. To try it, run with this prior,"
                " or with library.serves_search = false."
            )
        jd = open_dataset(self._search_folder.photometry)["jd"].values
        blurred_cm = result.attrs["resolved_radius_cm"]
        summary["warnings"] += blur_warnings(
            self.config, jd, result, title_of(self.name), blurred_cm
        )
        use = LibraryUse.read(self.folder.path)
        if use is not None and use.serves_search:
            summary["warnings"] += narrow_windows(self.config, use.resolution)
        return result, summary


def narrow_windows(config: Config, resolution: FieldResolution) -> list[str]:
    """Warn if a library's windows have fewer pixels than the search's own would have."""
    width = resolution.window_pixels
    own = config.animation.window_pixels
    if width >= own:
        return []
    return [
        f"The library's windows start at {width} pixels, and the search's own at {own}, so its"
        f" answer is blunter. A new run with library.window_pixels = {own} sharpens it."
    ]


def _search(session: Session, folder: SearchFolder, problem: Problem) -> None:
    """Run the batches that are not finished, with a progress bar and the dashboard's page."""
    connection = session.connection
    handle = session.handle
    terminal = session.terminal
    batches = problem.config.search.batches
    finished = folder.finished_batches(batches)
    if problem.config.animation.keep == "all":
        finished = {n: one for n, one in finished.items() if folder.has_animations(problem, n)}
    if finished:
        terminal.print(f"Resuming: {len(finished)} of {batches} batches are already done")
    missing = (batch for batch in range(batches) if batch not in finished)
    watch = Watch(folder, problem, finished)
    with (
        watch.shown_on(connection.client, session.render_live),
        progress(terminal, "batches", batches, len(finished), agenda=connection.agenda) as advance,
        closing(run_batches(connection, handle, problem, missing)) as results,
    ):
        for done in results:
            watch.add(done)
            best = " ".join(f"{value:.2f}" for value in watch.best_chi2_dof)
            advance(f"best chi2/dof {best}", done.batch)
