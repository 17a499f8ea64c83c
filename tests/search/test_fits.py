"""The best fits that the figures show."""

import numpy as np
import pytest

import q2237dask
from q2237dask.report.light_curves import model_curves
from q2237dask.report.sky import sky_patterns
from q2237dask.report.subject import best_fits
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.refinement import evaluate, polish
from q2237dask.search.weighing.best import supported_draws
from tests.builders import made_up_photometry, tiny_config


def test_every_fit_lies_in_the_posteriors_intervals(tiny_run):
    fits = tiny_run.fits.assign(
        speed_kms=np.hypot(tiny_run.fits["velocity_east_kms"], tiny_run.fits["velocity_north_kms"])
    )
    assert not supported_draws(tiny_run.trials).all()
    for name in ("speed_kms", "mean_mass_msun", "disk_radius_cm"):
        low, high = q2237dask.interval(tiny_run.posterior, name, 0.95)
        assert ((fits[name] >= low) & (fits[name] <= high)).all(), name


def test_refinement_keeps_to_its_limits_of_speed():
    problem = Problem.from_photometry(tiny_config(), made_up_photometry())
    animation = Batch(problem, 0, 0).remake(0)
    segment = problem.segments[0]
    starts_cm = np.full((4, 2), 0.43 * animation.side_cm)
    trial = evaluate(animation, segment, np.array([310.0, -170.0]), starts_cm)
    free, held = (polish(animation, segment, trial, ends) for ends in ((0, 1e4), (350, 360)))
    assert not 350 <= np.hypot(*free.velocity_kms) <= 360
    assert np.hypot(*held.velocity_kms) == pytest.approx(355, abs=5.001)
    assert held.chi2 < trial.chi2


def test_a_fit_is_drawn_along_its_track_between_nights(tiny_run):
    fit = best_fits(tiny_run)["early"]
    [(jd, first)], [(_, second)] = (model_curves(tiny_run, fit, name) for name in "AB")
    nights = fit["jd"].values
    model = fit["model_mag"].sel(light_curve=["A", "B"]).values
    assert np.interp(nights, jd, first) == pytest.approx(model[0], abs=1e-5)
    on_the_sky = [
        np.array([one.magnitudes(day, one.source_re(day)[None])[0] for day in jd])
        for one in sky_patterns(tiny_run, fit)[:2]
    ]
    read = on_the_sky[1] - on_the_sky[0]
    straight = np.interp(jd, nights, model[1] - model[0])
    assert np.ptp(second - first - read) < 0.5 * np.ptp(straight - read)
