"""What a run has still to do, for `plan` and for the time left.

Costs are *usual* CPU seconds: those of the machine in docs/performance.md. Only their ratios have
to hold elsewhere: a run measures its own pace, and `plan` the machine's.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

# A pace beyond these says more of the stage's estimate than of the machine.
_FASTEST = 0.4
_SLOWEST = 4.0
# Less work than both of these is mostly that of workers starting up.
_LEAST_SHARE = 0.08
_LEAST_SECONDS = 40.0
REPORT = "report"  # stages of this label wait until all the others are done


@dataclass(frozen=True)
class Stage:
    """One stage of a run: a number of like items, and the usual CPU seconds of each."""

    label: str
    seconds_each: float
    items: int = 1
    width: float = math.inf  # the most threads that it can use
    extra_seconds: Mapping[int, float] = field(default_factory=dict)  # by item
    parts: Mapping[str, float] = field(default_factory=dict)  # those that `plan` names apart

    @property
    def seconds(self) -> float:
        """The usual CPU seconds of the whole stage."""
        return self.seconds_each * self.items + math.fsum(self.extra_seconds.values())


class Agenda:
    """A run's stages in order, and how fast they have gone. ``threads`` counts the workers'."""

    def __init__(self, stages: Sequence[Stage], threads: Callable[[], int]) -> None:
        self._stages = sorted(stages, key=lambda one: one.label == REPORT)
        self._threads = threads
        whole = sum(stage.seconds for stage in stages)
        self._least_work = max(min(_LEAST_SHARE * whole, _LEAST_SECONDS), 1e-9)
        self._measured: dict[str, tuple[float, float]] = {}  # slowness, and the work behind it

    def stage(self, label: str) -> Stage | None:
        """The stage of this label, if the run has one."""
        return next((stage for stage in self._stages if stage.label == label), None)

    def seconds_left(
        self, stage: Stage, done: float, left: float, pace: float | None
    ) -> float | None:
        """The wall-clock seconds until the run ends, or None while too little is done to tell.

        ``done`` and ``left`` are the current ``stage``'s usual CPU seconds. ``pace`` is the
        wall-clock seconds that each has taken, if that is known.
        """
        if pace is not None:
            own = min(max(pace * self._width(stage), _FASTEST), _SLOWEST)
            self._measured[stage.label] = (own, done)
        if sum(work for _, work in self._measured.values()) < self._least_work:
            return None
        values, weights = zip(*self._measured.values(), strict=True)
        slowness = np.average(values, weights=weights)
        later = self._stages.index(stage) + 1
        afterwards = sum(one.seconds / self._width(one) for one in self._stages[later:])
        return float(left * (pace or slowness / self._width(stage)) + slowness * afterwards)

    def _width(self, stage: Stage) -> float:
        return max(min(stage.width, self._threads()), 1)
