from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from q2237dask.search.fitting import best_match
from q2237dask.search.fitting.goodness_of_fit import chi_square
from q2237dask.search.fitting.join import join
from q2237dask.search.fitting.segment import Segment
from q2237dask.search.fitting.thinning import InclusionLaw, thin
from tests.search.exact_case import exact_case


@pytest.fixture(scope="module")
def case():
    return exact_case()


@pytest.mark.slow
def test_the_mean_over_seeds_is_the_full_sum(case):
    ratios = np.array([case.estimate(seed) for seed in range(3000)]) / case.sums
    error = ratios.std(axis=0) / np.sqrt(len(ratios))
    assert (error < 0.05).all()
    assert (np.abs(ratios.mean(axis=0) - 1) < 3.5 * error).all()


def test_the_best_match_rule_overestimates_the_sum(case):
    assert (case.estimate(0, "best-match")[1:3] > 5 * case.sums[1:3]).all()


@pytest.mark.parametrize("shape", [(5, 7), (37, 41), (150, 300)])
def test_thinning_keeps_the_weight_of_every_part_of_the_ranking(shape):
    rng = np.random.default_rng(1)
    cost = rng.gamma(4, size=shape).astype(np.float32)
    left = rng.lognormal(0, 1.5, shape[0])
    right = rng.lognormal(0, 1.5, shape[1])
    edges = np.quantile(cost, [0, 0.03, 0.2, 0.6, 1])
    expected = np.histogram(cost, edges, weights=np.outer(left, right))[0]
    found = []
    kept = []
    for _ in range(1500):
        rows, columns, weight = thin(rng, cost, left, right, 30, InclusionLaw(0.7))
        found.append(np.histogram(cost[rows, columns], edges, weights=weight)[0])
        kept.append(rows.size)
    error = np.std(found, axis=0) / np.sqrt(len(found))
    assert (np.abs(np.mean(found, axis=0) - expected) <= 4 * error + 1e-9 * expected).all()
    assert 10 < np.mean(kept) < 45


def test_an_uncut_join_is_every_combination_with_its_weighted_variance():
    rng = np.random.default_rng(2)
    residuals = list(rng.normal(size=(3, 5, 4)))
    weights = list(rng.uniform(1, 3, (3, 5)))
    image_weight = np.array([9.0, 4.0, 2.0])
    joined = join(rng, residuals, weights, image_weight, survivors=999, saved=999)
    assert len({tuple(row) for row in joined.tracks}) == 5**3
    for tracks, chi2, weight in zip(joined.tracks, joined.chi2, joined.weight, strict=True):
        chosen = np.array(residuals)[[0, 1, 2], tracks]
        spread = chosen - np.average(chosen, axis=0, weights=image_weight)
        assert chi2 == pytest.approx(image_weight @ (spread**2).sum(axis=1), rel=1e-4)
        assert weight == pytest.approx(np.array(weights)[[0, 1, 2], tracks].prod())


def test_the_matrix_product_finds_the_nearest_curve(monkeypatch):
    monkeypatch.setattr(best_match, "_PAIRS_AT_ONCE", 1)
    rng = np.random.default_rng(3)
    ours, theirs, gaps = (rng.normal(size=(n, 45)).astype(np.float32) for n in (37, 200, 3))
    expected = ((gaps[:, None, None] + ours[:, None] - theirs) ** 2).sum(axis=3).argmin(axis=2)
    assert (best_match.nearest(ours, theirs, gaps) == expected).all()


def test_a_best_match_has_the_least_chi_square_of_its_pair():
    rng = np.random.default_rng(5)
    epochs = 23
    curves = rng.normal(0, 0.3, (3, 40, epochs)).astype(np.float32)
    err = rng.uniform(0.02, 0.2, (3, epochs))
    mags = rng.normal(18, 0.3, (2, 3, epochs))
    data_set = (np.arange(epochs) % 3 == 0).astype(int)
    mags += rng.normal(size=(3, 2))[:, data_set]
    mags[:, 1, 4] = mags[:, 2, 9] = np.nan

    def segment(mag, images):
        known = {"jd": np.arange(epochs), "data_set": data_set, "data_sets": 2, "kinematics": None}
        return Segment.from_magnitudes(
            "", mag=mag[images], err=err[images], offset_prior_mag=1e3, **known
        )

    pools = [SimpleNamespace(size=len(own), curves=own.__getitem__) for own in curves]
    found = best_match.best_matches(rng, pools, [segment(mag, [0, 1, 2]) for mag in mags], 7)
    assert found.shape == (2, 7, 3)
    for mag, trials in zip(mags, found, strict=True):
        for trial, image in product(trials, (1, 2)):
            pairs = np.stack(np.broadcast_arrays(curves[0, trial[0]], curves[image]), axis=1)
            assert trial[image] == chi_square(segment(mag, [0, image]), pairs)[0].argmin()


@pytest.mark.parametrize("sizes", [(37, 21), (203, 190)])
def test_a_cut_join_keeps_the_weight_of_every_part_of_the_ranking(sizes):
    rng = np.random.default_rng(4)
    residuals = [rng.normal(size=(size, 5)) for size in sizes]
    weights = [rng.lognormal(0, 1, size) for size in sizes]
    chi2 = ((residuals[0][:, None] - residuals[1]) ** 2).sum(axis=2) / 2
    edges = [0, *np.quantile(chi2, [0.01, 0.1, 0.5]), np.inf]
    expected = np.histogram(chi2, edges, weights=np.outer(*weights))[0]
    joins = [join(rng, residuals, weights, np.ones(2), survivors=8, saved=60) for _ in range(1500)]
    found = np.array([np.histogram(one.chi2, edges, weights=one.weight)[0] for one in joins])
    error = found.std(axis=0) / np.sqrt(len(found))
    assert (np.abs(found.mean(axis=0) - expected) <= 4 * error).all()
    assert (error < 0.02 * expected).all()
    assert 40 < np.mean([one.chi2.size for one in joins]) < 90
