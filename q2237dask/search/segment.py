"""One stretch of the light curves, prepared for fitting."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from q2237dask.physics.kinematics import Kinematics


@dataclass(frozen=True)
class Segment:
    """The data, less the macro model, with what the chi-square needs worked out once."""

    name: str
    jd: np.ndarray  # [epoch]
    mag: np.ndarray  # [image, epoch]; any finite value where the weight is zero
    weight: np.ndarray  # [image, epoch]: 1 / error^2, or zero for a missing point
    data_set: np.ndarray  # [epoch]: which offsets apply
    offset_solver: np.ndarray  # [data set, image, image]: weighted residual sums to offsets
    kinematics: Kinematics

    @classmethod
    def of(
        cls,
        name: str,
        *,
        jd: np.ndarray,
        mag: np.ndarray,
        err: np.ndarray,
        data_set: np.ndarray,
        data_sets: int,
        offset_prior_mag: float,
        kinematics: Kinematics,
    ) -> Self:
        """Build it from [image, epoch] magnitudes and errors, NaN where a point is missing."""
        seen = np.isfinite(mag)
        weight = np.ascontiguousarray(np.where(seen, err**-2.0, 0.0))
        solvers = []
        for index in range(data_sets):
            own = weight[:, data_set == index]
            # The normal equations of the offsets, once the source curve is eliminated.
            normal = np.diag(own.sum(axis=1)) - (own / own.sum(axis=0)) @ own.T
            solvers.append(np.linalg.inv(normal + np.eye(len(mag)) / offset_prior_mag**2))
        mag = np.ascontiguousarray(np.where(seen, mag, 0.0))
        return cls(name, jd, mag, weight, data_set.astype(np.int64), np.array(solvers), kinematics)

    @property
    def dof(self) -> int:
        """(images - 1) x epochs, less the missing points."""
        return int(np.count_nonzero(self.weight)) - self.jd.size
