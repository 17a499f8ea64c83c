"""A run, opened for reading."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import xarray as xr

from q2237dask.config import Config
from q2237dask.config.estimators import ESTIMATORS, names_of
from q2237dask.errors import InputError
from q2237dask.neural.learned.learned_folder import LearnedFolder
from q2237dask.posteriors.estimator import Outcome, estimator_named
from q2237dask.posteriors.words import how_to_add
from q2237dask.store.files import open_dataset, sound_json
from q2237dask.store.identity import Product
from q2237dask.store.run_folder import RunFolder
from q2237dask.upgrade import upgrade

# The estimators are slow to import, so each is imported only for a run that has it.
if TYPE_CHECKING:
    from q2237dask.search.estimator import SearchOutcome


class Results:
    """What every estimator left in a run's folder."""

    def __init__(self, path: str | Path) -> None:
        self.path: Path = RunFolder(path).path
        self.config: Config = self.folder.config()
        self._outcomes: dict[str, Outcome] = {}

    @property
    def folder(self) -> RunFolder:
        """Where the run is read from: ``path``, or the upgraded copy of an earlier release's."""
        return upgrade(self.path)

    def __repr__(self) -> str:
        return f"<Run of {self.config.lens.name!r} in {self.path}>"

    def outcome(self, estimator: str) -> Outcome:
        """What one estimator left here, which may be nothing."""
        if estimator not in self._outcomes:
            self._outcomes[estimator] = estimator_named(estimator).load(self.folder, self.config)
        return self._outcomes[estimator]

    @cached_property
    def photometry(self) -> xr.Dataset:
        """The nightly magnitudes, with errors before the systematic term.

        Where the search ran, any time delays are taken out, as it fitted them.
        """
        return open_dataset(self.folder.photometry) if self.has_trials else self.observed

    @cached_property
    def observed(self) -> xr.Dataset:
        """The photometry on its own nights, where the run kept that."""
        own = self.folder.observed()
        return self.folder.fitted() if own is None else own

    @cached_property
    def estimators(self) -> list[str]:
        """Those that have a posterior here. For a run that has none yet, the one that it awaits."""
        found = [name for name in ESTIMATORS if self.folder.has_work_of(name)]
        found = [name for name in found if self.outcome(name).exists()]
        return found or names_of(self.config.estimator)[:1]

    @property
    def has_trials(self) -> bool:
        """Whether the search has run here, or is awaited."""
        return "search" in self.estimators

    @cached_property
    def trials(self) -> xr.Dataset:
        """The trial table. For an unfinished run, that of the batches done so far."""
        if not self.has_trials:
            raise InputError(f"{self.path} has no trials; {how_to_add(self.config, 'search')}")
        return cast("SearchOutcome", self.outcome("search")).trials

    @cached_property
    def fits(self) -> xr.Dataset | None:
        """The refined best fits; None until a run has reached that stage."""
        return cast("SearchOutcome", self.outcome("search")).fits

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The posterior of the estimator that leads the report."""
        return self.posteriors[self.summary["estimator"]]

    @cached_property
    def posteriors(self) -> dict[str, xr.Dataset]:
        """Each estimator's, by name."""
        names = list(self.summary["estimators"])
        stores = {name: self._finished_part(posterior_store(name, names)) for name in names}
        return {name: open_dataset(store) for name, store in stores.items()}

    @cached_property
    def simulations(self) -> xr.Dataset:
        """The truths that the learned estimator trained on, with their microlensing."""
        learned = LearnedFolder(self.folder.path)
        if not learned.training_set.exists():
            raise InputError(
                f"{self.path} has no training set; {how_to_add(self.config, 'learned')}"
            )
        learned.refuse_stale(Product.TRACKS)
        return open_dataset(learned.training_set)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        file = self._finished_part("summary.json")
        summary = sound_json(file)
        if summary is None:
            raise InputError(f"{file.resolve()} is damaged; `q2237dask report` writes it again")
        return summary

    def animation(self, name: str) -> xr.Dataset:
        """A stored animation, by the name in ``fits.animation``."""
        from q2237dask.search.stored.animations import open_animation

        patterns = self.folder.patterns.resolve()
        kept = sorted(path.name for path in patterns.glob("segment*"))
        if str(name) not in kept:
            raise InputError(f"{patterns} has no {name}; it has {', '.join(kept[:8])}")
        return open_animation(patterns, str(name))

    def _finished_part(self, name: str) -> Path:
        folder = self.folder
        if not (folder.path / name).exists():
            raise InputError(f"{self.path} has no {name} yet; `q2237dask report` writes it")
        changed = folder.report_changes(self.config)
        if changed:
            raise InputError(
                f"{self.path / name} is not that of this run's settings ({changed}); `q2237dask"
                " report` writes it again"
            )
        return folder.path / name


def posterior_store(estimator: str, estimators: list[str]) -> str:
    """The name of an estimator's posterior beside a report of all these ``estimators``.

    The first has the plain name, so that it is the search's where that ran, as scripts expect.
    """
    return "posterior.zarr" if estimator == estimators[0] else f"posterior-{estimator}.zarr"
