import math
import subprocess
import sys

import pytest

from q2237dask.errors import InputError
from q2237dask.physics.macro import MacroModel


@pytest.mark.parametrize(
    ("kappa", "gamma", "magnification", "cell"),
    [
        (0.40, 0.40, 5.0, (100, 20)),
        (0.38, 0.39, 4.305, (87, 19.8)),
        (0.73, 0.72, -2.245, (44.4, 20.2)),
        (0.62, 0.62, -4.167, (83.3, 20)),
        (0.40, -0.40, 5.0, (20, 100)),
    ],
)
def test_reference_images(kappa, gamma, magnification, cell):
    macro = MacroModel(kappa, gamma)
    assert macro.magnification == pytest.approx(magnification, abs=5e-4)
    assert macro.cell(20) == pytest.approx(cell, abs=0.05)


@pytest.mark.parametrize(
    ("kappa", "gamma", "message"),
    [
        (0.5, 0.5, "critical"),
        (1.0, 0.0, "critical"),
        (0.5, -0.5001, "critical"),
        (-0.1, 0.0, "kappa"),
        (math.nan, 0.0, "kappa"),
        (0.4, math.inf, "gamma"),
    ],
)
def test_impossible_images_are_refused(kappa, gamma, message):
    with pytest.raises(InputError, match=message):
        MacroModel(kappa, gamma)


def test_planning_does_not_load_numba():
    code = "import sys, q2237dask.physics.stars; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
