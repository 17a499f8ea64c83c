"""Parallax odds."""

import numpy as np
import pytest

import q2237dask
from q2237dask.config import load_config
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.parallax import under_each_parallax
from tests.builders import made_up_photometry, tiny_config

VELOCITY_KMS = np.array([300.0, -100.0])


@pytest.fixture(scope="module")
def batch():
    return Batch(
        Problem.from_photometry(tiny_config(animation__error_mag=0.01), made_up_photometry()), 0, 1
    )


def starts_cm(batch):
    return np.random.default_rng(0).uniform(0, 6, (5, 4, 2)) * batch.einstein_radius_cm


def test_parallax_off_is_what_a_run_without_it_finds(batch):
    on, off, back = under_each_parallax(batch, 0, [(VELOCITY_KMS, starts_cm(batch))])
    config = load_config(batch.problem.config, overrides={"search.parallax": "off"})
    without = Batch(Problem.from_photometry(config, made_up_photometry()), 0, 1)
    again = under_each_parallax(without, 0, [(VELOCITY_KMS, off.starts_cm)])
    assert again[0].chi2 == pytest.approx(on.chi2, rel=1e-4)
    assert np.abs(on.chi2 - off.chi2).max() > 0.01
    # So small an orbit acts linearly.
    assert np.corrcoef(on.chi2 - off.chi2, off.chi2 - back.chi2)[0, 1] > 0.95


def test_the_odds_of_the_runs_own_parallax_are_one(tiny_run, client):
    found = q2237dask.parallax_odds(tiny_run, count=4, cluster=client, quiet=True)
    assert found["odds"].sel(parallax="on") == pytest.approx(1)
    assert found["odds_error"].sel(parallax="on") == pytest.approx(0, abs=1e-9)
    assert 0 < abs(np.log(found["odds"].sel(parallax="off"))) < 0.5
