"""What the periodic box does to light curves: python -m benchmarks.box

The last cases move along the pattern's axis and cross it whole, so their tracks meet themselves.
"""

import numpy as np

from q2237dask.api.inputs.gathering import photometry_to_fit
from q2237dask.config import load_config
from q2237dask.physics.kinematics import sky_direction
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.problem import Problem
from q2237dask.simulation.tracks import follow

FIELDS = 24
TRACKS = 400
SIDES_RE = (20.0, 60.0)
CASES = {0.3: [450.0], 0.01: [450.0, 1000.0, 2500.0]}  # speeds for each mean mass
_DISK = {"min_log_area_cm2": 32.6, "max_log_area_cm2": 32.6, "cos_inclinations": [1.0]}


def statistics(mass_msun: float, side_re: float) -> np.ndarray:
    """[field, speed, statistic]: the curves' rms in magnitudes, and their mean ln power."""
    overrides = {
        "simulation.seed": 0,
        "stars.mean_masses_msun": [mass_msun],
        "disks": _DISK,
        "search.disks": 1,
        "animation.resolved_radius_cm": 1e15,
        "animation.side_re": side_re,
        "animation.window_pixels": 8192,  # whole patterns
    }
    config = load_config("quick", overrides=overrides)
    problem = Problem.from_photometry(*photometry_to_fit(config))
    rng = np.random.default_rng(0)
    found = []
    target = problem.targets[0]
    across = sky_direction(config.lens.images["A"].position_angle_deg + 90)
    for number in range(FIELDS):
        animation = Batch(problem, number, 0).remake(0)
        starts_cm = rng.uniform(0, animation.side_cm, (TRACKS, 4, 2))
        tracks = [(speed_kms * across, starts_cm) for speed_kms in CASES[mass_msun]]
        found.append(
            [
                (curves.std(axis=2).mean(), np.log(target.bands.power(curves)).mean())
                for curves in follow(animation, target.segment.kinematics, tracks)
            ]
        )
    return np.array(found)


def main() -> None:
    """Print the statistics of each case in both boxes."""
    print("| Mass | km/s | rms (mag), 20 R_E | 60 R_E | Change in ln power |")
    for mass_msun, speeds_kms in CASES.items():
        usual, wide = (statistics(mass_msun, side_re) for side_re in SIDES_RE)
        errors = [one.std(axis=0, ddof=1) / FIELDS**0.5 for one in (usual, wide)]
        usual = usual.mean(axis=0)
        wide = wide.mean(axis=0)
        for n, speed_kms in enumerate(speeds_kms):
            print(
                f"| {mass_msun} | {speed_kms:.0f} | {usual[n, 0]:.3f} ± {errors[0][n, 0]:.3f} |"
                f" {wide[n, 0]:.3f} ± {errors[1][n, 0]:.3f} | {usual[n, 1] - wide[n, 1]:+.2f} ±"
                f" {np.hypot(errors[0][n, 1], errors[1][n, 1]):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
