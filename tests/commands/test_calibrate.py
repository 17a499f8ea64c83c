"""A small calibration: two images, and disks from smooth to nearly flat."""

import numpy as np
import pytest

import q2237dask
from tests.builders import FIRST_JD, tiny_config

SETTINGS = {
    "lens__images": {
        "A": {"kappa": 0.4, "gamma": 0.2, "position_angle_deg": 20.0},
        "B": {"kappa": 0.4, "gamma": 0.2, "position_angle_deg": 20.0},
    },
    "segments": {"all": {"start_jd": FIRST_JD, "end_jd": FIRST_JD + 1800}},
    "stars__mean_masses_msun": [0.01, 0.03, 0.1],
    "disks__max_log_area_cm2": 34.6,
    "simulation__cadence_days": 50.0,
    "search__batches": 18,
    "search__velocities": 3,
    "search__starts": 1024,
    "search__saved_trials": 24,
}


def test_intervals_cover_and_overconfident_ones_are_caught(client, tmp_path):
    def calibrate(**changes):
        config = tiny_config(**SETTINGS | changes)
        result = q2237dask.calibrate(config, out=tmp_path, truths=30, cluster=client, quiet=True)
        return result["budgets"][-1]["parameters"]

    def covers(parameters):
        """So few truths on shared star fields can judge only all the parameters together."""
        shares = [[one["coverage68"], one["coverage95"]] for one in parameters.values()]
        return np.mean(shares) > (0.68 + 0.95) / 2 - 0.11

    found = calibrate()
    assert covers(found)
    assert (tmp_path / "ranks.png").stat().st_size > 10_000
    assert not covers(calibrate(posterior__rescale=1.0, posterior__smooth=False))
    with pytest.raises(q2237dask.InputError, match="different calibration"):
        calibrate(seed=1)
