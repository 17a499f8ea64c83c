"""Fields of moving point masses, in Einstein units of the mean mass."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from q2237dask.errors import InputError
from q2237dask.physics.macro import MacroModel

MAX_STARS = 1_000_000


@dataclass(frozen=True, eq=False)
class StarField:
    """Positions, masses and velocities. A star outside the cell stands for its periodic copies."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    mass: NDArray[np.float64]
    vx: NDArray[np.float64]
    vy: NDArray[np.float64]

    def __post_init__(self) -> None:
        for field in fields(self):
            values = np.ascontiguousarray(getattr(self, field.name), dtype=np.float64)
            if values.shape != (np.size(self.x),) or not np.isfinite(values).all():
                raise InputError(f"the stars' {field.name} must hold one finite number a star")
            object.__setattr__(self, field.name, values)

    def __len__(self) -> int:
        return self.mass.size

    def at(self, time: float) -> "StarField":
        """The same stars, each moved by its velocity times `time`."""
        return replace(self, x=self.x + self.vx * time, y=self.y + self.vy * time)


def mass_limits(slope: float, mass_range: float) -> tuple[float, float]:
    """The ends of dN/dm ~ m^slope whose ratio is `mass_range` and whose mean mass is 1."""
    if not (math.isfinite(mass_range) and mass_range >= 1):
        raise InputError(f"mass_range must be a finite number, 1 or more, not {mass_range}")
    if not math.isfinite(slope):
        raise InputError(f"mass_slope must be a finite number, not {slope}")
    span = math.log(mass_range)
    lowest = _mean_exponential((slope + 1) * span) / _mean_exponential((slope + 2) * span)
    return lowest, lowest * mass_range


def draw_stars(
    rng: np.random.Generator,
    macro: MacroModel,
    side_re: float,
    *,
    stellar_fraction: float = 1.0,
    mass_slope: float = -1.3,
    mass_range: float = 50.0,
) -> StarField:
    """Scatter stars over the lens cell of a pattern of side `side_re`.

    Masses follow dN/dm ~ m^mass_slope with expectation 1. Their number gives an expected
    convergence of `stellar_fraction` times kappa; smooth matter makes up the total exactly.
    Velocities are standard normal in each coordinate, so the time that `StarField.at` takes is
    sigma* t / R_E.
    """
    if not 0 <= stellar_fraction <= 1:
        raise InputError(f"stellar_fraction must be from 0 to 1, not {stellar_fraction}")
    lowest, _ = mass_limits(mass_slope, mass_range)
    width, height = macro.cell(side_re)
    expected = stellar_fraction * macro.kappa * width * height / math.pi
    if not expected <= MAX_STARS:
        raise InputError(
            f"a pattern of side {side_re:g} Einstein radii at kappa = {macro.kappa:g} and gamma = "
            f"{macro.gamma:g} needs {expected:.3g} stars, and the limit is {MAX_STARS:,}: "
            "use a smaller side"
        )
    count = round(expected)
    x, y, quantile = rng.random((3, count))
    vx, vy = rng.standard_normal((2, count))
    power = (mass_slope + 1) * math.log(mass_range)
    exponent = np.log1p(quantile * math.expm1(power)) / power if power else quantile
    return StarField(x * width, y * height, lowest * mass_range**exponent, vx, vy)


def _mean_exponential(power: float) -> float:
    """The mean of exp(power * u) for u from 0 to 1."""
    return math.expm1(power) / power if power else 1.0
