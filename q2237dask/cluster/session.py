"""A claimed folder with its terminal, and a cluster that starts when work first asks for it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rich.console import Console

from q2237dask.cluster.handle import RunHandle
from q2237dask.store.run_folder import RunFolder

if TYPE_CHECKING:  # Dask's scheduler is loaded only once a cluster is wanted
    from q2237dask.cluster.connection import Connection


@dataclass
class Session:
    """What an estimator's fit works with: its run's folder, a terminal and a cluster."""

    folder: RunFolder
    handle: RunHandle
    terminal: Console
    connect: Callable[[], "Connection"]
    render_live: Callable[..., str]  # the page that the dashboard shows of a search

    @cached_property
    def connection(self) -> "Connection":
        """The cluster, which starts on first use."""
        return self.connect()

    def each(
        self, label: str, task: Callable[..., Any], numbers: Iterable[int], *more: Any
    ) -> list[Any]:
        """``task(handle, number, *more)`` on the workers, in the order that they finish."""
        from q2237dask.cluster.submission import run_each

        calls: Sequence[tuple[Any, ...]] = [(number, *more) for number in numbers]
        return run_each(self.connection, self.handle, task, calls, self.terminal, label)
