"""Everything that a task needs to know, checked before any work starts."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.errors import InputError
from q2237dask.patterns.formats.gerlumph import GerlumphMap
from q2237dask.patterns.library.bank import MapBank
from q2237dask.patterns.rays.coding import FINEST_STEP_MAG
from q2237dask.patterns.rays.resolution import window_cm
from q2237dask.photometry.alignment import BRIDGE_ERROR
from q2237dask.physics.disk import Disk, log_area_grid
from q2237dask.physics.geometry import Geometry, lens_geometry
from q2237dask.physics.kinematics import Kinematics
from q2237dask.search.fitting.segment import Segment, epochs_of_segments, noise_floor_chi2_dof
from q2237dask.search.fitting.trials import Target
from q2237dask.simulation.light_curves import flux_shares, in_order_of_lens, macro_magnitudes

_FASTEST_SIGMAS = 6.0  # the fastest track for which a ready-made map must have room


@dataclass(frozen=True)
class Problem:
    """What a search fits: the settings, the lens's geometry and the prepared light curves."""

    config: Config
    geometry: Geometry
    targets: list[Target]  # one for each segment
    data_sets: list[str]
    step_mag: float  # between neighbouring codes of an animation
    bank: MapBank | None = None  # None where each batch shoots its own animations

    @property
    def segments(self) -> list[Segment]:
        """The stretches of the light curves, each of which is fitted on stars of its own."""
        return [target.segment for target in self.targets]

    @property
    def star_speed_cm_per_day(self) -> float:
        """The stars' dispersion in each coordinate, projected to the source plane."""
        return self.config.lens.stellar_dispersion_kms * self.geometry.cm_per_day_per_kms

    @property
    def trials_a_batch(self) -> int:
        """About how many trials one batch saves."""
        search = self.config.search
        return len(self.targets) * search.disks * search.velocities * search.saved_trials

    def weighing_attrs(self) -> dict[str, Any]:
        """Return the facts of the lens and the nights that weighing a trial table needs."""
        solar_cm = self.geometry.einstein_radius_cm(1.0)
        return {
            "segment_middles_jd": [float(one.jd[0] + one.jd[-1]) / 2 for one in self.segments],
            "solar_re_per_day_per_kms": float(self.geometry.cm_per_day_per_kms / solar_cm),
            "stellar_dispersion_kms": self.config.lens.stellar_dispersion_kms,
            "noise_floor_chi2_dof": [noise_floor_chi2_dof(one) for one in self.segments],
        }

    @classmethod
    def from_photometry(cls, config: Config, photometry: xr.Dataset) -> Self:
        """Add the systematic errors to photometry that is ``as_fitted``, and cut the segments."""
        lens = config.lens
        ordered = in_order_of_lens(config, photometry).transpose("image", "epoch")
        mag = ordered["mag"].values - macro_magnitudes(config)[:, None]
        systematic = np.array([image.systematic_error_mag for image in lens.leading_images])
        err = np.hypot(ordered["err"].values, systematic[:, None])
        if BRIDGE_ERROR in ordered:
            err = np.hypot(err, ordered[BRIDGE_ERROR].values)
        jd = ordered["jd"].values
        data_sets, data_set = np.unique(ordered["data_set"].values.astype(str), return_inverse=True)
        geometry = lens_geometry(config.lens, config.cosmology)
        segments = [
            Segment.from_magnitudes(
                name,
                jd=jd[used],
                mag=mag[:, used],
                err=err[:, used],
                data_set=data_set[used],
                data_sets=data_sets.size,
                offset_prior_mag=config.prior.offset_mag,
                kinematics=Kinematics.of(
                    config.lens, geometry, jd[used], config.search.parallax, lens.delays_days
                ),
                flux_shares=flux_shares(config),
            )
            for name, used in epochs_of_segments(config, jd, np.isfinite(mag)).items()
        ]
        if lens.has_maps:
            _check_maps(config, geometry, segments)
        targets = [Target.from_segment(segment, config.search.time_bins) for segment in segments]
        smallest_mag = float(max(segment.weight.max() for segment in segments) ** -0.5)
        if smallest_mag < 10 * FINEST_STEP_MAG:
            raise InputError(
                f"the smallest error is {smallest_mag:.2g} mag, and animations cannot be coded to a"
                f" tenth of that; set each image's systematic_error_mag to {10 * FINEST_STEP_MAG}"
                " or more"
            )
        step_mag = max(min(smallest_mag, config.animation.error_mag) / 10, FINEST_STEP_MAG)
        return cls(config, geometry, targets, data_sets.tolist(), step_mag)


def _check_maps(config: Config, geometry: Geometry, segments: list[Segment]) -> None:
    """Refuse ready-made maps of another macro model, or too small for the tracks and disks."""
    days = max(segment.kinematics.elapsed_days[-1] for segment in segments)
    sigma_kms = max(config.search.wide_velocity_kms, 1.2 * geometry.prior_sigma_kms(config.prior))
    reach_cm = _FASTEST_SIGMAS * sigma_kms * geometry.cm_per_day_per_kms * days
    widest = Disk.from_area(log_area_grid(config.disks)[-1], min(config.disks.cos_inclinations), 0)
    needed_cm = window_cm(reach_cm, max(widest.radius_cm, config.animation.chosen_radius_cm))
    needed_re = needed_cm / geometry.einstein_radius_cm(config.stars.mean_masses_msun[0])
    if len(config.stars.fraction_scales) > 1:
        raise InputError("stars.fraction_scales cannot vary the stars of a gerlumph_map")
    for name, image in config.lens.images.items():
        found = GerlumphMap.read(str(image.gerlumph_map))
        if max(abs(found.kappa - image.kappa), abs(found.gamma - image.gamma)) > 0.011:
            raise InputError(
                f"lens.images.{name}: its map has kappa {found.kappa} and gamma {found.gamma}"
            )
        if found.side_re < needed_re:
            raise InputError(
                f"lens.images.{name}: its map is {found.side_re:g} R_E wide, and the fit"
                f" needs {needed_re:.0f}; raise the lowest of stars.mean_masses_msun, or lower"
                " disks.max_radius_cm or search.wide_velocity_kms"
            )
