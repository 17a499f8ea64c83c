"""A problem small enough to enumerate every combination of starting points."""

import itertools
from dataclasses import dataclass

import numpy as np

from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.goodness_of_fit import chi_square
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.starts import Starts
from q2237dask.search.fitting.trials import search_draw
from q2237dask.search.weighing.likelihood import log_likelihood
from q2237dask.simulation.tracks import Path, light_curves
from tests.builders import made_up_photometry, tiny_config

STARTS = 24


@dataclass
class ExactCase:
    rescales: np.ndarray
    shares: np.ndarray  # of all combinations, under each rescale's threshold
    sums: np.ndarray
    estimate: object


def exact_case(shares=(1e-4, 1e-3, 1e-2, 0.3)):
    """Half of the tracks, and under 1% of the pairs, triples and quadruples, survive the cuts."""
    config = tiny_config(search__survivors=12, search__saved_trials=STARTS, search__time_bins=4)
    problem = Problem.from_photometry(config, made_up_photometry(drift_mag=0.3))
    batch = Batch(problem, 0, 0)
    target = problem.targets[0]
    animation = batch.remake(0)
    segment = target.segment
    velocity_kms = np.array([500.0, -200.0])
    rng = np.random.default_rng(0)
    starts = [Starts(rng.uniform(0, 32, (STARTS // 3, 2)), 3) for _ in range(4)]
    kinematics = segment.kinematics
    path = Path.across(animation, kinematics.elapsed_days, kinematics.displacement_cm(velocity_kms))
    positions = np.stack([own.positions_px(np.arange(STARTS)) for own in starts], axis=1)
    curves = light_curves(animation, path, positions)
    every = np.array(list(itertools.product(range(STARTS), repeat=4)))
    chi2 = chi_square(segment, curves[every, np.arange(4)])[0]
    rescales = np.quantile(chi2, shares) / segment.dof

    def likelihoods(values):
        return np.exp([log_likelihood(values, segment.dof, rescale) for rescale in rescales])

    def estimate(seed, rule="sum"):
        settings = config.search.model_copy(update={"rule": rule})
        rng = np.random.default_rng(seed)
        trials = search_draw(rng, animation, target, velocity_kms, settings, starts)
        return likelihoods(trials.chi2) @ np.exp(trials.log_weight)

    return ExactCase(rescales, np.array(shares), likelihoods(chi2).mean(axis=1), estimate)
