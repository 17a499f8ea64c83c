"""The lens galaxy's smooth model at one image."""

import math
from dataclasses import dataclass

from q2237dask.errors import InputError

MAX_MAGNIFICATION = 1000.0


@dataclass(frozen=True)
class MacroModel:
    """Total convergence and shear at an image, with x along the axis of 1 - kappa - gamma.

    >>> round(MacroModel(kappa=0.4, gamma=0.4).magnification, 6)
    5.0
    """

    kappa: float
    gamma: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.kappa) and self.kappa >= 0):
            raise InputError(f"kappa must be a finite number, 0 or more, not {self.kappa}")
        if not math.isfinite(self.gamma):
            raise InputError(f"gamma must be a finite number, not {self.gamma}")
        if abs(math.prod(self.eigenvalues)) * MAX_MAGNIFICATION < 1:
            raise InputError(
                f"kappa = {self.kappa:g} and gamma = {self.gamma:g} put the image on or beside a "
                f"critical curve: its magnification, 1 / |(1 - kappa)^2 - gamma^2|, must be at "
                f"most {MAX_MAGNIFICATION:g}"
            )

    @property
    def eigenvalues(self) -> tuple[float, float]:
        """The diagonal of the Jacobian from lens plane to source plane."""
        return 1 - self.kappa - self.gamma, 1 - self.kappa + self.gamma

    @property
    def magnification(self) -> float:
        """The macro magnification, negative at a saddle."""
        return 1 / math.prod(self.eigenvalues)

    def cell(self, side_re: float) -> tuple[float, float]:
        """The sides of the lens-plane cell whose image is a square of side `side_re`."""
        along_x, along_y = self.eigenvalues
        return side_re / abs(along_x), side_re / abs(along_y)
