"""Segments share their stars and their offsets, and the intervals have to allow for it."""

import numpy as np
import pytest
from scipy import stats

from q2237dask import posterior
from q2237dask.posteriors.marginals import Marginal
from q2237dask.report.slider import reweighted
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.weighing.combination import correlation
from q2237dask.search.weighing.summary import summarise
from q2237dask.simulation.tracks import follow
from tests.builders import FIRST_JD, made_up_photometry, tiny_config
from tests.weighing.tables import flat, peaked, table_of

SMALL = {"batches": 28, "search__disks": 4, "search__velocities": 8}


def with_gap(table, days):
    return table.assign_attrs(segment_middles_jd=[0.0, days])


@pytest.fixture(scope="module")
def table():
    """So many star fields that the smoothing leaves the likelihood as it is."""
    table = table_of(flat, **SMALL)
    return table.assign(draw_field=("draw", np.arange(table.sizes["draw"])))


@pytest.mark.parametrize("smooth", [True, False])
def test_the_same_stretch_twice_counts_once(smooth):
    def same(segment, *draw):
        return peaked(0, *draw)

    table = with_gap(table_of(same, posterior__smooth=smooth, **SMALL), 0.0)
    result = posterior(table, resamples=0)
    alone = result["segment_weight"].values[0]
    assert np.abs(result["weight"].values - alone).sum() < 0.02
    assert "count as 1.0" in " ".join(summarise(result, table, None, 28)["warnings"])
    product = posterior(table, independent_segments=True, resamples=0)
    assert np.abs(product["weight"].values - alone).sum() > 0.2
    assert "as if independent" in " ".join(summarise(product, table, None, 28)["warnings"])
    for own in (result, product):
        again = reweighted(own, own.attrs["prior_sigma_kms"]).weights()[0][0]
        assert again == pytest.approx(own["weight"].values)


def test_the_travel_is_in_einstein_radii(table):
    def speed(draws):
        return np.abs(draws.speed_kms - 445) < 25

    result = posterior(with_gap(table, 2040.0), mass_msun=0.3, prior=speed, resamples=0)
    travel_re = np.hypot(445, 2**0.5 * 170) * 10.444e5 * 2040 * 86400 / (1.7999e17 * 0.3**0.5)
    expected = 2 / (1 + 0.15 / (0.15 + travel_re))
    assert float(result["independent_segments"]) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("mass_msun", [0.1, 1.0, 10.0])
def test_the_rule_follows_the_correlation_on_real_patterns(mass_msun):
    area = 32 + np.log10(mass_msun / 0.3)
    config = tiny_config(
        segments={"all": {"start_jd": FIRST_JD - 1, "end_jd": FIRST_JD + 4001}},
        stars__mean_masses_msun=[mass_msun],
        disks__min_log_area_cm2=area,
        disks__max_log_area_cm2=area,
        disks__cos_inclinations=[1.0],
        animation__side_re=12.0,
    )
    problem = Problem.from_photometry(config, made_up_photometry(epochs=60, span_days=4000.0))
    batch = Batch(problem, 0, 0)
    motion = problem.segments[0].kinematics
    animation = batch.remake(0)
    assert animation.margin_cm is None
    starts_cm = np.random.default_rng(0).uniform(0, animation.side_cm, (1000, 4, 2))
    [curves] = follow(animation, motion, [(np.array([300.0, 200.0]), starts_cm)])
    early, late = (np.log(half.var(axis=2) + 0.015**2) for half in np.split(curves, 2, axis=2))
    found = stats.pearsonr(early, late).statistic.mean()
    travel_cm = np.hypot(360, 2**0.5 * 170) * problem.geometry.cm_per_day_per_kms * 2000
    assert found == pytest.approx(correlation(travel_cm / batch.einstein_radius_cm), abs=0.12)


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("extinction", [False, True])
def test_the_priors_on_the_offsets_count_once(table, smooth, extinction):
    # Image B's offset follows the disk's area, alike in both segments.
    offset_mag = (table["draw_log_disk_area_cm2"].values - 31.5) / (6 if extinction else 2)
    table = table.copy(deep=True)
    table.attrs["posterior_settings"]["smooth"] = smooth
    table["offset_mag"][:, 0, 1] = offset_mag[table["draw_index"].values]
    result = posterior(table, extinction=extinction, resamples=0)
    once = stats.norm.pdf(offset_mag, 0, table.attrs["offset_prior_mag"])
    if extinction:
        once *= stats.norm.pdf(offset_mag, 0.062, 0.155)
    prior = result["prior_weight"].values

    def spread(weight):
        return float(np.cov(offset_mag, aweights=weight, ddof=0)) ** 0.5

    assert spread(prior * once**2) < 0.9 * spread(prior * once)
    assert spread(result["weight"].values) == pytest.approx(spread(prior * once), rel=0.03)


def probit_spread(table, *, shared_noise, claimed_dex=0.5):
    """The rms of the truths' ranks in standard deviations: 1 if honest, more if too narrow.

    Each segment measures the disk's log area with a Gaussian error of 0.5 dex.
    """
    name = "log_disk_area_cm2"
    pulls = []
    # Evenly spread points leave little of the luck that so few truths would have.
    for share, *rest in stats.qmc.Sobol(3, rng=0).random(32):
        truth = 29.1 + 4.8 * share
        seen = truth + 0.5 * stats.norm.ppf(rest)[[0, 0 if shared_noise else 1]]
        misses = (table[name] - seen[table["segment_index"].values]) / claimed_dex
        fitted = table.assign(log_weight=table["log_weight"] - misses**2 / 2)
        result = posterior(fitted, rescale=1, resamples=0)
        rank = Marginal.of(result, name).probability_below(result["weight"].values, truth)
        pulls.append(stats.norm.ppf(np.clip(rank, 1e-4, 1 - 1e-4)))
    return np.sqrt(np.mean(np.square(pulls)))


@pytest.mark.slow
def test_intervals_are_calibrated_and_narrow_ones_are_caught(table):
    honest = pytest.approx(1, abs=0.12)
    assert probit_spread(table, shared_noise=False) == honest
    assert probit_spread(with_gap(table, 0.0), shared_noise=True) == honest
    assert probit_spread(table, shared_noise=False, claimed_dex=0.35) > 1.12
    assert probit_spread(table, shared_noise=True) > 1.12
