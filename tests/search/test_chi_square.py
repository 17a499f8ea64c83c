import numpy as np
import pytest

from q2237dask.errors import InputError
from q2237dask.search.fitting.goodness_of_fit import chi_square, model_magnitudes
from q2237dask.search.fitting.problem import Problem
from tests.builders import FIRST_JD, made_up_photometry, tiny_config


def by_least_squares(segment, microlensing, prior_mag):
    """Solve for the source at every epoch and every offset at once."""
    images, epochs = segment.mag.shape
    sets = len(segment.offset_solver)
    rows = []
    aims = []
    for image, epoch in np.argwhere(segment.weight > 0):
        row = np.zeros(epochs + sets * images)
        row[[epoch, epochs + segment.data_set[epoch] * images + image]] = 1
        root = np.sqrt(segment.weight[image, epoch])
        rows.append(root * row)
        aims.append(root * (segment.mag - microlensing)[image, epoch])
    prior = np.eye(epochs + sets * images)[epochs:] / prior_mag
    solved = np.linalg.lstsq(np.vstack([rows, prior]), np.r_[aims, np.zeros(len(prior))])[0]
    return np.sum((np.array(rows) @ solved - aims) ** 2), solved[epochs:].reshape(sets, images)


def ragged_photometry():
    photometry = made_up_photometry()
    for name in ("mag", "err"):
        photometry[name].values[[2, 5, 5, 9, 9, 9], [0, 1, 3, 0, 1, 2]] = np.nan
    return photometry.assign_coords(data_set=("epoch", np.tile(["one", "one", "two"], 10)))


@pytest.mark.parametrize("prior_mag", [1.0, 0.01])
def test_against_least_squares_with_missing_points_and_two_data_sets(prior_mag):
    problem = Problem.from_photometry(tiny_config(prior__offset_mag=prior_mag), ragged_photometry())
    segment = problem.segments[0]
    curves = np.random.default_rng(1).normal(0, 0.3, (3, *segment.mag.shape)).astype(np.float32)
    for curve, chi2, offsets in zip(curves, *chi_square(segment, curves), strict=True):
        expected_chi2, expected_offsets = by_least_squares(segment, curve, prior_mag)
        assert chi2 == pytest.approx(expected_chi2, rel=1e-6)
        assert offsets == pytest.approx(expected_offsets, abs=1e-6)
        residual = segment.mag - model_magnitudes(segment, curve)
        assert np.sum(segment.weight * residual**2) == pytest.approx(chi2)


def test_degrees_of_freedom_leave_out_missing_points_and_lone_images():
    segment = Problem.from_photometry(tiny_config(), ragged_photometry()).segments[0]
    assert segment.jd.size == 15 - 1
    assert segment.dof == 3 * 14 - 3


def test_systematic_errors_add_in_quadrature_and_set_the_coding_step():
    photometry = made_up_photometry()
    problem = Problem.from_photometry(tiny_config(), photometry.sel(image=list("DCBA")))
    expected = np.hypot(photometry["err"].values[0], [0.02, 0.03, 0.04, 0.05])
    assert problem.segments[0].weight[:, 0] ** -0.5 == pytest.approx(expected)
    assert problem.step_mag <= 0.1 * min(one.weight.max() ** -0.5 for one in problem.segments)


def test_photometry_that_does_not_suit_the_lens_is_refused():
    with pytest.raises(InputError, match="has images"):
        Problem.from_photometry(tiny_config(), made_up_photometry("AB"))
    empty = {"start_jd": FIRST_JD + 5000, "end_jd": FIRST_JD + 6000}
    with pytest.raises(InputError, match=r"segments.later has no epochs"):
        Problem.from_photometry(tiny_config(segments__later=empty), made_up_photometry())
    with pytest.raises(InputError, match=r"lens.images.B"):
        Problem.from_photometry(tiny_config(lens__images__B__gamma=0.62), made_up_photometry())
