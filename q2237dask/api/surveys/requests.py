"""What one call asks of a survey's lenses, beside what its folder has of them already."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from q2237dask.api.surveys import work
from q2237dask.api.surveys.entries import Entry
from q2237dask.api.surveys.store import SurveyStore
from q2237dask.api.surveys.survey_file import SurveyFile
from q2237dask.api.surveys.table import DONE
from q2237dask.api.surveys.work import Request
from q2237dask.config.files import read_settings
from q2237dask.errors import InputError

MOST_CHECKED_FIRST = 50  # more entries are checked as they are fitted, on the cluster
MOST_IN_A_SMALL_SURVEY = 100


@dataclass(frozen=True)
class Requests:
    """The options of `survey`, for the lenses of one file."""

    file: SurveyFile
    store: SurveyStore | None  # None for a plan with no folder
    overrides: Mapping[str, Any]
    estimator: str | None
    runs: bool | None
    figures: bool | None

    @property
    def is_small(self) -> bool:
        """Whether there are few enough lenses to tell of each."""
        return len(self.file.entries) <= MOST_IN_A_SMALL_SURVEY

    @property
    def wants_runs(self) -> bool:
        """Whether a pretrained lens gets its own run. That of any other estimator always does."""
        if self.runs is not None:
            return self.runs
        return bool(self.figures) or (self.file.photometry is None and self.is_small)

    @property
    def wants_figures(self) -> bool:
        """Whether the report of each run has figures."""
        return self.is_small if self.figures is None else self.figures

    def stored(self, entry: Entry) -> dict[str, Any]:
        """The ``about`` of an entry's last record, which is empty if it has none."""
        return {} if self.store is None else self.store.about(entry.folder)

    def is_unchanged(self, entry: Entry) -> bool:
        """Whether the tables alone show that an entry's record holds, with nothing checked."""
        stored = self.stored(entry)
        if self.wants_runs or stored.get("estimator") != "pretrained":
            return False
        if self.estimator not in (None, "pretrained") or stored["row"]["status"] != DONE:
            return False
        is_same = stored["given"] is not None and stored["given"] == self._given(entry)
        return is_same and work.has_same_weights(stored)

    def request(self, entry: Entry) -> Request:
        """All that a worker needs to check an entry."""
        stored = self.stored(entry)
        photometry = self.file.photometry
        resolved = None
        if self.store is not None and stored.get("has_macro_model"):
            resolved = self.store.unpacked(entry.folder).settings("resolved")
        return Request(
            entry,
            self.overrides,
            self.estimator,
            self.file.usual_estimator,
            self.wants_runs,
            rows=None if photometry is None else photometry.rows_of(entry.name),
            given=None if self.store is None else self._given(entry),
            stored=stored,
            resolved=resolved,
        )

    def _given(self, entry: Entry) -> str | None:
        if self.file.photometry is None:
            return None
        try:
            arguments = entry.arguments(self.overrides) | {"config": self._base}
        except InputError:
            return None
        return work.digest(arguments, self.file.photometry.digest_of(entry.name))

    @cached_property
    def _base(self) -> str:
        """A digest of what the survey extends."""
        written = read_settings(self.file.entries[0].base)
        return work.digest(written.tables, sorted(written.own_keys))
