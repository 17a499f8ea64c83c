"""What a run has still to do, so that its time left covers more than the stage at hand.

Costs are *usual* CPU seconds: those of the machine in docs/performance.md. Only their ratios have
to hold elsewhere, since a run measures its own pace.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

# A pace beyond these says more of the stage's estimate than of the machine.
_FASTEST, _SLOWEST = 0.4, 4.0


@dataclass(frozen=True)
class Stage:
    label: str
    seconds_each: float
    items: int = 1
    width: float = math.inf  # the most threads that it can use
    extra_seconds: Mapping[int, float] = field(default_factory=dict)  # by item

    @property
    def seconds(self) -> float:
        return self.seconds_each * self.items + math.fsum(self.extra_seconds.values())


class Agenda:
    def __init__(self, stages: Sequence[Stage], threads: Callable[[], int]) -> None:
        self._stages, self._threads = list(stages), threads
        self._slowness: float | None = None

    def stage(self, label: str) -> Stage | None:
        return next((stage for stage in self._stages if stage.label == label), None)

    def seconds_left(self, stage: Stage, usual_seconds: float, pace: float | None) -> float | None:
        """With ``usual_seconds`` of ``stage`` to go. ``pace`` is the clock's seconds for each."""
        if pace is not None:
            self._slowness = min(max(pace * self._width(stage), _FASTEST), _SLOWEST)
        if self._slowness is None:
            return None
        later = self._stages[self._stages.index(stage) + 1 :]
        own = usual_seconds * (pace or self._slowness / self._width(stage))
        return own + self._slowness * sum(one.seconds / self._width(one) for one in later)

    def _width(self, stage: Stage) -> float:
        return max(min(stage.width, self._threads()), 1)
